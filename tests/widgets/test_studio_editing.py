import runpy

import numpy as np
import pytest

import polmem
from polmem import widgets
from polmem.core.units import UAS
from polmem.data.closure import closure_amplitudes
from polmem.widgets.tabs.data_tab import GAINS
from polmem.widgets.tabs.layers import VIEWS
from polmem.widgets.tabs.series import QUANTITIES

pytestmark = pytest.mark.filterwarnings("ignore::polmem.PolmemWarning")


@pytest.fixture
def studio(quick):
    return widgets.ImagingStudio(polmem.simulate("crescent", "EHT2017", cadence="1h"), **quick)


def press(studio, *buttons):
    for button in buttons:
        studio.controls[button].click()
        studio.wait()


def show_data(studio):
    tabs = studio.controls["tabs"]
    tabs.selected_index = tabs.titles.index("Data")
    studio.wait()


def draw(studio, view, tool, left, right, bottom, top):
    """Send what the browser sends when a box is drawn."""
    view, box = studio.controls[view], [[left, bottom], [right, bottom], [right, top], [left, top]]
    view._handle_custom_msg({"key": view.scene["key"], "tool": tool, "outline": box}, [])
    studio.wait()


def plotted(studio, name):
    return np.frombuffer(studio.controls["graph"].scene[name], "<f4")


def test_a_box_flags_its_points_on_the_station_shown_and_undo_restores_them(studio, change):
    whole = studio.observation
    show_data(studio)
    change(studio, station="LMT", against="time")
    draw(studio, "graph", "Flag", 2.5, 5.5, -1, 100)
    assert studio.observation.checksum == whole.flag(stations="LMT", hours=(2.5, 5.5)).checksum
    change(studio, station="SMT", other="ALMA")
    press(studio, "flag")
    assert studio.flags[-1] == polmem.Flag("SMT", "ALMA")
    press(studio, "undo", "undo")
    assert studio.observation is whole
    assert studio.controls["undo"].disabled


def test_flagging_everything_is_refused(studio):
    show_data(studio)
    draw(studio, "graph", "Flag", -1, 100, -1, 100)
    assert "leave none" in studio.error
    assert studio.flags == ()


def test_a_mask_is_what_was_drawn_less_what_was_erased(studio):
    draw(studio, "sky", "Erase", 0, 50, 0, 50)
    assert "no mask" in studio.error
    draw(studio, "sky", "Box", -30, 60, -45, 15)
    draw(studio, "sky", "Erase", 30, 100, -100, 100)
    grid, (rows, columns) = studio.mask.grid, np.nonzero(studio.mask.i)
    edges = [f(axis) for axis in (grid.x[columns], grid.y[rows]) for f in (min, max)]
    assert edges == pytest.approx(UAS * np.array([-30, 30, -45, 15]), abs=1.01 * grid.pixel)
    press(studio, "undo", "undo")
    assert studio.mask is None


def test_every_view_and_quantity_shows_and_gains_bring_the_data_to_the_model(studio, change):
    change(studio, iterations="", starts="6")
    press(studio, "start")
    assert studio.controls["entropy"].label == "auto: relative"
    pictures = set()
    for view in VIEWS:
        change(studio, view=view)
        pictures.add(studio.picture)
    assert len(pictures) == len(VIEWS)

    show_data(studio)
    change(studio, quantity="phase", residuals=True)
    assert np.median(np.abs(plotted(studio, "y"))) > 45
    press(studio, "calibrate")
    for quantity in (*GAINS, *QUANTITIES, "phase"):
        change(studio, quantity=quantity)
        assert not studio.error
        assert len(plotted(studio, "x")) > 10
    assert np.median(np.abs(plotted(studio, "y"))) < 10

    curve = studio._work.record.curve
    assert curve[-1][1]["closure phase"] < curve[0][1]["closure phase"]


def test_closure_amplitudes_ignore_gains(exact):
    spoilt, _ = polmem.simulation.corrupt(exact, thermal_noise=False, gain_error=0.3)
    found = closure_amplitudes(spoilt)
    assert len(found.value) > 20
    assert not np.allclose(abs(spoilt.stokes_i), abs(exact.stokes_i), rtol=0.1)
    assert np.allclose(found.value, found.predict(exact.stokes_i))


def test_every_file_is_saved_and_the_script_has_the_flags_and_the_mask(studio, tmp_path):
    studio.flags = [polmem.Flag("SMT", hours=(3, 6))]
    draw(studio, "sky", "Box", -45, 45, -45, 45)
    press(studio, "start")
    studio.save(tmp_path / "a.fits", also=["restored", "png", "pdf", "uvfits", "baselines"])
    endings = ".fits .flags .pdf .png .py _baselines.png _edited.uvfits _mask.fits _restored.fits"
    assert sorted(path.name[1:] for path in tmp_path.iterdir()) == endings.split()
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert tuple(polmem.read_flags(tmp_path / "a.flags")) == studio.flags
    again = runpy.run_path(tmp_path / "a.py")["result"]
    assert again.checksum == studio.observation.checksum
    assert np.array_equal(again.image.i, studio.result.image.i)


def test_another_file_puts_the_edits_away_and_is_never_overwritten(studio, data, change, tmp_path):
    studio.flags = [polmem.Flag("SMT")]
    data.write(path := tmp_path / "a_edited.uvfits")
    studio.controls["file"].observation = polmem.read_observation(path)
    studio.wait()
    assert studio.flags == ()
    press(studio, "undo")
    assert studio.flags == ()
    change(studio, files="Simulated data")
    assert studio.flags == (polmem.Flag("SMT"),)
    with pytest.raises(polmem.OptionError, match="the file that was read"):
        studio.save(tmp_path / "a.fits", overwrite=True, also=["uvfits"])
    assert list(tmp_path.iterdir()) == [path]
