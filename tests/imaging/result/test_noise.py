"""The noise that a result states is that of the false peaks which its data would give."""

from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem.imaging.result.residuals import Residuals, statistics
from polmem.imaging.solve import point_error as module
from polmem.imaging.solve.point_error import point_error
from polmem.instrument.selfcal import SelfCalibration


@pytest.fixture(scope="module")
def truth():
    return polmem.simulation.model("jet", flux=5, size="1.5mas", frequency="43GHz")


@pytest.fixture(scope="module")
def exact(truth):
    obs = polmem.simulate(truth, "VLBA", ideal=True, cadence="1h", integration="1min")
    return obs.flag(stations=obs.stations[:5])  # Few stations leave the gains much to take up.


def noisy(data, random):
    real, imaginary = data.sigma * random.normal(size=(2, *data.sigma.shape))
    return replace(data, correlations=data.correlations + real + 1j * imaginary)


def test_the_error_of_a_point_is_the_scatter_of_points_fitted_with_free_gains(exact, truth):
    random, model, grid = np.random.default_rng(0), exact.stokes_i, truth.grid
    stated = point_error(exact, SelfCalibration.of(exact, model), grid)
    fluxes = []
    for _ in range(300):
        gains = SelfCalibration.of(noisy(exact, random), model)
        east, north = random.choice(grid.x), random.choice(grid.y)
        step = stated * np.exp(2j * np.pi * (exact.u * east + exact.v * north))
        below, above = (gains.at(model + sign * step).cost for sign in (-1, 1))
        fluxes.append(stated * (below - above) / (2 * (below + above - 2 * gains.cost)))
    assert np.std(fluxes) == pytest.approx(stated, rel=0.15)
    assert stated > 1.3 * point_error(exact, None, grid)


def test_large_data_give_the_same_error_in_parts(exact, truth, monkeypatch):
    gains = SelfCalibration.of(exact, exact.stokes_i)
    whole = point_error(exact, gains, truth.grid)
    monkeypatch.setattr(module, "_ELEMENTS_AT_ONCE", 2 * len(exact))
    assert point_error(exact, gains, truth.grid) == pytest.approx(whole)


def measured(data, truth, *, floor=0.0, weighting=1.0):
    q, u = data.predicted(truth).correlations[:, 2:].T
    model = np.stack([data.predicted(truth).stokes_i, (q + u) / 2, (q - u) / 2j])
    left = Residuals(data, model, np.ones(len(data), complex))
    residual = left.image(truth.grid, data.beam, polarized=True)
    fitted = data.with_noise_floor(floor, cross_hands=floor)
    return statistics(residual, truth, weighting * left.thermal_rms, left, fitted, None)


def test_a_perfect_fit_has_the_thermal_noise_and_takes_its_dynamic_range_from_it(exact, truth):
    found, thermal = measured(exact, truth), np.sum(exact.sigma_i**-2) ** -0.5
    assert max(found.rms, found.pol_rms) < 0.1 * thermal
    assert (found.noise, found.pol_noise) == pytest.approx((thermal, thermal))
    peak = truth.restore(exact.beam).i.max() * exact.beam.area / truth.grid.pixel**2
    assert found.dynamic_range == pytest.approx(peak / thermal)


def test_floors_other_weights_and_unknown_errors_each_raise_the_noise(exact, truth):
    thermal = measured(exact, truth).noise
    floored = measured(exact, truth, floor=0.1)
    assert min(floored.noise, floored.pol_noise) > 2 * thermal
    weighted = measured(exact, truth, weighting=2)
    assert (weighted.noise, weighted.pol_noise) == pytest.approx((2 * thermal, 2 * thermal))
    worse = noisy(replace(exact, sigma=5 * exact.sigma), np.random.default_rng(0))
    found = measured(replace(worse, sigma=exact.sigma), truth)
    assert (found.noise, found.pol_noise) == pytest.approx((5 * thermal, 5 * thermal), rel=0.3)
