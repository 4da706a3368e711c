import warnings

import pytest

import polmem


@pytest.fixture(scope="session")
def model():
    return polmem.simulation.model("crescent", npix=48)


@pytest.fixture(scope="session")
def data(model):
    return polmem.simulate(model, "EHT2017", ideal=True, thermal_noise=True, cadence="40min")


@pytest.fixture(scope="session")
def quick():
    """Options for a run that takes a moment."""
    return {"method": "paper", "fov": "126uas", "npix": 32, "starts": 1, "iterations": 30}


@pytest.fixture(scope="session")
def results(data, quick):
    with warnings.catch_warnings(action="ignore", category=polmem.PolmemWarning):
        mem = polmem.reconstruct(data, data_term="visibility", **quick)
        clean = polmem.reconstruct(data, method="clean", fov="126uas", npix=32, iterations=500)
    return {"MEM": mem, "<CLEAN>": clean}


@pytest.fixture(scope="session")
def descendants():
    """Return a function that lists a widget and all the widgets within it."""

    def walk(widget):
        return [widget, *(w for child in getattr(widget, "children", ()) for w in walk(child))]

    return walk


@pytest.fixture(scope="session")
def words(descendants):
    """Return a function that gives all the HTML that a panel shows."""
    return lambda panel: " ".join(w.value for w in descendants(panel) if type(w).__name__ == "HTML")


@pytest.fixture(scope="session")
def change():
    """Return a function that sets controls by name, and waits for the panel."""

    def apply(panel, **values):
        for name, value in values.items():
            (panel.controls.get(name) or panel.controls["stations"][name]).value = value
        panel.wait()

    return apply
