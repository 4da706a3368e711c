"""The patches of emission that lie apart from the rest, and how surely each is there.

Removing an island raises χ² by Δχ², with the gains and all the other emission free. Noise would
give as much with the probability

    p = N Φ(−√(Δχ²/e)),

where Φ is the normal distribution function, e the reduced χ² or 1 if that is less, and N the number
of beams that lie as near the brightest patch. The significance is −Φ⁻¹(p), or 0 if p > ½.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, special

from polmem.core import resampling
from polmem.core.beam import Beam
from polmem.core.columns import Bools, Floats, Ints
from polmem.core.units import MAS, Radians
from polmem.imaging.sky.dense import cholesky_factor
from polmem.imaging.solve.linearised import Linearised

LOWEST_CONTOUR = 3  # in units of the noise
_LEVEL_ERROR = 0.005  # of the whole flux, by which the rest may change when an island goes
_SIGNIFICANT = 4.0  # and not 3, since an island's shape has been fitted to the noise as well


@dataclass(frozen=True, kw_only=True)
class Island:
    """A patch of emission that no contour at three times the noise joins to the brightest one.

    Attributes
    ----------
    east, north : float
        The offset of its peak from the phase centre, in radians.
    flux : float
        Its flux density in Jy.
    significance : float
        Its significance in σ, with the gains and the other emission free. That allows for every
        beam that lies as near the brightest patch as this one does.
    """

    east: Radians
    north: Radians
    flux: float
    significance: float

    @property
    def significant(self) -> bool:
        """Whether it reaches 4σ."""
        return self.significance >= _SIGNIFICANT

    def to_dict(self) -> dict[str, float]:
        """Convert the figures to JSON's types, with their units in their names.

        Returns
        -------
        dict
            ``east_mas``, ``north_mas``, ``flux_jy`` and ``significance``.
        """
        place = {"east_mas": self.east / MAS, "north_mas": self.north / MAS}
        return place | {"flux_jy": self.flux, "significance": self.significance}


def separate_islands(fit: Linearised, beam: Beam, noise: float) -> tuple[Island, ...]:
    """Return them, the most significant first."""
    found = (island for island, _ in _Patches.of(fit, beam, noise).islands())
    return tuple(sorted(found, key=lambda island: -island.significance))


def classify_pixels(fit: Linearised, beam: Beam, noise: float) -> tuple[Bools, Bools]:
    """Return the pixels of the islands that are not significant, and those of all the others."""
    patches = _Patches.of(fit, beam, noise)
    true = patches.owners == patches.brightest
    for island, pixels in patches.islands():
        true |= pixels & island.significant
    return (patches.owners > 0) & ~true, true


@dataclass(frozen=True, eq=False)
class _Patches:
    """The restored image over the noise, in ``sigmas``, and the ``labels`` of its patches.

    ``owners`` adds to each the pixels within half a beam, which could otherwise replace it.
    """

    fit: Linearised
    beam_pixels: float
    sigmas: Floats
    labels: Ints
    owners: Ints

    @classmethod
    def of(cls, fit: Linearised, beam: Beam, noise: float) -> Self:
        """Find those that reach the lowest contour."""
        from scipy import ndimage

        grid = fit.mesh.grid
        beam_pixels = beam.area / grid.pixel**2
        sigmas = resampling.convolve(fit.plane, grid, grid, beam) * beam_pixels / noise
        labels, _ = ndimage.label(sigmas > LOWEST_CONTOUR)
        reach, nearest = ndimage.distance_transform_edt(labels == 0, return_indices=True)
        owners = labels[tuple(nearest)] * (reach < np.sqrt(beam_pixels) / 2)
        return cls(fit, beam_pixels, sigmas, labels, owners)

    @property
    def brightest(self) -> int:
        """The label of the patch that has the image's peak."""
        return int(self.labels.flat[self.sigmas.argmax()])

    def islands(self) -> Iterator[tuple[Island, Bools]]:
        """Yield each of the others, with its pixels."""
        from scipy import ndimage

        main, grid, labels = self.labels == self.brightest, self.fit.mesh.grid, self.labels
        if not len(others := np.unique(labels[~main & (labels > 0)])):
            return
        apart = ndimage.distance_transform_edt(~main)
        for row, column in ndimage.maximum_position(self.sigmas, labels, others):
            pixels = self.owners == labels[row, column]
            searched = np.sum(~main & (apart <= apart[row, column])) / self.beam_pixels
            significance = _correct_for_trials(
                _local_significance(self.fit, pixels), max(searched, 1.0)
            )
            east, north = Radians(grid.x[column]), Radians(grid.y[row])
            flux = float(self.fit.plane[pixels].sum())
            yield Island(east=east, north=north, flux=flux, significance=significance), pixels


def _local_significance(fit: Linearised, pixels: Bools) -> float:
    """Return the root of the χ² that the flux in those ``pixels`` saves."""
    grid, blocks, own = fit.mesh.grid, fit.blocks, fit.plane * pixels
    rows, columns = pixels.any(axis=1), pixels.any(axis=0)
    down, across = (
        np.exp(2j * np.pi * np.outer(rates, places))
        for rates, places in ((blocks.v, grid.y[rows]), (blocks.u, grid.x[columns]))
    )
    change = np.sum((down @ own[np.ix_(rows, columns)]) * across, axis=1, keepdims=True)
    whole = fit.whitened(change).ravel() / fit.share
    rest = np.clip(1 - fit.mesh.gather(own) / fit.flux, 0, 1)
    overlap = rest * (whole @ fit.slopes.reshape(len(whole), -1))
    # A brighter rest under lower gains would dim the island, but could never remove it.
    level = rest * fit.flux / (_LEVEL_ERROR * fit.flux.sum())
    upper = cholesky_factor(
        fit.curvature * np.outer(rest, rest) + fit.prior + np.outer(level, level)
    )
    taken = linalg.solve_triangular(upper, overlap, trans=1, check_finite=False)
    saved = whole @ fit.beyond_gains(change).ravel() - taken @ taken
    return float(np.sqrt(max(saved, 0) / fit.excess))


def _correct_for_trials(sigmas: float, places: float) -> float:
    """Return the significance of the highest of so many independent peaks (Bonferroni's bound)."""
    log_chance = min(special.log_ndtr(-sigmas) + np.log(places), np.log(0.5))
    return float(abs(special.ndtri_exp(log_chance)))
