"""Finding the emission, one Gaussian at a time. Lengths are in fringes.

Candidates lie at the peaks of the residuals' matched filter, and beside the brightest Gaussians.
The best is fitted together with the rest, and is kept if χ² falls by more than

    e [a + b log max((1 + d)/n, 1) + c S/(σ√e)].

d is its distance from the nearest other one, over a fringe plus both their sizes. S is its flux, σ
the image's noise, and e the reduced χ² or 1 if that is less. a, b, c and n are the fields of a
`DetectionThreshold`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from polmem.core.columns import Floats
from polmem.core.grid import Grid
from polmem.core.units import Radians
from polmem.fourier.matched_filter import MatchedFilter
from polmem.imaging.sky.gaussians import LOG_FLUX, Gaussians
from polmem.imaging.solve.marquardt import GaussianFit
from polmem.instrument.position import calibrated_position

Watcher = Callable[[GaussianFit], None]

REACH = 64  # how far all the baselines are searched; the short ones see four times as far
MOST_GAUSSIANS = 36  # more would only add detail, which the cells supply
# A fractional floor hides the detail at first, which keeps the gains out of false minima. It
# falls by the first factor with each Gaussian, and by the second when none is found.
_FLOOR_FALLS = 0.7, 0.4
_STEPS, FEW_STEPS = 8, 3
_PEAKS_PER_SIZE, _SPLIT_BRIGHTEST, _SPLIT_DIRECTIONS = 8, 6, 6
_FLUX_CORRECTION = (
    2.7  # the gains and the other Gaussians hide up to two thirds of any missing flux
)
_LOOKAHEAD = 3  # so many Gaussians in a row may pass the sum of their thresholds together
_WEAK = 500, 750  # flux over noise: such peaks add a fifth at the first, and an eighth at the last
_WEAK_BASE = 10.0  # about 3σ
_REMOVAL_TRIALS = 3  # of the least needed Gaussians, so many are tried for removal


class DetectionThreshold(NamedTuple):
    """The fall in χ² that a Gaussian must bring.

    It grows with the log of its distance from the rest, once it is no longer ``nearby``, as there
    are more places for noise to peak in. It grows with its flux over the image's noise, as the
    short baselines alone let wide ones hide a great deal. An excess of χ² multiplies it.
    """

    base: float
    per_log_distance: float
    per_sigma: float
    nearby: float = 1.0

    def of(self, new: Gaussians, others: Gaussians, fit: GaussianFit) -> Floats:
        """Return the threshold for each of the ``new`` ones."""
        apart = np.linalg.norm(new.place[:, None] - others.place, axis=2)
        distance = (apart / (new.fringe + new.size[:, None] + others.size)).min(axis=1)
        threshold = self.base + self.per_log_distance * np.log(
            np.maximum((1 + distance) / self.nearby, 1)
        )
        noise = fit.gains.noise * np.sqrt(fit.excess)
        return (threshold + self.per_sigma * new.flux / noise) * fit.excess


STRICT_THRESHOLD = DetectionThreshold(base=14, per_log_distance=6, per_sigma=0.25)
"""About 4σ beside the source and 6σ far from it: noise should never widen the field."""
FAINT_THRESHOLD = DetectionThreshold(base=2.5, per_log_distance=15, per_sigma=0.25, nearby=3)
"""2σ beside the source and 5σ far from it, where there are so many more places for noise."""


def faint_threshold_for(fit: GaussianFit) -> DetectionThreshold:
    """Return `FAINT_THRESHOLD`, raised for a source so weak that noise would falsify its flux.

    At 2σ some twenty peaks of noise are let in, each with about five times the noise as its flux.
    """
    strength = fit.sky.flux.sum() / fit.gains.noise
    return FAINT_THRESHOLD._replace(
        base=float(np.interp(strength, _WEAK, [_WEAK_BASE, FAINT_THRESHOLD.base]))
    )


class Finder:
    """Proposes the next Gaussian from the residuals, within a ``field`` or else anywhere near."""

    def __init__(self, fit: GaussianFit, field: Grid | None = None) -> None:
        data, near = fit.gains.data, Grid(Radians(2 * REACH * fit.sky.fringe), 1)
        self.field = field
        self._filter = MatchedFilter(data.u, data.v, field or near, beyond=field is None)

    def best(
        self, fit: GaussianFit, threshold: DetectionThreshold, random: np.random.Generator | None
    ) -> Gaussians:
        """Return the one with the largest fall in χ² over its threshold, with all else free.

        With ``random``, the choice is shaken a little.
        """
        new = sum(self._peaks(fit, threshold), _split_candidates(fit.sky))
        old, gains = fit.sky.table.size, fit.gains
        jacobian = np.hstack([fit.jacobian, new.visibilities(gains.data)])
        rhs = -(gains.gradient.conj() @ jacobian).real
        matrix = gains.summed_beyond_gains(jacobian, partial(_first_rows_and_diagonal, old))
        own = matrix[:old, :old] + np.diag(10 * fit.step_precision.ravel())
        coupling = np.linalg.solve(own, matrix[:old, old:])
        precision = matrix[old, old:] - (coupling * matrix[:old, old:]).sum(axis=0)
        precision = np.maximum(precision, 0) + 1  # no more flux is expected than was proposed
        rhs = np.maximum(rhs[old:] - coupling.T @ rhs[:old], 1e-9)
        new.table[:, LOG_FLUX] += np.log(np.minimum(rhs / precision, 1))
        score = rhs**2 / precision / threshold.of(new, fit.sky, fit)
        return new[
            np.argmax(score if random is None else score * random.lognormal(0, 0.3, len(new)))
        ]

    def _peaks(self, fit: GaussianFit, threshold: DetectionThreshold) -> Sequence[Gaussians]:
        weights, found = fit.gains.model_weights, []
        for peaks in self._filter.peaks(-fit.gains.gradient / weights, weights):
            new = Gaussians.round(_FLUX_CORRECTION * peaks.flux, *peaks[1:4], fit.sky.fringe)
            score = peaks.significance**2 / threshold.of(new, fit.sky, fit)
            found.append(new[np.argsort(-score)[:_PEAKS_PER_SIZE]])
        return found


@dataclass(frozen=True, eq=False)
class Search:
    """Adds and removes Gaussians by a ``threshold``, up to ``most``, and reports to ``watch``."""

    finder: Finder
    threshold: DetectionThreshold
    least_floor: float
    watch: Watcher
    most: int = MOST_GAUSSIANS
    random: np.random.Generator | None = None

    def grow(self, fit: GaussianFit, floor: float = 0.0) -> GaussianFit:
        """Add Gaussians that pass the threshold, while the ``floor`` falls to the least."""
        floor = max(floor, self.least_floor)
        fit = self._with_floor(fit, floor)
        while len(fit.sky) < self.most:
            trial, shortfall = self._add_gaussian(fit)
            accepted = shortfall < 0
            fit = trial if accepted else replace(fit, evaluations=trial.evaluations)
            if floor > self.least_floor:
                floor = max(floor * _FLOOR_FALLS[not accepted], self.least_floor)
                fit = self._with_floor(fit, floor)
            elif not accepted:
                return fit
        return self._with_floor(fit, self.least_floor).descend(_STEPS)

    def grow_with_lookahead(self, fit: GaussianFit) -> GaussianFit:
        """Grow on past a Gaussian that falls short, if the next ones make up for it.

        Near the noise one poor proposal is chance, and should not decide how deep the search goes.
        """
        trial = fit = self._with_floor(fit, self.least_floor)
        total_shortfall = 0.0
        while len(trial.sky) < min(self.most, len(fit.sky) + _LOOKAHEAD):
            trial, shortfall = self._add_gaussian(trial)
            total_shortfall += shortfall
            if total_shortfall < 0:
                fit, total_shortfall = trial, 0.0
        return replace(fit, evaluations=trial.evaluations)

    def prune(self, fit: GaussianFit) -> GaussianFit:
        """Remove the Gaussians that later ones have made needless, or that errors could have made.

        While Gaussians are missing, what they leave looks like errors that samples share. So only
        now is the threshold raised for those.
        """
        while len(fit.sky) > 1:
            self.watch(fit)
            shared = max(fit.gains.shared_excess(fit.sky.parameters) / fit.excess, 1.0)
            for trial, threshold in removal_trials(fit, self.threshold):
                if 2 * (trial.cost - fit.cost) < shared * threshold:
                    fit = trial
                    break
            else:
                break
        return fit

    def _add_gaussian(self, fit: GaussianFit) -> tuple[GaussianFit, float]:
        """Return the fit with the best new Gaussian, and its threshold less the fall in χ²."""
        self.watch(fit)
        new = self.finder.best(fit, self.threshold, self.random)
        trial = fit.with_sky(fit.sky + new).descend(_STEPS)
        threshold = self.threshold.of(trial.sky[-1], trial.sky[:-1], trial)[0]
        return trial, threshold - 2 * (fit.cost - trial.cost)

    def _with_floor(self, fit: GaussianFit, floor: float) -> GaussianFit:
        # With free phases and no field yet, the whole model may drift out of the finder's reach.
        may_drift = self.finder.field is None and not fit.gains.phased
        if may_drift and np.hypot(*fit.sky.core) > REACH / 8 * fit.sky.fringe:
            fit = fit.with_sky(fit.sky.moved(-fit.sky.core))
        return replace(fit, gains=fit.gains.with_floor(floor).restart_phases()).descend(FEW_STEPS)


def removal_trials(
    fit: GaussianFit, threshold: DetectionThreshold
) -> Iterator[tuple[GaussianFit, float]]:
    """Yield the fit without each of the least needed Gaussians in turn, and its threshold."""
    # With its place and shape held, the error of a flux says how much it is needed.
    sky, prior = fit.sky, 30 * fit.step_precision
    prior[:, LOG_FLUX] = 0.01
    covariance = np.linalg.inv(fit.gains.curvature(fit.jacobian) + np.diag(prior.ravel()))
    needed = 1 / np.diag(covariance).reshape(prior.shape)[:, LOG_FLUX]
    rests = [sky[np.arange(len(sky)) != k] for k in range(len(sky))]
    thresholds = np.hstack([threshold.of(sky[k], rest, fit) for k, rest in enumerate(rests)])
    for k in np.argsort(needed / thresholds)[:_REMOVAL_TRIALS]:
        trial = fit.with_sky(rests[k]).descend(_STEPS)
        # If a fainter one has grown to take its place, it is that one which has been lost.
        replacements = trial.sky.flux > 2 * rests[k].flux
        replacements &= trial.sky.flux - rests[k].flux > sky.flux[k] / 2
        yield trial, np.delete(thresholds, k)[replacements].min(initial=thresholds[k])


def with_known_gains(fit: GaussianFit, *, movable: bool = True) -> GaussianFit:
    """Use the phases if they are calibrated, and learn how fast and how far the gains vary."""
    fringe = fit.sky.fringe
    position = calibrated_position(fit.gains.data, fit.gains.model, 2 * REACH * fringe)
    if position and (movable or np.hypot(*position.shift) < fringe / 10):
        fit = fit.with_sky(fit.sky.moved(position.shift * movable))
        fit = replace(fit, gains=fit.gains.with_phases(fit.gains.model)).descend(FEW_STEPS)
    fit = replace(fit, gains=fit.gains.choose_intervals())
    for _ in range(2):
        fit = replace(fit, gains=fit.gains.learned()).descend(FEW_STEPS)
    return fit


def _split_candidates(sky: Gaussians) -> Gaussians:
    """Return smaller ones in a ring round each, where the gains would hide a residual peak."""
    bright = sky[np.argsort(-sky.flux)[:_SPLIT_BRIGHTEST]]
    ring = np.exp(2j * np.pi * np.arange(_SPLIT_DIRECTIONS) / _SPLIT_DIRECTIONS)
    radius = np.maximum(1.5 * bright.size, 0.4 * sky.fringe)
    places = ((bright.place @ [1, 1j])[:, None] + np.outer(radius, ring)).ravel()
    flux, size = np.repeat(
        [bright.flux / 7, np.maximum(0.7 * bright.size, sky.fringe / 10)], len(ring), 1
    )
    return Gaussians.round(flux, places.real, places.imag, size, sky.fringe)


def _first_rows_and_diagonal(count: int, root: Floats) -> Floats:
    """Return so many rows of rootᵀ·root, and then its diagonal. Candidates never meet."""
    first, rest = root[:, :count], root[:, count:]
    rows = np.hstack([first.T @ first, first.T @ rest])
    return np.vstack([rows, np.einsum("kc,kc->c", root, root)])
