"""The Fourier transform of elliptical Gaussians: S exp(−2π² uᵀCu + 2πi u·x)."""

import numpy as np

from polmem.core.columns import Complexes, Floats, for_kernel
from polmem.kernels import gaussians as kernels


def visibilities(u: Floats, v: Floats, flux: Floats, place: Floats, moments: Floats) -> Complexes:
    """Return each one's, as (samples, count), from its (east, north) and (2, 2) second moments."""
    (xx, xy), (_, yy) = -2 * np.pi**2 * moments.T
    exponents = np.stack([np.log(flux), xx, 2 * xy, yy, *place.T])
    values = np.empty((len(u), len(flux)), dtype=np.complex128)
    u, v, exponents = (for_kernel(each, np.float64) for each in (u, v, exponents))
    kernels.visibilities(u, v, exponents, values.view(np.float64))
    return values
