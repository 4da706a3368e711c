"""Entropies and constraints, as costs. Equation numbers are those of Chael et al. 2016.

    relative:  Σ I log(I/B) / F            pnn:  Σ I (a log a + b log b) / F
    log:       −Σ log(nI/F) / n            log:  Σ |P| log(|P|/P₀) / F
    sqrt:      −Σ √(I/nF)                  tv:   Σ |∇P| / F
    l1:        Σ |I| / F

The sums are over the n pixels. F is the total flux, B the prior image, a and b are (m_max ± m)/2
for the fractional polarization m, and P₀ is a tenth of the mean pixel.
"""

import numpy as np

from polmem.core.columns import Floats
from polmem.core.grid import Grid
from polmem.imaging.terms.base import CompiledTerm
from polmem.kernels import objective as kinds

_ENTROPIES = {
    "relative": kinds.RELATIVE_ENTROPY,
    "log": kinds.LOG_ENTROPY,
    "sqrt": kinds.SQRT_ENTROPY,
    "l1": kinds.L1_NORM,
}
# The corners of |P| and of its gradient are rounded at this fraction of the mean pixel.
_SOFTENING = 1e-3
_TYPICAL_M = 0.1


def entropy(name: str, prior: Floats, flux: float) -> CompiledTerm:
    """Minus a Stokes I entropy: Eq. 6, relative to ``prior``, or one of the three after it."""
    log_prior = np.log(np.maximum(prior, 1e-130)).reshape(1, -1)
    return CompiledTerm(name, _ENTROPIES[name], table=log_prior, parameters=[flux])


def pol_regularizer(name: str, grid: Grid, flux: float, m_max: float) -> CompiledTerm:
    """Minus a polarimetric entropy: "pnn" (Eq. 13), "log" (Eq. 14) or "tv" (Eq. 15)."""
    pixels = grid.shape[0] * grid.shape[1]
    if name == "log":
        # Eq. 14 draws |P| towards its unit, which the paper leaves open.
        unit = _TYPICAL_M * flux / pixels
        parameters = [unit, _SOFTENING / _TYPICAL_M]
        return CompiledTerm(
            name, kinds.POLARIZED_LOG_ENTROPY, parameters=parameters, weight=unit / flux
        )
    if name == "tv":
        parameters = [flux, _SOFTENING / pixels, grid.shape[1]]
        return CompiledTerm(name, kinds.TOTAL_VARIATION, parameters=parameters)
    return CompiledTerm(name, kinds.PNN_ENTROPY, parameters=[flux, m_max])


def flux_constraint(grid: Grid, flux: float) -> CompiledTerm:
    """(ΣI / flux − 1)² (Eq. 9)."""
    table = np.full((1, grid.shape[0] * grid.shape[1]), 1 / flux)
    return CompiledTerm("flux", kinds.MOMENTS, table=table, parameters=[1.0])


def centroid_constraint(grid: Grid, flux: float, centre: tuple[float, float]) -> CompiledTerm:
    """(ΣIx)² + (ΣIy)² about ``centre``, in units of the flux and the field (Eq. 10)."""
    offsets = np.meshgrid(grid.x - centre[0], grid.y - centre[1])
    table = np.reshape(offsets, (2, -1)) / (flux * grid.fov)
    return CompiledTerm("centroid", kinds.MOMENTS, table=table, parameters=[0.0])


def extent(radii_squared: Floats, flux: float, size: float) -> CompiledTerm:
    """(ΣIr² / 2·flux·size²)², which is 1 for a Gaussian of rms ``size``; far flux raises it."""
    table = radii_squared.reshape(1, -1) / (2 * flux * size**2)
    return CompiledTerm("extent", kinds.MOMENTS, table=table, parameters=[0.0])


def squared_radii(
    grid: Grid, centre: tuple[float, float], width: float = 1.0, angle: float = 0.0
) -> Floats:
    """Return each pixel's squared distance from ``centre``, over ``width`` across an ``angle``."""
    x, y = grid.x - centre[0], grid.y[:, None] - centre[1]
    return x**2 + y**2 + (width**-2 - 1) * (x * np.cos(angle) - y * np.sin(angle)) ** 2
