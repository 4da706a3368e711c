"""A cut through a map, along any line or across the jet."""

from typing import Any

import numpy as np
from astropy import units
from scipy import ndimage

from polmem.analysis.jets.columns import PER_BEAM, stokes_columns
from polmem.analysis.jets.maps import NoisyImage, Subject, opened
from polmem.analysis.jets.measurement import Measurement, table_of
from polmem.analysis.jets.places import (
    PlaceLike,
    as_place,
    pixels_at,
    place_text,
    sampler,
    stokes_at,
)
from polmem.analysis.jets.restoring import Restored, restored
from polmem.analysis.jets.tracing import at_round_beam, traced
from polmem.analysis.rotation_map import RotationMap
from polmem.analysis.spectra.spectral_map import SpectralMap
from polmem.core.beam_algebra import BeamLike
from polmem.core.columns import Complexes, Floats
from polmem.core.errors import DataError, OptionError
from polmem.core.grid import Grid
from polmem.core.parsers import positive
from polmem.core.units import MAS, AngleLike, QuantityLike, format_angle, to_radians

_POINTS_PER_BEAM = 5
_NEAR_JUMP = 2  # beams: as far as a jump turns the direction of the ridge
_BEYOND = 1.3  # times the cut to which the width is fitted, so that a slice shows its ends dark


def measure_slice(
    subject: Subject | SpectralMap | RotationMap,
    start: PlaceLike | None = None,
    end: PlaceLike | None = None,
    *,
    across: AngleLike | None = None,
    beam: BeamLike | None = None,
    core: PlaceLike | None = None,
    direction: AngleLike | None = None,
    noise: QuantityLike | None = None,
) -> Measurement:
    """Cut a map from ``start`` to ``end``, or ``across`` the jet at that distance from the core.

    The ends are (east, north) of the phase centre. A cut across is at right angles to the ridge
    that `measure_ridge` finds with the same options, and its ``offset`` from the ridge rises with
    the position angle. The table has the brightness and the polarization; a spectral or
    rotation-measure map adds ``index`` or ``rm`` to those of its lowest band.
    """
    if (start is None) != (end is None) or (start is None) == (across is None):
        raise OptionError("A slice needs either a start and an end, or a distance to cut across.")
    if across is None and not (core is None and direction is None):
        raise OptionError(
            "core and direction are for a slice across the jet, not between two ends."
        )
    found, planes = _with_planes(opened(subject))
    if planes and beam is not None:
        raise OptionError("A map of spectral index or rotation measure keeps its own beam.")
    if across is None:
        sky = restored(found, beam, noise=noise)
        offsets, places = _between(sky, as_place(start, "start"), as_place(end, "end"))
    else:
        rounded = at_round_beam(found, beam, noise)
        sky = restored(found, noise=noise) if planes else rounded
        offsets, places = _across(rounded, positive(to_radians)(across, "across"), core, direction)
    best = stokes_at(sky.image, places, sky.per_beam)
    others = [stokes_at(each, places, sky.per_beam) for each in sky.samples()]
    columns = {
        "offset": offsets / MAS * units.mas,
        "east": places.imag / MAS * units.mas,
        "north": places.real / MAS * units.mas,
        **stokes_columns("brightness", PER_BEAM, best, others, (sky.noise, sky.pol_noise)),
    }
    for name, (plane, grid, unit) in planes.items():
        columns[name] = _where_measured(plane, grid, places) * unit
    across_mas = None if across is None else to_radians(across, "across") / MAS
    table = table_of(sky, columns, across_mas=across_mas)
    return Measurement(kind="slice", table=table, image=sky.image)


def _with_planes(found: Any) -> tuple[Any, dict[str, tuple[Floats, Grid, Any]]]:
    """Return the picture of the brightness, and any other planes with their grids and units."""
    planes: dict[str, tuple[Floats, Grid, Any]] = {}
    rotation = found.rotation if isinstance(found, SpectralMap) else found
    if isinstance(found, SpectralMap):
        planes |= {
            k: (getattr(found, k), found.images[0].grid, 1) for k in ("index", "index_error")
        }
        found = NoisyImage(image=found.images[0], noise=float(found.noise[0]), pol_noise=0)
    elif isinstance(found, RotationMap):
        found = found.images[0]
    if isinstance(rotation, RotationMap):
        grid, unit = rotation.images[0].grid, units.rad / units.m**2
        planes |= {k: (getattr(rotation, k), grid, unit) for k in ("rm", "rm_error")}
    return found, planes


def _between(sky: Restored, start: complex, end: complex) -> tuple[Floats, Complexes]:
    if start == end:
        raise OptionError("The two ends of the slice are the same place.")
    values = sampler(sky.image.i, sky.image.grid)
    for place in (start, end):
        if np.isnan(values(place)):
            raise OptionError(f"The slice's end at {place_text(place)} lies outside the map.")
    length = abs(end - start)
    offsets = np.linspace(0, length, int(np.ceil(_POINTS_PER_BEAM * length / sky.beam.minor)) + 1)
    return offsets, start + offsets * (end - start) / length


def _across(
    sky: Restored, distance: float, core: PlaceLike | None, direction: AngleLike | None
) -> tuple[Floats, Complexes]:
    course, beam = traced(sky, core, direction), sky.beam.major
    distances, values = course.radii, sampler(sky.image.i, sky.image.grid)
    nearest = np.abs(distances - distance).argmin()
    if abs(distances[nearest] - distance) > beam / 4:
        raise DataError(
            f"The jet is not seen {format_angle(distance)} from the core; the nearest point of "
            f"its ridge is at {format_angle(distances[nearest])}."
        )
    course.warn_of_jumps(distance - _NEAR_JUMP * beam, distance + _NEAR_JUMP * beam)
    cut = course.cuts(values)[nearest]
    place = course.centred(cut.fit(values(cut.places))[1])[nearest]
    middle = course.core + place * distance / distances[nearest]
    step = beam / _POINTS_PER_BEAM
    count = int(np.ceil(_BEYOND * cut.offsets[-1] / step))
    offsets = step * np.arange(-count, count + 1.0)
    offsets = offsets[np.isfinite(values(middle + cut.across * offsets))]
    return offsets, middle + cut.across * offsets


def _where_measured(plane: Floats, grid: Grid, places: Complexes) -> Floats:
    """Interpolate linearly, so that a blank pixel blanks only what touches it."""
    return ndimage.map_coordinates(plane, pixels_at(grid, places), order=1, cval=np.nan)
