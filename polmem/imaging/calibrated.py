"""Calibration for CLEAN and the paper's method, which cannot solve for the instrument themselves.

A robust image goes first, and gives the D-terms and the first gains. Methods that fit the phases
directly then image and solve for the gains in turn.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from polmem.calibration.gains import solve_gains
from polmem.calibration.inputs import station_sizes
from polmem.core.errors import OptionError, collected_warnings
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.units import Radians
from polmem.data.noise import rescaled
from polmem.imaging.passes import Interrupted, Passes
from polmem.imaging.prepare.coverage import sees_wide_fields
from polmem.imaging.prepare.placing import windows_as_mask
from polmem.imaging.result.instrument import noisy_phases
from polmem.imaging.result.result import Result
from polmem.imaging.run import OwnTerm, run
from polmem.imaging.settings.plan import Plan, forced
from polmem.imaging.settings.requested import OPTIONS, ROBUST, Settings
from polmem.imaging.settings.resolved import Resolved, because, merged
from polmem.imaging.solve.progress import Callback
from polmem.instrument.position import calibrated_position
from polmem.instrument.solutions import Gains
from polmem.instrument.terms import StationGains

SELFCAL_ROUNDS = 3
_OF_GAINS = "selfcal", "solution_interval", "selfcal_rounds", "gain_scatter"
_OF_LEAKAGE = "leakage", "leakage_scatter", "dterms"


def calibrated_run(
    obs: Observation,
    settings: Settings,
    *,
    callback: Callback | None,
    workers: int,
    terms: Sequence[OwnTerm] = (),
) -> Result:
    """Image ``obs`` as `run` does, after any robust image that its calibration needs."""
    terms_used = settings.data_term, settings.pol_data_term
    direct = settings.method == "clean" or "visibility" in terms_used
    if settings.selfcal_rounds and not direct:
        raise OptionError("selfcal_rounds needs a visibility data term: gains change no other.")
    station_sizes(settings.gain_scatter, obs, 0.0)
    if settings.method in ROBUST or not (settings.leakage or (direct and settings.selfcal)):
        return run(obs, settings, terms, callback, workers).result
    recipe = _Recipe(obs, settings, direct)
    passes = Passes(1 + max(recipe.rounds, 1), callback, workers, terms)
    with suppress(Interrupted):
        recipe.follow(passes)
    return recipe.finished(passes)


@dataclass(frozen=True, kw_only=True)
class _Calibration(Resolved):
    selfcal_rounds: int | None = None
    solution_interval: float | str | None = None
    gain_scatter: float | dict[str, float] | None = None
    fov: Radians | None = None


class _Recipe:
    """The passes of a method that may fit the phases ``direct``-ly."""

    def __init__(self, obs: Observation, given: Settings, direct: bool) -> None:
        self.obs, self.given, self.chosen = obs, given, _Calibration(given)
        self.gains: Gains | None = None
        if direct and given.selfcal:
            self.chosen = replace(self.chosen, selfcal_rounds=SELFCAL_ROUNDS)
        self.rounds = self.chosen.selfcal_rounds or 0

    def follow(self, passes: Passes) -> None:
        first, obs = passes.image(self.obs, self._robust()), self.obs
        own = _without(self.given, *_OF_LEAKAGE, *_OF_GAINS * bool(self.rounds))
        if first.leakage is not None:
            leakage = replace(first.leakage, after_rl_gains=bool(own.circular))
            own = replace(own, dterms=leakage if self.given.leakage else self.given.dterms)
        own = replace(own, derotated=first.settings.derotated)
        if own.method == "clean":
            own = self._with_first_field(own, first)
        if not self.rounds:
            passes.image(obs, own)
            return
        with collected_warnings():  # What has no solution was cut from the first image too.
            data = replace(first, gains=None).calibrate(obs)
        self.gains = self._solve_gains(data, _at_calibrated_position(first), first)
        passes.image(_calibrated(obs, self.gains), own)
        for later in reversed(range(self.rounds - 1)):
            found = self._solve_gains(data, passes.results[-1].image, first)
            if own.method == "clean":
                found = _keep_amplitudes(found, self.gains, wholly=later > 0)
            passes.image(_calibrated(obs, found), own)
            self.gains = found  # Only now, so that a stop leaves the gains of the image returned.

    def _robust(self) -> Settings:
        """Return the settings of the first image, whose instrument has only what was asked for."""
        given = _without(self.given, *_OF_GAINS, "iterations", "circular").given()
        kept = {name: value for name, value in given.items() if "robust" in OPTIONS[name].methods}
        # The gains will put the source where the first image has it, so windows bind that too.
        mask, terms = (
            windows_as_mask(self.given, self.obs),
            (StationGains.name, *forced(self.given)),
        )
        if self.given.method == "clean":
            kept.pop("windows", None)
        kept.update(method="robust", mask=mask, instrument=terms, outliers=False)
        return Settings(**kept)

    def _with_first_field(self, own: Settings, first: Result) -> Settings:
        """Spare each round of CLEAN a search for the emission that the ``first`` image holds."""
        if own.fov or own.windows or own.mask or not sees_wide_fields(first.data):
            return own
        grid = _at_calibrated_position(first).grid
        sides = grid.pixel * np.array(grid.shape[::-1]) + 2 * np.abs(grid.centre)
        fov = because(Radians(sides.max()), "it holds the field of the first image")
        self.chosen = replace(self.chosen, fov=fov)
        return replace(own, fov=self.chosen.fov)

    def finished(self, passes: Passes) -> Result:
        """Return the last result as one of the user's own data and settings."""
        # A run that was stopped early may still be that of the robust image.
        result, chosen = passes.last(), self.chosen
        first, method = (passes.results or [result])[0], result.settings.method
        if self.gains is not None:
            found = dict(zip(self.gains.stations, self.gains.scatter.tolist(), strict=True))
            chosen = replace(chosen, gain_scatter=because(found, "the scatter of the gains"))
        settings, reasons = merged(self.given, [chosen])
        of_feeds = "leakage_scatter", "derotated"
        own = {name: getattr(first.settings, name) for name in of_feeds}
        own |= {name: getattr(settings, name) for name in (*_OF_GAINS, "leakage", "dterms")}
        own = {
            k: v
            for k, v in own.items()
            if method in OPTIONS[k].methods and (v is not None or k == "dterms")
        }
        reasons |= {name: first.reasons[name] for name in of_feeds if name in first.reasons}
        warnings = [*result.warnings, *noisy_phases(self.gains)]
        assert first.plan is not None
        asked = {
            k: first.plan.reasons[k] for k in first.plan.terms or () if k in forced(self.given)
        }
        return replace(
            result,
            requested=self.given,
            settings=replace(result.settings, **own),
            reasons={**result.reasons, **reasons},
            plan=result.plan if method == "robust" else Plan(terms=tuple(asked), reasons=asked),
            warnings=tuple(warnings),
            gains=self.gains or result.gains,
            provenance=self.obs.provenance,
            checksum=self.obs.checksum,
        )

    def _solve_gains(self, data: Observation, image: Image, first: Result) -> Gains:
        """Solve against ``image``, treating the data as they were for the ``first`` image."""
        used = first.settings
        data = rescaled(data, used.noise_scale or 1.0)
        interval = because(used.average_time, "the averaging time")
        self.chosen = replace(self.chosen, solution_interval=interval)
        return solve_gains(
            data if used.deblur is None else data.deblur(used.deblur),
            image,
            interval=self.chosen.solution_interval,
            channels=used.average_channels or False,
            scatter=self.given.gain_scatter,
            noise_floor=used.noise_floor or 0.0,
            uv_min=used.uv_min,
            uv_max=used.uv_max,
        )


def _calibrated(obs: Observation, gains: Gains) -> Observation:
    with collected_warnings():  # The samples that have no gains are those that the settings cut.
        return gains.apply(obs)


def _without(settings: Settings, *names: str) -> Settings:
    return Settings(**{k: v for k, v in settings.given().items() if k not in names})


def _keep_amplitudes(gains: Gains, before: Gains, *, wholly: bool) -> Gains:
    """Give the gains the amplitudes that they had ``before``, or only each station's mean of them.

    CLEAN's components lack the faintest flux. Free amplitudes would take it from the short
    baselines, and each round would lose more.
    """
    both = gains.solved & before.solved
    change = np.where(both, np.log(np.abs(gains.value / before.value)), 0)
    undone = change if wholly else change.sum(axis=0) / np.maximum(both.sum(axis=0), 1)
    return replace(gains, value=gains.value * np.exp(-undone * both))


def _at_calibrated_position(result: Result) -> Image:
    """Move an image to where the data's phases put it, if they are calibrated."""
    data, image, grid = result.data, result.image, result.image.grid
    reach = grid.pixel * max(grid.shape) / 2
    if (found := calibrated_position(data, data.predicted(image).stokes_i, reach)) is None:
        return image
    east, north = map(Radians, found.shift + grid.centre)
    return replace(image, grid=Grid(grid.fov, grid.shape, centre=(east, north)))
