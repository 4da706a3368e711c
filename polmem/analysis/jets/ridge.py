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
    """Follow a jet from its core, and measure its width, brightness and polarization.

    The ridge is where the jet crosses circles about the core, a quarter of a beam apart, for as
    long as it stands out from the noise. At each point a Gaussian is fitted to a cut at right
    angles to the jet. The measurements are taken on the map that `restore` gives.

    Parameters
    ----------
    subject : Result, Image, Stack or path-like
        The source to measure, or its file.
    beam : Beam, str or Quantity, optional
        The beam of the map, or its FWHM. It must be round. By default it has the area of a result's
        fitted beam, or is as wide as the major axis of a restored image's. An unrestored image has
        no default.
    core : pair of str or Quantity, optional
        The (east, north) offset of the core from the phase centre. By default the core is the peak,
        and a warning says if another peak is over half as bright.
    direction : str or Quantity, optional
        The jet's rough position angle, east of north, to pick one side of a two-sided jet. By
        default the clearest side is followed.
    noise : float, str or Quantity, optional
        The rms noise of I, Q and U in the map, in Jy per beam if a number. By default it is the
        greater of the noise that a result or its file states and that of the map's negative pixels.
        An unrestored image has none, and so gets no errors.

    Returns
    -------
    Measurement
        Its ``table`` has a row for each point, with the columns below. The angles, ``width``,
        ``brightness``, ``p`` and ``m`` each have a 1σ error in ``NAME_error``. The polarization is
        left out if the map has none.

        - ``distance``, ``east``, ``north`` (mas): the point's offset from the core.
        - ``position_angle`` (deg): its direction from the core, east of north.
        - ``path`` (mas): the length along the ridge.
        - ``direction`` (deg): the position angle in which the jet runs there.
        - ``width`` (mas): the FWHM of the jet, with the beam taken out in quadrature.
        - ``width_limit`` (mas): an upper limit, given in place of an unresolved width.
        - ``brightness`` (Jy/beam): Stokes I on the ridge.
        - ``p`` (Jy/beam): the polarized intensity, corrected for the bias of noise.
        - ``m`` (%): ``p`` over Stokes I.
        - ``evpa`` (deg): the polarization angle χ, east of north.
        - ``p_limit`` (Jy/beam), ``m_limit`` (%): 2σ upper limits. They are given where the
          polarization is below 3σ, and there ``p``, ``m`` and ``evpa`` are NaN.
        - ``evpa_to_jet`` (deg): the angle between χ and ``direction``, from 0° to 90°.

        ``table.meta`` has the core's offset in ``core_east_mas`` and ``core_north_mas``. Its
        ``width_law`` is the fit ``width = width_mas * (distance / at_mas)**index``, as a dict of
        those three with ``index_error``, ``width_mas_error``, and the range ``from_mas`` to
        ``to_mas``. It is ``None`` if too few widths are resolved.

    Raises
    ------
    DataError
        If no jet stands out from the core and the noise.

    Examples
    --------
    >>> import polmem
    >>> jet = polmem.simulation.model("jet", size="4mas", angle="90deg", frequency="15GHz")
    >>> ridge = polmem.analysis.measure_ridge(jet, beam="1mas", core=("-1.6mas", "0mas"))
    >>> print(ridge.table["distance"][:3].round(2))
    [0.5  0.75 1.  ] mas
    >>> print(ridge.table["position_angle"].mean().round(-1))
    90.0 deg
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
