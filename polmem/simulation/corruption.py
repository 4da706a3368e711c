"""What the interstellar medium, the atmosphere and the receivers do to visibilities."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Complex, Integral, Real
from typing import Any

import numpy as np
from numpy.random import Generator

from polmem.core.array import Array
from polmem.core.columns import Complexes, Floats
from polmem.core.errors import DataError, OptionError
from polmem.core.observation import Observation
from polmem.core.provenance import Provenance
from polmem.core.source import Source
from polmem.core.units import ARCSEC
from polmem.instrument import geometry
from polmem.instrument.chain import JonesSolution, Segments
from polmem.instrument.feeds import is_linear
from polmem.instrument.jones import stamp_times
from polmem.instrument.scattering import scattering_taper
from polmem.instrument.solutions import Leakage
from polmem.instrument.terms import JonesTerm, named_term
from polmem.simulation.instrument import Instrument
from polmem.simulation.models import SGRA
from polmem.threads import serial_blas

OPACITY_SCATTER = 0.1  # as a fraction of the opacity: the paper has 0.1 ± 0.01
SCATTERING_SCREEN_RADIUS = 300 * ARCSEC
NO_CORRUPTION: dict[str, Any] = {
    "thermal_noise": False,
    "gain_error": 0.0,
    "opacity": 0.0,
    "random_phases": False,
    "scattering": "none",
}


@serial_blas
def corrupt(
    obs: Observation,
    *,
    seed: int = 0,
    thermal_noise: bool = True,
    gain_error: float | Mapping[str, float] = 0.1,
    opacity: float = 0.1,
    random_phases: bool = True,
    scattering: str = "auto",
    leakage: float | Mapping[str, tuple[complex, complex]] | Leakage = 0.0,
    field_rotation: bool = False,
    rl_error: float | Mapping[str, complex] = 0.0,
    xy_error: float | Mapping[str, complex] = 0.0,
    jones: Mapping[str | JonesTerm, float | Sequence[float]] | None = None,
) -> tuple[Observation, Instrument]:
    """Add noise and instrumental errors to exact visibilities, and return what was injected.

    The defaults are those of section 5.4 of Chael et al. 2016. Each effect has its own random
    numbers, so switching one on or off leaves the others as they were.

    Parameters
    ----------
    obs : Observation
        The exact visibilities, with the errors that they would have under a clear sky. They may
        come from ``polmem.simulate(..., ideal=True)`` or `polmem.Observation.predicted`.
    seed : int, default 0
        The seed of all the random numbers.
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

    Returns
    -------
    corrupted : Observation
        The corrupted data, whose errors include the opacity.
    instrument : Instrument
        The gains, D-terms and other Jones terms that were applied.
    """
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise OptionError(f"seed must be a whole number from 0 up, not {seed!r}.")
    if not isinstance(jones, Mapping | None):
        raise OptionError(f"jones must map Jones terms to the rms of their values, not {jones!r}.")
    streams = np.random.default_rng(seed).spawn(7)
    for_noise, for_gains, for_opacity, for_phases, for_leakage, for_rl, for_xy = streams
    times = stamp_times(obs)
    shape = len(times), len(obs.array)

    # A Gaussian's tail can reach below zero, where a power gain has no meaning.
    power = np.abs(1 + _gain_errors(gain_error, obs.array) * for_gains.normal(size=shape))
    sigma = obs.sigma
    if _size(opacity, "opacity"):
        depth = opacity * _air_mass(obs, times)
        power *= np.exp(-depth * OPACITY_SCATTER * for_opacity.normal(size=shape))
        both = depth[obs.stamp, obs.station1] + depth[obs.stamp, obs.station2]
        sigma = sigma * np.exp(both / 2)[:, None]
    phase = for_phases.uniform(-np.pi, np.pi, shape) * bool(random_phases)
    instrument = Instrument(
        gains=np.sqrt(power) * np.exp(1j * phase),
        d_terms=_d_terms(leakage, obs.array, for_leakage),
        derotated=not field_rotation,
        rl_gains=_ratios(rl_error, "rl_error", obs.array, for_rl),
        xy_gains=_xy_gains(xy_error, obs.array, for_xy),
        jones=tuple(_drawn(term, rms, obs, seed) for term, rms in (jones or {}).items()),
    )

    notes = obs.provenance.notes
    kernel = {"auto": scattering_kernel(obs.source), "none": None}.get(scattering, scattering)
    if kernel:
        taper = scattering_taper(kernel, obs.u, obs.v, obs.frequency)
        obs = replace(obs, correlations=obs.correlations * taper[:, None])
        notes += (f"Scattering blurs the source; image it with deblur set to {kernel}.",)
    measured = instrument.apply(obs).correlations
    if thermal_noise:
        measured = measured + np.nan_to_num(sigma, posinf=0) * _circular(for_noise, sigma.shape)
    provenance = Provenance(simulated=True, notes=notes)
    return replace(obs, correlations=measured, sigma=sigma, provenance=provenance), instrument


def scattering_kernel(source: Source) -> str | None:
    """Return the kernel that blurs a source at this position, if any."""
    east = np.angle(np.exp(1j * (source.ra - SGRA.ra))) * np.cos(SGRA.dec)
    return "sgra" if np.hypot(east, source.dec - SGRA.dec) < SCATTERING_SCREEN_RADIUS else None


def _drawn(
    term: str | JonesTerm, rms: float | Sequence[float], obs: Observation, seed: int
) -> JonesSolution:
    term = term if isinstance(term, JonesTerm) else named_term(term)
    sizes = [_size(each, f"The rms of {term.name}") for each in np.atleast_1d(rms).tolist()]
    if len(sizes) not in (1, count := len(term.parameters)):
        raise OptionError(f"{term.name} has {count} parameters, and so takes one rms or {count}.")
    segments, random = (
        Segments.for_term(term, obs),
        np.random.default_rng([seed, *term.name.encode()]),
    )
    shape = *map(len, segments), len(obs.array), count
    values = random.normal(size=shape if term.by_station else (*shape[:2], 1, count)) * sizes
    return JonesSolution.of(term, np.broadcast_to(values, shape), obs.array.names, segments)


def _air_mass(obs: Observation, times: Floats) -> Floats:
    sine = np.sin(geometry.elevation(obs.array, obs.source, times))
    observing = np.zeros(sine.shape, dtype=bool)
    observing[obs.stamp, obs.station1] = observing[obs.stamp, obs.station2] = True
    if (sine[observing] <= 0).any():
        raise DataError("The source is below a station's horizon in these data; set opacity to 0.")
    return np.divide(1, sine, out=np.zeros(sine.shape), where=observing)


def _gain_errors(given: float | Mapping[str, float], array: Array) -> Floats:
    sizes = np.zeros(len(array))
    named = given if isinstance(given, Mapping) else dict.fromkeys(array.names, given)
    for name, size in named.items():
        sizes[array.index(name)] = _size(size, "gain_error")
    return sizes


def _d_terms(
    given: float | Mapping[str, tuple[complex, complex]] | Leakage, array: Array, random: Generator
) -> Complexes:
    if isinstance(given, Leakage):
        given = dict(zip(given.stations, map(tuple, given.d_terms), strict=True))
    if not isinstance(given, Mapping):
        return _size(given, "leakage") / np.sqrt(2) * _circular(random, (len(array), 2))
    d_terms = np.zeros((len(array), 2), dtype=np.complex128)
    for name, pair in given.items():
        if np.shape(pair) != (2,) or not (np.abs(pair) < 1).all():
            raise OptionError(
                f"The leakage of {name} must be (D_R, D_L), each below 1, not {pair}."
            )
        d_terms[array.index(name)] = pair
    return d_terms


def _xy_gains(
    given: float | Mapping[str, complex], array: Array, random: Generator
) -> Complexes | None:
    ratios, linear = _ratios(given, "xy_error", array, random), is_linear(array)
    if (ratios == 1).all():
        return None
    if (ratios[~linear] != 1).any() and (isinstance(given, Mapping) or not linear.any()):
        raise OptionError("xy_error is for stations whose feeds are linear.")
    return np.where(linear, ratios, 1)


def _ratios(
    given: float | Mapping[str, complex], option: str, array: Array, random: Generator
) -> Complexes:
    if not isinstance(given, Mapping):
        return np.exp(_size(given, option) * _circular(random, (len(array),)))
    ratios = np.ones(len(array), dtype=np.complex128)
    for name, ratio in given.items():
        if not isinstance(ratio, Complex) or not 0 < abs(complex(ratio)) < np.inf:
            raise OptionError(f"The {option} of {name} must be a ratio of gains, not {ratio!r}.")
        ratios[array.index(name)] = ratio
    return ratios


def _circular(random: Generator, shape: tuple[int, ...]) -> Complexes:
    return random.normal(size=shape) + 1j * random.normal(size=shape)


def _size(value: object, name: str) -> float:
    if value is True or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise OptionError(f"{name} must be a number from 0 to 1, not {value!r}.")
    return float(value)
