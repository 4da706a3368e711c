"""The sky as a few elliptical Gaussians, which need no pixels and so can lie anywhere.

    M(u) = Σ S exp(−2π² uᵀCu + 2πi u·x),

where u = (u, v) is the baseline in wavelengths, and each Gaussian has a flux S, a position
x = (east, north) and second moments C.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, Self

import numpy as np

from polmem.core.columns import Complexes, Floats, for_kernel
from polmem.core.grid import Grid
from polmem.core.observation import Observation
from polmem.fourier.gaussians import visibilities
from polmem.kernels import gaussians as kernels
from polmem.threads import side_by_side

LOG_FLUX, EAST, NORTH, LOG_SIZE, PLUS, CROSS = range(6)
PLACE, SHEAR = slice(EAST, NORTH + 1), slice(PLUS, CROSS + 1)
LINEAR_CHANGE = -0.8, 3  # the most by which a step may change a flux or an area, as a fraction

_LEAST_PIXELS = 0.3  # a narrower Gaussian could fall between the pixels
_DRAWN_SIGMAS = 6
_SAMPLES_AT_ONCE = 2**13


@dataclass(frozen=True, eq=False)
class Gaussians:
    """A row of ``table`` for each, with lengths in units of ``fringe``.

    The covariance is size² [[c + plus, cross], [cross, c − plus]], with c = √(1 + plus² + cross²).
    So the shear keeps the area, and has no singular point at a round shape.
    """

    table: Floats
    fringe: float

    LEAST_SIZE: ClassVar = 0.02  # fringes: a point, to a part in a hundred on the longest baseline

    @classmethod
    def round(cls, flux: Floats, east: Floats, north: Floats, size: Floats, fringe: float) -> Self:
        """Make round ones, from Jy and radians."""
        columns = np.log(flux), east / fringe, north / fringe, np.log(size / fringe)
        return cls(np.pad(np.stack(columns, axis=1), ((0, 0), (0, 2))), fringe)

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: object) -> Self:
        return replace(self, table=np.atleast_2d(self.table[rows]))  # type: ignore[call-overload]

    def __add__(self, other: Self) -> Self:
        return replace(self, table=np.vstack([self.table, other.table]))

    @property
    def flux(self) -> Floats:
        """Each one's, in Jy."""
        return np.exp(self.table[:, LOG_FLUX])

    @property
    def place(self) -> Floats:
        """Each one's (east, north) in radians."""
        return self.table[:, PLACE] * self.fringe

    @property
    def size(self) -> Floats:
        """The geometric mean of each one's rms widths, in radians."""
        return np.exp(self.table[:, LOG_SIZE]) * self.fringe

    @property
    def free_shear(self) -> Floats:
        """Each one's (plus, cross), as far as a fit may change them."""
        return self.table[:, SHEAR]

    @property
    def parameters(self) -> int:
        """How many numbers a fit may change."""
        return self.table.size

    @cached_property
    def covariance(self) -> Floats:
        """Each one's (2, 2) second moments."""
        plus, cross = self.table[:, SHEAR].T
        mean = np.sqrt(1 + plus**2 + cross**2)
        return (self.size**2 * np.array([[mean + plus, cross], [cross, mean - plus]])).T

    @property
    def core(self) -> Floats:
        """The place of the one that is brightest at a fraction of a fringe."""
        return self.place[np.argmax(self.flux / (self.size**2 + (self.fringe / 5) ** 2))]

    def moved(self, shift: Floats) -> Self:
        """Return them all moved by (east, north)."""
        table = self.table.copy()
        table[:, PLACE] += shift / self.fringe
        return replace(self, table=table)

    def stepped(self, step: Floats, limits: Floats) -> Self:
        """Take a step in the flux and the area themselves, in which the data are nearly linear.

        It is along the columns of `jacobian`, and the log sizes stay within ``limits``.
        """
        step, logs, powers = step.reshape(self.table.shape), [LOG_FLUX, LOG_SIZE], np.array([1, 2])
        step[:, logs] = np.log1p(np.clip(powers * step[:, logs], *LINEAR_CHANGE)) / powers
        table = self.table + step
        table[:, LOG_SIZE] = np.clip(table[:, LOG_SIZE], *limits)
        return replace(self, table=table)

    def visibilities(self, data: Observation) -> Complexes:
        """Return each one's, as (samples, count)."""
        return visibilities(data.u, data.v, self.flux, self.place, self.covariance)

    def total(self, data: Observation) -> Complexes:
        """Return the sum of the `visibilities`, in memory that does not grow with the samples."""

        def of_some(first: int) -> Complexes:
            u, v = (each[first : first + _SAMPLES_AT_ONCE] for each in (data.u, data.v))
            return visibilities(u, v, self.flux, self.place, self.covariance).sum(axis=1)

        firsts = range(0, len(data), _SAMPLES_AT_ONCE)
        return np.concatenate(side_by_side(partial(of_some, first) for first in firsts))

    def jacobian(self, data: Observation, visibilities: Complexes) -> Complexes:
        """Return the derivatives of the `visibilities`, as (samples, entries of the table)."""
        plus, cross = self.table[:, SHEAR].T
        mean, zero = np.sqrt(1 + plus**2 + cross**2), np.zeros(len(self))
        on_uu_uv_vv = [
            [2 * (mean + plus), 4 * cross, 2 * (mean - plus)],
            [plus / mean + 1, zero, plus / mean - 1],
            [cross / mean, zero + 2, cross / mean],
        ]
        shapes = np.moveaxis(-2 * (np.pi * self.size) ** 2 * np.array(on_uu_uv_vv), 2, 0)
        u, v, shapes = (for_kernel(each, np.float64) for each in (data.u, data.v, shapes))
        slopes = np.empty((len(data), self.table.size), dtype=np.complex128)
        values = for_kernel(visibilities, np.complex128)
        kernels.jacobian(u, v, float(2 * np.pi * self.fringe), shapes, values, slopes)
        return slopes

    def draw(self, grid: Grid, widen: float = 1.0, blur: float = 0.0) -> Floats:
        """Return them in Jy per pixel, ``widen`` times as wide and then blurred by an rms."""
        plane, least = np.zeros(grid.shape), blur**2 + (_LEAST_PIXELS * grid.pixel) ** 2
        spreads = widen**2 * self.covariance + least * np.eye(2)
        for flux, place, spread in zip(self.flux, self.place, spreads, strict=True):
            x, y, reach = grid.x - place[0], grid.y - place[1], np.sqrt(np.diag(spread))
            columns, rows = (
                np.abs(x) < _DRAWN_SIGMAS * reach[0],
                np.abs(y) < _DRAWN_SIGMAS * reach[1],
            )
            (xx, xy), (_, yy), x, y = *np.linalg.inv(spread), x[columns], y[rows, None]
            patch = np.exp(-(xx * x**2 + yy * y**2) / 2 - xy * x * y)
            # The pixels of a narrow one need not sum to its area, but must not exceed its flux.
            area = 2 * np.pi * np.sqrt(np.linalg.det(spread)) / grid.pixel**2
            narrow = reach.max() < grid.pixel and min(patch.shape) > 2
            plane[np.ix_(rows, columns)] += flux / (patch.sum() if narrow else area) * patch
        return plane
