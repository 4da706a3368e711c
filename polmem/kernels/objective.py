"""The evaluation of a sky against its terms, and a whole descent in one call.

Python runs `evaluate` on any objects that have the right methods. For pixels and built-in terms
the same source is compiled into `descend`, so that a step costs no Python and threads never wait.
"""

from typing import Any, NamedTuple

import numpy as np

from polmem.kernels import lbfgs, variables
from polmem.kernels.elementary import add_to
from polmem.kernels.jit import inlined, shared_methods
from polmem.kernels.linking import linked
from polmem.kernels.terms import data_terms, leakage, regularizers, station_terms
from polmem.kernels.types import (
    Complexes,
    Complexes2,
    Floats,
    Floats1,
    Floats2,
    Ints1,
    Ints2,
)

# The kinds of term: first those on the visibilities, then those on the planes.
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


@shared_methods
class Terms(NamedTuple):
    """A list of terms of any kinds, laid end to end so that it has one type.

    A row of ``layout`` is a term's kind; the start, rows and columns of its index in ``integers``;
    the same of its table in ``reals``; and the start and end of its parameters there.
    """

    layout: Ints2
    weights: Floats1
    integers: Ints1
    reals: Floats1
    need_planes: bool

    def add(self, model: Complexes, on_model: Complexes, planes: Floats, pull: Floats) -> float:
        """Return the weighted sum of the terms, and add to the gradients on their two inputs."""
        flat = len(planes), planes.shape[1] * planes.shape[2]
        return add_terms(self, model, on_model, planes.reshape(flat), pull.reshape(flat))


@linked
def add_terms(
    terms: Terms, model: Complexes2, on_model: Complexes2, planes: Floats2, on_planes: Floats2
) -> float:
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


def evaluate(sky: Any, terms: Any, x: Floats) -> tuple[float, Floats]:
    """Return the terms plus the sky's prior, and the gradient, with one transform each way."""
    model, work = sky.predict(x)
    planes = sky.draw(work) if terms.need_planes else np.empty((0, 0, 0))
    on_model, on_planes = np.zeros(model.shape, dtype=np.complex128), np.zeros(planes.shape)
    value = terms.add(model, on_model, planes, on_planes)
    prior, gradient = sky.pull_back(work, on_model, on_planes)
    return value + prior, gradient


_evaluate = inlined(evaluate)


@linked
def descend(
    state: lbfgs.State, sky: variables.Pixels, terms: Terms, evaluations: int, tolerance: float
) -> bool:
    """Go on with a search for at most ``evaluations``. Return whether it has further to go."""
    for _ in range(evaluations):
        value, gradient = _evaluate(sky, terms, state.trial)
        state.trial_gradient[:] = 0
        add_to(state.trial_gradient, gradient)
        if not lbfgs.advance(state, value, tolerance):
            return False
    return True
