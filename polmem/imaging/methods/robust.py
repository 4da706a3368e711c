"""The default method: the kind of sky that suits the data, fitted through the instrument.

1. A connected array with calibrated phases and a resolved source gets the `connected` sky.
2. Any other connected array gets the `wide` sky. So do baselines that fill the middle of the uv
   plane, since they can say where the emission is.
3. Sparser coverage gets the `compact` sky first, and `sparse` then compares the two.

The `driver` does the rest.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from polmem.core.errors import DataError, OptionError
from polmem.data import estimates
from polmem.imaging.methods.compact.recipe import fit_outline
from polmem.imaging.methods.connected.recipe import fit_connected, is_resolved, unsupported_option
from polmem.imaging.methods.driver import drive
from polmem.imaging.methods.fit import Fit, SkyFit, Unfinished
from polmem.imaging.methods.sparse import compact_or_wide
from polmem.imaging.methods.wide.recipe import fit_wide
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.prepare.coverage import is_connected, sees_wide_fields
from polmem.imaging.settings.plan import Plan
from polmem.imaging.solve.solver import Solver
from polmem.imaging.terms.extra_terms import ExtraTerms


def robust(prepared: Prepared, extras: ExtraTerms, solver: Solver) -> Fit:
    """Image the source with the sky that was given, or else that the data call for."""
    return drive(_choose_sky, prepared, extras, solver)


def _choose_sky(prepared: Prepared, extras: ExtraTerms, solver: Solver) -> tuple[SkyFit, Plan]:
    given = prepared.given
    sky, why = (given.sky, "given") if given.sky else _by_coverage(prepared, extras)
    if sky == "connected":
        if option := unsupported_option(given, extras):
            raise OptionError(f"The connected sky cannot take {option}; use the wide one.")
        with _keep_plan_if_stopped(plan := _plan(prepared, sky, why)):
            if fit := fit_connected(prepared, extras, solver):
                return fit, plan
        if given.sky:
            raise DataError("The connected sky needs calibrated phases, and these are not.")
        sky, why = "wide", "the array is connected, but its phases are not calibrated"
    with _keep_plan_if_stopped(plan := _plan(prepared, sky, why)):
        if sky == "wide":
            return fit_wide(prepared, extras, solver), plan
        outline = estimates.outline(prepared.data, given.flux)
        compact = fit_outline(prepared, outline, extras, solver)
        if sky == "compact":
            return compact, plan
        return compact_or_wide(prepared, outline, compact, extras, solver)


def _by_coverage(prepared: Prepared, extras: ExtraTerms) -> tuple[str | None, str]:
    """Return the sky, if the baselines leave no doubt of it, and why."""
    data = prepared.data
    if not is_connected(data):
        if sees_wide_fields(data):
            return "wide", "short baselines can tell where the emission is"
        return None, "the run was stopped before the fits had decided"
    if not is_resolved(data):
        return "wide", "the array is connected, but a bright point is better fitted by Gaussians"
    if option := unsupported_option(prepared.given, extras):
        return "wide", f"the array is connected, but the connected sky cannot take {option}"
    return "connected", "the stations share a site, and the source is resolved"


def _plan(prepared: Prepared, sky: str | None, why: str) -> Plan:
    return Plan(start=prepared.given.start, sky=sky, reasons={"sky": why})


@contextmanager
def _keep_plan_if_stopped(plan: Plan) -> Iterator[None]:
    """Let a stopped fit keep its plan."""
    try:
        yield
    except Unfinished as stop:
        raise Unfinished(replace(stop.fit, plan=plan)) from None
