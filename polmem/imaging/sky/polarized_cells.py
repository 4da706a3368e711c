"""The elements and the field of a `Polarization` on a mesh.

Re z and Im z each have the prior ½ (z − μ)ᵀ Λ (z − μ), for a mean μ and a precision Λ. The fit
varies x = Rz, where RᵀR = H + Λ and H is the data's curvature, so that it needs few steps.
"""

from dataclasses import dataclass

import numpy as np

from polmem.core.columns import Floats
from polmem.imaging.sky.dense import measured_count, unwhiten
from polmem.imaging.sky.mesh import Mesh
from polmem.imaging.sky.polarized import Elements


@dataclass(frozen=True, eq=False, kw_only=True)
class CellElements(Elements):
    """The cells of a ``mesh``."""

    mesh: Mesh

    def draw(self, flux: Floats) -> Floats:
        return self.mesh.draw(flux)

    def draw_back(self, on_plane: Floats) -> Floats:
        return self.mesh.draw_back(on_plane)


class WhitenedField:
    """Re z and Im z in cells, Gaussian with that ``precision`` about the (cells, 2) ``mean``.

    x is whitened by the ``root`` of the whole curvature on either: the data's, plus that precision.
    """

    def __init__(self, precision: Floats, root: Floats, mean: Floats | float = 0.0) -> None:
        self._precision, self._root, self._mean = precision, root, mean

    def measured(self) -> float:
        """Return how many of the variables the data, and not the prior, decide."""
        return 2 * measured_count(self._root, self._precision)

    def field(self, x: Floats) -> Floats:
        return unwhiten(self._root, x.reshape(-1, 2)).T

    def chain(self, x: Floats, on_field: Floats) -> tuple[float, Floats]:
        offset = self.field(x).T - self._mean
        on_prior = np.transpose([self._precision @ part for part in offset.T])
        gradient = unwhiten(self._root, on_field.T + on_prior, adjoint=True)
        return float(np.sum(offset * on_prior) / 2), gradient.ravel()
