"""For a connected array: a stationary Gaussian field φ, and the positive sky that it gives.

    I = φ for φ > s,        (φ + s)²/4s for |φ| ≤ s,        0 for φ < −s,

where s is a fraction of the noise. The cosine mode of φ with k cycles across the field has an rms
in proportion to (1 + k²/16)^(−slope/2). The level and the slope maximise the evidence.

Where the sky is bright it is linear in the field. The prior and the data then both act on each mode
alone, so one division evens out the curvature, and L-BFGS needs few steps.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from polmem.core.columns import Complexes, Floats
from polmem.core.grid import Grid
from polmem.fourier.dirty import DirtyImage, Plane
from polmem.imaging.sky.base import Sky

_KNEE_CYCLES = 4.0  # across the field: structure wider than the source has no more power
_MOST_SLOPE = 2.5
_MODES_WEIGHED = 30_000


def to_modes(plane: Plane) -> Plane:
    """Return the amplitudes of the orthonormal cosine modes."""
    from scipy import fft

    return fft.dctn(plane, axes=(-2, -1), norm="ortho")


def from_modes(amplitudes: Plane) -> Plane:
    """Undo `to_modes`."""
    from scipy import fft

    return fft.idctn(amplitudes, axes=(-2, -1), norm="ortho")


@dataclass(frozen=True)
class Spectrum:
    """A field of this ``rms``, whose modes' amplitudes fall as the frequency to −``slope``."""

    rms: float
    slope: float

    @classmethod
    def likeliest(cls, dirty: DirtyImage, image: Plane) -> Self:
        """Maximise the evidence, mode by mode. A rough ``image`` keeps sidelobes from counting."""
        from scipy.optimize import minimize

        stiffness = dirty.stiffness
        seen = stiffness * to_modes(image) - to_modes(dirty.chi2(image)[1])
        some = slice(None, None, (stiffness.size // _MODES_WEIGHED) | 1)
        weight, power = stiffness.ravel()[some], np.abs(seen.ravel()[some]) ** 2
        power /= 1 + np.iscomplexobj(seen)
        log_frequencies = _log_frequencies(len(image)).ravel()[some]

        def cost(x: Floats) -> float:
            variance = np.exp(2 * x[0] - x[1] * log_frequencies) / np.mean(
                np.exp(-x[1] * log_frequencies)
            )
            gain = variance * weight
            return float(np.sum(np.log1p(gain) - power * variance / (1 + gain)))

        # Below this the data could see no mode at all.
        least = np.log(0.1 / np.sqrt(stiffness.max()) / len(image))
        first = min(((least + step, 1.5) for step in range(25)), key=lambda x: cost(np.array(x)))
        bounds = [(least, None), (0, _MOST_SLOPE)]
        found = minimize(cost, first, method="Nelder-Mead", bounds=bounds, tol=0.02).x
        return cls(float(np.exp(found[0])), float(found[1]))

    def amplitudes(self, size: int) -> Floats:
        """Return each mode's rms."""
        power = np.exp(-self.slope * _log_frequencies(size))
        return self.rms * np.sqrt(power / power.mean())


def _step_scales(scale: Floats, dirty: DirtyImage) -> Floats:
    # A mode that no baseline measures is still held, by the dark sky that it would light.
    return (1 + scale**2 * (dirty.stiffness + dirty.stiffness.mean())) ** -0.5


def _log_frequencies(size: int) -> Floats:
    cycles = np.arange(size) / 2 / _KNEE_CYCLES
    return np.log1p(cycles**2 + cycles[:, None] ** 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class StationaryField:
    """It is ``mean`` plus modes of rms ``scale``; x is in units of ``step`` times that."""

    mean: Floats
    scale: Floats
    step: Floats

    @classmethod
    def of_z(cls, dirty: DirtyImage, spectrum: Spectrum, stokes_i: Floats, m_max: float) -> Self:
        """Return Re z and Im z, in steps that suit the brightness at which most flux lies."""
        scale = spectrum.amplitudes(len(stokes_i))
        level = m_max * np.sum(stokes_i**2) / stokes_i.sum()
        return cls(
            mean=np.zeros((2, *scale.shape)), scale=scale, step=_step_scales(level * scale, dirty)
        )

    def field(self, x: Floats) -> Floats:
        return self.mean + from_modes(self.scale * (self.step * x.reshape(self.mean.shape)))

    def chain(self, x: Floats, on_field: Floats) -> tuple[float, Floats]:
        white = self.step * x.reshape(self.mean.shape)
        gradient = self.step * (white + self.scale * to_modes(on_field))
        return float(np.vdot(white, white) / 2), gradient.ravel()

    def nearest(self, field: Floats) -> Floats:
        """Return the x of a field."""
        return (to_modes(field - self.mean) / self.scale / self.step).ravel()

    def shifted(self, random: np.random.Generator) -> Self:
        """Return the same with its mean moved by a draw from the prior, for a sample."""
        by_mode = random.normal(size=self.mean.size).reshape(self.scale.size, -1)
        draw = by_mode.T.reshape(self.mean.shape)
        return replace(self, mean=self.mean + from_modes(self.scale * draw))


@dataclass(frozen=True, eq=False, kw_only=True)
class PositiveSky(StationaryField, Sky):
    """Where ``allowed``, Stokes I is max(field, 0), with the corner rounded within ±``soft``.

    It predicts no visibilities: its χ² is a term on the planes.
    """

    grid: Grid
    soft: float
    allowed: Floats

    @classmethod
    def of(cls, dirty: DirtyImage, spectrum: Spectrum, soft: float, allowed: Floats) -> Self:
        """Take steps that even out the curvature where the sky is bright."""
        scale, mean = spectrum.amplitudes(len(allowed)), np.zeros(allowed.shape)
        step = _step_scales(scale, dirty)
        return cls(grid=dirty.grid, mean=mean, scale=scale, step=step, soft=soft, allowed=allowed)

    def predict(self, x: Floats) -> tuple[Complexes, Any]:
        return np.empty((1, 0), dtype=np.complex128), (x, self.field(x))

    def draw(self, work: Any) -> Floats:
        return (self.allowed * np.maximum(work[1], self.soft * self._slope(work[1]) ** 2))[None]

    def pull_back(self, work: Any, on_model: Complexes, on_planes: Floats) -> tuple[float, Floats]:
        on_plane = on_planes[0] if on_planes.size else 0.0
        return self.chain(work[0], on_plane * self.allowed * self._slope(work[1]))

    def _slope(self, field: Floats) -> Floats:
        return np.clip(field / (2 * self.soft) + 0.5, 0, 1)
