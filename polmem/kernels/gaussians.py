"""The visibilities of elliptical Gaussians, and their derivatives."""

from polmem.kernels.elementary import cos_and_sin, exp
from polmem.kernels.linking import linked
from polmem.kernels.types import Complexes2, Floats1, Floats2, Floats3


@linked
def visibilities(u: Floats1, v: Floats1, exponents: Floats2, values: Floats2) -> None:
    """Fill (samples, 2 × count) ``values`` with exp(a + b u² + c uv + d v² + 2πi (e u + f v)).

    The six rows of ``exponents`` are each Gaussian's a to f. Real and imaginary parts alternate,
    since a loop over complex numbers would not vectorise.
    """
    for k in range(len(u)):
        uk, vk, row = u[k], v[k], values[k]
        for g in range(exponents.shape[1]):
            fall = (exponents[1, g] * uk + exponents[2, g] * vk) * uk + exponents[3, g] * vk * vk
            size = exp(exponents[0, g] + fall)
            cos, sin = cos_and_sin(exponents[4, g] * uk + exponents[5, g] * vk)
            row[2 * g], row[2 * g + 1] = size * cos, size * sin


@linked
def jacobian(
    u: Floats1, v: Floats1, turn: float, shapes: Floats3, values: Complexes2, slopes: Complexes2
) -> None:
    """Fill (samples, 6 × count) ``slopes`` with the derivatives of each Gaussian's ``values``.

    They are by its log flux; by its place, of which a unit adds ``turn`` times u or v to the phase;
    and by three numbers of its shape. ``shapes`` is (count, 3, 3), and holds the slopes of its b, c
    and d on each of those.
    """
    for k in range(len(u)):
        uk, vk = u[k], v[k]
        for g in range(len(shapes)):
            real, imag = values[k, g].real, values[k, g].imag
            slopes[k, 6 * g] = values[k, g]
            slopes[k, 6 * g + 1] = complex(-turn * uk * imag, turn * uk * real)
            slopes[k, 6 * g + 2] = complex(-turn * vk * imag, turn * vk * real)
            for n in range(3):
                rate = (shapes[g, n, 0] * uk + shapes[g, n, 1] * vk) * uk
                rate += shapes[g, n, 2] * vk * vk
                slopes[k, 6 * g + 3 + n] = complex(rate * real, rate * imag)
