"""Linear polarization on any sky whose Stokes I is fixed.

    P = Q + iU = m_max I z / √(1 + |z|²),

where z is a complex Gaussian field. So |P|/I stays below m_max, and unlike the fraction and the
angle, z has no singular point at P = 0.
"""

from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from polmem.core.columns import Complexes, Floats
from polmem.core.grid import Grid
from polmem.imaging.sky.base import Sky
from polmem.kernels.variables import chain_z, p_of_z


class Transform(Protocol):
    """A linear map from fluxes to visibilities, and the real part of its adjoint."""

    def forward(self, flux: Floats, /) -> Complexes: ...
    def adjoint(self, on_model: Complexes, /) -> Floats: ...


class GaussianField(Protocol):
    """A map from x to Re z and Im z. `chain` gives the prior's cost and the whole gradient on x."""

    def field(self, x: Floats) -> Floats: ...
    def chain(self, x: Floats, on_field: Floats) -> tuple[float, Floats]: ...


Field = TypeVar("Field", bound=GaussianField)


@dataclass(frozen=True, eq=False)
class Elements:
    """The Stokes I ``flux`` of pixels, or of frames of them. Other kinds override the drawing."""

    flux: Floats
    grid: Grid
    transform: Transform | None = None  # None if χ² is a term on the planes

    def draw(self, flux: Floats) -> Floats:
        """Return the image of any Stokes parameter's fluxes: for frames, their mean."""
        return flux.mean(axis=0) if flux.ndim == 3 else flux

    def draw_back(self, on_plane: Floats) -> Floats:
        """Return the adjoint of `draw`, or what broadcasts to it."""
        return on_plane / len(self.flux) if self.flux.ndim == 3 else on_plane


class Polarization(Sky, Generic[Field]):
    """P = ``m_max`` · I · z/√(1 + |z|²) in each of the ``elements``. x is that of the field."""

    def __init__(self, elements: Elements, z: Field, m_max: float) -> None:
        self.elements, self.grid, self.z = elements, elements.grid, z
        self._most, self._held = m_max * elements.flux, self._forward(elements.flux)

    def predict(self, x: Floats) -> tuple[Complexes, Any]:
        z = self.z.field(x)
        p = p_of_z(self._most, z)
        return np.stack([self._held, *map(self._forward, p)]), (x, z, p)

    def draw(self, work: Any) -> Floats:
        return np.stack([self.elements.draw(each) for each in (self.elements.flux, *work[2])])

    def pull_back(self, work: Any, on_model: Complexes, on_planes: Floats) -> tuple[float, Floats]:
        (x, z, p), transform = work, self.elements.transform
        on_p = [0.0 if transform is None else transform.adjoint(row) for row in on_model[1:]]
        for k, on_plane in enumerate(on_planes[1:]):
            on_p[k] = on_p[k] + self.elements.draw_back(on_plane)
        return self.z.chain(x, np.stack(chain_z(self._most, z, p, on_p)))

    def _forward(self, flux: Floats) -> Complexes:
        transform = self.elements.transform
        return np.empty(0, dtype=np.complex128) if transform is None else transform.forward(flux)
