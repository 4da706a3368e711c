"""A sum of linear effects, each with a Gaussian prior whose size is learned (MacKay 1992).

    data = Σ A x + noise,        x ~ N(0, s² K),        s² ← xᵀK⁻¹x / n.

Each effect has a design matrix A, unknowns x with the correlation K, and a size s. In the update, x
is the posterior mean, and n counts the unknowns that the data, and not the prior, decide.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse

from polmem.core.columns import Complexes, Floats

_MOST_ROUNDS = 40
_ROWS_AT_ONCE = 4096  # so that the dense design is never copied whole
_CONVERGED = 0.02  # in the log evidence, which moves a significance of 3σ by under 0.01


@dataclass(frozen=True, eq=False)
class Effect:
    """Real unknowns, which a dense or sparse ``design`` takes to the complex data.

    Their prior has the covariance ``rms``² × ``correlation``, or none between them. ``rms`` is
    learned down to ``least``, if that is given. ``typical`` counts in it as one more unknown of
    that size would.
    """

    design: Any
    rms: float
    least: float | None = None
    typical: float | None = None
    correlation: Floats | None = None


@dataclass(frozen=True, eq=False)
class EffectsFit:
    """The posterior of the effects, when their priors have the sizes ``rms``."""

    effects: Sequence[Effect]
    rms: Floats
    _normal: Floats
    _rhs: Floats
    _precisions: Sequence[Floats]

    @classmethod
    def of(cls, effects: Sequence[Effect], values: Complexes, sigma: Floats) -> Self:
        """Begin with each effect's own ``rms``. Only the first may have a dense design."""
        others = sparse.csr_array(sparse.hstack([e.design for e in effects[1:]]))
        blocks = [slice(k, k + _ROWS_AT_ONCE) for k in range(0, len(values), _ROWS_AT_ONCE)]
        normal, rhs = _normal_equations(effects[0].design, others, values, sigma, blocks[0])
        for rows in blocks[1:]:
            more = _normal_equations(effects[0].design, others, values, sigma, rows)
            normal, rhs = normal + more[0], rhs + more[1]
        precisions: list[Any] = [
            np.eye(e.design.shape[1]) if e.correlation is None else np.linalg.inv(e.correlation)
            for e in effects
        ]
        rms = np.array([effect.rms for effect in effects])
        return cls(effects, rms, normal, rhs, precisions)

    @cached_property
    def places(self) -> list[slice]:
        """Where each effect's unknowns lie among them all."""
        ends = np.cumsum([0, *map(len, self._precisions)])
        return [slice(low, high) for low, high in pairwise(ends)]

    @cached_property
    def mean(self) -> Floats:
        """That of all the unknowns."""
        return linalg.cho_solve((self._root, False), self._rhs, check_finite=False)

    @cached_property
    def covariance(self) -> Floats:
        """That of all the unknowns."""
        upper = linalg.lapack.dpotri(self._root)[0]
        return upper + np.triu(upper, 1).T

    @property
    def evidence(self) -> float:
        """The log of the data's probability, but for a term that only the data decide."""
        counts = [len(precision) for precision in self._precisions]
        volume = np.log(np.diag(self._root)).sum() + counts @ np.log(self.rms)
        return float(self._rhs @ self.mean / 2 - volume)

    @property
    def model(self) -> Complexes:
        """The sum of the effects."""
        parts = zip(self.effects, self.places, strict=True)
        return np.sum([effect.design @ self.mean[place] for effect, place in parts], axis=0)

    @cached_property
    def measured(self) -> Floats:
        """For each effect, how many of its unknowns the data, and not the prior, decide."""
        parts = zip(self.places, self._precisions, self.rms, strict=True)
        counts = [len(q) - np.sum(self.covariance[at, at] * q) / rms**2 for at, q, rms in parts]
        return np.maximum(counts, 1e-9)

    def with_fixed_rms(self, index: int, rms: float) -> Self:
        """Fix the size of one effect's prior."""
        effects, sizes = list(self.effects), self.rms.copy()
        effects[index], sizes[index] = replace(effects[index], least=None), rms
        return replace(self, effects=effects, rms=sizes)

    def learned(self) -> Self:
        """Find the sizes of the priors that make the data likeliest."""
        fit = self
        for _ in range(_MOST_ROUNDS):
            before, fit = fit.evidence, replace(fit, rms=fit._next_rms())
            if abs(fit.evidence - before) < _CONVERGED:
                break
        return fit

    def _next_rms(self) -> Floats:
        sizes = self.rms.copy()
        for k, (effect, place) in enumerate(zip(self.effects, self.places, strict=True)):
            if effect.least is not None:
                squares = self.mean[place] @ self._precisions[k] @ self.mean[place]
                hyperprior = (0.0, 0) if effect.typical is None else (effect.typical**2, 1)
                variance = (squares + hyperprior[0]) / (self.measured[k] + hyperprior[1])
                sizes[k] = np.clip(np.sqrt(variance), effect.least, np.pi)
        return sizes

    @cached_property
    def _root(self) -> Floats:
        matrix = self._normal.copy()
        for place, precision, rms in zip(self.places, self._precisions, self.rms, strict=True):
            matrix[place, place] += precision / rms**2
        # If the data cannot tell two effects apart, rounding can make the matrix indefinite.
        matrix.flat[:: len(matrix) + 1] *= 1 + 1e-13
        return linalg.cholesky(matrix.T, overwrite_a=True, check_finite=False)


def _normal_equations(
    dense: Complexes, others: Any, values: Complexes, sigma: Floats, rows: slice
) -> tuple[Floats, Floats]:
    """Return the matrix and the right-hand side that some ``rows`` of the data give."""
    values, sigma = values[rows], sigma[rows]
    first, rest = dense[rows] / sigma[:, None], sparse.diags_array(1 / sigma) @ others[rows]
    first, rest = np.vstack([first.real, first.imag]), sparse.vstack([rest.real, rest.imag])
    across, seen = rest.T @ first, np.append(values.real / sigma, values.imag / sigma)
    normal = np.block([[first.T @ first, across.T], [across, (rest.T @ rest).toarray()]])
    return normal, np.append(seen @ first, rest.T @ seen)
