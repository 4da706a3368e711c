"""Coherent averaging in time and frequency, and the coherence that it costs."""

from dataclasses import replace

import numpy as np

from polmem.core.agreement import ONE_SKY
from polmem.core.columns import Floats, Ints, group_sums
from polmem.core.errors import OptionError, warn
from polmem.core.observation import Observation
from polmem.core.spelling import spelled
from polmem.core.units import SECONDS_PER_DAY, QuantityLike, to_hertz, to_seconds
from polmem.data.depolarization import turns_across_band, turns_in_time

NOTABLE_LOSS = 0.03
_ONE_SKY_SECONDS = 300.0  # P/I on a baseline changes little in so long
# Dates in single precision make a scan seem a few milliseconds longer than it is.
_ROUNDING_SECONDS = 0.02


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
    if seconds == 0:
        return np.append(0, np.cumsum(np.diff(obs.time) != 0))
    start, length = _extents(obs, obs.scan)
    parts = np.maximum(np.ceil((length - _ROUNDING_SECONDS) / seconds), 1)
    position = (_elapsed(obs) - start[obs.scan]) / np.maximum(length, 1e-9)[obs.scan]
    # The small offset keeps rounding from deciding the side of an edge that a sample lies on.
    part = np.minimum((position * parts[obs.scan] + 1e-4) // 1, parts[obs.scan] - 1)
    return np.append(0, np.cumsum((np.diff(part) != 0) | (np.diff(obs.scan) != 0)))


def frequency_bins(obs: Observation, channels: bool | float) -> Ints:
    """Number the bands that are each frequency, all of them, or at most ``channels`` Hz wide."""
    frequencies, channel = np.unique(obs.frequency, return_inverse=True)
    if isinstance(channels, bool):
        return channel * (not channels)
    band, lowest = np.zeros(len(frequencies), dtype=np.int64), frequencies[0]
    for number, frequency in enumerate(frequencies[1:], 1):
        opens = frequency - lowest >= channels * (1 - 1e-6)
        band[number], lowest = band[number - 1] + opens, frequency if opens else lowest
    return band[channel]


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
    key = (stamp * len(obs.array) + obs.station1) * len(obs.array) + obs.station2
    return np.unique(key, return_inverse=True)[1]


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

    products = zip(obs.sigma.T, obs.correlations.T, strict=True)
    totals = np.stack([group_sums(group, sigma**-2) for sigma in obs.sigma.T], axis=1)
    sums = np.stack([group_sums(group, sigma**-2 * values) for sigma, values in products], axis=1)
    measured = np.where(totals > 0, totals, 1)

    def mean(column: Floats) -> Floats:
        return group_sums(group, column / obs.sigma_i**2) / group_sums(group, obs.sigma_i**-2)

    # All baselines of a bin get one time and frequency, so that their triangles still close.
    bins = time_bins(obs, seconds)
    first = np.flatnonzero(np.diff(bins, prepend=-1))
    middle = (obs.time[first] + np.maximum.reduceat(obs.time, first)) / 2
    frequency = obs.frequency[member]
    bandwidth = obs.bandwidth[member]
    if channels:
        band = frequency_bins(obs, channels)
        band = np.unique(obs.scan * (band.max() + 1) + band, return_inverse=True)[1]
        each = _sum_over_distinct(band, obs.frequency, np.ones(len(obs)))
        frequency = (_sum_over_distinct(band, obs.frequency, obs.frequency) / each)[band[member]]
        bandwidth = _sum_over_distinct(group, obs.frequency, obs.bandwidth)
    # Integrations that overlap must not add up to more than the bin, or scans would run together.
    duration = _sum_over_distinct(group, obs.time, obs.duration)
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


def _elapsed(obs: Observation) -> Floats:
    return (obs.time - obs.time[0]) * SECONDS_PER_DAY


def _extents(obs: Observation, runs: Ints) -> tuple[Floats, Floats]:
    """Return the start and the length, in seconds, of each numbered run of samples."""
    first, elapsed = np.flatnonzero(np.diff(runs, prepend=-1)), _elapsed(obs)
    start = np.minimum.reduceat(elapsed - obs.duration / 2, first)
    return start, np.maximum.reduceat(elapsed + obs.duration / 2, first) - start


def _sum_over_distinct(group: Ints, label: Floats, values: Floats) -> Floats:
    """Sum ``values`` in each group, counting each ``label`` once."""
    labels, number = np.unique(label, return_inverse=True)
    once = np.unique(group * len(labels) + number, return_index=True)[1]
    return group_sums(group[once], values[once])
