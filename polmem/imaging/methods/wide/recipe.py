"""The robust method in a wide field: Gaussians find the emission, and a mesh of cells draws it."""

from dataclasses import replace
from functools import partial

import numpy as np

from polmem.core.errors import OptionError
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.imaging.methods.fit import UNFINISHED, Fit
from polmem.imaging.methods.wide.intensity import Guess, fit_intensity
from polmem.imaging.methods.wide.location import (
    GOOD_EXCESS,
    find_emission,
    first_average,
    framed,
)
from polmem.imaging.methods.wide.polarization import fit_polarization
from polmem.imaging.methods.wide.sample import draw_sample
from polmem.imaging.methods.wide.search import MOST_GAUSSIANS
from polmem.imaging.prepare import averaging, field
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.settings.defaults import WideSettings
from polmem.imaging.settings.resolved import because
from polmem.imaging.solve.solver import Solver, Stopped
from polmem.imaging.terms.additions import Additions
from polmem.imaging.terms.base import Chi2
from polmem.imaging.terms.gains import MarginalGains
from polmem.instrument.position import calibrated_position
from polmem.instrument.selfcal import SelfCalibration

MOST_SAMPLES = 30_000  # after averaging: a mesh's matrix has a row for each


def fit_wide(
    prepared: Prepared, additions: Additions, solver: Solver, most: int | None = None
) -> Fit | None:
    """Find the emission, unless a start shows where it is, and fit cells to it.

    It gives up if the data are too many, or if at ``most`` so many Gaussians do not fit them.
    """
    chosen = WideSettings(prepared.given)
    MarginalGains.of(prepared.data, chosen.gain_scatter)  # It refuses data that cannot be imaged.
    averaged = first_average(prepared)
    if len(averaged.data) > MOST_SAMPLES:
        return None
    if (start := prepared.given.start) is not None:
        prepared, grid = field.finely_sampled(prepared)
        prepared = averaging.averaged(prepared, field.SOURCE_RADIUS * grid.fov, every_bin=True)
        return fit_from_image(prepared, start, grid, additions, chosen, solver)
    try:
        limit = MOST_GAUSSIANS if most is None else most + 1
        averaged, fit = find_emission(prepared, averaged, chosen, solver, limit)
        if most is not None and (len(fit.sky) > most or fit.excess > GOOD_EXCESS):
            return None
        found = framed(averaged, fit, chosen, solver)
    except Stopped:
        return _stopped(prepared, additions, chosen, solver)
    guess = Guess.of_gaussians(found.fit.sky, found.grid)
    return _fit_cells(found.prepared, guess, found.fit.gains, additions, chosen, solver)


def fit_from_image(
    prepared: Prepared,
    start: Image,
    grid: Grid,
    additions: Additions,
    chosen: WideSettings,
    solver: Solver,
) -> Fit:
    """Fit cells from an image, with the data's phases if they put it where it is."""
    data, fringe = prepared.data, 1 / prepared.data.uv_distance.max()
    plane = np.maximum(start.regrid(grid).i, 0)
    if not plane.any():
        raise OptionError("The start image has no positive flux in the field.")
    model = data.predicted(Image(grid, plane)).stokes_i
    # A start gives the shape alone, so its flux is set by the data.
    level = np.abs(data.stokes_i).sum() / np.abs(model).sum()
    plane, model = level * plane, level * model
    gains = SelfCalibration.of(data, model, chosen.noise_floor, chosen.given.gain_scatter)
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
) -> Fit:
    try:
        cells = fit_intensity(prepared, guess, gains, additions, chosen, solver)
    except Stopped:
        return _stopped(prepared, additions, chosen, solver)
    image, converged = Image(guess.grid, cells.mesh.draw(cells.flux)), cells.converged
    try:
        last = fit_polarization(cells, prepared, additions, solver) if prepared.polarized else None
    except Stopped:
        image, last = solver.image, None
    if last is not None:
        image = last.descent.sky.image(last.descent.x)
        converged &= last.descent.converged
        cells = replace(cells, chosen=last.chosen)
    scatter = cells.gains.scatter_by_station
    chosen = replace(
        cells.chosen,
        flux=because(float(f"{image.flux:.3g}"), "fitted to the amplitudes"),
        gain_scatter=because(scatter, "the scatter left by the fit"),
    )
    return Fit(
        image=image,
        prepared=prepared,
        choices=[chosen],
        chi2=partial(_chi2, MarginalGains(scatter, None), additions, prepared.polarized),
        sample=partial(draw_sample, cells, last, prepared, additions),
        placed=cells.gains.phased,
        factors=cells.gains.factors,
        warnings=[] if converged or chosen.given.iterations else [UNFINISHED],
        stopped=solver.stopped,
    )


def _chi2(
    gains: MarginalGains, additions: Additions, polarized: bool, data: Observation
) -> list[Chi2]:
    """Judge by the same terms as in a compact field."""
    return [*gains.chi2(data), additions.ratio(data)] if polarized else gains.chi2(data)


def _stopped(prepared: Prepared, additions: Additions, chosen: WideSettings, solver: Solver) -> Fit:
    chi2 = partial(_chi2, MarginalGains.of(prepared.data), additions, prepared.polarized)
    image = solver.image
    if field.is_given(prepared.given):
        image = image.regrid(field.finely_sampled(prepared)[1])
    return Fit(image=image, prepared=prepared, choices=[chosen], chi2=chi2, stopped=True)
