"""The wide sky: Gaussians find the emission, and a mesh of cells draws it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from polmem.core.columns import Complexes
from polmem.core.errors import OptionError
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.imaging.methods.fit import UNFINISHED, Fit, SkyFit, Unfinished
from polmem.imaging.methods.wide.intensity import Cells, Guess, descend, emptied, fit_intensity
from polmem.imaging.methods.wide.location import (
    confined,
    find_emission,
    first_average,
    framed,
)
from polmem.imaging.methods.wide.movie import fit_movie
from polmem.imaging.methods.wide.polarization import fit_polarization
from polmem.imaging.methods.wide.sample import draw_sample
from polmem.imaging.prepare import averaging, field
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.prepare.fluctuations import left_to_frames
from polmem.imaging.settings.defaults import WideSettings
from polmem.imaging.settings.resolved import because
from polmem.imaging.solve.islands import false_and_true
from polmem.imaging.solve.linearised import Linearised
from polmem.imaging.solve.point_error import point_error
from polmem.imaging.solve.prediction import Prediction, predicted
from polmem.imaging.solve.solver import Solver, Stopped
from polmem.imaging.terms.additions import Additions
from polmem.imaging.terms.base import Chi2
from polmem.imaging.terms.gains import MarginalGains, first_gains
from polmem.instrument.position import calibrated_position
from polmem.instrument.selfcal import SelfCalibration

_LEAST_RAISED, _MOST_RAISED = 0.02, 0.1  # errors of baselines, from good data's to gross ones
_CLEARLY_BETTER = 0.9  # another search alone moves the error by a tenth
_JUDGEMENTS = 8  # at most: an island may have leaned on others that are gone, so is judged again
_PREDICTS_BEST = "it predicts unseen baselines best"


def fit_wide(prepared: Prepared, additions: Additions, solver: Solver) -> "WideFit":
    """Find the emission, unless a start shows where it is, and fit cells to it."""
    prepared, chosen = left_to_frames(prepared), WideSettings(prepared.given)
    MarginalGains.of(prepared.data, chosen.gain_scatter)  # It refuses data that cannot be imaged.
    if (start := prepared.given.start) is not None:
        prepared, grid = field.for_start(prepared, start)
        prepared = averaging.averaged(prepared, field.SOURCE_RADIUS * grid.fov, every_bin=True)
        return fit_from_image(prepared, start, grid, additions, chosen, solver)
    averaged = first_average(prepared)
    fit = _searched(prepared, averaged, additions, chosen, solver)
    if prepared.given.noise_floor is not None or not (best := fit.held_out) or not best.overfitted:
        return fit
    # Errors that belong to baselines have been drawn as sky, and a higher floor may keep them out.
    while (floor := max(2 * fit.cells.chosen.noise_floor, _LEAST_RAISED)) <= _MOST_RAISED:
        raised = replace(chosen, noise_floor=because(floor, _PREDICTS_BEST))
        trial = _searched(prepared, averaged, additions, raised, solver)
        if not (judged := trial.held_out) or judged.unseen > _CLEARLY_BETTER * best.unseen:
            break
        fit, best = trial, judged
    return fit


def _searched(
    prepared: Prepared,
    averaged: Prepared,
    additions: Additions,
    chosen: WideSettings,
    solver: Solver,
) -> "WideFit":
    try:
        found = framed(*find_emission(prepared, averaged, chosen, solver), chosen, solver)
    except Stopped:
        given = field.is_given(prepared.given)
        grid = field.finely_sampled(prepared)[1] if given else solver.image.grid
        fit = _stopped(averaged, grid, chosen, solver)
        if prepared.given.mask is not None:  # The search itself knows nothing of it.
            fit = replace(fit, image=confined(solver.image, prepared, grid))
        raise Unfinished(fit) from None
    guess = Guess.of_gaussians(found.fit.sky, found.grid)
    return _fit_cells(found.prepared, guess, found.fit.gains, additions, chosen, solver)


def fit_from_image(
    prepared: Prepared,
    start: Image,
    grid: Grid,
    additions: Additions,
    chosen: WideSettings,
    solver: Solver,
) -> "WideFit":
    """Fit cells from an image, with the data's phases if they put it where it is."""
    data, given, fringe = prepared.data, chosen.given, 1 / prepared.data.uv_distance.max()
    plane = np.maximum(start.regrid(grid).i, 0)
    if not plane.any():
        raise OptionError("The start image has no positive flux in the field.")
    model = data.predicted(Image(grid, plane)).stokes_i
    # A start gives the shape alone, so its flux is set by the data.
    level = np.abs(data.stokes_i).sum() / np.abs(model).sum()
    plane, model = level * plane, level * model
    gains = first_gains(data, model, chosen.noise_floor, given)
    if (at := calibrated_position(data, model, fringe)) and np.hypot(*at.shift) < fringe / 10:
        gains = gains.with_phases(model)
    guess = Guess.of_plane(plane, grid, fringe)
    return _fit_cells(prepared, guess, gains, additions, chosen, solver)


def _fit_cells(
    prepared: Prepared,
    guess: Guess,
    gains: SelfCalibration,
    additions: Additions,
    chosen: WideSettings,
    solver: Solver,
) -> "WideFit":
    try:
        cells = fit_intensity(prepared, guess, gains, additions, chosen, solver)
    except Stopped:
        raise Unfinished(_stopped(prepared, guess.grid, chosen, solver)) from None
    return WideFit(prepared, cells, additions, chosen.noise_floor)


@dataclass(frozen=True, eq=False)
class WideFit(SkyFit):
    """Stokes I on ``cells``, with a floor of at least ``least_floor``."""

    prepared: Prepared
    cells: Cells
    additions: Additions
    least_floor: float

    @property
    def image(self) -> Image:
        return Image(self.cells.mesh.grid, self.cells.mesh.draw(self.cells.flux))

    @property
    def model(self) -> Complexes:
        return self.cells.gains.model

    @property
    def held_out(self) -> Prediction | None:
        """How well it predicts."""
        return predicted(self._linearised)

    def refitted(self, prepared: Prepared, solver: Solver) -> Self:
        gains = self.cells.gains.on(prepared.data, self.cells.chosen.noise_floor)
        return self._descended(replace(self.cells, gains=gains), prepared, solver, self.least_floor)

    def without_false_islands(self, solver: Solver) -> Self:
        fit, data, prior = self, self.prepared.data, self.cells.prior
        floored = data.with_noise_floor(self.cells.chosen.noise_floor)
        noise = point_error(floored, self.cells.gains, self.cells.mesh.grid)
        for _ in range(_JUDGEMENTS):
            false, true = false_and_true(fit._linearised, data.beam, noise)
            if not false.any():
                break
            fit = fit._descended(emptied(fit.cells, false, true), self.prepared, solver)
        # Samples and frames are not held, since they must show all that the data allow.
        return replace(fit, cells=replace(fit.cells, prior=prior))

    @cached_property
    def _linearised(self) -> Linearised:
        gains, smoothness = self.cells.gains, self.cells.chosen.smoothness
        return Linearised.of(self.prepared.data, self.model, gains, self.image, smoothness)

    def _descended(
        self, cells: Cells, prepared: Prepared, solver: Solver, least_floor: float | None = None
    ) -> Self:
        try:
            cells = descend(
                cells, prepared, self.additions, solver, until=0.85, least_floor=least_floor
            )
        except Stopped:
            raise Unfinished(_stopped(prepared, cells.mesh.grid, cells.chosen, solver)) from None
        return replace(self, prepared=prepared, cells=cells)

    def finished(self, additions: Additions, solver: Solver) -> Fit:
        prepared, cells, image, last = self.prepared, self.cells, self.image, None
        try:
            if prepared.polarized:
                last = fit_polarization(cells, prepared, additions, solver)
                image = last.descent.sky.image(last.descent.x)
                cells = replace(cells, chosen=last.chosen)
        except Stopped:
            image = solver.image
        converged = cells.converged and (last is None or last.descent.converged)
        scatter = cells.gains.scatter_by_station
        chosen = replace(
            cells.chosen,
            flux=because(float(f"{image.flux:.3g}"), "fitted to the amplitudes"),
            gain_scatter=because(scatter, "the scatter left by the fit"),
        )
        still = Fit(
            image=image,
            prepared=prepared,
            choices=[chosen],
            chi2=partial(_chi2, MarginalGains(scatter, None), additions, prepared.polarized),
            sample=partial(draw_sample, cells, last, prepared, additions),
            placed=cells.gains.phased,
            gains=cells.gains,
            warnings=[] if converged or chosen.given.iterations else [UNFINISHED],
            stopped=solver.stopped,
        )
        moving = prepared.given.frames and not solver.stopped
        return fit_movie(still, cells, last, additions, solver) if moving else still


def _chi2(
    gains: MarginalGains, additions: Additions, polarized: bool, data: Observation
) -> list[Chi2]:
    """Judge by the same terms as the compact sky."""
    return [*gains.chi2(data), additions.ratio(data)] if polarized else gains.chi2(data)


def _stopped(prepared: Prepared, grid: Grid, chosen: WideSettings, solver: Solver) -> Fit:
    chi2 = partial(_chi2, MarginalGains.of(prepared.data), Additions(), prepared.polarized)
    image = solver.image if solver.image.grid == grid else solver.image.regrid(grid)
    return Fit(image=image, prepared=prepared, choices=[chosen], chi2=chi2, stopped=True)
