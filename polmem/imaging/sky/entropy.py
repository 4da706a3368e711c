"""The paper's sky: free pixels in the variables of its Appendix D, and where they start.

    I = exp ξ,        m = m_max (½ + arctan(κ)/π),        P = I m exp(2iχ).

Each pixel has its own ξ, κ and χ. With ``pol_variables="disk"``, the last two are replaced by the z
of `sky.polarized`. The sky has no prior of its own: the entropies are terms.
"""

import numpy as np

from polmem.core import resampling
from polmem.core.columns import Complexes, Floats
from polmem.core.grid import Grid
from polmem.core.observation import Observation
from polmem.fourier.operator import FourierOperator
from polmem.imaging.settings.defaults import PaperSettings
from polmem.imaging.sky.given import EMPTY, centroid, log_mask, made_positive, raise_faint_pixels
from polmem.imaging.sky.modes import Modes
from polmem.imaging.sky.pixels import PixelSky
from polmem.imaging.sky.variables import DARK, Variables, to_fields
from polmem.imaging.terms.regularizers import squared_radii

_TRANSFORM_TOLERANCE = 1e-6  # far below the least noise floor
_RIPPLE_RMS, _RIPPLE_FRINGES = 0.5, 4  # of log I in a random start: enough to change the basin
_SHORT_PERCENT = 5  # of the baselines, whose ratio is taken for the net polarization
_FIRST_M = 0.05, 0.5  # χ has no gradient at m = 0, and κ little near m = 1


class EntropyPixels:
    """The skies of one run, for a source of rms radius ``size``."""

    def __init__(self, data: Observation, grid: Grid, size: float, chosen: PaperSettings) -> None:
        self._data, self._grid, self._size, self._chosen = data, grid, size, chosen
        self._operator = FourierOperator(grid, data.u, data.v, tolerance=_TRANSFORM_TOLERANCE)
        self._log_mask = log_mask(chosen.given.mask, grid)
        self._start = made_positive(chosen.given.start, "start", grid, chosen.flux)

    def about(self, planes: Floats, free: range) -> PixelSky:
        """Return the sky that is ``planes`` at x = 0, and whose ``free`` fields vary."""
        m_max, arctan = self._chosen.m_max, self._chosen.pol_variables == "arctan"
        offset = to_fields(planes, m_max=m_max, arctan=arctan)
        offset[0] = np.maximum(offset[0] + self._log_mask, DARK)
        scale = np.broadcast_to(self._log_mask == 0, (len(free), *self._grid.shape))
        variables = Variables.of(offset, scale, first=free[0], m_max=m_max, arctan=arctan)
        return PixelSky(variables, self._operator)

    def blurred(self, planes: Floats) -> Floats:
        """Return the planes convolved with half the beam."""
        blurred = resampling.convolve(planes, self._grid, self._grid, self._data.beam.scaled(0.5))
        blurred[0] = raise_faint_pixels(blurred[0])
        return blurred

    def first_prior(self) -> Floats:
        """Return the user's prior, or their start blurred, or a Gaussian of the source's size."""
        grid, flux, allowed = self._grid, self._chosen.flux, np.exp(self._log_mask)
        if (given := made_positive(self._chosen.given.prior, "prior", grid, flux)) is not None:
            return given.i
        if self._start is not None:
            return self.blurred(self._start.i[None])[0]
        width = max(self._size, self._data.beam.minor / 2)
        spread = squared_radii(grid, centroid(grid, allowed)) / width**2
        gaussian = (np.exp(-spread / 2) + EMPTY) * allowed
        return gaussian * flux / gaussian.sum()

    def starts(self, prior: Floats) -> list[Floats]:
        """Return the user's start; or the prior, as in the paper, and random ripples of it."""
        if self._start is not None:
            return [self._start.i]
        longest, starts = self._data.uv_distance.max(), [prior]
        modes = Modes.up_to(longest, self._grid)
        ripples = modes.spectrum(_RIPPLE_RMS, _RIPPLE_FRINGES / longest)
        for number in range(1, self._chosen.starts):
            drawn = np.random.default_rng([self._chosen.seed, number]).normal(0, ripples)
            start = prior * np.exp(modes.field(drawn, self._grid))
            starts.append(start * self._chosen.flux / start.sum())
        return starts

    def first_fraction(self) -> Complexes:
        """Return m·exp(2iχ) of the start, or else everywhere that of the shortest baselines."""
        if self._start is not None and self._start.p is not None:
            return self._start.p / self._start.i
        ratios = self._data.ratios()
        length = np.hypot(ratios.u, ratios.v)
        short = length <= np.percentile(length, _SHORT_PERCENT)
        net = np.average(ratios.value[short], weights=ratios.sigma[short] ** -2)
        return np.full(self._grid.shape, np.clip(abs(net), *_FIRST_M) * np.exp(1j * np.angle(net)))
