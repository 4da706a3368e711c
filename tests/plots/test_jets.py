"""A drawn jet whose brightness is known in closed form, in a field far wider than itself."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from matplotlib.contour import ContourSet

import polmem
from polmem import Beam, Grid, Image, plots
from polmem.core.units import MAS
from polmem.imaging.result.residuals import ResidualStatistics
from polmem.plots.display import png_bytes, result_html
from polmem.plots.hollow import is_hollow
from polmem.widgets.tabs.layers import Style, layer_of
from polmem.widgets.tabs.picture import SkyPicture

GRID = Grid("40.2mas", (151, 201), centre=("6mas", "2mas"))
X, Y = np.meshgrid(GRID.x / MAS, GRID.y / MAS)
RMS = 1e-3


def point(east, north):
    return 1.0 * (np.hypot(X - east, Y - north) < 0.01)


@pytest.fixture(scope="module")
def jet(result):
    """A core of 1 Jy, flow to 15 mas east, and a speck. Only the inner flow is polarized."""
    flow = 0.3 * np.exp(-(Y**2) / 0.5) * ((X > 1) & (X < 15)) / 430
    i = point(0, 0) + flow + 4 * RMS * point(-10, 14)
    noise = np.random.default_rng(0).normal(0, RMS / 2, (3, *GRID.shape)) * 0.04 / 1.133
    found = ResidualStatistics(
        rms=RMS / 2,
        thermal_rms=RMS,
        pol_rms=RMS / 2,
        peak=-0.0021,
        peak_east=3 * MAS,
        peak_north=-4 * MAS,
        dynamic_range=2000,
    )
    return replace(
        result,
        image=Image(GRID, i, flow * np.where(X < 7, 0.5, 0.1) + 0j),
        beam=Beam("1mas"),
        residual=Image(GRID, noise[0], noise[1] + 1j * noise[2], beam=Beam("1mas")),
        residual_statistics=found,
        chi2={"amplitude": 1.01},
        chi2_file={"amplitude": 7.25},
    )


def contours(figure):
    return [each for each in figure.axes[0].collections if isinstance(each, ContourSet)]


def words(figure):
    return " ".join(text.get_text() for text in figure.texts)


@pytest.mark.parametrize(("rms", "lowest"), [(RMS / 2, 3e-3), (2 * RMS, 6e-3)])
def test_contours_double_from_three_times_the_larger_rms(jet, rms, lowest):
    figure = plots.image(
        replace(jet, residual_statistics=replace(jet.residual_statistics, rms=rms))
    )
    levels = contours(figure)[0].levels
    assert levels == pytest.approx(lowest * 2.0 ** np.arange(len(levels)))
    assert 0.5 < levels[-1] < 1
    assert figure.axes[0].child_axes[0].get_xlim() == pytest.approx((lowest / 3, 1), rel=0.01)


@pytest.mark.parametrize(("scale", "width"), [(None, 1), (0.7, 0.7)])
def test_a_contour_of_the_core_lies_where_its_beam_puts_it(jet, scale, width):
    (drawn,) = contours(plots.image(jet, levels=[0.5], scale=scale))
    assert np.hypot(*drawn.get_paths()[0].vertices.T) == pytest.approx(width / 2, rel=0.04)


def test_a_wider_beam_raises_the_lowest_contour_and_a_narrower_keeps_it(jet):
    lowest = [contours(plots.image(jet, scale=scale))[0].levels[0] for scale in (0.5, 2)]
    assert lowest == pytest.approx([3e-3, 6e-3])


@pytest.mark.parametrize("draw", [plots.image, plots.result])
def test_the_view_holds_the_jet_in_its_shape_and_not_the_speck(jet, draw):
    ax = draw(jet).axes[0]
    (east, west), (south, north) = ax.get_xlim(), ax.get_ylim()
    assert 20 > east > 16 > -2 > west > -6
    assert -5 < south < -2 < 2 < north < 5
    assert ax.xaxis.get_visible()
    assert ax.get_xlabel() == "Relative right ascension (mas)"


def test_ticks_stop_where_p_sinks_into_the_noise(jet):
    east = np.mean(plots.image(jet).axes[0].collections[-1].get_segments(), axis=1)[:, 0]
    assert 0.5 < east.min() < 2 < 6 < east.max() < 7.5
    noisy = replace(jet, residual_statistics=replace(jet.residual_statistics, pol_rms=5 * RMS))
    assert not plots.image(noisy).axes[0].collections[-1].get_segments()


def test_levels_limits_and_a_rectangular_view_are_obeyed(jet):
    options = {"stretch": "linear", "fov": ("8mas", "2mas"), "centre": ("1mas", "0mas")}
    figure = plots.image(jet.restored(1), levels=[0.2, -0.1], limits=(0.01, 0.3), **options)
    ax = figure.axes[0]
    assert contours(figure)[0].levels.tolist() == [-0.1, 0.2]
    assert ax.child_axes[0].get_xlim() == pytest.approx((10, 300))
    assert (*ax.get_xlim(), *ax.get_ylim()) == pytest.approx((5, -3, -1, 1))
    assert not contours(plots.image(jet, levels=[]))


@pytest.mark.parametrize(
    "options",
    [{"levels": 3}, {"levels": "ab"}, {"levels": [np.nan]}, {"limits": (2, 1)}, {"limits": (0, 1)}],
)
def test_bad_levels_and_limits_are_named(jet, options):
    with pytest.raises(polmem.OptionError, match=next(iter(options))):
        plots.image(jet, **options)


def test_the_overview_and_the_html_state_the_residuals_and_the_file_s_chi2_first(jet):
    figure, html = plots.result(jet), result_html(jet).split("alt=")[1]
    for fact in ("500 µJy/beam", "1 mJy/beam", "−2.1 mJy/beam", "3 mas E, 4 mas S", "2,000"):
        assert fact in words(figure)
        assert fact in html
    assert "(the fitted beam) · log scale · contours double from 3 mJy/beam" in words(figure)
    assert "7.25" in words(figure)
    assert "1.01" not in words(figure)
    assert html.index("7.25") < html.index("1.01")
    assert figure.axes[1].lines[-1].get_xydata() == pytest.approx(np.array([[3, -4]]))
    assert figure.axes[1].child_axes[0].get_xlim() == pytest.approx((-5, 5))


def test_a_ring_keeps_half_the_beam_and_a_linear_scale(result, truth):
    figure = plots.result(replace(result, image=truth))
    assert "0.5 × the fitted beam" in words(figure)
    assert not contours(figure)
    assert figure.axes[0].child_axes[0].get_xscale() == "linear"


def test_a_result_saved_without_statistics_still_plots():
    old = polmem.read_result(Path(__file__).parents[1] / "io/released/result-1.fits")
    assert old.residual_statistics is None
    assert png_bytes(plots.result(old)).startswith(b"\x89PNG")
    assert "Thermal rms" not in result_html(old)
    assert "2017-04-11" in words(plots.result(old))


@pytest.mark.parametrize("style", ["color", "contour"])
def test_free_gains_raise_the_contours(jet, style):
    found = replace(jet.residual_statistics, point_error=1.5 * RMS)
    figure = plots.image(replace(jet, residual_statistics=found), style=style)
    assert contours(figure)[0].levels[0] == pytest.approx(4.5e-3)


def test_what_is_all_noise_has_no_ticks_and_no_contour_within_it(jet):
    noisy = replace(jet, residual_statistics=replace(jet.residual_statistics, point_error=1.0))
    assert not plots.image(noisy).axes[0].collections[-1].get_segments()
    assert contours(plots.image(noisy, style="contour"))[0].levels.tolist() == [3]


def test_every_output_states_the_same_noise(jet, tmp_path):
    found = replace(jet.residual_statistics, point_error=1.23e-3, pol_point_error=6.54e-4)
    jet = replace(jet, residual_statistics=found)
    state, captions = SimpleNamespace(obs=jet.data, result=jet), []
    for view in ("image", "polarized intensity"):
        layer = layer_of(state, view, 0.5)
        style, _ = Style.of(layer, "", {}, contours=True, ticks=True)
        assert style.levels[0] == pytest.approx(3 * found.noise)
        captions += SkyPicture(layer, style, GRID.fov, simulated=True).facts
    for text in (jet.summary(), words(plots.result(jet)), result_html(jet), " ".join(captions)):
        assert "1.23 mJy/beam" in text
        assert "654 µJy" in text
    jet.write(tmp_path / "r.fits")
    for name in ("PRIMARY", "RESIDUAL"):
        header = fits.getheader(tmp_path / "r.fits", name)
        assert (header["NOISE"], header["POLNOISE"]) == (1.23e-3, 6.54e-4)
    assert (found.to_dict()["noise_jy"], found.to_dict()["pol_noise_jy"]) == (1.23e-3, 6.54e-4)


@pytest.mark.parametrize(("haze", "stretch"), [(0.02, "linear"), (0.2, "square-root")])
@pytest.mark.parametrize("draw", [plots.image, plots.result])
def test_a_ring_in_a_significant_haze_keeps_its_hole(jet, draw, haze, stretch):
    ring, glow = np.exp(-((np.hypot(X, Y) - 1) ** 2) / 0.1), np.exp(-(X**2 + Y**2) / 50)
    image = Image(GRID, ring / ring.sum() + haze * glow / glow.sum(), date="2031-02-03")
    found = replace(jet.residual_statistics, rms=1e-6, thermal_rms=1e-6)
    figure = draw(replace(jet, image=image, residual_statistics=found))
    assert "0.5 × the fitted beam" in words(figure)
    assert f"{stretch} scale" in words(figure)
    assert "2031-02-03" in words(figure) + figure.axes[0].get_title("left")
    drawn = figure.axes[0].images[0].get_array()[..., :3].sum(axis=-1)
    assert drawn[point(0, 0) > 0] < 0.5 * drawn[point(1, 0) > 0]


@pytest.mark.parametrize("name", polmem.simulation.MODELS)
def test_only_rings_and_crescents_are_hollow(name):
    restored = polmem.simulation.model(name).restore(Beam("11uas"))
    assert is_hollow(restored) == (name in ("ring", "crescent"))


def test_a_hole_off_the_middle_counts_but_not_a_bend_or_a_slot_between_knots():
    disk, hole = np.hypot(X, Y) < 4, np.hypot(X - 2, Y) < 1.2
    bend = disk & (np.hypot(X, Y) > 3) & (X > 0)
    assert is_hollow(Image(GRID, 1.0 * (disk & ~hole)).restore(Beam("0.5mas")))
    assert not is_hollow(Image(GRID, 1.0 * bend).restore(Beam("0.5mas")))
    knots = Image(GRID, point(-1, 0) + point(1, 0))
    assert not is_hollow(knots.restore(Beam("7mas", "1mas", "0deg")))


def test_no_graph_s_key_comes_near_its_title(jet):
    narrow = replace(jet, image=Image(GRID, point(0, 0), 0.1j * point(0, 0)))
    figure = plots.result(narrow)
    figure.canvas.draw()
    for ax in figure.axes[-4:]:
        title = ax._left_title.get_window_extent().padded(0.2 * figure.dpi)
        keys = [text for text in ax.texts if text.get_text() in ("data", "model")]
        assert [key.get_window_extent().overlaps(title) for key in keys] == [False, False]
