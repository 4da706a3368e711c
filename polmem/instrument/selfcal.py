"""Complex station gains that follow a model: whatever it becomes, they are solved anew.

The cost of a model is then a function of the model alone (variable projection, Golub & Pereyra
1973). Unlike closure phases and log amplitudes, it holds at any signal-to-noise on a baseline.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from polmem.core.columns import Complexes, Floats, Ints, for_kernel
from polmem.core.observation import Observation
from polmem.data import averaging
from polmem.instrument.gains import TYPICAL_SCATTER
from polmem.instrument.incidence import Incidence
from polmem.kernels import gains as kernels

_FREE = 1e4  # a scatter that binds nothing
_LEAST_SCATTER = 0.01  # what self-calibration by someone else leaves
_PRIOR_INTERVALS = 4  # a station with fewer than this leans on the whole array for its scatter
_LONG_INTERVAL = 300.0  # seconds: about a scan, and as long as an atmosphere holds still
_LEAST_FREEDOM = 0.2  # of the data's numbers: a count of fitted ones is too rough to leave fewer
_ELEMENTS_AT_ONCE = 2**21


@dataclass(frozen=True, eq=False)
class SelfCalibration:
    """The gains of some ``data`` for one ``model``, and the ``cost`` that is left.

    ``logs`` is (intervals, 2, stations): log|g| and the phase. ``scatter`` is (2, stations), the
    scale of their priors, and is learned unless ``fixed``. ``factors`` are each sample's
    g₁·conj(g₂).
    """

    data: Observation
    weights: Floats
    interval: Ints
    scatter: Floats
    fixed: Floats
    logs: Floats
    model: Complexes
    factors: Complexes
    cost: float = np.inf

    @classmethod
    def of(
        cls,
        data: Observation,
        model: Complexes,
        floor: float = 0.0,
        scatter: float | dict[str, float] | None = None,
    ) -> Self:
        """Solve each time stamp with free phases. Any ``scatter`` that is given is kept."""
        named = scatter if isinstance(scatter, dict) else dict.fromkeys(data.stations, scatter)
        fixed = np.array([named.get(name) for name in data.stations], dtype=float)
        sizes = np.stack([np.nan_to_num(fixed, nan=TYPICAL_SCATTER), np.full(len(fixed), _FREE)])
        logs = np.zeros((data.stamp[-1] + 1, *sizes.shape))
        weights, unit = np.empty(0), np.ones(len(data), dtype=np.complex128)
        gains = cls(data, weights, data.stamp, np.maximum(sizes, 1e-6), fixed, logs, model, unit)
        return gains.with_floor(floor).afresh()

    @property
    def phased(self) -> bool:
        """Whether the phases are taken to be calibrated."""
        return bool(self.scatter[1, 0] < _FREE)

    @property
    def pull(self) -> Complexes:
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
        ends, starts = self._layout
        cost = kernels.solve(model, values, self.weights, ends, starts, self.scatter, logs, factors)
        found = replace(self, logs=logs, model=model, factors=factors, cost=cost)
        vars(found).update(_layout=self._layout, _sums=self._sums, _differences=self._differences)
        return found

    def afresh(self) -> Self:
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
        return replace(self, scatter=scatter, model=model).afresh()

    def without_phases(self) -> Self:
        """Let the phases go free."""
        return replace(self, scatter=np.stack([self.scatter[0], np.full(len(self.fixed), _FREE)]))

    def perturbed(self, data: Observation, random: np.random.Generator) -> Self:
        """Return the gains of like ``data``, once errors from the gains' prior are put in them."""
        drawn = random.normal(0, self.scatter * [[1], [self.phased]], self.logs.shape)
        errors = np.exp(self._sums.spread(drawn[:, 0]) + 1j * self._differences.spread(drawn[:, 1]))
        size, correlations = np.abs(errors), data.correlations * errors[:, None]
        data = replace(data, correlations=correlations, sigma=data.sigma * size[:, None])
        changed = replace(self, data=data, weights=self.weights / size**2, logs=self.logs + drawn)
        return changed.at(self.model)

    def steadied(self) -> Self:
        """Let a gain hold for minutes, unless shorter ones earn their keep (Akaike 1974)."""
        interval = averaging.time_bins(self.data, _LONG_INTERVAL)
        first = np.flatnonzero(np.diff(interval, prepend=-1))
        longer = replace(self, interval=interval, logs=self.logs[self.interval[first]]).afresh()
        spared = self._measured.sum() - longer._measured.sum()
        return longer if longer._chi2 - self._chi2 < 2 * spared * self.excess(0) else self

    def learned(self) -> Self:
        """Estimate each station's scatter from the gains that it has (MacKay 1992)."""
        squares = (self._precision * (self.scatter * self.logs) ** 2).sum(axis=0)
        counts = self._measured.sum(axis=0)
        pooled = (squares.sum(axis=1) + TYPICAL_SCATTER**2) / (counts.sum(axis=1) + 1)
        variance = (squares + _PRIOR_INTERVALS * pooled[:, None]) / (counts + _PRIOR_INTERVALS)
        kept = np.stack([np.isfinite(self.fixed), self.scatter[1] == _FREE])
        scatter = np.where(kept, self.scatter, np.maximum(np.sqrt(variance), _LEAST_SCATTER))
        return replace(self, scatter=scatter).at(self.model)

    def excess(self, parameters: float) -> float:
        """Return χ² over what noise would leave, after the gains and so many other parameters."""
        count = 2 * len(self.model)
        return self._chi2 / max(count - self._measured.sum() - parameters, _LEAST_FREEDOM * count)

    def curvature(self, jacobian: Complexes) -> Floats:
        """Return the cost's Gauss-Newton matrix, for the model's (samples, parameters) derivatives.

        It is Re JᴴWJ less what the gains can take up: a Schur complement, interval by interval.
        """
        from scipy import sparse

        count, stations = jacobian.shape[1], len(self.fixed)
        # Along the model's phase a change is one of amplitude, and across it one of phase.
        turn = np.sqrt(self.model_weights) * np.exp(-1j * np.angle(self.model))
        lever = np.sqrt(self.model_weights) * np.abs(self.model)
        whiten = np.linalg.inv(np.linalg.cholesky(self._normal))
        (ends, starts), total = self._layout, np.zeros((count, count))
        batch = max(_ELEMENTS_AT_ONCE * len(self.logs) // jacobian.size, 1)
        for first in range(0, len(self.logs), batch):
            own = whiten[first : first + batch]
            rows = slice(starts[first], starts[first + len(own)])
            turned = jacobian[rows] * turn[rows, None]
            slots = ((self.interval[rows] - first) * stations + ends[:, rows]).ravel()
            places = slots, np.tile(np.arange(len(turned)), 2)
            for part, (change, sign) in enumerate([(turned.real, 1), (turned.imag, -1)]):
                change, entries = np.ascontiguousarray(change), np.outer([1, sign], lever[rows])
                gather = sparse.csr_array(
                    (entries.ravel(), places), (own[:, 0, 0].size, len(change))
                )
                taken = own[:, part] @ (gather @ change).reshape(len(own), stations, count)
                taken = taken.reshape(-1, count)
                total += change.T @ change
                total -= taken.T @ taken
        return total

    @property
    def _chi2(self) -> float:
        return float(self.weights @ np.abs(self.factors * self.model - self.data.stokes_i) ** 2)

    @property
    def _precision(self) -> Floats:
        """That of the Gaussian which pulls on each gain as its heavy-tailed prior does."""
        return (kernels.TAILS + 1) / (kernels.TAILS * self.scatter**2 + self.logs**2)

    @cached_property
    def _normal(self) -> Floats:
        """The curvature on the gains, (intervals, 2, stations, stations)."""
        power = self.model_weights * np.abs(self.model) ** 2
        normal = np.stack([each.normal(power) for each in (self._sums, self._differences)], axis=1)
        # Free phases leave the matrix singular, and rounding could then make it indefinite.
        diagonal = self._precision + 1e-12 * np.einsum("tpii->tp", normal)[..., None]
        return normal + diagonal[..., None] * np.eye(len(self.fixed))

    @cached_property
    def _measured(self) -> Floats:
        """For each gain, the share that the data and not the prior decide."""
        variance = np.einsum("tpii->tpi", np.linalg.inv(self._normal))
        stiffness = self._precision + 1e-12 * np.einsum("tpii->tp", self._normal)[..., None]
        return np.clip(1 - variance * stiffness, 0, 1)

    @cached_property
    def _sums(self) -> Incidence:
        return Incidence(self.data, +1, self.interval)

    @cached_property
    def _differences(self) -> Incidence:
        return Incidence(self.data, -1, self.interval)

    @cached_property
    def _layout(self) -> tuple[Ints, Ints]:
        starts = np.searchsorted(self.interval, np.arange(len(self.logs) + 1))
        return for_kernel(self._sums.ends, np.int64), starts
