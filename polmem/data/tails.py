"""The noise of a residual: thermal, plus a floor, with heavy tails for what is neither.

A residual's ``excess`` is its squared modulus over the variance of one of its parts, and so has a
mean of 2 for Gaussian noise.
"""

import numpy as np

from polmem.core.columns import Floats, Ints

TAILS = 4.0
"""The degrees of freedom of the Student distribution."""
MEDIAN_EXCESS = float(np.log(4))
OUTLIER_EXCESS = 30.0
"""Gaussian noise passes this once in three million samples."""


def tail_weights(excess: Floats) -> Floats:
    """Return the factor on each weight with which least squares gives the Student fit."""
    return (TAILS + 2) / (TAILS + excess)


def median_floor(squares: Floats, variance: Floats, amplitude: Floats, least: float) -> float:
    """Return the fraction of ``amplitude`` that gives the median residual its due size."""
    if not squares.size:
        return least
    needed = float(np.median((squares / MEDIAN_EXCESS - variance) / amplitude**2))
    return float(np.sqrt(max(needed, least**2)))


def group_medians(group: Ints, values: Floats) -> Floats:
    """Return the median of each value's group; of two middle values, the lower."""
    order, counts = np.lexsort([values, group]), np.bincount(group)
    return values[order][(np.cumsum(counts) - counts // 2 - 1)[group]]
