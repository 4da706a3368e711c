"""The linear algebra of errors that belong to stations: one per station and time stamp.

Errors x of the stations add Dx to the baselines' log amplitudes or phases. A row of D has 1 at its
first station, and at its second +1 for amplitudes or −1 for phases. The best fit to residuals r is

    x = (DᵀWD + Λ)⁻¹ DᵀW r,

where W holds the weights, and Λ is the precision of any prior on x.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polmem.core.columns import Bools, Complexes, Floats, Ints, ranks
from polmem.core.observation import Observation


@dataclass(frozen=True, eq=False)
class GainPrior:
    """For each station with data, the rms of its log gain: from stamp to stamp, and constant."""

    scatter: Floats
    offset: Floats


@dataclass(frozen=True, eq=False)
class Incidence:
    """The matrix D that takes station errors to baselines: g₁ + g₂, or with ``sign`` −1, θ₁ − θ₂.

    Arrays over slots are (stamps, stations), for the stations that have data. Longer
    ``intervals`` can be given, one number for each sample, to stand for the stamps.
    """

    obs: Observation
    sign: int
    intervals: Ints | None = None

    @property
    def stamp(self) -> Ints:
        """Each sample's row of slots."""
        return self.obs.stamp if self.intervals is None else self.intervals

    @cached_property
    def ends(self) -> Ints:
        """Each sample's two stations, (2, samples), counting only stations with data."""
        return ranks(np.stack([self.obs.station1, self.obs.station2]))

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The counts of stamps and of stations."""
        return int(self.stamp[-1]) + 1, int(self.ends.max()) + 1

    @property
    def slots(self) -> Ints:
        """Each sample's two slots, as the kernels number them."""
        return self.ends * self.shape[0] + self.stamp

    def spread(self, errors: Floats) -> Floats:
        """Return D·errors."""
        first, second = errors[self.stamp, self.ends]
        return first + self.sign * second

    def gather(self, values: Floats) -> Floats:
        """Return Dᵀ·values."""
        sums = np.zeros(self.shape)
        np.add.at(sums, (self.stamp, self.ends[0]), values)
        np.add.at(sums, (self.stamp, self.ends[1]), self.sign * values)
        return sums

    def normal(self, weights: Floats) -> Floats:
        """Return DᵀWD for each stamp, (stamps, stations, stations)."""
        matrix = np.zeros((*self.shape, self.shape[1]))
        for near, far in (self.ends, self.ends[::-1]):
            np.add.at(matrix, (self.stamp, near, near), weights)
            np.add.at(matrix, (self.stamp, near, far), self.sign * weights)
        return matrix

    def gain_posterior(self, weights: Floats, prior: GainPrior) -> tuple[Floats, Floats]:
        """Return the covariance of each stamp's gains given the offsets, and of the offsets."""
        normal = self.normal(weights)
        per_stamp = np.linalg.inv(normal + np.diag(precision_of(prior.scatter))).astype(float)
        information = (normal @ per_stamp * precision_of(prior.scatter)).sum(axis=0)
        return per_stamp, np.linalg.inv(information + np.diag(precision_of(prior.offset)))

    def pseudo_inverse(self, weights: Floats) -> tuple[Floats, int]:
        """Return an inverse of each DᵀWD for errors with no prior, and the total rank of D."""
        # The unweighted matrix shows the null space cleanly, however the weights differ.
        levels, vectors = np.linalg.eigh(self.normal(np.ones(len(weights))))
        null = levels < 1e-9
        normal = self.normal(weights)
        size = 1 + normal.max(axis=(1, 2), keepdims=True)
        filled = normal + size * (vectors * null[:, None, :]) @ vectors.mT
        return np.linalg.inv(filled), int((~null).sum())

    def spanning_tree(self, weights: Floats) -> tuple[Ints, Bools]:
        """Join each stamp's stations by the baselines of most weight (Prim's algorithm).

        Returns the tree's samples from the roots outward, and whether each leads to its second
        station.
        """
        stamps, stations = self.shape
        sample = np.full((stamps, stations, stations), -1)
        order = np.argsort(weights, kind="stable")
        first, second = self.ends[:, order]
        sample[self.stamp[order], first, second] = order
        sample[self.stamp[order], second, first] = order
        strength = np.append(weights, -1.0)
        each = np.arange(stamps)
        link = np.full(self.shape, -1)
        joined = np.zeros(self.shape, dtype=bool)
        tree, leads_to_second = [], []
        for _ in range(stations):
            station = np.where(joined, -2, strength[link]).argmax(axis=1)
            edge = link[each, station]
            joined[each, station] = True
            tree.append(edge[edge >= 0])
            leads_to_second.append(self.ends[1, tree[-1]] == station[edge >= 0])
            offered = sample[each, station]
            link = np.where(strength[offered] > strength[link], offered, link)
        return np.concatenate(tree), np.concatenate(leads_to_second)

    def phases_along_a_tree(self, values: Complexes, weights: Floats) -> Floats:
        """Return the stations' phases that fit the strongest baselines exactly, wraps and all."""
        tree, leads_to_second = self.spanning_tree(weights)
        near, far = np.where(leads_to_second, self.ends[:, tree], self.ends[::-1, tree])
        step, row = np.where(leads_to_second, -1, 1) * np.angle(values[tree]), self.stamp[tree]
        found = np.zeros(self.shape)
        for _ in range(self.shape[1] - 1):
            found[row, far] = found[row, near] + step
        return found


def packed(inverse: Floats) -> Floats:
    """Lay out the stamps' inverse normal matrices as the kernels' ``parameters``."""
    stamps, stations, _ = inverse.shape
    return np.concatenate([[stations, stamps], inverse.transpose(1, 2, 0).ravel()])


def precision_of(rms: Floats) -> Floats:
    """Return 1/rms², which stays finite for what a prior holds at zero."""
    return np.maximum(rms, 1e-6) ** -2
