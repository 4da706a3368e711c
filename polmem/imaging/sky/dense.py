"""Factors and inverses of the positive definite matrices that belong to a mesh's cells.

LAPACK is called through SciPy's Cython interface, since its Python one holds the GIL.
"""

import ctypes
from collections.abc import Callable
from ctypes import byref
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address
from scipy import linalg

from polmem.core.columns import Floats, for_kernel
from polmem.kernels import dense as kernels

_RIDGE = 1e-12  # Rounding can make a matrix that is so ill-conditioned slightly indefinite.
_PROBES = 48  # They count n variables to ±√(2n/48), which is nothing beside the data's count.


def cholesky_factor(
    matrix: Floats, scale: Floats | None = None, plus: Floats | None = None
) -> Floats:
    """Return the upper Cholesky factor of scale·matrix·scale, ``plus`` any other matrix."""
    scale = np.ones(len(matrix)) if scale is None else scale
    plus, lower = np.empty((0, 0)) if plus is None else plus, np.empty(matrix.shape)
    matrix, scale, plus = (for_kernel(each, np.float64) for each in (matrix, scale, plus))
    kernels.lower_sum(matrix, scale, plus, lower)
    lower.flat[:: len(lower) + 1] *= 1 + _RIDGE
    _in_place("dpotrf", lower)
    return lower.T


def inverse(matrix: Floats) -> Floats:
    """Invert a positive definite matrix."""
    lower = cholesky_factor(matrix).T
    _in_place("dpotri", lower)
    kernels.mirror(lower)
    return lower


def unwhiten(root: Floats, x: Floats, *, adjoint: bool = False) -> Floats:
    """Return the step that whitened variables stand for, given the curvature's ``root``."""
    if x.ndim == 1:
        return linalg.blas.dtrsv(root, x, trans=int(adjoint))
    if x.shape[1] <= 2:  # LAPACK would first copy the whole root.
        return np.stack([unwhiten(root, column, adjoint=adjoint) for column in x.T], axis=1)
    return linalg.solve_triangular(root, x, trans=int(adjoint), check_finite=False)


def measured_count(root: Floats, precision: Floats) -> float:
    """Estimate how many variables the data decide, given the ``root`` of the whole curvature.

    It is the trace of 1 − R⁻ᵀΛR⁻¹, from a few fixed vectors of random signs (Hutchinson 1990).
    """
    steps = unwhiten(root, np.random.default_rng(0).choice([-1.0, 1.0], (len(root), _PROBES)))
    return len(root) - float(np.vdot(steps, precision @ steps)) / _PROBES


def _in_place(routine: str, lower: Floats) -> None:
    """Apply a routine to the lower triangle of a C-ordered matrix, which is Fortran's upper one."""
    size, status = ctypes.c_int(len(lower)), ctypes.c_int()
    stride = ctypes.c_int(max(len(lower), 1))
    _lapack(routine)(b"U", byref(size), lower.ctypes.data, byref(stride), byref(status))
    if status.value:
        raise np.linalg.LinAlgError(f"The matrix is not positive definite ({routine}).")


@cache
def _lapack(routine: str) -> Callable[..., None]:
    address = get_cython_function_address("scipy.linalg.cython_lapack", routine)
    return ctypes.CFUNCTYPE(None, ctypes.c_char_p, *[ctypes.c_void_p] * 4)(address)
