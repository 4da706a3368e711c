"""The data's cost near some frames of a mesh, and what it says of their departures.

To second order, a step δ in the mean and in the modes' amplitudes changes it by gᵀδ + ½ δᵀHδ, where
g is its gradient and H its Gauss-Newton matrix. That gives the evidence for each size of the
departures in closed form.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polmem.core.columns import Complexes, Floats, Ints
from polmem.imaging.sky.departures import (
    DeparturePrior,
    Departures,
    LinearPosterior,
    with_free_mean,
)
from polmem.imaging.sky.moving_cells import CellFrameTransform
from polmem.imaging.sky.steady_alternatives import BaselineErrors, evidence_of_change
from polmem.instrument.selfcal import SelfCalibration

_LEAST_EVIDENCE = 8.0  # log odds, or 4σ: with less, the frames are taken to be alike


@dataclass(frozen=True, eq=False, kw_only=True)
class FrameSlopes:
    """That cost to second order, for Stokes I or for the two parts of z.

    The gradient of the mean's prior is left out, or escaping it would pass for a change.

    Attributes:
        transform: From the frames to the samples.
        gains: Those of the frames' Stokes I.
        prior: That of the departures.
        precision: That of the mean's prior.
        present: The (parts, frames, cells) departures that the frames have now.
        per_mean: The slopes of the (frames, cells) fluxes on the mean's variables.
        per_departure: Their slopes on the departures.
        on_model: The cost's gradient on each part's visibilities.
        gram: The cost's curvature on the cells' fluxes, near enough to choose the modes by.
        curvature_of: Gives the cost's curvature from the derivatives on the transform's rows.
        excess: χ² over its expected value, or 1 if it is less.
    """

    transform: CellFrameTransform
    gains: SelfCalibration
    prior: DeparturePrior
    precision: Floats
    present: Floats
    per_mean: Floats
    per_departure: Floats
    on_model: Complexes
    gram: Floats
    curvature_of: Callable[[Complexes], Floats]
    excess: float

    @cached_property
    def modes(self) -> Departures:
        """Those that these data measure best."""
        slope = self.per_mean.mean(axis=0)
        return self.prior.modes(self.gram * np.outer(slope, slope))

    @cached_property
    def posterior(self) -> LinearPosterior:
        """That of the modes' amplitudes."""
        curvature, known = self.curvature_of(self._jacobian), len(self._gradient)
        # The last columns say how the gradient would change without the present departures.
        rhs = curvature[:known, known:] - self._gradient
        return LinearPosterior(self.modes, curvature[:known, :known], rhs, self.precision)

    def likeliest_size(self) -> float:
        """Return the modes' size of most evidence."""
        return self.posterior.likeliest(self.excess, self.prior.most_size)[0]

    def size_for(self, jansky: float, samples: Ints) -> float:
        """Return the size at which the modes would change those ``samples`` by that rms."""
        rows = np.isin(self.transform.still.rows, samples)
        changes = self._jacobian[rows, len(self.precision) : len(self._gradient)]
        return min(jansky * np.sqrt(rows.sum()) / np.linalg.norm(changes), self.prior.most_size)

    def show_a_change(self) -> bool:
        """Whether frames that are alike so far need departures, beyond any steady explanation."""
        if self.posterior.likeliest(self.excess, self.prior.most_size)[1] < _LEAST_EVIDENCE:
            return False
        errors, cells = BaselineErrors(self.gains.data, self.gains.model), len(self.precision)
        columns = (
            self._jacobian[:, : len(self._gradient)],
            errors.jacobian(self.transform.still.rows),
            self._jacobian[:, :cells] @ self.modes.in_space,
        )
        on_errors = np.stack([errors.adjoint(row) for row in self.on_model], axis=1)
        on_steady = self.modes.in_space.T @ self._gradient[:cells]
        curvature, rhs = with_free_mean(
            self.curvature_of(np.hstack(columns)),
            -np.vstack([self._gradient, on_errors, on_steady]) / np.sqrt(self.excess),
            self.precision,
        )
        counts = len(self.modes), len(on_errors), len(on_steady)
        return evidence_of_change(curvature, rhs, counts, self.prior.most_size) > _LEAST_EVIDENCE

    @cached_property
    def _jacobian(self) -> Complexes:
        return self.transform.jacobian(self.per_mean, self.per_departure, self.modes, self.present)

    @cached_property
    def _gradient(self) -> Floats:
        """That on the mean and then on the modes, with a column for each part."""
        on_flux = np.stack([self.transform.adjoint(row) for row in self.on_model])
        on_modes = self.modes.adjoint(on_flux * self.per_departure)
        return np.hstack([(on_flux * self.per_mean).sum(axis=1), on_modes]).T
