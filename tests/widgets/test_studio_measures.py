"""The Report and Measure tabs, and a studio that opens on a result."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.table import QTable
from matplotlib.patches import Ellipse

import polmem
from polmem import analysis, widgets
from polmem.analysis import Component, Components
from polmem.widgets.tabs.report_tab import PAGES

pytestmark = pytest.mark.filterwarnings("ignore::polmem.PolmemWarning")

SPOILT = [50, 300, 700]


@pytest.fixture(scope="module")
def jet():
    """A core of 1 Jy, a jet of 0.6 Jy to the east, and a knot of 0.3 Jy to the south."""
    knots = [Component(0.15, f"{0.4 * k}mas", "0mas", "0.5mas") for k in (1, 2, 3, 4)]
    model = [Component(1, major="0.1mas"), *knots, Component(0.3, "0mas", "-2mas", "0.2mas")]
    sky = Components.of(model).image(polmem.Grid("6mas", 256))
    place = polmem.Source("Jet", ra="200deg", dec="60deg")
    schedule = {"hours": (6, 9), "cadence": "5min", "frequency": "43GHz"}
    sky = replace(sky, p=0.1 * sky.i + 0j)
    obs = polmem.simulate(sky, "VLBA", source=place, ideal=True, thermal_noise=True, **schedule)
    correlations = obs.correlations.copy()
    correlations[SPOILT, 0] += 30
    return replace(obs, correlations=correlations)


@pytest.fixture(scope="module")
def result(jet):
    return polmem.reconstruct(jet, polarization=False)


@pytest.fixture
def studio(jet, result):
    studio = widgets.ImagingStudio(jet)
    studio.result = result
    return studio


def turn(studio, title):
    tabs = studio.controls["tabs"]
    tabs.selected_index = tabs.titles.index(title)
    studio.wait()


def stroke(studio, tool, *outline):
    view = studio.controls["measure"]
    view._handle_custom_msg({"key": view.scene["key"], "tool": tool, "outline": outline}, [])
    studio.wait()


def test_regions_a_slice_and_the_ridge_are_measured_where_they_are_drawn(studio, tmp_path, words):
    turn(studio, "Measure")
    stroke(studio, "Box", [-0.8, -2.8], [0.8, -2.8], [0.8, -1.2], [-0.8, -1.2])
    stroke(studio, "Slice", [0, -3], [0, -1])
    stroke(studio, "Ridge", [0.03, 0.03], [1.5, 0])
    assert not studio.error
    assert len(studio.controls["measure"].paths) == 3
    stroke(studio, "Slice", [0, 0], [0, 900])
    assert "outside the map" in studio.error
    stroke(studio, "Box", [900, 0], [901, 0], [901, 1])
    assert studio.error.startswith("Region 2 is 900")

    studio.save(tmp_path / "j.fits")
    regions, cut, ridge = (
        QTable.read(tmp_path / f"j_{kind}.ecsv") for kind in ("regions", "slice", "ridge")
    )
    assert regions["flux"].to_value("Jy") == pytest.approx([0.3], rel=0.05)
    assert cut["north"][cut["brightness"].argmax()].to_value("mas") == pytest.approx(-2, abs=0.05)
    assert np.median(ridge["position_angle"].to_value("deg")) == pytest.approx(90, abs=5)
    again = analysis.measure_regions(tmp_path / "j.fits", tmp_path / "j.reg")
    assert again.table["flux"].to_value("Jy") == pytest.approx([0.3], rel=0.05)

    studio.controls["unmark"].click()
    studio.wait()
    assert "drag from the core" in words(studio)


def test_every_page_of_the_report_shows_this_result(studio, result, change, words):
    turn(studio, "Report")
    pages = {}
    for page in PAGES:
        change(studio, report=page)
        pages[page] = words(studio)
        assert not studio.error
    assert result.plan.reasons["sky"] in pages["plan"]
    assert "<img" in pages["gains"]
    assert "<img" in pages["residuals by baseline"]
    assert f"{len(result.outliers)} of" in pages["rejected samples"]
    assert str(result.prediction) in pages["prediction and islands"]


def test_rejected_samples_are_marked_among_the_data(studio):
    turn(studio, "Data")
    assert set(np.frombuffer(studio.controls["graph"].scene["rejected"], "<u4")) >= set(SPOILT)


def test_a_fit_to_the_results_input_is_current_and_its_refit_keeps_all(jet, result, words):
    found = analysis.fit_components(jet, 3, shape="round", noise_floor=0.01, redshift=0.5)
    studio = widgets.ImagingStudio(result, noise_floor=0.01)
    studio.components = found
    turn(studio, "Components")
    assert "have changed" not in words(studio)
    studio.controls["refit"].click()
    studio.wait()
    table = studio.components.table
    assert studio.components is not found
    assert (table.colnames, table.meta["redshift"]) == (found.table.colnames, 0.5)
    assert table["polarization"][0].to_value("") == pytest.approx(0.1, rel=0.1)
    assert "have changed" not in words(studio)
    drawn = studio._figure().axes[0].findobj(Ellipse)
    assert len([each for each in drawn if not each.get_fill()]) == 3

    studio.flags = [polmem.Flag("MK")]
    studio.wait()
    assert "changed since this fit" in words(studio)
