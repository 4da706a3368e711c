import warnings

import pytest

import polmem
from polmem import simulation


@pytest.fixture(scope="session")
def truth():
    return simulation.model("crescent", npix=64)


@pytest.fixture(scope="session")
def exact(truth):
    return polmem.simulate(truth, "EHT2017", ideal=True, cadence="20min")


@pytest.fixture(scope="session")
def columns():
    """Return a function that picks, from an array over all stations, those that have data."""
    return lambda obs: [obs.array.index(name) for name in obs.stations]


@pytest.fixture(scope="session")
def image():
    """Return `reconstruct` on a small grid, with its warnings left in the result."""

    def reconstruct(obs, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", polmem.PolmemWarning)
            return polmem.reconstruct(obs, **{"fov": "128uas", "npix": 32} | options)

    return reconstruct
