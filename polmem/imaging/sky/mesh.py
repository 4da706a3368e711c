"""Cells that are single pixels where the sky is bright, and many beams wide where it is faint.

A cell of side a and flux S is split for as long as the data could tell its quarters apart:

    S √(Σ w min(φ², 1) exp(−φ²)) > ½,        φ = π a b / 2.

The sum is over the samples, with weights w and baselines b in wavelengths. A thousand cells then
hold a core and a jet a hundred beams long, which is few enough for dense linear algebra.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from polmem.core.columns import Bools, Complexes, Floats, Ints, for_kernel
from polmem.core.grid import Grid
from polmem.core.observation import Observation
from polmem.core.resampling import waves
from polmem.kernels import dense
from polmem.threads import side_by_side

WIDEST_FRINGES, _MOST_ACROSS = 8, 16  # the largest cells: this wide, or this many to the field
SPLIT_SIGMAS = 0.5  # a cell is split if moving its flux to one quarter would show at this level
_MOST_CELLS = 1200  # the cost of a step grows as the cube of the count
PROFILE_WIDTH = 0.5  # rms, in cells: a row of equal cells then sums to a ripple of 1%
_PROFILE_REACH = 2  # in cells, beyond the cell's own edge
CORRELATION_CELLS = 2.0
_SAMPLES_AT_ONCE = 128


@dataclass(frozen=True, eq=False)
class Mesh:
    """Square cells on a ``grid``: the ``corner`` (row, column) and the ``side`` of each, in pixels.

    A cell's flux is spread as a Gaussian, or over the cell alone if it must be ``sharp``.
    """

    grid: Grid
    corner: Ints
    side: Ints
    sharp: Bools

    @classmethod
    def of(
        cls,
        grid: Grid,
        guide: Floats,
        allowed: Bools,
        data: Observation,
        weights: Floats,
        sigmas: float = SPLIT_SIGMAS,
        most: float = np.inf,
    ) -> Self:
        """Suit the cells to an image, for data of those ``weights``. They cover ``allowed``."""
        flux, barred, rate = _BoxSums(guide * allowed), _BoxSums(~allowed), data.uv_distance
        widest = max(WIDEST_FRINGES / (rate.max() * grid.pixel), 2 * max(grid.shape) / _MOST_ACROSS)
        sides = 2 ** np.arange(max(int(np.log2(widest)), 0), -1, -1)
        shows = split_significance(sides, grid.pixel, rate, weights)

        def cells(sigmas: float) -> Ints:
            corner = sides[0] * np.indices(-(-np.array(grid.shape) // sides[0])).reshape(2, -1)
            kept = []
            for side, per_jansky in zip(sides, shows, strict=True):
                # A bright neighbour counts too, so that the cells shrink by steps towards it.
                near = np.maximum(flux(corner, side), flux(corner, side, side // 2) / 3)
                edge = barred(corner, side) > 0
                split = (side > 1) & (near * per_jansky > sigmas)
                # Along a mask's edge, cells are split until the field is covered well enough.
                split |= edge & (side * _MOST_ACROSS > sides[0] * sigmas) & (side > 1)
                split &= flux(corner, side) > 0
                kept.append(np.vstack([corner, np.full(len(edge), side)])[:, ~split & ~edge])
                corner = quartered(corner[:, split], side)
                corner = corner[:, (grid.shape > corner.T).all(axis=1)]
            return np.hstack(kept)

        while (found := cells(sigmas)).shape[1] > min(most, _MOST_CELLS):
            sigmas *= 1.2
        corner, side = found[:2], found[2]
        return cls(
            grid, corner, side, (side == 1) | (barred(corner, side, _PROFILE_REACH * side) > 0)
        )

    def __len__(self) -> int:
        return len(self.side)

    def gather(self, plane: Floats) -> Floats:
        """Return the flux of an image in each cell."""
        boxes = zip(*self.corner, self.side, strict=True)
        return np.array([plane[r : r + side, c : c + side].sum() for r, c, side in boxes])

    def draw(self, flux: Floats) -> Floats:
        """Return the image of the cells' fluxes."""
        return (self._profiles[0].T * flux) @ self._profiles[1]

    def cell(self, index: int) -> Floats:
        """Return the image of unit flux in one cell."""
        return np.outer(self._profiles[0][index], self._profiles[1][index])

    def draw_back(self, on_plane: Floats) -> Floats:
        """Return the adjoint of `draw`."""
        return np.einsum("kx,kx->k", self._profiles[0] @ on_plane, self._profiles[1])

    def transform(self, data: Observation) -> Complexes:
        """Return the (samples, cells) matrix that gives the exact visibilities of `draw`."""
        return self.transform_at(data.u, data.v)

    def transform_at(self, u: Floats, v: Floats) -> Complexes:
        """Return that matrix for any baselines, in wavelengths."""
        matrix, alike = np.empty((len(u), len(self)), dtype=np.complex128), []
        for corner, profiles in zip(self.corner, self._profiles, strict=True):
            # Cells that are alike along one axis share that factor.
            kinds = 2 * (corner * (self.side.max() + 1) + self.side) + self.sharp
            _, first, kind = np.unique(kinds, return_index=True, return_inverse=True)
            alike.append((profiles[first], kind))

        def fill(first: int) -> None:
            rows, factors = slice(first, first + _SAMPLES_AT_ONCE), []
            for rates, places, (profiles, _) in zip(
                (v, u), (self.grid.y, self.grid.x), alike, strict=True
            ):
                parts = waves(places, 2 * np.pi * rates[rows]).view(np.float64)
                factors.append((profiles @ parts).view(np.complex128).T.copy())
            down, across = (
                each.take(kind, axis=1) for each, (_, kind) in zip(factors, alike, strict=True)
            )
            np.multiply(down, across, out=matrix[rows])

        side_by_side(partial(fill, first) for first in range(0, len(u), _SAMPLES_AT_ONCE))
        return matrix

    def correlation(self, length: float = CORRELATION_CELLS) -> Floats:
        """Return that of a rough field whose scale is ``length`` cells, whatever their size."""
        return correlation(self.corner + self.side / 2, length * self.side.astype(float))

    @cached_property
    def _profiles(self) -> list[Floats]:
        """Each cell's share in each row, and in each column."""
        profiles, side = [], self.side[:, None]
        for low, count in zip(self.corner[..., None], self.grid.shape, strict=True):
            pixel, high = np.arange(count), np.minimum(low + side, count)
            reach = np.where(self.sharp[:, None], 0, _PROFILE_REACH * side)
            spread = np.minimum(((pixel - (low + high - 1) / 2) / (PROFILE_WIDTH * side)) ** 2, 99)
            shares = np.where(self.sharp[:, None], 1, np.exp(-spread / 2))
            shares *= (pixel >= low - reach) & (pixel < high + reach)
            profiles.append(shares / shares.sum(axis=1, keepdims=True))
        return profiles


def split_significance(sides: Ints, pixel: float, uv_distance: Floats, weights: Floats) -> Floats:
    """Return the signal-to-noise, for each Jy, of a move by a quarter of each side."""
    phases = (np.pi / 2 * pixel * np.outer(sides, uv_distance)) ** 2
    return np.sqrt((np.minimum(phases, 1) * np.exp(-phases)) @ weights)


def quartered(corner: Ints, side: int) -> Ints:
    """Return the corners of the quarters of cells, from their own (2, cells) corners."""
    return (corner[:, :, None] + side // 2 * np.indices((2, 2)).reshape(2, 1, 4)).reshape(2, -1)


def correlation(middle: Floats, scale: Floats) -> Floats:
    """Return that of a rough field at (2, cells) places, with a ``scale`` for each.

    It is exponential, in the form that stays positive as the scale varies (Paciorek &
    Schervish 2006).
    """
    matrix = np.empty((len(scale), len(scale)))
    rows, columns, scale = (for_kernel(each, np.float64) for each in (*middle, scale))
    dense.correlation(rows, columns, scale, matrix)
    return matrix


class _BoxSums:
    """The sums of a plane over squares, each in constant time."""

    def __init__(self, plane: Floats | Bools) -> None:
        self._sums = np.pad(plane.cumsum(axis=0).cumsum(axis=1), (1, 0))

    def __call__(self, corner: Ints, side: Ints | int, margin: Ints | int = 0) -> Floats:
        last = np.array(self._sums.shape)[:, None] - 1
        (r0, c0), (r1, c1) = (
            np.clip(corner - margin, 0, last),
            np.clip(corner + side + margin, 0, last),
        )
        return self._sums[r1, c1] - self._sums[r0, c1] - self._sums[r1, c0] + self._sums[r0, c0]
