"""The large eddies of the scattering screen, which bend the image and do not average away.

The kernel is the spread of all the screen's deflections. Their spectrum is that of Johnson et al.
2018, a power law down to an inner scale r, with more power along the kernel's long axis:

    power ∝ q^(−SLOPE) exp(−q²) exp(κ cos 2θ),        q = 2π r |u|.

u is the spatial frequency in wavelengths, θ its angle from that axis, and κ gives the kernel's
shape.
"""

import numpy as np

from polmem.core.columns import Floats
from polmem.core.units import FWHM_PER_SIGMA, SPEED_OF_LIGHT
from polmem.instrument.scattering import KERNELS

SLOPE = 1.38  # of the phase's structure function; Kolmogorov's is 5/3
INNER_SCALE = 800e3 / 8.7e19  # radians: 800 km, on a screen 2.82 kpc away
_NODES, _CUSP = 32, 0.1  # along each axis of the source's transform
_AT_ONCE = 2000  # samples


def kernel_covariance(kernel: str, frequency: float) -> Floats:
    """Return the kernel's second moments in (east, north), in square radians."""
    beam, growth = KERNELS[kernel], (100 * SPEED_OF_LIGHT / frequency) ** 2
    sine, cosine = np.sin(beam.angle), np.cos(beam.angle)
    axes = np.array([[sine, cosine], [cosine, -sine]]) * [[beam.major], [beam.minor]]
    return axes.T @ axes * (growth / FWHM_PER_SIGMA) ** 2


def deflection_power(kernel: str, frequency: float, u: Floats, v: Floats) -> Floats:
    """Return the variance of the deflection per unit area of the uv plane. It lies along (u, v)."""
    from scipy import optimize, special

    beam = KERNELS[kernel]
    stretch = (beam.major**2 - beam.minor**2) / (beam.major**2 + beam.minor**2)
    focus = optimize.brentq(lambda k: special.i1(k) / special.i0(k) - stretch, 0, 50)
    direction = np.exp(focus * np.cos(2 * (np.arctan2(u, v) - beam.angle))) / special.i0(focus)
    scale = 2 * np.pi * INNER_SCALE
    eddy = scale * np.hypot(u, v)
    power = scale**2 * eddy**-SLOPE * np.exp(-(eddy**2)) / (np.pi * special.gamma(1 - SLOPE / 2))
    return np.trace(kernel_covariance(kernel, frequency)) * direction * power


def refractive_noise(kernel: str, u: Floats, v: Floats, frequency: float, radius: float) -> Floats:
    """Return the rms of each part of V over the flux, for a Gaussian source of rms ``radius``.

    A deflection δ changes the blurred image by δ·∇I, so its power is spread over the uv plane by
    the transform of ∇I. The result is that of scattered data, before they are deblurred.
    """
    blurred = radius**2 * np.eye(2) + kernel_covariance(kernel, frequency)
    nodes, weights = np.polynomial.hermite.hermgauss(_NODES)
    root = np.linalg.cholesky(np.linalg.inv(4 * np.pi**2 * blurred))
    own = root @ np.reshape(np.meshgrid(nodes, nodes), (2, -1))
    weights = np.outer(weights, weights).ravel() * np.linalg.det(root)
    kept = weights > 1e-4 * weights.max()
    own, weights = own[:, kept], weights[kept]
    # The power has a cusp at zero, which is rounded off over part of the nodes' spacing.
    core = _CUSP * np.sqrt(np.linalg.det(root))
    variance = []
    for part in np.array_split(u + 1j * v, -(-len(u) // _AT_ONCE)):
        eddy = part[:, None] - ([1, 1j] @ own)
        direction = np.exp(1j * np.angle(eddy))
        eddy = np.hypot(np.abs(eddy), core) * direction
        along = 2 * np.pi * (direction.real * own[0] + direction.imag * own[1])
        power = deflection_power(kernel, frequency, eddy.real, eddy.imag)
        variance.append((along**2 * power) @ weights)
    return np.sqrt(np.concatenate(variance) / 2)
