"""A sky and its terms as one function, and a descent of it that can be paused and resumed.

    cost(x) = prior(x) + Σ weight · term,

where x holds the sky's parameters, and each term is a function of its visibilities or its image.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from polmem.core.columns import Complexes, Floats
from polmem.imaging.sky.base import Sky
from polmem.imaging.terms.base import Term, TermSum
from polmem.kernels import lbfgs, objective

SomeSky = TypeVar("SomeSky", bound=Sky)


@dataclass(frozen=True, eq=False)
class Problem(Generic[SomeSky]):
    """The sky's prior plus the weighted terms, as a function of the sky's parameters."""

    sky: SomeSky
    terms: Sequence[Term]

    @cached_property
    def total(self) -> TermSum:
        """The terms, ready to be summed."""
        return TermSum(self.terms, self.sky.grid)

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        """Return the value and the gradient."""
        return objective.evaluate(self.sky, self.total, x)


class Descent(Generic[SomeSky]):
    """An L-BFGS minimisation. It has ``converged`` when steps gain under ``tolerance`` of it."""

    def __init__(self, problem: Problem[SomeSky], x: Floats, tolerance: float = 2e-6) -> None:
        self.problem, self.sky, self.tolerance = problem, problem.sky, tolerance
        self.converged = False
        self._state = lbfgs.begin(np.asarray(x, dtype=np.float64))
        self._compiled = self.sky.compiled is not None and not problem.total.others

    @property
    def x(self) -> Floats:
        """The best point so far."""
        return self._state.x.copy()

    @property
    def value(self) -> float:
        """The problem's value at `x`; infinite until that is known."""
        value = self._state.numbers[lbfgs.VALUE]
        return float(value) if self.evaluations and np.isfinite(value) else np.inf

    @property
    def evaluations(self) -> int:
        """How often the problem has been evaluated."""
        return int(self._state.numbers[lbfgs.EVALUATIONS])

    @property
    def model(self) -> Complexes:
        """The visibilities at `x`, as (1 or 3, samples)."""
        return self.sky.predict(self.x)[0]

    @property
    def planes(self) -> Floats:
        """The image at `x`, as (1 or 3, rows, columns)."""
        return self.sky.draw(self.sky.predict(self.x)[1])

    def compile(self) -> None:
        """Compile or load the kernels that `advance` needs, without advancing."""
        Descent(self.problem, self.x, self.tolerance).advance(1)

    def advance(self, evaluations: int) -> None:
        """Go on for that many evaluations. The path does not depend on where it pauses."""
        state, problem = self._state, self.problem
        if self._compiled:
            parts = self.sky.compiled, problem.total.packed
            self.converged = not objective.descend(state, *parts, evaluations, self.tolerance)
            return
        for _ in range(evaluations):
            value, state.trial_gradient[:] = problem(state.trial)
            self.converged = not lbfgs.advance(state, value, self.tolerance)
            if self.converged:
                return

    def advance_with_scipy(self, evaluations: int, pause: Callable[[], bool]) -> None:
        """Go on with SciPy's L-BFGS-B, which cannot resume and so asks ``pause`` at each step."""
        from scipy.optimize import minimize

        numbers = self._state.numbers

        def counted(x: Floats) -> tuple[float, Floats]:
            value, gradient = self.problem(x)
            if value < self.value:
                self._state.x[:], numbers[lbfgs.VALUE] = x, value
            numbers[lbfgs.EVALUATIONS] += 1
            return value, gradient

        def check(intermediate_result: object) -> None:
            if pause():
                raise StopIteration

        options = {
            "maxfun": evaluations,
            "maxiter": evaluations,
            "maxcor": lbfgs.MEMORY,
            "ftol": self.tolerance / 100,
            "gtol": 0,
        }
        found = minimize(
            counted, self.x, jac=True, method="L-BFGS-B", callback=check, options=options
        )
        self.converged = bool(found.success)
