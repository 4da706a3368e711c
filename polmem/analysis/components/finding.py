"""From the data, or from a user's model, to the components that fit best.

1. Without a start, search as the wide sky does. With one, fit it directly and also under a falling
   noise floor, and keep the better.
2. With a count, add or remove components. After a search, also swap them while χ² falls.
3. With neither, keep those that pass the detection threshold under a floor of up to 2%.
4. After a search for the shape "auto", make round the ellipses whose shape is not significant.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from polmem.analysis.components.component import Component
from polmem.analysis.components.pinned import ELLIPSE, FLUX, POINT, RATIO, ROUND, Pinned
from polmem.core.columns import Complexes, Floats, group_sums
from polmem.core.observation import Observation
from polmem.imaging.methods.wide.location import find_emission, first_average
from polmem.imaging.methods.wide.search import (
    FEW_STEPS,
    MOST_GAUSSIANS,
    STRICT_THRESHOLD,
    DetectionThreshold,
    Finder,
    Search,
    Watcher,
    removal_trials,
    with_known_gains,
)
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.settings.defaults import WideSettings
from polmem.imaging.sky.gaussians import LOG_FLUX, SHEAR
from polmem.imaging.solve.marquardt import GaussianFit
from polmem.imaging.solve.solver import Solver
from polmem.imaging.terms.gains import first_gains

_PINS = {"auto": ROUND, "point": POINT, "round": ROUND, "elliptical": ELLIPSE}
"""The pins with which a new component begins."""

_STEPS, _LAST_STEPS = 15, 200
_LOOSE_TOLERANCE, _FINAL_TOLERANCE = (
    2e-4,
    1e-7,
)  # of the cost: enough to compare models, and a hundredth of an error
_CORRELATED_HOURS = 1.0  # a baseline moves little in this time, so a misfit lasts as long
_BASELINE_ERRORS = 0.02  # of the amplitudes: as much as leakage and bandpasses leave in good data
_EXTRA_GAUSSIANS = 4  # Gaussians found beyond the count, so that the best of them can be kept
_CHI2_ONLY = DetectionThreshold(
    base=1, per_log_distance=0, per_sigma=0
)  # where the count is given, only χ² matters
_FAILED_SWAPS = 2
_FLOORS = 0.2, 0.05, 0.01  # as in the search: they keep a rough start out of false minima
_ROUND_ONE_IN = 3  # of the insignificant ellipses, one in so many is made round at a time


@dataclass(frozen=True, eq=False)
class Fit(GaussianFit):
    """The fit of Gaussians that have pins."""

    sky: Pinned

    @property
    def persistence(self) -> float:
        """The `persistence` of its residuals."""
        gains = self.gains
        residuals = gains.data.stokes_i / gains.factors - gains.model
        return persistence(gains.data, residuals, gains.model_weights)


def persistence(data: Observation, residuals: Complexes, weights: Floats) -> float:
    """Return how much more of the residuals survives an hour's average than noise would leave.

    Noise averages down and a misfit does not, so this is 1 for a model that fits.
    """
    baseline = data.station1 * len(data.array) + data.station2
    hour = (data.hours // _CORRELATED_HOURS).astype(int)
    group = np.unique(hour * (baseline.max() + 1) + baseline, return_inverse=True)[1]
    averaged_power = np.abs(group_sums(group, weights * residuals)) ** 2 / group_sums(
        group, weights
    )
    return max(
        float(averaged_power.mean() / max(np.mean(weights * np.abs(residuals) ** 2), 1e-30)), 1.0
    )


def search_components(
    unaveraged: Prepared, count: int | None, shape: str, solver: Solver, watch: Watcher
) -> tuple[Prepared, Fit]:
    """Find the emission as the imager does, and bring it to the count and the shape asked for."""
    chosen, most = (
        WideSettings(unaveraged.given),
        count + _EXTRA_GAUSSIANS if count else MOST_GAUSSIANS,
    )
    prepared, loose = find_emission(unaveraged, first_average(unaveraged), chosen, solver, most)
    ellipses = np.tile(ELLIPSE, (len(loose.sky), 1))
    sky = Pinned(loose.sky.table, loose.sky.fringe, ellipses, _PINS[shape])
    if shape in ("point", "round"):
        sky = sky.reshaped(slice(None), _PINS[shape])
    fit = Fit(sky, loose.gains, loose.most_flux).with_sky(sky).descend(_STEPS, _LOOSE_TOLERANCE)
    if count is None:
        search = Search(Finder(fit), STRICT_THRESHOLD, chosen.noise_floor, watch)
        return prepared, _prune_insignificant(
            cast(Fit, search.grow(fit)), search, rounding=shape == "auto"
        )
    # With their number fixed, the best places are found with every shape free.
    fit = replace(fit, sky=replace(fit.sky, new=ELLIPSE)) if shape == "auto" else fit
    fit = _swap_components(with_count(fit, count, watch), watch)
    return prepared, simplify_ellipses(fit, watch) if shape == "auto" else fit


def fit_from_start(
    unaveraged: Prepared, start: Sequence[Component], shape: str, watch: Watcher
) -> tuple[Prepared, Fit]:
    """Fit a user's model: directly, and under a falling floor, whichever ends better."""
    chosen, prepared = WideSettings(unaveraged.given), first_average(unaveraged)
    data, least = prepared.data, chosen.noise_floor
    sky = replace(Pinned.of(start, 1 / unaveraged.data.uv_distance.max()), new=_PINS[shape])
    model = sky.visibilities(data).sum(axis=1)
    gains = first_gains(data, model, least, chosen.given)
    initial, fits = Fit(sky, gains, np.inf), []
    initial = initial.with_sky(sky.stepped(np.zeros(sky.table.shape), initial.limits))
    for fit, floors in ((initial, ()), (_fit_fluxes_first(initial), _FLOORS)):
        for floor in (*(each for each in floors if each > least), least):
            fit = _with_floor(fit, floor)
            watch(fit)
        fits.append(fit)
    direct, staged = fits
    fit = staged if staged.cost < direct.cost - STRICT_THRESHOLD.base * staged.excess else direct
    return prepared, cast(Fit, with_known_gains(fit, movable=sky.movable))


def with_count(fit: Fit, count: int, watch: Watcher) -> Fit:
    """Add the components that gain most, or remove those that are missed least."""
    finder = Finder(fit) if len(fit.sky) < count else None
    while len(fit.sky) != count:
        watch(fit)
        fit = _add_component(fit, finder) if finder else _remove_component(fit)
    return fit


def converge(fit: Fit) -> Fit:
    """Descend to well within the errors, with the gains' scatter as this model leaves it."""
    fit = fit.descend(_STEPS, _LOOSE_TOLERANCE)
    fit = replace(fit, gains=fit.gains.restart_phases().learned())
    return fit.descend(_LAST_STEPS, _FINAL_TOLERANCE)


def _prune_insignificant(fit: Fit, search: Search, *, rounding: bool) -> Fit:
    """Keep what stands out from the errors that the residuals show, beyond the noise.

    Those of a few strong baselines would otherwise pass for specks of flux all over the field.
    """
    floor = max(_BASELINE_ERRORS * min(fit.excess * fit.persistence - 1, 1), search.least_floor)
    search = replace(
        search, threshold=DetectionThreshold(*np.multiply(search.threshold, fit.persistence))
    )
    fit = cast(Fit, search.prune(_with_floor(fit, floor)))
    fit = cast(Fit, search.prune(simplify_ellipses(fit, search.watch))) if rounding else fit
    return _with_floor(fit, search.least_floor)


def _with_floor(fit: Fit, floor: float) -> Fit:
    return replace(fit, gains=fit.gains.with_floor(floor).restart_phases()).descend(
        _STEPS, _LOOSE_TOLERANCE
    )


def _fit_fluxes_first(fit: Fit) -> Fit:
    """Fit the fluxes alone, as given and from equal ones: people guess places far better."""
    sky, pins = fit.sky, fit.sky.values.copy()
    pins[:, FLUX], table = sky.pins[:, FLUX], sky.table.copy()
    table[sky.free[:, FLUX], LOG_FLUX] = np.log(np.abs(fit.gains.data.stokes_i).mean() / len(sky))
    starts = (fit.with_sky(replace(sky, table=each, pins=pins)) for each in (sky.table, table))
    best = min((_with_floor(each, _FLOORS[0]) for each in starts), key=lambda each: each.cost)
    return best.with_sky(replace(best.sky, pins=sky.pins))


def _add_component(fit: Fit, finder: Finder, random: np.random.Generator | None = None) -> Fit:
    return fit.with_sky(fit.sky + finder.best(fit, _CHI2_ONLY, random)).descend(
        _STEPS, _LOOSE_TOLERANCE
    )


def _remove_component(fit: Fit) -> Fit:
    trials = (trial for trial, _ in removal_trials(fit, _CHI2_ONLY))
    return cast(Fit, min(trials, key=lambda trial: trial.cost)).descend(_STEPS, _LOOSE_TOLERANCE)


def _swap_components(fit: Fit, watch: Watcher) -> Fit:
    """Add one and remove one, for as long as that leads to a better model."""
    finder, random, failures = Finder(fit), np.random.default_rng(0), 0
    while failures < _FAILED_SWAPS:
        watch(fit)
        more = _add_component(fit, finder, random if failures else None)
        if 2 * (fit.cost - more.cost) < 2 * STRICT_THRESHOLD.base * fit.excess:
            break
        trial = _remove_component(more)
        failures += 2 * (fit.cost - trial.cost) < STRICT_THRESHOLD.base * fit.excess
        fit = min(fit, trial, key=lambda each: each.cost)
    return fit


def simplify_ellipses(fit: Fit, watch: Watcher) -> Fit:
    """Make round each ellipse whose shape lowers χ² by less than the detection threshold."""
    threshold = STRICT_THRESHOLD.base * fit.excess * fit.persistence
    while True:
        watch(fit)
        chi2 = _ellipticity_chi2(fit)
        insignificant = np.argsort(chi2)[: np.sum(chi2 < threshold)]
        if not len(insignificant):
            return fit
        rows = insignificant[: 1 + len(insignificant) // _ROUND_ONE_IN]
        fit = fit.with_sky(fit.sky.reshaped(rows, ROUND)).descend(2 * FEW_STEPS, _LOOSE_TOLERANCE)


def _ellipticity_chi2(fit: Fit) -> Floats:
    """Return the rise in χ² if each ellipse were made round, by Wald's test; else infinity."""
    sky, count = fit.sky, len(fit.sky)
    covariance = np.linalg.inv(
        fit.gains.curvature(fit.jacobian) + np.diag(fit.step_precision.ravel())
    )
    own = np.einsum("kikj->kij", covariance.reshape(count, 6, count, 6))[:, SHEAR, SHEAR]
    shear = sky.table[:, SHEAR]
    chi2 = np.einsum("ki,kij,kj->k", shear, np.linalg.inv(own), shear)
    return np.where(sky.free[:, RATIO], chi2, np.inf)
