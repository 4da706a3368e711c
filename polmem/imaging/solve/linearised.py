"""Any fit as a linear model about where it stands: cells under a log-normal prior, with the gains.

The data are each baseline's mean in a scan, since samples so near share their errors. The fit
follows each by its leverage, the diagonal of

    G + (1 − G) A (Aᵀ (1 − G) A + Λ)⁻¹ Aᵀ (1 − G).

A holds the derivatives of the data, over their errors, on the cells' log fluxes, and Λ is the
precision of those. G gives the part of any change that the gains take up.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg, sparse

from polmem.core.agreement import ONE_SKY
from polmem.core.columns import Complexes, Floats
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.data import averaging
from polmem.imaging.sky.dense import cholesky_factor, inverse
from polmem.imaging.sky.log_normal import LOG_I_RMS
from polmem.imaging.sky.mesh import Mesh
from polmem.instrument.incidence import Incidence, precision_of
from polmem.instrument.selfcal import SelfCalibration

_SCAN_SECONDS = 300.0
_MOST_BLOCKS = 3000  # Past this, a few scans stand for all.
_FINEST_SIGMAS = 3.0  # Finer cells would add little leverage, at the cube of their count.


@dataclass(frozen=True, eq=False)
class Linearised:
    """The ``blocks`` are means over scans, and have a ``share`` of the data's weight.

    Arrays with a first axis of 2 hold what lies along the model's phase, which amplitude gains can
    take up, and what lies across it, which is for the phases. ``plane`` is the positive image, and
    ``scatter`` that of the gains.
    """

    blocks: Observation
    share: float
    plane: Floats
    mesh: Mesh
    scatter: Floats
    smoothness: float

    @classmethod
    def of(
        cls,
        data: Observation,
        model: Complexes,
        gains: SelfCalibration | None,
        image: Image,
        smoothness: float = 1.0,
    ) -> Self:
        """Take an ``image`` whose visibilities on the ``data`` are ``model``.

        The data have no floor; the ``gains`` hold the weights of the fit.
        """
        factors = np.ones(len(data), complex) if gains is None else gains.factors
        thermal = data.sigma_i / np.abs(factors)
        weights = thermal**-2 if gains is None else gains.model_weights
        blocks, share = _some_scans(
            _blocks(data, data.stokes_i / factors - model, model, weights, thermal)
        )
        plane = np.maximum(image.i, 0)
        plane += 1e-6 * plane.mean() + 1e-30
        weights = blocks.sigma[:, 0] ** -2 / share
        mesh = Mesh.of(image.grid, plane, plane > 0, blocks, weights, _FINEST_SIGMAS)
        scatter = np.zeros((2, len(data.stations))) if gains is None else gains.scatter
        scatter = scatter[:, np.isin(data.stations, blocks.stations)]
        return cls(blocks, share, plane, mesh, scatter, smoothness)

    @property
    def thermal_residuals(self) -> Floats:
        """Each block's two residuals, over its thermal error."""
        seen, _, thermal = self.blocks.correlations[:, :3].T
        return self._parts((seen / thermal)[:, None])[..., 0]

    @property
    def excess(self) -> float:
        """χ² with the weights of the fit, over what noise would leave, or 1 if it is less."""
        chi2 = np.sum(np.abs(self.blocks.correlations[:, 0] / self.blocks.sigma[:, 0]) ** 2)
        return max(float(chi2 / self.unfitted.sum()), 1.0)

    @cached_property
    def by_gains(self) -> Floats:
        """The share of each residual that the gains alone would take up."""
        return np.array([each.power(2).sum(axis=1) for each in self._gain_modes])

    @cached_property
    def unfitted(self) -> Floats:
        """The share of each residual that neither the gains nor the cells take up."""
        slopes = self.slopes.reshape(-1, len(self.mesh))
        upper = cholesky_factor(self.curvature + self.prior)
        spread = linalg.solve_triangular(upper, slopes.T, trans=1, check_finite=False)
        return np.maximum(1 - self.by_gains - np.sum(spread**2, axis=0).reshape(2, -1), 1e-3)

    @cached_property
    def prior(self) -> Floats:
        """The precision of the cells' log fluxes."""
        return inverse(self.mesh.correlation()) * (self.smoothness / LOG_I_RMS) ** 2

    @cached_property
    def flux(self) -> Floats:
        """That of each cell."""
        return self.mesh.gather(self.plane)

    @cached_property
    def slopes(self) -> Floats:
        """`beyond_gains` of a change in each cell's log flux."""
        return self.beyond_gains(self._cells)

    @cached_property
    def curvature(self) -> Floats:
        """That of the data's cost on the cells' log fluxes, with the gains marginalised."""
        return np.sum(self.whitened(self._cells).swapaxes(1, 2) @ self.slopes, axis=0) / self.share

    def whitened(self, changes: Complexes) -> Floats:
        """Return (blocks, count) changes of the model, over the errors of the fit."""
        return self._parts(changes / self.blocks.sigma[:, :1])

    def beyond_gains(self, changes: Complexes) -> Floats:
        """Return what the gains leave of the `whitened` changes."""
        pairs = zip(self.whitened(changes), self._gain_modes, strict=True)
        return np.array([part - modes @ (modes.T @ part) for part, modes in pairs])

    @cached_property
    def _cells(self) -> Complexes:
        return self.mesh.transform(self.blocks) * self.flux

    def _parts(self, columns: Complexes) -> Floats:
        turned = columns * np.exp(-1j * np.angle(self.blocks.correlations[:, 1:2]))
        return np.array([turned.real, turned.imag])

    @cached_property
    def _gain_modes(self) -> list[sparse.csr_array]:
        lever = np.abs(self.blocks.correlations[:, 1]) / self.blocks.sigma[:, 0]
        return [
            _modes(Incidence(self.blocks, sign), lever, size)
            for sign, size in zip((1, -1), self.scatter, strict=True)
        ]


def _blocks(
    data: Observation, residuals: Complexes, model: Complexes, weights: Floats, thermal: Floats
) -> Observation:
    """Average over scans. The products hold the residual, the model and the thermal error."""
    band = (ONE_SKY - 1) * float(data.frequency.min())
    group = averaging.sample_groups(data, _SCAN_SECONDS, band)
    noise = np.bincount(group, thermal**-2)[group] ** -0.5
    values, sigma = (
        np.stack([residuals, model, noise, noise], 1),
        weights[:, None] ** -0.5 * np.ones(4),
    )
    return averaging.merge(replace(data, correlations=values, sigma=sigma), _SCAN_SECONDS, band)


def _some_scans(blocks: Observation) -> tuple[Observation, float]:
    """Return whole scans, spread evenly over the track, and their share of the weight."""
    if len(blocks) <= _MOST_BLOCKS:
        return blocks, 1.0
    step = -(-len(blocks) // _MOST_BLOCKS)
    some = blocks.take(blocks.stamp % step == min(step // 2, blocks.stamp[-1]))
    return some, len(some) / len(blocks)


def _modes(incidence: Incidence, lever: Floats, scatter: Floats) -> sparse.csr_array:
    """Return M, such that M Mᵀ gives the part of any whitened change that the gains take up."""
    normal = incidence.normal(lever**2)
    ridge = precision_of(scatter) + 1e-10 * np.einsum("tii->t", normal)[:, None]
    whiten = np.linalg.inv(np.linalg.cholesky(normal + ridge[..., None] * np.eye(len(scatter))))
    first, second = whiten[incidence.stamp, :, incidence.ends]
    rows = lever[:, None] * (first + incidence.sign * second)
    places = incidence.stamp[:, None] * len(scatter) + np.arange(len(scatter))
    starts = len(scatter) * np.arange(len(rows) + 1)
    return sparse.csr_array((rows.ravel(), places.ravel(), starts))
