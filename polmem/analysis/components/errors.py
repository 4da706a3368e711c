"""The covariance of the components, with the gains marginalised and the misfit allowed for.

It is the inverse of the Gauss-Newton matrix, for data whose variances are multiplied by e·p. e is
the reduced χ², and p the `persistence` of the residuals; each is at least 1. The log fluxes also
share an error of the flux scale, of at least 2s/√n for n stations whose mean log gains scatter by
s.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from polmem.analysis.components.finding import Fit
from polmem.analysis.components.pinned import FLUX, MAJOR
from polmem.core.columns import Floats
from polmem.imaging.sky.gaussians import LOG_FLUX, LOG_SIZE, PLACE, SHEAR
from polmem.kernels.gains import TAILS

_SIGMA_PER_DEVIATION = 1.4826  # for a normal distribution
# The curvature weights each gain as a Gaussian would; Student's prior has less information.
_STUDENT_VARIANCE_FACTOR = (TAILS + 3) / (TAILS + 1)
_WEAK_PRIOR = 0.01  # of `step_precision`, so that what the data leave open has a finite error


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The ``covariance`` along the sky's basis, (components, 6, components, 6).

    The errors of the data were multiplied by ``inflation``. ``flux_scale`` is the fractional error
    that all the fluxes share, and ``shift`` the step that would still lower χ².
    """

    fit: Fit
    covariance: Floats
    shift: Floats
    inflation: float
    flux_scale: float

    @classmethod
    def of(cls, fit: Fit) -> Self:
        """Invert the curvature, and add what the stations' lasting errors do to the flux."""
        gains, shape = fit.gains, fit.sky.table.shape
        excess = fit.excess * fit.persistence
        prior = _WEAK_PRIOR * fit.step_precision
        prior[:, SHEAR] = 1
        curvature = replace(gains, weights=gains.weights / excess).curvature(fit.jacobian)
        covariance = np.linalg.inv(curvature + np.diag(prior.ravel())).astype(float)
        shift = -covariance @ (gains.gradient.conj() @ fit.jacobian).real / excess
        covariance = covariance.reshape(*shape, *shape)

        fluxes, free = covariance[:, LOG_FLUX, :, LOG_FLUX], fit.sky.free[:, FLUX]
        common = 1 / np.linalg.inv(fluxes).sum() if free.all() else 0.0
        scale = (
            max(_flux_scale_error(fit) ** 2, _STUDENT_VARIANCE_FACTOR * common)
            if free.all()
            else 0.0
        )
        fluxes += scale - common
        return cls(fit, covariance, shift.reshape(shape), float(np.sqrt(excess)), np.sqrt(scale))

    def error(self, slopes: Floats, origin: int | None = None) -> Floats:
        """Return the error of a quantity of each component, from its slopes on that one's row.

        A position may be measured from the component that is the ``origin``.
        """
        count, basis = len(slopes), self.fit.sky.basis
        along: Floats = np.zeros((count, count, 6))
        along[np.diag_indices(count)] = np.einsum("ki,kij->kj", slopes, basis)
        if origin is not None:
            along[:, origin] -= slopes[:, PLACE] @ basis[origin, PLACE]
        along = along.reshape(count, -1)
        variance = np.sum(along @ self.covariance.reshape(6 * count, -1) * along, axis=1)
        return np.sqrt(np.maximum(variance, 0))


def squared_sizes_of_points(fit: Fit) -> tuple[Floats, Floats]:
    """Return the major² that each point would have if it could grow, and the error of that."""
    pins = fit.sky.pins.copy()
    pins[pins[:, MAJOR] == 0, MAJOR] = np.nan
    sky = replace(fit.sky, pins=pins)
    freed, slopes = Uncertainty.of(replace(fit, sky=sky)), np.zeros(pins.shape)
    slopes[:, LOG_SIZE] = 2 * sky.values[:, MAJOR] ** 2
    return np.einsum("ki,kij,kj->k", slopes, sky.basis, freed.shift), freed.error(slopes)


def _flux_scale_error(fit: Fit) -> float:
    """Return the error that follows if each station is off for good, as far as they differ."""
    gains = fit.gains
    logs = gains.logs[:, 0]
    means = logs.sum(axis=0) / np.maximum(np.count_nonzero(logs, axis=0), 1)
    # The prior's heavy tails ignore a station that has failed, and so does the median deviation.
    spread = _SIGMA_PER_DEVIATION * np.median(np.abs(means - np.median(means)))
    return float(2 * spread / np.sqrt(len(means)))
