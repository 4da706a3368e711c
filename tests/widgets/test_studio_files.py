"""Several files are open at once, and the work on one never reaches another."""

import runpy
from threading import Event

import numpy as np
import pytest

import polmem
from polmem import widgets
from polmem.core.units import UAS
from polmem.widgets.panel import Panel
from polmem.widgets.tabs import modelling, workspace

pytestmark = pytest.mark.filterwarnings("ignore::polmem.PolmemWarning")


@pytest.fixture
def studio(data, quick, tmp_path, monkeypatch):
    """A studio that has opened a.uvfits, beside b.uvfits of another source."""
    monkeypatch.chdir(tmp_path)
    data.write("a.uvfits")
    other = polmem.Source("Other", ra="100deg", dec="20deg")
    polmem.simulate("gaussian", "EHT2017", source=other, cadence="1h").write("b.uvfits")
    studio = widgets.ImagingStudio(**quick)
    read(studio, "a.uvfits")
    yield studio
    studio.close()


def read(studio, name):
    picker = studio.controls["file"]
    picker.controls["path"].value = name
    picker.controls["path"]._handle_custom_msg({"event": "submit"}, [])  # Enter
    picker.wait()
    Panel.wait(studio)  # It does not wait for the jobs.


def press(studio, *buttons):
    for button in buttons:
        studio.controls[button].click()
        studio.wait()


def held(monkeypatch, module, name):
    """Make a function wait, and return the event that lets it go on."""
    go, function = Event(), getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: go.wait(600) and function(*a, **k))
    return go


def square():
    return polmem.Image(polmem.Grid("100uas", 20), np.pad(np.ones((16, 16)), 2))


def test_each_file_is_saved_with_its_own_work_under_its_own_name(studio, change, tmp_path):
    press(studio, "start")
    first = studio.result
    read(studio, "b.uvfits")
    assert studio.result is None
    assert studio.controls["files"].label.startswith("b.uvfits · Other at")
    press(studio, "save")
    assert [path.name for path in tmp_path.glob("*_image*")] == ["b_image.png"]
    change(studio, files="a.uvfits")
    assert studio.result is first
    assert studio.controls["file"].observation.checksum == first.checksum
    press(studio, "save")
    assert polmem.read_result("a_image.fits").checksum == first.checksum
    (tmp_path / "elsewhere").mkdir()
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir("elsewhere")
        again = runpy.run_path(tmp_path / "a_image.py")["result"]
    assert np.array_equal(again.image.i, first.image.i)


def test_a_run_and_a_fit_stay_with_their_file(studio, change, monkeypatch, words):
    source, jobs = studio.observation.source, [(workspace, "reconstruct"), (modelling, "fitted")]
    gates = [held(monkeypatch, *each) for each in jobs]
    change(studio, count="1")
    studio.start()
    studio.controls["find"].click()
    read(studio, "b.uvfits")
    assert studio.controls["files"].options[0][0].endswith("running")
    assert not studio.controls["start"].disabled
    for gate in gates:
        gate.set()
    studio.wait()
    assert (studio.result, studio.components) == (None, None)
    assert "Done" not in words(studio)
    press(studio, "start")
    assert studio.result.image.source.name == "Other"
    change(studio, files="a.uvfits")
    assert studio.result.image.source == source
    assert studio.components.table.meta["source"] == source.name


def test_edits_options_and_filters_are_each_files_own(studio, change):
    studio.flags, studio.mask = [polmem.Flag("SMT")], square()
    typed = {"flux": "0.7", "station": "LMT", "stretch": "log", "overwrite": True, "npix": "24"}
    change(studio, **typed)
    press(studio, "start")
    read(studio, "b.uvfits")
    press(studio, "undo")
    assert (studio.flags, studio.mask) == ((), None)
    assert [studio.controls[name].value for name in typed] == ["", "", "", False, "32"]
    assert studio.controls["flux"].placeholder == "auto"
    read(studio, "a.uvfits")
    assert {name: studio.controls[name].value for name in typed} == typed
    press(studio, "undo")
    assert (studio.flags, studio.mask) == ((polmem.Flag("SMT"),), None)
    assert len(studio.controls["files"].options) == 2


def test_options_given_with_an_observation_are_for_it_alone(studio, data, model):
    given = widgets.ImagingStudio(data, fov="128uas", start=model, mask=square())
    read(given, "b.uvfits")
    assert (given._form.options(), given.mask) == ({"method": "robust"}, None)


def test_a_stroke_on_the_last_files_picture_is_ignored(studio):
    view = studio.controls["sky"]
    box = {"key": view.scene["key"], "tool": "Box", "outline": [[0, 0], [0, 50], [50, 50]]}
    read(studio, "b.uvfits")
    view._handle_custom_msg(box, [])
    assert studio.mask is None


def test_overwriting_removes_what_no_longer_matches_and_only_what_it_wrote(studio, tmp_path):
    studio.flags, studio.mask = [polmem.Flag("SMT")], square()
    press(studio, "start")
    studio.save("x.fits")
    assert {path.name for path in tmp_path.glob("x*")} >= {"x.flags", "x_mask.fits"}
    (tmp_path / "x.mod").write_text("an observer's own model")
    press(studio, "undo", "undo")
    with pytest.warns(polmem.PolmemWarning, match=r"Not part of this save.*: x\.mod\.$"):
        studio.save("x.fits", overwrite=True)
    assert {path.name for path in tmp_path.glob("x*")} == {"x.fits", "x.py", "x.mod"}


def test_a_file_with_unsaved_work_is_closed_only_at_the_second_asking(studio):
    read(studio, "b.uvfits")
    studio.flags = [polmem.Flag("SMT")]
    press(studio, "close")
    assert "b.uvfits has unsaved work" in studio.error
    press(studio, "close")
    assert [name for _, name in studio.controls["files"].options] == ["a.uvfits"]
    assert (studio.error, studio.flags) == ("", ())


def test_an_error_belongs_to_its_file_and_goes_with_its_cause(studio, change):
    change(studio, fov="100")
    press(studio, "start")
    read(studio, "b.uvfits")
    assert not studio.error
    change(studio, files="a.uvfits")
    assert studio.error.startswith("fov must be")
    change(studio, fov="100uas")
    assert not studio.error


def test_an_explorers_untouched_data_are_not_kept_as_files(change):
    explorer = widgets.ArrayExplorer("crescent", "EHT2017", cadence="2h")
    studio = widgets.ImagingStudio(explorer, fov="100uas")
    change(explorer, declination=30)
    studio.wait()
    assert studio.observation is explorer.observation
    assert len(studio.controls["files"].options) == 1
    assert polmem.Settings(**studio._form.options()).fov == pytest.approx(100 * UAS)
