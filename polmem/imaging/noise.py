"""The errors that thermal noise leaves out: station gains, and a floor. Both come from a fit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polmem.core.columns import Complexes, Floats
from polmem.core.observation import Observation
from polmem.imaging.data_terms import NOISE_POWER, log_amplitudes, log_weights
from polmem.imaging.station_errors import GainPrior, Incidence

TYPICAL_SCATTER = 0.1
_LEAST_SCATTER = 0.02
_LEAST_OFFSET = 0.01
_PRIOR_STAMPS = 2
_OFFSET_PER_SCATTER = 0.5
_MOST_FLOOR = 0.3


def gain_prior(scatter: Floats) -> GainPrior:
    """Pair each scatter with an offset: a station that wanders is likely off on average too."""
    return GainPrior(
        scatter, np.where(scatter > 0, np.maximum(_OFFSET_PER_SCATTER * scatter, _LEAST_OFFSET), 0)
    )


def fit_gain_scatter(data: Observation, model: Complexes) -> Floats:
    """Return the scatter of each station's log gain that makes the amplitudes likeliest.

    It iterates MacKay's update: the sum of the squared gains over the number that were measured.
    """
    incidence, weights = Incidence(data, +1), log_weights(data)
    power = np.abs(model) ** 2 + NOISE_POWER * data.sigma_i**2
    pull = incidence.gather(weights * (log_amplitudes(data) - np.log(power) / 2))
    normal = incidence.normal(weights)
    scatter = np.full(incidence.shape[1], TYPICAL_SCATTER)
    for _ in range(3):
        covariance, overall = incidence.gain_posterior(weights, gain_prior(scatter))
        offsets = overall @ (np.einsum("tij,tj->i", covariance, pull) / scatter**2)
        gains = np.einsum("tij,tj->ti", covariance, pull - normal @ offsets)
        measured = 1 - np.einsum("tii->ti", covariance) / scatter**2
        squares, counts = (gains**2).sum(axis=0), measured.sum(axis=0)
        # A station with few stamps leans on the whole array, and the array on what is typical.
        pooled = (squares.sum() + TYPICAL_SCATTER**2) / (counts.sum() + 1)
        variance = (squares + _PRIOR_STAMPS * pooled) / (counts + _PRIOR_STAMPS)
        scatter = np.maximum(np.sqrt(variance), _LEAST_SCATTER)
    return scatter.round(3)


def fit_floor(excess: Callable[[float], float], least: float) -> float:
    """Return the least floor at which ``excess``, χ² over its expected value, has fallen to 1."""
    floor, above = least, excess(least)
    while above > 1 and floor < _MOST_FLOOR:
        below = excess(2 * floor)
        if below <= 1:
            return float(f"{floor * 2 ** (np.log(above) / np.log(above / below)):.2g}")
        floor, above = 2 * floor, below
    return min(floor, _MOST_FLOOR)


def with_added_noise(data: Observation, jansky: float) -> Observation:
    """Return the data with an error added in quadrature to that of Stokes I."""
    growth = np.hypot(1, jansky / data.sigma_i)
    return replace(data, sigma=data.sigma * growth[:, None])


def reset_gains(data: Observation, amplitudes: Floats) -> Observation:
    """Rescale the stations to fit ``amplitudes``, so that no trace of their own gains is left."""
    incidence, weights = Incidence(data, +1), log_weights(data.with_noise_floor(0.1))
    pull = incidence.gather(weights * (log_amplitudes(data) - np.log(amplitudes)))
    gains = np.einsum("tij,tj->ti", incidence.pseudo_inverse(weights)[0], pull)
    factor = np.exp(-incidence.spread(gains))[:, None]
    return replace(data, correlations=data.correlations * factor, sigma=data.sigma * factor)
