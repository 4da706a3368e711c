"""How far the emission reaches, from a coarse image of all that the short baselines see.

1. Fit a positive sky to the short baselines' dirty image, in the widest field that they can see.
2. Give up if it leaves much of the signal unexplained, since the phases are then not calibrated.
3. Take a square about the phase centre that holds every significant pixel, with a margin.
"""

import numpy as np

from polmem.core.grid import Grid
from polmem.core.observation import Observation
from polmem.core.units import Radians
from polmem.fourier.dirty import DirtyImage
from polmem.fourier.operator import FourierOperator
from polmem.fourier.weighting import crowding
from polmem.imaging.methods.connected.planes import fit_with_falling_errors
from polmem.imaging.prepare.field import SHORT_FRINGES
from polmem.imaging.solve.solver import Solver

_PIXELS, _PIXELS_PER_FRINGE, _ACCURACY = 192, 3, 0.02
_LEAST_SEARCHED, _LEAST_FIELD = 128, 32  # fringes of the longest baseline
_SIGMAS, _OF_PEAK = 6, 5e-3  # fainter flux may be noise, or the echo of a small error of gain
_MARGIN = 1.4  # for the faint outskirts
_MOST_UNEXPLAINED = 0.25  # of the signal's power: phases that err by 0.5 rad leave as much
_NOISE_UNCERTAINTY = 0.1  # of its power


def find_width(data: Observation, solver: Solver) -> float | None:
    """Return a field that holds the emission; or None if no positive sky has the data's phases."""
    from scipy import ndimage

    lengths = data.uv_distance
    fringe, shortest = 1 / lengths.max(), np.percentile(lengths, 1)
    widest = max(SHORT_FRINGES / shortest, _LEAST_SEARCHED * fringe)
    grid = Grid(Radians(widest), _PIXELS)
    short = lengths < 1 / (_PIXELS_PER_FRINGE * grid.pixel)
    if not short.any():
        return None
    u, v, values, sigma = data.u[short], data.v[short], data.stokes_i[short], data.sigma_i[short]
    even = sigma * crowding(u, v, values, sigma, grid, _ACCURACY)
    dirty = DirtyImage.of_stokes_i(grid, u, v, values, even)
    # Under the true fringe, free flux would spread so far from the source as to widen the field.
    field = fit_with_falling_errors(
        dirty, np.ones(grid.shape), _PIXELS_PER_FRINGE * grid.pixel / 2, solver, "search"
    )
    plane = np.maximum(field, 0)

    model = FourierOperator(grid, u, v, tolerance=1e-3, once=True).forward(plane)
    signal, unexplained = (
        np.mean(np.abs(each / sigma) ** 2) / 2 - 1 for each in (values, values - model)
    )
    if unexplained > _MOST_UNEXPLAINED * signal + _NOISE_UNCERTAINTY:
        return None
    per_beam = ndimage.gaussian_filter(plane, _PIXELS_PER_FRINGE / 2) * _PIXELS_PER_FRINGE**2
    # Errors that the weights do not show leave specks all over the field.
    noise = dirty.noise * np.sqrt(max(dirty.chi2(plane)[0] / dirty.count, 1))
    rows, columns = np.nonzero(per_beam > max(_SIGMAS * noise, _OF_PEAK * per_beam.max()))
    if not len(rows):
        return _LEAST_SEARCHED * fringe
    reach = max(np.abs(grid.y[rows]).max(), np.abs(grid.x[columns]).max())
    return max(2 * _MARGIN * reach, _LEAST_FIELD * fringe)
