"""Observe a model with an array."""

import ast
import os
from dataclasses import replace
from inspect import unwrap
from typing import Any

from polmem.core.array import Array
from polmem.core.errors import DataError, OptionError
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.provenance import call_text
from polmem.core.source import Source
from polmem.core.units import QuantityLike, format_angle, to_hertz
from polmem.simulation.arrays import ArrayLike, as_array, usual_frequency
from polmem.simulation.corruption import NO_CORRUPTION, corrupt
from polmem.simulation.coverage import tracks
from polmem.simulation.models import MODELS, ModelLike, as_model
from polmem.simulation.screen import scattered
from polmem.threads import serial_blas
from polmem.variability.movie import Movie, each_frame, first_frame, predict


@serial_blas
def simulate(
    model: ModelLike | Movie,
    array: ArrayLike,
    *,
    ideal: bool = False,
    seed: int = 0,
    source: Source | None = None,
    frequency: QuantityLike | None = None,
    refraction: bool = False,
    **options: Any,
) -> Observation:
    """Simulate an observation of a model with an array.

    By default the data have thermal noise, gain errors, opacity and random station phases, as in
    section 5.4 of Chael et al. 2016. Each effect has its own random numbers, so switching one on or
    off leaves the others as they were.

    Parameters
    ----------
    model : Image, Movie, str or path-like
        The source. Give an image or a movie, the path of an image, the name of a public model in
        `polmem.datasets`, or one of ``"ring"``, ``"crescent"``, ``"disk"``, ``"gaussian"``,
        ``"double"`` and ``"jet"``; see `polmem.simulation.model`.
    array : Array, str or path-like
        The stations. Give an array, the path of a station table, or one of ``"EHT2016"``,
        ``"EHT2017_planned"``, ``"EHT2017"``, ``"EHT2025"``, ``"VLBA"`` and ``"GMVA"``; see
        `polmem.simulation.array`.
    ideal : bool, default False
        Whether to switch off the noise and every corruption that ``options`` do not ask for. The
        data state their errors either way. ``ideal=True, thermal_noise=True`` gives perfectly
        calibrated data.
    seed : int, default 0
        The seed of the noise and the corruptions.
    source : Source, optional
        The position to observe. By default it is the model's.
    frequency : float, str or Quantity, optional
        The observing frequency, in Hz if a number. By default it is the model's. A built-in model
        given by name, or a model with no frequency, takes that of a built-in array.
    refraction : bool, default False
        Whether to scatter the source through one random screen, as `polmem.simulation.scattered`
        does, in place of blurring it by the mean kernel. ``scattering="auto"`` then means
        ``"sgra2018"``, wherever the source is.
    **options
        The schedule, as for `polmem.simulation.tracks`, and the corruptions, as for
        `polmem.simulation.corrupt`. They are listed under Other Parameters.

    Returns
    -------
    Observation
        The simulated data, with all four products.

    Other Parameters
    ----------------
    bandwidth : float, str or Quantity, default "2GHz"
        The bandwidth of each hand of polarization, in Hz if a number.
    date : str, default "2017-04-11"
        The UTC day of the observation.
    hours : (float, float), default (0, 24)
        The start and the stop, in UTC hours from midnight on ``date``. They may run past 24, or
        across midnight as (22, 6).
    cadence : float, str or Quantity, default "10min"
        The time from one sample to the next, in seconds if a number.
    integration : float, str or Quantity, default "60s"
        The length of each sample, in seconds if a number. It cannot exceed the cadence.
    elevation : pair of str or Quantity, default ("10deg", "85deg")
        The lowest and the highest elevation at which a station observes.
    thermal_noise : bool, default True
        Whether to add Gaussian noise of the size that the returned errors state.
    gain_error : float or mapping, default 0.1
        The rms error of the stations' power gains, as a fraction, drawn anew at each time stamp.
        Give one number, or a mapping from station names to numbers; a station that is not named has
        no error. Amplitude gains scatter half as much.
    opacity : float, default 0.1
        The mean zenith opacity τ, which raises each SEFD by exp(τ / sin(elevation)). The true
        opacity scatters by a tenth of τ, and that part stays in the amplitudes uncorrected.
    random_phases : bool, default True
        Whether each station gets a uniformly random phase at each time stamp.
    scattering : {"auto", "sgra", "sgra2018", "none"}, default "auto"
        The interstellar scattering kernel that blurs the source; see `polmem.Observation.deblur`.
        ``"auto"`` means ``"sgra"`` for a source within 5 arcminutes of Sgr A*, and otherwise none.
    leakage : float, mapping or Leakage, default 0
        The D-terms, as fractions. Give the rms modulus of random ones, a mapping such as
        ``{"LMT": (D_R, D_L)}``, or a `polmem.calibration.Leakage`.
    field_rotation : bool, default False
        Whether the rotation of the feeds on the sky is left in the data. Otherwise it has been
        removed, and shows only in the leakage.
    rl_error : float or mapping, default 0
        The error of each station's constant ratio of gains g_R/g_L. A number is the rms both of its
        log amplitude and of its phase in radians. A mapping gives the complex ratio for each
        station named.
    xy_error : float or mapping, default 0
        The same for g_X/g_Y, at the stations whose ``feeds`` are linear.
    jones : mapping, optional
        Further Jones terms, by name or as `polmem.calibration.JonesTerm` objects, each with the rms
        of its values: one number, or one for each parameter. For example, ``{"ifs": (0.1, 1)}``
        makes each station's IFs differ by 10% in amplitude and 1 radian in phase.

    Raises
    ------
    DataError
        If no two stations ever see the source at once, or if the model's pixels are wider than half
        the finest fringe.

    Examples
    --------
    >>> import polmem
    >>> polmem.simulate("crescent", "EHT2017", cadence="1h", seed=1)
    <Observation of 'M87': 136 visibilities, 7 stations, 230 GHz>

    With no corruption, the shortest baseline measures the total flux density:

    >>> truth = polmem.simulation.model("ring", flux=0.6)
    >>> exact = polmem.simulate(truth, "EHT2017", cadence="1h", ideal=True)
    >>> print(f"{abs(exact.stokes_i).max():.2f} Jy")
    0.60 Jy
    """
    schedule, effects = _sorted_options(options)
    stations = as_array(array)
    sky = as_observed_sky(model, stations, frequency=frequency)
    image = first_frame(sky)
    empty = tracks(stations, source or image.source, image.frequency or 0, **schedule)
    _check_pixels(image, empty)
    switches = NO_CORRUPTION | effects if ideal else effects
    sky = each_frame(sky, lambda frame: replace(frame, source=empty.source))
    notes: tuple[str, ...] = ()
    if refraction:
        kernel = _screen_kernel(effects.get("scattering", "auto"))
        sky, switches = scattered(sky, kernel, seed=seed), switches | {"scattering": "none"}
        notes = (f"A screen scatters the source; image it with deblur set to {kernel}.",)
    obs, _ = corrupt(predict(sky, empty), seed=seed, **switches)

    notes, band = notes + obs.provenance.notes, usual_frequency(stations)
    if band and not 0.8 < obs.frequency[0] / band < 1.25:
        notes += (f"The SEFDs of {stations.name} are those at {band / 1e9:g} GHz.",)
    given = {"ideal": ideal or None, "seed": seed, "source": source, "frequency": frequency}
    code = _code(model, array, given | {"refraction": refraction or None} | options)
    return replace(obs, provenance=replace(obs.provenance, code=code, notes=notes))


def as_observed(model: ModelLike, array: Array, *, frequency: QuantityLike | None = None) -> Image:
    """Return the model as an image, at the frequency at which it will be observed."""
    image, band = as_model(model), usual_frequency(array)
    if frequency is None:
        frequency = (band or image.frequency) if model in MODELS else (image.frequency or band)
    if frequency is None:
        raise OptionError("The model states no frequency, so one must be given.")
    return replace(image, frequency=to_hertz(frequency, "frequency"))


def as_observed_sky(
    model: ModelLike | Movie, array: Array, *, frequency: QuantityLike | None = None
) -> Any:
    """Return an image as `as_observed` does, or a movie of such images."""
    if not isinstance(model, Movie):
        return as_observed(model, array, frequency=frequency)
    return each_frame(model, lambda frame: as_observed(frame, array, frequency=frequency))


def _screen_kernel(scattering: str) -> str:
    if scattering == "none":
        raise OptionError("refraction is a part of scattering, which is set to none.")
    return "sgra2018" if scattering == "auto" else scattering


def _sorted_options(options: dict[str, Any]) -> list[dict[str, Any]]:
    """Split the options into those of `tracks` and those of `corrupt`."""
    groups = [list(unwrap(function).__kwdefaults__) for function in (tracks, corrupt)]
    known = [name for group in groups for name in group]
    if unknown := [name for name in options if name not in known]:
        raise OptionError(f"simulate has no option {unknown[0]!r}, only {', '.join(known)}.")
    return [{name: options[name] for name in group if name in options} for group in groups]


def _check_pixels(image: Image, obs: Observation) -> None:
    """Refuse baselines past the pixels' Nyquist limit, where the model's transform repeats."""
    coarsest = 0.5 / max(abs(obs.u).max(), abs(obs.v).max(), 1)
    if image.grid.pixel > coarsest:
        raise DataError(
            f"The model is too coarse for these baselines: its pixels are {image.grid.pixel}, "
            f"and they must be at most {format_angle(coarsest)}."
        )


def _code(model: ModelLike | Movie, array: ArrayLike, options: dict[str, Any]) -> str:
    """Write the call as Python, or return nothing if an argument has no literal form."""
    names = [
        os.fspath(given) if isinstance(given, os.PathLike) else given for given in (model, array)
    ]
    try:
        ast.literal_eval(repr([names, options]))
    except (SyntaxError, ValueError):
        return ""
    return call_text("polmem.simulate", *names, **options)
