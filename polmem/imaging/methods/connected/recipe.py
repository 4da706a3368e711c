"""The robust method for a connected array, such as ALMA: a positive sky fits the dirty image.

1. `extent` finds the field, and the data are averaged for it.
2. `planes` fits Stokes I, with errors that begin large and fall to the true ones.
3. `gains` solves for the antennas. If that lowers χ² enough, step 2 is repeated.
4. Stokes I runs until it converges, and then P is fitted with I fixed.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from polmem.core.columns import Complexes, Floats
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.data.estimates import KNOWN_FLUX_ERROR
from polmem.fourier.dirty import DirtyImage
from polmem.fourier.operator import FourierOperator
from polmem.imaging.methods.connected.extent import find_width
from polmem.imaging.methods.connected.gains import AntennaGains
from polmem.imaging.methods.connected.planes import (
    FINE,
    ROUGH,
    descent,
    dirty_stokes_i,
    fit_polarization,
    fit_with_falling_errors,
    start_descent,
)
from polmem.imaging.methods.fit import UNFINISHED, Fit, SkyFit, Unfinished
from polmem.imaging.prepare import field
from polmem.imaging.prepare.averaging import averaged
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.settings.defaults import ConnectedSettings
from polmem.imaging.settings.plan import ruled_out
from polmem.imaging.settings.requested import Settings
from polmem.imaging.settings.resolved import because
from polmem.imaging.sky.given import log_mask
from polmem.imaging.sky.polarized import Elements, Polarization
from polmem.imaging.sky.stationary import PositiveSky, StationaryField
from polmem.imaging.solve.problem import Descent
from polmem.imaging.solve.solver import Solver, Stopped
from polmem.imaging.terms import regularizers
from polmem.imaging.terms.base import Chi2, Term
from polmem.imaging.terms.custom import DataTerm
from polmem.imaging.terms.extra_terms import ExtraTerms
from polmem.imaging.terms.gains import calibrated_chi2
from polmem.instrument.terms import StationGains

_UNRESOLVED = 0.1  # of the amplitude: a point so bright is better fitted by Gaussians than pixels
_FALLING = 0.6  # from the middle third of the baselines to the outer; points would give 1
_SOURCE_RADIUS = 0.4  # of the field, which was cut to the source
_ENOUGH_SAMPLES = 500_000  # to tell whether a source is resolved
_MOST_SELFCAL_ROUNDS, _STEPS_FOR_GAINS = 6, 80


def is_resolved(data: Observation) -> bool:
    """Whether the long baselines see little of what the shortest do, or ever less as they grow."""
    some = np.random.default_rng(0).permutation(len(data))[:_ENOUGH_SAMPLES]
    lengths, sigma = data.uv_distance[some], data.sigma_i[some]
    power = np.abs(data.stokes_i[some]) ** 2 - 2 * sigma**2
    third = np.minimum(3 * lengths // lengths.max(), 2)
    short, middle, outer, long = (
        np.average(power[k], weights=sigma[k] ** -4) if k.any() else 0.0
        for k in (lengths <= np.percentile(lengths, 5), third == 1, third == 2, third > 0)
    )
    return bool(long < _UNRESOLVED**2 * short or outer < _FALLING**2 * middle)


def unsupported_option(given: Settings, extras: ExtraTerms) -> str:
    """Name the option, if any, that needs the visibilities and so rules this sky out."""
    found = {
        "a source that varies": given.varies,
        "a prior image": given.prior is not None,
        "a data term of your own": any(isinstance(term, DataTerm) for term in extras.terms),
    }
    return next((name for name, there in found.items() if there), "")


def fit_connected(prepared: Prepared, extras: ExtraTerms, solver: Solver) -> "ConnectedFit | None":
    """Fit Stokes I, unless the phases are not calibrated."""
    chosen = ConnectedSettings(prepared.given)
    with _stoppable(prepared, chosen, solver):
        if (fov := find_width(prepared.data, solver)) is None:
            return None
    prepared, grid = field.fft_grid(prepared, fov)
    prepared = averaged(prepared, _SOURCE_RADIUS * grid.fov)
    allowed = np.exp(log_mask(chosen.given.mask, grid)).round()
    terms = extras.custom(prepared, polarized=False)
    if chosen.flux is not None:
        terms.append(
            regularizers.flux_constraint(grid, chosen.flux).times(0.5 / KNOWN_FLUX_ERROR**2)
        )
    with _stoppable(prepared, chosen, solver):
        data = _with_floors(prepared, chosen)
        first, gains = _self_calibrate(data, grid, allowed, terms, chosen, solver)
        solver.race("Stokes I", [first], chosen.iterations, until=0.6 if prepared.polarized else 1)
    if gains.solved is not None:
        scatter = because(gains.solved.scatter_by_station, "the scatter left by the fit")
        chosen = replace(chosen, gain_scatter=scatter)
    return ConnectedFit(prepared, first, gains, chosen)


@dataclass(frozen=True, eq=False)
class ConnectedFit(SkyFit):
    """The ``first`` descent, which is that of Stokes I, and the ``gains`` that it needed."""

    prepared: Prepared
    first: Descent[PositiveSky]
    gains: AntennaGains
    chosen: ConnectedSettings

    @property
    def image(self) -> Image:
        return self.first.sky.image(self.first.x)

    @property
    def model(self) -> Complexes:
        data = self.prepared.data
        transform = FourierOperator(self.image.grid, data.u, data.v, tolerance=1e-4, once=True)
        return transform.forward(self.image.i)

    def refitted(self, prepared: Prepared, solver: Solver) -> Self:
        with _stoppable(prepared, self.chosen, solver):
            data = self.gains.removed_from(_with_floors(prepared, self.chosen))
            first = _continue_descent(
                self.first, self.first.sky, data, self.chosen, solver, "Stokes I"
            )
        return replace(self, prepared=prepared, first=first)

    def finished(self, extras: ExtraTerms, solver: Solver) -> Fit:
        prepared, first, gains, chosen, last = (
            self.prepared,
            self.first,
            self.gains,
            self.chosen,
            None,
        )
        if prepared.polarized:
            dirty = DirtyImage.of_polarization(
                first.sky.grid, gains.removed_from(_with_floors(prepared, chosen))
            )
            terms = extras.custom(prepared, polarized=True)
            try:
                last, chosen = fit_polarization(dirty, first.planes[0], terms, chosen, solver)
            except Stopped:
                return _stopped_fit(prepared, chosen, solver)
        image = last.sky.image(last.x) if last else self.image
        flux = because(float(f"{image.flux:.3g}"), "fitted to the visibilities")
        converged = first.converged and (last is None or last.converged)
        return Fit(
            image=image,
            prepared=prepared,
            choices=[replace(chosen, flux=flux)],
            chi2=partial(_chi2, gains, prepared.polarized),
            sample=partial(_sample, first, last, gains, chosen) if chosen.given.samples else None,
            placed=True,
            gains=gains.solved,
            calibrated=True,
            warnings=[] if converged or chosen.given.iterations else [UNFINISHED],
        )


def _with_floors(prepared: Prepared, chosen: ConnectedSettings) -> Observation:
    return prepared.data.with_noise_floor(chosen.noise_floor, cross_hands=chosen.pol_noise_floor)


@contextmanager
def _stoppable(prepared: Prepared, chosen: ConnectedSettings, solver: Solver) -> Iterator[None]:
    try:
        yield
    except Stopped:
        raise Unfinished(_stopped_fit(prepared, chosen, solver)) from None


def _stopped_fit(prepared: Prepared, chosen: ConnectedSettings, solver: Solver) -> Fit:
    chi2 = partial(_chi2, AntennaGains(), prepared.polarized)
    return Fit(image=solver.image, prepared=prepared, choices=[chosen], chi2=chi2, stopped=True)


def _self_calibrate(
    data: Observation,
    grid: Grid,
    allowed: Floats,
    terms: Sequence[Term],
    chosen: ConnectedSettings,
    solver: Solver,
) -> tuple[Descent[PositiveSky], AntennaGains]:
    """Image and solve in turn. Return the last descent, not yet run, with its gains."""
    gains, fringe = AntennaGains(), 1 / data.uv_distance.max()
    for rounds_left in reversed(range(_MOST_SELFCAL_ROUNDS + 1)):
        calibrated = gains.removed_from(data)
        if (start := chosen.given.start) is not None and gains.solved is None:
            rough = start.regrid(grid).i
        else:
            rough = fit_with_falling_errors(
                dirty_stokes_i(grid, calibrated, ROUGH), allowed, fringe, solver
            )
        dirty = dirty_stokes_i(grid, calibrated, FINE)
        fit = start_descent(dirty, rough, allowed, fringe, terms, chosen.smoothness)
        solver.race("Stokes I", [fit], min(_STEPS_FOR_GAINS, chosen.iterations), until=0.4)
        free = rounds_left and StationGains.name not in ruled_out(chosen.given)
        better = free and gains.solve_if_better(data, fit.sky.image(fit.x), chosen.given)
        if not better:
            break
        gains = better
    # The faint outskirts show only now, so the flux penalty is set again to spare them.
    fit = start_descent(dirty, fit.sky.field(fit.x), allowed, fringe, terms, chosen.smoothness)
    return fit, gains


def _chi2(gains: AntennaGains, polarized: bool, data: Observation) -> list[Chi2]:
    return calibrated_chi2(gains.removed_from(data), polarized=polarized)


def _continue_descent(
    first: Descent[PositiveSky],
    sky: PositiveSky,
    data: Observation,
    chosen: ConnectedSettings,
    solver: Solver,
    stage: str,
) -> Descent[PositiveSky]:
    """Go on from the ``first`` descent, with other calibrated data."""
    fit = descent(sky, dirty_stokes_i(sky.grid, data, FINE), first.problem.terms[1:], first.x)
    return solver.race(stage, [fit], chosen.iterations, until=0.6)[0]


def _sample(
    first: Descent[PositiveSky],
    last: Descent[Polarization[StationaryField]] | None,
    gains: AntennaGains,
    chosen: ConnectedSettings,
    data: Observation,
    random: np.random.Generator,
    solver: Solver,
) -> Image:
    """Refit perturbed ``data``, under priors whose means are moved by draws from them."""
    data, sky = gains.removed_from(data), first.sky.shifted(random)
    fit = _continue_descent(first, sky, data, chosen, solver, "sample")
    if last is None:
        return sky.image(fit.x)
    elements = Elements(fit.planes[0], sky.grid)
    turned = Polarization(elements, last.sky.z.shifted(random), chosen.m_max)
    dirty = DirtyImage.of_polarization(sky.grid, data)
    refit = descent(turned, dirty, last.problem.terms[1:], last.x)
    return turned.image(solver.race("sample", [refit], chosen.iterations, until=1)[0].x)
