"""How close an image is to the truth."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, signal

from polmem.core import resampling
from polmem.core.beam import Beam
from polmem.core.columns import Floats
from polmem.core.errors import DataError
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.units import Radians

_SEARCH_PIXELS = 256


@dataclass(frozen=True, kw_only=True)
class Fidelity:
    """The errors of an image. Those of the polarization are ``None`` if either image has none.

    Attributes:
        nrmse_i: √(Σ|I − I_true|² / Σ|I_true|²), as a fraction.
        nrmse_p: The same for P = Q + iU.
        angle_error: The rms error of the polarization angle, weighted by the true |I|.
    """

    nrmse_i: float
    nrmse_p: float | None
    angle_error: Radians | None

    def __str__(self) -> str:
        if self.nrmse_p is None or self.angle_error is None:
            return f"NRMSE {self.nrmse_i:.1%} in I"
        angle = np.degrees(self.angle_error)
        return (
            f"NRMSE {self.nrmse_i:.1%} in I and {self.nrmse_p:.1%} in P, angle error {angle:.1f}°"
        )


def compare(
    image: Image, truth: Image, *, beam: Beam | None = None, smooth: bool = True, slide: bool = True
) -> Fidelity:
    """Return the errors of ``image``, on the pixels of ``truth``.

    Args:
        image: The image to judge, restored or not.
        truth: The model, or another image.
        beam: A beam to restore ``image`` with first.
        smooth: Whether an unrestored ``truth`` is blurred with the image's beam. The paper gives
            its errors both ways.
        slide: Whether to `align` the image first, as one made from closure phases needs.
    """
    if slide:
        image = align(image, truth, beam=beam)
    seen = _sampled(image, truth.grid, beam)
    truth = _like(truth, seen.beam) if smooth else truth
    if not truth.i.any():
        raise DataError("The true image is empty, so no error relative to it is defined.")
    nrmse_i = _nrmse(seen.i, truth.i)
    if seen.p is None or truth.p is None or not truth.p.any():
        return Fidelity(nrmse_i=nrmse_i, nrmse_p=None, angle_error=None)
    turn = np.angle(seen.p * truth.p.conj()) / 2
    spread = np.sqrt(np.average(turn**2, weights=np.abs(truth.i)))
    return Fidelity(nrmse_i=nrmse_i, nrmse_p=_nrmse(seen.p, truth.p), angle_error=Radians(spread))


def align(image: Image, reference: Image, *, beam: Beam | None = None) -> Image:
    """Move ``image`` to where its Stokes I differs least from that of ``reference``.

    Only the centre of its grid changes, by any fraction of a pixel, so the values stay exact.
    The match is judged after restoring with ``beam``, if one is given.
    """
    if not image.i.any() or not reference.i.any():
        return image
    plain, grid = replace(image, p=None, v=None), reference.grid
    widest = max(g.pixel * max(g.shape) for g in (image.grid, grid))
    coarse = max(grid.pixel, widest / _SEARCH_PIXELS)
    seen = _sampled(plain, _covering(image.grid, coarse), beam)
    target = _like(replace(reference, p=None, v=None), seen.beam)
    start = _best_overlap(seen, _sampled(target, _covering(grid, coarse), None))

    def difference(pixels: Floats) -> Floats:
        moved = _sampled(_moved(plain, start + pixels * grid.pixel), grid, beam)
        return (moved.i - target.i).ravel() / np.abs(target.i).max()

    pixels = optimize.least_squares(difference, np.zeros(2), ftol=1e-6, xtol=1e-3).x
    return _moved(image, start + pixels * grid.pixel)


def _nrmse(plane: NDArray[Any], truth: NDArray[Any]) -> float:
    return float(np.linalg.norm(plane - truth) / np.linalg.norm(truth))


def _like(truth: Image, beam: Beam | None) -> Image:
    return truth if beam is None or truth.beam is not None else truth.restore(beam)


def _sampled(image: Image, grid: Grid, beam: Beam | None) -> Image:
    if beam is not None:
        return image.restore(beam, grid=grid)
    if grid == image.grid:
        return image
    i = resampling.convolve(image.i, image.grid, grid, None)
    p = None if image.p is None else resampling.convolve(image.p, image.grid, grid, None)
    return replace(image, grid=grid, i=i, p=p, v=None)


def _moved(image: Image, offset: Floats) -> Image:
    east, north = map(Radians, image.grid.centre + offset)
    return replace(image, grid=Grid(image.grid.fov, image.grid.shape, centre=(east, north)))


def _covering(field: Grid, pixel: float) -> Grid:
    count = int(np.ceil(field.pixel * max(field.shape) / pixel))
    return Grid(Radians(count * pixel), count, centre=field.centre)


def _best_overlap(image: Image, target: Image) -> Floats:
    """Return the (east, north) move, to the nearest pixel, at which the images correlate best."""
    overlap = signal.correlate(target.i, image.i, method="fft")
    row, column = np.array(np.unravel_index(overlap.argmax(), overlap.shape)) - image.grid.shape + 1
    corners = np.array([target.grid.x[0] - image.grid.x[0], target.grid.y[0] - image.grid.y[0]])
    return corners + np.array([-column, row]) * target.grid.pixel
