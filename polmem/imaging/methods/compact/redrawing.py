"""Pixels finer than the data resolve cost nothing: the sky is fitted on fewer, and redrawn.

log I and P/I are expanded in the cosine modes of the fit's grid, and those are summed on the finer
one. The total flux stays the same, and |P/I| does not pass its largest value in the fit.
"""

from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.imaging.methods.fit import Fit
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.sky.modes import Modes
from polmem.imaging.terms.extra_terms import ExtraTerms

# With as many, a sharp knot is sampled well enough to have the same visibilities on any grid.
_PIXELS_PER_FRINGE, _LEAST_PIXELS, _PIXEL_STEP = 10, 64, 16


def fitted_grid(prepared: Prepared, grid: Grid, extras: ExtraTerms) -> Grid:
    """Return the grid to fit on: all of ``grid`` if an image or a term of the user's needs it."""
    given, fringes = prepared.given, grid.fov * prepared.data.uv_distance.max()
    enough = max(_PIXEL_STEP * ceil(_PIXELS_PER_FRINGE * fringes / _PIXEL_STEP), _LEAST_PIXELS)
    if given.mask or given.prior or given.frames or extras.terms:
        return grid
    return Grid(grid.fov, min(enough, grid.shape[0]))


def redraw(fit: Fit, grid: Grid) -> Fit:
    """Return the fit with its image, its alternatives and any samples on ``grid``."""
    if fit.image.grid.shape == grid.shape:
        return fit
    if (draw := fit.sample) is None:
        return replace(fit, image=fit.image.regrid(grid))

    def sample(*arguments: Any) -> Image:
        return _interpolate(draw(*arguments), grid)

    alternatives = [_interpolate(alternative, grid) for alternative in fit.alternatives]
    return replace(
        fit,
        image=_interpolate(fit.image, grid),
        alternatives=alternatives,
        sample=sample,
        coarse=fit.image,
    )


def _interpolate(image: Image, grid: Grid) -> Image:
    """Sum the cosine modes of log I and of P/I at other points; they hold the whole of both."""
    modes = Modes(grid.fov, len(image.i))
    coarse = np.maximum(image.i, 1e-30 * image.i.max())
    i = np.exp(modes.field(modes.amplitudes(np.log(coarse)), grid))
    i *= image.flux / i.sum()
    if image.p is None:
        return Image(grid, i)
    m = modes.field(modes.amplitudes(image.p / coarse), grid)
    most = np.abs(image.p / coarse).max()
    return Image(grid, i, i * m * most / np.maximum(np.abs(m), max(most, 1e-30)))
