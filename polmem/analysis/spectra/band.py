"""What one band's own image tells the joint fit: its gains, its core, and roughly where it lies.

1. Move the image into the frame that all bands share.
2. Subtract the next higher band's jet, scaled as ν^(−0.7), and fit a Gaussian core to what is left.
3. Take the image less that core for the jet, and solve the gains against the whole image.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import optimize

from polmem.analysis.spectra.matching import CORE_REACH, fringe_of
from polmem.core.beam import Beam
from polmem.core.columns import Complexes, Floats
from polmem.core.errors import collected_warnings
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.units import FWHM_PER_SIGMA, Radians
from polmem.fourier.alignment import moved
from polmem.imaging.result.result import Result
from polmem.imaging.settings.requested import Settings
from polmem.imaging.sky.gaussians import LOG_SIZE, Gaussians
from polmem.imaging.sky.given import log_mask, made_positive, raise_faint_pixels
from polmem.imaging.terms.gains import first_gains
from polmem.instrument.position import calibrated_position
from polmem.instrument.selfcal import SelfCalibration

THIN_INDEX = -0.7

# Lengths are in fringes of the band's longest baseline.
_BLUR = 0.12  # rms: enough to smooth over the pixels, and no more
_CORE_TOP = 0.4  # above this share of its peak, a core outshines its jet
_LEAST_CORE = 0.03
_ROUNDNESS = 0.1  # the weight of a core's shear, beside pixels that reach 1
_LEAST_EXCESS = 0.3  # of an image: the thin jet is absorbed at the core, so is never all of it
_CORE_REMAINDER = 0.03  # of the core, so that the cells under it do not start from nothing


@dataclass(frozen=True, eq=False)
class Band:
    """The ``gains`` of a band's own image, and that image's ``flux``, ``core`` and ``jet``.

    They lie in the frame that all bands share, whose origin the data see at ``origin``. So
    do the user's ``mask``, which is 1 where flux may be, and ``prior``, if there are any.
    """

    gains: SelfCalibration
    core: Gaussians
    jet: Image
    origin: Floats
    flux: float
    mask: Image | None = None
    prior: Image | None = None

    @classmethod
    def of(
        cls, result: Result, origin: Floats, given: Settings, higher: Self | None = None
    ) -> Self:
        """Take for the core the peak about ``origin`` that a ``higher`` band's jet leaves."""
        fringe, (mask, prior) = fringe_of(result), _mask_and_prior(result, given)
        image = excess = moved(_blur_lightly(result, mask), -origin)
        if higher is not None and image.beam is not None:
            thin = (result.data.frequency.mean() / higher.frequency) ** THIN_INDEX
            jet = thin * higher.jet.restore(image.beam, grid=image.grid).i
            excess = Image(image.grid, np.maximum(image.i - jet, _LEAST_EXCESS * image.i))
        core = _fit_core(excess, fringe)
        drawn = core.draw(image.grid, blur=_BLUR * fringe)
        remainder = Image(image.grid, np.maximum(image.i - drawn, _CORE_REMAINDER * drawn))
        flux = float(np.sum(result.image.i * (1 if mask is None else mask.i)))
        mask, prior = (each and moved(each, -origin) for each in (mask, prior))
        return cls(_solve_gains(result), core, remainder, origin, flux, mask, prior)

    def signal_to_noise(self, beam: Beam, grid: Grid) -> Floats:
        """Return the band's own image at a beam, over its `noise`."""
        image = Image(self.jet.grid, self.jet.i + self.core.draw(self.jet.grid))
        plane = np.maximum(image.restore(beam, grid=grid).i, 0)
        return plane * beam.area / grid.pixel**2 / self.noise(beam)

    @property
    def visibilities(self) -> Complexes:
        """Those of the band's own image, where its data see it."""
        return self.gains.model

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


def align_bands(results: Sequence[Result], moves: Floats, given: Settings) -> list[Band]:
    """Move each band onto the highest, and put that one's peak at the origin."""
    top = _blur_lightly(results[-1], _mask_and_prior(results[-1], given)[0])
    row, column = np.unravel_index(top.i.argmax(), top.i.shape)
    peak, bands = np.array([top.grid.x[column], top.grid.y[row]]), list[Band]()
    for result, move in zip(results[::-1], moves[::-1], strict=True):
        bands.insert(0, Band.of(result, peak - move, given, *bands[:1]))
    return bands


def _mask_and_prior(result: Result, given: Settings) -> tuple[Image | None, Image | None]:
    """Return those that are ``given``, or else those that made the result, on its grid."""
    grid, used = result.image.grid, result.settings
    with collected_warnings():  # Imaging the band has said how they lie in its field.
        mask, prior = (
            each and each.referred_to(result.data.source)
            for each in (given.mask or used.mask, given.prior or used.prior)
        )
        prior = made_positive(prior, "prior", grid, result.image.flux)
    return (
        mask and Image(grid, (log_mask(mask, grid) == 0).astype(float)),
        prior and Image(grid, raise_faint_pixels(prior.i)),
    )


def _blur_lightly(result: Result, mask: Image | None) -> Image:
    image = Image(result.image.grid, result.image.i * (1 if mask is None else mask.i))
    return image.restore(Beam(Radians(FWHM_PER_SIGMA * _BLUR * fringe_of(result))))


def _fit_core(sharp: Image, fringe: float) -> Gaussians:
    """Fit a Gaussian to the top of the brightest peak near the origin."""
    grid = sharp.grid
    x, y = np.meshgrid(grid.x / fringe, grid.y / fringe)
    likely = sharp.i * np.exp(-(x**2 + y**2) / (2 * CORE_REACH**2))
    peak = np.unravel_index(likely.argmax(), x.shape)
    apart = np.hypot(x - x[peak], y - y[peak])
    top = (apart < 2 * _BLUR) | ((apart < CORE_REACH) & (sharp.i > _CORE_TOP * sharp.i[peak]))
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


def _solve_gains(result: Result) -> SelfCalibration:
    """Solve the gains against the band's own image, with errors that its residuals bear out."""
    data, fringe = result.data, fringe_of(result)
    model = data.predicted(result.image).stokes_i
    gains = first_gains(data, model, 0.0, result.requested)
    if (at := calibrated_position(data, model, fringe)) and np.hypot(*at.shift) < fringe / 10:
        gains = gains.with_phases(model)
    gains = gains.choose_intervals().learned().learned()
    return replace(gains, weights=gains.weights / max(gains.excess(0), 1)).at(model)
