"""How far the stations' gains wander, and data from which they have been taken out.

log|g| is a constant of each station, plus a part with the rms s that changes from stamp to stamp.
Both are Gaussian. s is learned by iterating s² = Σ x² / n (MacKay 1992), where x are the fitted
changes and n counts those that the data, and not the prior, decide.
"""

from dataclasses import replace

import numpy as np

from polmem.core.columns import Complexes, Floats, Ints
from polmem.core.observation import Observation
from polmem.data.noise import NOISE_POWER, log_amplitudes, log_weights
from polmem.instrument.incidence import GainPrior, Incidence

TYPICAL_SCATTER = 0.1  # rms of log|g|, until the data show a station's own
_LEAST_SCATTER = 0.02
_LEAST_OFFSET = 0.01
_PRIOR_STAMPS = 2  # the whole array's scatter counts for so many of a station's stamps
_OFFSET_PER_SCATTER = 0.5


def gain_prior(scatter: Floats) -> GainPrior:
    """Pair each scatter with an offset: a station that wanders is likely off on average too."""
    return GainPrior(
        scatter, np.where(scatter > 0, np.maximum(_OFFSET_PER_SCATTER * scatter, _LEAST_OFFSET), 0)
    )


def fit_gain_scatter(data: Observation, model: Complexes, intervals: Ints | None = None) -> Floats:
    """Return the scatter of each station's log gain that makes the amplitudes likeliest.

    It iterates MacKay's update: the sum of the squared gains over the number that were measured.
    """
    incidence, weights = Incidence(data, +1, intervals), log_weights(data)
    power = np.abs(model) ** 2 + NOISE_POWER * data.sigma_i**2
    rhs = incidence.gather(weights * (log_amplitudes(data) - np.log(power) / 2))
    normal = incidence.normal(weights)
    scatter = np.full(incidence.shape[1], TYPICAL_SCATTER)
    for _ in range(3):
        covariance, overall = incidence.gain_posterior(weights, gain_prior(scatter))
        offsets = overall @ (np.einsum("tij,tj->i", covariance, rhs) / scatter**2)
        gains = np.einsum("tij,tj->ti", covariance, rhs - normal @ offsets)
        measured = 1 - np.einsum("tii->ti", covariance) / scatter**2
        squares, counts = (gains**2).sum(axis=0), measured.sum(axis=0)
        # A station with few stamps tends to the array's scatter, and that to the typical one.
        pooled = (squares.sum() + TYPICAL_SCATTER**2) / (counts.sum() + 1)
        variance = (squares + _PRIOR_STAMPS * pooled) / (counts + _PRIOR_STAMPS)
        scatter = np.maximum(np.sqrt(variance), _LEAST_SCATTER)
    return scatter.round(3)


def reset_gains(data: Observation, amplitudes: Floats) -> Observation:
    """Return the data with no trace of their stations' gains, even in the rounding.

    The stations are rescaled to fit ``amplitudes``, and turned so that the strongest baselines
    have zero phase. A long descent magnifies differences in the last digit to about 1% of the
    image, so values are then rounded to a thousandth of their errors.
    """
    weights = log_weights(data.with_noise_floor(0.1))
    on_tree = np.zeros(len(data))
    on_tree[Incidence(data, -1).spanning_tree(weights)[0]] = 1
    scale = _station_part(Incidence(data, +1), log_amplitudes(data) - np.log(amplitudes), weights)
    turn = _station_part(Incidence(data, -1), np.angle(data.stokes_i).astype(float), on_tree)

    mantissa, exponent = np.frexp(data.sigma * np.exp(-scale)[:, None])
    sigma = np.ldexp(np.round(mantissa * 2**12), exponent - 12)
    step = np.nan_to_num(sigma, posinf=1.0) / 1024
    correlations = np.round(data.correlations * np.exp(-scale - 1j * turn)[:, None] / step) * step
    return replace(data, correlations=correlations, sigma=sigma)


def _station_part(incidence: Incidence, values: Floats, weights: Floats) -> Floats:
    """Return the part of ``values`` that errors of the stations explain best."""
    rhs = incidence.gather(weights * values)
    return incidence.spread(np.einsum("tij,tj->ti", incidence.pseudo_inverse(weights)[0], rhs))
