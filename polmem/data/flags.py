"""Flags: descriptions of bad data, which outlive the observation that they were made on."""

from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from polmem.core.columns import Bools, Floats, assign
from polmem.core.errors import OptionError
from polmem.core.observation import Observation
from polmem.core.parsers import rising_pair
from polmem.core.provenance import call_text
from polmem.core.units import to_hertz
from polmem.data.times import date_of, to_date, to_hours, track_hours

_MARGIN_HOURS = 1 / 3600  # wider than the rounding of dates in UVFITS


@dataclass(frozen=True, repr=False)
class Flag:
    """A description of samples to leave out, for `Observation.flag`.

    A sample is flagged if it meets every condition that is given, and ranges include their ends.
    For example, ``Flag("KP")`` covers all the data of one station, and
    ``Flag("BR", "LA", hours=(2.5, 3))`` covers half an hour of one baseline.

    Parameters
    ----------
    station : str, optional
        A station on the baseline. By default all baselines are covered.
    other : str, optional
        The station at the baseline's other end. By default it may be any.
    hours : (float, float), optional
        The range of UTC hours, which may run on past 24, or across midnight as (22, 6).
    date : str, optional
        The day from whose midnight ``hours`` count, such as ``"2017-04-11"``. By default it is the
        observation's first day, or its second if the data begin after those hours.
    frequencies : pair of float, str or Quantity, optional
        The range of frequencies, in Hz if numbers. It is kept in Hz.
    """

    station: str | None = None
    other: str | None = None
    _: KW_ONLY
    hours: tuple[float, float] | None = None
    date: str | None = None
    frequencies: tuple[Any, Any] | None = None

    def __post_init__(self) -> None:
        if not all(isinstance(name, str | None) for name in (self.station, self.other)):
            raise OptionError("A flag takes a station, or a baseline's two, by name.")
        if self.other is not None and self.station in (None, self.other):
            raise OptionError(
                f"A baseline is a pair of different stations, not {self.station, self.other}."
            )
        if self.station is None and self.hours is None and self.frequencies is None:
            raise OptionError("Say what to flag: a station, a baseline, hours or frequencies.")
        if self.hours is not None:
            assign(self, hours=to_hours(self.hours))
        if self.frequencies is not None:
            assign(self, frequencies=rising_pair(self.frequencies, to_hertz, "frequencies"))
        if self.date is not None:
            if self.hours is None:
                raise OptionError("A flag's date needs hours; 0 to 24 is the whole day.")
            assign(self, date=to_date(self.date).isoformat())

    def __repr__(self) -> str:
        names = [name for name in (self.station, self.other) if name is not None]
        return call_text(
            "polmem.Flag", *names, hours=self.hours, date=self.date, frequencies=self.frequencies
        )


def covered(obs: Observation, flags: Iterable[Flag]) -> tuple[Bools, list[Flag]]:
    """Return which samples the flags cover, and the flags that cover none."""
    found, idle, today = np.zeros(len(obs), dtype=bool), [], obs.hours
    for flag in flags:
        rows = slice(0, len(obs))
        if flag.hours is not None:
            # Samples are in order of time, so thousands of short flags stay cheap.
            start, end = track_hours(obs, flag.hours, flag.date)
            rows = slice(int(today.searchsorted(start)), int(today.searchsorted(end, "right")))
        hit = np.ones(rows.stop - rows.start, dtype=bool)
        for name in (flag.station, flag.other):
            if name is not None:
                number = obs.array.index(name)
                hit &= (obs.station1[rows] == number) | (obs.station2[rows] == number)
        if flag.frequencies is not None:
            low, high = flag.frequencies
            hit &= (obs.frequency[rows] >= low) & (obs.frequency[rows] <= high)
        found[rows] |= hit
        if not hit.any():
            idle.append(flag)
    return found, idle


def flags_for(obs: Observation, chosen: Bools) -> list[Flag]:
    """Return flags that cover just the ``chosen`` samples, one for each unbroken run of them."""
    flags, names, hours = [], obs.array.names, obs.hours
    baseline = obs.station1 * len(names) + obs.station2
    date = first_date(obs)
    for key in np.unique(baseline[chosen]):
        rows = np.flatnonzero(baseline == key)
        station, other = (names[number] for number in divmod(key, len(names)))
        times, moment = np.unique(hours[rows], return_inverse=True)
        whole = np.bincount(moment, ~chosen[rows]) == 0
        if whole.all():
            flags.append(Flag(station, other))
            continue
        flags += [Flag(station, other, hours=span, date=date) for span in _spans(times, whole)]
        partly = rows[chosen[rows] & ~whole[moment]]
        for frequency in np.unique(obs.frequency[partly]):
            marked = np.isin(times, hours[partly[obs.frequency[partly] == frequency]])
            band = np.floor(frequency) - 1, np.ceil(frequency) + 1
            flags += [
                Flag(station, other, hours=span, date=date, frequencies=band)
                for span in _spans(times, marked)
            ]
    return flags


def first_date(obs: Observation) -> str:
    """Return the day from whose midnight `Observation.hours` count."""
    return date_of(obs.time[0])


def _spans(times: Floats, marked: Bools) -> Iterator[tuple[float, float]]:
    """Yield a range around each run of marked times, with no more digits than it needs."""
    margin = min(_MARGIN_HOURS, np.diff(times).min(initial=np.inf) / 3)
    digits = int(np.ceil(-np.log10(margin)))
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    for first, after in edges.reshape(-1, 2):
        yield round(times[first] - margin, digits), round(times[after - 1] + margin, digits)
