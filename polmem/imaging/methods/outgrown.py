"""The robust method for a source that has outgrown a compact field, on sparse coverage."""

from dataclasses import replace

import numpy as np

from polmem.data.estimates import Outline
from polmem.imaging.methods.compact.recipe import fit_outline
from polmem.imaging.methods.fit import Fit
from polmem.imaging.methods.wide.recipe import fit_from_image, fit_wide
from polmem.imaging.methods.wide.search import MOST_GAUSSIANS
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.settings.defaults import WideSettings
from polmem.imaging.settings.resolved import because, merged
from polmem.imaging.solve.solver import Solver
from polmem.imaging.terms.additions import Additions

_CRAMPED_FLOOR = 0.04  # errors of calibration need less than this
_EASED = 0.8  # a floor must fall to this share, since another start alone moves it by a tenth
_ENOUGH_STEPS = 500  # with fewer, a high floor says nothing of the source
# On sparse data a few Gaussians can mimic a ring, so they must beat it by this factor in χ².
_FAR_BETTER, _CALIBRATION_ERROR = 1.5, 0.02
_SHORT_BASELINE = 0.1  # of the longest
_FEW_GAUSSIANS = 4  # enough for a double or a lens
# A cramped source is given twice the length, a field of ±3.5σ, and some 30% more flux.
_LONGER, _FIELD_SIZES, _LOOSER_FLUX = 2.0, 7, 0.3


def is_cramped(fit: Fit) -> bool:
    """Whether the fit needed a high floor, and not because of anything that the user set."""
    given = fit.prepared.given
    own = given.noise_floor, given.start, given.prior, given.mask, given.smoothness
    hurried = fit.stopped or (given.iterations or _ENOUGH_STEPS) < _ENOUGH_STEPS
    return _floor(fit) >= _CRAMPED_FLOOR and not hurried and all(each is None for each in own)


def fit_simple(prepared: Prepared, additions: Additions, solver: Solver) -> Fit | None:
    """Try a wide field. With no short baselines, only a simple sky there can be believed."""
    lengths = prepared.data.uv_distance
    short = np.percentile(lengths, 5) < _SHORT_BASELINE * lengths.max()
    return fit_wide(prepared, additions, solver, most=MOST_GAUSSIANS if short else _FEW_GAUSSIANS)


def fits_better(simple: Fit, cramped: Fit) -> bool:
    """Whether the wide image beats the compact one by far, on the same data and by one measure."""
    data = simple.prepared.data
    terms = cramped.chi2(data.with_noise_floor(_CALIBRATION_ERROR))
    wide, compact = (
        sum(term.evaluate(model)[0] for term in terms if term.name != "ratio")
        for model in (np.tile(data.predicted(f.image).stokes_i, (3, 1)) for f in (simple, cramped))
    )
    return compact > _FAR_BETTER * wide


def fit_longer(
    prepared: Prepared, outline: Outline, cramped: Fit, additions: Additions, solver: Solver
) -> Fit:
    """Search again for a longer source in a wider field, and keep it if it needs less floor."""
    stokes_i, given = replace(prepared, polarized=False), prepared.given
    outline = _stretched(outline, cramped)
    roomy = fit_outline(stokes_i, outline, additions, solver, _FIELD_SIZES * outline.size)
    if roomy.stopped or _floor(roomy) > _EASED * _floor(cramped):
        return cramped
    # Cells draw thin ridges that smooth modes cannot, and which the gains would otherwise fake.
    chosen = WideSettings(
        given,
        starts=because(merged(given, roomy.choices)[0].starts or 1, "for this much data"),
        noise_floor=because(0.01, "the least used"),
        smoothness=because(2.0, "for sparse coverage"),
    )
    prepared = replace(roomy.prepared, polarized=prepared.polarized)
    last = fit_from_image(prepared, roomy.image, roomy.image.grid, additions, chosen, solver)
    return cramped if last.stopped else replace(last, rivals=roomy.rivals)


def _floor(fit: Fit) -> float:
    return merged(fit.prepared.given, fit.choices)[0].noise_floor or 0.0


def _stretched(outline: Outline, fit: Fit) -> Outline:
    """Lengthen the source along the axis in which a cramped image is longest."""
    grid, weights = fit.image.grid, fit.image.i.ravel() ** 2
    places = np.reshape(np.meshgrid(grid.x, grid.y), (2, -1))
    angle = float(np.arctan2(*np.linalg.eigh(np.cov(places, aweights=weights))[1][:, 1]))
    if fit.prepared.given.flux is None:
        outline = replace(outline, flux=outline.flux * (1 + _LOOSER_FLUX), flux_error=_LOOSER_FLUX)
    return replace(outline, size=_LONGER * outline.size, width=1 / _LONGER, angle=angle)
