"""Places on a map, as north + i·east of the phase centre in radians: its values, and its core."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from polmem.analysis.jets.restoring import Restored
from polmem.core.columns import Complexes, Floats
from polmem.core.errors import DataError, OptionError, warn
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.units import AngleLike, Radians, format_angle, to_radians

PlaceLike = tuple[AngleLike, AngleLike] | str
Sampler = Callable[[Any], NDArray[Any]]

DETECTED = 5.0  # times the noise: what a map of thousands of beams does not reach by chance
_RIVAL = 0.5  # of the peak: another peak so bright may be the core, and the first a knot


def as_place(value: Any, name: str) -> complex:
    """Accept (east, north), or text such as ``"0.2mas,-1mas"``."""
    parts = value.split(",") if isinstance(value, str) else value
    if not isinstance(parts, tuple | list) or len(parts) != 2:
        raise OptionError(f"{name} must be an offset east and one north, not {value!r}.")
    return complex(to_radians(parts[1], name), to_radians(parts[0], name))


def place_text(place: complex) -> str:
    """Write a place for a person."""
    return f"{format_angle(place.imag)} east, {format_angle(place.real)} north"


def pixels_at(grid: Grid, places: Complexes) -> Floats:
    """Return the rows and the columns of ``places``, which need not be whole."""
    return np.stack([places.real - grid.y[0], grid.x[0] - places.imag]) / grid.pixel


def sampler(plane: NDArray[Any], grid: Grid) -> Sampler:
    """Return the function that interpolates a smooth plane at any places; NaN beyond the field."""
    spline = ndimage.spline_filter(plane, 5, plane.dtype, "mirror")

    def values(places: Any) -> NDArray[Any]:
        at = pixels_at(grid, np.ravel(places))
        inside = (np.abs(at.T + 0.5 - np.divide(grid.shape, 2)) <= np.divide(grid.shape, 2)).all(1)
        found = np.full(inside.shape, np.nan, plane.dtype)
        options = {"order": 5, "mode": "mirror", "prefilter": False}
        found[inside] = ndimage.map_coordinates(spline, at[:, inside], **options)
        return found.reshape(np.shape(places))

    return values


def stokes_at(image: Image, places: Complexes, factor: float) -> Complexes:
    """Return ``factor`` times I, and P if there is any, as (1 or 2, places)."""
    planes = [image.i] if image.p is None else [image.i, image.p]
    return factor * np.array([sampler(plane, image.grid)(places) for plane in planes], complex)


def summit(values: Sampler, place: complex, pixel: float) -> complex:
    """Return the highest place within about a pixel of ``place``."""
    steps = np.linspace(-1, 1, 11)
    for reach in pixel * np.array([1, 1 / 5, 1 / 25]):
        around = place + reach * (steps[:, None] + 1j * steps).ravel()
        place = around[np.nanargmax(values(around))]
    return complex(place)


def find_core(sky: Restored, given: PlaceLike | None, name: str = "the map") -> complex:
    """Return the core that is ``given``, or else the peak, with a warning if that has a rival."""
    grid, plane = sky.image.grid, sky.image.i
    values = sampler(plane, grid)
    if given is not None:
        if np.isnan(values(core := as_place(given, "core"))):
            raise OptionError(f"The core at {place_text(core)} lies outside {name}.")
        return core
    if plane.max() * sky.per_beam <= DETECTED * sky.noise:
        raise DataError(f"Nothing in {name} is {DETECTED:g} times its noise, so it has no core.")
    tops = (plane == ndimage.maximum_filter(plane, 3)) & (plane > _RIVAL * plane.max())
    rows, columns = np.nonzero(tops)
    order = np.argsort(-plane[rows, columns], kind="stable")
    places = (grid.y[rows] + 1j * grid.x[columns])[order]
    core = summit(values, places[0], grid.pixel)
    if (rivals := places[np.abs(places - core) > sky.beam.minor / 2]).size:
        warn(
            f"The core of {name} is taken to be its peak, at {place_text(core)}, but another at "
            f"{place_text(rivals[0])} is over half as bright: give the core if that is the one."
        )
    return core


def as_offsets(place: complex) -> tuple[Radians, Radians]:
    """Return a place as (east, north)."""
    return Radians(place.imag), Radians(place.real)
