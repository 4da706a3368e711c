"""What one band's own image tells the joint fit: its gains, its core, and roughly where it lies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import optimize

from polmem.analysis.spectra.matching import onto_jet
from polmem.core.beam import Beam
from polmem.core.columns import Floats
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.units import FWHM_PER_SIGMA, Radians
from polmem.fourier.alignment import moved
from polmem.imaging.result.result import Result
from polmem.imaging.sky.gaussians import LOG_SIZE, Gaussians
from polmem.imaging.terms.gains import first_gains
from polmem.instrument.position import calibrated_position
from polmem.instrument.selfcal import SelfCalibration

THIN_INDEX = -0.7

# Lengths are in fringes of the band's longest baseline.
_BLUR = 0.12  # rms: enough to smooth over the pixels, and no more
_CORE_REACH = 0.5  # the rms distance of a core from the highest band's
_CORE_TOP = 0.4  # above this share of its peak, a core outshines its jet
_LEAST_CORE = 0.03
_ROUNDNESS = 0.1  # the weight of a core's shear, beside pixels that reach 1
_LEAST_EXCESS = 0.3  # of an image: the thin jet is absorbed at the core, so is never all of it
_LEFT = 0.03  # of the core, so that the cells under it do not start from nothing


@dataclass(frozen=True, eq=False)
class Band:
    """The ``gains`` of a band's own image, and that image's ``flux``, ``core`` and ``jet``.

    They lie in the frame that all bands share, whose origin the data see at ``origin``.
    """

    gains: SelfCalibration
    core: Gaussians
    jet: Image
    origin: Floats
    flux: float

    @classmethod
    def of(cls, result: Result, origin: Floats, higher: Self | None = None) -> Self:
        """Take for the core the peak about ``origin`` that a ``higher`` band's jet leaves."""
        fringe = _fringe(result)
        image = excess = moved(_sharp(result), -origin)
        if higher is not None and image.beam is not None:
            thin = (result.data.frequency.mean() / higher.frequency) ** THIN_INDEX
            jet = thin * higher.jet.restore(image.beam, grid=image.grid).i
            excess = Image(image.grid, np.maximum(image.i - jet, _LEAST_EXCESS * image.i))
        core = _core(excess, fringe)
        drawn = core.draw(image.grid, blur=_BLUR * fringe)
        left = Image(image.grid, np.maximum(image.i - drawn, _LEFT * drawn))
        return cls(_gains(result), core, left, origin, result.image.flux)

    def shown(self, beam: Beam, grid: Grid) -> Floats:
        """Return the band's own image at a beam, over its `noise`."""
        image = Image(self.jet.grid, self.jet.i + self.core.draw(self.jet.grid))
        plane = np.maximum(image.restore(beam, grid=grid).i, 0)
        return plane * beam.area / grid.pixel**2 / self.noise(beam)

    @property
    def frequency(self) -> float:
        """The mean, in Hz."""
        return float(self.gains.data.frequency.mean())

    @property
    def fringe(self) -> float:
        """That of the longest baseline."""
        return self.core.fringe

    def noise(self, beam: Beam) -> float:
        """Return the rms, in Jy per beam, of the data tapered to a ``beam``."""
        data, weights = self.gains.data, self.gains.model_weights
        return float(weights @ beam.taper(data.u, data.v) + 1e-30) ** -0.5


def in_one_frame(results: Sequence[Result]) -> list[Band]:
    """Put the highest band's peak at the origin, and match each band to the next above it."""
    top = _sharp(results[-1])
    row, column = np.unravel_index(top.i.argmax(), top.i.shape)
    bands = [Band.of(results[-1], np.array([top.grid.x[column], top.grid.y[row]]))]
    for lower, higher in zip(results[-2::-1], results[::-1], strict=False):
        shift = onto_jet(lower.image, moved(higher.image, -bands[0].origin), lower.beam)
        bands.insert(0, Band.of(lower, -shift, bands[0]))
    return bands


def _fringe(result: Result) -> float:
    return float(1 / result.data.uv_distance.max())


def _sharp(result: Result) -> Image:
    image = Image(result.image.grid, result.image.i)
    return image.restore(Beam(Radians(FWHM_PER_SIGMA * _BLUR * _fringe(result))))


def _core(sharp: Image, fringe: float) -> Gaussians:
    """Fit a Gaussian to the top of the brightest peak near the origin."""
    grid = sharp.grid
    x, y = np.meshgrid(grid.x / fringe, grid.y / fringe)
    likely = sharp.i * np.exp(-(x**2 + y**2) / (2 * _CORE_REACH**2))
    peak = np.unravel_index(likely.argmax(), x.shape)
    apart = np.hypot(x - x[peak], y - y[peak])
    top = (apart < 2 * _BLUR) | ((apart < _CORE_REACH) & (sharp.i > _CORE_TOP * sharp.i[peak]))
    places, values = np.stack([x[top], y[top]]), sharp.i[top] / sharp.i[peak]
    per_pixel = (grid.pixel / fringe) ** 2 / (2 * np.pi * sharp.i[peak])

    def misfit(row: Floats) -> Floats:
        one = Gaussians(row[None], 1.0)
        spread, offsets = one.covariance[0] + _BLUR**2 * np.eye(2), places - one.place.T
        shape = np.exp(-np.sum(offsets * np.linalg.solve(spread, offsets), axis=0) / 2)
        drawn = one.flux * per_pixel / np.sqrt(np.linalg.det(spread)) * shape
        return np.append(drawn - values, _ROUNDNESS * row[LOG_SIZE + 1 :])

    start = np.array([np.log(2 * _BLUR**2 / per_pixel), x[peak], y[peak], np.log(_BLUR), 0, 0])
    reach = np.array([5, 2 * _BLUR, 2 * _BLUR, np.log(_BLUR / _LEAST_CORE), 5, 5])
    row = optimize.least_squares(misfit, start, bounds=(start - reach, start + reach)).x
    return Gaussians(row[None], fringe)


def _gains(result: Result) -> SelfCalibration:
    """Solve the gains against the band's own image, with errors that its residuals bear out."""
    data, fringe = result.data, _fringe(result)
    model = data.predicted(result.image).stokes_i
    gains = first_gains(data, model, 0.0, result.requested)
    if (at := calibrated_position(data, model, fringe)) and np.hypot(*at.shift) < fringe / 10:
        gains = gains.with_phases(model)
    gains = gains.steadied().learned().learned()
    return replace(gains, weights=gains.weights / max(gains.excess(0), 1)).at(model)
