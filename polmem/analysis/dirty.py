"""The plain inverse transforms of the data and of their sampling."""

from dataclasses import replace

import numpy as np

from polmem.core.columns import Complexes
from polmem.core.errors import check_type
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.data.averaging import warn_of_far_bands
from polmem.data.times import date_of
from polmem.fourier.operator import FourierOperator
from polmem.fourier.weighting import imaging_weights
from polmem.threads import serial_blas


@serial_blas
def dirty_image(obs: Observation, grid: Grid) -> Image:
    """Return the dirty image, which is the inverse Fourier transform of Stokes I.

    If the phases are calibrated, it is the sky convolved with the `dirty_beam`. The weighting is
    uniform: every occupied cell of the (u, v) plane counts alike, whatever its errors.

    Parameters
    ----------
    obs : Observation
        The data.
    grid : Grid
        The pixels of the image.

    Returns
    -------
    Image
        Stokes I in Jy per dirty beam, so that a point source peaks at its flux density.
    """
    warn_of_far_bands(obs, "are imaged as one sky")
    return replace(_transform(obs, grid, obs.stokes_i), date=date_of(obs.time[0]))


@serial_blas
def dirty_beam(obs: Observation, grid: Grid) -> Image:
    """Return the dirty beam, which is the response to a 1 Jy point at the phase centre.

    The weighting is uniform, as in `dirty_image`.

    Parameters
    ----------
    obs : Observation
        The data, of which only the baselines matter.
    grid : Grid
        The pixels of the image.

    Returns
    -------
    Image
        The beam, which is 1 at the phase centre.
    """
    return _transform(obs, grid, np.ones(len(obs), dtype=np.complex128))


def _transform(obs: Observation, grid: Grid, values: Complexes) -> Image:
    check_type(grid, "grid", Grid)
    weights = imaging_weights(obs.u, obs.v, np.ones(len(obs)), grid, "uniform")
    plane = FourierOperator(grid, obs.u, obs.v, tolerance=1e-6, once=True).adjoint(values * weights)
    return Image(grid, plane, source=obs.source, frequency=float(obs.frequency.mean()))
