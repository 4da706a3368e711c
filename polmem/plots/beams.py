"""Bringing several images to one beam, so that they can be compared."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from polmem.core.beam import Beam
from polmem.core.columns import Floats
from polmem.core.errors import OptionError
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.units import AngleLike, Radians

_ALIKE = 1e-4  # of a squared width: headers round their beams by less


def as_beam(beam: Beam | AngleLike) -> Beam:
    """Accept a beam, or the width of a round one."""
    return beam if isinstance(beam, Beam) else Beam(beam)


def covering(beams: Sequence[Beam]) -> Beam:
    """Return the largest of the beams, widened just where any other would reach beyond it."""
    largest = max(beams, key=lambda beam: beam.area)
    squares = _squares(largest)
    for beam in beams:
        excess, axes = np.linalg.eigh(_squares(beam) - squares)
        squares = squares + (axes * np.maximum(excess, 0)) @ axes.T
    grown = np.trace(squares) > (1 + _ALIKE) * np.trace(_squares(largest))
    return _beam(*np.linalg.eigh(squares)) if grown else largest


def at_beam(image: Image, beam: Beam, grid: Grid | None = None) -> Image:
    """Return the image as ``beam`` shows it. One that is restored gets only the blur it lacks."""
    if image.beam is None:
        return image.restore(beam, grid=grid)
    lacking, axes = np.linalg.eigh(_squares(beam) - _squares(image.beam))
    least = _ALIKE * beam.major**2
    if lacking[0] < -least:
        raise OptionError(
            f"An image that is restored at {image.beam} cannot be sharpened to {beam}: "
            "give a wider beam, or the unrestored image."
        )
    blur = _beam(np.maximum(lacking, least**2 / beam.major**2), axes)
    return replace(image.restore(blur, grid=grid), beam=beam)


def _squares(beam: Beam) -> Floats:
    """Return the matrix, on (east, north), whose eigenvalues are the squares of the widths."""
    along = np.array([np.sin(beam.angle), np.cos(beam.angle)])
    return beam.minor**2 * np.eye(2) + (beam.major**2 - beam.minor**2) * np.outer(along, along)


def _beam(squares: Floats, axes: Floats) -> Beam:
    minor, major = map(Radians, np.sqrt(squares))
    return Beam(major, minor, Radians(np.arctan2(*axes[:, 1]) % np.pi))
