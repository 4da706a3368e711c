"""Where visibilities show flux, of any size and far from the phase centre."""

from typing import NamedTuple

import numpy as np

from polmem.core.columns import Bools, Complexes, Floats
from polmem.core.grid import Grid
from polmem.core.units import Radians
from polmem.fourier.operator import FourierOperator

_SIZES = 0.1, 0.4, 0.8, 1.6, 3.2, 6.4  # rms, in fringes; an octave's mismatch loses a fifth
_FINEST_STEP = 0.4  # fringes: a peak between pixels then loses under a fifth
_SEEN = 0.01  # baselines that see less of a Gaussian than this are left out of its filter
_SHORT, _LEAST_SHORT = 1 / 4, 1 / 20  # of the longest baseline; and of the samples, to be of use
_TOLERANCE = 1e-3


class Peaks(NamedTuple):
    """Round Gaussians, each with its flux, offset and rms ``size``, and its flux over its error."""

    flux: Floats
    east: Floats
    north: Floats
    size: Floats
    significance: Floats


def widest_seen(u: Floats, v: Floats) -> float:
    """Return the rms size of a Gaussian of which the short baselines see about half the flux."""
    return float(0.2 / max(np.percentile(np.hypot(u, v), 1), 1e-3 * np.hypot(u, v).max()))


class MatchedFilter:
    """Dirty images of a ``field``, each tapered to suit Gaussians of one size.

    To look ``beyond`` it, the short baselines alone are imaged on a field that is as many of
    their own fringes wide. Averaging has smeared the long ones there in any case.
    """

    def __init__(self, u: Floats, v: Floats, field: Grid, *, beyond: bool = False) -> None:
        length, self._filters = np.hypot(u, v), []
        far = beyond and np.mean(length < _SHORT * length.max()) > _LEAST_SHORT
        for longest in length.max() * np.array([1, _SHORT][: 1 + far]):
            sides = field.pixel * np.array(field.shape) * length.max() / longest
            for size in np.array(_SIZES) / longest:
                taper = np.exp(-2 * (np.pi * size * length) ** 2) * (length <= longest)
                if size <= widest_seen(u, v):
                    used, step = taper > _SEEN, max(_FINEST_STEP / longest, 0.8 * size)
                    rows, columns = (int(side / step) | 1 for side in sides)
                    grid = Grid(Radians(columns * step), (rows, columns), centre=field.centre)
                    # On fields so wide a plan would never repay its making.
                    operator = FourierOperator(
                        grid, u[used], v[used], tolerance=_TOLERANCE, once=True
                    )
                    self._filters.append((size, used, taper[used], operator))

    def peaks(self, values: Complexes, weights: Floats) -> list[Peaks]:
        """Return, for each size, the local maxima that are at least 0.4 of the highest."""
        return [_peaks(values, weights, *each) for each in self._filters]


def _peaks(
    values: Complexes,
    weights: Floats,
    size: float,
    used: Bools,
    taper: Floats,
    operator: FourierOperator,
) -> Peaks:
    error, grid = (weights[used] @ taper**2) ** -0.5, operator.grid
    plane = operator.adjoint(weights[used] * taper * values[used] * error)
    row, column = np.nonzero(plane > max(0.4 * plane.max(), 0))
    heights, (rows, columns) = plane[row, column], plane.shape
    beside = [
        plane[(row + up).clip(0, rows - 1), (column + right).clip(0, columns - 1)]
        for up, right in ((-1, 0), (1, 0), (0, -1), (0, 1))
    ]
    top = heights >= np.max(beside, axis=0, initial=0)
    heights, x, y = heights[top], grid.x[column[top]], grid.y[row[top]]
    return Peaks(heights * error, x, y, np.full(len(heights), size), heights)
