"""Gaussians fitted to cuts across a jet, and the power law of their widths."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import least_squares

from polmem.analysis.jets.places import Sampler
from polmem.core.beam import Beam
from polmem.core.beam_algebra import correlation
from polmem.core.columns import Complexes, Floats
from polmem.core.units import FWHM_PER_SIGMA, MAS, two_digits

_POINTS = 41
_REACH = 1.25  # of the apparent width, to each side: a Gaussian has fallen to 1% there
_CLEAR_OF_CORE = 1.5  # beams: the core's light, which would narrow the cut, has fallen to 0.2%
_FLOOR = 0.05  # of a width: no jet follows a power law better, however bright it is
_FEWEST_WIDTHS, _LEAST_RANGE = 6, 1.5


@dataclass(frozen=True, eq=False)
class Cut:
    """A line through ``middle``, with points at ``offsets`` times the unit step ``across``."""

    middle: complex
    across: complex
    offsets: Floats

    @classmethod
    def through(
        cls, values: Sampler, middle: complex, across: complex, beam: float, most: float
    ) -> Self:
        """Lay a cut that spans the jet, which is at ``most`` so wide."""
        steps = np.arange(0, beam + most, beam / 8)
        sides = np.nan_to_num(values(middle + across * np.outer([1, -1], steps)))
        lit = sides > sides[:, steps <= beam / 2].max() / 2
        # A jet that is brightest at its edges is dark in the middle, so the first fall counts.
        falls = lit[:, :-1] & ~lit[:, 1:]
        width = sum(steps[1 + fall.argmax()] if fall.any() else beam / 2 for fall in falls)
        return cls(middle, across, _REACH * max(width, beam) * np.linspace(-1, 1, _POINTS))

    @property
    def places(self) -> Complexes:
        """The points on the sky."""
        return self.middle + self.across * self.offsets

    def fit(self, profile: Floats) -> Floats:
        """Return the height, the offset and the FWHM of a Gaussian; NaN if none suits the cut."""
        reach, height = self.offsets[-1], np.nanmax(profile, initial=0)
        if height <= 0 or np.isnan(profile).any():
            return np.full(3, np.nan)
        x, y = self.offsets / reach, profile / height
        found = least_squares(
            lambda guess: _gaussian(guess, x)[0] - y,
            [1, 0, 1 / _REACH],
            lambda guess: _gaussian(guess, x)[1],
            method="lm",
        ).x
        suits = found[0] > 0 and abs(found[1]) < 0.5 and 0 < found[2] < 2
        return found * [height, reach, reach] if suits else np.full(3, np.nan)

    def errors(self, fitted: Floats, noise: float, grain: Beam) -> Floats:
        """Return what noise, correlated as ``grain`` is, does to the three numbers of `fit`."""
        if np.isnan(fitted).any():
            return fitted
        scales = np.array([fitted[0], self.offsets[-1], self.offsets[-1]])
        response = np.linalg.pinv(_gaussian(fitted / scales, self.offsets / self.offsets[-1])[1])
        variances = np.diag(response @ correlation(grain, self.places) @ response.T)
        return np.sqrt(variances) * scales * noise / fitted[0]


def _gaussian(parameters: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Return the curve, and its derivatives by the height, the middle and the FWHM."""
    height, middle, width = parameters
    sigmas = FWHM_PER_SIGMA * (x - middle) / width
    shape = np.exp(-(sigmas**2) / 2)
    slope = height * shape * sigmas / width
    return height * shape, np.stack([shape, slope * FWHM_PER_SIGMA, slope * sigmas], axis=1)


def width_law(
    places: Complexes, widths: Floats, errors: Floats, samples: Floats, grain: Beam, beam: float
) -> dict[str, float] | None:
    """Fit width = w (distance / d)^k to the resolved ``widths`` that are clear of the core.

    The errors allow for neighbours sharing their noise, and grow if the widths stray from the law
    or if the ``samples``' own widths, (samples, places), give other laws.
    """
    used = (np.abs(places) >= _CLEAR_OF_CORE * beam * 0.99) & np.isfinite(widths)
    distances, logs = np.abs(places[used]), np.log(widths[used])
    if used.sum() < _FEWEST_WIDTHS or distances.max() < _LEAST_RANGE * distances.min():
        return None
    sigma = np.hypot(np.nan_to_num(errors / widths)[used], _FLOOR)
    pivot = two_digits(np.exp(np.average(np.log(distances / MAS), weights=sigma**-2)))
    design = np.stack([np.ones_like(logs), np.log(distances / MAS / pivot)], axis=1)
    response = np.linalg.pinv(design / sigma[:, None])
    best = response @ (logs / sigma)
    misfit = np.sum(((logs - design @ best) / sigma) ** 2) / (len(logs) - 2)
    variances = np.diag(response @ correlation(grain, places[used]) @ response.T) * max(misfit, 1)
    if len(samples):
        # To first order, which serves for a sample in which the jet is unresolved as well.
        changes = np.nan_to_num((samples[:, used] / widths[used]) - 1) / sigma
        variances = np.maximum(variances, np.mean((changes @ response.T) ** 2, axis=0))
    width, (spread, index_error) = float(np.exp(best[0]) / MAS), np.sqrt(variances).tolist()
    return {
        "index": float(best[1]),
        "index_error": index_error,
        "width_mas": width,
        "width_mas_error": width * spread,
        "at_mas": pivot,
        "from_mas": float(distances.min() / MAS),
        "to_mas": float(distances.max() / MAS),
    }
