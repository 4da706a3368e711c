"""The χ² terms. Equation numbers are those of Chael et al. 2016.

    visibility, bispectrum, pol_visibility, ratio:    Σ |y′ − y|² / σ²
    amplitude:                rᵀC⁻¹r,                           r = log|V′| − log|V|
    closure_phase, phase:     sin Δᵀ C⁻¹ sin Δ + Σ w (1 − cos Δ)²

A prime marks the model. y is a visibility V, a triple product, a cross hand or a ratio P/I, and σ
the error of its real or imaginary part. Δ is the model's phase less the data's, and w its inverse
variance. C is the covariance of the noise plus that of the stations' errors, which are thus
marginalised. Near a null of the model, log|V′|, its phase and 1/V′ are softened.
"""

from dataclasses import replace

import numpy as np

from polmem.calibration.leakage import LeakageFit
from polmem.calibration.ratios import Design
from polmem.core.columns import Complexes, Floats, Ints
from polmem.core.errors import DataError
from polmem.core.observation import Observation
from polmem.core.samples import CROSS
from polmem.data.noise import NOISE_POWER, log_amplitudes, log_weights, null_power
from polmem.imaging.terms.base import CompiledTerm
from polmem.instrument.incidence import GainPrior, Incidence, packed
from polmem.kernels import objective as kinds

NO_TRIANGLE = "No three stations observed at the same time, so the data close no triangle."


def visibility(data: Observation) -> CompiledTerm:
    """χ² of the Stokes I visibilities (Eq. 5), for data with calibrated phases."""
    no_index = np.empty((0, 0), dtype=np.int64)
    return _complex_term("visibility", kinds.VISIBILITY, no_index, data.stokes_i, data.sigma_i)


def bispectrum(data: Observation) -> CompiledTerm:
    """χ² of an independent set of bispectra (Eq. 8)."""
    found = data.bispectra()
    if not len(found):
        raise DataError(NO_TRIANGLE)
    return _complex_term("bispectrum", kinds.BISPECTRUM, found.samples.T, found.value, found.sigma)


def pol_visibility(data: Observation) -> CompiledTerm:
    """χ² of P(u, v) = RL and of P(−u, −v) = conj(LR), for data with calibrated phases."""
    sample, hand = np.nonzero(np.isfinite(data.sigma[:, CROSS]))
    value, sigma = data.correlations[:, CROSS][sample, hand], data.sigma[:, CROSS][sample, hand]
    index = np.stack([sample, 1 - 2 * hand])
    return _complex_term("pol_visibility", kinds.POL_VISIBILITY, index, value, sigma)


def ratio(data: Observation) -> CompiledTerm:
    """χ² of the polarimetric ratios P/I (Eq. 12), from both cross hands."""
    found = data.ratios()
    value = np.where(found.mirrored, found.value.conj(), found.value)
    index = np.stack([found.samples, 1 - 2 * found.mirrored])
    term = _complex_term("ratio", kinds.RATIO, index, value, found.sigma)
    return replace(term, table=np.vstack([term.table, null_power(data)[found.samples]]))


def leaky_ratio(data: Observation, fit: LeakageFit) -> CompiledTerm:
    """χ² of the ratios in data that ``fit`` has corrected, with the leakage left marginalised."""
    plain, design = ratio(data), Design.of(data, fit.leakage.array)
    precision, expected = fit.remaining.precision, design.times(fit.remaining.mean)
    table = plain.table.copy()
    table[:2] -= expected.real, plain.index[1] * expected.imag
    entries = [part for row in design.entries for part in (row.real, row.imag)]
    return replace(
        plain,
        kind=kinds.LEAKY_RATIO,
        index=np.vstack([plain.index, design.columns]),
        table=np.vstack([table, *entries]),
        parameters=np.linalg.inv(design.normal() + precision).ravel().view(np.float64),
    )


def amplitude(
    data: Observation,
    gains: GainPrior | None,
    softening: float = 0.0,
    intervals: Ints | None = None,
) -> CompiledTerm:
    """χ² of the log amplitudes, with Gaussian station gains marginalised.

    The covariance is diag(σ²/|V|²) + D diag(scatter²) Dᵀ within each time stamp, plus the same
    with the stations' offsets across all stamps. With no bound on the ``gains`` this is the χ² of
    a complete set of log closure amplitudes. ``softening`` is the part of σ, in Jy, that is not in
    the data but was added to smooth the way for a search. Any ``intervals`` stand for the stamps.
    """
    incidence, weights = Incidence(data, +1, intervals), log_weights(data)
    if gains is None:
        per_stamp, fitted = incidence.pseudo_inverse(weights)
        overall, name = np.zeros_like(per_stamp[0]), "log_closure_amplitude"
    else:
        per_stamp, overall = incidence.gain_posterior(weights, gains)
        fitted, name = 0, "amplitude"
    target = np.log(np.exp(2 * log_amplitudes(data)) + NOISE_POWER * softening**2) / 2
    table = np.stack([target, weights, NOISE_POWER * data.sigma_i**2])
    parameters = np.concatenate([packed(per_stamp), overall.ravel()])
    count = len(data) - fitted
    return CompiledTerm(name, kinds.AMPLITUDE, incidence.slots, table, parameters, count=count)


def amplitude_level(typical: Floats, rms: float) -> CompiledTerm:
    """The mean of (log|V′| − log typical)² / rms²: a weak prior that knows nothing of the data."""
    count = len(typical)
    table = np.stack([np.log(typical), np.full(count, 1 / (count * rms**2)), (typical / 10) ** 2])
    no_gains = np.append(packed(np.zeros((1, 1, 1))), 0.0)
    slots = np.zeros((2, count), dtype=np.int64)
    return CompiledTerm("level", kinds.AMPLITUDE, slots, table, no_gains)


def phase(data: Observation, scatter: float, intervals: Ints | None = None) -> CompiledTerm:
    """χ² of calibrated phases, with station errors of rms ``scatter`` marginalised."""
    incidence = Incidence(data, -1, intervals)
    normal = incidence.normal(log_weights(data)) + np.eye(incidence.shape[1]) / scatter**2
    closed = closure_phase(data, intervals)
    index = np.vstack([closed.index[:2], np.full((2, len(data)), -1)])  # no tree: no loop is closed
    parameters = packed(np.linalg.inv(normal).astype(float))
    return replace(closed, name="phase", index=index, parameters=parameters, count=len(data))


def closure_phase(data: Observation, intervals: Ints | None = None) -> CompiledTerm:
    """χ² of a complete set of closure phases, with their covariance. Its count may be zero."""
    incidence, weights = Incidence(data, -1, intervals), log_weights(data)
    tree, leads_to_second = incidence.spanning_tree(weights)
    index = np.full((4, len(data)), -1)
    index[:2], index[2:, : len(tree)] = incidence.slots, [tree, leads_to_second]
    angle = np.angle(data.stokes_i)
    table = np.stack([np.cos(angle), np.sin(angle), weights, null_power(data)])
    parameters = packed(incidence.pseudo_inverse(weights)[0])
    count = len(data) - len(tree)
    return CompiledTerm("closure_phase", kinds.CLOSURE_PHASE, index, table, parameters, count=count)


def _complex_term(
    name: str, kind: int, index: Ints, value: Complexes, sigma: Floats
) -> CompiledTerm:
    table = np.stack([value.real, value.imag, sigma**-2])
    return CompiledTerm(name, kind, index, table, count=2 * len(value))
