"""The first alignment of two bands, from which the joint fit starts."""

import numpy as np
from scipy import ndimage

from polmem.core.beam import Beam
from polmem.core.columns import Floats
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.units import Radians
from polmem.fourier.alignment import align, moved
from polmem.fourier.sliding import overlaps

_SHARPNESS = 0.6  # of the lower band's beam, at which the images can still be trusted
_FIELD_BEAMS, _PER_BEAM = 48, 8  # in minor axes of the sharpened beam
_CORE_BEAMS = 1.2  # the radius that is left out about the peak, in its major axes
_REACH_BEAMS = 2  # how far the jets may move from where the whole images match


def onto_jet(lower: Image, higher: Image, beam: Beam) -> Floats:
    """Return the (east, north) move of ``lower`` at which its jet matches that of ``higher``.

    Whole images match core to core, which is wrong by the core shift. So from there the knots of
    the jets are correlated, with the cores left out.
    """
    beam = beam.scaled(_SHARPNESS)
    there, here = (_flattened(image, beam) for image in (higher, lower))
    whole = np.subtract(align(here, there).grid.centre, here.grid.centre)
    here = moved(here, whole)
    (first, first_kept), (second, second_kept) = (_knots(image, beam) for image in (there, here))

    def summed(one: Floats, other: Floats) -> Floats:
        middle, reach = len(one) - 1, _REACH_BEAMS * _PER_BEAM
        near = slice(middle - reach, middle + reach + 1)
        return overlaps(one, other)[near, near]

    power = summed(first**2, second_kept) * summed(first_kept, second**2)
    match = summed(first, second) / np.sqrt(np.maximum(power, 1e-30))
    row, column = np.subtract(np.unravel_index(match.argmax(), match.shape), len(match) // 2)
    apart = np.subtract(there.grid.centre, here.grid.centre)
    return whole + apart + here.grid.pixel * np.array([-column, row])


def _flattened(image: Image, beam: Beam) -> Image:
    """Return the root of the brightness about the peak, in which the jet counts beside the core."""
    plain = Image(image.grid, image.i)
    row, column = np.unravel_index(plain.restore(beam).i.argmax(), image.i.shape)
    centre = Radians(image.grid.x[column]), Radians(image.grid.y[row])
    grid = Grid(Radians(_FIELD_BEAMS * beam.minor), _PER_BEAM * _FIELD_BEAMS, centre=centre)
    plane = np.sqrt(np.maximum(plain.restore(beam, grid=grid).i, 0))
    return Image(grid, plane / np.linalg.norm(plane))


def _knots(flattened: Image, beam: Beam) -> tuple[Floats, Floats]:
    """Return the detail of the jet, and the mask that leaves the core out of it."""
    grid = flattened.grid
    apart = np.hypot(grid.x - grid.centre[0], grid.y[:, None] - grid.centre[1])
    kept = (apart > _CORE_BEAMS * beam.major).astype(float)
    # A second root, so that one bright knot by the core does not decide.
    plane = np.sqrt(flattened.i + flattened.i.max() / 30)
    return kept * (plane - ndimage.gaussian_filter(plane, _PER_BEAM / 2)), kept
