"""The closure method: the compact sky, with no bound on the gains.

1. Take the flux from the shortest baselines, unless it is given, and the size from the field.
2. Fit Stokes I under `FreeGains`, which leaves closure phases and log closure amplitudes.
3. Leave the leakage and the polarization to the `driver`.
"""

from dataclasses import replace

from polmem.data import estimates
from polmem.imaging.methods.compact.recipe import fit_compact
from polmem.imaging.methods.driver import drive
from polmem.imaging.methods.fit import Fit, SkyFit
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.prepare.field import on_square_field
from polmem.imaging.settings.defaults import CompactSettings
from polmem.imaging.settings.plan import Plan
from polmem.imaging.settings.resolved import because
from polmem.imaging.solve.solver import Solver
from polmem.imaging.terms.extra_terms import ExtraTerms
from polmem.imaging.terms.gains import FreeGains

# Amplitudes depend on the gains, so the source's rms radius is taken from the field. A Gaussian
# with this many to the field is about a third as wide as the field, at half its peak.
_RADII_PER_FIELD = 7


def closure(prepared: Prepared, extras: ExtraTerms, solver: Solver) -> Fit:
    """Fit closure quantities alone. Only the flux comes from the amplitudes, unless it is given."""
    return drive(_fit_stokes_i, prepared, extras, solver)


def _fit_stokes_i(prepared: Prepared, extras: ExtraTerms, solver: Solver) -> tuple[SkyFit, Plan]:
    given = prepared.given
    flux = estimates.outline(prepared.data, given.flux).flux
    prepared, grid = on_square_field(replace(prepared, intra_site_flux=None))
    outline = estimates.Outline(flux, estimates.KNOWN_FLUX_ERROR, grid.fov / _RADII_PER_FIELD)
    gains = FreeGains.of(prepared.data, flux, grid.fov)
    chosen = CompactSettings(given, flux=because(flux, "that of the shortest baselines"))
    fit = fit_compact(prepared, grid, outline, gains, extras, chosen, solver)
    return fit, Plan(start=given.start)
