"""χ² of amplitudes and phases with the stations' errors marginalised.

Both terms fit station errors to the residuals by weighted least squares, with matrices inverted
in advance, and charge for what is left. A slot is one station at one time stamp, numbered
``station × stamps + stamp``. ``given`` starts with the counts of stations and stamps, and
goes on with the inverse normal matrices, (stations, stations, stamps). Otherwise they are called as
`polmem.kernels.terms.data_terms` are.
"""

import numpy as np

from polmem.kernels.elementary import log
from polmem.kernels.jit import helper
from polmem.kernels.linking import linked
from polmem.kernels.types import (
    Complexes2,
    Floats,
    Floats1,
    Floats2,
    Ints,
    Ints2,
)


@linked
def amplitude(
    model: Complexes2,
    gradient: Complexes2,
    weight: float,
    index: Ints2,
    table: Floats2,
    given: Floats1,
) -> float:
    """rᵀC⁻¹r for r = log|V′| − log|V|, with a gain per slot and a constant gain per station.

    ``index`` holds each sample's two slots. ``table`` holds log|V|, its inverse variance, and
    the noise power that is added to |V′|². ``given`` ends with the (stations, stations)
    inverse normal matrix of the constant gains.
    """
    stations, stamps = int(given[0]), int(given[1])
    first, second, values, count = index[0], index[1], model[0], model.shape[1]
    residual, power = np.empty(count), np.empty(count)
    for k in range(count):
        power[k] = values[k].real ** 2 + values[k].imag ** 2 + table[2, k]
        residual[k] = 0.5 * log(power[k]) - table[0, k]
    pull = _whiten(residual, table[1], first, second, 1.0, given)

    on_slots = _gather(pull, first, second, 1.0, stations * stamps).reshape(stations, stamps)
    inverse = given[-stations * stations :].reshape(stations, stations)
    constant = np.zeros((stations, stamps))
    for j in range(stations):
        on_station = on_slots[j].sum()
        for i in range(stations):
            constant[i, 0] += inverse[i, j] * on_station
    for i in range(stations):
        for stamp in range(1, stamps):
            constant[i, stamp] = constant[i, 0]
    gains, left = constant.ravel(), np.empty(count)
    for k in range(count):
        left[k] = residual[k] - gains[first[k]] - gains[second[k]]
    pull = _whiten(left, table[1], first, second, 1.0, given)

    total = 0.0
    for k in range(count):
        total += pull[k] * residual[k]
        factor = 2 * weight * pull[k] / power[k]
        gradient[0, k] += complex(factor * values[k].real, factor * values[k].imag)
    return total


@linked
def closure_phase(
    model: Complexes2,
    gradient: Complexes2,
    weight: float,
    index: Ints2,
    table: Floats2,
    given: Floats1,
) -> float:
    """χ² of a complete set of closure phases Δ, with their covariance, and periodic in each.

    The strongest baselines form a tree that fixes the station phases; each other baseline then
    closes one loop. The value is sin Δᵀ C⁻¹ sin Δ + Σ w (1 − cos Δ)². A model phasor shrinks to
    zero within the noise of a null, where its phase would be a trap with an infinite gradient.

    ``index`` holds each sample's two slots, then the tree's samples from the roots outward (−1
    after the last), and for each of those whether it leads to its second slot. ``table`` holds the
    real and imaginary parts of V/|V|, the inverse variance w of its phase, and the noise power.
    """
    first, second, tree, leads_to_second = index[0], index[1], index[2], index[3]
    values, count, slots = model[0], model.shape[1], int(given[0] * given[1])
    turn = np.empty(count, dtype=np.complex128)
    for k in range(count):
        length = 1 / np.sqrt(values[k].real ** 2 + values[k].imag ** 2 + table[3, k])
        turn[k] = values[k] * complex(length * table[0, k], -length * table[1, k])

    phasors = np.ones(slots, dtype=np.complex128)
    edges = 0
    while edges < count and tree[edges] >= 0:
        k = tree[edges]
        if leads_to_second[edges]:
            phasors[second[k]] = phasors[first[k]] * turn[k].conjugate()
        else:
            phasors[first[k]] = phasors[second[k]] * turn[k]
        edges += 1
    cosine, sine = np.empty(count), np.empty(count)
    for k in range(count):
        loop = turn[k] * phasors[first[k]].conjugate() * phasors[second[k]]
        cosine[k], sine[k] = loop.real, loop.imag
    for edge in range(edges):
        cosine[tree[edge]] = 1.0

    pull = _whiten(sine, table[2], first, second, -1.0, given)
    on_phase, on_length = np.empty(count), np.empty(count)
    total = 0.0
    for k in range(count):
        far = table[2, k] * (1 - cosine[k])
        total += pull[k] * sine[k] + far * (1 - cosine[k])
        on_phase[k] = pull[k] * cosine[k] + far * sine[k]
        on_length[k] = pull[k] * sine[k] - far * cosine[k]
    _pass_down_tree(on_phase, index, edges, -1.0, slots)
    _pass_down_tree(on_length, index, edges, 1.0, slots)
    for k in range(count):
        power = values[k].real ** 2 + values[k].imag ** 2 + 1e-300
        outward = on_length[k] * table[3, k] / (power + table[3, k])
        gradient[0, k] += values[k] * complex(outward, on_phase[k]) * (2 * weight / power)
    return total


@helper
def _pass_down_tree(pull: Floats, index: Ints, edges: int, sign: float, slots: int) -> None:
    """Add to each tree baseline's ``pull`` that on all the stations beyond it, which it moves."""
    first, second, tree, leads_to_second = index[0], index[1], index[2], index[3]
    on_slots = _gather(pull, first, second, sign, slots)
    for edge in range(edges - 1, -1, -1):
        k = tree[edge]
        if leads_to_second[edge]:
            pull[k] += on_slots[second[k]]
            on_slots[first[k]] += on_slots[second[k]]
        else:
            pull[k] += sign * on_slots[first[k]]
            on_slots[second[k]] += on_slots[first[k]]


@helper
def _gather(values: Floats, first: Ints, second: Ints, sign: float, slots: int) -> Floats:
    """Return Dᵀ·values, where a row of D has 1 at the first slot and ``sign`` at the second."""
    sums = np.zeros(slots)
    for k in range(len(values)):
        sums[np.uint64(first[k])] += values[k]
        sums[np.uint64(second[k])] += sign * values[k]
    return sums


@helper
def _whiten(
    residual: Floats, weights: Floats, first: Ints, second: Ints, sign: float, given: Floats
) -> Floats:
    """Return C⁻¹r = W(r − Dg), where g is the best fit of one error per slot (Woodbury)."""
    stations, stamps = int(given[0]), int(given[1])
    inverse = given[2 : 2 + stations * stations * stamps].reshape(stations, stations, stamps)
    pull = np.empty(len(residual))
    for k in range(len(pull)):
        pull[k] = weights[k] * residual[k]
    sums = _gather(pull, first, second, sign, stations * stamps).reshape(stations, stamps)
    fitted = np.zeros((stations, stamps))
    for i in range(stations):
        for j in range(stations):
            for stamp in range(stamps):
                fitted[i, stamp] += inverse[i, j, stamp] * sums[j, stamp]
    errors = fitted.ravel()
    for k in range(len(pull)):
        pull[k] -= weights[k] * (errors[np.uint64(first[k])] + sign * errors[np.uint64(second[k])])
    return pull
