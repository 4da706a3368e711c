"""Gaussians of which some parameters are fixed: points, round ones, and whatever a user fixes.

A pin is the value at which one of Difmap's parameters is fixed. With the size and the shear of
`Gaussians`, those of the shape are

    ratio = exp(−arcsinh |shear|),        major = √(8 log 2) size / √ratio.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from polmem.analysis.components.component import PARAMETERS, Component
from polmem.core.columns import Bools, Complexes, Floats, Ints
from polmem.core.observation import Observation
from polmem.core.units import FWHM_PER_SIGMA, Radians
from polmem.imaging.sky.gaussians import (
    CROSS,
    EAST,
    LINEAR_CHANGE,
    LOG_FLUX,
    LOG_SIZE,
    NORTH,
    PLACE,
    PLUS,
    SHEAR,
    Gaussians,
)

FLUX, DISTANCE, DIRECTION, MAJOR, RATIO, ANGLE = range(len(PARAMETERS))

ELLIPSE = (np.nan,) * 6
ROUND = (*ELLIPSE[:RATIO], 1.0, 0.0)
POINT = (*ELLIPSE[:MAJOR], 0.0, 1.0, 0.0)

_LEAST_RATIO = 1e-3  # stands for a line, which has no area to take the log of
_BARELY_RESOLVED = 0.1  # rms, in fringes: the amplitudes are linear in any smaller area


@dataclass(frozen=True, eq=False)
class Pinned(Gaussians):
    """Each row of ``pins`` has the values of the `PARAMETERS` that are held, and NaN for the rest.

    Plain Gaussians that are added get the pins of ``new``. Derivatives and steps are along the
    columns of `basis`, which are zero for what is held.
    """

    pins: Floats
    new: tuple[float, ...] = ROUND

    LEAST_SIZE: ClassVar = 1e-4  # a point, at any signal-to-noise

    @classmethod
    def of(cls, components: Sequence[Component], fringe: float) -> Self:
        """Convert a user's model."""
        values = np.array([_values(each) for each in components])
        free = [[name in each.free for name in PARAMETERS] for each in components]
        return cls(cls._table(values, fringe), fringe, np.where(free, np.nan, values))

    def __getitem__(self, rows: object) -> Self:
        table, pins = (np.atleast_2d(each[rows]) for each in (self.table, self.pins))  # type: ignore[call-overload]
        return replace(self, table=table, pins=pins)

    def __add__(self, other: Gaussians) -> Self:
        pins = np.vstack([self.pins, np.tile(self.new, (len(other), 1))])
        return replace(self, table=np.vstack([self.table, other.table])).with_pins(pins)

    @cached_property
    def values(self) -> Floats:
        """Each one's `PARAMETERS`, in Jy and radians."""
        east, north = self.place.T
        plus, cross = self.table[:, SHEAR].T
        ratio = np.exp(-np.arcsinh(np.hypot(plus, cross)))
        major, angle = FWHM_PER_SIGMA * self.size / np.sqrt(ratio), np.arctan2(cross, -plus) / 2
        columns = self.flux, np.hypot(east, north), np.arctan2(east, north), major, ratio, angle
        return np.where(np.isnan(self.pins), np.stack(columns, axis=1), self.pins)

    @cached_property
    def free(self) -> Bools:
        """Which parameters can change. A point has no shape, and a circle no angle."""
        free = np.isnan(self.pins)
        free[self.pins[:, DISTANCE] == 0, DIRECTION] = False
        free[self.pins[:, MAJOR] == 0, RATIO:] = False
        free[self.pins[:, RATIO] == 1, ANGLE] = False
        return free

    @property
    def movable(self) -> bool:
        """Whether no position is tied to the origin."""
        return bool(self.free[:, PLACE].all())

    @property
    def free_shear(self) -> Floats:
        return self.table[:, SHEAR] * self.free[:, RATIO:].all(axis=1, keepdims=True)

    @property
    def parameters(self) -> int:
        return int(self.free.sum())

    @cached_property
    def basis(self) -> Floats:
        """For each one, (entries of the table, directions in which it can change)."""
        basis, free = np.tile(np.eye(6), (len(self), 1, 1)), self.free
        _, _, direction, _, ratio, angle = self.values.T
        # Steps in the size are steps in the area, so that a fit can reach zero and leave it.
        basis[:, LOG_SIZE, LOG_SIZE] += ratio * (_BARELY_RESOLVED * self.fringe / self.size) ** 2
        stretch = np.stack([-np.cos(2 * angle), np.sin(2 * angle)], axis=1)
        for pair, along in (
            (PLACE, np.stack([np.sin(direction), np.cos(direction)], axis=1)),
            (SHEAR, stretch),
        ):
            polar = ~free[:, pair].all(axis=1)
            basis[polar, pair, pair] = np.stack([along, along[:, ::-1] * [1, -1]], axis=2)[polar]
        # Under a fixed major axis, a stretch must take from the area.
        held, mean = ~free[:, MAJOR], np.sqrt(1 + np.sum(self.table[:, SHEAR] ** 2, axis=1))
        taken = np.einsum("ks,ksd->kd", stretch, basis[:, SHEAR, SHEAR]) / (2 * mean[:, None])
        basis[held, LOG_SIZE, SHEAR] = -taken[held]
        return basis * free[:, None, :]

    def components(self) -> tuple[Component, ...]:
        """Return them as a user would give them."""
        return tuple(map(_component, self.values, self.place, np.isnan(self.pins)))

    def with_pins(self, pins: Floats) -> Self:
        """Return them with the values of other ``pins``."""
        sky = replace(self, pins=pins)
        return replace(sky, table=self._table(sky.values, self.fringe))

    def reshaped(self, rows: Ints | slice, shape: tuple[float, ...]) -> Self:
        """Give some the pins of a ``shape``; an ellipse that is made round keeps its area."""
        table, pins = self.table.copy(), self.pins.copy()
        table[rows, SHEAR], pins[rows] = 0, shape
        return replace(self, table=table).with_pins(pins)

    def moved(self, shift: Floats) -> Self:
        return super().moved(shift) if self.movable else self

    def jacobian(self, data: Observation, visibilities: Complexes) -> Complexes:
        each = super().jacobian(data, visibilities).reshape(len(data), -1, 6).swapaxes(0, 1)
        return (each @ self.basis).swapaxes(0, 1).reshape(len(data), -1)

    def stepped(self, step: Floats, limits: Floats) -> Self:
        step = step.reshape(self.table.shape)
        step[:, LOG_SIZE] = np.minimum(step[:, LOG_SIZE], LINEAR_CHANGE[1] / 2)
        change = np.einsum("kij,kj->ki", self.basis, step)
        table, areas = self.table + change, 1 + 2 * change[:, LOG_SIZE]
        table[:, LOG_FLUX] = np.log(self.flux * (1 + np.clip(change[:, LOG_FLUX], *LINEAR_CHANGE)))
        areas = np.clip(areas * (self.size / self.fringe) ** 2, *np.exp(2 * limits))
        table[:, LOG_SIZE] = np.log(areas) / 2
        # A fixed angle is that of the major axis, so such an ellipse cannot pass through round.
        crossed = np.sum(table[:, SHEAR] * self.basis[:, SHEAR, PLUS], axis=1) < 0
        table[crossed & ~self.free[:, ANGLE], SHEAR] = 0
        sky = replace(self, table=table).with_pins(self.pins)
        # Rounding must not take a size off its limit.
        sized = self.free[:, MAJOR]
        sky.table[sized, LOG_SIZE] = np.clip(table[sized, LOG_SIZE], *limits)
        return sky

    @classmethod
    def _table(cls, values: Floats, fringe: float) -> Floats:
        flux, distance, direction, major, ratio, angle = values.T
        table, ratio = np.empty_like(values), np.maximum(ratio, _LEAST_RATIO)
        size, shear = major * np.sqrt(ratio) / (FWHM_PER_SIGMA * fringe), (1 / ratio - ratio) / 2
        table[:, LOG_FLUX], table[:, LOG_SIZE] = np.log([flux, np.maximum(size, cls.LEAST_SIZE)])
        table[:, EAST], table[:, NORTH] = distance / fringe * [np.sin(direction), np.cos(direction)]
        table[:, PLUS], table[:, CROSS] = shear * [-np.cos(2 * angle), np.sin(2 * angle)]
        return table


def _values(one: Component) -> tuple[float, ...]:
    place = np.hypot(one.east, one.north), np.arctan2(one.east, one.north)
    return one.flux, *place, one.major or 0.0, 1.0 if one.ratio is None else one.ratio, one.angle


def _component(values: Floats, place: Floats, free: Bools) -> Component:
    point = values[MAJOR] == 0 and not free[MAJOR]
    circle = point or (values[RATIO] == 1 and not free[RATIO])
    own = MAJOR if point else RATIO if circle else len(PARAMETERS)
    return Component(
        values[FLUX],
        Radians(place[0]),
        Radians(place[1]),
        major=None if point else Radians(values[MAJOR]),
        ratio=None if circle else values[RATIO],
        angle=Radians(0 if circle else values[ANGLE]),
        fixed=[name for name, changes in zip(PARAMETERS[:own], free, strict=False) if not changes],
    )
