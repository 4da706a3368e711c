"""Moving planes of flux between grids. Planes are (..., rows, columns), in Jy per pixel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from polmem.core.beam import Beam
from polmem.core.columns import Floats
from polmem.core.grid import Grid
from polmem.core.units import FWHM_PER_SIGMA


def regrid(planes: NDArray[Any], old: Grid, new: Grid) -> NDArray[Any]:
    """Share each pixel's flux among the new pixels that it covers."""
    rows = shares(old.y, old.pixel, new.y, new.pixel)
    columns = shares(-old.x, old.pixel, -new.x, new.pixel)
    return rows @ planes @ columns.T


def convolve(planes: NDArray[Any], old: Grid, new: Grid, beam: Beam | None) -> NDArray[Any]:
    """Convolve with ``beam`` and sample on ``new``, exactly for a band-limited image."""
    highest = 0.5 / max(old.pixel, new.pixel)
    margin = 0.0
    if beam is not None:
        # Past this frequency the beam's transform is below 3e-9.
        highest = min(0.5 / old.pixel, FWHM_PER_SIGMA / beam.minor)
        margin = 3 * beam.major
    v, v_step = _frequencies(old.y, new.y, margin + 4 * old.pixel, highest)
    u, u_step = _frequencies(old.x, new.x, margin + 4 * old.pixel, highest)
    spectrum = _waves(v, old.y) @ planes @ _waves(u, old.x).T
    if beam is not None:
        spectrum *= beam.taper(u[None, :], v[:, None])
    result = _waves(-v, new.y).T @ spectrum @ _waves(-u, new.x) * (u_step * v_step * new.pixel**2)
    return result if np.iscomplexobj(planes) else result.real


def _waves(frequencies: Floats, positions: Floats) -> NDArray[np.complex128]:
    return np.exp(2j * np.pi * np.outer(frequencies, positions))


def _frequencies(old: Floats, new: Floats, margin: float, highest: float) -> tuple[Floats, float]:
    """Tile ±highest finely enough that no copy of the old field wraps into the new one."""
    period = max(old.max() - new.min(), new.max() - old.min()) + margin
    count = int(np.ceil(2 * highest * period)) | 1
    step = 2 * highest / count
    return (np.arange(count, dtype=np.float64) - count // 2) * step, step


def shares(old: Floats, old_pixel: float, new: Floats, new_pixel: float) -> Floats:
    """Return the part of each old pixel that falls in each new one, along one rising axis."""
    edges = np.append(new - new_pixel / 2, new[-1] + new_pixel / 2)
    distance = (edges[:, None] - old[None, :]) / old_pixel
    if new_pixel > 0.999 * old_pixel:
        below = np.clip(distance + 0.5, 0, 1)
    else:
        # A tent rather than a box, so that a finer grid does not show the old pixels.
        distance = np.clip(distance, -1, 1)
        below = 0.5 + distance - distance * np.abs(distance) / 2
    return np.diff(below, axis=0)
