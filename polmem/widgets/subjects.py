"""Results and images, made ready to be shown beside each other at any restoring beam."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import fftconvolve

from polmem.analysis import align
from polmem.core.beam import Beam
from polmem.core.beam_algebra import at_beam
from polmem.core.errors import OptionError
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.units import FWHM_PER_SIGMA
from polmem.fourier.alignment import widest
from polmem.imaging.result.result import Result

# Across a narrower beam, `Image.restore` rings by more than the faintest level of a log stretch.
_LEAST_PIXELS = 3.5


@dataclass(frozen=True)
class Subject:
    """A result's unrestored image, moved onto a reference, since closure phases fix no position."""

    result: Result
    image: Image
    reference: Image

    def restored(self, beam: Beam) -> Image:
        """Return the image at ``beam``, for drawing."""
        return for_drawing(self.image, beam, self.reference.grid)


def for_drawing(image: Image, beam: Beam, grid: Grid) -> Image:
    """Restore an image on ``grid``, or on its own pixels if the beam is too narrow for that.

    An exact convolution with a beam of a pixel or two rings round every sharp feature, which looks
    like rows of blobs. Such a beam is applied as a kernel of positive weights, which cannot ring.
    """
    if image.beam is not None or beam.minor >= _LEAST_PIXELS * image.grid.pixel:
        beam = widest(beam, image.beam)
        return at_beam(image, beam, grid if beam.minor >= 2 * grid.pixel else None)
    reach = int(np.ceil(2.5 * beam.major / image.grid.pixel))
    north, west = np.mgrid[-reach : reach + 1, -reach : reach + 1] * image.grid.pixel
    along = north * np.cos(beam.angle) - west * np.sin(beam.angle)
    across = north * np.sin(beam.angle) + west * np.cos(beam.angle)
    sigmas = FWHM_PER_SIGMA * np.hypot(along / beam.major, across / beam.minor)
    kernel = np.exp(-(sigmas**2) / 2)
    i, p, v = (
        None if plane is None else fftconvolve(plane, kernel / kernel.sum(), mode="same")
        for plane in (image.i, image.p, image.v)
    )
    return replace(image, i=np.asarray(i), p=p, v=v, beam=beam)


def subjects(results: Result | Mapping[str, Result], truth: Image | None) -> dict[str, Subject]:
    """Name the results, and align them with the truth, or failing that with the first."""
    named = {str(results.settings.method): results} if isinstance(results, Result) else results
    if not (isinstance(named, Mapping) and named):
        raise OptionError("This panel needs a Result, or a dictionary of them by name.")
    if strangers := [name for name, result in named.items() if not isinstance(result, Result)]:
        raise OptionError(f"{strangers[0]!r} must be a Result, as polmem.reconstruct returns.")
    reference = next(iter(named.values())).image if truth is None else truth
    return {
        str(name): Subject(result, _aligned(result, reference), reference)
        for name, result in named.items()
    }


def _aligned(result: Result, reference: Image) -> Image:
    if result.image is reference:
        return reference
    return align(result.image, reference, beam=result.beam.scaled(0.5))
