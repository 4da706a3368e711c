"""The default method: a log-normal sky with the stations' gains unknown, wherever it lies.

Where short baselines fill the middle of the uv plane, the data can say where the emission is, and
Gaussians find it. Where they do not, as for the EHT, many images fit: the source is then taken to
be as compact as it can be, and only given room if the fit asks for it. A connected array
has calibrated phases, and is imaged from its dirty image.
"""

from collections.abc import Callable

import numpy as np

from polmem.core.errors import warn
from polmem.core.observation import Observation
from polmem.data import estimates
from polmem.imaging.methods.compact.recipe import fit_outline
from polmem.imaging.methods.connected.recipe import fit_connected, is_connected, is_resolved
from polmem.imaging.methods.fit import Fit
from polmem.imaging.methods.outgrown import fit_longer, fit_simple, fits_better, is_cramped
from polmem.imaging.methods.wide.recipe import MOST_SAMPLES, fit_wide
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.solve.solver import Solver
from polmem.imaging.terms.additions import Additions

# The median baseline is under a third of the longest on the VLBA, and over 0.4 on the EHT.
_TYPICAL_BASELINE, _MANY_STATIONS = 0.37, 12


def robust(prepared: Prepared, additions: Additions, solver: Solver) -> Fit:
    """Image the source by the route that the coverage, and then the source, call for."""
    for route in () if prepared.given.frames else _routes(prepared.data):
        if fit := route(prepared, additions, solver):
            return fit
    outline = estimates.outline(prepared.data, prepared.given.flux)
    fit = fit_outline(prepared, outline, additions, solver)
    if prepared.given.frames or not is_cramped(fit):
        return fit
    simple = fit_simple(prepared, additions, solver)
    if simple and simple.stopped:
        return fit
    if simple and fits_better(simple, fit):
        return simple
    return fit_longer(prepared, outline, fit, additions, solver)


def _routes(data: Observation) -> list[Callable[[Prepared, Additions, Solver], Fit | None]]:
    """Return those to try before a compact field's, best first. Each may give up."""
    if not is_connected(data):
        return [fit_wide] if sees_wide_fields(data) else []
    return [fit_connected, fit_wide, _none_suits] if is_resolved(data) else [fit_wide, _none_suits]


def _none_suits(*_: object) -> None:
    warn(
        f"Only a resolved source with calibrated phases can be imaged well from over "
        f"{MOST_SAMPLES:,} samples: average them further, or try method clean."
    )


def sees_wide_fields(data: Observation) -> bool:
    """Whether the baselines crowd the middle of the uv plane, as the VLBA's and the GMVA's do."""
    typical = np.median(data.uv_distance) / data.uv_distance.max()
    return bool(typical < _TYPICAL_BASELINE or len(data.stations) >= _MANY_STATIONS)
