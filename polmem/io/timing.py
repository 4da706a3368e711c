"""Integration times and time stamps that can be trusted, since scans and triangles rest on them."""

import numpy as np

from polmem.core.columns import Floats, Ints
from polmem.core.units import SECONDS_PER_DAY

# Samples further apart than this are taken to be averages of whole scans.
_LONGEST_CADENCE = 125.0
_LONE_SAMPLE_SECONDS = 60.0
_SAME_TIME = 0.02


def durations(time: Floats, track: Ints, stated: Floats, notes: list[str]) -> Floats:
    """Return the ``stated`` durations where they are credible, and the cadence elsewhere.

    ``track`` numbers the baselines. Programs leave INTTIM at zero, or sum it over IFs and hands.
    """
    order = np.lexsort([time, track])
    step = np.diff(time[order]) * SECONDS_PER_DAY
    step[(np.diff(track[order]) != 0) | (step < _SAME_TIME)] = np.inf
    room = np.empty(len(time))
    room[order] = np.maximum(np.append(step, np.inf), np.append(np.inf, step))
    steps = step[np.isfinite(step)]

    # Two integrations on a baseline cannot overlap; the margin allows for uneven stamps.
    overlaps = (stated[order][1:] + stated[order][:-1]) / 2 > 1.5 * step
    credible = (stated > 0) & (stated <= np.minimum(3 * room, SECONDS_PER_DAY))
    if overlaps.sum() > 0.1 * len(steps):
        credible[:] = False
    if credible.all():
        return stated
    guess, count = _cadence(steps), int((~credible).sum())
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
    order = np.lexsort([track, cluster])
    repeated = (np.diff(cluster[order]) == 0) & (np.diff(track[order]) == 0)
    joinable[cluster[order][1:][repeated]] = False
    joined = np.where(joinable[cluster], ((stamps[first] + stamps[last]) / 2)[cluster], time)
    if (shift := np.abs(joined - time).max() * SECONDS_PER_DAY) > _SAME_TIME:
        notes.append(
            f"Time stamps were moved by up to {shift:.2g} s, so that baselines share them."
        )
    return joined
