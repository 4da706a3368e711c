"""What frames could imitate although the source is steady.

A baseline passes each point of the uv plane once, so frames can fit any smooth misfit: an error of
calibration that lasts for hours, or steady structure that the still image's prior has kept out.
Each explanation is a set of linear variables, and their sizes S have the log evidence

    ½ bᵀS (SHS + 1)⁻¹ Sb − ½ log det(SHS + 1),

where H is the data's curvature on the variables, and b is minus their gradient.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from polmem.core.columns import Complexes, Floats, Ints
from polmem.core.observation import Observation
from polmem.imaging.sky.dense import cholesky_factor, unwhiten

_DEPARTURES, _ERRORS, _STEADY = range(3)
_ERROR_SIZES = np.geomspace(1e-3, 0.1, 5)  # of the amplitude: from the best data to raw leakage
_MODE_SIZES = np.geomspace(1e-3, 1, 7)  # of the largest allowed; the evidence peaks more broadly
_MOST_WAVES = 4  # enough to follow leakage, which turns with the parallactic angle
_MOST_COLUMNS = 600  # a large array has fewer waves, so that these cost no more than the modes


class BaselineErrors:
    """On each baseline, a complex share of the ``model``: a constant and a few cosines in time."""

    def __init__(self, data: Observation, model: Complexes) -> None:
        baseline = np.unique(data.station1 * len(data.array) + data.station2, return_inverse=True)[
            1
        ]
        waves = np.arange(np.clip(_MOST_COLUMNS // (2 * baseline.max() + 2), 1, _MOST_WAVES))
        elapsed = (data.time - data.time[0]) / (np.ptp(data.time) or 1)
        self._entries = model[:, None] * np.cos(np.pi * np.outer(elapsed, waves)) / (1 + waves)
        self._columns = len(waves) * baseline[:, None] + waves

    def jacobian(self, rows: Ints) -> Complexes:
        """Return the derivatives of those samples, on the real and then the imaginary parts."""
        matrix = np.zeros((len(rows), self._columns.max() + 1), dtype=np.complex128)
        np.put_along_axis(matrix, self._columns[rows], self._entries[rows], axis=1)
        return np.hstack([matrix, 1j * matrix])

    def adjoint(self, on_model: Complexes) -> Floats:
        """Return the gradient on the errors, for one on all the visibilities."""
        each, columns = (self._entries.conj() * on_model[:, None]).ravel(), self._columns.ravel()
        return np.concatenate([np.bincount(columns, part) for part in (each.real, each.imag)])


def evidence_of_change(
    curvature: Floats, rhs: Floats, counts: tuple[int, int, int], most: float
) -> float:
    """Return the log odds of departures beside the steady alternatives, over those alone.

    The variables of the ``curvature`` and of the (variables, parts) ``rhs`` are departures,
    baselines' errors and steady modes, in those ``counts``. Each kind takes the size of most
    evidence, which for the first and the last is at ``most`` so large.
    """

    @cache
    def evidence(sizes: tuple[float, ...]) -> float:
        scale = np.repeat(sizes, counts)
        scale, used = scale[scale > 0], np.flatnonzero(scale)
        root = cholesky_factor(
            curvature[np.ix_(used, used)] * np.outer(scale, scale) + np.eye(len(used))
        )
        fall = np.sum(unwhiten(root, scale[:, None] * rhs[used], adjoint=True) ** 2)
        return float(fall / 2 - rhs.shape[1] * np.log(np.diag(root)).sum())

    def likeliest(sizes: tuple[float, ...], free: Sequence[int]) -> tuple[float, ...]:
        for k in free:
            tried = _ERROR_SIZES if k == _ERRORS else most * _MODE_SIZES
            sizes = max(((*sizes[:k], each, *sizes[k + 1 :]) for each in tried), key=evidence)
        return sizes

    steady = likeliest((0, _ERROR_SIZES[0], 0), [_STEADY, _ERRORS, _STEADY])
    changing = likeliest(steady, [_DEPARTURES, _ERRORS, _STEADY, _DEPARTURES])
    return evidence(changing) - evidence(steady)
