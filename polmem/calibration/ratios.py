"""The polarimetric ratios as a linear function of the D-terms, and beliefs about those.

With field rotation φ removed, RL/I gains D_R₁·exp(2iφ₁) + conj(D_L₂)·exp(2iφ₂), and conj(LR/I)
gains conj(D_L₁)·exp(2iφ₁) + D_R₂·exp(2iφ₂). The unknowns are each station's D_R and conj(D_L).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from polmem.core.array import Array
from polmem.core.columns import Complexes, Floats, Ints, group_sums
from polmem.core.observation import Observation
from polmem.data.closure import Ratios
from polmem.instrument.incidence import precision_of
from polmem.instrument.jones import stamp_rotation
from polmem.instrument.solutions import Leakage, station_places


@dataclass(frozen=True, eq=False)
class Design:
    """The matrix A that takes the unknowns to the ratios. Each row has two entries."""

    ratios: Ratios
    columns: Ints
    entries: Complexes
    size: int

    @classmethod
    def of(cls, data: Observation, array: Array) -> Self:
        ratios = data.ratios()
        ends = station_places(data, array.names)[:, ratios.samples]
        angle = stamp_rotation(data, array)
        entries = np.exp(2j * angle[data.stamp[ratios.samples], ends])
        hands = np.stack([ratios.mirrored, ~ratios.mirrored])
        return cls(ratios, 2 * ends + hands, entries, 2 * len(array))

    def times(self, unknowns: Complexes) -> Complexes:
        return (self.entries * unknowns[self.columns]).sum(axis=0)

    def rhs(self, residual: Complexes) -> Complexes:
        """Return AᴴW·residual."""
        parts = self.entries.conj() * residual / self.ratios.sigma**2
        return group_sums(self.columns.ravel(), parts.ravel(), self.size)

    def normal(self) -> Complexes:
        """Return AᴴWA."""
        parts = self.entries.conj()[:, None] * self.entries / self.ratios.sigma**2
        cells = self.columns[:, None] * self.size + self.columns
        return group_sums(cells.ravel(), parts.ravel(), self.size**2).reshape(self.size, -1)

    def rows(self) -> Complexes:
        """Return A in full."""
        matrix = np.zeros((len(self.ratios), self.size), complex)
        np.put_along_axis(matrix, self.columns.T, self.entries.T, axis=1)
        return matrix


class Belief(NamedTuple):
    """A Gaussian on the unknowns: its ``precision``, and that times its mean. Evidence adds up."""

    precision: Complexes
    information: Complexes

    @classmethod
    def about(cls, d_terms: Complexes, sigma: Floats) -> Self:
        """Take (stations, 2) D-terms with independent errors."""
        precision = precision_of(sigma.ravel()).astype(complex)
        return cls(np.diag(precision), precision * paired(d_terms).ravel())

    def at(self, number: int) -> "Belief":
        """Take one of several that lie along a first axis."""
        return Belief(self.precision[number], self.information[number])

    def plus(self, other: "Belief", times: float = 1) -> "Belief":
        """Add evidence, or take it away."""
        return Belief(
            self.precision + times * other.precision, self.information + times * other.information
        )

    def moved(self, by: Complexes) -> "Belief":
        """Return the same belief about unknowns to which ``by`` has been added."""
        return Belief(self.precision, self.information + self.precision @ by)

    @property
    def evidence(self) -> Floats:
        """The log of ∫ exp(Re informationᴴx − xᴴ·precision·x/2) dx, but for a constant."""
        fit = np.sum(self.information.conj() * self.mean, axis=-1).real
        return fit / 2 - np.linalg.slogdet(self.precision)[1]

    @property
    def mean(self) -> Complexes:
        """That of the unknowns."""
        return np.linalg.solve(self.precision, self.information[..., None])[..., 0].astype(complex)

    def solution(self, like: Leakage) -> Leakage:
        """Return the D-terms and their errors."""
        sigma = np.sqrt(np.linalg.inv(self.precision).diagonal().real).reshape(-1, 2)
        return replace(like, d_terms=paired(self.mean), sigma=sigma)


def paired(values: Complexes) -> Complexes:
    """Turn the unknowns into (D_R, D_L) for each station, or those into the unknowns."""
    right, left = values.reshape(-1, 2).T
    return np.stack([right, left.conj()], axis=1)
