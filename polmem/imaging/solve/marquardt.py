"""Levenberg-Marquardt steps on Gaussians, with the stations' gains solved within each.

    step = −(H + λ diag H)⁻¹ g,

where g is the cost's gradient, and H its Gauss-Newton matrix with the gains marginalised. The
damping λ rises tenfold when a step fails, and falls tenfold when one succeeds. The cost is that of
`SelfCalibration`, plus ½ Σ shear² and a penalty on any total flux above its bound.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from polmem.core.columns import Complexes, Floats
from polmem.fourier.matched_filter import widest_seen
from polmem.imaging.sky.gaussians import LOG_FLUX, LOG_SIZE, PLACE, SHEAR, Gaussians
from polmem.instrument.selfcal import SelfCalibration

_FLUX_TOLERANCE = 0.02  # the share by which the total flux may exceed its bound, at 1σ
_FIRST_DAMPING, _TRIES = 1e-6, 8
_CONVERGED = 2e-3  # of the cost; the next Gaussian moves them all again


@dataclass(frozen=True, eq=False)
class GaussianFit:
    """Some Gaussians, with their ``gains``. Their total may not much exceed ``most_flux``.

    The shear has a standard normal prior, and no size is beyond what the short baselines see.
    """

    sky: Gaussians
    gains: SelfCalibration
    most_flux: float
    evaluations: int = 0

    @property
    def cost(self) -> float:
        """Minus the log posterior."""
        return self.gains.cost + (self._flux_excess**2 + np.sum(self.sky.free_shear**2)) / 2

    @property
    def excess(self) -> float:
        """χ² over its expected value, or 1 if it is less."""
        return max(self.gains.excess(self.sky.parameters), 1.0)

    @property
    def step_precision(self) -> Floats:
        """For each entry of the table, 1 over the square of the step that is still linear."""
        precision = np.ones_like(self.sky.table)
        precision[:, LOG_SIZE] = 2
        precision[:, PLACE] = (1 + self.sky.size[:, None] / self.sky.fringe) ** -2
        return precision

    @property
    def limits(self) -> Floats:
        """The least and the greatest log size."""
        widest = widest_seen(self.gains.data.u, self.gains.data.v) / self.sky.fringe
        return np.log([self.sky.LEAST_SIZE, max(widest, 0.2)])

    @cached_property
    def jacobian(self) -> Complexes:
        """The derivatives of the model, (samples, entries of the table)."""
        return self.sky.jacobian(self.gains.data, self._visibilities)

    def with_sky(self, sky: Gaussians) -> Self:
        """Return the fit of other Gaussians, as they are."""
        each = sky.visibilities(self.gains.data)
        gains = self.gains.at(each.sum(axis=1))
        fit = replace(self, sky=sky, gains=gains, evaluations=self.evaluations + 1)
        vars(fit)["_visibilities"] = each
        return fit

    def descend(self, steps: int, tolerance: float = _CONVERGED) -> Self:
        """Take at most that many steps, until one gains under ``tolerance`` of the cost."""
        fit, damping, data, limits = self, _FIRST_DAMPING, self.gains.data, self.limits
        for _ in range(steps):
            gradient, matrix = fit._normal_equations(limits)
            for _ in range(_TRIES):
                damped = matrix + damping * np.diag(np.diag(matrix))
                step = -np.linalg.solve(damped, gradient).astype(float)
                trial = fit.with_sky(fit.sky.stepped(step, limits))
                if trial.cost < fit.cost:
                    break
                damping *= 10
            else:
                break
            fall, fit, damping = fit.cost - trial.cost, trial, damping / 10
            # A heavily damped step gains little, however far the minimum is.
            if fall < tolerance * max(fit.cost, len(data)) and damping < 1e-3:
                break
        return fit

    @cached_property
    def _visibilities(self) -> Complexes:
        return self.sky.visibilities(self.gains.data)

    @property
    def _flux_excess(self) -> float:
        return max(self.sky.flux.sum() / self.most_flux - 1, 0) / _FLUX_TOLERANCE

    def _normal_equations(self, limits: Floats) -> tuple[Floats, Floats]:
        table, precision = self.sky.table, self.step_precision
        gradient = (self.gains.gradient.conj() @ self.jacobian).real.reshape(table.shape)
        gradient[:, SHEAR] += self.sky.free_shear
        on_total = np.zeros_like(table)
        on_total[:, LOG_FLUX] = (
            (self._flux_excess > 0) * self.sky.flux / (self.most_flux * _FLUX_TOLERANCE)
        )
        gradient += self._flux_excess * on_total
        # A size that is pressed against its limit stays out of the step.
        size, falls = table[:, LOG_SIZE], gradient[:, LOG_SIZE] > 0
        precision[np.where(falls, size <= limits[0], size >= limits[1]), LOG_SIZE] = 1e15
        matrix = self.gains.curvature(self.jacobian) + np.outer(on_total, on_total)
        return gradient.ravel(), matrix + np.diag(precision.ravel())
