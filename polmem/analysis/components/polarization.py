"""Each component's linear polarization. With Stokes I and the gains known, the fit is linear.

    RL = g Σ m_k V_k,        LR = g Σ conj(m_k) V_k,

where V_k is the Stokes I visibility of component k, m_k its (Q + iU)/I, and g the baseline's gain.
"""

from dataclasses import dataclass

import numpy as np

from polmem.analysis.components.errors import Uncertainty
from polmem.analysis.components.finding import persistence
from polmem.analysis.components.smearing import smearing_loss
from polmem.core.columns import Complexes, Floats
from polmem.core.samples import LR, RL
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.settings.defaults import LEAST_POL_FLOOR


@dataclass(frozen=True, eq=False)
class Polarizations:
    """Each one's (Q + iU)/I as ``m``, the ``error`` of either part, and the reduced ``chi2``."""

    m: Complexes
    error: Floats
    chi2: float


def fit_polarizations(
    unaveraged: Prepared, prepared: Prepared, uncertainty: Uncertainty
) -> Polarizations:
    """Fit RL and the conjugate of LR, which both see Q + iU."""
    fit, data = uncertainty.fit, prepared.data
    factors, each, count = fit.gains.factors, fit.sky.visibilities(data), len(fit.sky)
    floor = LEAST_POL_FLOOR if (given := prepared.given.pol_noise_floor) is None else given
    weights = data.with_noise_floor(0, cross_hands=floor).sigma[:, [RL, LR]].T ** -2.0
    design = np.stack([factors[:, None] * each, (factors[:, None] * each).conj()])
    # A prior of |m| about 1 keeps the polarizations of overlapping components finite.
    inverse = np.linalg.inv(
        np.einsum("hsi,hs,hsj->ij", design.conj(), weights, design) + np.eye(count)
    )
    solve = np.einsum("ij,hsj->ihs", inverse, design.conj() * weights[..., None]).reshape(count, -1)

    seen = np.stack([data.correlations[:, RL], data.correlations[:, LR].conj()])
    m = solve @ seen.ravel()
    seen[0] += smearing_loss(unaveraged, prepared, fit, m)
    seen[1] += smearing_loss(unaveraged, prepared, fit, m.conj()).conj()
    m = solve @ seen.ravel()

    residuals = seen - design @ m
    chi2 = np.sum(weights * np.abs(residuals) ** 2) / max(
        2 * (np.count_nonzero(weights) - count), 1
    )
    inflation = max(
        persistence(data.take(used), (hand / turn)[used], (weight * np.abs(turn) ** 2)[used])
        for hand, weight, turn in zip(residuals, weights, (factors, factors.conj()), strict=True)
        if (used := weight > 0).any()
    )
    variance = max(chi2, 1) * inflation * np.diag(inverse).real

    # Errors of Stokes I move the ratio of P to I, in which the gains cancel.
    slopes = []
    for shares in (m, m.conj()):
        ratio = each @ shares / fit.gains.model
        slopes.append(factors[:, None] * fit.jacobian * (np.repeat(shares, 6) - ratio[:, None]))
    moves = solve @ np.vstack([slopes[0], slopes[1].conj()])
    variance += (
        np.sum(moves @ uncertainty.covariance.reshape(6 * count, -1) * moves.conj(), 1).real / 2
    )
    return Polarizations(m, np.sqrt(variance), float(chi2))
