"""From the fluxes of a mesh's cells to visibilities, and back."""

import numpy as np

from polmem.core.columns import Complexes, Floats
from polmem.core.observation import Observation
from polmem.imaging.sky.mesh import Mesh
from polmem.instrument.selfcal import SelfCalibration


class CellTransform:
    """The linear map T from the cells of a ``mesh`` to the samples of ``data``."""

    def __init__(self, mesh: Mesh, data: Observation) -> None:
        self._matrix = mesh.transform(data)

    def forward(self, flux: Floats) -> Complexes:
        """Return T·flux."""
        return self._matrix @ flux

    def adjoint(self, on_model: Complexes) -> Floats:
        """Return Re Tᴴ·on_model."""
        return (on_model.conj() @ self._matrix).real

    def gram(self, weights: Floats) -> Floats:
        """Return Re TᴴWT, which is the curvature of χ²/2 if the gains are known."""
        parts = (
            each * np.sqrt(weights)[:, None] for each in (self._matrix.real, self._matrix.imag)
        )
        return np.sum([part.T @ part for part in parts], axis=0)

    def curvature(self, gains: SelfCalibration) -> Floats:
        """Return the curvature of the cost that is left once the ``gains`` have given way."""
        return gains.curvature(self._matrix)
