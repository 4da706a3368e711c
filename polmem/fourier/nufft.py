"""The transform of a real plane by a non-uniform FFT, for wide fields."""

import threading
from importlib.util import find_spec
from typing import Any

import numpy as np

from polmem.core.columns import Complexes, Floats

_FINEST_OF_DUCC = 2e-13


class RealNufft:
    """Σ plane · exp(i(rate_y·row + rate_x·column)), counted from the middle. Threads may share it.

    Where the FFT costs more than the visibilities, the plane's two halves go in as the real and
    imaginary parts of one. That halves the FFT, and opposite baselines tell them apart again.
    """

    def __init__(self, shape: tuple[int, int], rates: tuple[Floats, Floats], tolerance: float):
        self._shape, self._tolerance, self._local = shape, tolerance, threading.local()
        self._halved = shape[0] > 1 and 6 * len(rates[0]) < shape[0] * shape[1]
        self._rows = -(-shape[0] // 2) if self._halved else shape[0]
        # Both libraries count from the pixel at half of each size, rounded down.
        origin = self._rows // 2 - (shape[0] - 1) / 2, shape[1] // 2 - (shape[1] - 1) / 2
        lower = np.exp(1j * (rates[0] * origin[0] + rates[1] * origin[1]))
        self._points, self._factors = np.array(rates), lower[None]
        if self._halved:
            upper = 1j * lower * np.exp(1j * rates[0] * self._rows)
            self._points = np.hstack([rates, np.negative(rates)])
            self._factors = np.stack([lower - upper, lower + upper]) / 2

    def forward(self, plane: Floats) -> Complexes:
        """Return the visibilities of a plane."""
        packed = plane[: self._rows].astype(np.complex128, order="C")
        packed.imag[: len(plane) - self._rows] = plane[self._rows :]
        values = self._plan().execute(packed).reshape(self._factors.shape)
        values[1:] = values[1:].conj()
        return (self._factors * values).sum(axis=0)

    def adjoint(self, values: Complexes) -> Floats:
        """Return the plane that is the adjoint of `forward`."""
        weighted = self._factors.conj() * values
        weighted[1:] = weighted[1:].conj()
        packed = self._plan().execute_adjoint(weighted.ravel())
        return np.concatenate([packed.real, packed.imag[: self._shape[0] - self._rows]])

    def _plan(self) -> Any:
        """Return this thread's plan, which has working memory of its own."""
        if not hasattr(self._local, "plan"):
            points = self._points - 2 * np.pi * np.round(self._points / (2 * np.pi))
            library = _Ducc if find_spec("ducc0") else _Finufft
            self._local.plan = library((self._rows, self._shape[1]), points, self._tolerance)
        return self._local.plan


class _Finufft:
    """finufft both ways. That takes two plans before version 2.5, which older Macs lack."""

    def __init__(self, shape: tuple[int, int], points: Floats, tolerance: float) -> None:
        # finufft's tolerance bounds the rms error; a lone pixel in a corner errs by more.
        # It refuses one below the rounding of its phases, which grows with the grid.
        self._shape, self._points = shape, points
        self._eps = max(tolerance / 15, 1.3e-16 * max(shape))
        forward = self._planned(kind=2, sign=1)
        self.execute = forward.execute
        self.execute_adjoint = (
            getattr(forward, "execute_adjoint", None) or self._planned(kind=1, sign=-1).execute
        )

    def _planned(self, kind: int, sign: int) -> Any:
        import finufft

        plan = finufft.Plan(kind, self._shape, eps=self._eps, isign=sign, nthreads=1)
        plan.setpts(*self._points)
        return plan


class _Ducc:
    """ducc0 behind finufft's methods. It is faster, but under the GPL, and so only an extra."""

    def __init__(self, shape: tuple[int, int], points: Floats, tolerance: float) -> None:
        from ducc0 import nufft

        coord, epsilon = np.ascontiguousarray(points.T), max(tolerance / 15, _FINEST_OF_DUCC)
        self._plan = nufft.plan(
            nu2u=False, coord=coord, grid_shape=shape, epsilon=epsilon, nthreads=1
        )

    def execute(self, plane: Complexes) -> Complexes:
        return self._plan.u2nu(grid=plane, forward=False)

    def execute_adjoint(self, values: Complexes) -> Complexes:
        return self._plan.nu2u(points=values, forward=True)
