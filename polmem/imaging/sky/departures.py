"""How the cells of each frame depart from their mean, under a prior whose size the data choose.

    d(cell, t) = s Σₙ aₙ Tₙ(t) Sₙ(cell).

The amplitudes a have a standard normal prior, and s is the size of most evidence. Each T is a
cosine in time, at first with the power of a random walk, and the shapes S are correlated from cell
to cell as log I is. Only the few hundred modes that the data measure best are kept, so the linear
algebra costs the same for any number of frames.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from polmem.core.columns import Floats, Ints
from polmem.imaging.sky.dense import cholesky_factor, unwhiten

_MOST_MODES = 600  # half as many as the cells: a track measures fewer changes than that
_SIZES = np.geomspace(1e-4, 1, 81)  # of the largest allowed, from what no data could see
_MOST_RMS = 1.5  # of a departure: a cell can then go from dark to several times its mean
_LEAST_MEASURED = (
    0.02  # of a measured number: where the data say less than this, a size stays as it is
)
_MOST_CHANGE = 30.0  # of a variance in one round, beyond which the linear fit cannot be trusted


@dataclass(frozen=True, eq=False)
class Departures:
    """Mode n is ``in_time``[:, n] in the frames times column ``shape``[n] of ``in_space``.

    It belongs to the cosine ``wave``[n] in time. Their amplitudes have a standard normal prior.
    ``local`` is ``in_space`` without any change of all the cells that keeps their total.
    """

    in_time: Floats
    in_space: Floats
    local: Floats
    wave: Ints
    shape: Ints

    def __len__(self) -> int:
        return len(self.wave)

    def scaled(self, size: float) -> Self:
        """Return modes so many times as large."""
        return replace(self, in_time=size * self.in_time)

    def forward(self, amplitudes: Floats) -> Floats:
        """Take (parts, modes) amplitudes to (parts, frames, cells) departures."""
        return (amplitudes[:, None] * self.in_time) @ self.in_cells.T

    def adjoint(self, on_departures: Floats) -> Floats:
        """Return the gradient on the amplitudes."""
        return (on_departures @ self.in_cells * self.in_time).sum(axis=1)

    @cached_property
    def in_cells(self) -> Floats:
        """Each mode's value in each cell, as (cells, modes)."""
        return self.in_space[:, self.shape]


def with_free_mean(curvature: Floats, rhs: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """Return the curvature and minus the gradient on the other variables, with the mean free.

    The mean's cells come first, and their prior has that ``precision``.
    """
    cells = len(precision)
    root = cholesky_factor(curvature[:cells, :cells] + precision)
    shared, own = (
        unwhiten(root, each[:cells], adjoint=True) for each in (curvature[:, cells:], rhs)
    )
    return curvature[cells:, cells:] - shared.T @ shared, rhs[cells:] - shared.T @ own


class LinearPosterior:
    """That of the ``modes``' amplitudes if the model were linear.

    ``curvature`` is that of the data's cost on the mean's cells and then on the amplitudes, and
    ``precision`` that of the mean's prior. ``rhs`` is minus the gradient if there were no
    departures, with a column for each part that shares all these: Stokes I, or Re z and Im z.
    """

    def __init__(
        self, modes: Departures, curvature: Floats, rhs: Floats, precision: Floats
    ) -> None:
        self.modes, self._curvature, self._rhs, self._precision = modes, curvature, rhs, precision
        reduced, rhs = with_free_mean(curvature, rhs, precision)
        levels, self._axes = linalg.eigh(reduced, driver="evd")
        self._levels, self._projections = np.maximum(levels, 0), self._axes.T @ rhs

    def likeliest(self, excess: float, most: float) -> tuple[float, float]:
        """Return the modes' size of most evidence, and the log of its odds over no departures.

        The errors are taken to be too small by the ``excess`` of χ². The size is at ``most`` so
        large, since the model is far from linear beyond.
        """
        sizes = most * _SIZES
        precision = 1 + np.outer(sizes**2, self._levels)
        fall = sizes**2 * ((self._projections**2).sum(axis=1) / precision).sum(axis=1) / excess
        evidence = (fall - self._projections.shape[1] * np.log(precision).sum(axis=1)) / 2
        return float(sizes[evidence.argmax()]), float(evidence.max())

    def amplitudes(self, size: float) -> Floats:
        """Return the (parts, modes) most likely amplitudes."""
        return (self._axes @ (size * self._projections / (1 + size**2 * self._levels)[:, None])).T

    def measured(self, size: float) -> Floats:
        """Return a square root of the share of the amplitudes' covariance that the data remove."""
        return self._axes * np.sqrt(1 - 1 / (1 + size**2 * self._levels))

    def whitened(self, size: float) -> tuple[Floats, Floats]:
        """Return the Cholesky factor of the whole curvature, and in the variables that it whitens,
        each part's best step in the mean and best amplitudes.
        """
        count = len(self.modes)
        scale = np.append(np.ones(len(self._precision)), np.full(count, size))
        prior = linalg.block_diag(self._precision, np.eye(count))
        root = cholesky_factor(self._curvature * np.outer(scale, scale) + prior)
        return root, unwhiten(root, scale[:, None] * self._rhs, adjoint=True).T


@dataclass(frozen=True, eq=False)
class DeparturePrior:
    """Each cell's ``rms``, their ``correlation``, and the ``power`` of each cosine in time.

    With each cell's ``share`` of the flux, all the cells compensate so that the total stays fixed.
    """

    rms: Floats
    correlation: Floats
    power: Floats
    share: Floats | None = None

    @classmethod
    def of(cls, rms: Floats, correlation: Floats, frames: int) -> Self:
        """Begin with a random walk, less its mean."""
        power = np.arange(1.0, frames) ** -2
        return cls(rms, correlation, power / power.sum())

    @property
    def most_size(self) -> float:
        """The factor by which the departures may exceed this prior's."""
        return _MOST_RMS / float(self.rms.max())

    def modes(self, gram: Floats) -> Departures:
        """Return those that the data measure best, given the curvature on a steady departure."""
        root, frames = cholesky_factor(self.correlation) * self.rms, len(self.power) + 1
        whole = root if self.share is None else root - (root @ self.share)[:, None]
        levels, axes = linalg.eigh(whole @ gram @ whole.T, driver="evd")
        best = np.argsort(-np.outer(self.power, levels), axis=None, kind="stable")[:_MOST_MODES]
        wave, axis = np.divmod(best, len(levels))
        used, shape = np.unique(axis, return_inverse=True)
        cosines = np.cos(np.pi / frames * np.outer(np.arange(frames) + 0.5, wave + 1))
        in_space, local = (each.T @ axes[:, used] for each in (whole, root))
        return Departures(cosines * np.sqrt(2 * self.power[wave]), in_space, local, wave, shape)

    def learned(self, posterior: LinearPosterior, size: float, excess: float) -> Self:
        """Raise the variance where the departures exceed what it leads one to expect, and lower it
        elsewhere (MacKay 1992). So a core can flare and leave its jet steady.
        """
        modes, measured = posterior.modes, posterior.measured(size)
        amplitudes = posterior.amplitudes(size) / np.sqrt(excess)
        # In these units a cell's departure has a variance of 1, were all its modes kept.
        unit = modes.local[:, modes.shape] / self.rms[:, None] * np.sqrt(self.power[modes.wave])
        same_wave, parts = modes.wave[:, None] == modes.wave, len(amplitudes)
        products = amplitudes.T @ amplitudes / parts, measured @ measured.T
        # Neighbours pool what they show, since one cell alone is measured poorly.
        pooled = self.correlation**2 / (self.correlation**2).sum(axis=1, keepdims=True)
        found, expected = (pooled @ (unit @ (each * same_wave) * unit).sum(1) for each in products)
        rms = size * self.rms * np.sqrt(_change(found, expected, _LEAST_MEASURED))
        found, expected = (np.diag(each) @ np.eye(len(self.power))[modes.wave] for each in products)
        power = self.power * _change(found, expected, 1.0)
        return replace(self, rms=np.minimum(rms, _MOST_RMS), power=power / power.sum())


def _change(found: Floats, expected: Floats, least: float) -> Floats:
    return np.clip((found + least) / (expected + least), 1 / _MOST_CHANGE, _MOST_CHANGE)
