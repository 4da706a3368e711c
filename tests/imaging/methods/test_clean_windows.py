"""CLEAN's own field, windows and rounds, on a jet of Gaussians seen by the VLBA."""

import numpy as np
import pytest

import polmem
from polmem import Beam, Grid, Image, Settings
from polmem.analysis import compare
from polmem.core.units import MAS
from polmem.imaging.settings.defaults import CleanSettings
from polmem.imaging.solve.hogbom import WHOLE_FIELD, hogbom
from polmem.imaging.solve.windows import WindowFinder
from polmem.simulation import M87, corrupt

GRID = Grid("8.04mas", 201)
X, Y = np.meshgrid(GRID.x / MAS, GRID.y / MAS)
KNOTS = [(1.0, 0, 0, 0.03), (0.2, 0.6, 0.3, 0.08), (0.1, 1.5, 0.9, 0.15), (0.08, 2.8, 1.6, 0.15)]


def knot(flux, east, north, size):
    plane = np.exp(-((X - east) ** 2 + (Y - north) ** 2) / (2 * size**2))
    return flux * plane / plane.sum()


PLANE = sum(knot(*each) for each in KNOTS)
TRUTH = Image(GRID, PLANE, 0.2j * PLANE, source=M87, frequency=43e9)


def flux_near(image, east, north, radius=0.6):
    x, y = np.meshgrid(image.grid.x / MAS, image.grid.y / MAS)
    return image.i[np.hypot(x - east, y - north) < radius].sum()


@pytest.fixture(scope="module")
def exact():
    return polmem.simulate(TRUTH, "VLBA", ideal=True, cadence="40min", bandwidth="8GHz")


@pytest.fixture(scope="module")
def noisy(exact):
    return corrupt(exact, gain_error=0, opacity=0, random_phases=False)[0]


@pytest.fixture(scope="module")
def found(noisy, quietly):
    return quietly(noisy, method="clean")


def test_the_field_and_the_windows_hold_the_whole_jet_and_little_else(found):
    assert flux_near(found.image, 2.8, 1.6) == pytest.approx(0.08, rel=0.1)
    assert found.image.flux == pytest.approx(1.38, rel=0.02)
    errors = compare(found.image, TRUTH, beam=found.beam, slide=False)
    assert errors.nrmse_i < 0.02
    assert errors.nrmse_p < 0.1
    x, y = np.meshgrid(found.image.grid.x / MAS, found.image.grid.y / MAS)
    away = (np.abs(y - 0.57 * x) > 1.5) | (x < -1)
    assert abs(found.image.i[away].sum()) < 0.001
    assert np.mean(found.image.i[away] != 0) < 0.002
    assert {"fov", "npix"} <= found.reasons.keys()
    assert found.requested.fov is None


def test_the_residual_is_exact_outside_the_box_that_was_cleaned(noisy):
    grid = Grid("8mas", (150, 160), centre=("1mas", "0.5mas"))
    chosen = CleanSettings(Settings(method="clean", weighting="natural"))
    fit = hogbom(noisy, grid, chosen, lambda *_: False, find_windows=True)
    left, weights = noisy.stokes_i - noisy.predicted(fit.image).stokes_i, noisy.sigma_i**-2
    for row, column in (0, 0), (149, 3), (70, 100):
        fringe = np.exp(-2j * np.pi * (noisy.u * grid.x[column] + noisy.v * grid.y[row]))
        expected = np.average(left * fringe, weights=weights).real
        seen = fit.residual.i[row, column] * fit.beam.area / grid.pixel**2
        assert seen == pytest.approx(expected, abs=1e-6)


def test_a_window_has_the_shape_of_the_beam_and_noise_gets_none():
    finder = WindowFinder(Beam("0.8mas", "0.2mas", "45deg"), GRID.pixel, 1.0)
    noise, none = np.random.default_rng(0).normal(size=GRID.shape), np.zeros(GRID.shape, bool)
    assert not finder.grow(none, noise).any()
    window = finder.grow(none, noise + knot(50, 0, 0, 0.001))
    along, across = (X + Y) / 2**0.5, (X - Y) / 2**0.5
    radius = np.hypot(along / 0.8, across / 0.2)
    assert window[radius < 0.99].all()
    assert not window[radius > 1.01].any()
    # Flow at the level of the noise shows only when smoothed.
    grown = finder.grow(window, noise + 0.3 * (np.hypot(X - 2, Y + 2) < 1))
    assert grown[np.hypot(X - 2, Y + 2) < 0.3].all()
    assert not grown[X < -1].any()


def test_given_windows_give_plain_hogbom_and_given_options_win(noisy, quietly):
    options = {"method": "clean", "fov": "8mas", "npix": 160, "polarization": False}
    plain = quietly(noisy, windows=WHOLE_FIELD, **options)
    assert (plain.settings.weighting, plain.settings.threshold) == ("briggs", 3)
    own = quietly(noisy, weighting="uniform", iterations=7, **options)
    assert own.image.grid == plain.image.grid == Grid("8mas", 160)
    assert (own.settings.weighting, own.evaluations) == ("uniform", 7)


@pytest.mark.slow
def test_rounds_recover_the_jet_and_its_flux_from_scrambled_data(exact, quietly):
    raw = corrupt(exact, gain_error=0.1, opacity=0)[0]
    result = quietly(raw, method="clean", selfcal=True, polarization=False)
    assert compare(result.image, TRUTH, beam=result.beam).nrmse_i < 0.08
    assert result.image.flux == pytest.approx(1.38, rel=0.08)
    assert flux_near(result.image, 2.8, 1.6) == pytest.approx(0.08, rel=0.25)
    assert "first image" in result.reasons["fov"]


def test_rounds_with_a_shallow_model_do_not_eat_the_flux(noisy, quietly):
    options = {"threshold": 300, "selfcal_rounds": 5, "polarization": False}
    result = quietly(noisy, method="clean", selfcal=True, **options)
    assert result.image.flux < 1.3
    short = noisy.uv_distance < np.percentile(noisy.uv_distance, 10)
    kept = np.abs(result.calibrate(noisy).stokes_i[short] / noisy.stokes_i[short])
    assert kept.mean() == pytest.approx(1, abs=0.02)


def test_a_stop_during_the_search_and_samples_keep_to_the_method(noisy, found, quietly):
    stopped = quietly(noisy, method="clean", callback=lambda _: True)
    assert stopped.stopped
    assert not stopped.image.i.any()
    options = {"fov": found.settings.fov, "samples": 2, "polarization": False}
    for sample in quietly(noisy, method="clean", **options).samples:
        assert flux_near(sample, 2.8, 1.6) == pytest.approx(0.08, rel=0.15)
