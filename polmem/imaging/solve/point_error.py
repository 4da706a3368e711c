"""How well the data fix the flux of a faint point, which is how high a false peak can be.

The error is 1/√H, where H is the curvature of χ²/2 on that flux. With known gains H = Σ 1/σ² over
the samples. With free ones it is less, and its median over a few places in the field is taken.
"""

from dataclasses import replace

import numpy as np

from polmem.core.columns import Floats
from polmem.core.grid import Grid
from polmem.core.observation import Observation
from polmem.instrument.selfcal import SelfCalibration

_TRIALS = 5  # enough for their median to pass over one or two that fall on the source
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))  # which spreads any number of points evenly
_ELEMENTS_AT_ONCE = 2**22  # 64 MB of derivatives
_LEAST_KEPT = 1e-6  # of a point's weight: where the gains take it all, rounding could leave less


def point_error(data: Observation, gains: SelfCalibration | None, grid: Grid) -> float:
    """Return the error in Jy of a faint point's flux, at a typical place on ``grid``.

    The ``data`` have the errors with which they were fitted. Free ``gains`` can imitate part of
    any point, so that less of the data is left to measure it.
    """
    weights = data.sigma_i**-2
    if gains is None:
        return float(weights.sum() ** -0.5)
    gains, places = replace(gains, weights=weights), _trial_places(grid)
    at_once = max(_ELEMENTS_AT_ONCE // len(data), 1)
    curvatures: list[float] = []
    for first in range(0, _TRIALS, at_once):
        east, north = places[:, first : first + at_once]
        fringes = np.exp(2j * np.pi * (np.outer(data.u, east) + np.outer(data.v, north)))
        curvatures += list(np.diag(gains.curvature(fringes)))
    return float(max(np.median(curvatures), _LEAST_KEPT * gains.model_weights.sum()) ** -0.5)


def _trial_places(grid: Grid) -> Floats:
    """Return (east, north) offsets on a spiral that fills the field."""
    steps = np.arange(_TRIALS)
    spiral = np.sqrt((steps + 0.5) / _TRIALS) * np.exp(1j * _GOLDEN_ANGLE * steps)
    half = grid.pixel * np.array(grid.shape[::-1]) / 2
    return np.array(grid.centre)[:, None] + half[:, None] * np.stack([spiral.real, spiral.imag])
