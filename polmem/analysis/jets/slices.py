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
    """Measure the brightness and the polarization along a straight cut through a map.

    Give either ``start`` and ``end``, or ``across``. A cut across the jet is at right angles to the
    ridge that `measure_ridge` finds with the same options.

    Parameters
    ----------
    subject : Result, Image, Stack, SpectralMap, RotationMap or path-like
        The source to measure, or its file. A spectral or rotation-measure map gives the brightness
        and the polarization of its lowest band.
    start, end : pair of str or Quantity, optional
        The ends of the cut, as (east, north) offsets from the phase centre.
    across : str or Quantity, optional
        The distance from the core at which to cut across the jet.
    beam : Beam, str or Quantity, optional
        The beam of the map, as in `restore`, or as in `measure_ridge` for a cut across the jet. A
        spectral or rotation-measure map keeps its own beam, and takes no other.
    core : pair of str or Quantity, optional
        With ``across``, the (east, north) offset of the core. By default the core is the peak.
    direction : str or Quantity, optional
        With ``across``, the jet's rough position angle, to pick one side of a two-sided jet.
    noise : float, str or Quantity, optional
        The rms noise of I, Q and U in the map, in Jy per beam if a number. By default it is the
        greater of the noise that a result or its file states and that of the map's negative pixels.
        An unrestored image has none, and so gets no errors.

    Returns
    -------
    Measurement
        Its ``table`` has a row for each point, with the columns below. ``brightness``, ``p``,
        ``m``, ``evpa``, ``index`` and ``rm`` each have a 1σ error in ``NAME_error``. The
        polarization is left out if the map has none.

        - ``offset`` (mas): the distance from ``start``. Across the jet it is the offset from the
          ridge, which rises with the position angle.
        - ``east``, ``north`` (mas): the point's offset from the phase centre.
        - ``brightness`` (Jy/beam): Stokes I.
        - ``p`` (Jy/beam): the polarized intensity, corrected for the bias of noise.
        - ``m`` (%): ``p`` over Stokes I.
        - ``evpa`` (deg): the polarization angle χ, east of north.
        - ``p_limit`` (Jy/beam), ``m_limit`` (%): 2σ upper limits. They are given where the
          polarization is below 3σ, and there ``p``, ``m`` and ``evpa`` are NaN.
        - ``index``: the spectral index, for a spectral map.
        - ``rm`` (rad/m²): the rotation measure, for a map that has one.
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
