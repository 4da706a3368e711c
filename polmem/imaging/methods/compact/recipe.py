"""The recipe for a compact field: many starts, and a smooth prior on log I."""

from dataclasses import replace
from functools import partial

from polmem.core.grid import Grid
from polmem.data.estimates import Outline
from polmem.imaging.methods.compact.movie import fit_movie
from polmem.imaging.methods.compact.placing import placed
from polmem.imaging.methods.compact.polarization import polarize
from polmem.imaging.methods.compact.posterior import Posterior
from polmem.imaging.methods.compact.redrawing import fitted_grid, redrawn
from polmem.imaging.methods.compact.refinement import refine
from polmem.imaging.methods.compact.sample import draw_sample
from polmem.imaging.methods.compact.search import search
from polmem.imaging.methods.fit import UNFINISHED, Fit
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.prepare.field import on_square_field
from polmem.imaging.settings.defaults import CompactSettings
from polmem.imaging.settings.resolved import because
from polmem.imaging.sky.given import made_positive
from polmem.imaging.sky.log_normal import LogNormalPrior
from polmem.imaging.sky.variables import to_fields
from polmem.imaging.solve.solver import Solver, Stopped
from polmem.imaging.terms.additions import Additions
from polmem.imaging.terms.gains import GainTreatment, MarginalGains
from polmem.kernels import objective as kinds

# Another start rivals the best if it costs less than this much more, or than this fraction more.
_RIVAL_COST, _RIVAL_FRACTION = 5.0, 0.05


def fit_outline(
    prepared: Prepared,
    outline: Outline,
    additions: Additions,
    solver: Solver,
    least_fov: float = 0.0,
) -> Fit:
    """Fit a source of that flux and size, with the gains bounded, in a field that suits it."""
    prepared, grid = on_square_field(prepared, outline.size * outline.width, least_fov)
    gains = MarginalGains.of(prepared.data, prepared.given.gain_scatter)
    chosen = CompactSettings(prepared.given, flux=because(outline.flux, "fitted to the amplitudes"))
    return fit_compact(prepared, grid, outline, gains, additions, chosen, solver)


def fit_compact(
    prepared: Prepared,
    grid: Grid,
    outline: Outline,
    gains: GainTreatment,
    additions: Additions,
    chosen: CompactSettings,
    solver: Solver,
) -> Fit:
    """Fit on no more pixels than the data resolve, and draw the sky on ``grid``."""
    prior = LogNormalPrior.of(prepared, fitted_grid(prepared, grid, additions), outline)
    return redrawn(_fit(Posterior.of(prepared, prior, gains, additions, chosen), solver), grid)


def _fit(posterior: Posterior, solver: Solver) -> Fit:
    """Search for Stokes I, refine it while learning the errors, then add the polarization."""
    solver.compile(kinds.AMPLITUDE, kinds.CLOSURE_PHASE, kinds.RATIO, kinds.MOMENTS)
    prepared, grid = posterior.prepared, posterior.prior.grid
    start = made_positive(prepared.given.start, "start", grid, posterior.prior.flux)
    try:
        if start is None:
            posterior, starts = placed(*search(posterior, solver))
        else:
            log_i = to_fields(start.i[None])
            starts = [posterior.variables().nearest(log_i, posterior.prior.modes)]
        posterior, joint = refine(posterior, starts, solver)
        final = joint
        if prepared.polarized:
            posterior, joint, final = polarize(posterior, joint, start, solver)
    except Stopped:
        flux = because(posterior.prior.flux, "that of the shortest baselines")
        image, made = solver.image.regrid(grid), [replace(posterior.chosen, flux=flux)]
        return Fit(image=image, prepared=prepared, choices=made, chi2=posterior.chi2, stopped=True)

    finished = prepared.given.iterations or (joint[0].converged and final[0].converged)
    best, *others = (fit.sky.image(fit.x) for fit in final)
    close = joint[0].value + max(_RIVAL_COST, _RIVAL_FRACTION * joint[0].value)
    still = Fit(
        image=best,
        prepared=prepared,
        choices=[replace(posterior.chosen, flux=float(f"{best.flux:.3g}"))],
        chi2=posterior.chi2,
        sample=partial(draw_sample, posterior, joint[0], final[0]),
        placed=posterior.phased,
        warnings=[] if finished else [UNFINISHED],
        rivals=[image for image, fit in zip(others, joint[1:], strict=True) if fit.value < close],
    )
    if not prepared.given.frames:
        return still
    try:
        return fit_movie(still, posterior, joint[0], final[0], solver)
    except Stopped:
        return still
