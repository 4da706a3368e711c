"""Compact skies that move. Their fields are a mean and a departure from it, which drifts in time.

    I(t) = (1 − s) F N[exp(μ + φ₀)] + s F N[exp(μ + φ(t))].

F is the total flux, s the share that moves, μ the log of the envelope, and N scales an image to
unit flux. φ₀ and φ are Gaussian fields. The departures of φ at two times have the correlation
(1 + τ) exp(−τ), where τ is √3 times their lag over the memory.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from polmem.core.columns import Complexes, Floats
from polmem.fourier.frames import FrameTransform
from polmem.imaging.sky.base import Sky
from polmem.imaging.sky.modes import CosineField

Work = tuple[Floats, Floats, Floats]  # x, what the planes were made of, and each frame's planes


@dataclass(frozen=True, eq=False)
class Drift:
    """Smooth fields in each frame. A row of ``mixing`` makes one frame's modes from all of x."""

    frame: CosineField
    mixing: Floats

    @classmethod
    def of(cls, frame: CosineField, count: int, memory: float, spread: float = 1.0) -> Self:
        """Add to a mean a Matérn process in time, with a ``memory`` in frames.

        Its rms is ``spread`` times that of the mean, and all of x has a standard normal prior.
        """
        lag = np.sqrt(3) * np.abs(np.subtract.outer(np.arange(count), np.arange(count))) / memory
        departures = np.linalg.cholesky((1 + lag) * np.exp(-lag) + 1e-8 * np.eye(count))
        return cls(frame, np.column_stack([np.ones(count), spread * departures]))

    def with_static_field(self, weight: float) -> Self:
        """Return these fields after one more, which is independent and does not drift."""
        mixing = np.pad(self.mixing, (1, 0))
        mixing[0, 0] = weight
        return type(self)(self.frame, mixing)

    def start_from(self, first: Floats) -> Floats:
        """Return the x at which the first set of modes is ``first``, and the others are zero."""
        return np.pad(first / self.mixing[0, 0], (0, (self.mixing.shape[1] - 1) * len(first)))

    def field(self, x: Floats) -> Floats:
        """Return them as (1 or 2, frames, rows, columns)."""
        fields = self.frame.field(self.mixing @ x.reshape(self.mixing.shape[1], -1))
        return fields.reshape(len(self.mixing), -1, *fields.shape[1:]).swapaxes(0, 1)

    def chain(self, x: Floats, on_field: Floats) -> tuple[float, Floats]:
        on_modes = self.frame.adjoint(on_field.swapaxes(0, 1))
        return float(x @ x) / 2, (self.mixing.T @ on_modes.reshape(len(on_modes), -1)).ravel() + x


class MovingFlux(Sky):
    """A still image plus a moving one, which has a ``share`` of the ``flux`` in every frame.

    Their logs are ``offset`` plus the ``drift``'s fields, of which the first is the still one.
    Closure cannot tell a moving spot from a still one round which all else moves, so each frame's
    centroid is held within ``wander`` of ``centre``. Regularizers see the mean of the frames.
    """

    def __init__(
        self,
        offset: Floats,
        drift: Drift,
        transform: FrameTransform,
        flux: float,
        share: float,
        centre: tuple[float, float],
        wander: float,
    ) -> None:
        self.grid, self._transform = transform.grid, transform
        self._offset, self._drift = offset, drift
        self._fluxes = flux * np.append(1 - share, np.full(transform.count, share))
        offsets = np.meshgrid(self.grid.x - centre[0], self.grid.y - centre[1])
        self._centroid_weights = np.reshape(offsets, (2, -1)) / (flux * wander)

    def predict(self, x: Floats) -> tuple[Complexes, Work]:
        logs = self._offset + self._drift.field(x)[0]
        parts = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
        parts *= (self._fluxes / parts.sum(axis=(1, 2)))[:, None, None]
        planes = parts[0] + parts[1:]
        return self._transform.forward(planes)[None], (x, parts, planes[:, None])

    def draw(self, work: Work) -> Floats:
        return work[2].mean(axis=0)

    def pull_back(self, work: Work, on_model: Complexes, on_planes: Floats) -> tuple[float, Floats]:
        x, parts, planes = work
        offsets = planes.reshape(len(planes), -1) @ self._centroid_weights.T
        on_flux = self._transform.adjoint(on_model[0]) + (offsets @ self._centroid_weights).reshape(
            parts[1:].shape
        )
        if on_planes.size:
            on_flux += on_planes / len(planes)
        on_flux = parts * np.concatenate([on_flux.sum(axis=0, keepdims=True), on_flux])
        on_flux -= parts * (on_flux.sum(axis=(1, 2)) / self._fluxes)[:, None, None]
        cost, gradient = self._drift.chain(x, on_flux[None])
        return cost + float(np.sum(offsets**2)) / 2, gradient
