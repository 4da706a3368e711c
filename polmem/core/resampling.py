"""Moving planes of flux between grids. Planes are (..., rows, columns), in Jy per pixel."""

from math import isqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polmem.core.beam import Beam
from polmem.core.columns import Complexes, Floats
from polmem.core.grid import Grid, centred
from polmem.core.units import FWHM_PER_SIGMA
from polmem.threads import serial_blas

_QUICK_LENGTHS = np.sort([3**a * 5**b * 7**c for a, b, c in np.ndindex(13, 9, 7)])


@serial_blas
def regrid(planes: NDArray[Any], old: Grid, new: Grid) -> NDArray[Any]:
    """Share each pixel's flux among the new pixels that it covers."""
    rows = shares(old.y, old.pixel, new.y, new.pixel)
    columns = shares(-old.x, old.pixel, -new.x, new.pixel)
    return rows @ planes @ columns.T


@serial_blas
def convolve(planes: NDArray[Any], old: Grid, new: Grid, beam: Beam | None) -> NDArray[Any]:
    """Convolve with ``beam`` and sample on ``new``, exactly for a band-limited image."""
    highest = 0.5 / max(old.pixel, new.pixel)
    margin = 0.0
    if beam is not None:
        # Past this frequency the beam's transform is below 3e-9.
        highest = min(0.5 / old.pixel, FWHM_PER_SIGMA / beam.minor)
        margin = 3 * beam.major
    margin += 4 * max(old.pixel, new.pixel if beam is None else 0)
    if beam is not None and new == old and margin < old.pixel * max(old.shape):
        return _by_fft(planes, old, beam, margin)
    # Only new pixels near the old field can receive flux, and the rest would cost without bound.
    rows, columns = _near(old.y, new.y, margin), _near(old.x, new.x, margin)
    result = np.zeros((*planes.shape[:-2], *new.shape), np.result_type(planes, float))
    y, x = new.y[rows], new.x[columns]
    if len(y) == 0 or len(x) == 0:
        return result
    v, v_step = _frequencies(old.y, y, margin, highest)
    u, u_step = _frequencies(old.x, x, margin, highest)
    counts = np.ones(len(v))
    if np.isrealobj(planes):  # Half of the spectrum then mirrors the other.
        v = v[len(v) // 2 :]
        counts = np.append(1, np.full(len(v) - 1, 2))
    spectrum = waves(2 * np.pi * v, old.y) @ planes @ waves(2 * np.pi * u, old.x).T
    spectrum *= counts[:, None] * (u_step * v_step * new.pixel**2)
    if beam is not None:
        spectrum *= beam.taper(u[None, :], v[:, None])
    near = waves(-2 * np.pi * v, y).T @ spectrum @ waves(-2 * np.pi * u, x)
    result[..., rows, columns] = near if np.iscomplexobj(planes) else near.real
    return result


def _by_fft(planes: NDArray[Any], grid: Grid, beam: Beam, margin: float) -> NDArray[Any]:
    """Convolve on the same pixels. Odd lengths leave no frequency of doubtful sign."""
    if np.iscomplexobj(planes):
        real, imaginary = _by_fft(np.stack([planes.real, planes.imag]), grid, beam, margin)
        return real + 1j * imaginary
    least = np.add(grid.shape, margin / grid.pixel)
    padded = tuple(_QUICK_LENGTHS[np.searchsorted(_QUICK_LENGTHS, least)])
    v = np.fft.fftfreq(padded[0], grid.pixel).astype(float)
    u = -np.fft.rfftfreq(padded[1], grid.pixel).astype(float)
    spectrum = np.fft.rfft2(planes, padded) * beam.taper(u[None, :], v[:, None])
    return np.fft.irfft2(spectrum, padded)[..., : grid.shape[0], : grid.shape[1]]


def _near(old: Floats, new: Floats, margin: float) -> slice:
    reach = np.ptp(old) + margin
    close = np.flatnonzero((new >= old.min() - reach) & (new <= old.max() + reach))
    return slice(close[0], close[-1] + 1) if len(close) else slice(0)


def waves(even: Floats, other: Floats) -> Complexes:
    """Return exp(i · even ⊗ other), where the first are evenly spaced.

    Each row is then the product of two others, which costs far less than its exponentials.
    """
    run = isqrt(len(even))
    coarse, fine = (np.exp(1j * np.outer(k, other)) for k in (even[::run], even[:run] - even[0]))
    return (coarse[:, None] * fine).reshape(len(coarse) * run, len(other))[: len(even)]


def _frequencies(old: Floats, new: Floats, margin: float, highest: float) -> tuple[Floats, float]:
    """Tile ±highest finely enough that no copy of the old field wraps into the new one."""
    period = max(old.max() - new.min(), new.max() - old.min()) + margin
    count = int(np.ceil(2 * highest * period)) | 1
    step = 2 * highest / count
    return centred(count, step), step


def shares(old: Floats, old_pixel: float, new: Floats, new_pixel: float) -> Floats:
    """Return the part of each old pixel that falls in each new one, along one rising axis."""
    edges = np.append(new - new_pixel / 2, new[-1] + new_pixel / 2)
    distance = (edges[:, None] - old[None, :]) / old_pixel
    below = np.clip(distance + 0.5, 0, 1)
    if new_pixel < 0.999 * old_pixel:
        # A tent rather than a box, so that a finer grid does not show the old pixels.
        distance = np.clip(distance, -1, 1)
        # The outer halves of the edge pixels stay boxes, so that no flux leaves the field.
        inner = ((edges > old[0]) & (edges < old[-1]))[:, None]
        below = np.where(inner, 0.5 + distance - distance * np.abs(distance) / 2, below)
    return np.diff(below, axis=0)


def deposit(flux: Floats, east: Floats, north: Floats, grid: Grid) -> Floats:
    """Share each point among the four pixels around it, keeping its flux and its centroid.

    What falls beyond the grid is lost.
    """
    places = np.stack([north - grid.y[0], grid.x[0] - east]) / grid.pixel
    # Single precision leaves a point that is on a pixel slightly beside it.
    places = np.where(np.abs(places - np.rint(places)) < 1e-3, np.rint(places), places)
    places = np.clip(places + 1, 0, np.add(grid.shape, 1)[:, None])
    (row, column), (up, right) = places.astype(int), places % 1
    plane = np.zeros(np.add(grid.shape, 3))
    for rows, row_share in ((row, 1 - up), (row + 1, up)):
        for columns, column_share in ((column, 1 - right), (column + 1, right)):
            np.add.at(plane, (rows, columns), flux * row_share * column_share)
    return plane[1:-2, 1:-2]
