"""The ridge line of a jet, and along it the brightness, the width and the polarization."""

from typing import Any

import numpy as np
from astropy import units

from polmem.analysis.jets.columns import LIMIT, PER_BEAM, error_of, stokes_columns
from polmem.analysis.jets.maps import Subject
from polmem.analysis.jets.measurement import Measurement, table_of
from polmem.analysis.jets.places import PlaceLike, sampler, stokes_at
from polmem.analysis.jets.restoring import Restored
from polmem.analysis.jets.tracing import Course, at_round_beam, traced
from polmem.analysis.jets.widths import Cut, width_law
from polmem.core.beam_algebra import BeamLike, correlation
from polmem.core.columns import Complexes, Floats
from polmem.core.image import Image
from polmem.core.units import MAS, AngleLike, QuantityLike

_NARROWEST = 0.2  # of the beam: a jet this wide adds 2% to it, which no map is good for


def measure_ridge(
    subject: Subject,
    *,
    beam: BeamLike | None = None,
    core: PlaceLike | None = None,
    direction: AngleLike | None = None,
    noise: QuantityLike | None = None,
) -> Measurement:
    """Follow a jet from its core, with a row of the table for each quarter of a beam.

    The ``beam`` must be round: by default it has the area of a result's fitted beam, or is the
    major axis of an image's. The ``core`` is the peak unless it is given as (east, north).
    ``direction`` is the jet's rough position angle, to pick one side of two. ``noise`` is the
    map's rms in Jy per beam, if it is known. ``table.meta["width_law"]`` is the power law of
    the deconvolved width, or None.
    """
    sky = at_round_beam(subject, beam, noise)
    course = traced(sky, core, direction)
    course.warn_of_jumps()
    cuts = course.cuts(sampler(sky.image.i, sky.image.grid))
    fits = _fitted(sky, sky.image, cuts)
    places = course.centred(fits[:, 1])
    others = [
        (_fitted(sky, each, cuts), stokes_at(each, course.core + places, sky.per_beam))
        for each in sky.samples()
    ]
    other_fits = np.reshape([each[0] for each in others], (-1, *fits.shape))
    from_noise = [
        cut.errors(fit, sky.noise, sky.grain) for cut, fit in zip(cuts, fits, strict=True)
    ]
    errors = error_of(from_noise, other_fits - fits)
    stokes = stokes_at(sky.image, course.core + places, sky.per_beam)
    noises = sky.noise, sky.pol_noise
    width, width_error, limit = _deconvolved(fits[:, 2], errors[:, 2], sky.beam.major)
    columns = {
        **_position_columns(sky, course, places, errors[:, 1]),
        "width": width / MAS * units.mas,
        "width_error": width_error / MAS * units.mas,
        "width_limit": limit / MAS * units.mas,
        **stokes_columns("brightness", PER_BEAM, stokes, [each[1] for each in others], noises),
    }
    if "evpa" in columns:
        apart = (columns["evpa"] - columns["direction"]).to_value("deg")
        columns["evpa_to_jet"] = np.abs((apart + 90) % 180 - 90) * units.deg
        columns["evpa_to_jet_error"] = np.hypot(columns["evpa_error"], columns["direction_error"])
    other_widths = width + (other_fits[..., 2] - fits[:, 2]) * fits[:, 2] / width
    table = table_of(
        sky,
        columns,
        core_east_mas=course.core.imag / MAS,
        core_north_mas=course.core.real / MAS,
        width_law=width_law(places, width, width_error, other_widths, sky.grain, sky.beam.major),
    )
    return Measurement(kind="ridge", table=table, image=sky.image)


def _fitted(sky: Restored, image: Image, cuts: list[Cut]) -> Floats:
    values = sampler(image.i * sky.per_beam, image.grid)
    return np.array([cut.fit(values(cut.places)) for cut in cuts])


def _deconvolved(apparent: Floats, error: Floats, beam: float) -> tuple[Floats, Floats, Floats]:
    """Return the width with the beam taken out and its error, or else an upper limit."""
    square, square_error = apparent**2 - beam**2, 2 * apparent * error
    doubt, least = LIMIT * np.nan_to_num(square_error), (_NARROWEST * beam) ** 2
    resolved = square > np.maximum(doubt, least)
    width = np.sqrt(np.where(resolved, square, np.nan))
    limit = np.sqrt(np.maximum(np.maximum(square, 0) + doubt, least))
    return width, square_error / (2 * width), np.where(resolved, np.nan, limit)


def _position_columns(
    sky: Restored, course: Course, places: Complexes, sideways: Floats
) -> dict[str, Any]:
    """Return where the ridge lies and runs, given the errors of its places across the jet."""
    response = course.slopes * np.nan_to_num(sideways)
    turning = np.sqrt(np.sum(response @ correlation(sky.grain, places) * response, axis=1))
    turning = np.where(np.isfinite(sideways), turning, np.nan) / np.abs(course.slopes @ places)
    lengths = {
        "distance": np.abs(places),
        "path": np.cumsum(np.abs(np.diff(places, prepend=0))),
        "east": places.imag,
        "north": places.real,
    }
    # Counted on from the first, so that a jet to the south does not jump between ±180°.
    angles = np.unwrap(np.angle(places))
    angles -= 2 * np.pi * np.floor((np.median(angles) + np.pi / 2) / (2 * np.pi))
    turned = {
        "position_angle": angles,
        "position_angle_error": sideways / np.abs(places),
        "direction": angles + np.angle(course.directions / places),
        "direction_error": turning,
    }
    return {name: length / MAS * units.mas for name, length in lengths.items()} | {
        name: np.degrees(angle) * units.deg for name, angle in turned.items()
    }
