"""Passes over the dense matrices of a mesh, each of which NumPy would take several to make."""

import numpy as np

from polmem.kernels.elementary import exp
from polmem.kernels.linking import linked
from polmem.kernels.types import Floats1, Floats2


@linked
def correlation(rows: Floats1, columns: Floats1, scale: Floats1, matrix: Floats2) -> None:
    """Fill ``matrix`` with that of places whose correlation lengths are ``scale``."""
    for i in range(len(scale)):
        for j in range(len(scale)):
            over_mean = 2 / (scale[i] ** 2 + scale[j] ** 2)
            square = (rows[i] - rows[j]) ** 2 + (columns[i] - columns[j]) ** 2
            matrix[i, j] = scale[i] * scale[j] * over_mean * exp(-np.sqrt(square * over_mean))


@linked
def lower_sum(matrix: Floats2, scale: Floats1, plus: Floats2, lower: Floats2) -> None:
    """Fill ``lower`` with the lower triangle of scale·matrix·scale, ``plus`` any other matrix."""
    for i in range(len(scale)):
        for j in range(i + 1):
            lower[i, j] = matrix[i, j] * scale[i] * scale[j]
        for j in range(i + 1 if len(plus) else 0):
            lower[i, j] += plus[i, j]
        for j in range(i + 1, len(scale)):
            lower[i, j] = 0.0


@linked
def mirror(lower: Floats2) -> None:
    """Copy the lower triangle to the upper, in strips that stay in the cache."""
    for first in range(0, len(lower), 16):
        for j in range(min(first + 16, len(lower))):
            for i in range(max(first, j + 1), min(first + 16, len(lower))):
                lower[j, i] = lower[i, j]
