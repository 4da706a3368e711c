"""A hand that has lost its signal must not spoil the other when leakage is removed."""

from dataclasses import replace

import numpy as np

import polmem
from polmem.instrument.chain import invert_jones
from polmem.instrument.jones import apply_jones, leakage_matrices


def test_the_noise_of_a_dead_hand_does_not_leak_into_the_live_one():
    sky = polmem.simulation.model("gaussian", npix=32)
    clean = polmem.simulate(sky, "EHT2017", cadence="2h", ideal=True)
    leakage = leakage_matrices(np.array([0.04, -0.03j]))
    jones = np.broadcast_to(leakage, (clean.stamp[-1] + 1, len(clean.array), 2, 2))
    seen = apply_jones(clean.correlations, *np.broadcast_to(leakage, (2, len(clean), 2, 2)))
    sigma = np.full(seen.shape, 1e-3) * [1, 1e4, 1, 1e4]  # LL and LR are lost.
    noise = sigma * (np.random.default_rng(0).normal(size=(*seen.shape, 2)) @ [1, 1j])

    found = invert_jones(
        replace(clean, correlations=seen + noise, sigma=sigma), jones, rescale=False
    )
    assert np.abs(found.correlations - clean.correlations)[:, [0, 2]].max() < 0.01
    assert np.abs(found.correlations[:, 1]).mean() > 5  # The noise itself is kept.
