import re
from base64 import b64encode
from dataclasses import replace
from io import BytesIO
from threading import Event

import ipywidgets
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import polmem
from polmem import analysis, widgets
from polmem.plots.figures import pixels_of
from polmem.widgets.subjects import for_drawing


@pytest.fixture
def array(model):
    return widgets.ArrayExplorer(model, "EHT2017", cadence="1h")


def test_every_panel_opens_cleanly_and_every_control_has_a_tooltip(
    array, data, results, model, descendants
):
    panels = [
        array,
        widgets.ObservationExplorer(results["MEM"]),
        widgets.ImagingStudio(data),
        widgets.BeamExplorer(results["MEM"]),
        widgets.Comparison(results, truth=model),
        widgets.FilePicker(data),
        widgets.ImagingStudio(results["MEM"]),
    ]
    passive = ipywidgets.Box | ipywidgets.HTML | ipywidgets.Label | ipywidgets.Image
    for panel in panels:
        assert not panel.error
        assert panel.picture.startswith(b"\x89PNG")
        assert "image/png" in panel._repr_mimebundle_()
        for control in descendants(panel):
            assert isinstance(control, passive | ipywidgets.FloatProgress) or control.tooltip


def test_station_phases_change_the_picture_but_not_the_closure_phases(array, change):
    before, picture = array.observation, array.picture
    change(array, random_phases=True)
    assert array.picture != picture
    assert not np.allclose(array.observation.stokes_i, before.stokes_i)
    assert np.allclose(array.observation.bispectra().value, before.bispectra().value)


def test_switching_a_station_off_and_on_gives_the_first_picture_again(array, change):
    picture = array.picture
    change(array, LMT=False, graph=polmem.plots.amplitudes)
    assert "LMT" not in array.observation.stations
    change(array, LMT=True, graph=polmem.plots.phases)
    assert array.picture == picture


def test_an_error_is_a_sentence_and_the_panel_recovers(array, change, words):
    change(array, declination=-90, ALMA=False, APEX=False)
    assert "at two stations at once" in array.error
    assert "at two stations at once" in words(array)
    assert (array.picture, array.observation) == (b"", None)
    change(array, declination=30)
    assert not array.error
    assert array.picture


def test_the_last_of_many_changes_wins_and_the_rest_are_not_drawn(array):
    busy, release, drawn = Event(), Event(), []

    def hold(event):
        if event["new"] is not None:
            drawn.append(round(np.degrees(event["new"].source.dec)))
            busy.set()
            release.wait(60)

    array.observe(hold, "observation")
    array.controls["declination"].value = 20
    assert busy.wait(60)
    for declination in range(21, 41):
        array.controls["declination"].value = declination
    release.set()
    array.wait()
    assert drawn == [20, 40]


def test_an_observer_may_make_another_panel(array, change):
    made = []
    array.observe(
        lambda e: e.new and made.append(widgets.ObservationExplorer(e.new)), "observation"
    )
    change(array, LMT=False)
    made[0].wait()
    assert made[0].observation is array.observation


def test_selection_is_that_of_the_library_and_its_code_repeats_it(change):
    obs = polmem.simulate("ring", "EHT2017", cadence="1h")
    panel = widgets.ObservationExplorer(obs)
    assert panel.observation is obs
    change(panel, LMT=False, hours=(2, 6), baselines=(0.1, 6), snr=3, highlight="LMT")
    expected = obs.flag(stations=["LMT"]).select(hours=(2, 6), uv_min=1e8, uv_max=6e9, snr_min=3)
    assert panel.observation.checksum == expected.checksum
    assert eval(panel.observation.provenance.code).checksum == expected.checksum


def test_flagging_everything_leaves_no_observation_until_it_is_undone(data, change):
    panel = widgets.ObservationExplorer(data)
    change(panel, **dict.fromkeys(data.stations, False))
    assert "leaves none" in panel.error
    assert panel.observation is None
    change(panel, **dict.fromkeys(data.stations, True))
    assert panel.observation is data


def test_an_explorer_follows_another_panel_and_keeps_names_inert(data, words):
    picker = widgets.FilePicker()
    panel = widgets.ObservationExplorer(picker)
    assert panel.observation is None
    picker.observation = replace(data, source=polmem.Source("<img>$^$"))
    panel.wait()
    assert panel.observation is picker.observation
    assert "&lt;img&gt;$^$" in words(panel)


@pytest.mark.parametrize("quantity", ["I", "P"])
def test_beam_explorer_shows_the_errors_at_the_chosen_beam(results, model, change, words, quantity):
    panel = widgets.BeamExplorer(results, truth=model)
    picture = panel.picture
    change(panel, scale=0.8, quantity=quantity)
    beam = results["MEM"].beam.scaled(0.8)
    shown = float(words(panel).split(f"{beam} · <b>MEM</b>: NRMSE ")[1].split("%")[0])
    expected = analysis.compare(results["MEM"].image, model, beam=beam, smooth=False)
    assert shown == pytest.approx(100 * getattr(expected, f"nrmse_{quantity.lower()}"), abs=0.2)
    assert panel.picture != picture
    assert "<CLEAN>" not in words(panel)


def test_comparison_aligns_a_displaced_copy(results, change, words):
    first = results["MEM"]
    grid = polmem.Grid(first.image.grid.fov, 32, centre=("20uas", "7uas"))
    moved = replace(first, image=replace(first.image, grid=grid))
    panel = widgets.Comparison({"a": first, "b": moved}, truth=first.image)
    change(panel, style="fraction", overlay=True, zoom=2, same_beam=False)
    assert words(panel).count("NRMSE 0.0% in I") == 2


@pytest.mark.parametrize(
    ("panel", "given"),
    [("Comparison", {}), ("BeamExplorer", {"a": 1}), ("ImagingStudio", "file.uvfits")],
)
def test_the_wrong_kind_of_input_is_refused(panel, given):
    with pytest.raises(polmem.OptionError, match="Result"):
        getattr(widgets, panel)(given)


def test_kept_lettering_gives_the_picture_that_matplotlib_would(array, results, model, change):
    beams = widgets.BeamExplorer(results, truth=model)
    change(array, declination=50, graph=polmem.plots.amplitudes)
    change(beams, scale=0.9, quantity="P")
    for panel in (array, beams):
        figure = panel._canvas._figure
        for artist in figure.findobj():
            artist.set_animated(False)
        shown = np.asarray(Image.open(BytesIO(panel.picture)), dtype=int)
        difference = np.abs(shown - np.asarray(pixels_of(figure))).max(axis=2)
        assert np.mean(difference > 40) < 2e-4  # where a tick mark meets its axis


def test_a_colour_key_is_kept_while_it_is_true_and_no_longer(results, change):
    panel = widgets.Comparison(results)
    ax = panel._canvas._figure.axes[-1]
    change(panel, style="fraction")
    (key,) = ax.child_axes
    change(panel, scale=0.8)
    assert ax.child_axes == [key]
    assert key.get_visible()
    change(panel, style="color")
    assert not any(key.get_visible() for key in ax.child_axes)


def test_a_comparison_gives_the_whole_flux_and_the_usual_score_at_any_beam(
    results, model, change, words
):
    panel, fit = widgets.Comparison(results, truth=model), results["MEM"]
    for scale in (0.1, 1.5):
        change(panel, scale=scale)
        assert f"{fit.image.flux:.3g} Jy" in words(panel)
    assert fit.restored(1.5).flux < 0.995 * fit.image.flux  # This much spills out of the field.
    assert str(analysis.compare(fit.image, model, beam=fit.beam.scaled(1.5)))[:15] in words(panel)


@pytest.mark.parametrize("pixels", [0.3, 1, 2, 3.4, 3.6])
def test_a_point_is_drawn_as_one_blob_however_narrow_the_beam(pixels):
    grid, plane = polmem.Grid("41uas", 41), np.zeros((41, 41))
    plane[20, 20] = 1
    point = polmem.Image(grid, plane, 0.5j * plane)
    beam = polmem.Beam(f"{2 * pixels}uas", f"{pixels}uas", "30deg")
    drawn = for_drawing(point, beam, polmem.Grid("41uas", 128))
    assert ndimage.label(abs(drawn.i) > 1e-4 * drawn.i.max())[1] == 1
    assert (drawn.flux, drawn.beam) == (pytest.approx(1, abs=1e-3), beam)
    np.testing.assert_allclose(drawn.p, 0.5j * drawn.i, atol=1e-9)
    if pixels > 3:
        exact = point.restore(beam, grid=drawn.grid)
        np.testing.assert_allclose(drawn.i, exact.i, atol=1e-3 * exact.i.max())


def test_a_panel_leaves_a_picture_that_only_the_live_panel_hides(results, monkeypatch, words):
    shown = []
    monkeypatch.setattr("polmem.widgets.panel.display", lambda data, raw: shown.append(data))
    panel, other = widgets.Comparison(results), widgets.Comparison(results)
    panel._ipython_display_()
    live, still = shown
    assert live["application/vnd.jupyter.widget-view+json"]["model_id"] == panel.model_id
    assert b64encode(panel.picture).decode() in still["text/html"]
    hiding = "." + re.search(r"polmem-still-\w+", still["text/html"])[0] + " { display: none; }"
    assert hiding in words(panel)
    assert hiding not in words(other) + still["text/html"]
