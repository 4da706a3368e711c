"""From the still image on a mesh to its frames: in Stokes I, and then in polarization.

    f(cell, t) = f̄(cell) (1 + d(cell, t)),        z(cell, t) = z̄(cell) + d′(cell, t),

where f is the flux, z the polarization variable, and d and d′ are `sky.departures` from the means.

1. Test whether Stokes I changes. If so, fit f̄, d and the gains in rounds that learn d's prior.
2. Make the still image again from the data less the departures, and fit the frames again.
3. Test and fit the polarization likewise, with Stokes I and the gains fixed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from polmem.core.columns import Complexes, Floats, Ints
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.units import SECONDS_PER_DAY, two_digits
from polmem.imaging.methods.fit import UNFINISHED, Fit
from polmem.imaging.methods.ratios import learned_floor, with_model_stokes_i
from polmem.imaging.methods.wide.intensity import Cells, Guess, fit_intensity, with_learned_errors
from polmem.imaging.methods.wide.location import locate
from polmem.imaging.methods.wide.polarization import Z_CELLS, Polarized, fit_polarization
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.settings.defaults import LEAST_POL_FLOOR, WideSettings
from polmem.imaging.settings.resolved import Resolved, because
from polmem.imaging.sky.cells import apply_step
from polmem.imaging.sky.dense import inverse, measured_count
from polmem.imaging.sky.departures import DeparturePrior
from polmem.imaging.sky.frame_slopes import FrameSlopes
from polmem.imaging.sky.moving_cells import (
    CellFrames,
    CellFrameTransform,
    MovingCellSky,
    MovingField,
)
from polmem.imaging.sky.polarized import Polarization
from polmem.imaging.solve.problem import Descent, Problem, SomeSky
from polmem.imaging.solve.solver import Solver, Stopped, labelled
from polmem.imaging.terms.base import Chi2
from polmem.imaging.terms.extra_terms import ExtraTerms
from polmem.imaging.terms.gains import solved_gains_cost
from polmem.kernels.variables import p_of_z
from polmem.variability.movie import Movie

_ROUNDS = 4  # of learning the prior, after which the frames hardly change
_STEPS = 30  # evaluations, after which the curvature is out of date
_FEW_SAMPLES = 1 / 3  # of a frame's even share: about what half of the stations give
_SMALL_CHANGE = 0.02  # of the amplitudes: twice what the errors of baselines reach in good data


@dataclass(frozen=True, kw_only=True)
class _Variation(Resolved):
    variability: float | None = None


def fit_movie(
    still: Fit, cells: Cells, polarized: Polarized | None, extras: ExtraTerms, solver: Solver
) -> Fit:
    """Let the frames depart from the ``still`` image, as far as the data call for."""
    frames, given = _Frames.of(cells, still.prepared, extras, solver), still.prepared.given
    try:
        # Frames that only serve to make the still image again need not be finished.
        remade = given.start is None
        frames = frames.with_intensity(_ROUNDS - remade, test_change=given.variability is None)
        if frames.moves and remade:
            frames, polarized = frames.remake_still_image()
            frames = frames.with_intensity(_ROUNDS, test_change=False)
        if polarized is not None:
            frames = frames.with_polarization(polarized)
    except Stopped:
        return replace(still, stopped=True)
    movie, gains = frames.movie(), frames.cells.gains
    chosen = replace(
        frames.cells.chosen,
        flux=because(float(f"{movie.mean.flux:.3g}"), "fitted to the amplitudes"),
        gain_scatter=because(gains.scatter_by_station, "the scatter left by the fit"),
    )
    size = because(frames.variability, "of the flux at half the longest baseline, in the frames")
    return replace(
        still,
        image=movie.mean,
        movie=movie,
        model=np.stack([frames.transform.forward(each) for each in frames.fluxes]),
        prepared=frames.prepared,
        choices=[chosen, _Variation(given, variability=size if frames.moves else None)],
        placed=gains.phased,
        gains=gains,
        warnings=list(frames.warnings()),
        sample=None,
    )


@dataclass(frozen=True, eq=False)
class _Frames:
    """Frames of so many ``days`` from ``start``, with (1 or 3, frames, cells) ``fluxes``.

    ``cells`` has their mean, and the gains of the frames themselves.
    """

    cells: Cells
    fluxes: Floats
    transform: CellFrameTransform
    start: float
    days: float
    prepared: Prepared
    extras: ExtraTerms
    solver: Solver

    @classmethod
    def of(cls, cells: Cells, prepared: Prepared, extras: ExtraTerms, solver: Solver) -> Self:
        """Span the data with frames that are all the still image."""
        data, count = cells.gains.data, prepared.given.frames or 0
        times = np.unique(data.time)
        gap = np.median(np.diff(times)) if len(times) > 1 else data.duration.max() / SECONDS_PER_DAY
        start, days = times[0] - gap / 2, (np.ptp(times) + gap) / count
        transform = CellFrameTransform(cells.transform, (data.time - start) / days - 0.5, count)
        fluxes = np.tile(cells.flux, (1, count, 1))
        return cls(cells, fluxes, transform, start, days, prepared, extras, solver)

    @property
    def moves(self) -> bool:
        """Whether the frames differ in Stokes I."""
        return bool(np.ptp(self.fluxes[0], axis=0).any())

    @property
    def variability(self) -> float:
        """The rms change at half the longest baseline, over the flux."""
        rms = np.sqrt(np.mean(np.abs(self.change(0)[self._mid_length_samples]) ** 2))
        return min(two_digits(float(rms / self.cells.flux.sum())), 1.0)

    def change(self, part: int) -> Complexes:
        """Return what the departures add to the visibilities of the mean of I, Q or U."""
        return self.transform.forward(self.fluxes[part] - self.fluxes[part].mean(axis=0))

    def with_intensity(self, rounds: int, *, test_change: bool) -> Self:
        """Fit the mean, the departures and the gains, in rounds that each learn the prior.

        With ``test_change``, the frames stay as they are unless the data show one.
        """
        cells, transform, departures = self.cells, self.transform, 0 * self.fluxes
        prior = DeparturePrior.of(
            np.ones(len(cells.mesh)), cells.mesh.correlation(), transform.count
        )
        custom, measured = self.extras.custom(self.prepared, polarized=False), 0.0
        if self.prepared.light_curve is not None:  # The data were divided by it.
            prior = replace(prior, share=cells.flux / cells.flux.sum())
        least_floor = WideSettings(self.prepared.given).noise_floor
        gram = cells.transform.gram(cells.gains.model_weights)
        for number in range(rounds):
            mean, gains = cells.flux, cells.gains
            flux, slope = apply_step(mean, departures[0])
            slopes = FrameSlopes(
                transform=transform,
                gains=gains,
                prior=prior,
                present=departures,
                per_mean=flux,
                per_departure=slope,
                gram=gram,
                curvature_of=partial(cells.transform.curvature_of, gains=gains),
                precision=cells.prior.curvature(mean),
                on_model=gains.gradient[None],
                excess=max(gains.excess(measured), 1.0),
            )
            if test_change and not number and not slopes.show_a_change():
                return self
            linear, size = slopes.posterior, slopes.likeliest_size()
            if (given := self.prepared.given.variability) is not None:
                size = slopes.size_for(given * mean.sum(), self._mid_length_samples)
            (root, (first,)), modes = linear.whitened(size), linear.modes.scaled(size)
            sky = MovingCellSky(cells.mesh, transform, cells.prior, mean, modes, root)
            problem = Problem(sky, [solved_gains_cost(gains), *custom])
            # Far from the answer the linear solution can overshoot, and lead the gains astray.
            first = min((share * first for share in (1, 0.3, 0)), key=lambda x: problem(x)[0])
            descent = self._descend("frames", problem, first, last=number == _ROUNDS - 1)
            mean, _, _, departure = sky.parts(descent.x)
            departures = departure[None]
            measured, gains = (
                _count_measured(root, cells.prior.precision),
                gains.at(descent.model[0]),
            )
            cells = replace(cells, flux=mean, gains=gains, converged=descent.converged)
            cells = with_learned_errors(cells, measured, least_floor)
            prior = prior.learned(linear, size, slopes.excess)
        return replace(self, cells=cells, fluxes=apply_step(cells.flux, departures)[0])

    def remake_still_image(self) -> tuple[Self, Polarized | None]:
        """Make the still image again, of the data less the departures, and return still frames.

        The first one imitated the changes with false flux, which its prior would keep.
        """
        prepared, extras, solver = self.prepared, self.extras, self.solver
        data, chosen, polarized = prepared.data, WideSettings(prepared.given), None
        change = np.outer(self.cells.gains.factors * self.change(0), [1, 1, 0, 0])
        steady = _prepare_still_data(
            prepared, replace(data, correlations=data.correlations - change)
        )
        found = locate(steady, chosen, solver)
        guess = Guess.of_gaussians(found.fit.sky, found.grid)
        cells = fit_intensity(found.prepared, guess, found.fit.gains, extras, chosen, solver)
        if prepared.polarized:
            polarized = fit_polarization(cells, prepared, extras, solver)
            cells = replace(cells, chosen=polarized.chosen)
        gains = replace(cells.gains, data=data).with_floor(cells.chosen.noise_floor)
        field = [each for each in found.prepared.choices if "fov" in each.reasons]
        prepared = replace(prepared, choices=(*prepared.choices, *field))
        return self.of(replace(cells, gains=gains), prepared, extras, solver), polarized

    def with_polarization(self, still: Polarized) -> Self:
        """Fit the mean of z and its departures likewise, with Stokes I and the gains held."""
        cells, transform, flux = self.cells, self.transform, self.fluxes[0]
        chosen, mesh, gains = cells.chosen, cells.mesh, cells.gains
        data, most = (
            with_model_stokes_i(gains.data, gains.factors * gains.model),
            chosen.m_max * flux,
        )
        correlation, rms = mesh.correlation(Z_CELLS), still.rms / chosen.m_max
        precision = inverse(correlation) / np.outer(rms, rms)
        prior, converged = DeparturePrior.of(rms, correlation, len(flux)), still.descent.converged
        mean, departures = still.descent.sky.z.field(still.descent.x), np.zeros((2, *flux.shape))
        elements, power = CellFrames(flux, mesh.grid, transform, mesh=mesh), abs(gains.model) ** 2
        custom, measured = self.extras.custom(self.prepared, polarized=True), 0.0
        gram: Floats | None = None

        def chi2(floor: float) -> list[Chi2]:
            return [self.extras.ratio(data.with_noise_floor(0, cross_hands=floor))]

        for number in range(_ROUNDS):
            ratios = data.with_noise_floor(0, cross_hands=chosen.pol_noise_floor).ratios()
            weights = np.bincount(ratios.samples, ratios.sigma**-2, len(data)) / power
            gram = cells.transform.gram(weights) if gram is None else gram
            term, z = chi2(chosen.pol_noise_floor)[0], mean[:, None] + departures
            p = p_of_z(most, z)
            misfit, on_model = term.evaluate(np.stack([gains.model, *map(transform.forward, p)]))
            # One slope serves both parts of z: the geometric mean of those along z and across it.
            slope = most / (1 + np.sum(z**2, axis=0))
            slopes = FrameSlopes(
                transform=transform,
                gains=gains,
                prior=prior,
                present=departures,
                per_mean=slope,
                per_departure=slope,
                gram=gram,
                curvature_of=partial(cells.transform.gram_of, weights=weights),
                precision=precision,
                on_model=on_model[1:] / 2,
                excess=max(misfit / max(term.count - measured, term.count / 2), 1.0),
            )
            linear = slopes.posterior
            size = slopes.likeliest_size() if number or slopes.show_a_change() else 0.0
            if not (size or self.moves):
                break
            root, step = linear.whitened(size)
            field = MovingField(precision, linear.modes.scaled(size), root)
            problem = Problem(
                Polarization(elements, field, chosen.m_max), [term.times(0.5), *custom]
            )
            first = step + mean @ root[:, : len(mesh)].T
            last = not size or number == _ROUNDS - 1
            descent = self._descend("polarized frames", problem, first.ravel(), last=last)
            (mean, amplitudes), converged = field.parts(descent.x), descent.converged
            departures, measured = (
                field.modes.forward(amplitudes),
                2 * _count_measured(root, precision),
            )
            floor = learned_floor(chi2, descent.model, measured, LEAST_POL_FLOOR)
            chosen = replace(chosen, pol_noise_floor=because(*floor))
            if last:
                break
            prior = prior.learned(linear, size, slopes.excess)
        cells = replace(cells, chosen=chosen, converged=cells.converged and converged)
        fluxes = np.stack([flux, *p_of_z(most, mean[:, None] + departures)])
        return replace(self, cells=cells, fluxes=fluxes)

    def movie(self) -> Movie:
        """Draw the frames, and give back to each any flux that was divided out of its data."""
        curve, mesh, count = self.prepared.light_curve, self.cells.mesh, self.transform.count
        times = self.start + (np.arange(count) + 0.5) * self.days
        levels = np.ones(count) if curve is None else curve.relative(times)
        images: list[Image] = []
        each = levels[:, None, None] * self.fluxes.swapaxes(0, 1)
        for number, fluxes in enumerate(each):
            if number and np.array_equal(fluxes, each[number - 1]):
                images.append(images[-1])  # A steady source then takes the memory of one image.
                continue
            i, *p = map(mesh.draw, fluxes)
            image = Image(mesh.grid, i, p[0] + 1j * p[1] if p else None)
            images.append(labelled(image, self.prepared.data))
        return Movie(tuple(images), self.start, self.days * SECONDS_PER_DAY)

    def warnings(self) -> Iterator[str]:
        """Say if the fit is unfinished, or if the frames differ in ways that may not be real."""
        if not (self.cells.converged or self.prepared.given.iterations):
            yield UNFINISHED
        if not np.ptp(self.fluxes, axis=1).any():
            return
        samples = self.transform.samples
        if len(few := np.flatnonzero(samples < _FEW_SAMPLES * samples.mean())):
            yield (
                f"The data are sparse in {len(few)} of the {len(samples)} frames, first in frame "
                f"{few[0] + 1}, so those are doubtful: try fewer frames, or the hours that most "
                "stations share."
            )
        changes = [self.change(part) for part in range(len(self.fluxes))]
        share = np.linalg.norm(changes) / np.linalg.norm(self.cells.gains.model)
        if share < _SMALL_CHANGE:
            yield (
                f"The frames change the visibilities by only {share:.1%}, which errors of "
                "calibration can also do: compare a steady source from the same track."
            )

    @property
    def _mid_length_samples(self) -> Ints:
        """The third of the samples that are nearest half the longest baseline."""
        length = self.prepared.data.uv_distance
        return np.argsort(np.abs(length - length.max() / 2))[: len(length) // 3 + 1]

    def _descend(
        self, stage: str, problem: Problem[SomeSky], x: Floats, *, last: bool
    ) -> Descent[SomeSky]:
        most = self.cells.chosen.iterations
        steps = most if last else min(_STEPS, most)
        return self.solver.race(stage, [Descent(problem, x, 1e-5)], steps, until=1)[0]


def _prepare_still_data(prepared: Prepared, data: Observation) -> Prepared:
    """Return ``data`` for a still image, with no more averaging and no more added to its errors."""
    done: dict[str, Any] = dict.fromkeys(
        ["frames", "variable", "variability", "light_curve", "deblur", "refraction"]
    )
    given = replace(prepared.given, average_time=0, average_channels=False, **done)
    return replace(prepared, given=given, data=data, thermal=None, choices=())


def _count_measured(root: Floats, precision: Floats) -> float:
    """Return how many of the mean's cells and the modes' amplitudes the data decide."""
    whole = np.eye(len(root))
    whole[: len(precision), : len(precision)] = precision
    return measured_count(root, whole)
