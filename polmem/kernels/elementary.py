"""exp, log, cos and sin in plain arithmetic, good to a few units in the last place.

The C library's versions are calls, which keep a loop from vectorising and made it several
times slower.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polmem.kernels.jit import helper, kernel

_LN2 = math.log(2)
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(19, 0, -2))
_COS_SERIES = tuple((-1) ** n / math.factorial(2 * n) for n in range(10, -1, -1))
_SIN_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@helper
def exp(x: float) -> float:
    """Return eˣ, with x held to ±300 so that products of results stay finite."""
    x = min(max(x, -300.0), 300.0)
    twos = np.rint(x / _LN2)
    rest = x - twos * _LN2
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    return series * np.int64((np.int64(twos) + 1023) << 52).view(np.float64)


@helper
def log(x: float) -> float:
    """Return the logarithm of a positive, finite x."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _BITS_OF_ROOT_HALF) >> 52
    mantissa = np.int64(bits - (twos << 52)).view(np.float64)
    z = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (z * z) + coefficient
    return twos * _LN2 + z * series


@helper
def cos_and_sin(turns: float) -> tuple[float, float]:
    """Return those of an angle of so many whole turns."""
    half = np.pi * (turns - np.rint(turns))
    cos, sin = 0.0, 0.0
    for coefficient in _COS_SERIES:
        cos = cos * (half * half) + coefficient
    for coefficient in _SIN_SERIES:
        sin = sin * (half * half) + coefficient
    sin *= half
    return (cos - sin) * (cos + sin), 2 * cos * sin


@kernel
def add_to(target: NDArray[Any], source: NDArray[Any]) -> None:
    """Add one vector to another, which numba's own ``+=`` does slowly and compiles slowly."""
    for k in range(len(target)):
        target[k] += source[k]
