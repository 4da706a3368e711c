"""Samples that must have seen the same sky, and what is left once that sky is fitted to them.

The two hands of a sample see the same Stokes I, and so do neighbouring IFs and integrations. Each
such group gets a free visibility, so that the instrument can be judged before there is an image:

    sky = Σ w conj(g) V / Σ w |g|²,        w = 6 / (4 + |r|²/s²) / s².

V is a product, g the instrument's gain on it, and r its residual. s² is its thermal variance plus a
learned floor. These weights fit a Student distribution, so an outlier counts for little.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from polmem.core.columns import Bools, Complexes, Floats, Ints, group_sums
from polmem.core.observation import Observation
from polmem.core.samples import CROSS, PARALLEL
from polmem.data import averaging, tails
from polmem.instrument.jones import apply_jones, hand_products

_FIRST_FLOOR = 0.05  # keeps one overweighted sample from deciding its group at the start
_PASSES = 4  # in each, an outlier's effect on its group falls severalfold
_LEAST_SHARE = 1e-6  # of its noise that a residual keeps: a sample may be nearly all of its group
_ENOUGH_RESIDUALS = 20_000  # they give the floor to 1%


class Bins(NamedTuple):
    """The ``seconds`` and the band, as `Observation.average` takes it, in which a sky holds."""

    seconds: float
    channels: bool | float


@dataclass(frozen=True, eq=False)
class GroupResiduals:
    """The fitted ``sky`` of each product and its ``residuals``, all as (samples, 4).

    Attributes:
        response: The factor that takes each product of the sky to the data.
        variance: That of the data, with the ``floor``.
        weights: Its inverse, lowered in the tails.
        excess: The squared residual over its variance; zero where nothing was compared.
        floor: That of the parallel hands, as a fraction of the amplitude.
    """

    sky: Complexes
    residuals: Complexes
    response: Complexes
    variance: Floats
    weights: Floats
    excess: Floats
    floor: float


class Comparison:
    """The groups of products in ``data`` that differ only along the ``axes``, within ``bins``."""

    def __init__(self, data: Observation, axes: tuple[str, ...], bins: Bins) -> None:
        self.data = data
        self.bins = Bins(bins.seconds * ("times" in axes), "ifs" in axes and bins.channels)
        cell = averaging.sample_groups(data, *self.bins)
        self.group: Ints = 4 * cell[:, None] + np.array([0, "hands" not in axes, 2, 3])
        self.count = 4 * (int(cell.max()) + 1)
        self._variance = data.sigma**2
        measured = np.isfinite(data.sigma[:, PARALLEL]).sum(axis=1)
        total = group_sums(cell, np.abs(data.correlations[:, PARALLEL]).sum(axis=1))
        amplitude = total / group_sums(cell, measured)
        # Near a null the sky changes by much of itself within a group, and is no less the sky.
        self._amplitude = np.hypot(amplitude, np.median(amplitude) / 2 + 1e-30)[cell, None]

    @property
    def empty(self) -> bool:
        """Whether no product has another to be compared with."""
        return bool(self.sums(np.isfinite(self._variance).astype(float)).max() < 2)

    @cached_property
    def in_order(self) -> tuple[Ints, Ints]:
        """The products, numbered row by row, sorted by group; and where each group begins."""
        counts = np.bincount(self.group.ravel())
        return np.argsort(self.group, None, "stable"), np.append(0, np.cumsum(counts[counts > 0]))

    def sums(self, values: Floats | Complexes) -> Floats:
        """Sum (samples, 4) values over each group."""
        return group_sums(self.group.ravel(), values.ravel(), self.count)

    def fit_sky(
        self, least_floor: float, jones: Complexes | None = None, last: GroupResiduals | None = None
    ) -> GroupResiduals:
        """Fit the sky through the (2, samples, 2, 2) matrices, with the ``last`` weights first."""
        seen, group = self.data.correlations, self.group
        response = np.ones((1, 1), complex) if jones is None else hand_products(*jones)
        power = np.abs(response) ** 2
        variance = self._variance + (_FIRST_FLOOR * self._amplitude) ** 2
        measured = np.isfinite(variance)
        compared = measured & (self.sums(measured * 1.0)[group] > 1)
        weights, variance = (
            (1 / variance, variance) if last is None else (last.weights, last.variance)
        )
        sky, residuals = np.zeros_like(seen), seen
        for _ in range(_PASSES if last is None else _PASSES // 2):
            total = self.sums(weights * power) + 1e-300
            sky = sky + (self.sums(weights * response.conj() * residuals) / total)[group]
            residuals = seen - (sky if jones is None else apply_jones(sky, *jones))
            # A sample draws its group's sky towards itself, and the others add their noise to it.
            of_sky = self.sums(weights**2 * power * np.where(measured, variance, 0)) / total / total
            share = 1 + power * (of_sky[group] / variance - 2 * weights / total[group])
            squares = (
                compared * (residuals.real**2 + residuals.imag**2) / np.maximum(share, _LEAST_SHARE)
            )
            floors = [self._floor(squares, compared, k, least_floor) for k in (PARALLEL, CROSS)]
            variance = self._variance + (np.repeat(floors, 2) * self._amplitude) ** 2
            weights = tails.tail_weights(squares / variance) / variance
        response = np.broadcast_to(response, seen.shape)
        return GroupResiduals(
            sky, residuals, response, variance, weights, squares / variance, floors[0]
        )

    def _floor(self, squares: Floats, compared: Bools, products: slice, least: float) -> float:
        rows = slice(None, None, len(squares) // _ENOUGH_RESIDUALS + 1)
        used = compared[rows, products]
        amplitude = np.broadcast_to(self._amplitude[rows], used.shape)[used]
        variance = self._variance[rows, products][used]
        return tails.median_floor(squares[rows, products][used], variance, amplitude, least)
