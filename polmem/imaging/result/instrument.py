"""The instrument that an image was made with: its plan, its solutions and their warnings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from polmem.calibration.leakage import LeakageFit
from polmem.core.columns import Complexes
from polmem.core.observation import Observation
from polmem.imaging.methods.fit import Fit
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.prepare.feeds import leakage_warnings, loosely_known
from polmem.imaging.result.result import Result
from polmem.imaging.settings.plan import Plan, ruled_out
from polmem.imaging.settings.requested import ROBUST, Settings
from polmem.imaging.settings.resolved import Resolved, because
from polmem.imaging.terms.gains import first_gains
from polmem.instrument.chain import JonesSolution
from polmem.instrument.products import as_gains
from polmem.instrument.selfcal import SelfCalibration
from polmem.instrument.solutions import Gains, Leakage
from polmem.instrument.terms import TERMS, MeanLeakage, StationGains, Wander

_NOISY_PHASE = 0.5  # radians, which would cost an eighth of the amplitude
_ALLOWANCE = 0.01  # Errors that belong to baselines reach this share of the amplitudes.


@dataclass(frozen=True, kw_only=True)
class _SelfcalChoices(Resolved):
    solution_interval: float | str | None = None
    gain_scatter: float | dict[str, float] | None = None


def station_gains(fit: Fit, model: Complexes, used: Settings) -> SelfCalibration | None:
    """Return the fit's own gains; or, if it marginalised them, their likeliest values."""
    if fit.gains is not None or (fit.calibrated and not used.selfcal):
        return fit.gains
    gains = first_gains(fit.prepared.data, model, max(used.noise_floor or 0, _ALLOWANCE), used)
    return (gains.with_phases(model) if fit.placed else gains).learned().learned()


def selfcal_choices(fit: Fit, gains: SelfCalibration | None, used: Settings) -> list[Resolved]:
    """Return what ``selfcal`` adds to the settings."""
    if not used.selfcal or gains is None:
        return []
    interval = because(used.average_time, "the averaging time, or more where the gains allow")
    scatter = because(gains.scatter_by_station, "the scatter of the gains")
    known = used.method == "robust" and used.gain_scatter is not None
    return [
        _SelfcalChoices(
            fit.prepared.given, solution_interval=interval, gain_scatter=None if known else scatter
        )
    ]


def with_instrument(
    result: Result, obs: Observation, fit: Fit, gains: SelfCalibration | None
) -> Result:
    """Add the plan, and the solutions that calibrate the whole of ``obs``."""
    prepared, given, calibration = fit.prepared, result.requested, fit.prepared.calibration
    solutions = [*calibration.solutions, *filter(None, [prepared.wander])]
    # Gains that are solved against a mean image take in the source's variability.
    still = given.frames or not given.variable
    solved = given.method == "robust" and StationGains.name not in ruled_out(given)
    wanted = given.selfcal or (solved and still)
    if gains is not None and prepared.segments is not None and wanted and not fit.stopped:
        solutions.insert(0, gains.solution(prepared.segments))
    leakage = _leakage(fit, given)
    result = replace(
        result,
        plan=_plan(fit, solutions, given),
        jones=tuple(each for each in solutions if each.name != StationGains.name),
        gains=as_gains(solutions, obs, gains.scatter_by_station if gains else {}),
        rl_gains=calibration.rl_gains,
        leakage=leakage,
        outliers=calibration.outliers,
    )
    warnings = list(noisy_phases(result.gains)) if given.selfcal else []
    if leakage is not None and (given.leakage or given.dterms):
        warnings += leakage_warnings(leakage, obs.stations)
    return replace(result, warnings=(*result.warnings, *warnings))


def term_sizes(prepared: Prepared, leakage: LeakageFit | None) -> dict[str, str]:
    """Say how large each term is that was divided out of the data."""
    solutions = *prepared.calibration.solutions, *filter(None, [prepared.wander])
    found = {each.name: str(each) for each in solutions}
    if leakage is not None:
        sizes = np.abs(leakage.leakage.d_terms)
        rms = np.sqrt(np.mean(sizes**2))
        found[MeanLeakage.name] = f"rms {rms:.1%} in D-terms, and up to {sizes.max():.1%}"
        if loose := loosely_known(leakage.leakage, prepared.data.stations):
            found[MeanLeakage.name] += f"; uncertain by over 1% at {', '.join(loose)}"
    return found


def noisy_phases(gains: Gains | None) -> Iterator[str]:
    """Say if many of the phases are too noisy to calibrate with."""
    if gains is not None:
        noisy = gains.solved & (gains.phase_sigma > _NOISY_PHASE)
        if (share := noisy.sum() / gains.solved.sum()) > 0.05:
            yield (
                f"{share:.0%} of the gains' phases are uncertain by over "
                f"{np.degrees(_NOISY_PHASE):.0f}°; try a longer solution_interval."
            )


def _leakage(fit: Fit, given: Settings) -> Leakage | None:
    calibration = fit.prepared.calibration
    if fit.leakage is None:
        return None if calibration.feeds.solved else calibration.feeds.leakage
    return replace(fit.leakage.leakage, after_rl_gains=calibration.rl_gains is not None)


def _plan(fit: Fit, solutions: list[JonesSolution], given: Settings) -> Plan:
    calibration, start = fit.prepared.calibration, fit.plan.start or given.start
    used = {each.name: str(each) for each in solutions} | term_sizes(fit.prepared, fit.leakage)
    others = dict.fromkeys([*TERMS, *calibration.tried], "the data do not call for it")
    if not calibration.feeds.solved:
        others |= {name: calibration.feeds.why_not for name in TERMS if TERMS[name].on_feeds}
    if fit.stopped:  # A run that follows this plan must be free to solve them.
        waiting = [StationGains.name, Wander.name, *[MeanLeakage.name] * calibration.feeds.solved]
        used = {
            name: "the run was stopped first" for name in waiting if name not in ruled_out(given)
        } | used
    why = (
        "given"
        if given.start
        else "no image was given"
        if start is None
        else "a longer compact sky"
    )
    reasons = {"start": why, **fit.plan.reasons, **(others | ruled_out(given) | used)}
    if given.method not in ROBUST:
        reasons = used
    elif given.variable and not (
        given.frames or fit.stopped or StationGains.name in ruled_out(given)
    ):
        used = {StationGains.name: "not kept, since they take in the variability"} | used
        reasons |= used
    return Plan(start=start, sky=fit.plan.sky, terms=tuple(used), reasons=reasons)
