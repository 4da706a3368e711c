"""Stokes I on a mesh: log-normal about an envelope, with the gains solved in each evaluation.

    cost = min over g of [½ Σ w |V − g₁·conj(g₂)·Tf|² + the prior of g] + the prior of f.

f holds the cells' fluxes, T takes them to visibilities, V are the data with weights w, and g are
the stations' gains. The prior of f is a `CellPrior`, whose mean is the log of the first model with
haloes. The fit is made twice, the second time on a mesh that suits the first.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from polmem.core import resampling
from polmem.core.beam import Beam
from polmem.core.columns import Bools, Complexes, Floats
from polmem.core.grid import Grid
from polmem.core.units import FWHM_PER_SIGMA, Radians
from polmem.data.estimates import KNOWN_FLUX_ERROR
from polmem.data.noise import fit_floor
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.settings.defaults import WideSettings
from polmem.imaging.settings.resolved import because
from polmem.imaging.sky.cell_transform import CellTransform
from polmem.imaging.sky.cells import CellPrior, CellSky
from polmem.imaging.sky.dense import inverse
from polmem.imaging.sky.gaussians import Gaussians
from polmem.imaging.sky.given import log_mask, made_positive, raise_faint_pixels
from polmem.imaging.sky.log_normal import LOG_I_RMS
from polmem.imaging.sky.mesh import Mesh
from polmem.imaging.solve.problem import Descent, Problem
from polmem.imaging.solve.solver import Solver
from polmem.imaging.terms.extra_terms import ExtraTerms
from polmem.imaging.terms.gains import solved_gains_cost
from polmem.instrument.gains import TYPICAL_SCATTER
from polmem.instrument.selfcal import SelfCalibration
from polmem.threads import both

# The envelope is the first model and two haloes of it: (share, times as wide, blur in fringes).
_HALOES = (0.5, 1.0, 0.1), (0.4, 1.5, 0.5), (0.1, 3.0, 2.0)
_BACKGROUND = 8.0  # times the noise, spread over the whole field: flux can still grow from it
FLUX_DRIFT = 0.03  # or a smooth background, which no baseline sees, would allow negative features
_FLUX_PENALTY = 0.12  # on flux that the data hardly see, over the noise, for the same reason
_MOST_PENALTY = 1000  # for the whole flux: past this, errors of calibration outweigh the noise
_ISLAND_SHARE = 0.4  # a cell with this share of its flux in an island belongs to it
_FIXED_RMS = 0.03  # of the log flux of a cell that is held
_FIRST_CELLS = 600  # The first fit has only to show where the second needs its cells.
_ROUND = 15  # evaluations, after which the curvature is out of date
_CONVERGED = 0.3  # a fall in the cost that no one could tell from noise
_NEAR = 10.0  # A round that gains less began where the curvature is as good as at the minimum.
_LEARNING_ROUNDS = 2
_MOST_EXCESS = 2.0  # the floor leaves the reduced χ² this high, so that it hides no faint flux


@dataclass(frozen=True, eq=False)
class Guess:
    """A first image on a ``grid``, and the ``envelope`` about which log I is to vary."""

    grid: Grid
    plane: Floats
    envelope: Floats

    @classmethod
    def of_gaussians(cls, sky: Gaussians, grid: Grid) -> Self:
        """Widen each one in proportion to its own size."""
        haloes = (share * sky.draw(grid, wide, blur * sky.fringe) for share, wide, blur in _HALOES)
        return cls(grid, sky.draw(grid), np.sum(list(haloes), axis=0))

    @classmethod
    def of_plane(cls, plane: Floats, grid: Grid, fringe: float) -> Self:
        """Blur an image."""
        beams = [
            (share, Beam(Radians(FWHM_PER_SIGMA * blur * fringe))) for share, _, blur in _HALOES
        ]
        haloes = [share * resampling.convolve(plane, grid, grid, beam) for share, beam in beams[1:]]
        return cls(grid, plane, beams[0][0] * plane + np.maximum(np.sum(haloes, axis=0), 0))


@dataclass(frozen=True, eq=False)
class Cells:
    """The ``flux`` of each cell, with all that it was fitted by. ``curvature`` is the data's."""

    mesh: Mesh
    transform: CellTransform
    prior: CellPrior
    flux: Floats
    gains: SelfCalibration
    chosen: WideSettings
    converged: bool = False
    curvature: Floats | None = None


def fit_intensity(
    prepared: Prepared,
    guess: Guess,
    gains: SelfCalibration,
    extras: ExtraTerms,
    chosen: WideSettings,
    solver: Solver,
) -> Cells:
    """Fit on a mesh that suits the guess, and then on one that suits that fit."""
    given, grid, data = prepared.given, guess.grid, prepared.data
    allowed = log_mask(given.mask, grid) == 0
    background = _BACKGROUND * gains.noise / allowed.size
    envelope, plane = guess.envelope + background, guess.plane * allowed
    if prior := made_positive(given.prior, "prior", grid, envelope.sum()):
        envelope = raise_faint_pixels(prior.i)
    plane, least_floor = plane + envelope / 100, chosen.noise_floor
    for until, most in (0.55, _FIRST_CELLS), (0.8, np.inf):
        guide = 0.7 * plane + 0.3 * envelope
        mesh = Mesh.of(grid, guide, allowed, data, gains.model_weights, most=most)
        transform, precision = both(
            partial(CellTransform, mesh, data), partial(inverse, mesh.correlation())
        )
        flux = mesh.gather(plane)
        total = given.flux or flux.sum()
        flux *= total / flux.sum()
        gains = gains.at(transform.forward(flux))
        cell_prior = CellPrior(
            mean=np.log(mesh.gather(envelope)),
            precision=precision * (chosen.smoothness / LOG_I_RMS) ** 2,
            flux=total,
            flux_error=total * (KNOWN_FLUX_ERROR if given.flux else FLUX_DRIFT),
            penalty=flux_penalty(total, gains),
            level_weights=transform.adjoint(level_gradient(gains)),
        )
        cells = Cells(mesh, transform, cell_prior, flux, gains, chosen)
        cells = descend(cells, prepared, extras, solver, until=until, least_floor=least_floor)
        plane, gains, chosen = mesh.draw(cells.flux) + 1e-6 * envelope, cells.gains, cells.chosen
    return cells


def remove_islands(cells: Cells, false: Bools, true: Bools) -> Cells:
    """Empty the cells under ``false`` pixels, and leave free only those under ``true`` ones.

    Faint cells that were left free would draw the same noise again as other islands.
    """
    mesh, prior = cells.mesh, cells.prior
    gone, free = (mesh.draw_back(each.astype(float)) > _ISLAND_SHARE for each in (false, true))
    background = _BACKGROUND * cells.gains.noise * mesh.side**2 / false.size
    flux, free = np.where(gone, np.minimum(background, cells.flux), cells.flux), free & ~gone
    # The prior's gradient on the free cells stays as it was.
    inner, offset = prior.precision[np.ix_(free, free)], np.log(cells.flux) - prior.mean
    mean = np.log(flux)
    mean[free] = np.log(cells.flux[free]) - inverse(inner) @ (prior.precision[free] @ offset)
    precision = prior.precision * np.outer(free, free) + np.diag(~free / _FIXED_RMS**2)
    total = cells.chosen.given.flux or prior.flux - np.sum(cells.flux - flux)
    prior = replace(prior, mean=mean, precision=precision, flux=total)
    gains = cells.gains.at(cells.transform.forward(flux))
    return replace(cells, flux=flux, prior=prior, gains=gains)


def descend(
    cells: Cells,
    prepared: Prepared,
    extras: ExtraTerms,
    solver: Solver,
    *,
    until: float,
    least_floor: float | None = None,
) -> Cells:
    """Descend in rounds, each scaled by the curvature where it begins, until one gains nothing.

    With a ``least_floor``, the first rounds also estimate the floor and the gains' scatter.
    """
    custom, steps_left = extras.custom(prepared, polarized=False), cells.chosen.iterations
    curvature, number = cells.curvature, 0
    while steps_left > 0:
        curvature = cells.transform.curvature(cells.gains) if curvature is None else curvature
        sky = CellSky(cells.mesh, cells.transform, cells.prior, cells.flux, curvature)
        problem = Problem(sky, [solved_gains_cost(cells.gains), *custom])
        descent = Descent(problem, np.zeros(len(cells.flux)), 1e-5)
        before = problem(descent.x)[0]
        # The curvature knows nothing of a user's terms, which the descent must learn for itself.
        steps = min(_ROUND * (1 + 4 * bool(custom)), steps_left)
        solver.race("Stokes I", [descent], steps, until=until)
        model, (flux, _) = sky.predict(descent.x)
        cells = replace(cells, flux=flux, gains=cells.gains.at(model[0]), curvature=curvature)
        number, steps_left = number + 1, steps_left - descent.evaluations
        if least_floor is not None and number <= _LEARNING_ROUNDS:
            cells = with_learned_errors(cells, sky.measured(), least_floor)
        elif before - descent.value < (_NEAR if descent.converged else _CONVERGED):
            return replace(cells, converged=True)
        # The data's part depends on the gains, which soon settle. So it is renewed ever less often.
        if before - descent.value > _NEAR and number > 1 and number.bit_count() == 1:
            curvature = None
    return cells


def with_learned_errors(cells: Cells, measured: float, least: float) -> Cells:
    """Learn the gains' scatter, and raise the floor only if χ² is far too high."""
    gains, chosen = cells.gains.learned(), cells.chosen
    if chosen.given.noise_floor is None:
        floor = fit_floor(
            lambda floor: gains.with_floor(floor).excess(measured) / _MOST_EXCESS, least
        )
        raised = because(floor, "the least that brings χ² down to 2")
        gains = gains.with_floor(floor)
        chosen = replace(chosen, noise_floor=least if floor == least else raised)
    return replace(cells, gains=gains, chosen=chosen)


def flux_penalty(total: float, gains: SelfCalibration) -> float:
    """Return the cost of each Jy that the data hardly see."""
    return min(_FLUX_PENALTY / gains.noise, _MOST_PENALTY / total)


def level_gradient(gains: SelfCalibration) -> Complexes:
    """Return the gradient, on the model, of the share by which its amplitudes rise as a whole."""
    # The gains' scale is a mean over baselines, in which the strongest count no more than others.
    weights = 1 / (1 / gains.model_weights + np.abs(TYPICAL_SCATTER * gains.model) ** 2)
    return weights * gains.model / (weights @ np.abs(gains.model) ** 2)
