"""Why the cross hands fit worse than their noise allows, where the residuals can tell."""

from collections.abc import Iterator

import numpy as np

from polmem.core.samples import LR, RL
from polmem.data import averaging
from polmem.imaging.result.residuals import Residuals
from polmem.instrument.terms import SCAN_SECONDS

_POOR_CHI2 = 4.0
_MOST_REMAINING = 0.25  # of the excess χ²: a cause that leaves more is not the main one
_LEAST_FREEDOM = 0.3  # of the samples: with less, leakage would fit anything


def cross_hand_warnings(residuals: Residuals) -> Iterator[str]:
    """Say if D-terms that change from scan to scan would explain a poor fit of P/I."""
    data, (i, q, u) = residuals.data, residuals.model
    ratios = np.array([q + 1j * u, q - 1j * u]) / np.where(i == 0, 1, i)
    weights = 1 / np.hypot(data.sigma[:, [RL, LR]].T, np.abs(ratios) * data.sigma_i)
    misfit = weights * (data.correlations[:, [RL, LR]].T - ratios * data.stokes_i)
    count = np.count_nonzero(weights)
    if not count or (before := np.sum(np.abs(misfit) ** 2) / (2 * count)) < _POOR_CHI2:
        return
    # RL takes D_R of its first station and D_L of its second, and conj(LR) the reverse.
    misfit *= np.exp(-1j * np.angle(data.stokes_i))
    misfit[1], levers = misfit[1].conj(), weights * np.abs(data.stokes_i)
    ends, unit = np.array([data.station1, data.station2]), np.eye(len(data.array))
    scan, after, freedom = averaging.time_bins(data, SCAN_SECONDS), 0.0, count
    for rows in np.split(np.arange(len(data)), np.flatnonzero(np.diff(scan)) + 1):
        own, lever = ends[:, rows], levers[:, rows].reshape(-1, 1)
        design = lever * np.hstack([unit[own.ravel()], unit[own[::-1].ravel()]])
        values = misfit[:, rows].ravel()
        found, _, rank, _ = np.linalg.lstsq(design.T @ design, design.T @ values, rcond=1e-10)
        after, freedom = after + np.sum(np.abs(values - design @ found) ** 2), freedom - rank
    if freedom > _LEAST_FREEDOM * count and (
        after := after / (2 * freedom)
    ) - 1 < _MOST_REMAINING * (before - 1):
        size = np.sqrt(2 * count * (before - after) / np.sum(levers**2))
        yield (
            f"The stations' leakage changes from scan to scan, by {size:.1%} on a baseline. That "
            f"raises χ² of P/I from {after:.2g} to {before:.2g}, and is not solved: do not trust "
            "polarization that is fainter than the quoted noise of Q and U."
        )
