"""Stations that fail for a while, as their errors or gains show, and mislabelled samples."""

from collections.abc import Iterator

import numpy as np

from polmem.core.columns import Bools, Floats, Ints
from polmem.core.observation import Observation
from polmem.core.samples import PARALLEL
from polmem.data.averaging import sample_groups
from polmem.data.tails import group_medians

_TOO_SURE = 10.0  # weather and elevation change a station's errors by a few times, not by this
_AT_ODDS = 2.0  # True repeats differ by their noise at most, and so by no more than neighbours.
_FAR_OFF = 4.0  # pointing and clouds take half or two thirds of a station's gain, but not this


def overweighted(obs: Observation) -> Iterator[tuple[Bools, str]]:
    """Yield the samples of each station's scans in which a hand claims far too small an error."""
    baseline = obs.station1 * len(obs.array) + obs.station2
    errors = np.log(obs.sigma[:, PARALLEL].min(axis=1) * np.sqrt(obs.duration * obs.bandwidth + 1))
    for scans, found in _far_out(obs, group_medians(baseline, errors) - errors, _TOO_SURE):
        yield scans, f"{found}, where its errors are over {_TOO_SURE:.0f} times too small"


def contradicted(obs: Observation) -> Iterator[tuple[Bools, str]]:
    """Yield the samples that share a time, frequency and baseline, if they cannot all be of it.

    They then differ far more than a baseline's other samples do from one time to the next.
    """
    cell = sample_groups(obs, 0, False)
    if not 0 < (repeated := np.bincount(cell)[cell] > 1).mean() < 0.5:
        return
    apart, drift = (
        _scatter(obs, label, rows)
        for label, rows in ((cell, repeated), (sample_groups(obs, np.inf, False), ~repeated))
    )
    if apart > _AT_ODDS * drift > 0:
        yield (
            repeated,
            f"Samples of the same time, frequency and baseline differ {apart / drift:.1f} times as "
            "much as others do in time, so some of them are mislabelled",
        )


def _scatter(obs: Observation, label: Ints, chosen: Bools) -> float:
    """Return the rms step, over its error, between ``chosen`` samples that share a ``label``."""
    rows = np.flatnonzero(chosen)[np.argsort(label[chosen], kind="stable")]
    steps = np.diff(obs.stokes_i[rows]) / np.hypot(obs.sigma_i[rows[1:]], obs.sigma_i[rows[:-1]])
    steps = steps[np.diff(label[rows]) == 0]
    return float(np.linalg.norm(steps) / np.sqrt(max(len(steps), 1)))


def far_off(obs: Observation, amplitudes: Floats) -> Iterator[str]:
    """Say which stations' gains are far from 1, given each sample's |g₁g₂|."""
    for sign, word in ((-1, "low"), (1, "high")):
        for _, found in _far_out(obs, sign * np.log(amplitudes), _FAR_OFF):
            yield f"{found}, where its amplitudes are over {_FAR_OFF:.0f} times too {word}"


def _far_out(obs: Observation, logs: Floats, factor: float) -> Iterator[tuple[Bools, str]]:
    """Yield the scans in which most of a station's ``logs`` exceed log ``factor``."""
    out = logs > np.log(factor)
    for station in np.union1d(obs.station1[out], obs.station2[out]):
        own = (obs.station1 == station) | (obs.station2 == station)
        share, others = (
            np.bincount(obs.scan, out & part) / np.maximum(np.bincount(obs.scan, part), 1)
            for part in (own, ~own)
        )
        # The fault of a station's only baseline may as well lie at its other end.
        partners = np.unique(
            np.stack([obs.scan, obs.station1 + obs.station2])[:, own & out], axis=1
        )
        several = np.bincount(partners[0], minlength=len(share)) > 1
        if (failed := own & ((share > 0.6) & (others < 0.5) & several)[obs.scan]).any():
            count, hours = len(np.unique(obs.scan[failed])), obs.hours[failed]
            when = f"{count} scan{'s' * (count > 1)} from {hours[0]:.2f} to {hours[-1]:.2f} h"
            yield failed, f"Station {obs.array.names[station]} fails in {when}"
