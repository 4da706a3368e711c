"""What is drawn is checked in screen coordinates, where a wrong sign would mislead a reader."""

import subprocess
import sys
from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from matplotlib.image import imread

import polmem
from polmem import Beam, Grid, Image, plots
from polmem.plots.display import png_bytes
from polmem.plots.stretch import resolve

GRID = Grid("100uas", 20)


def texts(figure):
    return [text.get_text() for ax in figure.axes for text in ax.texts]


def on_screen(ax, points):
    png_bytes(ax.figure)
    return ax.transData.transform(points)


def test_north_east_is_at_the_top_left():
    i = np.zeros(GRID.shape)
    i[np.ix_(abs(GRID.y / GRID.pixel - 3.5) < 1.1, abs(GRID.x / GRID.pixel - 3.5) < 1.1)] = 1
    figure = plots.image(Image(GRID, i), colorbar=False)
    pixels = imread(BytesIO(png_bytes(figure)))
    rows, columns = np.nonzero(pixels[..., 0] - pixels[..., 2] > 0.1)  # warm, unlike the labels
    box = figure.axes[0].bbox
    assert (columns.mean() - box.x0) / box.width == pytest.approx(0.5 - 3.5 / 20, abs=0.01)
    height = len(pixels) - rows.mean() - box.y0
    assert height / box.height == pytest.approx(0.5 + 3.5 / 20, abs=0.01)


def test_ticks_and_beam_turn_from_up_towards_the_left():
    i = np.ones(GRID.shape)
    sky = Image(GRID, i, 0.3 * i * np.exp(2j * np.radians(30)), beam=Beam("20uas", "5uas", "30deg"))
    ax = plots.image(sky).axes[0]
    tick = on_screen(ax, ax.collections[-1].get_segments()[0])
    major_axis = ax.patches[0].get_transform().transform([(0, -1), (0, 1)])
    for right, up in (tick[1] - tick[0], major_axis[1] - major_axis[0]):
        assert np.degrees(np.arctan(-right / up)) == pytest.approx(30)
    assert np.linalg.norm(major_axis[1] - major_axis[0]) / ax.bbox.width == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("fov", "label", "fraction"),
    [("128uas", "20 µas", 20 / 128), ("4mas", "1 mas", 1 / 4), ("2mas", "500 µas", 1 / 4)],
)
def test_scale_bar_is_as_long_as_it_says(truth, fov, label, fraction):
    figure = plots.image(truth, fov=fov)
    assert label in texts(figure)
    assert np.ptp(figure.axes[0].lines[0].get_xdata()) == pytest.approx(fraction)


def test_colour_bar_of_a_restored_point_source_peaks_at_its_flux():
    i = np.zeros(GRID.shape)
    i[10, 10] = 0.2
    key = plots.image(Image(GRID, i).restore(Beam("25uas"))).axes[0].child_axes[0]
    assert key.get_xlabel() == "Stokes I (mJy/beam)"
    assert key.get_xlim() == pytest.approx((0, 200), rel=1e-3)


def test_a_mask_decides_where_ticks_go(truth):
    east = np.broadcast_to(truth.grid.x > 0, truth.grid.shape)
    middles = np.mean(plots.image(truth, ticks=east).axes[0].collections[-1].get_segments(), axis=1)
    assert len(middles) > 10
    assert (middles[:, 0] > 0).all()
    assert not plots.image(truth, ticks=False).axes[0].collections


def test_stretch_is_linear_for_a_ring_and_log_for_a_real_jet(truth, outside):
    assert resolve("auto", truth.i) == "linear"
    assert resolve("auto", polmem.read_image(outside("real/3C111_43GHz_I.fits")).i) == "log"


@pytest.mark.parametrize("style", ["color", "contour"])
@pytest.mark.parametrize("stretch", ["auto", "sqrt", "log"])
@pytest.mark.parametrize("value", [0, 1, -1])
def test_featureless_images_draw_without_a_warning(style, stretch, value):
    i = np.full((4, 8), float(value))
    figure = plots.image(Image(Grid("1mas", (4, 8)), i, 0j * i), style=style, stretch=stretch)
    assert png_bytes(figure).startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "options", [{"style": "x"}, {"stretch": "x"}, {"fov": 3}, {"ticks": np.ones((2, 2))}]
)
def test_bad_options_are_named(truth, options):
    with pytest.raises(polmem.OptionError, match=next(iter(options))):
        plots.image(truth, **options)


def test_a_name_that_is_bad_mathtext_is_drawn_as_it_is(truth):
    figure = plots.image(replace(truth, source=polmem.Source("$\\nonsense{$\x1b")))
    assert png_bytes(figure)
    assert figure.axes[0].get_title("left") == r"\$\nonsense{\$ , 230 GHz"


def test_gallery_shares_one_view_and_labels_simulated_results(truth, result):
    figure = plots.gallery({"truth": truth, "fit": result, "again": result}, columns=2)
    assert [ax.get_title("left") for ax in figure.axes] == ["truth", "fit", "again"]
    assert len({ax.get_xlim() for ax in figure.axes}) == 1
    assert texts(figure).count("simulated data") == 2


def test_a_figure_shows_itself_without_pyplot():
    program = (
        "import sys, polmem; from IPython.core.formatters import DisplayFormatter;"
        "figure = polmem.plots.image(polmem.simulation.model('ring'));"
        "assert 'image/png' in DisplayFormatter().format(figure)[0];"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_a_result_with_samples_shows_no_ticks_where_they_disagree(truth, result):
    west = truth.grid.x < 0
    samples = tuple(
        replace(truth, p=truth.p * np.where(west, np.exp(1j * turn), 1)) for turn in (-2, 0.01, 2)
    )
    for draw in (plots.image, plots.result):
        ax = draw(replace(result, image=truth, samples=samples)).axes[0]
        east = np.mean(ax.collections[-1].get_segments(), axis=1)[:, 0]
        assert len(east) > 10
        assert east.min() > -5
