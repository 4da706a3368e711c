"""Very many samples are first tested for wander on a share of their bins."""

from dataclasses import replace

import numpy as np

from polmem.calibration import chain
from polmem.calibration.comparison import Bins


def test_a_share_of_the_bins_decides_and_then_all_are_solved(observe, monkeypatch):
    steady, bins = observe(range(0, 1200, 10), stations=5, noise=0), Bins(60.0, False)
    phases = np.random.default_rng(0).normal(0, 0.4, (120, 5))
    turn = phases[steady.stamp, steady.station1] - phases[steady.stamp, steady.station2]
    wandering = replace(steady, correlations=steady.correlations * np.exp(1j * turn)[:, None])
    whole = chain.solve_wander(wandering, bins)

    monkeypatch.setattr(chain, "_ENOUGH_TO_TEST", len(steady) // 3)
    assert chain.solve_wander(steady, bins) is None
    np.testing.assert_array_equal(chain.solve_wander(wandering, bins).matrices, whole.matrices)
