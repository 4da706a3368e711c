"""The sky as the fluxes f of a mesh's cells, in variables that make the curvature even.

    prior = ½ (log f − μ)ᵀ Λ (log f − μ) + ½ ((Σf − F)/σ_F)² + p Σf / L.

μ is the log of the envelope and Λ a precision. F is the expected total, with its error σ_F. p is
the flux penalty, and L the level of the model's amplitudes over those at the start.

A core thousands of times brighter than its jet makes the posterior far more curved in some
directions than in others, and L-BFGS would stall. So f = f₀ (1 + R⁻¹x), where RᵀR is the curvature
at the start f₀. A step below −½ fades exponentially, which keeps f positive.
"""

from dataclasses import dataclass

import numpy as np

from polmem.core.columns import Complexes, Floats
from polmem.imaging.sky.base import Sky
from polmem.imaging.sky.cell_transform import CellTransform
from polmem.imaging.sky.dense import cholesky_factor, measured_count, unwhiten
from polmem.imaging.sky.mesh import Mesh

_LEAST_LEVEL = 0.01  # keeps a very long trial step from dividing by zero
_FAINTEST_STEP = 1e-6  # the least that one descent leaves of a cell, which keeps its log finite


@dataclass(frozen=True, eq=False)
class CellPrior:
    """log flux is Gaussian, with a ``mean`` and a ``precision``.

    The total is ``flux`` to within ``flux_error`` Jy. Each Jy has a ``penalty``, once the image is
    divided by ``level_weights`` @ flux. So brightening it all is not penalised, and is left for the
    gains to judge.
    """

    mean: Floats
    precision: Floats
    flux: float
    flux_error: float
    penalty: float
    level_weights: Floats

    def __call__(self, flux: Floats) -> tuple[float, Floats]:
        """Return the cost, and its gradient on the fluxes."""
        offset, surplus = np.log(flux) - self.mean, (flux.sum() - self.flux) / self.flux_error
        on_logs = self.precision @ offset
        level = np.hypot(self.level_weights @ flux, _LEAST_LEVEL)
        penalty = self.penalty * flux.sum() / level
        on_penalty = penalty * (
            1 / flux.sum() - self.level_weights * (self.level_weights @ flux) / level**2
        )
        cost = (offset @ on_logs + surplus**2) / 2 + penalty
        return float(cost), on_logs / flux + surplus / self.flux_error + on_penalty

    def curvature(self, flux: Floats) -> Floats:
        """Return that of the cost, on steps that are a share of each flux."""
        matrix = flux[:, None] * (flux / self.flux_error**2)
        matrix += self.precision
        # A step scales a flux linearly, so the log in the prior adds a curvature of its own.
        matrix.flat[:: len(flux) + 1] += np.maximum(self.precision @ (self.mean - np.log(flux)), 0)
        return matrix


class CellSky(Sky):
    """Stokes I near the fluxes ``start``. ``curvature`` is that of the data's cost on them."""

    def __init__(
        self,
        mesh: Mesh,
        transform: CellTransform,
        prior: CellPrior,
        start: Floats,
        curvature: Floats,
    ) -> None:
        self.mesh, self.grid, self.prior = mesh, mesh.grid, prior
        self._transform, self._start = transform, start
        self._root = cholesky_factor(curvature, start, prior.curvature(start))

    def measured(self) -> float:
        """Return how many of the fluxes the data, and not the prior, decide."""
        return measured_count(self._root, self.prior.precision)

    def predict(self, x: Floats) -> tuple[Complexes, tuple[Floats, Floats]]:
        flux, slope = apply_step(self._start, unwhiten(self._root, x))
        return self._transform.forward(flux)[None], (flux, slope)

    def draw(self, work: tuple[Floats, Floats]) -> Floats:
        return self.mesh.draw(work[0])[None]

    def pull_back(
        self, work: tuple[Floats, Floats], on_model: Complexes, on_planes: Floats
    ) -> tuple[float, Floats]:
        cost, on_flux = self.prior(work[0])
        on_flux += on_cells(self.mesh, self._transform, on_model[0], on_planes[:1])
        return cost, unwhiten(self._root, on_flux * work[1], adjoint=True)


def apply_step(start: Floats, step: Floats) -> tuple[Floats, Floats]:
    """Return the fluxes after a step, given as a share of each, and their slopes on it."""
    # The data are linear in the flux, so steps are too, until they near zero.
    fading = np.maximum(np.exp(np.minimum(2 * step + 1, 0)), _FAINTEST_STEP)
    flux = start * np.where(step > -0.5, 1 + step, fading / 2)
    return flux, start * np.where(fading > _FAINTEST_STEP, fading, 0)


def on_cells(mesh: Mesh, transform: CellTransform, on_model: Complexes, on_plane: Floats) -> Floats:
    """Return the gradient on the fluxes, from those on the visibilities and on any plane."""
    gradient = transform.adjoint(on_model)
    return gradient + mesh.draw_back(on_plane[0]) if on_plane.size else gradient
