"""The stations' R/L gains, from the difference between RR and LL.

With ρ = log(g_R/g_L) at each station, ½ log(RR/LL) = artanh(V/I) + (ρ₁ + conj(ρ₂))/2. A part of
Re ρ that all stations share is the same as a multiple of I in V, and one of Im ρ only turns the
polarization angle. So both are taken to be 0 at a typical station.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from polmem.calibration.chain import solve_chain
from polmem.calibration.comparison import Bins
from polmem.calibration.effects import Effect, EffectsFit
from polmem.core.columns import Bools, Complexes, Floats, Ints, group_sums
from polmem.core.errors import DataError, check_type
from polmem.core.observation import Observation
from polmem.core.samples import PARALLEL
from polmem.instrument.products import IN_RL_GAINS, as_rl_gains
from polmem.instrument.solutions import RLGains, station_places
from polmem.instrument.terms import Hands, HandsByScan
from polmem.threads import serial_blas

FREE_LEVEL = 1.0
"""An rms of the overall V/I that binds nothing."""
LEAST_FLOOR = 0.001
"""The least error of V/I on a baseline, for what no station explains."""

_TYPICAL_OFFSET = 0.02  # of log|g_R/g_L| or its phase, in data that someone has calibrated
_FIRST_WANDER = 0.01
_LEAST_RMS = 1e-4
_WANDER_DAYS = 1 / 24  # the correlation time: receivers drift, and may jump between scans
_MOST_GAINS = 400  # stations × intervals; the work grows as the cube
_COHERENT_SECONDS = 120.0  # both hands lose alike if the phases wander meanwhile


@serial_blas
def solve_rl_gains(obs: Observation) -> RLGains:
    """Solve for each station's g_R/g_L in each scan, taking V/I to be uniform over the source.

    It needs no image, and the phases may have any size. Imaging with ``circular=True`` begins with
    this, and then solves again together with the image of V.

    Parameters
    ----------
    obs : Observation
        The data, with the field rotation removed. They must have both RR and LL.

    Returns
    -------
    RLGains
        The ratios and their errors. `RLGains.apply` divides them out.
    """
    check_type(obs, "obs", Observation)
    check_hands(obs)
    terms, bins = [Hands(), HandsByScan()], Bins(_COHERENT_SECONDS, False)
    found = as_rl_gains(solve_chain(terms, obs, bins, obs, IN_RL_GAINS), obs)
    assert found is not None
    return found


def check_hands(obs: Observation) -> None:
    """Refuse data that cannot show a difference between the hands."""
    if not np.isfinite(obs.sigma[:, PARALLEL]).all(axis=1).any():
        raise DataError("No sample has both RR and LL, so Stokes V and R/L gains are not measured.")
    if np.array_equal(*obs.correlations[:, PARALLEL].T) and not obs.provenance.simulated:
        raise DataError("RR equals LL in every sample, so the data hold no Stokes V or R/L gains.")


@dataclass(frozen=True, eq=False)
class HandProblem:
    """V/I as it was measured, before any gains were ``removed``, and the stations' part in it.

    Each station's log|g_R/g_L|, and its phase, is a constant plus a wander of its own size.
    """

    removed: RLGains
    values: Complexes
    interval: Ints
    ends: Ints

    @classmethod
    def of(cls, removed: RLGains, data: Observation, remaining: Complexes) -> Self:
        """Take the V/I ``remaining`` in ``data``, all of whose samples have both hands."""
        interval, ends = removed.intervals(data), station_places(data, removed.stations)
        # Phases are taken about each station's own mean, so that none wraps from scan to scan.
        middle = np.angle(removed.value.sum(axis=0))
        logs = np.log(removed.value * np.exp(-1j * middle)) + 1j * middle
        first, second = logs[interval, ends]
        return cls(removed, remaining + (first + second.conj()) / 2, interval, ends)

    def fit(self, sky: Sequence[Effect], sigma: Floats) -> EffectsFit:
        """Return the fit of the effects of the ``sky``, followed by those of the stations."""
        rows, stations = self._row[-1] + 1, len(self.removed.stations)
        middle = group_sums(self._row, self.removed.times.mean(axis=1)) / np.bincount(self._row)
        correlation = np.exp(-np.abs(middle[:, None] - middle) / _WANDER_DAYS)
        effects = list(sky)
        for entries in ([0.5, 0.5], [0.5j, -0.5j]):
            offsets = _design(self.ends, entries, stations)
            effects.append(Effect(offsets, FREE_LEVEL, _LEAST_RMS, _TYPICAL_OFFSET))
            wanders = _design(self.ends * rows + self._row[self.interval], entries, stations * rows)
            effects += [
                Effect(wanders[:, k : k + rows], _FIRST_WANDER, _LEAST_RMS, None, correlation)
                for k in range(0, stations * rows, rows)
            ]
        return EffectsFit.of(effects, self.values, sigma)

    def baseline_errors(self) -> Effect:
        """Return an effect for constant errors that no station explains, as leakage leaves."""
        pair = np.unique(self.ends, axis=1, return_inverse=True)[1].ravel()
        design = _design(np.stack([2 * pair, 2 * pair + 1]), [1, 1j], 2 * pair.max() + 2)
        return Effect(design, LEAST_FLOOR, _LEAST_RMS)

    def gains(self, fit: EffectsFit) -> RLGains:
        """Return the gains of a fit."""
        rows, stations = self._row[-1] + 1, len(self.removed.stations)
        size = stations * (1 + rows)
        each = np.hstack([np.repeat(np.eye(stations), rows, axis=0), np.eye(stations * rows)])
        seen = np.zeros((stations, rows), dtype=bool)
        seen[self.ends, self._row[self.interval]] = True
        logs, errors = [], []
        for place in (slice(-2 * size, -size), slice(-size, None)):
            logs.append((each @ fit.mean[place]).reshape(seen.shape))
            # What all the stations share at a time is a convention, and is left out of the errors.
            parts = each.reshape(stations, rows, size)
            shared = np.einsum("sr,srk->rk", seen / np.maximum(seen.sum(axis=0), 1), parts)
            own = (parts - shared).reshape(-1, size)
            variance = np.sum(own @ fit.covariance[place, place] * own, axis=1)
            errors.append(
                np.where(seen, np.sqrt(variance).reshape(seen.shape), np.inf).T[self._row]
            )
        value = np.exp(logs[0] + 1j * logs[1]).T[self._row]
        # The polarization angle stays as it was under the gains that were removed.
        value = _remove_common_phase(value, value / self.removed.value, seen.T[self._row])
        return replace(self.removed, value=value, amplitude_sigma=errors[0], phase_sigma=errors[1])

    @property
    def _row(self) -> Ints:
        """For each interval of the gains, that of the fit, which joins them if they are many."""
        return np.arange(len(self.removed.times)) // -(-self.removed.value.size // _MOST_GAINS)


def _remove_common_phase(value: Complexes, by: Complexes, solved: Bools) -> Complexes:
    """Take the phase of the median station of ``by`` from each station that was measured."""
    known = solved.any(axis=0)
    return value * np.exp(-1j * known * np.median(np.angle((by * solved).sum(axis=0)[known])))


def _design(columns: Ints, entries: Sequence[complex], size: int) -> Any:
    """Return a sparse matrix with the two ``entries`` in each row, at its (2, rows) ``columns``."""
    count = columns.shape[1]
    places = np.tile(np.arange(count), 2), columns.ravel()
    return sparse.csc_array((np.repeat(np.array(entries, complex), count), places), (count, size))
