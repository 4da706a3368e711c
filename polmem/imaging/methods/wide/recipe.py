"""The wide sky: Gaussians find the emission, and a mesh of cells draws it.

1. `location` finds the Gaussians and the field, unless a start is given.
2. `intensity` fits the cells. If they predict unseen baselines poorly, both steps are repeated with
   a higher noise floor.
3. Islands that are not significant are removed, and the rest is fitted again.
4. `polarization` adds Q and U, and `movie` any frames.
"""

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
from polmem.imaging.methods.wide.intensity import (
    Cells,
    Guess,
    descend,
    fit_intensity,
    remove_islands,
)
from polmem.imaging.methods.wide.location import (
    choose_field,
    confine_to_mask,
    find_emission,
    first_average,
)
from polmem.imaging.methods.wide.movie import fit_movie
from polmem.imaging.methods.wide.polarization import fit_polarization
from polmem.imaging.methods.wide.sample import draw_sample
from polmem.imaging.prepare import averaging, field
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.prepare.fluctuations import skip_variability_noise
from polmem.imaging.settings.defaults import WideSettings
from polmem.imaging.settings.resolved import because
from polmem.imaging.solve.islands import classify_pixels
from polmem.imaging.solve.linearised import Linearised
from polmem.imaging.solve.point_error import point_error
from polmem.imaging.solve.prediction import Prediction, cross_validate
from polmem.imaging.solve.solver import Solver, Stopped
from polmem.imaging.terms.base import Chi2
from polmem.imaging.terms.extra_terms import ExtraTerms
from polmem.imaging.terms.gains import MarginalGains, first_gains
from polmem.instrument.position import calibrated_position
from polmem.instrument.selfcal import SelfCalibration
from polmem.kernels import needed

_LEAST_RAISED, _MOST_RAISED = 0.02, 0.1  # errors of baselines, from good data's to gross ones
_ERROR_REDUCTION = 0.9  # another search alone moves the error by a tenth
_ISLAND_PASSES = 8  # at most: removing some islands changes the significance of the others
_PREDICTS_BEST = "it predicts unseen baselines best"


def fit_wide(prepared: Prepared, extras: ExtraTerms, solver: Solver) -> "WideFit":
    """Find the emission, unless a start shows where it is, and fit cells to it."""
    prepared, chosen = skip_variability_noise(prepared), WideSettings(prepared.given)
    MarginalGains.of(prepared.data, chosen.gain_scatter)  # It refuses data that cannot be imaged.
    solver.compile(needed.BY_CELLS)
    if (start := prepared.given.start) is not None:
        prepared, grid = field.grid_for_start(prepared, start)
        prepared = averaging.averaged(prepared, field.SOURCE_RADIUS * grid.fov, every_bin=True)
        return fit_from_image(prepared, start, grid, extras, chosen, solver)
    averaged = first_average(prepared)
    fit = _search_and_fit(prepared, averaged, extras, chosen, solver)
    if prepared.given.noise_floor is not None or not (best := fit.held_out) or not best.overfitted:
        return fit
    # Errors that belong to baselines have been drawn as sky, and a higher floor may keep them out.
    while (floor := max(2 * fit.cells.chosen.noise_floor, _LEAST_RAISED)) <= _MOST_RAISED:
        raised = replace(chosen, noise_floor=because(floor, _PREDICTS_BEST))
        trial = _search_and_fit(prepared, averaged, extras, raised, solver)
        if not (prediction := trial.held_out) or prediction.unseen > _ERROR_REDUCTION * best.unseen:
            break
        fit, best = trial, prediction
    return fit


def _search_and_fit(
    prepared: Prepared,
    averaged: Prepared,
    extras: ExtraTerms,
    chosen: WideSettings,
    solver: Solver,
) -> "WideFit":
    try:
        found = choose_field(*find_emission(prepared, averaged, chosen, solver), chosen, solver)
    except Stopped:
        given = field.is_given(prepared.given)
        grid = field.fine_grid(prepared)[1] if given else solver.image.grid
        fit = _stopped_fit(averaged, grid, chosen, solver)
        if prepared.given.mask is not None:  # The search itself knows nothing of it.
            fit = replace(fit, image=confine_to_mask(solver.image, prepared, grid))
        raise Unfinished(fit) from None
    guess = Guess.of_gaussians(found.fit.sky, found.grid)
    return _fit_cells(found.prepared, guess, found.fit.gains, extras, chosen, solver)


def fit_from_image(
    prepared: Prepared,
    start: Image,
    grid: Grid,
    extras: ExtraTerms,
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
    return _fit_cells(prepared, guess, gains, extras, chosen, solver)


def _fit_cells(
    prepared: Prepared,
    guess: Guess,
    gains: SelfCalibration,
    extras: ExtraTerms,
    chosen: WideSettings,
    solver: Solver,
) -> "WideFit":
    try:
        cells = fit_intensity(prepared, guess, gains, extras, chosen, solver)
    except Stopped:
        raise Unfinished(_stopped_fit(prepared, guess.grid, chosen, solver)) from None
    return WideFit(prepared, cells, extras, chosen.noise_floor)


@dataclass(frozen=True, eq=False)
class WideFit(SkyFit):
    """Stokes I on ``cells``, with a floor of at least ``least_floor``."""

    prepared: Prepared
    cells: Cells
    extras: ExtraTerms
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
        return cross_validate(self._linearised)

    def refitted(self, prepared: Prepared, solver: Solver) -> Self:
        gains = self.cells.gains.with_data(prepared.data, self.cells.chosen.noise_floor)
        return self._descend(replace(self.cells, gains=gains), prepared, solver, self.least_floor)

    def without_false_islands(self, solver: Solver) -> Self:
        fit, data, prior = self, self.prepared.data, self.cells.prior
        floored = data.with_noise_floor(self.cells.chosen.noise_floor)
        noise = point_error(floored, self.cells.gains, self.cells.mesh.grid)
        for _ in range(_ISLAND_PASSES):
            false, true = classify_pixels(fit._linearised, data.beam, noise)
            if not false.any():
                break
            fit = fit._descend(remove_islands(fit.cells, false, true), self.prepared, solver)
        # Samples and frames are not held, since they must show all that the data allow.
        return replace(fit, cells=replace(fit.cells, prior=prior))

    @cached_property
    def _linearised(self) -> Linearised:
        gains, smoothness = self.cells.gains, self.cells.chosen.smoothness
        return Linearised.of(self.prepared.data, self.model, gains, self.image, smoothness)

    def _descend(
        self, cells: Cells, prepared: Prepared, solver: Solver, least_floor: float | None = None
    ) -> Self:
        try:
            cells = descend(
                cells, prepared, self.extras, solver, until=0.85, least_floor=least_floor
            )
        except Stopped:
            raise Unfinished(
                _stopped_fit(prepared, cells.mesh.grid, cells.chosen, solver)
            ) from None
        return replace(self, prepared=prepared, cells=cells)

    def finished(self, extras: ExtraTerms, solver: Solver) -> Fit:
        prepared, cells, image, last = self.prepared, self.cells, self.image, None
        try:
            if prepared.polarized:
                last = fit_polarization(cells, prepared, extras, solver)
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
            chi2=partial(_chi2, MarginalGains(scatter, None), extras, prepared.polarized),
            sample=partial(draw_sample, cells, last, prepared, extras),
            placed=cells.gains.phased,
            gains=cells.gains,
            warnings=[] if converged or chosen.given.iterations else [UNFINISHED],
            stopped=solver.stopped,
        )
        moving = prepared.given.frames and not solver.stopped
        return fit_movie(still, cells, last, extras, solver) if moving else still


def _chi2(
    gains: MarginalGains, extras: ExtraTerms, polarized: bool, data: Observation
) -> list[Chi2]:
    """Judge by the same terms as the compact sky."""
    return [*gains.chi2(data), extras.ratio(data)] if polarized else gains.chi2(data)


def _stopped_fit(prepared: Prepared, grid: Grid, chosen: WideSettings, solver: Solver) -> Fit:
    chi2 = partial(_chi2, MarginalGains.of(prepared.data), ExtraTerms(), prepared.polarized)
    image = solver.image if solver.image.grid == grid else solver.image.regrid(grid)
    return Fit(image=image, prepared=prepared, choices=[chosen], chi2=chi2, stopped=True)
