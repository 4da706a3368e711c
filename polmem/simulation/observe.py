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
    """Return what ``array`` would measure of ``model``; by default as in the paper's section 5.4.

    Args:
        model: An image or a `Movie`, the path of an image, the name of a public one, or one of
            `simulation.MODELS`.
        array: An array, the path of a station table, or one of `simulation.ARRAYS`.
        ideal: Add no noise and no corruption, except those that ``options`` ask for.
        seed: The seed of the noise and the corruptions.
        source: The position, in place of the model's.
        frequency: The frequency, in place of the model's. A built-in model given by name
            takes that of a named array.
        refraction: Scatter through one draw of the screen, and not by its mean kernel.
        options: Those of `simulation.tracks` (bandwidth, date, hours, cadence, integration,
            elevation) and of `simulation.corrupt` (thermal_noise, gain_error, opacity,
            random_phases, scattering, leakage, field_rotation, rl_error, xy_error, jones).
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
