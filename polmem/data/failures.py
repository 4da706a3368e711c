"""Stations that fail for a while, as their errors or their gains show."""

from collections.abc import Iterator

import numpy as np

from polmem.core.columns import Bools, Floats
from polmem.core.observation import Observation
from polmem.core.samples import PARALLEL
from polmem.data.tails import group_medians

_TOO_SURE = 10.0  # weather and elevation change a station's errors by a few times, not by this
_FAR_OFF = 4.0  # pointing and clouds take half or two thirds of a station's gain, but not this


def overweighted(obs: Observation) -> Iterator[tuple[Bools, str]]:
    """Yield the samples of each station's scans in which a hand claims far too small an error."""
    baseline = obs.station1 * len(obs.array) + obs.station2
    errors = np.log(obs.sigma[:, PARALLEL].min(axis=1) * np.sqrt(obs.duration * obs.bandwidth + 1))
    for scans, found in _far_out(obs, group_medians(baseline, errors) - errors, _TOO_SURE):
        yield scans, f"{found}, where its errors are over {_TOO_SURE:.0f} times too small"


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
