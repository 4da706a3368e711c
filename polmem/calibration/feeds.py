"""What the data show of the feeds before there is an image, if the source is weakly polarized.

Field rotation φ gives RR·conj(LL) the phase −2(φ₁ − φ₂), and turns RL by −(φ₁ + φ₂). So it is still
in the data if undoing it makes the first steadier, or else the second stronger in the mean. A
linear station's X/Y gain shows on its baselines to circular stations.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polmem.core.array import Array
from polmem.core.columns import Bools, Complexes, Floats, Ints, group_sums
from polmem.core.errors import DataError
from polmem.core.observation import Observation
from polmem.core.samples import LL, PARALLEL, RL, RR
from polmem.instrument.feeds import TO_LINEAR, from_first_end, is_linear
from polmem.instrument.jones import stamp_rotation
from polmem.instrument.sites import mounted_stations, with_known_mounts
from polmem.instrument.solutions import station_places

_SAMPLES_TRIED, _FEWEST_SAMPLES = 1000, 20
_LEAST_SNR = 5.0
_SCATTER_RATIO = 4.0  # times less scatter of the R−L phases,
_LEAST_SCATTER = 0.05  # from at least this 1 − cos: an rms of 18°, which no leakage gives
_POWER_RATIO = 1.5  # in power: a field that turns by 70° gives this
_LARGE_PHASE = np.radians(45)  # between RR and LL, whose mean then loses 8% of Stokes I
LARGE_XY = 0.6  # |log g_X/g_Y|, which is twice the polarization that could imitate it


def is_derotated(obs: Observation) -> bool | None:
    """Say whether the field rotation has been removed, if the R−L phases plainly show it."""
    if (data := _strong_sample(obs)) is None or (angles := _feed_angles(data)) is None:
        return None
    first, second = angles
    baseline, turns = data.station1 * len(data.array) + data.station2, _rl_phasors(data)
    as_given, turned_back = (
        1 - np.abs(group_sums(baseline, each)).sum() / len(data)
        for each in (turns, turns * np.exp(2j * (first - second)))
    )
    low, high = sorted([as_given, turned_back])
    if high >= max(_SCATTER_RATIO * low, _LEAST_SCATTER):
        return bool(as_given < turned_back)
    return (
        False if _angles_agree(angles) and _source_rotates(data, baseline, first + second) else None
    )


def feeds_rotate_together(obs: Observation) -> bool:
    """Whether the feeds turn, but so nearly together that RR·LL* cannot show it."""
    data = obs.take(np.arange(0, len(obs), len(obs) // _SAMPLES_TRIED + 1))
    stations = (s if s.mount else replace(s, mount="alt-az") for s in with_known_mounts(obs.array))
    angles = _feed_angles(replace(data, array=Array(stations)))
    return angles is not None and bool(angles.any()) and _angles_agree(angles)


def _feed_angles(data: Observation) -> Floats | None:
    """Return the field rotation at the two ends of each sample, if the mounts are known."""
    try:
        array = mounted_stations(data)
        return stamp_rotation(data, array)[data.stamp, station_places(data, array.names)]
    except DataError:
        return None


def _angles_agree(angles: Floats) -> bool:
    return bool(np.mean(1 - np.cos(2 * (angles[0] - angles[1]))) < _LEAST_SCATTER)


def _source_rotates(data: Observation, baseline: Ints, angle: Floats) -> bool:
    """Whether RL/I turns as a source does under the feeds. Leakage is still, or turns back."""
    measured = np.isfinite(data.sigma[:, RL])
    signal = data.correlations[:, RL] * np.exp(-1j * np.angle(data.stokes_i)) / data.sigma[:, RL]
    source, *others = (
        np.sum(np.abs(group_sums(baseline, signal * np.exp(1j * sense * angle))) ** 2)
        for sense in (1, 0, -1)
    )
    noise = 2 * measured.sum()
    return bool(source > _POWER_RATIO * max(*others, 2 * noise))


def xy_gains(obs: Observation) -> dict[str, complex]:
    """Return g_X/g_Y of each linear station that has a circular partner, from derotated data.

    Either hand of the partner sees X and Y equally strongly, and a known quarter turn apart. The
    error is about twice the source's polarization, and is left for the D-terms.
    """
    linear = is_linear(obs.array)
    mixed = linear[obs.station1] != linear[obs.station2]
    if not mixed.any():
        return {}
    data = obs.take(mixed)
    array, flipped = mounted_stations(data), linear[data.station2]
    first, second = station_places(data, array.names)
    own = np.where(flipped, second, first)
    values, sigma = from_first_end(data.correlations, data.sigma, flipped)
    turn = np.exp(1j * np.outer(stamp_rotation(data, array)[data.stamp, own], [-1, 1]))
    to_feeds = TO_LINEAR * turn[:, None, :]
    x, y = np.moveaxis(to_feeds @ values * to_feeds.conj(), 1, 0)
    weights = 1 / (sigma**2).mean(axis=1)
    # The product of two noisy numbers has no bias; their powers each have the same.
    across, x_power, y_power = (
        group_sums(own, each.sum(axis=1), len(array))
        for each in (
            weights * x * y.conj(),
            *(weights * np.abs(z) ** 2 - (weights > 0) for z in (x, y)),
        )
    )
    measured = np.flatnonzero(np.minimum(x_power, y_power) > _FEWEST_SAMPLES * _LEAST_SNR)
    return {
        array.names[k]: complex(np.sqrt(x_power[k] / y_power[k]) * across[k] / abs(across[k]))
        for k in measured
    }


def feed_warnings(obs: Observation) -> Iterator[str]:
    """Name the stations whose two feeds are plainly not calibrated, in derotated data."""
    try:
        ratios = xy_gains(obs)
    except DataError:
        ratios = {}
    if names := [name for name, ratio in ratios.items() if abs(np.log(ratio)) > LARGE_XY]:
        yield (
            f"The X and Y feeds of {', '.join(names)} differ in gain or phase, which mixes the "
            "Stokes parameters; solve for that with leakage."
        )
    elif (data := _strong_sample(obs)) is not None:
        far = np.abs(np.angle(_rl_phasors(data))) > _LARGE_PHASE
        ends = np.append(data.station1, data.station2)
        if names := [data.array.names[k] for k in _groups_mostly_chosen(ends, np.tile(far, 2))]:
            yield (
                f"RR and LL differ in phase by over {np.degrees(_LARGE_PHASE):.0f}° on most "
                f"baselines of {', '.join(names)}, which spoils every Stokes parameter; solve for "
                "the R/L gains with circular, and check the field rotation."
            )


def _groups_mostly_chosen(groups: Ints, chosen: Bools) -> Ints:
    count = np.bincount(groups)
    return np.flatnonzero((count >= _FEWEST_SAMPLES) & (np.bincount(groups, chosen) > count / 2))


def _rl_phasors(data: Observation) -> Complexes:
    return np.exp(1j * np.angle(data.correlations[:, RR] * data.correlations[:, LL].conj()))


def _strong_sample(obs: Observation) -> Observation | None:
    """Return some of the samples in which both hands stand well above the noise."""
    strong = np.abs(obs.correlations[:, PARALLEL]) > _LEAST_SNR * obs.sigma[:, PARALLEL]
    places = np.flatnonzero(strong.all(axis=1))
    if len(places) < _FEWEST_SAMPLES:
        return None
    return obs.take(np.sort(np.random.default_rng(0).permutation(places)[:_SAMPLES_TRIED]))
