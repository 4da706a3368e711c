"""The CLEAN method, for data with calibrated phases. It chooses a field for `solve.hogbom`.

With short baselines, emission stands clear of its sidelobes. The wide sky's search then finds the
field, and CLEAN draws its own windows. With sparse coverage, or the user's windows or mask, it is
the paper's plain Högbom in a field chosen from the amplitudes.
"""

from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter

import numpy as np

from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.units import Radians
from polmem.data import estimates
from polmem.imaging.methods.fit import Fit
from polmem.imaging.methods.wide.location import locate
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.prepare.coverage import sees_wide_fields
from polmem.imaging.prepare.field import on_square_field
from polmem.imaging.settings.defaults import CleanSettings, WideSettings
from polmem.imaging.settings.requested import Settings
from polmem.imaging.settings.resolved import Resolved, because, merged
from polmem.imaging.solve.hogbom import hogbom
from polmem.imaging.solve.solver import Solver, Stopped
from polmem.imaging.terms.extra_terms import ExtraTerms
from polmem.imaging.terms.gains import calibrated_chi2

# Components lie on pixels, and a bright core between coarser ones needs a halo of false ones.
_PIXELS_PER_FRINGE, _LEAST_PIXELS, _MOST_PIXELS = 4, 64, 2048
_SEARCH_SHARE = 0.4  # of the run's progress, which `locate` may have used


@dataclass(frozen=True, kw_only=True)
class _Field(Resolved):
    fov: Radians
    npix: int | None = None


def clean(prepared: Prepared, extras: ExtraTerms, solver: Solver) -> Fit:
    """Choose a field, and run Högbom's CLEAN in it."""
    given, data = prepared.given, prepared.data
    if given.windows is not None or given.mask is not None or not sees_wide_fields(data):
        return _clean_on(*on_square_field(prepared, estimates.outline(data).size), solver)
    try:
        prepared, grid = _on_wide_field(prepared, solver)
    except Stopped:
        return _clean_on(*on_square_field(prepared), solver, stopped=True)
    return _clean_on(prepared, grid, solver, find_windows=True)


def _on_wide_field(prepared: Prepared, solver: Solver) -> tuple[Prepared, Grid]:
    """Lay a square that holds all the emission, with a pixel on the phase centre."""
    given, fov = prepared.given, prepared.given.fov
    if fov is None:
        free = Settings(average_time=given.average_time, average_channels=given.average_channels)
        found = locate(replace(prepared, given=free), WideSettings(free, starts=1), solver)
        settings, reasons = merged(free, found.prepared.choices)
        fov = because(settings.fov, reasons["fov"])
    assert fov is not None
    chosen = _Field(given, fov=fov)
    count = _PIXELS_PER_FRINGE * chosen.fov * prepared.data.uv_distance.max()
    npix = int(np.clip(count, _LEAST_PIXELS, _MOST_PIXELS)) | 1
    why = f"{_PIXELS_PER_FRINGE * npix / count:.1f} pixels to the finest fringe"
    chosen = replace(chosen, npix=because(npix, why))
    settled = replace(given, fov=chosen.fov, npix=chosen.npix)
    prepared, grid = on_square_field(replace(prepared, given=settled))
    return replace(prepared, given=given, choices=(*prepared.choices, chosen)), grid


def _clean_on(
    prepared: Prepared,
    grid: Grid,
    solver: Solver,
    *,
    find_windows: bool = False,
    stopped: bool = False,
) -> Fit:
    spent = _SEARCH_SHARE * bool(solver.history)

    def report(fraction: float, image: Image) -> bool:
        return stopped or solver.report("CLEAN", spent + (1 - spent) * fraction, lambda: image, {})

    def sample(data: Observation, _: np.random.Generator, own: Solver) -> Image:
        return _clean_on(replace(prepared, data=data), grid, own, find_windows=find_windows).image

    chosen, began = CleanSettings(prepared.given), perf_counter()
    if find_windows:
        chosen = replace(
            chosen,
            weighting=because("natural", "the most sensitive to faint flow"),
            threshold=because(0.5, "windows are drawn from the residuals, and keep noise out"),
        )
    data = prepared.data.with_noise_floor(chosen.noise_floor, cross_hands=chosen.pol_noise_floor)
    found = hogbom(data, grid, chosen, report, find_windows=find_windows)
    solver.evaluations += found.steps
    solver.seconds += perf_counter() - began
    return Fit(
        image=found.image,
        prepared=prepared,
        choices=[chosen],
        chi2=partial(calibrated_chi2, polarized=prepared.polarized),
        sample=sample,
        noise_only=True,
        placed=True,
        warnings=found.warnings,
        beam=found.beam,
        residual=(found.residual, found.noise),
        calibrated=True,
        stopped=found.stopped,
    )
