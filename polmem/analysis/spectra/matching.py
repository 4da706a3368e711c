"""Two bands' own images laid on one another: whole, by their jets, or by one knot.

The jets' shift x from where the whole images match minimises

    N log(1 − c(x)²) + |x|² / (0.5 fringe)².

c is the correlation of their detail with the cores left out, N is the area of jet that both show,
in beams, and the fringe is the lower band's. The second term is the prior of a core shift.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from polmem.core.beam import Beam
from polmem.core.columns import Floats
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.units import Radians
from polmem.fourier.alignment import align, moved
from polmem.fourier.sliding import overlaps
from polmem.imaging.result.result import Result

CORE_REACH = 0.5  # fringes: the rms distance of a core from a higher band's
_SHARPNESS = 0.6  # of the lower band's beam, at which the images can still be trusted
_FIELD_BEAMS, _PER_BEAM = 48, 8  # in minor axes of the sharpened beam
_CORE_BEAMS = 1.2  # the radius that is left out about the peak, in its major axes
_REACH_BEAMS = 2  # how far the jets may move from where the whole images match
_SIGMAS = 5  # times the noise: anything fainter may be an island that one image alone has
_BEST_MATCH = 0.99  # of a correlation: noise alone keeps two bands from agreeing better


class Match(NamedTuple):
    """The (east, north) moves of a band's image onto a higher band's, by the ``whole`` and ``jet``.

    ``jet_beams`` is the area of jet that both show clear of the core, in the lower band's beams.
    """

    whole: Floats
    jet: Floats
    jet_beams: float


def matches_of(results: Sequence[Result]) -> list[Match]:
    """Match each band to the next above it."""
    return [_match_pair(lower, higher) for lower, higher in pairwise(results)]


def _match_pair(lower: Result, higher: Result) -> Match:
    """Match the whole images, and from there their jets, as far as there is jet to go by.

    Whole images match core to core, which is wrong by the core shift. So the knots of the jets are
    correlated, with the cores left out. But any two patterns correlate somewhere, so the likelihood
    of a correlation grows with the area of real jet, and must outweigh the prior of a core shift.
    """
    if min(lower.image.flux, higher.image.flux) <= 0:
        return Match(np.zeros(2), np.zeros(2), 0.0)
    beam = lower.beam.scaled(_SHARPNESS)
    there, here = (_restore_about_peak(result.image, beam) for result in (higher, lower))
    whole = np.subtract(
        align(_root_brightness(here), _root_brightness(there)).grid.centre, here.grid.centre
    )
    grid, reach = there.grid, _REACH_BEAMS * _PER_BEAM
    here = Image(lower.image.grid, lower.image.i).restore(beam, grid=moved(there, -whole).grid)
    apart = np.hypot(grid.x - grid.centre[0], grid.y[:, None] - grid.centre[1])
    kept = (apart > _CORE_BEAMS * beam.major).astype(float)
    first, second = (kept * _high_pass(_root_brightness(image).i) for image in (there, here))

    def summed(one: Floats, other: Floats) -> Floats:
        near = slice(len(one) - 1 - reach, len(one) + reach)
        return overlaps(one, other)[near, near]

    power = summed(first**2, kept) * summed(kept, second**2)
    correlation = _BEST_MATCH * np.clip(summed(first, second) / np.sqrt(power.clip(1e-30)), 0, 1)
    shared = (
        kept
        * (there.i > _detection_level(higher, there))
        * (here.i > _detection_level(lower, here))
    )
    area = shared.sum() * grid.pixel**2
    rows, columns = grid.pixel * (np.indices(power.shape) - reach)
    prior = (rows**2 + columns**2) / (CORE_REACH * fringe_of(lower)) ** 2
    best = np.argmin(area / beam.area * np.log1p(-(correlation**2)) + prior)
    jet = whole + np.array([-columns.flat[best], rows.flat[best]])
    return Match(whole, jet, float(area / lower.beam.area))


def knot_near(result: Result, place: Floats, beam: Beam) -> Floats | None:
    """Return the (east, north) of the clear peak nearest to a ``place``, within a beam."""
    sharp = beam.scaled(_SHARPNESS)
    pixels = 2 * int(_PER_BEAM * beam.major / sharp.minor) + 3
    centre = Radians(place[0]), Radians(place[1])
    grid = Grid(Radians(pixels * sharp.minor / _PER_BEAM), pixels, centre=centre)
    image = Image(result.image.grid, result.image.i).restore(sharp, grid=grid)
    tops = (image.i == ndimage.maximum_filter(image.i, 3)) & (
        image.i > _detection_level(result, image)
    )
    rows, columns = np.add(np.nonzero(tops[1:-1, 1:-1]), 1)
    apart = np.hypot(grid.x[columns] - place[0], grid.y[rows] - place[1])
    if not (apart < beam.major).any():
        return None
    row, column = rows[apart.argmin()], columns[apart.argmin()]
    patch = image.i[row - 1 : row + 2, column - 1 : column + 2]
    # One of Newton's steps finds the top between the pixels.
    slopes = np.array(np.gradient(patch, edge_order=2))
    hessian = np.array(np.gradient(slopes, axis=(1, 2)))
    up, across = -np.linalg.lstsq(hessian[..., 1, 1], slopes[:, 1, 1])[0].clip(-1, 1)
    return np.array([grid.x[column] - across * grid.pixel, grid.y[row] + up * grid.pixel])


def peak_of(image: Image, beam: Beam) -> Floats:
    """Return the (east, north) of the brightest pixel at a beam."""
    plane = Image(image.grid, image.i).restore(beam).i
    row, column = np.unravel_index(plane.argmax(), plane.shape)
    return np.array([image.grid.x[column], image.grid.y[row]])


def fringe_of(result: Result) -> float:
    """Return the fringe of the longest baseline."""
    return float(1 / result.data.uv_distance.max())


def _restore_about_peak(image: Image, beam: Beam) -> Image:
    east, north = map(Radians, peak_of(image, beam))
    grid = Grid(Radians(_FIELD_BEAMS * beam.minor), _PER_BEAM * _FIELD_BEAMS, centre=(east, north))
    return Image(image.grid, image.i).restore(beam, grid=grid)


def _detection_level(result: Result, restored: Image) -> float:
    """Return the brightness, in Jy per pixel, above which a restored image is surely the sky."""
    data, beam = result.data, restored.beam or result.beam
    noise = (data.sigma_i**-2 @ beam.taper(data.u, data.v) + 1e-30) ** -0.5
    return float(_SIGMAS * noise * restored.grid.pixel**2 / beam.area)


def _root_brightness(restored: Image) -> Image:
    """Return the root of the brightness, in which the jet counts beside the core."""
    plane = np.sqrt(np.maximum(restored.i, 0))
    return Image(restored.grid, plane / np.linalg.norm(plane))


def _high_pass(flattened: Floats) -> Floats:
    """Return the detail, after a second root, so that one bright knot does not decide."""
    plane = np.sqrt(flattened + flattened.max() / 30)
    return plane - ndimage.gaussian_filter(plane, _PER_BEAM / 2)
