"""One draw of the scattering screen, and the image that is seen through it."""

from dataclasses import replace
from typing import Any

import numpy as np

from polmem.core.beam import Beam
from polmem.core.columns import Floats
from polmem.core.errors import OptionError
from polmem.core.image import Image
from polmem.core.parsers import integer, within
from polmem.core.units import FWHM_PER_SIGMA, Radians
from polmem.instrument.refraction import deflection_power, kernel_covariance
from polmem.instrument.scattering import KERNELS
from polmem.variability.movie import Sky, each_frame, first_frame

_PADDING = 2  # the screen is this much wider than the field, so that it does not repeat within it


def scattered(model: Sky, kernel: str = "sgra2018", *, seed: int = 0) -> Sky:
    """Return a model as it is seen through one random interstellar scattering screen.

    Eddies in the screen that are wider than a pixel distort the image, and smaller ones blur it.
    The mean over many seeds is the model blurred by the kernel. The screen does not move, so every
    frame of a movie is seen through the same one.

    Parameters
    ----------
    model : Image or Movie
        The unscattered source, which must state its frequency.
    kernel : {"sgra2018", "sgra"}, default "sgra2018"
        The mean scattering kernel; see `polmem.Observation.deblur`.
    seed : int, default 0
        The seed of the screen.

    Returns
    -------
    Image or Movie
        The scattered source, on the same grid.
    """
    from scipy import ndimage

    first = first_frame(model)
    if kernel not in KERNELS:
        raise OptionError(f"The scattering kernel must be {' or '.join(KERNELS)}, not {kernel!r}.")
    if first.frequency is None:
        raise OptionError("The model states no frequency, on which its scattering depends.")
    grid, random = first.grid, np.random.default_rng([within(integer, 0)(seed, "seed"), 2018])
    rows, columns = grid.shape
    shape = _PADDING * rows, _PADDING * columns
    # Columns run westwards.
    u, v = np.meshgrid(-np.fft.fftfreq(shape[1], grid.pixel), np.fft.fftfreq(shape[0], grid.pixel))
    length = np.hypot(u, v)
    length[0, 0] = np.inf
    power = deflection_power(kernel, first.frequency, u + (length == np.inf), v)
    power /= np.prod(shape) * grid.pixel**2
    modes = np.sqrt(power) * np.stack([u, v]) / length
    draw = random.normal(size=shape) + 1j * random.normal(size=shape)
    east, north = np.fft.ifft2(modes * draw, norm="forward").real[:, :rows, :columns] / grid.pixel
    bent = np.indices(grid.shape) + np.stack([north, -east])
    rest = _beam(
        kernel_covariance(kernel, first.frequency) - np.einsum("iab,jab->ij", modes, modes)
    )

    def warped(plane: Any) -> Any:
        return None if plane is None else ndimage.map_coordinates(plane, bent, mode="nearest")

    def seen(image: Image) -> Image:
        blurred = image.restore(rest)
        return replace(image, i=warped(blurred.i), p=warped(blurred.p), v=warped(blurred.v))

    return each_frame(model, seen)


def _beam(covariance: Floats) -> Beam:
    variances, axes = np.linalg.eigh(covariance)
    minor, major = FWHM_PER_SIGMA * np.sqrt(variances)
    return Beam(Radians(major), Radians(minor), Radians(np.arctan2(*axes[:, 1]) % np.pi))
