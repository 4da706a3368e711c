"""Polarization is not averaged across a turn in silence."""

from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem import PolmemWarning
from polmem.core.units import SPEED_OF_LIGHT
from polmem.imaging.prepare.cleaning import prepare_data

IFS = np.linspace(4.6e9, 5.1e9, 6)


def turned(obs, angles):
    return replace(
        obs, correlations=obs.correlations * np.exp(2j * np.outer(angles, [0, 0, 1, -1]))
    )


@pytest.fixture(scope="module")
def plain(observe):
    """The polarization is no stronger than the noise of one sample."""
    return observe(range(0, 600, 10), stations=6, frequencies=IFS, sigma=0.5, noise=1)


@pytest.mark.parametrize("rm", [1000, -2500])
def test_faraday_rotation_is_measured_and_its_cost_stated(plain, rm):
    obs = turned(plain, rm * (SPEED_OF_LIGHT / plain.frequency) ** 2)
    lost = 1 - abs(np.mean(np.exp(2j * rm * (SPEED_OF_LIGHT / IFS) ** 2)))
    for work in (lambda: obs.average(channels=True), lambda: prepare_data(obs, polmem.Settings())):
        with pytest.warns(PolmemWarning, match="turns by") as caught:
            work()
        words = str(caught[0].message).replace(",", "").split()
        assert float(words[words.index("rad/m²") - 1]) == pytest.approx(rm, rel=0.2)
        assert int(next(w for w in words if "%" in w)[:-1]) == pytest.approx(100 * lost, abs=5)
    obs.average(channels="50MHz")
    prepare_data(obs, polmem.Settings(polarization=False))


def test_an_erratic_turn_is_the_instruments_and_is_removed(observe):
    near = 15e9 + 8e6 * np.arange(6)
    plain = observe(range(0, 600, 10), stations=6, frequencies=near, sigma=0.5, noise=1)
    angles = np.array([0.3, -0.4, 0.5, 0.0, -0.5, 0.4])[np.searchsorted(near, plain.frequency)]
    with pytest.warns(PolmemWarning, match="R−L phases were not calibrated"):
        data = prepare_data(turned(plain, angles), polmem.Settings()).data
    assert abs(data.correlations[:, 2].mean()) == pytest.approx(0.5, rel=0.05)


def test_a_turn_in_time_is_told_from_errors_that_are_too_small(observe):
    obs = observe(range(0, 600, 10), stations=6, sigma=0.2, noise=2)
    with pytest.warns(PolmemWarning, match="lowered the polarization by 1[4-8]%"):
        turned(obs, (obs.time - obs.time[0]) * 144).average("scan")
    replace(obs, sigma=obs.sigma * [1, 1, 0.3, 0.3]).average("scan")
