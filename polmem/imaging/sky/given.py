"""The user's mask, start and prior, on the grid of a fit.

The skies work in log I. So a mask becomes an offset to that, and an image is made positive.
"""

import numpy as np

from polmem.core import resampling
from polmem.core.columns import Floats
from polmem.core.errors import OptionError
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.imaging.sky.variables import DARK

EMPTY = 1e-4
"""What stands for no flux in a prior or a start, over its peak: a fit can still grow from it."""


def log_mask(mask: Image | None, grid: Grid) -> Floats:
    """Return 0 where the mask allows flux on ``grid``, and `DARK` elsewhere."""
    if mask is None:
        return np.zeros(grid.shape)
    cover = resampling.regrid((mask.i > 0).astype(float), mask.grid, grid)
    if not cover.any():
        raise OptionError("The mask allows flux nowhere in the field.")
    return np.where(cover >= 0.5 * cover.max(), 0.0, DARK)


def made_positive(image: Image | None, name: str, grid: Grid, flux: float) -> Image | None:
    """Return a start or a prior on ``grid``, positive everywhere, with ``flux``."""
    if image is None:
        return None
    image = image.regrid(grid)
    if image.i.max() <= 0:
        raise OptionError(f"The {name} image has no positive flux in the field.")
    i = np.where(image.i > 0, image.i, EMPTY * image.i.max())
    scale = flux / i.sum()
    return Image(grid, scale * i, None if image.p is None else scale * image.p)


def raise_faint_pixels(plane: Floats) -> Floats:
    """Return a plane whose log is finite, and spans no more than a fit can cross."""
    return np.maximum(plane, 1e-6 * plane.max())


def centroid(grid: Grid, plane: Floats) -> tuple[float, float]:
    """Return the flux-weighted mean position, east and north."""
    return plane.sum(axis=0) @ grid.x / plane.sum(), plane.sum(axis=1) @ grid.y / plane.sum()
