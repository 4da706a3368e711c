"""The sky at several frequencies: a jet of shared cells, and in each band a core of its own.

    M(u) = exp(2πi u·x₀) (Σ f_k G_k(u) + core(u)),

where G_k is the visibility of unit flux in cell k, f_k its flux in this band, and x₀ the place in
the band's data of the shared origin. A band's row of the ``state`` holds log f, its core as a row
of `Gaussians`, and x₀ in fringes.
"""

import numpy as np

from polmem.analysis.spectra.band import Band
from polmem.analysis.spectra.mesh import SharedMesh
from polmem.core.columns import Complexes, Floats
from polmem.imaging.sky.gaussians import Gaussians

CELLS, CORE, ORIGIN = slice(-8), slice(-8, -2), slice(-2, None)
FLUXES, OWN = slice(-7), slice(-8, None)  # the cells' and the core's; the core and the origin


class BandModel:
    """One band's visibilities, as a function of its row of the state."""

    def __init__(self, band: Band, mesh: SharedMesh, held: bool = False) -> None:
        self.data, self.fringe, self.mesh = band.gains.data, band.fringe, mesh
        self.flux, self.held, self._band = band.flux, held, band
        self.own = np.append(band.core.table, band.origin / band.fringe)
        self._transform = mesh.gaussians(np.ones(len(mesh)), band.fringe).visibilities(self.data)
        self._slopes = 2j * np.pi * band.fringe * np.stack([self.data.u, self.data.v], axis=1)

    def gaussians(self, row: Floats) -> Gaussians:
        """Return the cells, and last the core."""
        return self.mesh.gaussians(np.exp(row[CELLS]), self.fringe) + self._core(row)

    def predict(self, row: Floats) -> Complexes:
        """Return the visibilities."""
        core = self._core(row).visibilities(self.data)[:, 0]
        return np.exp(self._slopes @ row[ORIGIN]) * (self._transform @ np.exp(row[CELLS]) + core)

    def jacobian(self, row: Floats) -> Complexes:
        """Return their derivatives, as (samples, entries of the row)."""
        core, turn = self._core(row), np.exp(self._slopes @ row[ORIGIN])[:, None]
        on_core = core.jacobian(self.data, turn * core.visibilities(self.data))
        on_origin = self._slopes * self.predict(row)[:, None]
        return np.hstack([self._transform * np.exp(row[CELLS]) * turn, on_core, on_origin])

    def drift(self, row: Floats, jacobian: Complexes) -> tuple[Floats, Floats]:
        """Return how far the sky lies from the band's own image, in fringes, and its derivatives.

        Free phases hide a move of all the cells from the data, so only this can hold a band still.
        """
        own = self._band.visibilities * np.exp(self._slopes @ (row[ORIGIN] - self.own[-2:]))
        turns = self._slopes * own[:, None]
        weighted = turns.conj().T * self._band.gains.weights
        solver = np.linalg.solve((weighted @ turns).real, weighted)
        slopes = (solver @ jacobian).real
        slopes[:, ORIGIN] = 0
        return (solver @ (self.predict(row) - own)).real, slopes

    def _core(self, row: Floats) -> Gaussians:
        return Gaussians(row[None, CORE], self.fringe)
