from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem.core.units import MAS
from polmem.instrument.position import calibrated_position
from polmem.instrument.selfcal import SelfCalibration

JET = {"flux": 5, "size": "1.5mas", "frequency": "43GHz"}


@pytest.fixture(scope="module")
def truth():
    return polmem.simulation.model("jet", **JET)


@pytest.fixture(scope="module")
def data(truth):
    schedule = {"bandwidth": "64MHz", "cadence": "1min", "integration": "1min", "hours": (0, 24)}
    obs = polmem.simulate(truth, "VLBA", ideal=True, thermal_noise=True, **schedule)
    return obs.take(np.round(obs.hours * 60 - 0.25) % 120 < 4)  # scans of four stamps


@pytest.fixture(scope="module")
def model(data, truth):
    return data.predicted(truth).stokes_i


def spoiled(data, rows, scatter=0.1):
    random, shape = np.random.default_rng(0), (rows.max() + 1, len(data.array))
    gains = np.exp(random.normal(0, scatter, shape) + 1j * random.uniform(-np.pi, np.pi, shape))
    both = gains[rows, data.station1] * gains[rows, data.station2].conj()
    sigma = data.sigma * np.abs(both)[:, None]
    return replace(data, correlations=data.correlations * both[:, None], sigma=sigma), both


def test_gains_and_their_scatter_come_back_and_leave_noise(data, model):
    raw, both = spoiled(data, data.stamp, scatter=0.2)
    gains = SelfCalibration.of(raw, model).learned().learned()
    assert np.median(np.abs(gains.factors / both - 1)) < 0.02
    assert gains.excess(0) == pytest.approx(1, abs=0.1)
    assert np.median(gains.scatter[0]) == pytest.approx(0.2, rel=0.25)


def test_a_scatter_that_is_given_is_kept_and_zero_holds_the_amplitudes(data, model):
    raw, _ = spoiled(data, data.stamp)
    assert SelfCalibration.of(raw, model, scatter={"LA": 0.5}).learned().scatter[0].max() == 0.5
    held = SelfCalibration.of(data, 1.01 * model, scatter=0.0)
    np.testing.assert_allclose(np.abs(held.factors), 1, atol=1e-5)


def test_one_dead_station_does_not_drag_the_rest(data, model):
    dead = (data.scan == 1) & (data.station1 == data.station1[data.scan == 1][0])
    factor = np.where(dead, 0.01, 1)[:, None]
    broken = replace(data, correlations=factor * data.correlations, sigma=factor * data.sigma)
    factors = np.abs(SelfCalibration.of(broken, model).factors)
    assert np.median(factors[dead]) == pytest.approx(0.01, rel=0.05)
    assert np.median(factors[~dead & (data.scan == 1)]) == pytest.approx(1, abs=0.02)


def test_gains_hold_for_a_scan_only_if_the_data_do(data, model):
    for rows in (data.scan, data.stamp):
        steadied = SelfCalibration.of(spoiled(data, rows)[0], model).choose_intervals()
        assert len(steadied.logs) == rows.max() + 1


@pytest.mark.parametrize("phased", [False, True])
def test_the_gradient_and_the_curvature_are_those_of_finite_differences(data, model, phased):
    exact = replace(data, correlations=np.outer(model, [1, 1, 0, 0]))
    gains = SelfCalibration.of(exact, model)
    gains = gains.with_phases(model) if phased else gains
    ways = np.random.default_rng(1).normal(size=(len(model), 3, 2)) @ [1, 1j] * 1e-3
    for mix in np.array([[1, 0, 0], [1, -2, 0.5]]):
        step = ways @ mix
        bend = gains.at(model + step).cost + gains.at(model - step).cost - 2 * gains.cost
        assert mix @ gains.curvature(ways) @ mix == pytest.approx(bend, rel=1e-2)
    away, step = gains.at(model + 20 * ways[:, 0]), ways[:, 1] + ways[:, 0]
    slope = (away.at(away.model + step).cost - away.at(away.model - step).cost) / 2
    assert (away.gradient.conj() @ step).real == pytest.approx(slope, rel=1e-3)


def test_calibrated_phases_give_the_position_and_raw_ones_none(data, model):
    shift = np.array([3.21, -1.23]) * MAS
    moved = model * np.exp(-2j * np.pi * (data.u * shift[0] + data.v * shift[1]))
    np.testing.assert_allclose(calibrated_position(data, moved, 5 * MAS).shift, shift, rtol=1e-3)
    assert calibrated_position(spoiled(data, data.scan)[0], model, 5 * MAS) is None
