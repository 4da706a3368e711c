"""Samples at one time, frequency and baseline: copies, the hands of one sample, or rivals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polmem.core.columns import Bools, Floats, Ints
from polmem.core.observation import Observation
from polmem.core.samples import COLUMNS, PARALLEL
from polmem.core.units import SECONDS_PER_DAY
from polmem.io.timing import SAME_TIME

_SAME_HERTZ = 5e4  # Text gives gigahertz to four decimals.
_SAME_BASELINE = 1e-3  # of its length; hands that were averaged apart differ by less
_ROUNDING = 1e-5  # of a value, in single precision or as text
# Each round settles one sample of every group, and real files need two or three.
_MOST_ROUNDS = 16


class Merged(NamedTuple):
    """The merged ``observation``, and which of the given samples repeated an earlier one.

    ``copies`` had its values and are gone. ``rivals`` have other values, and are still there.
    """

    observation: Observation
    copies: Ints
    rivals: Ints


def merged(obs: Observation) -> Merged:
    """Drop copies, and make one sample of those that hold different products of it."""
    seconds = (obs.time - obs.time[0]) * SECONDS_PER_DAY
    slack = min(SAME_TIME, float(np.median(obs.duration)) / 2)
    rows, group = _groups(obs, seconds, slack)
    if not len(rows):
        return Merged(obs, rows, rows)
    values, sigma = obs.correlations.copy(), obs.sigma.copy()
    copies, rivals, gone = np.zeros((3, len(obs)), dtype=bool)
    for _ in range(_MOST_ROUNDS):
        leads = np.diff(group, prepend=-1) != 0
        lead = rows[leads][np.cumsum(leads) - 1]
        apart = np.hypot(obs.u[rows] - obs.u[lead], obs.v[rows] - obs.v[lead])
        beside = ~leads & (apart <= _SAME_BASELINE * np.hypot(obs.u[lead], obs.v[lead]))
        beside &= np.abs(seconds[rows] - seconds[lead]) <= slack
        has, had = np.isfinite(sigma[rows]), np.isfinite(sigma[lead])
        margin = _ROUNDING * np.abs(values[lead]) + 1e-3 * np.minimum(sigma[rows], sigma[lead])
        differs = (has & had & (np.abs(values[rows] - values[lead]) > margin)).any(axis=1)
        rivals[rows[beside & differs]] = True
        # Two samples that would each add a product may be at odds, so one joins at a time.
        adds = beside & ~differs & (has & ~had).any(axis=1)
        joins = (beside & ~differs & ~adds) | _first_of_each(adds, group)
        copies[rows[joins & (has & had)[:, PARALLEL].any(axis=1)]] = gone[rows[joins]] = True
        sample, product = np.nonzero(has & ~had & joins[:, None])
        for column in (values, sigma):
            column[lead[sample], product] = column[rows[sample], product]
        stays = ~joins & (~leads | np.isin(group, group[adds]))
        rows, group = rows[stays], group[stays]
    columns = {name: getattr(obs, name) for name in COLUMNS}
    columns |= {"correlations": values, "sigma": sigma}
    kept = replace(obs, **{name: column[~gone] for name, column in columns.items()})
    return Merged(kept, np.flatnonzero(copies), np.flatnonzero(rivals & ~gone))


def rivalry(count: int) -> str:
    """Return what to say of `Merged.rivals`."""
    return (
        f"{count:,} samples repeat the time, baseline and frequency of others, with other values. "
        "All were read; if they are the same data calibrated twice, the errors are too small."
    )


def _groups(obs: Observation, seconds: Floats, slack: float) -> tuple[Ints, Ints]:
    """Return the samples that are not alone, group by group, and the number of each one's group."""
    frequencies = np.unique(obs.frequency)
    widths = obs.bandwidth[obs.bandwidth > 0]
    hertz = min(_SAME_HERTZ, widths.min() / 4) if len(widths) else 0
    band = np.cumsum(np.diff(frequencies, prepend=-np.inf) > hertz)
    moment = np.cumsum(np.diff(seconds, prepend=-np.inf) > slack)
    stamp = moment * (band[-1] + 1) + band[np.searchsorted(frequencies, obs.frequency)]
    key = (stamp * len(obs.array) + obs.station1) * len(obs.array) + obs.station2
    order = np.argsort(key, kind="stable")
    same = np.diff(key[order]) == 0
    rows = order[np.append(same, False) | np.append(False, same)]
    return rows, key[rows]


def _first_of_each(chosen: Bools, group: Ints) -> Bools:
    first = chosen.copy()
    first[chosen] = np.diff(group[chosen], prepend=-1) != 0
    return first
