"""Fewer samples that stand for many, where a matrix needs a row for each.

Either whole time stamps are kept, with their weights raised to each baseline's total; or the
samples in each small square of the uv plane are merged.
"""

import numpy as np

from polmem.core.columns import Floats, Ints, group_sums
from polmem.core.observation import Observation

_GOLDEN = (5**0.5 - 1) / 2  # steps of this size spread evenly, and fall in with no cycle of IFs


def thin_samples(data: Observation, most: int) -> Ints:
    """Return about ``most`` samples, in whole time stamps so that their triangles still close.

    Every station keeps some.
    """
    kept = np.arange(data.stamp[-1] + 1) * _GOLDEN % 1 < most / len(data)
    ends = np.stack([data.station1, data.station2])
    for station in np.setdiff1d(ends, ends[:, kept[data.stamp]]):
        kept[data.stamp[(ends == station).any(axis=0).argmax()]] = True
    return np.flatnonzero(kept[data.stamp])


def inherited_weights(data: Observation, weights: Floats, kept: Ints) -> Floats:
    """Return weights for the ``kept`` samples that add up to those of each whole baseline."""
    baseline = data.station1 * len(data.array) + data.station2
    whole, part = np.bincount(baseline, weights), np.bincount(baseline[kept], weights[kept])
    return weights[kept] * (whole / np.where(part > 0, part, 1))[baseline[kept]]


def merged_points(u: Floats, v: Floats, weights: Floats, step: float) -> Floats:
    """Return the mean u and v, and the total weight, in each square of the uv plane with data."""
    used = weights > 0
    u, v, weights = u[used], v[used], weights[used]
    square = np.unique(u // step + 1j * (v // step), return_inverse=True)[1]
    total = group_sums(square, weights)
    return np.stack([*(group_sums(square, weights * axis) / total for axis in (u, v)), total])
