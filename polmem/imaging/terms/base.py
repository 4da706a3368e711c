"""Terms that are bound to their data, and their sum: Σ weight · term, with its gradient.

A `CompiledTerm` holds the operands of a kernel, and a `PythonTerm` any function of the
visibilities. `pack` lays the compiled ones out so that a single call evaluates them all.
"""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polmem.core.columns import Complexes, Floats, Ints, for_kernel
from polmem.core.errors import OptionError
from polmem.core.grid import Grid
from polmem.imaging.terms.custom import Regularizer
from polmem.kernels import objective as kernels


@dataclass(frozen=True, eq=False)
class _Weighted:
    name: str
    _: KW_ONLY
    count: int = 0
    weight: float = 1.0

    def times(self, weight: float) -> Self:
        """Return the term with its weight multiplied."""
        return replace(self, weight=self.weight * weight)


@dataclass(frozen=True, eq=False)
class CompiledTerm(_Weighted):
    """A built-in term: one of the kernels' kinds, and its operands."""

    kind: int
    index: Ints = field(default_factory=lambda: np.empty((0, 0), dtype=np.int64))
    table: Floats = field(default_factory=lambda: np.empty((0, 0)))
    parameters: ArrayLike = ()

    def evaluate(self, model: Complexes) -> tuple[float, Complexes]:
        """Return a term on the visibilities alone, as a `PythonTerm` does."""
        model, no_planes = for_kernel(model, np.complex128), np.empty((0, 0, 0))
        gradient, alone = np.zeros_like(model), pack([replace(self, weight=1.0)])
        return alone.add(model, gradient, no_planes, no_planes), gradient


@dataclass(frozen=True, eq=False)
class PythonTerm(_Weighted):
    """Any function from (1 or 3, samples) visibilities to a cost and its ∂/∂Re + i ∂/∂Im."""

    evaluate: Callable[[Complexes], tuple[float, Complexes]]


Chi2 = CompiledTerm | PythonTerm
"""A χ², summed over ``count`` degrees of freedom. Terms with no count are not reported."""
Term = Chi2 | Regularizer


def reduced(terms: Sequence[Term], model: Complexes) -> dict[str, float]:
    """Return each χ² per degree of freedom, by name."""
    counted = (term for term in terms if not isinstance(term, Regularizer) and term.count)
    return {term.name: term.evaluate(model)[0] / term.count for term in counted}


class TermSum:
    """Terms of every kind, with the methods of the kernels' `Terms`."""

    def __init__(self, terms: Sequence[Term], grid: Grid) -> None:
        self.packed = pack([term for term in terms if isinstance(term, CompiledTerm)])
        self.others = [term for term in terms if not isinstance(term, CompiledTerm)]
        self.need_planes = self.packed.need_planes or any(isinstance(t, Regularizer) for t in terms)
        self._grid = grid

    def add(
        self, model: Complexes, on_model: Complexes, planes: Floats, on_planes: Floats
    ) -> float:
        """Return the weighted sum, and add to the gradients on the visibilities and the planes."""
        model, planes = for_kernel(model, np.complex128), for_kernel(planes, np.float64)
        total = self.packed.add(model, on_model, planes, on_planes)
        for term in self.others:
            if isinstance(term, Regularizer):
                name, found = type(term).__name__, term.evaluate(planes, self._grid)
                total += _weighted(name, term.weight, *found, on_planes)
            else:
                total += _weighted(term.name, term.weight, *term.evaluate(model), on_model)
        return total


def _weighted(name: str, weight: float, value: float, gradient: Any, total: NDArray[Any]) -> float:
    if (shape := np.shape(gradient)) != total.shape:
        raise OptionError(f"{name} returned a gradient of shape {shape}, not {total.shape}.")
    total += weight * gradient
    return weight * value


def pack(terms: Sequence[CompiledTerm]) -> kernels.Terms:
    """Lay the terms' operands end to end."""
    layout = np.empty((len(terms), 9), dtype=np.int64)
    integers, reals = [np.empty(0, dtype=np.int64)], [np.empty(0)]
    for row, term in zip(layout, terms, strict=True):
        parameters = np.asarray(term.parameters, dtype=np.float64)
        start = sum(map(len, reals))
        end = start + term.table.size
        row[:4] = term.kind, sum(map(len, integers)), *term.index.shape
        row[4:] = start, *term.table.shape, end, end + len(parameters)
        integers.append(term.index.ravel())
        reals += [term.table.ravel(), parameters]
    weights = np.array([term.weight for term in terms], dtype=np.float64)
    on_planes = any(term.kind >= kernels.RELATIVE_ENTROPY for term in terms)
    return kernels.Terms(
        layout, weights, np.concatenate(integers), np.concatenate(reals), on_planes
    )
