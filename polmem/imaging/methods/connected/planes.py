"""Fits of Stokes I and of P to their dirty images. No step looks at a visibility.

    cost = ½ χ² + Σ p I + the prior of `sky.stationary`,

where χ² comes from the dirty image and beam, and the sum is over the pixels. The penalty p keeps a
pedestal from fitting the noise. It is 3/σ, for an image noise σ, where no emission shows yet, and
falls as 1/(1 + (s/4)⁴) where some shows at a signal-to-noise s. P has no such penalty.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from polmem.core.columns import Floats
from polmem.core.grid import Grid
from polmem.core.observation import Observation
from polmem.core.units import two_digits
from polmem.fourier.dirty import DirtyImage, Plane
from polmem.fourier.weighting import crowding
from polmem.imaging.settings.defaults import ConnectedSettings
from polmem.imaging.settings.resolved import because
from polmem.imaging.sky.polarized import Elements, Polarization
from polmem.imaging.sky.stationary import PositiveSky, Spectrum, StationaryField
from polmem.imaging.solve.problem import Descent, Problem, SomeSky
from polmem.imaging.solve.solver import Solver
from polmem.imaging.terms.base import Term
from polmem.imaging.terms.custom import Regularizer

_LEARNING_STEPS = 30  # enough to take the sidelobes out of an image
_CONVERGED = 1e-5  # the fall in the cost, for each pixel, below which a step gains nothing
_SOFTNESS = 0.5  # of the noise: below this the sky is no longer linear in its field
# No uv cell is trusted to better than these shares of its amplitude, at first and in the end.
# The short baselines would otherwise outweigh the rest a millionfold, and stall the descent.
ROUGH, FINE = 3e-3, 2e-4
# A positive sky would fit the noise with a pedestal. So flux costs what a residual of so many σ
# gains, except where a blob shows some in the image so far. Each blob has its rms width in fringes,
# and the least cost that it leaves: the outskirts of a bright source are likely, but not sure.
_PENALTY_SIGMAS, _DETECTED_SIGMAS = 3.0, 4.0
_BLOBS = (0.4, 0.0), (1.5, 0.0), (5.0, 1.5)
_FIRST_SIGMAS, _ERROR_REDUCTION = 30, 4.0


@dataclass(frozen=True, eq=False)
class DirtyLikelihood(Regularizer):
    """Half the χ² of Stokes I, or of P if that is what the ``dirty`` image holds."""

    dirty: DirtyImage

    def evaluate(self, planes: Floats, grid: Grid) -> tuple[float, Floats]:
        if np.isrealobj(self.dirty.plane):
            chi2, slope = self.dirty.chi2(planes[0])
            return chi2 / 2, slope[None]
        chi2, slope = self.dirty.chi2(planes[1] + 1j * planes[2])
        return chi2 / 2, np.stack([np.zeros(grid.shape), slope.real, slope.imag])


@dataclass(frozen=True, eq=False)
class _FluxPenalty(Regularizer):
    per_jansky: Floats

    def evaluate(self, planes: Floats, grid: Grid) -> tuple[float, Floats]:
        return float(np.vdot(self.per_jansky, planes[0])), self.per_jansky[None]


def dirty_stokes_i(grid: Grid, data: Observation, accuracy: float) -> DirtyImage:
    """Return the dirty image of Stokes I, with no uv cell trusted beyond an ``accuracy``."""
    columns = data.u, data.v, data.stokes_i
    sigma = data.sigma_i * crowding(*columns, data.sigma_i, grid, accuracy)
    return DirtyImage.of_stokes_i(grid, *columns, sigma)


def descent(sky: SomeSky, dirty: DirtyImage, terms: Sequence[Term], x: Floats) -> Descent[SomeSky]:
    """Return a descent that ends at a gain per pixel, since the cost grows with the samples."""
    tolerance = _CONVERGED * dirty.plane.size / (dirty.count / 2)
    return Descent(Problem(sky, [DirtyLikelihood(dirty), *terms]), x, tolerance)


def fit_with_falling_errors(
    dirty: DirtyImage, allowed: Floats, fringe: float, solver: Solver, stage: str = "Stokes I"
) -> Floats:
    """Return a field that fits down to the noise, reached by way of larger errors, as CLEAN goes.

    At full depth from the start, sidelobes would be taken for flux, and be slow to leave.
    """
    field, peak = np.zeros(dirty.grid.shape), np.abs(dirty.plane).max() * dirty.noise
    rounds = int(np.ceil(np.log(max(peak / _FIRST_SIGMAS, 1)) / np.log(_ERROR_REDUCTION)))
    for factor in _ERROR_REDUCTION ** np.arange(rounds, -1, -1):
        fit = start_descent(dirty.noisier(factor), field, allowed, fringe)
        field = fit.sky.field(solver.race(stage, [fit], _LEARNING_STEPS, until=0)[0].x)
    return field


def start_descent(
    dirty: DirtyImage,
    field: Floats,
    allowed: Floats,
    fringe: float,
    terms: Sequence[Term] = (),
    smoothness: float = 1.0,
) -> Descent[PositiveSky]:
    """Return a descent from ``field``, with the spectrum and the flux penalty that suit it."""
    plane = allowed * np.maximum(field, 0)
    # The pixels of a patch that the data just resolve share its noise.
    soft = _SOFTNESS * dirty.noise * np.mean(dirty.stiffness > dirty.stiffness.mean() / 10)
    spectrum = Spectrum.likeliest(dirty, plane)
    spectrum = replace(spectrum, rms=max(spectrum.rms, 10 * soft) / smoothness)
    sky = PositiveSky.of(dirty, spectrum, soft, allowed)
    penalties = [
        least
        + _PENALTY_SIGMAS
        / (1 + (_significance(dirty, plane, width * fringe) / _DETECTED_SIGMAS) ** 4)
        for width, least in _BLOBS
    ]
    penalty = _FluxPenalty(np.min(penalties, axis=0) / dirty.noise)
    # Far below zero a pixel has no gradient, and could never light again.
    return descent(sky, dirty, [penalty, *terms], sky.nearest(np.maximum(field, -soft / 2)))


def _significance(dirty: DirtyImage, plane: Floats, width: float) -> Floats:
    """Return the flux within a blob about each pixel, over the noise of such a blob's flux."""
    from scipy import ndimage

    grid = dirty.grid
    blob = np.exp(-(grid.x**2 + grid.y[:, None] ** 2) / (2 * width**2))
    strength = np.sqrt(max(np.vdot(blob, dirty.convolved(blob)), 0))
    return strength * ndimage.gaussian_filter(plane, width / grid.pixel)


def fit_polarization(
    dirty: DirtyImage,
    stokes_i: Floats,
    terms: Sequence[Term],
    chosen: ConnectedSettings,
    solver: Solver,
) -> tuple[Descent[Polarization[StationaryField]], ConnectedSettings]:
    """Fit z with I held. Its spectrum is that of P over the rms of I, and is learned on the way."""
    p: Plane = np.zeros(dirty.grid.shape, dtype=np.complex128)
    z, brightness = np.zeros((2, *p.shape)), float(np.sqrt(np.mean(stokes_i**2)))
    for steps, until in (_LEARNING_STEPS, 0), (chosen.iterations, 1):
        spectrum = Spectrum.likeliest(dirty, p)
        found = because(two_digits(brightness / spectrum.rms), "it suits the dirty image of P")
        chosen = replace(chosen, pol_smoothness=found)
        assert chosen.pol_smoothness is not None
        spectrum = replace(spectrum, rms=1 / (chosen.pol_smoothness * chosen.m_max))
        prior = StationaryField.of_z(dirty, spectrum, stokes_i, chosen.m_max)
        sky = Polarization(Elements(stokes_i, dirty.grid), prior, chosen.m_max)
        fit = descent(sky, dirty, terms, prior.nearest(z))
        solver.race("polarization", [fit], min(steps, chosen.iterations), until=until)
        _, q, u = fit.planes
        p, z = q + 1j * u, prior.field(fit.x)
    return fit, chosen
