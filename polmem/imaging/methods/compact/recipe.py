"""The recipe for the compact sky: many starts, and a smooth prior on log I.

1. `search` tries random starts on a coarse grid, unless a start is given.
2. `placing` moves the best to where the phases put it, if they are calibrated.
3. `refinement` fits all the data on the final grid.
4. `polarization` adds Q and U, and `movie` any frames.
5. `redrawing` puts the image on the pixels that were asked for.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from polmem.core.columns import Complexes
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.data.estimates import Outline
from polmem.imaging.methods.compact.movie import fit_movie
from polmem.imaging.methods.compact.placing import move_to_calibrated_position
from polmem.imaging.methods.compact.polarization import polarize
from polmem.imaging.methods.compact.posterior import PixelFit, Posterior
from polmem.imaging.methods.compact.redrawing import fitted_grid, redraw
from polmem.imaging.methods.compact.refinement import refine, refit
from polmem.imaging.methods.compact.sample import draw_sample
from polmem.imaging.methods.compact.search import search
from polmem.imaging.methods.fit import UNFINISHED, Fit, SkyFit, Unfinished
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.prepare.field import on_square_field
from polmem.imaging.settings.defaults import CompactSettings
from polmem.imaging.settings.requested import asked_intervals
from polmem.imaging.settings.resolved import because
from polmem.imaging.sky.given import made_positive
from polmem.imaging.sky.log_normal import LogNormalPrior
from polmem.imaging.sky.variables import to_fields
from polmem.imaging.solve.solver import Solver, Stopped
from polmem.imaging.terms.extra_terms import ExtraTerms
from polmem.imaging.terms.gains import GainTreatment, MarginalGains
from polmem.kernels import needed

# Another start fits about as well as the best if its cost is within this much, or this fraction.
_ALTERNATIVE_COST, _ALTERNATIVE_FRACTION = 5.0, 0.05


def fit_outline(
    prepared: Prepared,
    outline: Outline,
    extras: ExtraTerms,
    solver: Solver,
    least_fov: float = 0.0,
) -> "CompactFit":
    """Fit a source of that flux and size, with the gains bounded, in a field that suits it."""
    prepared, grid = on_square_field(prepared, outline.size * outline.width, least_fov)
    given = prepared.given
    gains = MarginalGains.of(prepared.data, given.gain_scatter, asked_intervals(given))
    chosen = CompactSettings(given, flux=because(outline.flux, "fitted to the amplitudes"))
    return fit_compact(prepared, grid, outline, gains, extras, chosen, solver)


def fit_compact(
    prepared: Prepared,
    grid: Grid,
    outline: Outline,
    gains: GainTreatment,
    extras: ExtraTerms,
    chosen: CompactSettings,
    solver: Solver,
) -> "CompactFit":
    """Search for Stokes I and refine it, on no more pixels of ``grid`` than the data resolve."""
    prior = LogNormalPrior.of(prepared, fitted_grid(prepared, grid, extras), outline)
    posterior = Posterior.of(prepared, prior, gains, extras, chosen)
    solver.compile(needed.BY_PIXELS)
    try:
        if (start := _start(posterior)) is None:
            posterior, starts = move_to_calibrated_position(*search(posterior, solver))
        else:
            starts = [posterior.variables().nearest(to_fields(start.i[None]), prior.modes)]
        posterior, fits = refine(posterior, starts, solver)
    except Stopped:
        raise Unfinished(_stopped_fit(posterior, grid, solver.image)) from None
    return CompactFit(posterior.prepared, posterior, fits, grid)


@dataclass(frozen=True, eq=False)
class CompactFit(SkyFit):
    """The best ``fits`` of a ``posterior``, the best first, which are to be drawn on ``grid``."""

    prepared: Prepared
    posterior: Posterior
    fits: list[PixelFit]
    grid: Grid

    @property
    def image(self) -> Image:
        return self.fits[0].sky.image(self.fits[0].x)

    @property
    def model(self) -> Complexes:
        return self.fits[0].model[0]

    @property
    def floor(self) -> float:
        """The noise floor that Stokes I needed."""
        return self.posterior.chosen.noise_floor

    def unfinished(self) -> Fit:
        """Return Stokes I as a fit that was stopped."""
        return _stopped_fit(self.posterior, self.grid, self.image)

    def refitted(self, prepared: Prepared, solver: Solver) -> Self:
        data = self.posterior.gains.conditioned(prepared.data)
        posterior = replace(self.posterior, prepared=prepared, data=data)
        try:
            posterior, fits = refit(posterior, self.fits, solver)
        except Stopped:
            raise Unfinished(_stopped_fit(posterior, self.grid, solver.image)) from None
        return replace(self, prepared=prepared, posterior=posterior, fits=fits)

    def finished(self, extras: ExtraTerms, solver: Solver) -> Fit:
        posterior, prepared = replace(self.posterior, extras=extras), self.prepared
        joint = final = self.fits
        try:
            if prepared.polarized:
                posterior, joint, final = polarize(posterior, joint, _start(posterior), solver)
        except Stopped:
            return _stopped_fit(posterior, self.grid, solver.image)

        finished = prepared.given.iterations or (joint[0].converged and final[0].converged)
        best, *others = (fit.sky.image(fit.x) for fit in final)
        close = joint[0].value + max(_ALTERNATIVE_COST, _ALTERNATIVE_FRACTION * joint[0].value)
        fit = Fit(
            image=best,
            prepared=prepared,
            choices=[replace(posterior.chosen, flux=float(f"{best.flux:.3g}"))],
            chi2=posterior.chi2,
            sample=partial(draw_sample, posterior, joint[0], final[0]),
            placed=posterior.phased,
            warnings=[] if finished else [UNFINISHED],
            alternatives=[
                each for each, fit in zip(others, joint[1:], strict=True) if fit.value < close
            ],
        )
        if prepared.given.frames:
            with suppress(Stopped):
                fit = fit_movie(fit, posterior, joint[0], final[0], solver)
        return redraw(fit, self.grid)


def _start(posterior: Posterior) -> Image | None:
    prior = posterior.prior
    return made_positive(posterior.prepared.given.start, "start", prior.grid, prior.flux)


def _stopped_fit(posterior: Posterior, grid: Grid, image: Image) -> Fit:
    flux = because(posterior.prior.flux, "that of the shortest baselines")
    return Fit(
        image=image.regrid(grid),
        prepared=posterior.prepared,
        choices=[replace(posterior.chosen, flux=flux)],
        chi2=posterior.chi2,
        stopped=True,
    )
