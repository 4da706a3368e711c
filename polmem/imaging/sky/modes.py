"""Smooth fields as sums of cosines, for Gaussian processes.

    φ(x, y) = Σ s_jk a_jk c_j(x) c_k(y),        s_jk = (σ l / √π W) / (1 + (j² + k²)(l/2W)²).

c_j is the cosine with j half turns across the field of width W, scaled to a mean square of 1. If
the amplitudes a are standard normal, φ has an rms of about σ and the correlation length l.
"""

from dataclasses import dataclass
from math import isqrt
from typing import Self

import numpy as np

from polmem.core.columns import Floats
from polmem.core.grid import Grid


@dataclass(frozen=True)
class Modes:
    """The lowest ``count`` × ``count`` cosine modes of a square field, the same on any grid."""

    fov: float
    count: int

    @classmethod
    def up_to(cls, frequency: float, grid: Grid) -> Self:
        """Return the modes up to a spatial frequency in wavelengths, or all that ``grid`` holds."""
        return cls(grid.fov, min(grid.shape[0], 4 * int(np.ceil(frequency * grid.fov / 2))))

    def bases(self, shape: tuple[int, ...]) -> tuple[Floats, ...]:
        """Return the modes along each axis, (count, pixels), each with a mean square of 1."""
        order = np.arange(self.count)[:, None]
        return tuple(
            np.where(order, np.sqrt(2), 1) * np.cos(np.pi * order * (np.arange(n) + 0.5) / n)
            for n in shape
        )

    def field(self, amplitudes: Floats, grid: Grid) -> Floats:
        """Return the sum of the modes on ``grid``, for (..., count, count) amplitudes."""
        along_y, along_x = self.bases(grid.shape)
        return along_y.T @ amplitudes @ along_x

    def amplitudes(self, field: Floats) -> Floats:
        """Return the amplitude of each mode in a field on any grid."""
        along_y, along_x = self.bases(field.shape)
        return along_y @ field @ along_x.T / field.size

    def adopt(self, x: Floats) -> Floats:
        """Return the amplitudes of another count of modes, cut or padded to this one."""
        square = x.reshape(isqrt(len(x)), -1)[: self.count, : self.count]
        return np.pad(square, (0, self.count - len(square))).ravel()

    def spectrum(self, rms: float, length: float) -> Floats:
        """Return each mode's rms in a Matérn process, whose power falls as k⁻⁴."""
        k = np.arange(self.count) * length / (2 * self.fov)
        density = (1 + k[:, None] ** 2 + k**2) ** -2 / np.pi
        return rms * np.sqrt(density) * length / self.fov


class CosineField:
    """One or more fields on a ``grid``, whose ``modes`` have the rms ``scale``. x is 0 ± 1."""

    def __init__(self, modes: Modes, scale: Floats, grid: Grid) -> None:
        self._scale, (self._along_y, self._along_x) = scale, modes.bases(grid.shape)

    def field(self, x: Floats) -> Floats:
        return self._along_y.T @ (self._scale * x.reshape(-1, *self._scale.shape)) @ self._along_x

    def adjoint(self, on_field: Floats) -> Floats:
        return self._scale * (self._along_y @ on_field @ self._along_x.T)

    def chain(self, x: Floats, on_field: Floats) -> tuple[float, Floats]:
        return float(x @ x) / 2, self.adjoint(on_field).ravel() + x
