"""CLEAN's windows, drawn from the residuals as one would draw them by eye.

A window goes round what is brightest and plainly not noise. Sidelobes are fainter than their
source, so they have gone by the time that their level is reached.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polmem.core.beam import Beam
from polmem.core.columns import Bools, Floats
from polmem.core.units import FWHM_PER_SIGMA

# In units of the rms. Noise passes the first in one beam of three million; beside a window, where
# there are few beams and emission is likely, the second is enough.
_NEW, _BESIDE = 5.0, 3.0
_BRIGHTEST = 0.7  # of the peak: above the sidelobes
_WIDTHS = 1.0, 3.0  # in beams: points, and flow that is too faint to see at full resolution
_RADIUS, _NEAR = 1.0, 2.0  # in beams: a window, and how far beside one reaches
_RMS_PER_DEVIATION = 1.4826


def robust_rms(plane: NDArray[Any]) -> float:
    """Return the rms of the noise, or of each part of it if complex, whatever stands above it."""
    return _RMS_PER_DEVIATION * float(np.median(np.abs(plane.real[::2, ::2])))


@dataclass(frozen=True)
class WindowFinder:
    """Finds windows in dirty images with this ``beam`` and ``pixel``, and thermal ``noise``."""

    beam: Beam
    pixel: float
    noise: float

    def grow(self, windows: Bools, residual: Floats) -> Bools:
        """Return the ``windows`` with those added that the ``residual`` asks for."""
        from scipy import ndimage

        if not windows.any():
            # The rms is still that of the source's sidelobes, and says nothing.
            level = max(_BRIGHTEST * residual.max(), _NEW * self.noise)
            return self._widened(residual > level, _RADIUS)
        near = self._widened(windows & ~ndimage.binary_erosion(windows), _NEAR) | windows
        needed = np.where(near, _BESIDE, _NEW)
        sigma = np.sqrt(self.beam.major * self.beam.minor) / FWHM_PER_SIGMA / self.pixel
        for width in _WIDTHS:
            plane = ndimage.gaussian_filter(
                residual, sigma * np.sqrt(width**2 - 1), mode="constant"
            )
            rms = max(robust_rms(plane), self.noise * (width == 1))
            seeds = plane > np.maximum(needed * rms, _BRIGHTEST * plane.max())
            windows = windows | self._widened(seeds, _RADIUS)
        return windows

    def _widened(self, seeds: Bools, beams: float) -> Bools:
        """Lay an ellipse of the beam's shape, with a radius of so many ``beams``, on each seed."""
        reach = int(beams * self.beam.major / self.pixel)
        up, right = np.mgrid[-reach : reach + 1, -reach : reach + 1]
        sine, cosine = np.sin(self.beam.angle), np.cos(self.beam.angle)
        along, across = up * cosine - right * sine, up * sine + right * cosine
        inside = np.hypot(along / self.beam.major, across / self.beam.minor) * self.pixel <= beams
        (rows, columns), padded = np.nonzero(seeds), np.pad(seeds, reach)
        for row, column in np.argwhere(inside):
            padded[rows + row, columns + column] = True
        return padded[reach : reach + len(seeds), reach : reach + seeds.shape[1]]
