"""The recipe of Chael et al. 2016, section 5.1, with the equation numbers of that paper.

The optimiser minimises −J, first for Stokes I and then for the polarization:

    −J_I = α χ²_I − S_I + γ (ΣI/F − 1)² + δ |Σ I r / F w|²,        −J_P = β χ²_P − S_P.

Each χ² is per degree of freedom, S is an entropy, F the total flux, r a pixel's offset from the
prior's centroid, and w the width of the field. Entropies are taken of I/F, so that the weights α,
β, γ and δ have no units and one set serves any source.
"""

from dataclasses import replace
from functools import partial

from polmem.core import resampling
from polmem.core.columns import Floats
from polmem.core.errors import warn
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.units import Radians
from polmem.data import estimates
from polmem.imaging.methods.fit import Fit
from polmem.imaging.methods.rounds import Rounds
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.prepare.field import on_square_field
from polmem.imaging.settings.defaults import paper_settings
from polmem.imaging.sky.entropy import EntropyPixels
from polmem.imaging.sky.given import centroid, raise_faint_pixels
from polmem.imaging.sky.variables import to_image
from polmem.imaging.solve.solver import Solver, Stopped
from polmem.imaging.terms import data_terms, regularizers
from polmem.imaging.terms.base import Chi2, Term
from polmem.imaging.terms.extra_terms import ExtraTerms
from polmem.instrument.position import calibrated_position

_COHERENT = 0.8  # the user vouches for the phases, so they need only show where the source is


def paper(prepared: Prepared, extras: ExtraTerms, solver: Solver) -> Fit:
    """Image Stokes I, then m and χ, in rounds with a half-beam blur between them."""
    outline = estimates.outline(prepared.data, prepared.given.flux)
    prepared, grid = on_square_field(prepared, outline.size)
    chosen = paper_settings(prepared.given, outline.flux)
    flux, calibrated = chosen.flux, chosen.data_term == "visibility"
    placed = calibrated or (prepared.polarized and chosen.pol_data_term == "visibility")

    def chi2(data: Observation) -> list[Chi2]:
        """χ² of Stokes I (Eq. 5 or 8), and that of the polarization (Eq. 12)."""
        of_i = data_terms.visibility if calibrated else data_terms.bispectrum
        of_p = data_terms.ratio if chosen.pol_data_term == "ratio" else data_terms.pol_visibility
        return [of_i(data), of_p(data)] if prepared.polarized else [of_i(data)]

    def solve(thermal: Observation, solver: Solver) -> Image:
        data = thermal.with_noise_floor(chosen.noise_floor, cross_hands=chosen.pol_noise_floor)
        misfits = [term.times(1 / term.count) for term in chi2(data)]
        pixels = EntropyPixels(data, grid, outline.size, chosen)
        custom = partial(extras.custom, replace(prepared, data=thermal))

        def of_i(prior: Floats) -> list[Term]:
            """−J of Eq. 4 or 7, with the constraints of Eqs. 9 and 10."""
            position = regularizers.centroid_constraint(grid, flux, centroid(grid, prior))
            return [
                misfits[0].times(chosen.data_weight),
                regularizers.entropy(chosen.entropy, prior, flux),
                regularizers.flux_constraint(grid, flux).times(chosen.flux_weight),
                position.times(chosen.centroid_weight),
                *custom(polarized=False),
            ]

        rounds = Rounds(pixels, chosen, solver)
        planes = rounds.stokes_i(of_i, polarized=prepared.polarized)
        if placed and not calibrated:
            # Bispectra leave the position free, but P is about to be fitted to the data's phases.
            start = _shift_to_data_phases(pixels.blurred(planes)[0], planes[0], grid, data)
            planes = planes if start is None else rounds.fit_extra_round(start, of_i(start))
        if prepared.polarized:
            of_p = [  # −J of Eq. 11
                misfits[1].times(chosen.pol_data_weight),
                regularizers.pol_regularizer(chosen.pol_regularizer, grid, flux, chosen.m_max),
                *custom(polarized=True),
            ]
            of_both = of_p + of_i(pixels.blurred(planes)[0])  # Eq. 16
            planes = rounds.polarization(planes, of_p, of_both)
        return to_image(grid, planes)

    try:
        image, stopped = solve(prepared.data, solver), False
    except Stopped:
        image, stopped = solver.image, True
    return Fit(
        image=image,
        prepared=prepared,
        choices=[chosen],
        chi2=chi2,
        sample=lambda data, _, own: solve(data, own),
        noise_only=True,
        placed=placed,
        calibrated=calibrated,
        stopped=stopped,
    )


def _shift_to_data_phases(
    start: Floats, fitted: Floats, grid: Grid, data: Observation
) -> Floats | None:
    """Move ``start`` by the shift that gives the ``fitted`` plane the data's phases."""
    model = data.predicted(Image(grid, fitted)).stokes_i
    if (position := calibrated_position(data, model, grid.fov / 2, _COHERENT)) is None:
        warn(
            "The data's phases fit Stokes I at no position, so the polarization from "
            "pol_data_term='visibility' is wrong: use selfcal, or pol_data_term='ratio'."
        )
        return None
    east, north = map(Radians, position.shift)
    moved = Grid(grid.fov, grid.shape, centre=(east, north))
    return raise_faint_pixels(resampling.convolve(start, moved, grid, None))
