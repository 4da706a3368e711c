"""Cells for all bands at once: as fine as the highest needs, and as wide as the lowest sees.

A cell is split if any band passes the test of `imaging.sky.mesh`. The field can be ten thousand of
the finest cells across, so there are no pixels: a cell is a Gaussian, with an rms of half its side.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from polmem.analysis.spectra.band import Band
from polmem.core.columns import Bools, Floats, Ints
from polmem.core.image import Image
from polmem.imaging.sky import mesh
from polmem.imaging.sky.gaussians import Gaussians

_FINEST = 0.2  # of the finest fringe
_INSIDE = 0.5  # the share of a cell that a mask must cover
_PRIOR_SHARE = 0.3  # of the guide to the cells, as for one band
_LEAST_ACROSS = 8  # of the widest cells, along the field
_LEAST_CELLS, _MOST_ENTRIES = 300, 3e7  # the transforms together are held to 500 MB


@dataclass(frozen=True, eq=False)
class SharedMesh:
    """Square cells: the (2, cells) ``middle`` of each, as east and north, and its ``side``."""

    middle: Floats
    side: Floats

    @classmethod
    def of(cls, bands: Sequence[Band], most: int) -> Self:
        """Cover every band's field, and split a cell while any band could tell its quarters."""
        edges = np.array([_edges(band.jet) for band in bands])
        low, high = edges[:, 0].min(axis=0), edges[:, 1].max(axis=0)
        unit = _FINEST * min(band.fringe for band in bands)
        widest = max(mesh.WIDEST_FRINGES * bands[0].fringe, max(high - low) / _LEAST_ACROSS)
        sides = 2 ** np.arange(int(np.log2(widest / unit)), -1, -1)
        first = np.floor(low / (unit * sides[0])).astype(int)
        count = np.ceil(high / (unit * sides[0])).astype(int) - first
        roots = sides[0] * (first[:, None] + np.indices(count).reshape(2, -1))
        guides = [_SplitCriterion(band, sides, unit) for band in bands]

        def cells(sigmas: float) -> Ints:
            corner, kept = roots, []
            for level, side in enumerate(sides):
                significance = np.max(
                    [guide.significance(corner, level) for guide in guides], axis=0
                )
                split = (side > 1) & (significance > sigmas)
                kept.append(np.vstack([corner, np.full(len(split), side)])[:, ~split])
                corner = mesh.quartered(corner[:, split], side)
            found = np.hstack(kept)
            middle, side = unit * (found[:2] + found[2] / 2), unit * found[2]
            return found[:, np.any([guide.cover(middle, side) >= _INSIDE for guide in guides], 0)]

        samples = sum(len(band.gains.data) for band in bands)
        most = min(most, max(int(_MOST_ENTRIES / samples), _LEAST_CELLS))
        sigmas = mesh.SPLIT_SIGMAS
        while (found := cells(sigmas)).shape[1] > most:
            sigmas *= 1.1
        return cls(unit * (found[:2] + found[2] / 2), unit * found[2])

    def __len__(self) -> int:
        return len(self.side)

    def gather(self, image: Image) -> Floats:
        """Return the flux of an image in each cell."""
        return _BoxSums(image)(self.middle, self.side)

    def allowed(self, band: Band) -> Bools:
        """Return the cells in which a band's mask lets it have flux."""
        return _Cover(band.mask)(self.middle, self.side) >= _INSIDE

    def gaussians(self, flux: Floats, fringe: float) -> Gaussians:
        """Return the cells, with these fluxes."""
        east, north = self.middle
        return Gaussians.round(flux, east, north, mesh.PROFILE_WIDTH * self.side, fringe)

    def correlation(self, length: float) -> Floats:
        """Return that of a rough field whose scale is ``length`` cells."""
        return mesh.correlation(self.middle, length * self.side)


class _SplitCriterion:
    """Says how plainly one band would show the splitting of a cell."""

    def __init__(self, band: Band, sides: Ints, unit: float) -> None:
        gains, plane = band.gains, band.jet.i
        if band.prior is not None:
            plane = (1 - _PRIOR_SHARE) * plane + _PRIOR_SHARE * band.prior.i
        self._flux = _BoxSums(Image(band.jet.grid, plane))
        self._sides, self._unit, self._fringe = sides, unit, band.fringe
        self.cover = _Cover(band.mask)
        self._per_jansky = mesh.split_significance(
            sides, unit, gains.data.uv_distance, gains.model_weights
        )
        # A band's own image has no finer cells than this, so it would be no guide to them.
        self._per_jansky *= sides * unit > _FINEST * band.fringe

    def significance(self, corner: Ints, level: int) -> Floats:
        side = self._sides[level] * self._unit
        middle = self._unit * corner + side / 2
        # A bright neighbour counts too, so that the cells shrink by steps towards it.
        near = np.maximum(self._flux(middle, side), self._flux(middle, 2 * side) / 3)
        # So is a cell on the edge of a mask, until it is no wider than a fringe.
        on_edge = np.abs(self.cover(middle, side) - 0.5) < 0.5 - 1e-6
        edge = on_edge * mesh.SPLIT_SIGMAS * side / self._fringe
        return np.maximum(near * self._per_jansky[level], edge)


class _Cover:
    """The share of any square that a mask allows, which is all if there is none."""

    def __init__(self, mask: Image | None) -> None:
        self._area = mask and _BoxSums(Image(mask.grid, mask.i * mask.grid.pixel**2))

    def __call__(self, middle: Floats, side: Floats | float) -> Floats:
        return self._area(middle, side) / side**2 if self._area else np.ones(middle.shape[1])


class _BoxSums:
    """The flux of an image in squares that need not follow its pixels."""

    def __init__(self, image: Image) -> None:
        self._sums = np.pad(image.i[:, ::-1].T.cumsum(axis=0).cumsum(axis=1), (1, 0))
        self._low, self._pixel = _edges(image)[0], image.grid.pixel

    def __call__(self, middle: Floats, side: Floats | float) -> Floats:
        total = np.zeros(middle.shape[1])
        for signs in np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]):
            places = (middle + signs[:, None] * side / 2 - self._low[:, None]) / self._pixel
            below = ndimage.map_coordinates(self._sums, places, order=1, mode="nearest")
            total += signs.prod() * below
        return np.maximum(total, 0)


def _edges(image: Image) -> Floats:
    """Return the least (east, north) of the field, and the greatest."""
    grid = image.grid
    return grid.centre + np.outer([-1, 1], grid.shape[::-1]) * grid.pixel / 2
