"""What the recipes share in fitting the ratios P/I: their Stokes I, and their noise floor.

A floor f makes each variance σ² + (f |I|)². The one that is learned is the least for which χ² ≤
max(N − n, N/2), where N counts the real data and n the variables that they determine.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polmem.core.columns import Complexes
from polmem.core.observation import Observation
from polmem.core.samples import PARALLEL
from polmem.data.noise import Scale, fit_floor
from polmem.imaging.terms.base import Chi2
from polmem.instrument.selfcal import SelfCalibration

_EXACT = 1e-3  # of an error: it then counts for nothing


def learned_floor(
    chi2: Callable[[float], list[Chi2]], model: Complexes, measured: float, least: float
) -> tuple[float, str]:
    """Return the floor for a ``model`` with so many ``measured`` variables, and the reason."""

    def excess(floor: float) -> float:
        terms = chi2(floor)
        count = sum(term.count for term in terms)
        return sum(term.evaluate(model)[0] for term in terms) / max(count - measured, count / 2)

    floor = fit_floor(excess, least)
    return floor, "the minimum allowed" if floor == least else "the least that brings χ² down to 1"


def with_model_stokes_i(data: Observation, stokes_i: Complexes) -> Observation:
    """Put a model's ``stokes_i``, which includes the gains, in place of the measured one.

    Ratios to a noisy Stokes I are biased low, by a quarter for Sgr A*.
    """
    correlations, sigma = data.correlations.copy(), data.sigma.copy()
    correlations[:, PARALLEL] = stokes_i[:, None]
    sigma[:, PARALLEL] = _EXACT * data.sigma_i[:, None]
    return replace(data, correlations=correlations, sigma=sigma)


def joint_gains(data: Observation, model: Complexes, scatter: Scale | None) -> Complexes:
    """Solve from I, RL and LR together, since on long baselines P may be the strongest of them."""
    seen = np.column_stack([data.stokes_i, data.correlations[:, 2:]])
    expected = np.column_stack([model[0], model[1] + 1j * model[2], model[1] - 1j * model[2]])
    weights = np.column_stack([data.sigma_i, data.sigma[:, 2:]]) ** -2
    # The three fits share their gains, and so add up to one fit with an error of 1.
    strength = np.sqrt(np.sum(weights * np.abs(expected) ** 2, axis=1))
    overlap = np.sum(weights * seen * expected.conj(), axis=1) / strength
    together = replace(
        data,
        correlations=overlap[:, None] * np.ones(4),
        sigma=np.full(data.sigma.shape, np.sqrt(2)),
    )
    return SelfCalibration.of(together, strength + 0j, 0.0, scatter).factors
