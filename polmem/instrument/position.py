"""Whether the data's phases are calibrated, and if so where they put a model of the source.

The shift x maximises Σ w cos(arg V − arg M − 2π u·x), for data V and a model M on baselines u. The
weights w grow with the signal-to-noise, up to 10. That sum, over what noise alone would leave of
it, is the coherence, which is near 1 for calibrated phases.
"""

from typing import NamedTuple

import numpy as np

from polmem.core.columns import Complexes, Floats
from polmem.core.grid import Grid
from polmem.core.observation import Observation
from polmem.core.units import Radians
from polmem.fourier.operator import FourierOperator

# Phases that scatter by under 0.2 radians are plainly calibrated. Fringe fitting alone, as in the
# EHT's releases, can leave a coherence above 0.9 that is not the source's.
_CALIBRATED = 0.98
_PIXELS_PER_FRINGE = 3
_NEWTON_STEPS = 4


class Position(NamedTuple):
    """The (east, north) ``shift`` of a model, and the rms of the stations' phases about it."""

    shift: Floats
    scatter: float


def calibrated_position(
    data: Observation, model: Complexes, reach: float, least: float = _CALIBRATED
) -> Position | None:
    """Look up to ``reach`` away for the one shift that gives the model the data's phases.

    There is none if the coherence of their difference stays below ``least``.
    """
    count = int(2 * _PIXELS_PER_FRINGE * reach * data.uv_distance.max()) | 1
    grid, slopes = Grid(Radians(2 * reach), count), 2 * np.pi * np.stack([data.u, data.v], axis=1)
    signal = np.minimum(np.abs(data.stokes_i), np.abs(model)) / data.sigma_i
    # Every sample above 10σ counts alike, so that a few strong baselines do not decide.
    weights = np.minimum(signal / 10, 1) ** 2
    turns = weights * np.exp(1j * np.angle(data.stokes_i * model.conj()))
    match = FourierOperator(grid, data.u, data.v, tolerance=1e-3, once=True).adjoint(turns)
    row, column = np.unravel_index(match.argmax(), match.shape)
    shift, normal = np.array([grid.x[column], grid.y[row]]), slopes.T * weights @ slopes
    for _ in range(_NEWTON_STEPS):
        residuals = turns * np.exp(-1j * slopes @ shift)
        shift += np.linalg.lstsq(normal, slopes.T @ residuals.imag)[0]
    # Noise of rms 1/signal in a phase lowers the mean of its cosine to this.
    possible = weights @ (1 + np.maximum(signal, 1e-3) ** -2) ** -0.5
    coherence = residuals.real.sum() / max(possible, 1e-30)
    if coherence < least:
        return None
    return Position(shift, float(np.sqrt(max(1 - coherence, 0))))
