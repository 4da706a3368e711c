"""Any image as a few hundred patches, each of which may have a polarization of its own.

A patch is a Gaussian with the flux, centroid and second moments of its pixels. The polarizations of
two patches a distance d apart have the correlation 0.7 exp(−d / 2 fringes).
"""

import heapq
from dataclasses import dataclass
from typing import Self

import numpy as np

from polmem.core.columns import Complexes, Floats
from polmem.core.image import Image
from polmem.fourier.gaussians import visibilities

_MOST_PATCHES = 256  # enough for the bright parts, which are all that can imitate leakage
_LEFT_OUT = 1e-3  # of the flux, in the faintest pixels
_LEAST_SIZE = 0.1  # rms, in fringes: the data cannot tell the halves of a smaller patch apart
_CORRELATION_FRINGES = 2.0
_ROUGH = 0.3  # the share of a patch's variance that is its own


@dataclass(frozen=True, eq=False)
class Patches:
    """Gaussians with the ``flux``, (east, north) ``place`` and ``spread`` of parts of an image."""

    flux: Floats
    place: Floats
    spread: Floats
    fringe: float

    @classmethod
    def of(cls, image: Image, fringe: float) -> Self:
        """Halve, again and again, the part whose flux times its size is largest."""
        levels = np.sort(np.maximum(image.i, 0), axis=None)
        least = levels[np.searchsorted(levels.cumsum(), _LEFT_OUT * levels.sum(), side="right")]
        rows, columns = np.nonzero(image.i >= least)
        heap: list[tuple[float, int, Floats, Floats, Floats]] = []

        def add(pixels: Floats, number: int) -> None:
            flux, centre = pixels[0], pixels[1:] @ pixels[0] / pixels[0].sum()
            offsets = pixels[1:] - centre[:, None]
            spread = offsets * flux @ offsets.T / flux.sum()
            size = np.sqrt(spread.diagonal().max())
            heapq.heappush(
                heap,
                (
                    -flux.sum() * size * (size > _LEAST_SIZE * fringe),
                    number,
                    pixels,
                    centre,
                    spread,
                ),
            )

        add(np.stack([image.i[rows, columns], image.grid.x[columns], image.grid.y[rows]]), 0)
        while len(heap) < _MOST_PATCHES and heap[0][0] < 0:
            *_, pixels, centre, spread = heapq.heappop(heap)
            axis, count = spread.diagonal().argmax(), len(heap)
            beyond = pixels[1 + axis] > centre[axis]
            add(pixels[:, beyond], 2 * count + 1)
            add(pixels[:, ~beyond], 2 * count + 2)
        parts = zip(
            *((pixels[0].sum(), centre, spread) for *_, pixels, centre, spread in heap), strict=True
        )
        flux, place, spread = map(np.array, parts)
        return cls(flux, place, spread, fringe)

    def visibilities(self, u: Floats, v: Floats) -> Complexes:
        """Return each one's, as (samples, patches)."""
        return visibilities(u, v, self.flux, self.place, self.spread)

    def covariance(self, rise: float) -> Floats:
        """Return that of a polarization whose rms goes as the brightness to the power −``rise``."""
        area = np.einsum("kii->k", self.spread) + (_LEAST_SIZE * self.fringe) ** 2
        rms = (np.max(self.flux / area) * area / self.flux) ** rise
        apart = np.linalg.norm(self.place[:, None] - self.place, axis=2)
        alike = np.exp(-apart / (_CORRELATION_FRINGES * self.fringe))
        return np.outer(rms, rms) * ((1 - _ROUGH) * alike + _ROUGH * np.eye(len(rms)))
