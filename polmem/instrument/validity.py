"""Where a solution holds: at its stations, its times and its frequencies, and nowhere else.

A span of time is widened by half an integration, and a band to what one receiver covers. Samples
outside them are left out, with a warning that counts them and names the cause.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from polmem.core.agreement import ONE_RECEIVER
from polmem.core.columns import Bools, Floats, Ints
from polmem.core.errors import DataError, warn
from polmem.core.observation import Observation
from polmem.core.units import SECONDS_PER_DAY

# UVFITS rounds dates, so a file that was written and read again misses its times by a little.
_SLACK_DAYS = 0.05 / SECONDS_PER_DAY
_MOST_NAMED = 4


def nearest_span(spans: Floats, values: Floats) -> Ints:
    """Return which of some rising spans, (count, 2), lies nearest to each value."""
    return np.searchsorted((spans[1:, 0] + spans[:-1, 1]) / 2, values)


def longest_integrations(spans: Floats, obs: Observation) -> Floats:
    """Return for each span of time, which may be repeated, its longest integration in seconds."""
    distinct, number = np.unique(spans, axis=0, return_inverse=True)
    longest = np.zeros(len(distinct))
    np.maximum.at(longest, nearest_span(distinct, obs.time), obs.duration)
    return longest[number.ravel()]


def whole_integrations(spans: Floats, durations: Floats | None) -> Floats:
    """Widen rising spans by half an integration at each end, but not over a neighbour's samples."""
    if durations is None:
        return spans
    wider = spans + np.outer(durations, [-0.5, 0.5]) / SECONDS_PER_DAY
    wider[1:, 0] = np.maximum(wider[1:, 0], spans[:-1, 1])
    wider[:-1, 1] = np.minimum(wider[:-1, 1], spans[1:, 0])
    return wider


def within_times(spans: Floats, time: Floats) -> Bools:
    """Return which times lie in the span, (samples, 2), that is given for each."""
    return (spans[..., 0] - _SLACK_DAYS <= time) & (time <= spans[..., 1] + _SLACK_DAYS)


def within_band(spans: Floats, frequency: Floats) -> Bools:
    """Return which frequencies are near enough to their spans to be of the same receiver."""
    return (spans[..., 0] < ONE_RECEIVER * frequency) & (frequency < ONE_RECEIVER * spans[..., 1])


def listed_places(obs: Observation, names: tuple[str, ...]) -> Ints:
    """Return the places in ``names`` of each sample's stations, (2, samples), or −1 for none."""
    place = np.array([names.index(name) if name in names else -1 for name in obs.array.names])
    return place[np.stack([obs.station1, obs.station2])]


def covered_part(
    obs: Observation, what: str, times: Bools, band: Bools, ends: Bools
) -> Observation:
    """Keep the samples with a solution at their ``times``, in their ``band`` and at both ``ends``.

    The others are counted, with a warning that calls the solution ``what``.
    """
    if (kept := times & band & ends.all(axis=0)).all():
        return obs
    causes = []
    if not band.all():
        hertz = np.unique(obs.frequency[~band])[[0, -1]]
        causes.append(f"at {' to '.join(dict.fromkeys(f'{f / 1e9:.4g}' for f in hertz))} GHz")
    if not times.all():
        causes.append(
            f"at MJD {obs.time[~times][0]:.5f}"
            + " and later times" * (len(set(obs.time[~times])) > 1)
        )
    if (lacking := ~ends & times & band).any():
        counts = Counter(np.stack([obs.station1, obs.station2])[lacking].tolist())
        names = [obs.array.names[k] for k, _ in counts.most_common(_MOST_NAMED)]
        causes.append(f"for {', '.join(names)}" + " and others" * (len(counts) > _MOST_NAMED))
    said = f"The {what} have no solution {', or '.join(causes)}"
    if not kept.any():
        raise DataError(f"{said}, which leaves none of the data.")
    count = int((~kept).sum())
    warn(f"{said}, so {count:,} of the {len(obs):,} samples were left out.")
    part = obs.take(kept)
    return replace(part, provenance=part.provenance.leaving({"no solution": count}))
