"""Integration times and time stamps that can be trusted, since scans and triangles rest on them."""

import erfa
import numpy as np

from polmem.core.columns import Floats, Ints
from polmem.core.errors import FileError
from polmem.core.units import SECONDS_PER_DAY

# Samples further apart than this are taken to be averages of whole scans.
_LONGEST_CADENCE = 125.0
_LONE_SAMPLE_SECONDS = 60.0
SAME_TIME = 0.02  # seconds; dates in single precision are good to half of this
_LEAST_DUTY = 1e-3  # of the cadence: some Measurement Sets give a nominal 0.01 s
_SAME_INTEGRATION = 0.01  # of its length: no baseline has two integrations so near
_MJD_RANGE = (15020, 124593)  # The years 1900 to 2200.


def check_dates(time: Floats, otherwise: str) -> None:
    """Refuse Modified Julian Dates that no observation has."""
    if time.min() < _MJD_RANGE[0] or time.max() > _MJD_RANGE[1]:
        raise FileError(otherwise)


def leap_seconds(time: float) -> float:
    """Return TAI − UTC at a Modified Julian Date."""
    # The bare ufunc, since the wrapper warns of any year that its table may not reach.
    return float(erfa.ufunc.dat(*erfa.jd2cal(erfa.DJM0, time))[0])


def tracks(first: Ints, second: Ints) -> Ints:
    """Number the baselines, whichever way each runs."""
    high = np.maximum(first, second)
    return np.minimum(first, second) * (high.max() + 1) + high


def durations(time: Floats, track: Ints, stated: Floats, notes: list[str]) -> Floats:
    """Return the ``stated`` durations where they are credible, and the cadence elsewhere.

    ``track`` numbers the baselines. Programs leave INTTIM at zero, or sum it over IFs and hands.
    """
    order = np.lexsort([time, track])
    step = np.diff(time[order]) * SECONDS_PER_DAY
    step[(np.diff(track[order]) != 0) | (step < SAME_TIME)] = np.inf
    room = np.empty(len(time))
    room[order] = np.maximum(np.append(step, np.inf), np.append(np.inf, step))
    steps = step[np.isfinite(step)]

    # Two integrations on a baseline cannot overlap; the margin allows for uneven stamps.
    overlaps = (stated[order][1:] + stated[order][:-1]) / 2 > 1.5 * step
    guess = _cadence(steps)
    credible = (stated > _LEAST_DUTY * guess) & (stated <= np.minimum(3 * room, SECONDS_PER_DAY))
    if overlaps.sum() > 0.1 * len(steps):
        credible[:] = False
    if credible.all():
        return stated
    count = int((~credible).sum())
    notes.append(
        f"The integration time is missing or impossible in {count:,} of {len(time):,} rows; "
        f"{guess:g} s is assumed, from the spacing of the samples."
    )
    return np.where(credible, stated, guess)


def _cadence(steps: Floats) -> float:
    """Return the usual step within a scan; a long one, as a step too short would split scans."""
    within = steps[steps <= _LONGEST_CADENCE]
    if len(within) <= len(steps) / 4:
        return _LONE_SAMPLE_SECONDS
    cadence = float(np.quantile(within, 0.75, method="lower"))
    return round(cadence, 1 if cadence > 5 else 2)


def aligned(time: Floats, track: Ints, duration: Floats, notes: list[str]) -> Floats:
    """Give one time to stamps that differ by a small part of an integration.

    Some programs stamp each baseline with the mean time of its own data, and then no triangle
    closes. Stamps are left alone where joining them would put a ``track`` twice at one time.
    """
    stamps, stamp = np.unique(time, return_inverse=True)
    typical = np.median(duration) / SECONDS_PER_DAY
    begins = np.diff(stamps, prepend=-np.inf) > typical / 4
    if begins.all():
        return time
    first = np.flatnonzero(begins)
    last = np.append(first[1:], len(stamps)) - 1
    cluster = (np.cumsum(begins) - 1)[stamp]
    joinable = stamps[last] - stamps[first] <= typical / 2
    order = np.lexsort([stamp, track, cluster])
    repeated = (np.diff(cluster[order]) == 0) & (np.diff(track[order]) == 0)
    rounding = min(SAME_TIME / SECONDS_PER_DAY, typical / 2)
    repeated &= np.diff(time[order]) >= max(rounding, _SAME_INTEGRATION * typical)
    joinable[cluster[order][1:][repeated]] = False
    joined = np.where(joinable[cluster], ((stamps[first] + stamps[last]) / 2)[cluster], time)
    if (shift := np.abs(joined - time).max() * SECONDS_PER_DAY) > SAME_TIME:
        notes.append(
            f"Time stamps were moved by up to {shift:.2g} s, so that baselines share them."
        )
    return joined
