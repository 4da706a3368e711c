"""The arithmetic of Gaussian beams, whose second moments add under convolution."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polmem.core.beam import Beam
from polmem.core.columns import Complexes, Floats
from polmem.core.errors import OptionError
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.units import FWHM_PER_SIGMA, AngleLike, Radians

BeamLike = Beam | AngleLike

_ROUNDING = 0.01  # of a squared width: a beam that is copied to three figures errs by less
_NO_BLUR = 1e-4  # of a beam: a kernel so narrow only moves an image to other pixels


def as_beam(value: Any) -> Beam:
    """Accept a beam, the width of a round one, or text such as ``"1.2mas,0.5mas,-5deg"``."""
    if isinstance(value, Beam):
        return value
    parts = value.split(",") if isinstance(value, str) else [value]
    if len(parts) not in (1, 3):
        raise OptionError(f"beam must be one width, or major,minor,angle, not {value!r}.")
    return Beam(*parts)


def widened(beam: Beam, kernel: Beam | None, times: int = 1) -> Beam:
    """Return ``beam`` convolved so many ``times`` with any ``kernel``."""
    return beam if kernel is None else _of_moments(_moments(beam) + times * _moments(kernel))


def excess(wanted: Beam, own: Beam) -> Beam | None:
    """Return the kernel that widens ``own`` wherever ``wanted`` is the wider, if it is anywhere."""
    difference = _moments(wanted) - _moments(own)
    return (
        _of_moments(difference) if np.linalg.eigvalsh(difference)[1] > 1e-6 * own.minor**2 else None
    )


def holds(wanted: Beam, own: Beam) -> bool:
    """Whether ``wanted`` is at least as wide as ``own`` in every direction."""
    return bool(np.linalg.eigvalsh(_moments(wanted) - (1 - _ROUNDING) * _moments(own))[0] >= 0)


def covering(beams: Sequence[Beam]) -> Beam:
    """Return the largest of the beams, widened just where any other would reach beyond it."""
    largest = max(beams, key=lambda beam: beam.area)
    for beam in beams:
        largest = widened(largest, excess(beam, largest))
    return largest


def blur_to(wanted: Beam, own: Beam) -> Beam | None:
    """Return the `excess` for an image that is restored already, and refuse to sharpen it."""
    if not holds(wanted, own):
        raise OptionError(
            f"The image is restored at {own}, and cannot be sharpened to {wanted}: "
            f"give a beam of at least {Radians(own.major)}, or the unrestored image."
        )
    return excess(wanted, own)


def at_beam(image: Image, beam: Beam, grid: Grid | None = None) -> Image:
    """Return the image as ``beam`` shows it. One that is restored gets only the blur it lacks."""
    if image.beam is None:
        return image.restore(beam, grid=grid)
    blur = blur_to(beam, image.beam) or beam.scaled(_NO_BLUR)
    return replace(image.restore(blur, grid=grid), beam=beam)


def is_round(beam: Beam) -> bool:
    """Whether the two widths are the same, but for rounding."""
    return holds(beam, Beam(beam.major))


def correlation(beam: Beam, places: Complexes) -> Floats:
    """Return the beam's response between each two ``places``, given as north + i·east."""
    apart = (places[:, None] - places) * np.exp(-1j * beam.angle)
    spread = (apart.real / beam.major) ** 2 + (apart.imag / beam.minor) ** 2
    return np.exp(-spread * FWHM_PER_SIGMA**2 / 2)


def _moments(beam: Beam) -> Floats:
    """Return the squared widths as a matrix on (east, north)."""
    along = np.array([np.sin(beam.angle), np.cos(beam.angle)])
    return beam.minor**2 * np.eye(2) + (beam.major**2 - beam.minor**2) * np.outer(along, along)


def _of_moments(moments: Floats) -> Beam:
    squares, axes = np.linalg.eigh(moments)
    minor, major = np.sqrt(np.maximum(squares, 1e-12 * squares[1]))  # A kernel may be a line.
    return Beam(Radians(major), Radians(minor), Radians(np.arctan2(*axes[:, 1]) % np.pi))
