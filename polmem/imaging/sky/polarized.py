"""Q and U on the cells of a mesh."""

import numpy as np

from polmem.core.columns import Complexes, Floats
from polmem.imaging.sky.base import Sky
from polmem.imaging.sky.cell_transform import CellTransform
from polmem.imaging.sky.cells import factor, measured_count, on_cells, unscaled
from polmem.imaging.sky.mesh import Mesh


class PolarizedCellSky(Sky):
    """Q and U on fixed fluxes, with m·exp(2iχ) = ``m_max`` z/√(1 + |z|²) in each cell.

    Re z and Im z are Gaussian, with that ``precision`` about the (cells, 2) ``mean``.
    ``curvature`` is that of the data's cost on either.
    """

    def __init__(
        self,
        mesh: Mesh,
        transform: CellTransform,
        flux: Floats,
        m_max: float,
        precision: Floats,
        curvature: Floats,
        mean: Floats | float = 0.0,
    ) -> None:
        self.mesh, self.grid, self._transform, self._flux = mesh, mesh.grid, transform, flux
        self._m_max, self._precision, self._mean = m_max, precision, mean
        self._root, self._stokes_i = factor(curvature + precision), transform.forward(flux)

    def measured(self) -> float:
        """Return how many of the variables the data, and not the prior, decide."""
        return 2 * measured_count(self._root, self._precision)

    def evidence(self, pull: Floats) -> float:
        """Return the log evidence, but for a constant, if the gradient on z at 0 is ``pull``.

        It takes m to be linear in z, and leaves out log det of the prior's precision.
        """
        scaled = unscaled(self._root, pull, adjoint=True)
        return float(np.sum(scaled**2) / 2 - 2 * np.log(np.diag(self._root)).sum())

    def predict(self, x: Floats) -> tuple[Complexes, tuple[Floats, Floats]]:
        z = unscaled(self._root, x.reshape(-1, 2))
        per_z = self._flux * self._m_max / np.sqrt(1 + (z**2).sum(axis=1))
        return np.stack([self._stokes_i, *map(self._transform.forward, per_z * z.T)]), (z, per_z)

    def draw(self, work: tuple[Floats, Floats]) -> Floats:
        return np.stack([self.mesh.draw(each) for each in (self._flux, *(work[1] * work[0].T))])

    def pull_back(
        self, work: tuple[Floats, Floats], on_model: Complexes, on_planes: Floats
    ) -> tuple[float, Floats]:
        (z, per_z), parts = work, (self.mesh, self._transform)
        on_p = np.stack([on_cells(*parts, on_model[k], on_planes[k : k + 1]) for k in (1, 2)], 1)
        outward = (on_p * z).sum(axis=1) / (1 + (z**2).sum(axis=1))
        on_prior = self._precision @ (z - self._mean)
        on_z = per_z[:, None] * (on_p - outward[:, None] * z) + on_prior
        cost = float(np.sum((z - self._mean) * on_prior) / 2)
        return cost, unscaled(self._root, on_z, adjoint=True).ravel()
