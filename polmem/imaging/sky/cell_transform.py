"""From the fluxes f of a mesh's cells to visibilities, and back.

    M = T f,        gradient on f = Re Tᴴ G,        curvature of χ²/2 = Re Tᴴ W T.

Column k of T is the Fourier transform of cell k, G is the gradient on M, and W holds the weights.
"""

from dataclasses import replace
from functools import partial
from operator import iadd

import numpy as np

from polmem.core.columns import Complexes, Floats, Ints
from polmem.core.observation import Observation
from polmem.fourier.operator import FourierOperator
from polmem.imaging.sky.mesh import Mesh
from polmem.imaging.sky.thinning import inherited_weights, merged_points, thin_samples
from polmem.instrument.selfcal import SelfCalibration
from polmem.threads import both

MOST_ENTRIES = 2.4e7  # a matrix with a row for each sample is held to 400 MB
_THINNED_SHARE = 0.4  # of that, if the samples are thinned: still several to each cell
_TOLERANCE = 1e-8  # of the flux, which is far below the noise of any image
_MATCHING_STEPS = 4  # one is exact if the gains' priors alone limit the flux, and not the noise
_MERGED_TURNS = 1 / 8  # of phase across the field: merging so near changes no entry by over 3%


class CellTransform:
    """The linear map T from the cells of a ``mesh`` to the samples of ``data``.

    If its matrix would be too large, the cells are drawn and their picture is transformed. The
    ``matrix`` then has only the ``rows`` of a thinned set of samples, to estimate curvatures from.
    """

    def __init__(self, mesh: Mesh, data: Observation) -> None:
        self._mesh, self._data, self.rows = mesh, data, np.arange(len(data))
        self._operator: FourierOperator | None = None
        if len(data) * len(mesh) > MOST_ENTRIES:
            self.rows = thin_samples(data, int(_THINNED_SHARE * MOST_ENTRIES / len(mesh)))
            # A plan's tables would be as large as the matrix that is being avoided.
            self._operator = FourierOperator(
                mesh.grid, data.u, data.v, tolerance=_TOLERANCE, once=True
            )
        self.matrix = mesh.transform_at(data.u[self.rows], data.v[self.rows])

    def forward(self, flux: Floats) -> Complexes:
        """Return T·flux."""
        if self._operator is None:
            return self.matrix @ flux
        return self._operator.forward(self._mesh.draw(flux))

    def adjoint(self, on_model: Complexes) -> Floats:
        """Return Re Tᴴ·on_model."""
        if self._operator is None:
            return (on_model.conj() @ self.matrix).real
        return self._mesh.draw_back(self._operator.adjoint(on_model))

    def forward_on(self, run: slice, flux: Floats) -> Complexes:
        """Return T·flux on a run of the samples."""
        return self.matrix[run] @ flux if self._operator is None else self.forward(flux)[run]

    def adjoint_on(self, run: slice, on_model: Complexes) -> Floats:
        """Return the adjoint of `forward_on`."""
        if self._operator is None:
            return (on_model.conj() @ self.matrix[run]).real
        return self.adjoint(np.pad(on_model, (run.start, len(self._data) - run.stop)))

    def gram(self, weights: Floats) -> Floats:
        """Return Re TᴴWT, which is the curvature of χ²/2 if the gains are known."""
        if self._operator is None:
            return weighted_gram(self.matrix, weights)
        # Priors are chosen by this matrix, which needs more accuracy than thinning gives.
        grid, total = self._mesh.grid, np.zeros((len(self._mesh), len(self._mesh)))
        step = _MERGED_TURNS / (grid.pixel * max(grid.shape))
        points = merged_points(self._data.u, self._data.v, weights, step)
        for u, v, own in np.array_split(points, points.shape[1] // len(self.rows) + 1, axis=1):
            total += weighted_gram(self._mesh.transform_at(u, v), own)
        return total

    def curvature(self, gains: SelfCalibration) -> Floats:
        """Return the curvature of the cost on the fluxes, with the ``gains`` marginalised."""
        return self.curvature_of(self.matrix, gains)

    def gram_of(self, jacobian: Complexes, weights: Floats) -> Floats:
        """Return `gram` for other parameters, given the model's derivatives on the ``rows``."""
        if self._operator is not None:
            weights = inherited_weights(self._data, weights, self.rows)
        return weighted_gram(jacobian, weights)

    def curvature_of(self, jacobian: Complexes, gains: SelfCalibration) -> Floats:
        """Return `curvature` for other parameters, likewise."""
        if self._operator is None:
            return gains.curvature(jacobian)
        return thinned_curvature(gains, self.rows, jacobian)


def weighted_gram(matrix: Complexes, weights: Floats) -> Floats:
    """Return Re MᴴWM."""

    def of_part(part: Floats) -> Floats:
        rows = part * np.sqrt(weights)[:, None]
        return rows.T @ rows

    return iadd(*both(partial(of_part, matrix.real), partial(of_part, matrix.imag)))


def thinned_curvature(gains: SelfCalibration, rows: Ints, jacobian: Complexes) -> Floats:
    """Estimate `SelfCalibration.curvature` from the derivatives on a subset of ``rows`` alone."""
    data, model = gains.data.take(rows), gains.model[rows]
    weights = inherited_weights(gains.data, gains.model_weights, rows)
    exact = model[:, None] * np.array([1, 1, 0, 0])

    def calibrated(weights: Floats) -> SelfCalibration:
        sigma = data.sigma / (data.sigma_i * np.sqrt(weights))[:, None]
        found = SelfCalibration.of(replace(data, correlations=exact, sigma=sigma), model)
        return replace(found, scatter=gains.scatter).at(model)

    # The rows have another number of gains, whose priors together must hold the flux as firmly.
    target, scale = gains.curvature(gains.model[:, None]).item(), 1.0
    for _ in range(_MATCHING_STEPS):
        scale = target / calibrated(weights / scale).curvature(model[:, None]).item()
    return scale * calibrated(weights / scale).curvature(jacobian)
