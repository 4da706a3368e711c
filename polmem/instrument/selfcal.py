"""Complex station gains that follow a model: whatever it becomes, they are solved anew.

    cost(M) = min over g of ½ Σ w |V − g₁·conj(g₂)·M|² + Σ (5/2) log(1 + x²/4s²).

V are the data, w their weights and M the model. x is each log|g| or phase, whose Student prior has
the station's scale s, so that one dead station does not drag the rest.

The cost is then a function of the model alone (variable projection, Golub & Pereyra 1973). Unlike
closure phases and log amplitudes, it holds at any signal-to-noise on a baseline.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import pairwise
from operator import iadd
from typing import Self

import numpy as np

from polmem.core.columns import Complexes, Floats, Ints, for_kernel, group_sums
from polmem.core.observation import Observation
from polmem.data import averaging
from polmem.instrument.chain import JonesSolution, Segments
from polmem.instrument.gains import TYPICAL_SCATTER
from polmem.instrument.incidence import Incidence
from polmem.instrument.intervals import OPEN, Intervals
from polmem.instrument.terms import StationGains
from polmem.kernels import beyond_gains, gains as kernels
from polmem.threads import side_by_side

_FREE = 1e4  # a scatter that binds nothing
_LEAST_SCATTER = 0.01  # what self-calibration by someone else leaves
_PRIOR_INTERVALS = 4  # a station with fewer than this tends to the whole array's scatter
_LONG_INTERVAL = 300.0  # seconds: about a scan, and as long as an atmosphere holds still
_LEAST_FREEDOM = 0.2  # of the data's numbers: a count of fitted ones is too rough to leave fewer
_ELEMENTS_AT_ONCE = 2**21
_WORTH_SHARING = 1e8  # products, or some 5 ms: waking another thread for less gains nothing


@dataclass(frozen=True, eq=False)
class SelfCalibration:
    """The gains of some ``data`` for one ``model``, and the ``cost`` that is left.

    ``logs`` is (intervals, 2, stations): log|g| and the phase. ``scatter`` is (2, stations), the
    scale of their priors, and is learned unless ``fixed``. ``factors`` are each sample's
    g₁·conj(g₂). Each sample's ``interval`` is its row of ``logs``, and the samples of one ``group``
    share their amplitudes. ``asked`` are the intervals that the user gave.
    """

    data: Observation
    weights: Floats
    interval: Ints
    group: Ints
    scatter: Floats
    fixed: Floats
    logs: Floats
    model: Complexes
    factors: Complexes
    asked: Intervals = OPEN
    cost: float = np.inf

    @classmethod
    def of(
        cls,
        data: Observation,
        model: Complexes,
        floor: float = 0.0,
        scatter: float | dict[str, float] | None = None,
        asked: Intervals = OPEN,
    ) -> Self:
        """Solve with free phases. Any ``scatter`` and intervals that are given are kept."""
        named = scatter if isinstance(scatter, dict) else dict.fromkeys(data.stations, scatter)
        fixed = np.array([named.get(name) for name in data.stations], dtype=float)
        sizes = np.stack([np.nan_to_num(fixed, nan=TYPICAL_SCATTER), np.full(len(fixed), _FREE)])
        interval, group = asked.numbered(data)
        logs, unit = np.zeros((interval[-1] + 1, *sizes.shape)), np.ones(len(data), complex)
        parts = interval, group, np.maximum(sizes, 1e-6), fixed, logs, model, unit, asked
        gains = cls(data, np.empty(0), *parts)
        return gains.with_floor(floor).restart_phases()

    @property
    def phased(self) -> bool:
        """Whether the phases are taken to be calibrated."""
        return bool(self.scatter[1, 0] < _FREE)

    @property
    def gradient(self) -> Complexes:
        """∂/∂Re + i ∂/∂Im of the cost on the model."""
        return self.weights * (self.factors * self.model - self.data.stokes_i) * self.factors.conj()

    @property
    def model_weights(self) -> Floats:
        """The inverse variance of the calibrated data."""
        return self.weights * np.abs(self.factors) ** 2

    @property
    def noise(self) -> float:
        """The rms in a naturally weighted image, in Jy per beam."""
        return float(self.model_weights.sum() ** -0.5)

    @property
    def scatter_by_station(self) -> dict[str, float]:
        """Each station's scale of log|g|, rounded as it is reported."""
        return dict(zip(self.data.stations, self.scatter[0].round(3).tolist(), strict=True))

    def at(self, model: Complexes) -> Self:
        """Return the gains of another model, found from these."""
        logs, factors = self.logs.copy(), np.empty(len(model), dtype=np.complex128)
        model, values = (for_kernel(each, np.complex128) for each in (model, self.data.stokes_i))
        cost = kernels.solve(
            model, values, self.weights, *self._layout, self.scatter, logs, factors
        )
        found = replace(self, logs=logs, model=model, factors=factors, cost=cost)
        for name in ("_layout", "_sums", "_differences", "_blocks"):
            vars(found)[name] = getattr(self, name)
        return found

    def restart_phases(self) -> Self:
        """Find the phases again from nothing, in case some have been left half a turn out."""
        logs, quotients = self.logs.copy(), self.data.stokes_i * self.model.conj()
        strength = np.abs(quotients) * self.weights
        along_tree = self._differences.phases_along_a_tree(quotients, strength)
        logs[:, 1] = 0 if self.phased else along_tree
        return replace(self, logs=logs).at(self.model)

    def with_floor(self, floor: float) -> Self:
        """Add a fraction of each amplitude to its thermal error."""
        weights = 1 / (self.data.sigma_i**2 + np.abs(floor * self.data.stokes_i) ** 2)
        return replace(self, weights=weights).at(self.model)

    def with_phases(self, model: Complexes) -> Self:
        """Take the phases as calibrated, for a ``model`` that lies where they put it."""
        scatter = np.stack([self.scatter[0], np.full(len(self.fixed), TYPICAL_SCATTER)])
        return replace(self, scatter=scatter, model=model).restart_phases()

    def without_phases(self) -> Self:
        """Let the phases go free."""
        return replace(self, scatter=np.stack([self.scatter[0], np.full(len(self.fixed), _FREE)]))

    def perturbed(self, data: Observation, random: np.random.Generator) -> Self:
        """Return the gains of like ``data``, once errors from the gains' prior are put in them."""
        drawn = random.normal(0, self.scatter * [[1], [self.phased]], self.logs.shape)
        own = drawn[self._layout[2][:-1], 0]
        drawn[:, 0] = np.repeat(own, np.diff(self._layout[2]), axis=0)
        errors = np.exp(self._sums.spread(own) + 1j * self._differences.spread(drawn[:, 1]))
        size, correlations = np.abs(errors), data.correlations * errors[:, None]
        data = replace(data, correlations=correlations, sigma=data.sigma * size[:, None])
        changed = replace(self, data=data, weights=self.weights / size**2, logs=self.logs + drawn)
        return changed.at(self.model)

    def choose_intervals(self) -> Self:
        """Choose the solution intervals that were left open, by Akaike's criterion.

        The IFs may share their gains; then the amplitudes may hold for minutes, and the phases too.
        """
        if self.asked.phase is not None:
            return self
        moment, long = (averaging.time_bins(self.data, each) for each in (0, _LONG_INTERVAL))
        trials = [(moment, moment), (moment, long), (long, long)]
        if (asked := self.asked.amplitude) is not None:
            trials = [(moment, self.group if asked else moment)]
        best = self
        for interval, group in trials:
            if (interval[-1], group[-1]) == (best.interval[-1], best.group[-1]):
                continue
            first = np.flatnonzero(np.diff(interval, prepend=-1))
            logs = self.logs[self.interval[first]]
            longer = replace(self, interval=interval, group=group, logs=logs).restart_phases()
            if longer.chi2 - best.chi2 < 2 * (best.measured - longer.measured) * best.excess(0):
                best = longer
        return best

    def learned(self) -> Self:
        """Estimate each station's scatter from the gains that it has (MacKay 1992)."""
        parts = zip(self._precisions, self.scatter, self._own_logs, strict=True)
        squares = np.array([(each * (size * x) ** 2).sum(axis=0) for each, size, x in parts])
        counts = np.array([each.sum(axis=0) for each in self._shares])
        pooled = (squares.sum(axis=1) + TYPICAL_SCATTER**2) / (counts.sum(axis=1) + 1)
        variance = (squares + _PRIOR_INTERVALS * pooled[:, None]) / (counts + _PRIOR_INTERVALS)
        kept = np.stack([np.isfinite(self.fixed), self.scatter[1] == _FREE])
        scatter = np.where(kept, self.scatter, np.maximum(np.sqrt(variance), _LEAST_SCATTER))
        return replace(self, scatter=scatter).at(self.model)

    def with_data(self, data: Observation, floor: float) -> Self:
        """Return the gains of the same samples with other values."""
        return replace(self, data=data).with_floor(floor)

    @property
    def measured(self) -> float:
        """How many of the gains' numbers the data, and not the prior, decide."""
        return float(sum(each.sum() for each in self._shares))

    def solution(self, segments: Segments) -> JonesSolution:
        """Return the gains in the ``segments`` over which the data were averaged."""
        level, phase = (
            np.einsum("tii->ti", each)
            for each in (np.linalg.inv(self._normals[0]), self._normals[1])
        )
        time, band = segments.places(self.data.time, self.data.frequency)
        first = np.flatnonzero(np.diff(self.interval, prepend=-1))
        begins = np.unique(np.append(0, time[first]))  # The segments of one interval are joined.
        ends = np.append(begins[1:], len(segments.times)) - 1
        segments = segments._replace(
            times=np.column_stack([segments.times[begins, 0], segments.times[ends, 1]])
        )
        time, shape = (
            np.searchsorted(begins, time, "right") - 1,
            (*map(len, segments), len(self.fixed), 2),
        )
        values, errors = np.zeros(shape), np.full(shape, np.inf)
        for station in self._sums.ends:
            values[time, band, station] = self.logs[self.interval, :, station]
            # A phase's error holds the other stations still, since only differences are measured.
            variances = level[self.group, station], 1 / phase[self.interval, station]
            errors[time, band, station] = np.sqrt(variances).T
        values[..., 1] = np.angle(np.exp(1j * values[..., 1]))
        return JonesSolution.of(StationGains(), values, self.data.stations, segments, errors)

    def excess(self, parameters: float) -> float:
        """Return χ² over what noise would leave, after the gains and so many other parameters."""
        count = 2 * len(self.model)
        return self.chi2 / max(count - self.measured - parameters, _LEAST_FREEDOM * count)

    def shared_excess(self, parameters: float) -> float:
        """Return `excess` for each baseline's mean in a scan, or for its samples if that is more.

        Errors that neighbouring samples share do not average down, and so imitate more of a sky.
        """
        block, scans = self._blocks
        residuals = self.data.stokes_i / self.factors - self.model
        weights, count = np.bincount(block, self.model_weights), 2 * (block.max() + 1)
        chi2 = np.sum(np.abs(group_sums(block, self.model_weights * residuals)) ** 2 / weights)
        gains = sum(each.sum() * min(scans / len(each), 1) for each in self._shares)
        shared = float(chi2) / max(count - gains - parameters, _LEAST_FREEDOM * count)
        return max(shared, self.excess(parameters))

    def curvature(self, jacobian: Complexes) -> Floats:
        """Return the cost's Gauss-Newton matrix, for the model's (samples, parameters) derivatives.

        It is Re JᴴWJ less what the gains can take up: a Schur complement, interval by interval.
        """
        return self.summed_beyond_gains(jacobian, lambda rows: rows.T @ rows)

    def summed_beyond_gains(
        self, jacobian: Complexes, product: Callable[[Floats], Floats]
    ) -> Floats:
        """Sum a ``product`` over runs of the rows of R, the matrix whose RᵀR is `curvature`."""
        jacobian, root = for_kernel(jacobian, np.complex128), np.sqrt(self.model_weights)
        turn, lever = root * np.exp(-1j * np.angle(self.model)), root * np.abs(self.model)
        ends, starts, groups = self._layout

        def of_run(turn: Complexes, sign: int, edges: Ints, precision: Floats) -> Floats:
            rows = np.empty((edges[-1] - edges[0], jacobian.shape[1]))
            beyond_gains.leave(jacobian, turn, lever, ends, sign, edges, precision, rows)
            return product(rows)

        # Along the model's phase a change is one of amplitude, and across it one of phase.
        parts = zip(
            (turn, -1j * turn), (1, -1), (starts[groups], starts), self._precisions, strict=True
        )
        runs = []
        for along, sign, edges, precision in parts:
            count = min(-(-jacobian.size // _ELEMENTS_AT_ONCE), len(precision))
            for a, b in pairwise(np.arange(count + 1) * len(precision) // count):
                runs.append(partial(of_run, along, sign, edges[a : b + 1], precision[a:b]))
        large = jacobian.size * jacobian.shape[1] > _WORTH_SHARING
        return reduce(iadd, side_by_side(runs) if large else (run() for run in runs))

    @property
    def chi2(self) -> float:
        """That of the visibilities, without the prior on the gains."""
        return float(self.weights @ np.abs(self.factors * self.model - self.data.stokes_i) ** 2)

    @property
    def _own_logs(self) -> list[Floats]:
        """The log amplitudes of each group, and the phases of each interval."""
        return [self.logs[self._layout[2][:-1], 0], self.logs[:, 1]]

    @property
    def _precisions(self) -> list[Floats]:
        """Those of the Gaussian priors whose gradient on each equals that of its Student prior."""
        pairs = zip(self.scatter, self._own_logs, strict=True)
        return [(kernels.TAILS + 1) / (kernels.TAILS * size**2 + x**2) for size, x in pairs]

    @cached_property
    def _normals(self) -> list[Floats]:
        """The curvature on them, each as (groups or intervals, stations, stations)."""
        power, normals = self.model_weights * np.abs(self.model) ** 2, []
        for incidence, prior in zip((self._sums, self._differences), self._precisions, strict=True):
            normal = incidence.normal(power)
            normals.append(normal + _add_ridge(prior, normal)[..., None] * np.eye(len(self.fixed)))
        return normals

    @cached_property
    def _shares(self) -> list[Floats]:
        """For each of them, the share that the data and not the prior decide."""
        return [
            np.clip(1 - np.einsum("tii->ti", np.linalg.inv(each)) * _add_ridge(prior, each), 0, 1)
            for each, prior in zip(self._normals, self._precisions, strict=True)
        ]

    @cached_property
    def _blocks(self) -> tuple[Ints, int]:
        """Each sample's baseline and scan as one number, and the count of scans."""
        scans = averaging.time_bins(self.data, _LONG_INTERVAL)[-1] + 1
        return averaging.sample_groups(self.data, _LONG_INTERVAL, True), int(scans)

    @cached_property
    def _sums(self) -> Incidence:
        return Incidence(self.data, +1, self.group)

    @cached_property
    def _differences(self) -> Incidence:
        return Incidence(self.data, -1, self.interval)

    @cached_property
    def _layout(self) -> tuple[Ints, Ints, Ints]:
        starts = np.searchsorted(self.interval, np.arange(len(self.logs) + 1))
        groups = np.searchsorted(self.group[starts[:-1]], np.arange(self.group[-1] + 2))
        return for_kernel(self._sums.ends, np.int64), starts, groups


def _add_ridge(precision: Floats, normal: Floats) -> Floats:
    return precision + beyond_gains.RIDGE * np.einsum("tii->t", normal)[:, None]
