import runpy
from html import escape
from threading import Event

import numpy as np
import pytest

import polmem
from polmem import widgets
from polmem.widgets.panel import Panel
from polmem.widgets.tabs import workspace

# A script that repeats so short a run warns of its poor fit.
rerun = pytest.mark.filterwarnings("ignore::polmem.PolmemWarning")


@pytest.fixture
def studio(quick):
    return widgets.ImagingStudio(polmem.simulate("crescent", "EHT2017", cadence="1h"), **quick)


def press(studio, button):
    studio.controls[button].click()
    studio.wait()


def enabled(studio):
    return [name for name in ("start", "stop", "continue") if not studio.controls[name].disabled]


def test_showing_the_studio_starts_nothing(studio):
    assert studio.result is None
    assert enabled(studio) == ["start"]


@rerun
def test_a_run_uses_the_form_and_its_saved_code_repeats_it(studio, change, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    change(studio, npix=" 24 ", entropy="sqrt", polarization=False, loop_gain="for CLEAN only")
    press(studio, "start")
    settings = studio.result.settings
    assert (settings.npix, settings.entropy, studio.result.image.p) == (24, "sqrt", None)
    assert enabled(studio) == ["start", "continue"]

    press(studio, "save")
    assert np.allclose(polmem.read_result("image.fits").image.i, studio.result.image.i)
    assert np.array_equal(runpy.run_path("image.py")["result"].image.i, studio.result.image.i)


def test_stop_keeps_the_image_so_far_and_continue_improves_it(studio, monkeypatch, words):
    reported, stopped = Event(), Event()

    def held(obs, callback, **options):
        def hold(progress):
            callback(progress)
            reported.set()
            stopped.wait(60)
            return callback(progress)

        return polmem.reconstruct(obs, callback=hold, **options)

    monkeypatch.setattr(workspace, "reconstruct", held)
    studio.controls["start"].click()
    assert reported.wait(600)
    Panel.wait(studio)
    assert enabled(studio) == ["stop"]
    studio.controls["stop"].click()
    stopped.set()
    studio.wait()
    first = studio.result
    assert first.stopped
    assert "Stopped" in words(studio)
    assert "gives another image" in words(studio)

    press(studio, "continue")
    assert studio.result.requested.start is first.image
    assert not studio.result.stopped
    assert studio.result.chi2["bispectrum"] < first.chi2["bispectrum"]


def test_warnings_appear_in_the_panel(studio, change, words):
    change(studio, fov="30uas")
    press(studio, "start")
    assert not studio.error
    assert escape(studio.result.warnings[0]) in words(studio)


@rerun
def test_the_code_of_a_continued_run_repeats_it(studio, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for button in ("start", "continue", "save"):
        press(studio, button)
    again = runpy.run_path("image.py")["result"]
    assert np.array_equal(again.image.i, studio.result.image.i)


def test_a_bad_setting_is_a_sentence_and_loses_nothing(studio, change):
    press(studio, "start")
    first = studio.result
    change(studio, fov="100")
    press(studio, "start")
    assert studio.error.startswith("fov must be")
    assert studio.result is first
    change(studio, fov="100uas")
    press(studio, "start")
    assert not studio.error
    assert studio.result is not first


@pytest.mark.parametrize("taken", ["image.fits", "image.py"])
def test_save_replaces_nothing_unless_told_to(results, change, tmp_path, taken):
    studio = widgets.ImagingStudio(results["MEM"])
    (tmp_path / taken).write_text("mine")
    change(studio, path=str(tmp_path / "image.fits"))
    press(studio, "save")
    assert "already exists; tick Overwrite" in studio.error
    with pytest.raises(polmem.FileError, match="already exists"):
        studio.save(tmp_path / "image.fits")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    change(studio, overwrite=True)
    press(studio, "save")
    assert not studio.error
    assert (tmp_path / taken).read_bytes() != b"mine"


def test_clean_cannot_be_continued(results):
    assert enabled(widgets.ImagingStudio(results["<CLEAN>"])) == ["start"]


def test_the_studio_images_what_an_explorer_has_left(data, quick, change, words):
    explorer = widgets.ObservationExplorer(data)
    studio = widgets.ImagingStudio(explorer, **quick)
    explorer.controls["stations"]["SMT"].value = False
    press(studio, "start")
    assert "SMT" not in studio.result.data.stations
    assert "have changed" not in words(studio)
    change(explorer, SMT=True)
    studio.wait()
    assert "have changed" in words(studio)


def test_with_no_data_start_says_so():
    studio = widgets.ImagingStudio(widgets.FilePicker())
    press(studio, "start")
    assert "no data" in studio.error
