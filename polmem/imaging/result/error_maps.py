"""From the samples of a result to the error of each pixel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polmem.core.beam import Beam
from polmem.core.columns import Bools, Floats
from polmem.core.errors import OptionError
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.units import to_number

NO_SAMPLES = "The result has no samples to take errors from: image with samples=30 or so."


@dataclass(frozen=True, eq=False, repr=False)
class ErrorMaps:
    """The 1σ errors of a restored image, which `polmem.Result.errors` returns.

    Each is the rms distance of the samples from the image, in each pixel.

    Attributes
    ----------
    image : Image
        The restored image.
    i : ndarray
        The error of Stokes I, in Jy per pixel as the image is.
    m : ndarray or None
        The error of the fractional polarization, as a fraction. It is None for Stokes I alone.
    evpa : ndarray or None
        The error of the polarization angle χ, in radians. It is None for Stokes I alone.
    v : ndarray or None
        The error of Stokes V in Jy per pixel, if the samples have V.
    """

    image: Image
    i: Floats
    m: Floats | None
    evpa: Floats | None
    v: Floats | None = None

    def __repr__(self) -> str:
        return f"<ErrorMaps of {self.image!r} at {self.image.beam}>"

    def significant(self, sigmas: float = 3.0) -> Bools:
        """Find the pixels in which Stokes I, and any polarization, are well measured.

        Parameters
        ----------
        sigmas : float, default 3.0
            I must be over so many times its error. The error of χ must be under 1/(2 ``sigmas``)
            radians, which is the same demand on the polarization.

        Returns
        -------
        ndarray of bool
            True in those pixels, in the shape of the image.
        """
        sigmas = to_number(sigmas, "sigmas")
        # Below this, a restored image holds the rounding of the convolution.
        seen = self.image.i > np.maximum(sigmas * self.i, 1e-6 * self.image.i.max())
        return seen if self.evpa is None else seen & (2 * sigmas * self.evpa < 1)


def error_maps(
    image: Image, samples: Sequence[Image], beam: Beam, grid: Grid | None = None
) -> ErrorMaps:
    """Restore an image and its samples with ``beam``, on ``grid`` or its own, and compare them."""
    if not samples:
        raise OptionError(NO_SAMPLES)
    best = image.restore(beam, grid=grid)
    squares = np.zeros((4, *best.grid.shape))
    for sample in samples:
        other = sample.restore(beam, grid=best.grid)
        squares[0] += (other.i - best.i) ** 2
        if other.p is not None and best.p is not None:
            squares[1] += (other.m - best.m) ** 2
            squares[2] += (np.angle(other.p * best.p.conj()) / 2) ** 2
        if other.v is not None and best.v is not None:
            squares[3] += (other.v - best.v) ** 2
    i, m, evpa, of_v = np.sqrt(squares / len(samples))
    v = None if best.v is None or samples[0].v is None else of_v
    if best.p is None:
        return ErrorMaps(best, i, None, None, v)
    # Where CLEAN found no polarization, all samples agree on an angle that means nothing.
    return ErrorMaps(best, i, m, np.where(best.p == 0, np.pi / np.sqrt(12), evpa), v)
