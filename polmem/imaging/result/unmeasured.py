"""What a fit takes for granted and the data leave open: the flux scale, and flux that can hide.

Each sky holds its total near a first estimate, and keeps its flux near the emission that was found.
Refits do the same, so their scatter shows neither uncertainty.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage, special

from polmem.core import resampling
from polmem.core.columns import Complexes, Floats
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.sky.cell_transform import CellTransform
from polmem.imaging.sky.given import log_mask
from polmem.imaging.sky.mesh import Mesh
from polmem.instrument.incidence import Incidence
from polmem.instrument.selfcal import SelfCalibration

_HIDDEN_SHARE = 0.6  # rms, of the image's flux: a jet is often about as bright as its core
_HALO_FRINGES = 1, 2, 4, 8  # rms widths; anything wider is beyond what VLBI calls the source
_SKY_RMS = 1.0  # the share of its flux that a cell may trade with a halo
_SCALE_STEP, _HALO_STEP = np.sqrt(2) - 1, (np.sqrt(5) - 1) / 2
_FIRST_QUANTILE = 0.72  # from here, the first eight draws of either have an rms of 1


@dataclass(frozen=True, eq=False)
class UnmeasuredFlux:
    """The rms of the log of the flux ``scale``, and a ``halo`` with the rms of the hidden flux.

    ``seen`` is the halo's Stokes I in the data, through the stations' gains.
    """

    scale: float
    halo: Image
    seen: Complexes

    @classmethod
    def of(cls, image: Image, gains: SelfCalibration, prepared: Prepared) -> Self:
        """Blur the image to several widths, and take the one in which most flux could hide."""
        grid, data = image.grid, gains.data
        allowed = log_mask(prepared.given.mask, grid) == 0
        mesh = Mesh.of(grid, image.i, allowed, data, gains.model_weights)
        transform, fringe = CellTransform(mesh, data), 1 / (data.uv_distance.max() * grid.pixel)
        widths = fringe * np.array(_HALO_FRINGES)
        blurred = (ndimage.gaussian_filter(image.i, each, mode="constant") for each in widths)
        shapes = np.array([mesh.gather(each) for each in blurred])
        flux, shapes = mesh.gather(image.i), shapes / shapes.sum(axis=1, keepdims=True)
        variances = _flux_variances(shapes, flux, mesh, transform.curvature(gains))
        # The narrowest lies on the emission, where the refits already vary as much.
        best = int(variances.argmax())
        room, most = variances[best] - variances[0], _HIDDEN_SHARE * image.flux
        if prepared.intra_site_flux is not None:  # Such a baseline sees all that there is.
            most = min(most, abs(prepared.intra_site_flux - image.flux))
        halo = shapes[best] * most * np.sqrt(room / (room + most**2) if room else 0)
        seen = gains.factors * transform.forward(halo)
        return cls(_scale_error(gains), Image(grid, mesh.draw(halo)), seen)

    def taken_from(self, data: Observation, number: int) -> Observation:
        """Return the data less the halo of one sample, so that its refit makes way for that."""
        part = _size(number, _HALO_STEP) * self.seen[:, None] * np.array([1, 1, 0, 0])
        return replace(data, correlations=data.correlations - part)

    def added_to(self, refit: Image, number: int) -> Image:
        """Return that refit with its halo, and on its own flux scale."""
        halo = resampling.regrid(self.halo.i, self.halo.grid, refit.grid)
        i = refit.i + _size(number, _HALO_STEP) * np.maximum(halo, 0)
        factor = np.exp((-1) ** number * _size(number, _SCALE_STEP) * self.scale)
        return replace(refit, i=factor * i, p=None if refit.p is None else factor * refit.p)


def _flux_variances(shapes: Floats, flux: Floats, mesh: Mesh, curvature: Floats) -> Floats:
    """Return the variance of each shape's flux, with the gains and the image's cells free."""
    sky = _SKY_RMS**2 * np.outer(flux, flux) * mesh.correlation()
    # The cells only trade flux among themselves, so that a shape's flux is the change of the total.
    sky -= np.outer(sky.sum(axis=0), sky.sum(axis=0)) / sky.sum()
    solved = np.linalg.solve(np.eye(len(flux)) + curvature @ sky, curvature @ shapes.T)
    # Rounding can leave a shape that no baseline sees with a precision below zero.
    return 1 / np.maximum(np.einsum("kc,ck->k", shapes, solved), 1e-6 / flux.sum() ** 2)


def _scale_error(gains: SelfCalibration) -> float:
    """Return the rms of the log of the flux scale, which is twice the stations' mean log|g|.

    Errors that last do not average down with time. They show as a scatter of the stations' means.
    """
    ends = Incidence(gains.data, +1).ends
    logs = gains.logs[gains.interval, 0, ends]
    means = np.bincount(ends.ravel(), logs.ravel()) / np.bincount(ends.ravel())
    passing = 1 / gains.curvature(gains.model[:, None]).item()
    return float(np.sqrt(max(4 * means.var(ddof=1) / len(means), passing)))


def _size(number: int, step: float) -> float:
    """Return the size of a standard normal draw.

    An irrational ``step`` spreads the quantiles evenly, so that a few samples have the right rms.
    """
    return float(special.ndtri((1 + (_FIRST_QUANTILE + number * step) % 1) / 2))
