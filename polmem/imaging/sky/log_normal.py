"""What the default method expects of a compact source before it sees the data.

    log I = −8 log(1 + r²/16w²) + φ + a constant.

r is the distance from the centre, and w is 0.8 times the source's rms radius, so this envelope is a
Gaussian with power-law wings. φ is a Gaussian process, and so is the polarization variable z.
`constraints` adds costs on the total flux, the centroid and the extent.

Lengths are in units of the finest fringe and of the source's size, so nothing has a scale of its
own. The numbers were tuned on the cases of docs/fidelity.md.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from polmem.core.columns import Floats
from polmem.core.grid import Grid
from polmem.data.estimates import Outline
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.settings.requested import Settings
from polmem.imaging.sky.given import centroid, log_mask, made_positive, raise_faint_pixels
from polmem.imaging.sky.modes import Modes
from polmem.imaging.sky.variables import DARK, Variables
from polmem.imaging.terms import regularizers
from polmem.imaging.terms.base import CompiledTerm, Term

LOG_I_RMS = 2.0  # lets I be sharp where it is bright, and dark elsewhere
LOG_I_FRINGES = 6.0  # the correlation length of log I
Z_FRINGES = 4.0  # and that of z
MODE_REACH = 2.2  # the highest mode's frequency, in longest baselines
ENVELOPE_WIDTH = 0.8  # in units of the source's size
ENVELOPE_TAIL = 8.0  # far out, the envelope falls as r to twice this power
FIELD_SIGMAS = 6  # the envelope is narrow enough for the field to hold ±3σ of it
SOURCE_SIGMAS = 5  # a source's full width, in rms radii; one over that is a uv cell
COMPACTNESS = 18.0  # the cost of an extent of the source's size: it discourages far false copies
CENTROID_FRINGES = 0.1  # how far the centroid may stray
MOST_WIDENING = 3.0  # a prior looser still would fit the noise


@dataclass(frozen=True, eq=False)
class LogNormalPrior:
    """The prior on a square ``grid``. ``flux_error`` is the fractional rms about ``flux``.

    ``cells`` counts the independent visibilities that the data hold of a source of this ``size``.
    ``shape`` is the width and the angle of an `Outline`.
    """

    given: Settings
    grid: Grid
    flux: float
    flux_error: float
    fringe: float
    size: float
    centre: tuple[float, float]
    cells: int
    shape: tuple[float, float]

    @classmethod
    def of(cls, prepared: Prepared, grid: Grid, outline: Outline) -> Self:
        """Centre the prior on any image that the user gave, or else on the field."""
        given, data, flux = prepared.given, prepared.data, outline.flux
        image = made_positive(given.start, "start", grid, flux)
        image = image or made_positive(given.prior, "prior", grid, flux)
        centre = centroid(grid, np.exp(log_mask(given.mask, grid)) if image is None else image.i)
        fringe = 1 / data.uv_distance.max()
        size = max(outline.size, fringe / 2)
        points = SOURCE_SIGMAS * size * np.stack([data.u, data.v]) * np.where(data.u < 0, -1, 1)
        cells = np.unique(points.round(), axis=1).shape[1]
        return cls(
            given,
            grid,
            flux,
            outline.flux_error,
            fringe,
            size,
            centre,
            cells,
            (outline.width, outline.angle),
        )

    @property
    def modes(self) -> Modes:
        """The modes of the final image."""
        return Modes.up_to(MODE_REACH / self.fringe, self.grid)

    def intensity(self, grid: Grid, modes: Modes, smoothness: float) -> Variables:
        """Return the variables of Stokes I, in which the prior is a standard normal."""
        if (prior := made_positive(self.given.prior, "prior", grid, self.flux)) is not None:
            mean = np.log(raise_faint_pixels(prior.i))
        else:
            # Gaussian in the core, but with wings that leave room for a faint jet.
            width = min(ENVELOPE_WIDTH * self.size, grid.fov / FIELD_SIGMAS)
            spread = regularizers.squared_radii(grid, self.centre, *self.shape) / (2 * width**2)
            mean = -ENVELOPE_TAIL * np.log1p(spread / ENVELOPE_TAIL)
        mean = np.maximum(mean + log_mask(self.given.mask, grid), DARK)
        mean += np.log(self.flux / np.exp(mean).sum())
        scale = modes.spectrum(LOG_I_RMS / smoothness, LOG_I_FRINGES * self.fringe)
        return Variables.of(mean[None], scale[None], modes=modes)

    def z_spectrum(self, pol_smoothness: float) -> Floats:
        """Return the rms of each mode of Re z and of Im z."""
        return self.modes.spectrum(1 / pol_smoothness, Z_FRINGES * self.fringe)

    def widening(self, x: Floats, fields: int) -> float:
        """Return how many times wider a fit shows that the prior should be, if clearly over 1.

        A prior of the right width leaves |x|² near the number of things that the data measure
        (MacKay 1992). That is about two per field for each uv cell, to within a factor of two.
        """
        ratio = x @ x / (2 * fields * self.cells)
        return min(float(np.sqrt(ratio)), MOST_WIDENING) if ratio > 2 else 1.0

    def constraints(self, grid: Grid) -> list[Term]:
        """Return the costs on the flux, position and extent, which closure leaves free."""
        flux = regularizers.flux_constraint(grid, self.flux).times(0.5 / self.flux_error**2)
        if self.given.mask is not None or self.given.prior is not None:
            return [flux]
        weight = 0.5 * (grid.fov / (CENTROID_FRINGES * self.fringe)) ** 2
        position = regularizers.centroid_constraint(grid, self.flux, self.centre).times(weight)
        return [flux, position, *self.compactness(grid)]

    def compactness(self, grid: Grid) -> list[CompiledTerm]:
        """Return the cost on the extent, unless a mask or a prior says where the flux is."""
        if self.given.mask is not None or self.given.prior is not None:
            return []
        radii = regularizers.squared_radii(grid, self.centre, *self.shape)
        return [regularizers.extent(radii, self.flux, self.size).times(COMPACTNESS)]
