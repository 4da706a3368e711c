"""One pass from end to end: prepare the data, follow a method, and judge the image."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from polmem.calibration.leakage import LeakageFit
from polmem.core.errors import OptionError, collected_warnings
from polmem.core.observation import Observation
from polmem.imaging.methods.clean import clean
from polmem.imaging.methods.closure import closure
from polmem.imaging.methods.paper import paper
from polmem.imaging.methods.robust import robust
from polmem.imaging.prepare.cleaning import prepare_data
from polmem.imaging.prepare.fluctuations import divide_by_light_curve
from polmem.imaging.result.building import build_result
from polmem.imaging.result.diagnostics import coverage_warnings
from polmem.imaging.result.result import Result
from polmem.imaging.result.sampling import with_samples
from polmem.imaging.settings.requested import Settings
from polmem.imaging.solve.progress import Callback
from polmem.imaging.solve.solver import Solver
from polmem.imaging.terms.custom import DataTerm, Regularizer
from polmem.imaging.terms.extra_terms import ExtraTerms
from polmem.instrument.terms import JonesTerm

OwnTerm = DataTerm | Regularizer | JonesTerm

_METHODS = {"robust": robust, "closure": closure, "paper": paper, "clean": clean}


class Pass(NamedTuple):
    """A ``result``; whether its image was ``finished`` before any stop; and its ``leakage``."""

    result: Result
    finished: bool
    leakage: LeakageFit | None


def run(
    obs: Observation,
    given: Settings,
    terms: Sequence[OwnTerm],
    callback: Callback | None,
    workers: int,
    believed: LeakageFit | None = None,
) -> Pass:
    """Image ``obs``, with any D-terms ``believed`` already. Warnings are in the result alone."""
    costs = [term for term in terms if not isinstance(term, JonesTerm)]
    jones = [term for term in terms if isinstance(term, JonesTerm)]
    prior = None if believed is None else believed.leakage
    with collected_warnings() as warnings:
        prepared = divide_by_light_curve(prepare_data(obs, given, jones, prior), obs)
        if not prepared.polarized and any(term.polarized for term in costs):
            raise OptionError("A polarized term was given, but only Stokes I is imaged.")
        with Solver(prepared, callback, workers) as solver:
            fit = _METHODS[given.method](prepared, ExtraTerms(costs, believed), solver)
        result = build_result(obs, fit, solver)
        if given.samples and not solver.stopped:
            result = with_samples(result, fit, solver, workers)
    names = tuple(type(term).__name__ for term in terms)
    all_warnings = *warnings, *coverage_warnings(result.data), *result.warnings
    result = replace(result, warnings=all_warnings, custom_terms=names)
    return Pass(replace(result, requested=given), not fit.stopped, fit.leakage)
