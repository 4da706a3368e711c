"""What is left of changes to a model, once the stations' gains have taken up all that they can.

With B the derivatives of the whitened data on one interval's gains, and V² the precision of their
prior, the curvature of the cost along changes J is Jᵀ (1 − B N⁻¹ Bᵀ) J, where N = BᵀB + V² = LLᵀ.
That is RᵀR, for

    R = J − B (L + V)⁻ᵀ L⁻¹ Bᵀ J

(Andrews 1968). So it needs one product, and no difference of two that are nearly equal.
"""

import numpy as np

from polmem.kernels.jit import helper
from polmem.kernels.linking import linked
from polmem.kernels.types import Complexes1, Complexes2, Floats, Floats1, Floats2, Ints1, Ints2

RIDGE = 1e-12
"""Of its trace. Free phases leave N singular, and rounding could then make it indefinite."""


@linked
def leave(
    changes: Complexes2,
    turn: Complexes1,
    lever: Floats1,
    ends: Ints2,
    sign: int,
    edges: Ints1,
    precision: Floats2,
    rows: Floats2,
) -> None:
    """Fill ``rows`` with R, for the samples from the first of the ``edges`` to the last.

    J is the real part of each sample's ``changes`` times its ``turn``. Its row of B is its
    ``lever`` at the first of its ``ends``, and ``sign`` times that at the second. ``precision`` is
    (intervals, stations), and interval t runs from ``edges[t]`` to ``edges[t + 1]``.
    """
    stations, count = precision.shape[1], changes.shape[1]
    lower, prior = np.empty((stations, stations)), np.empty(stations)
    gains = np.empty((stations, count))
    for t in range(len(edges) - 1):
        trace = 0.0
        for s in range(stations):
            for other in range(stations):
                lower[s, other] = 0.0
            for c in range(count):
                gains[s, c] = 0.0
        for k in range(edges[t], edges[t + 1]):
            a, b, row, change = ends[0, k], ends[1, k], rows[k - edges[0]], changes[k]
            real, imag, power = turn[k].real, turn[k].imag, lever[k] ** 2
            lower[a, a] += power
            lower[b, b] += power
            lower[max(a, b), min(a, b)] += sign * power
            trace += 2 * power
            for c in range(count):
                row[c] = change[c].real * real - change[c].imag * imag
            _add(gains[a], lever[k], row)
            _add(gains[b], sign * lever[k], row)
        for s in range(stations):
            prior[s] = precision[t, s] + RIDGE * trace
            lower[s, s] += prior[s]
            for other in range(s + 1):
                for inner in range(other):
                    lower[s, other] -= lower[s, inner] * lower[other, inner]
                if other < s:
                    lower[s, other] /= lower[other, other]
                    _add(gains[s], -lower[s, other], gains[other])
            lower[s, s] = np.sqrt(lower[s, s])
            _scale(gains[s], 1 / lower[s, s])
        for s in range(stations - 1, -1, -1):
            for other in range(s + 1, stations):
                _add(gains[s], -lower[other, s], gains[other])
            _scale(gains[s], 1 / (lower[s, s] + np.sqrt(prior[s])))
        for k in range(edges[t], edges[t + 1]):
            _add(rows[k - edges[0]], -lever[k], gains[ends[0, k]])
            _add(rows[k - edges[0]], -sign * lever[k], gains[ends[1, k]])


@helper
def _add(target: Floats, factor: float, source: Floats) -> None:
    for c in range(len(target)):
        target[c] += factor * source[c]


@helper
def _scale(target: Floats, factor: float) -> None:
    for c in range(len(target)):
        target[c] *= factor
