"""A whole descent in one call, so that Python costs nothing per step and threads never wait."""

from typing import NamedTuple

import numpy as np

from polmem.kernels import data_terms, dtft, lbfgs, leakage, regularizers, station_terms, variables
from polmem.kernels.jit import kernel
from polmem.kernels.types import Complexes, Floats, Ints

(
    VISIBILITY,
    BISPECTRUM,
    POL_VISIBILITY,
    RATIO,
    AMPLITUDE,
    CLOSURE_PHASE,
    LEAKY_RATIO,
    RELATIVE_ENTROPY,
    LOG_ENTROPY,
    SQRT_ENTROPY,
    L1_NORM,
    MOMENTS,
    PNN_ENTROPY,
    POLARIZED_LOG_ENTROPY,
    TOTAL_VARIATION,
) = range(15)


class Terms(NamedTuple):
    """A list of terms of any kinds, laid end to end so that it has one type.

    A row of ``layout`` is a term's kind; the start, rows and columns of its index in ``integers``;
    the same of its table in ``reals``; and the start and end of its parameters there.
    """

    layout: Ints
    weights: Floats
    integers: Ints
    reals: Floats


@kernel
def add_terms(
    terms: Terms, model: Complexes, on_model: Complexes, planes: Floats, on_planes: Floats
) -> float:
    """Return the weighted sum of the terms, and add to the gradients on their two inputs."""
    total = 0.0
    for term in range(len(terms.weights)):
        kind, start, rows, columns = terms.layout[term, :4]
        index = terms.integers[start : start + rows * columns].reshape(rows, columns)
        start, rows, columns, first, last = terms.layout[term, 4:]
        table = terms.reals[start : start + rows * columns].reshape(rows, columns)
        given, weight = terms.reals[first:last], terms.weights[term]
        if kind == VISIBILITY:
            value = data_terms.visibility(model, on_model, weight, table)
        elif kind == BISPECTRUM:
            value = data_terms.bispectrum(model, on_model, weight, index, table)
        elif kind <= RATIO:
            value = data_terms.polarization(model, on_model, weight, index, table, kind == RATIO)
        elif kind == AMPLITUDE:
            value = station_terms.amplitude(model, on_model, weight, index, table, given)
        elif kind == CLOSURE_PHASE:
            value = station_terms.closure_phase(model, on_model, weight, index, table, given)
        elif kind == LEAKY_RATIO:
            value = leakage.leaky_ratio(model, on_model, weight, index, table, given)
        elif kind == RELATIVE_ENTROPY:
            value = regularizers.relative_entropy(planes, on_planes, weight, given[0], table[0])
        elif kind == LOG_ENTROPY:
            value = regularizers.log_entropy(planes, on_planes, weight, given[0])
        elif kind == SQRT_ENTROPY:
            value = regularizers.sqrt_entropy(planes, on_planes, weight, given[0])
        elif kind == L1_NORM:
            value = regularizers.l1_norm(planes, on_planes, weight, given[0])
        elif kind == MOMENTS:
            value = regularizers.moments(planes, on_planes, weight, table, given[0])
        elif kind == PNN_ENTROPY:
            value = regularizers.pnn_entropy(planes, on_planes, weight, given[0], given[1])
        elif kind == POLARIZED_LOG_ENTROPY:
            value = regularizers.polarized_log_entropy(
                planes, on_planes, weight, given[0], given[1]
            )
        else:
            value = regularizers.total_variation(
                planes, on_planes, weight, given[0], given[1], int(given[2])
            )
        total += weight * value
    return total


@kernel
def descend(
    state: lbfgs.State,
    mapping: variables.Mapping,
    plan: dtft.Plan,
    terms: Terms,
    samples: int,
    evaluations: int,
    tolerance: float,
) -> bool:
    """Go on with a search for at most ``evaluations``. Return whether it has further to go."""
    count, rows, columns = mapping.offset.shape
    fields, planes = np.empty((count, rows * columns)), np.empty((count, rows * columns))
    on_planes, back = np.empty_like(planes), np.empty(rows * columns)
    model = np.empty((count, samples), dtype=np.complex128)
    on_model = np.empty_like(model)
    for evaluation in range(evaluations):
        variables.to_planes(mapping, state.trial, fields, planes)
        # A fixed Stokes I needs its transform only once, and no gradient.
        for c in range(mapping.first if evaluation else 0, count):
            dtft.forward(plan, planes[c].reshape(rows, columns), model[c])
        on_model[:] = 0
        on_planes[:] = 0
        value = add_terms(terms, model, on_model, planes, on_planes)
        for c in range(mapping.first, count):
            dtft.adjoint(plan, on_model[c], back.reshape(rows, columns))
            for k in range(len(back)):
                on_planes[c, k] += back[k]
        value += variables.chain(
            mapping, state.trial, fields, planes, on_planes, state.trial_gradient
        )
        if not lbfgs.advance(state, value, tolerance):
            return False
    return True
