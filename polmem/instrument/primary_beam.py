"""The antennas' response across the field: a Gaussian about the phase centre.

At a distance r it is exp(−4 log 2 · r²/FWHM²), but no less than `LEAST_RESPONSE`.
"""

from dataclasses import replace

import numpy as np

from polmem.core.columns import Floats
from polmem.core.grid import Grid
from polmem.core.image import Image

LEAST_RESPONSE = 0.2
"""Further out a Gaussian no longer describes a dish, and the correction grows no more."""


def response(grid: Grid, fwhm: float) -> Floats:
    """Return the share of each pixel's flux that the antennas see."""
    squared = (grid.x**2 + grid.y[:, None] ** 2) / fwhm**2
    return np.maximum(np.exp(-4 * np.log(2) * squared), LEAST_RESPONSE)


def attenuated(image: Image, fwhm: float, power: int = 1) -> Image:
    """Return the image as the antennas see it; a ``power`` of −1 undoes that."""
    factor = response(image.grid, fwhm) ** power
    p = None if image.p is None else image.p * factor
    v = None if image.v is None else image.v * factor
    return replace(image, i=image.i * factor, p=p, v=v)
