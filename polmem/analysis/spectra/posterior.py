"""The joint cost near one state: the prior as it is, and the data's part as a quadratic.

    cost(δ) = prior(state + δ) + Σ (gᵀδ + ½ δᵀHδ).

The sum is over the bands. δ is the step, g the gradient of a band's χ²/2, and H its Gauss-Newton
matrix with the gains marginalised. A bright core confines the fit to a narrow, curved valley, along
which a descent of the true cost would creep. A step down this one leaves the valley a little, and
the next step returns to it.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from polmem.analysis.spectra.prior import SpectralPrior
from polmem.analysis.spectra.sky import CELLS, FLUXES, OWN, BandModel
from polmem.core.columns import Complexes, Floats
from polmem.imaging.methods.wide.intensity import FLUX_DRIFT, flux_penalty, level_gradient
from polmem.imaging.sky.cells import apply_step
from polmem.imaging.sky.dense import cholesky_factor, unwhiten
from polmem.instrument.selfcal import SelfCalibration

# The prior rms of the core and the origin about their first values; lengths are in fringes.
_OWN_RMS = np.array([0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 1.0, 1.0])
_FIXED_RMS = 0.001  # fringes, by which a band that is held may drift
_EVALUATIONS = 15


class LocalPosterior:
    """The cost about a ``start``. As for `CellSky`, x is a step that its curvature has whitened.

    ``damping`` is a penalty on the square of any step of a core or an origin.
    """

    def __init__(
        self,
        models: Sequence[BandModel],
        prior: SpectralPrior,
        start: Floats,
        gains: Sequence[SelfCalibration],
        damping: float = 0.0,
    ) -> None:
        self.prior, self.start = prior, start
        self._own = np.array([model.own for model in models])
        self._slope, self._curvature = np.empty(start.shape), []
        bands, cells = prior.mean.shape
        matrix = np.zeros((*start.shape, *start.shape))
        matrix[:, CELLS, :, CELLS] = prior.precision.reshape(bands, cells, bands, cells)
        # A step scales a flux linearly, so the log in the prior adds a curvature of its own.
        log_curvature = np.maximum(-prior.gradient(start[:, CELLS]), 0) * (damping > 0)
        for k, (model, solved) in enumerate(zip(models, gains, strict=True)):
            jacobian = model.jacobian(start[k])
            self._slope[k] = (solved.gradient.conj() @ jacobian).real
            self._curvature.append(solved.curvature(jacobian))
            self._curvature[k][OWN, OWN] += damping * np.eye(len(_OWN_RMS))
            self._add_flux_prior(k, model, solved, jacobian)
            if model.held:
                drift, slopes = model.drift(start[k], jacobian)
                self._slope[k] += drift @ slopes / _FIXED_RMS**2
                self._curvature[k] += slopes.T @ slopes / _FIXED_RMS**2
            matrix[k, :, k] += self._curvature[k] + np.diag(
                np.append(log_curvature[k], _OWN_RMS**-2)
            )
        self._root = cholesky_factor(matrix.reshape(start.size, -1))

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        """Return the cost, less the data's at the start, and its gradient."""
        state, step, slope = self._moved(x)
        slope_change = np.array(
            [each @ row for each, row in zip(self._curvature, step, strict=True)]
        )
        on_prior, own = self.prior.gradient(state[:, CELLS]), (state[:, OWN] - self._own) / _OWN_RMS
        cost = np.sum(on_prior * (state[:, CELLS] - self.prior.mean)) + np.sum(own**2)
        cost += np.sum(step * (2 * self._slope + slope_change))
        gradient = np.hstack([on_prior, own / _OWN_RMS])
        gradient[:, FLUXES] *= np.exp(self.start - state)[:, FLUXES]
        gradient = (gradient + self._slope + slope_change) * slope
        return float(cost / 2), unwhiten(self._root, gradient.ravel(), adjoint=True)

    def best(self) -> tuple[Floats, float]:
        """Return the x of least cost, and how far the cost falls on the way."""
        x, options = np.zeros(self.start.size), {"maxfun": _EVALUATIONS}
        found = optimize.minimize(self, x, jac=True, method="L-BFGS-B", options=options)
        return found.x, self(x)[0] - found.fun

    def state(self, x: Floats) -> Floats:
        """Return the state at x."""
        return self._moved(x)[0]

    def explained(self, vectors: Floats) -> float:
        """Return the sum of pᵀ Σ p over (bands, cells, count) vectors, for the posterior's Σ."""
        padded = np.pad(vectors, ((0, 0), (0, len(_OWN_RMS)), (0, 0))).reshape(self.start.size, -1)
        return float(np.sum(unwhiten(self._root, padded, adjoint=True) ** 2))

    def steps(self, count: int) -> Floats:
        """Return (count, bands, entries) steps from the start, drawn from the posterior."""
        x = np.random.default_rng(0).normal(size=(self.start.size, count))
        return unwhiten(self._root, x).T.reshape(count, *self.start.shape)

    def _add_flux_prior(
        self, band: int, model: BandModel, gains: SelfCalibration, jacobian: Complexes
    ) -> None:
        """Penalise smooth flux that no baseline sees, as `CellPrior` does for one band."""
        flux, error = np.exp(self.start[band, FLUXES]), FLUX_DRIFT * model.flux
        penalty = flux_penalty(model.flux, gains)
        self._slope[band] -= penalty * flux.sum() * (level_gradient(gains).conj() @ jacobian).real
        self._slope[band, FLUXES] += flux * (penalty + (flux.sum() - model.flux) / error**2)
        self._curvature[band][FLUXES, FLUXES] += np.outer(flux, flux) / error**2

    def _moved(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the state, the step as the data see it, and that step's slope on the plain one."""
        step = unwhiten(self._root, x).reshape(self.start.shape)
        state, slope = self.start + step, np.ones_like(step)
        share, slope[:, FLUXES] = apply_step(np.ones(1), step[:, FLUXES])
        state[:, FLUXES], step[:, FLUXES] = self.start[:, FLUXES] + np.log(share), share - 1
        return state, step, slope
