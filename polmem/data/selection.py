"""Keeping and dropping samples: the work behind `Observation.select` and `Observation.flag`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polmem.core.columns import Bools, Floats, Ints
from polmem.core.errors import DataError, OptionError, warn
from polmem.core.observation import Observation
from polmem.core.parsers import rising_pair
from polmem.core.provenance import Provenance, call_text
from polmem.core.samples import COLUMNS
from polmem.core.units import QuantityLike, to_hertz, to_number, to_wavelengths
from polmem.data.flags import Flag, covered, first_date
from polmem.data.times import to_hours, track_hours


def take(obs: Observation, keep: Bools | Ints, provenance: Provenance) -> Observation:
    """Return the chosen samples under a new provenance."""
    try:
        rows = np.atleast_1d(np.arange(len(obs))[keep])
    except IndexError:
        raise OptionError(f"keep must be a mask or indices for {len(obs)} samples.") from None
    columns = {name: getattr(obs, name).take(rows, axis=0) for name in COLUMNS}
    for column in columns.values():
        column.flags.writeable = False  # It then needs no second copy.
    return replace(obs, provenance=provenance, **columns)


def select(
    obs: Observation,
    stations: Iterable[str] | None,
    hours: tuple[float, float] | None,
    frequencies: tuple[QuantityLike, QuantityLike] | None,
    uv_min: QuantityLike | None,
    uv_max: QuantityLike | None,
    snr_min: float | None,
) -> Observation:
    """Keep the samples that meet every condition that is not ``None``."""
    keep = np.ones(len(obs), dtype=bool)
    given: dict[str, Any] = {}
    if stations is not None:
        given["stations"] = _names(stations)
        keep &= _ends_among(obs, given["stations"]).all(axis=0)
    if hours is not None:
        given["hours"] = to_hours(hours)
        keep &= _within(obs.hours, track_hours(obs, given["hours"]))
    if frequencies is not None:
        given["frequencies"] = rising_pair(frequencies, to_hertz, "frequencies")
        keep &= _within(obs.frequency, given["frequencies"])
    if uv_min is not None:
        given["uv_min"] = to_wavelengths(uv_min, "uv_min")
        keep &= obs.uv_distance >= given["uv_min"]
    if uv_max is not None:
        given["uv_max"] = to_wavelengths(uv_max, "uv_max")
        keep &= obs.uv_distance <= given["uv_max"]
    if snr_min is not None:
        given["snr_min"] = to_number(snr_min, "snr_min")
        keep &= np.abs(obs.stokes_i) >= given["snr_min"] * obs.sigma_i
    return _kept(obs, keep, "select", given)


def flag(
    obs: Observation,
    stations: Iterable[str] | None,
    baselines: Iterable[tuple[str, str]] | None,
    hours: tuple[float, float] | None,
) -> Observation:
    """Drop the named stations and baselines, or everything, within ``hours`` or at all times."""
    if stations is None and baselines is None and hours is None:
        raise OptionError("Say what to flag: stations, baselines, hours or flags.")
    drop = np.full(len(obs), stations is None and baselines is None)
    given: dict[str, Any] = {}
    if stations is not None:
        given["stations"] = _names(stations)
        drop |= _ends_among(obs, given["stations"]).any(axis=0)
    if baselines is not None:
        given["baselines"] = [tuple(_names(pair)) for pair in baselines]
        for pair in given["baselines"]:
            if len(set(pair)) != 2:
                raise OptionError(f"A baseline is a pair of different stations, not {pair}.")
            drop |= _ends_among(obs, pair).all(axis=0)
    if hours is not None:
        given["hours"] = to_hours(hours)
        drop &= (during := _within(obs.hours, track_hours(obs, given["hours"])))
        if not during.any():
            warn(
                f"Nothing was flagged: no data lie in the hours {given['hours']}, and they run "
                f"from {obs.hours[0]:.2f} to {obs.hours[-1]:.2f} h after {first_date(obs)} began."
            )
    return _kept(obs, ~drop, "flag", given)


def apply_flags(obs: Observation, flags: Iterable[Flag]) -> Observation:
    """Drop what any of the flags covers, and warn of those that cover nothing."""
    listed = _OnePerLine(flags if isinstance(flags, Iterable) else [flags])
    if not all(isinstance(flag, Flag) for flag in listed):
        raise OptionError("flags must be a list of polmem.Flag, as polmem.read_flags returns.")
    if not listed:
        return obs
    drop, idle = covered(obs, listed)
    if drop.all():
        raise DataError(f"The flags leave none of the {len(obs)} visibilities.")
    if idle:
        warn(f"No data lie under {len(idle)} of the {len(listed)} flags, such as {idle[0]}.")
    return take(obs, ~drop, obs.provenance.then("flag", flags=listed))


class _OnePerLine(list[Any]):
    def __repr__(self) -> str:
        return "[\n" + "".join(f"    {item!r},\n" for item in self) + "]"


def _kept(obs: Observation, keep: Bools, method: str, given: dict[str, Any]) -> Observation:
    if not keep.any():
        raise DataError(f"{call_text(method, **given)} leaves none of the {len(obs)} visibilities.")
    return take(obs, keep, obs.provenance.then(method, **given))


def _names(stations: Iterable[str]) -> list[str]:
    return [stations] if isinstance(stations, str) else [str(name) for name in stations]


def _ends_among(obs: Observation, names: Iterable[str]) -> Bools:
    return np.isin([obs.station1, obs.station2], [obs.array.index(name) for name in names])


def _within(values: Floats, edges: tuple[float, ...]) -> Bools:
    return (values >= edges[0]) & (values <= edges[1])


def matching(rows: Sequence[NDArray[Any]], others: Sequence[NDArray[Any]]) -> Bools:
    """Return which rows of some columns are also rows of ``others``."""
    count = len(rows[0])
    keys = np.zeros(count + len(others[0]), dtype=np.int64)
    for pair in zip(rows, others, strict=True):
        levels, number = np.unique(np.append(*pair), return_inverse=True)
        keys = keys * len(levels) + number
    return np.isin(keys[:count], keys[count:])


def laid_over(part: Observation, whole: Observation) -> Observation:
    """Return ``whole`` with the values that ``part``, which is some of its samples, has."""
    if len(part) == len(whole):
        return part
    kept = matching(*([o.time, o.frequency, o.station1, o.station2] for o in (whole, part)))
    correlations, sigma = whole.correlations.copy(), whole.sigma.copy()
    correlations[kept], sigma[kept] = part.correlations, part.sigma
    return replace(whole, correlations=correlations, sigma=sigma)
