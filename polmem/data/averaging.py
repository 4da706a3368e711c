"""Coherent averaging in time and frequency, and the coherence that it costs."""

from dataclasses import replace

import numpy as np

from polmem.core.agreement import ONE_SKY
from polmem.core.columns import Complexes, Floats, Ints, group_sums, ranks
from polmem.core.errors import OptionError, warn
from polmem.core.observation import Observation
from polmem.core.spelling import spelled
from polmem.core.units import SECONDS_PER_DAY, QuantityLike, to_hertz, to_seconds
from polmem.data.depolarization import turns_across_band, turns_in_time

NOTABLE_LOSS = 0.03
_ONE_SKY_SECONDS = 300.0  # P/I on a baseline changes little in so long
# Dates in single precision make a scan seem a few milliseconds longer than it is.
_ROUNDING_SECONDS = 0.02
_TIMES_IN_A_RUN = 8
_ENOUGH_SAMPLES = 500_000  # to test for a turn of the polarization


def parse_interval(time: QuantityLike | None, name: str) -> float:
    """Return an interval in seconds: zero for ``None`` and infinity for ``"scan"``."""
    if time is None:
        return 0.0
    seconds = np.inf if isinstance(time, str) and time == "scan" else to_seconds(time, name)
    if seconds < 0:
        raise OptionError(f"{name} must be 'scan' or a duration that is not negative, not {time}.")
    return seconds


def time_bins(obs: Observation, seconds: float) -> Ints:
    """Number the bins that cut each scan into equal parts no longer than ``seconds``."""
    first = _first_of_stamps(obs)
    if seconds == 0:
        return np.append(0, np.cumsum(np.diff(obs.time[first]) != 0))[obs.stamp]
    (start, length), scan = _extents(obs, obs.scan), obs.scan[first]
    parts = np.maximum(np.ceil((length - _ROUNDING_SECONDS) / seconds), 1)[scan]
    position = (_elapsed(obs, first) - start[scan]) / np.maximum(length, 1e-9)[scan]
    # The small offset keeps rounding from deciding the side of an edge that a sample lies on.
    part = np.minimum((position * parts + 1e-4) // 1, parts - 1)
    return np.append(0, np.cumsum((np.diff(part) != 0) | (np.diff(scan) != 0)))[obs.stamp]


def frequency_bins(obs: Observation, channels: bool | float) -> Ints:
    """Number the bands that are each frequency, all of them, or at most ``channels`` Hz wide."""
    frequencies, channel = np.unique(obs.frequency[_first_of_stamps(obs)], return_inverse=True)
    if isinstance(channels, bool):
        return (channel * (not channels))[obs.stamp]
    band, lowest = np.zeros(len(frequencies), dtype=np.int64), frequencies[0]
    for number, frequency in enumerate(frequencies[1:], 1):
        opens = frequency - lowest >= channels * (1 - 1e-6)
        band[number], lowest = band[number - 1] + opens, frequency if opens else lowest
    return band[channel][obs.stamp]


def warn_of_far_bands(obs: Observation, fate: str, band: Ints | None = None) -> None:
    """Warn if frequencies far apart share this ``fate``: all of them, or those of any ``band``."""
    band = np.zeros(len(obs), dtype=np.int64) if band is None else band
    low, high = np.full(band.max() + 1, np.inf), np.zeros(band.max() + 1)
    np.minimum.at(low, band, obs.frequency)
    np.maximum.at(high, band, obs.frequency)
    if high[widest := np.argmax(high / low)] > ONE_SKY * low[widest]:
        warn(
            f"Frequencies from {low[widest] / 1e9:.4g} to {high[widest] / 1e9:.4g} GHz {fate}, "
            "though a source changes over such a range; to take one band, use "
            f"{spelled('obs.select(frequencies=...)', '--frequencies')}."
        )


def sample_groups(obs: Observation, seconds: float, channels: bool | float) -> Ints:
    """Number the sets of samples that an average would merge."""
    band = frequency_bins(obs, channels)
    stamp = time_bins(obs, seconds) * (band.max() + 1) + band
    baseline = ranks(obs.station1 * len(obs.array) + obs.station2)
    return ranks(stamp * (baseline.max() + 1) + baseline)


def subsample(obs: Observation, enough: int) -> Observation:
    """Return runs of consecutive times, spread over the track, that hold ``enough`` samples."""
    if (every := len(obs) // enough) < 2:
        return obs
    return obs.take(time_bins(obs, 0) // _TIMES_IN_A_RUN % every == 0)


def coherence_loss(obs: Observation, group: Ints, bins: Ints | None = None) -> float:
    """Return the fraction of amplitude that merging each group would lose, free of noise bias.

    It is the mean of all the groups, or of those in the worst of the samples' ``bins``.
    """
    weight = obs.sigma_i**-2
    total, count = group_sums(group, weight), np.bincount(group)
    power = group_sums(group, weight * np.abs(obs.stokes_i) ** 2)
    coherent = np.abs(group_sums(group, weight * obs.stokes_i)) ** 2 / total
    # Only strong groups can show a loss; noise adds 2 to the weighted power of each sample.
    strong = (count > 1) & (power > 25 * count)
    if not strong.any():
        strong = count > 1
        signal = (power - 2 * count)[strong].sum()
        if signal <= 100 * np.sqrt(count[strong].sum()):
            return 0.0
        kept = (coherent - 2)[strong].sum() / signal
    else:
        each = (coherent - 2)[strong] / (power - 2 * count)[strong]
        kept = np.mean(each)
        if bins is not None:
            home = (group_sums(group, bins.astype(float)) / count).round().astype(int)[strong]
            # Three perfect groups are added, lest a bin with few strong ones be judged by noise.
            kept = min(kept, np.min((np.bincount(home, each) + 3) / (np.bincount(home) + 3)))
    return float(1 - np.sqrt(np.clip(kept, 0, 1)))


def warn_of_turning(obs: Observation, channels: bool | float, fate: str) -> None:
    """Warn if the polarization turns within the bands that are ``channels`` wide, or the whole."""
    if obs.has_polarization and np.ptp(obs.frequency):
        obs = subsample(obs, _ENOUGH_SAMPLES)
        group, band = sample_groups(obs, _ONE_SKY_SECONDS, True), frequency_bins(obs, channels)
        for sentence in turns_across_band(obs, group, band, fate):
            warn(sentence)


def average(
    obs: Observation, time: QuantityLike | None, channels: bool | QuantityLike, *, of_p: bool = True
) -> Observation:
    """Average as `Observation.average` describes. The caller may judge the loss ``of_p`` itself."""
    seconds = parse_interval(time, "The averaging time")
    band = channels if isinstance(channels, bool) else to_hertz(channels, "channels")
    if band is not False and band <= 0:
        raise OptionError(f"channels must be True, False or a positive width, not {band:g} Hz.")
    loss = coherence_loss(obs, sample_groups(obs, seconds, band))
    if loss > NOTABLE_LOSS:
        warn(f"Averaging lowered the amplitudes by {loss:.0%}: the phases vary within the bins.")
    elif of_p and seconds and obs.has_polarization:
        for sentence in turns_in_time(obs, sample_groups(obs, seconds, False)):
            warn(sentence)
    if band and of_p:
        warn_of_turning(obs, band, "averaging has lost")
    if band:
        bins = frequency_bins(obs, band)
        warn_of_far_bands(obs, "were averaged together", obs.scan * (bins.max() + 1) + bins)
    recorded = "scan" if np.isinf(seconds) else seconds
    provenance = obs.provenance.then("average", recorded, channels=band or None)
    return replace(merge(obs, seconds, band), provenance=provenance)


def merge(obs: Observation, seconds: float, channels: bool | float) -> Observation:
    """Average with no check of coherence."""
    group = sample_groups(obs, seconds, channels)
    if group.max() + 1 == len(obs) and not (seconds or channels):
        return obs
    member = np.empty(group.max() + 1, dtype=np.int64)
    member[group] = np.arange(len(obs))

    def weighted_sums(product: int) -> tuple[Floats, Complexes]:
        weight = 1 / obs.sigma[:, product] ** 2
        return group_sums(group, weight), group_sums(group, weight * obs.correlations[:, product])

    totals, sums = map(np.transpose, zip(*map(weighted_sums, range(4)), strict=True))
    measured = np.where(totals > 0, totals, 1)

    weight = obs.sigma_i**-2
    whole = group_sums(group, weight)

    def mean(column: Floats) -> Floats:
        return group_sums(group, column * weight) / whole

    # All baselines of a bin get one time and frequency, so that their triangles still close.
    bins = time_bins(obs, seconds)
    first = np.flatnonzero(np.diff(bins, prepend=-1))
    middle = (obs.time[first] + np.maximum.reduceat(obs.time, first)) / 2
    frequency = obs.frequency[member]
    bandwidth = obs.bandwidth[member]
    if channels:
        band, channel = frequency_bins(obs, channels), frequency_bins(obs, False)
        band = ranks(obs.scan * (band.max() + 1) + band)
        each = _sum_over_distinct(band, channel, np.ones(len(obs)))
        frequency = (_sum_over_distinct(band, channel, obs.frequency) / each)[band[member]]
        bandwidth = _sum_over_distinct(group, channel, obs.bandwidth)
    # Integrations that overlap must not add up to more than the bin, or scans would run together.
    moment = time_bins(obs, 0)
    duration = _sum_over_distinct(group, moment - moment[first][bins], obs.duration)
    span = _extents(obs, bins)[1][bins[member]]
    return replace(
        obs,
        time=middle[bins[member]],
        duration=np.where(duration > span + _ROUNDING_SECONDS, span, duration),
        frequency=frequency,
        bandwidth=bandwidth,
        station1=obs.station1[member],
        station2=obs.station2[member],
        u=mean(obs.u),
        v=mean(obs.v),
        w=mean(obs.w),
        correlations=sums / measured,
        sigma=np.where(totals > 0, measured**-0.5, np.inf),
    )


def _first_of_stamps(obs: Observation) -> Ints:
    return np.searchsorted(obs.stamp, np.arange(obs.stamp[-1] + 1))


def _elapsed(obs: Observation, rows: Ints) -> Floats:
    return (obs.time[rows] - obs.time[0]) * SECONDS_PER_DAY


def _extents(obs: Observation, runs: Ints) -> tuple[Floats, Floats]:
    """Return the start and the length, in seconds, of each numbered run of whole stamps."""
    rows = _first_of_stamps(obs)
    first, half = (
        np.flatnonzero(np.diff(runs[rows], prepend=-1)),
        np.maximum.reduceat(obs.duration, rows) / 2,
    )
    start = np.minimum.reduceat(_elapsed(obs, rows) - half, first)
    return start, np.maximum.reduceat(_elapsed(obs, rows) + half, first) - start


def _sum_over_distinct(group: Ints, label: Ints, values: Floats) -> Floats:
    """Sum ``values`` in each group, counting each ``label`` once."""
    key = ranks(group * (label.max() + 1) + label)
    once = np.empty(key.max() + 1, dtype=np.int64)
    once[key[::-1]] = np.arange(len(key))[::-1]
    return group_sums(group[once], values[once])
