"""Sliding one image onto another, since closure phases leave the position free."""

from dataclasses import replace
from typing import Any

import numpy as np

from polmem.core import resampling
from polmem.core.beam import Beam
from polmem.core.beam_algebra import at_beam, covering
from polmem.core.columns import Floats
from polmem.core.errors import check_type
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.source import is_placed
from polmem.core.units import Radians
from polmem.fourier.sliding import overlaps
from polmem.threads import serial_blas

_SEARCH_PIXELS = 256


@serial_blas
def align(image: Image, reference: Image, *, beam: Beam | None = None) -> Image:
    """Move an image to where its Stokes I differs least from that of a reference.

    An image made from closure phases has no absolute position, so it must be aligned before it is
    compared with another.

    Parameters
    ----------
    image : Image
        The image to move.
    reference : Image
        The image to match, which may have other pixels.
    beam : Beam, optional
        The resolution at which the match is judged. If either image is restored with a wider beam,
        that is used. By default only the images' own beams count.

    Returns
    -------
    Image
        The moved image. Only the centre of its grid changes, by any fraction of a pixel, so its
        values stay exact.
    """
    check_type(image, "image", Image)
    check_type(reference, "reference", Image)
    if is_placed(image.source) and is_placed(reference.source):
        here = replace(reference.source, name=image.source.name)
        image = replace(image, source=replace(here, equinox=image.source.equinox)).referred_to(here)
    if not image.i.any() or not reference.i.any():
        return image
    plain, grid = replace(image, p=None, v=None), reference.grid
    beam = widest(beam, image.beam, reference.beam)
    width = max(g.pixel * max(g.shape) for g in (image.grid, grid))
    coarse = max(grid.pixel, width / _SEARCH_PIXELS)
    seen = sampled(plain, _covering(image.grid, coarse), beam)
    target = restored_like(replace(reference, p=None, v=None), seen.beam)
    start = _best_overlap(seen, sampled(target, _covering(grid, coarse), None))

    def difference(pixels: Floats) -> Floats:
        trial = sampled(moved(plain, start + pixels * grid.pixel), grid, beam)
        return (trial.i - target.i).ravel() / np.abs(target.i).max()

    from scipy import optimize

    pixels = optimize.least_squares(difference, np.zeros(2), ftol=1e-6, xtol=1e-3).x
    return moved(image, start + pixels * grid.pixel)


def restored_like(truth: Image, beam: Beam | None) -> Image:
    """Return ``truth`` at any ``beam``, or as near to it as its own beam allows."""
    return truth if beam in (None, truth.beam) else at_beam(truth, widest(beam, truth.beam))


def widest(*beams: Beam | None) -> Any:
    """Return the beam that covers all those that are not None, or None."""
    stated = [beam for beam in beams if beam is not None]
    return covering(stated) if stated else None


def sampled(image: Image, grid: Grid, beam: Beam | None) -> Image:
    """Return ``image`` on the pixels of ``grid``, as any ``beam`` shows it."""
    if beam is not None and beam != image.beam:
        return at_beam(image, beam, grid)
    if grid == image.grid:
        return image
    i = resampling.convolve(image.i, image.grid, grid, None)
    p = None if image.p is None else resampling.convolve(image.p, image.grid, grid, None)
    return replace(image, grid=grid, i=i, p=p, v=None)


def moved(image: Image, offset: Floats) -> Image:
    """Return the image with the centre of its grid moved by (east, north)."""
    east, north = map(Radians, image.grid.centre + offset)
    return replace(image, grid=Grid(image.grid.fov, image.grid.shape, centre=(east, north)))


def _covering(field: Grid, pixel: float) -> Grid:
    count = int(np.ceil(field.pixel * max(field.shape) / pixel))
    return Grid(Radians(count * pixel), count, centre=field.centre)


def _best_overlap(image: Image, target: Image) -> Floats:
    """Return the (east, north) move, to the nearest pixel, at which the images correlate best."""
    overlap = overlaps(target.i, image.i)
    row, column = np.array(np.unravel_index(overlap.argmax(), overlap.shape)) - image.grid.shape + 1
    corners = np.array([target.grid.x[0] - image.grid.x[0], target.grid.y[0] - image.grid.y[0]])
    return corners + np.array([-column, row]) * target.grid.pixel
