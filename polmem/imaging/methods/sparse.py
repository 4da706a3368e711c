"""The choice of sky where the coverage leaves it in doubt, as that of the EHT does.

Many images then fit, so the source is taken to be as compact as it can be. The compact fit is
compared with the Gaussians that begin a wide one, and the wide sky is taken in three cases:

1. Both show the same source at the beam, and the Gaussians have a clearly lower χ².
2. The compact sky needed a high noise floor, and the Gaussians fit far better.
3. The compact sky needed a high noise floor, and a second search for a longer source needs less.
"""

from dataclasses import replace

import numpy as np

from polmem.core.columns import Complexes
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.units import Radians
from polmem.data.estimates import Outline
from polmem.fourier.alignment import align
from polmem.imaging.methods.compact.recipe import CompactFit, fit_outline
from polmem.imaging.methods.fit import SkyFit, Unfinished
from polmem.imaging.methods.wide.location import GOOD_EXCESS, find_emission, first_average
from polmem.imaging.methods.wide.recipe import WideFit, fit_from_image, fit_wide
from polmem.imaging.methods.wide.search import MOST_GAUSSIANS
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.settings.defaults import WideSettings
from polmem.imaging.settings.plan import Plan
from polmem.imaging.settings.resolved import because
from polmem.imaging.sky.gaussians import Gaussians
from polmem.imaging.solve.solver import Solver, Stopped
from polmem.imaging.terms.extra_terms import ExtraTerms
from polmem.instrument.selfcal import SelfCalibration

_ENOUGH_STEPS = 500  # with fewer, a poor fit says nothing of the source
_FLOOR, _CALIBRATION_ERROR = 0.005, 0.02  # for the two comparisons of χ²
_POOR_EXCESS = 2.0  # χ² over its expected value, past which the compact sky has left something out
_AGREEMENT_NRMSE = (
    0.07  # NRMSE at the beam: jets give under 0.03, and Gaussians on a ring over 0.14
)
_UNRESOLVED = 0.13  # rms, in fringes: the longest baseline still sees 70% of such a Gaussian
_AIC_MARGIN = 20.0  # in Akaike's criterion, or about 4σ
_HIGH_FLOOR = 0.04  # errors of calibration need less than this
_FLOOR_REDUCTION = (
    0.8  # a floor must fall to this share, since another start alone moves it by a tenth
)
_CHI2_RATIO = 1.5  # in χ²: on sparse data a few Gaussians can mimic a ring
_SHORT_BASELINE = 0.1  # of the longest
_FEW_GAUSSIANS = 4  # enough for a core and its jet, a double or a lens
# The second search has twice the length, a field of ±3.5σ, and some 30% more flux.
_LONGER, _FIELD_SIZES, _LOOSER_FLUX = 2.0, 7, 0.3


def compact_or_wide(
    prepared: Prepared, outline: Outline, compact: CompactFit, extras: ExtraTerms, solver: Solver
) -> tuple[SkyFit, Plan]:
    """Set the ``compact`` fit against the Gaussians that begin a wide one, and keep the better."""
    given = prepared.given

    def plan(sky: str, why: str) -> Plan:
        return Plan(start=given.start, sky=sky, reasons={"sky": why})

    if (given.iterations or _ENOUGH_STEPS) < _ENOUGH_STEPS:
        return compact, plan("compact", "the coverage is sparse, and iterations too few to compare")
    # Under any of these, a high floor may be the option's doing and not the source's.
    own = given.noise_floor, given.start, given.prior, given.mask, given.smoothness
    high_floor = compact.floor >= _HIGH_FLOOR and all(each is None for each in own)
    if why := _why_wide(prepared, compact, solver, high_floor=high_floor):
        return fit_wide(prepared, extras, solver), plan("wide", why)
    if high_floor and (longer := _fit_longer(prepared, outline, compact, extras, solver)):
        why = "a compact sky was too small, and a longer one needed less floor"
        return longer[0], replace(plan("wide", why), start=longer[1].image)
    return compact, plan("compact", "the coverage is sparse, and a wide sky fits no better")


def _why_wide(prepared: Prepared, compact: CompactFit, solver: Solver, *, high_floor: bool) -> str:
    """Return the reason to take the wide sky, if there is one."""
    lengths, x = prepared.data.uv_distance, compact.fits[0].x
    poor = _solve_gains(compact.prepared.data, compact.model, _FLOOR).excess(0) > _POOR_EXCESS
    short = np.percentile(lengths, 5) < _SHORT_BASELINE * lengths.max()
    most = MOST_GAUSSIANS if short and (poor or high_floor) else _FEW_GAUSSIANS
    chosen = WideSettings(replace(prepared.given, starts=None), starts=1 + (poor or high_floor))
    try:
        with solver.keep_showing("choosing the sky", compact.image):
            found = find_emission(
                prepared, first_average(prepared), chosen, solver, most + high_floor
            )[1]
    except Stopped:
        raise Unfinished(compact.unfinished()) from None
    data = found.gains.data
    models = data.predicted(compact.image).stokes_i, found.gains.model

    of_compact, of_wide = (_solve_gains(data, model, _FLOOR) for model in models)
    gained, sky = (of_compact.chi2 - of_wide.chi2) / found.excess, found.sky
    # A smooth sky draws a resolved source best, but spends most of its variables on a bare core.
    # Under its prior, |x|² is about the number of them that the data determine.
    if sky.flux[sky.size < _UNRESOLVED * sky.fringe].sum() > sky.flux.sum() / 2:
        # The wide sky's cells improve on its Gaussians, so those need only be not clearly worse.
        gained += 2 * (float(x @ x) - sky.parameters) + 2 * _AIC_MARGIN
    if gained > _AIC_MARGIN and _images_agree(compact, sky):
        return "both skies show the same source, and the wide one has room for its faint parts"
    if high_floor and len(found.sky) <= most and found.excess < GOOD_EXCESS:
        terms = compact.posterior.gains.chi2(data.with_noise_floor(_CALIBRATION_ERROR))
        compact_chi2, wide_chi2 = (
            sum(term.evaluate(each[None])[0] for term in terms) for each in models
        )
        if compact_chi2 > _CHI2_RATIO * wide_chi2:
            return "a compact sky was too small, and a wide one fits far better"
    return ""


def _solve_gains(data: Observation, model: Complexes, floor: float) -> SelfCalibration:
    return SelfCalibration.of(data, model, floor).learned().learned()


def _images_agree(compact: CompactFit, sky: Gaussians) -> bool:
    image, beam = compact.image, compact.prepared.data.beam
    grid = Grid(Radians(2 * image.grid.fov), 2 * len(image.i))
    other = align(Image(grid, sky.moved(-sky.core).draw(grid)), image, beam=beam)
    of_compact, of_wide = (each.restore(beam, grid=image.grid).i for each in (image, other))
    of_wide = of_wide * np.vdot(of_wide, of_compact) / np.vdot(of_wide, of_wide)
    return bool(
        np.linalg.norm(of_compact - of_wide) < _AGREEMENT_NRMSE * np.linalg.norm(of_compact)
    )


def _fit_longer(
    prepared: Prepared, outline: Outline, compact: CompactFit, extras: ExtraTerms, solver: Solver
) -> tuple[WideFit, CompactFit] | None:
    """Search again for a longer source. If that needs less floor, cells finish the image."""
    outline = _elongate(outline, compact)
    longer = fit_outline(prepared, outline, extras, solver, _FIELD_SIZES * outline.size)
    if longer.floor > _FLOOR_REDUCTION * compact.floor:
        return None
    # Cells draw thin ridges that smooth modes cannot, and which the gains would otherwise fake.
    chosen = WideSettings(
        prepared.given,
        starts=because(longer.posterior.chosen.starts or 1, "for this much data"),
        noise_floor=because(0.01, "the minimum allowed"),
        smoothness=because(2.0, "for sparse coverage"),
    )
    return fit_from_image(
        longer.prepared, longer.image, longer.grid, extras, chosen, solver
    ), longer


def _elongate(outline: Outline, fit: CompactFit) -> Outline:
    """Lengthen the source along the axis in which the first image is longest."""
    grid, weights = fit.image.grid, fit.image.i.ravel() ** 2
    places = np.reshape(np.meshgrid(grid.x, grid.y), (2, -1))
    angle = float(np.arctan2(*np.linalg.eigh(np.cov(places, aweights=weights))[1][:, 1]))
    if fit.prepared.given.flux is None:
        outline = replace(outline, flux=outline.flux * (1 + _LOOSER_FLUX), flux_error=_LOOSER_FLUX)
    return replace(outline, size=_LONGER * outline.size, width=1 / _LONGER, angle=angle)
