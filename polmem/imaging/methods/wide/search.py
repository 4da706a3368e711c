"""Finding the emission, one Gaussian at a time. Lengths are in fringes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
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
_HIDDEN = 2.7  # the gains and the other Gaussians hide up to two thirds of any missing flux
_CHANCES = 3  # so many Gaussians in a row may together pay their tolls
_WEAK = 500, 750  # flux over noise: such peaks add a fifth at the first, and an eighth at the last
_WEAK_BASE = 10.0  # about 3σ
_DOUBTED = 3  # of the least needed Gaussians, so many are tried for removal


class Toll(NamedTuple):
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
        """Return the toll on each of the ``new`` ones."""
        apart = np.linalg.norm(new.place[:, None] - others.place, axis=2)
        distance = (apart / (new.fringe + new.size[:, None] + others.size)).min(axis=1)
        toll = self.base + self.per_log_distance * np.log(
            np.maximum((1 + distance) / self.nearby, 1)
        )
        noise = fit.gains.noise * np.sqrt(fit.excess)
        return (toll + self.per_sigma * new.flux / noise) * fit.excess


SURE = Toll(base=14, per_log_distance=6, per_sigma=0.25)
"""About 4σ beside the source and 6σ far from it: noise should never widen the field."""
LIKELY = Toll(base=2.5, per_log_distance=15, per_sigma=0.25, nearby=3)
"""2σ beside the source and 5σ far from it, where there are so many more places for noise."""


def likely_for(fit: GaussianFit) -> Toll:
    """Return `LIKELY`, made stricter for a source so weak that noise would falsify its flux.

    At 2σ some twenty peaks of noise are let in, each with about five times the noise as its flux.
    """
    strength = fit.sky.flux.sum() / fit.gains.noise
    return LIKELY._replace(base=float(np.interp(strength, _WEAK, [_WEAK_BASE, LIKELY.base])))


class Finder:
    """Proposes the next Gaussian from the residuals, within a ``field`` or else anywhere near."""

    def __init__(self, fit: GaussianFit, field: Grid | None = None) -> None:
        data, near = fit.gains.data, Grid(Radians(2 * REACH * fit.sky.fringe), 1)
        self.field = field
        self._filter = MatchedFilter(data.u, data.v, field or near, beyond=field is None)

    def best(self, fit: GaussianFit, toll: Toll, random: np.random.Generator | None) -> Gaussians:
        """Return the one that gains most for its toll, when the rest and the gains give way.

        With ``random``, the choice is shaken a little.
        """
        new = sum(self._peaks(fit, toll), _beside_the_brightest(fit.sky))
        old, jacobian = (
            fit.sky.table.size,
            np.hstack([fit.jacobian, new.visibilities(fit.gains.data)]),
        )
        pull, matrix = -(fit.gains.pull.conj() @ jacobian).real, fit.gains.curvature(jacobian)
        own = matrix[:old, :old] + np.diag(10 * fit.stiffness.ravel())
        gives_way = np.linalg.solve(own, matrix[:old, old:])
        stiffness = np.diag(matrix)[old:] - (gives_way * matrix[:old, old:]).sum(axis=0)
        stiffness = np.maximum(stiffness, 0) + 1  # no more flux is expected than was proposed
        pull = np.maximum(pull[old:] - gives_way.T @ pull[:old], 1e-9)
        new.table[:, LOG_FLUX] += np.log(np.minimum(pull / stiffness, 1))
        worth = pull**2 / stiffness / toll.of(new, fit.sky, fit)
        return new[
            np.argmax(worth if random is None else worth * random.lognormal(0, 0.3, len(new)))
        ]

    def _peaks(self, fit: GaussianFit, toll: Toll) -> Sequence[Gaussians]:
        weights, found = fit.gains.model_weights, []
        for peaks in self._filter.peaks(-fit.gains.pull / weights, weights):
            new = Gaussians.round(_HIDDEN * peaks.flux, *peaks[1:4], fit.sky.fringe)
            worth = peaks.significance**2 / toll.of(new, fit.sky, fit)
            found.append(new[np.argsort(-worth)[:_PEAKS_PER_SIZE]])
        return found


@dataclass(frozen=True, eq=False)
class Search:
    """Adds and removes Gaussians at a ``toll``, up to ``most``, and tells ``watch`` as it goes."""

    finder: Finder
    toll: Toll
    least_floor: float
    watch: Watcher
    most: int = MOST_GAUSSIANS
    random: np.random.Generator | None = None

    def grown(self, fit: GaussianFit, floor: float = 0.0) -> GaussianFit:
        """Add Gaussians for as long as they pay, while the ``floor`` falls to the least."""
        floor = max(floor, self.least_floor)
        fit = self._with_floor(fit, floor)
        while len(fit.sky) < self.most:
            trial, shortfall = self._with_one_more(fit)
            paid = shortfall < 0
            fit = trial if paid else replace(fit, evaluations=trial.evaluations)
            if floor > self.least_floor:
                floor = max(floor * _FLOOR_FALLS[not paid], self.least_floor)
                fit = self._with_floor(fit, floor)
            elif not paid:
                return fit
        return self._with_floor(fit, self.least_floor).descended(_STEPS)

    def deepened(self, fit: GaussianFit) -> GaussianFit:
        """Grow on past a Gaussian that falls short, if the next ones make up for it.

        Near the noise one poor proposal is chance, and should not decide how deep the search goes.
        """
        trial = fit = self._with_floor(fit, self.least_floor)
        owed = 0.0
        while len(trial.sky) < min(self.most, len(fit.sky) + _CHANCES):
            trial, shortfall = self._with_one_more(trial)
            owed += shortfall
            if owed < 0:
                fit, owed = trial, 0.0
        return replace(fit, evaluations=trial.evaluations)

    def pruned(self, fit: GaussianFit) -> GaussianFit:
        """Remove the Gaussians that later ones have made needless, or that errors could have made.

        While Gaussians are missing, what they leave looks like errors that samples share. So only
        now is the toll raised for those.
        """
        while len(fit.sky) > 1:
            self.watch(fit)
            shared = max(fit.gains.shared_excess(fit.sky.parameters) / fit.excess, 1.0)
            for trial, toll in without_one(fit, self.toll):
                if 2 * (trial.cost - fit.cost) < shared * toll:
                    fit = trial
                    break
            else:
                break
        return fit

    def _with_one_more(self, fit: GaussianFit) -> tuple[GaussianFit, float]:
        """Return the fit with the best new Gaussian, and its toll less the χ² that it saves."""
        self.watch(fit)
        new = self.finder.best(fit, self.toll, self.random)
        trial = fit.with_sky(fit.sky + new).descended(_STEPS)
        toll = self.toll.of(trial.sky[-1], trial.sky[:-1], trial)[0]
        return trial, toll - 2 * (fit.cost - trial.cost)

    def _with_floor(self, fit: GaussianFit, floor: float) -> GaussianFit:
        # With free phases and no field yet, the whole model may drift out of the finder's reach.
        adrift = self.finder.field is None and not fit.gains.phased
        if adrift and np.hypot(*fit.sky.core) > REACH / 8 * fit.sky.fringe:
            fit = fit.with_sky(fit.sky.moved(-fit.sky.core))
        return replace(fit, gains=fit.gains.with_floor(floor).afresh()).descended(FEW_STEPS)


def without_one(fit: GaussianFit, toll: Toll) -> Iterator[tuple[GaussianFit, float]]:
    """Yield the fit without each of the least needed Gaussians in turn, and that one's toll."""
    # With its place and shape held, the error of a flux says how much it is needed.
    sky, held = fit.sky, 30 * fit.stiffness
    held[:, LOG_FLUX] = 0.01
    covariance = np.linalg.inv(fit.gains.curvature(fit.jacobian) + np.diag(held.ravel()))
    needed = 1 / np.diag(covariance).reshape(held.shape)[:, LOG_FLUX]
    rests = [sky[np.arange(len(sky)) != k] for k in range(len(sky))]
    tolls = np.hstack([toll.of(sky[k], rest, fit) for k, rest in enumerate(rests)])
    for k in np.argsort(needed / tolls)[:_DOUBTED]:
        trial = fit.with_sky(rests[k]).descended(_STEPS)
        # If a fainter one has grown to take its place, it is that one which has been lost.
        heirs = trial.sky.flux > 2 * rests[k].flux
        heirs &= trial.sky.flux - rests[k].flux > sky.flux[k] / 2
        yield trial, np.delete(tolls, k)[heirs].min(initial=tolls[k])


def with_known_gains(fit: GaussianFit, *, movable: bool = True) -> GaussianFit:
    """Use the phases if they are calibrated, and learn how fast and how far the gains vary."""
    fringe = fit.sky.fringe
    position = calibrated_position(fit.gains.data, fit.gains.model, 2 * REACH * fringe)
    if position and (movable or np.hypot(*position.shift) < fringe / 10):
        fit = fit.with_sky(fit.sky.moved(position.shift * movable))
        fit = replace(fit, gains=fit.gains.with_phases(fit.gains.model)).descended(FEW_STEPS)
    fit = replace(fit, gains=fit.gains.steadied())
    for _ in range(2):
        fit = replace(fit, gains=fit.gains.learned()).descended(FEW_STEPS)
    return fit


def _beside_the_brightest(sky: Gaussians) -> Gaussians:
    """Return smaller ones in a ring round each, where the gains would hide a residual peak."""
    bright = sky[np.argsort(-sky.flux)[:_SPLIT_BRIGHTEST]]
    ring = np.exp(2j * np.pi * np.arange(_SPLIT_DIRECTIONS) / _SPLIT_DIRECTIONS)
    radius = np.maximum(1.5 * bright.size, 0.4 * sky.fringe)
    places = ((bright.place @ [1, 1j])[:, None] + np.outer(radius, ring)).ravel()
    flux, size = np.repeat(
        [bright.flux / 7, np.maximum(0.7 * bright.size, sky.fringe / 10)], len(ring), 1
    )
    return Gaussians.round(flux, places.real, places.imag, size, sky.fringe)
