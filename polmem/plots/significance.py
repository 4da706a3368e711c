"""What in a result stands above its noise, and so how it is best shown."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from polmem.core.columns import Bools, Floats
from polmem.core.image import Image
from polmem.core.units import Radians
from polmem.imaging.result.result import Result
from polmem.imaging.solve.islands import LOWEST_CONTOUR
from polmem.plots.hollow import is_hollow
from polmem.plots.stretch import resolve

# Noise alone takes |P| past 3σ in one beam of 90, and past 4σ in one of 3,000.
TICK_P, TICK_I = 4, 5
_SPECK = 10  # an island with less flux than this many times the noise may be noise
# A lone point covers 3.5 times more sky above 3σ than above a tenth of its peak, at a dynamic
# range of 10,000. A source that covers more than this has flow that a linear scale would hide.
_FAINT_AREA, _DEEPEST = 4, 1e-4
_MARGIN_BEAMS, _MARGIN_SHARE = 2, 0.06
_TALLEST, _WIDEST = 0.75, 3.0  # a view's width over its height


@dataclass(frozen=True, eq=False)
class Significance:
    """A result's image at the ``full`` beam, the only one at which its noise is known.

    Attributes:
        half: The image at half that beam, in which its shape is judged.
        noise: That of Stokes I in Jy per beam, as the result states it.
        pol_noise: Likewise for Q and for U.
        emission: Where I is above the lowest contour, but for specks of noise.
    """

    full: Image
    half: Image
    noise: float
    pol_noise: float
    emission: Bools

    @classmethod
    @lru_cache(1)  # A slider asks again for each of its steps.
    def of(cls, fit: Result) -> "Significance | None":
        """Return None if the result does not know its noise."""
        from scipy import ndimage

        if (found := fit.residual_statistics) is None or not (noise := found.noise):
            return None
        full = fit.restored(1)
        islands, _ = ndimage.label(per_beam(full) * full.i > LOWEST_CONTOUR * noise)
        real = np.bincount(islands.ravel(), full.i.ravel()) > _SPECK * noise
        half = Image(full.grid, fit.image.i).restore(fit.beam.scaled(0.5))
        return cls(full, half, noise, found.pol_noise or noise, real[islands] & (islands > 0))

    @cached_property
    def is_hollow(self) -> bool:
        """Whether it is a ring or a crescent, whose hole matters more than any faint flux."""
        return bool(self.emission.any()) and is_hollow(self.half)

    @cached_property
    def is_jet(self) -> bool:
        """Whether it has no hole, and much of its area or some of its flux is faint."""
        if self.is_hollow or not self.emission.any():
            return False
        peak = self.full.i.max()
        area = np.sum(self.emission & (self.full.i > _DEEPEST * peak))
        wide = area > _FAINT_AREA * np.sum(self.full.i > 0.1 * peak)
        return bool(wide) or resolve("auto", self.half.i) == "log"

    @property
    def ticks(self) -> Bools:
        """Where both I and |P| are measured."""
        i, p = self.full.i, 0 if self.full.p is None else self.full.p
        scale = per_beam(self.full)
        measured = (scale * i > TICK_I * self.noise) & (scale * np.abs(p) > TICK_P * self.pol_noise)
        return np.asarray(self.emission & measured)

    def lowest(self, sky: Image) -> float:
        """Return the lowest contour of the result restored as ``sky``, in Jy per its beam.

        A point is as bright in any beam, so a narrower one keeps the level. A wider one discards
        the long baselines, and its noise rises about as its width.
        """
        widening = max(1.0, per_beam(sky) / per_beam(self.full)) ** 0.5
        return LOWEST_CONTOUR * self.noise * widening

    def view(self) -> dict[str, Any]:
        """Return the options of `image` that frame all of the emission."""
        assert self.full.beam is not None
        rows, columns = np.nonzero(self.emission)
        if rows.size == 0:
            return {}
        places = np.stack([self.full.grid.x[columns], self.full.grid.y[rows]])
        span = np.ptp(places, axis=1)
        middle = places.min(axis=1) + span / 2
        margin = _MARGIN_BEAMS * self.full.beam.major + _MARGIN_SHARE * span.max()
        width, height = span + 2 * margin
        size = max(width, _TALLEST * height), max(height, width / _WIDEST)
        return {"fov": tuple(map(Radians, size)), "centre": tuple(map(Radians, middle))}


def per_beam(sky: Image) -> float:
    """Return what turns an image's values into Jy per beam, or 1 if it is unrestored."""
    return 1.0 if sky.beam is None else sky.beam.area / sky.grid.pixel**2


def doublings(lowest: float, peak: float) -> Floats:
    """Return the levels from ``lowest`` up to ``peak``, a factor of 2 apart."""
    return lowest * 2.0 ** np.arange(max(np.ceil(np.log2(peak / lowest)), 1))
