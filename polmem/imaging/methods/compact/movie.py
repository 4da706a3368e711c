"""From the mean image of a source that varies to its frames, which `sky.frames` defines.

The mean image was fitted with the variability in its errors. Each round leaves less of it there:

    σ² = σ_steady² + (s σ_variable)²,

where the share s falls from 0.9 to 0.27, so that the frames must fit the rest. Stokes I is fitted
from several starts, and then the polarization with I fixed.
"""

from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

import numpy as np

from polmem.core.columns import Complexes, Floats
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.units import SECONDS_PER_DAY
from polmem.fourier.frames import FrameTransform
from polmem.imaging.methods.compact.posterior import PixelFit, Posterior
from polmem.imaging.methods.compact.search import random_start
from polmem.imaging.methods.fit import Fit
from polmem.imaging.settings.resolved import because
from polmem.imaging.sky.frames import Drift, MovingFlux
from polmem.imaging.sky.given import centroid
from polmem.imaging.sky.modes import CosineField, Modes
from polmem.imaging.sky.polarized import Elements, Polarization
from polmem.imaging.sky.variables import Variables, to_image
from polmem.imaging.solve.problem import Descent, Problem
from polmem.imaging.solve.solver import Solver, labelled
from polmem.variability.movie import Movie


class _Round(NamedTuple):
    """One round of the fit of the frames.

    ``error_share`` is the share of the variability that stays in the errors, and ``moving`` the
    moving flux over the variability. A frame may ``wander`` so many fringes, and so many starts are
    ``kept``.
    """

    error_share: float
    moving: float
    wander: float
    evaluations: int
    kept: int


# The frames take the variability over from the errors, and hand to the still image what they share.
_ROUNDS = (
    _Round(error_share=0.9, moving=4.0, wander=0.02, evaluations=60, kept=6),
    _Round(error_share=0.45, moving=4.0, wander=0.04, evaluations=150, kept=4),
    _Round(error_share=0.35, moving=3.0, wander=0.08, evaluations=100, kept=2),
    _Round(error_share=0.27, moving=2.4, wander=0.3, evaluations=300, kept=1),
)
_RANDOM_STARTS = 7  # beside the mean image, which a bright spot can capture
_MOST_MOVING = 0.8  # of the flux
_PIXELS_PER_FRINGE, _MODE_REACH = 3.5, 1.3  # a frame holds no finer detail than this
_STILL_WEIGHT = 0.5  # of its prior's rms; it also balances its many data against a frame's few
_COMPACTNESS = 8.0  # times that of one image, since many frames share it
_LEAST_MEMORY = 2.0  # frames
_Z_SPREAD, _Z_STEPS = 1.0, 200  # the rms of z's departures over that of its mean; evaluations
_FLOOR = 0.02  # of |I|, in the errors of I and of the cross hands
_UNEXPLAINED = 0.6  # of the variability: past this, the frames have not found the motion


def fit_movie(
    still: Fit, posterior: Posterior, joint: PixelFit, final: PixelFit, solver: Solver
) -> Fit:
    """Let the frames depart from the ``still`` image: in Stokes I, and then in polarization."""
    floor = because(_FLOOR, "for a movie")
    chosen = replace(posterior.chosen, noise_floor=floor, pol_noise_floor=floor)
    posterior = replace(posterior, chosen=chosen)
    frames = _Frames.of(posterior, still.image)
    found = frames.intensity(joint, solver)
    planes = frames.sky(posterior.prior.grid, _ROUNDS[-1]).predict(found.x)[1][2]
    model = found.model
    if posterior.prepared.polarized:
        model, planes = frames.polarization(found, planes, final, solver)
    movie, error_share = frames.movie(planes), frames.unexplained(model)
    warning = (
        f"The frames leave {error_share:.0%} of the variability unexplained, so their motion is "
        "doubtful: try more frames, or the hours that most stations share."
    )
    return replace(
        still,
        image=movie.mean,
        movie=movie,
        model=model,
        prepared=frames.with_errors(_ROUNDS[-1].error_share).prepared,
        choices=[replace(posterior.chosen, flux=float(f"{movie.mean.flux:.3g}"))],
        warnings=[*still.warnings, *([warning] if error_share > _UNEXPLAINED else [])],
        sample=None,
        alternatives=(),
    )


@dataclass(frozen=True, eq=False)
class _Frames:
    """So many frames of ``step`` seconds from ``start``, about a ``mean`` image."""

    posterior: Posterior
    mean: Image
    count: int
    start: float
    step: float

    @classmethod
    def of(cls, posterior: Posterior, mean: Image) -> "_Frames":
        times, count = np.unique(posterior.data.time), posterior.prepared.given.frames or 0
        gap = np.median(np.diff(times))
        step = (np.ptp(times) + gap) * SECONDS_PER_DAY / count
        return cls(posterior, mean, count, times[0] - gap / 2, step)

    def with_errors(self, error_share: float) -> Posterior:
        """Return the posterior with that share of the variability in its errors."""
        prepared = self.posterior.prepared
        assert prepared.steady is not None
        sigma = np.sqrt(
            (1 - error_share**2) * prepared.steady.sigma**2
            + (error_share * prepared.data.sigma) ** 2
        )
        data = replace(prepared.steady, sigma=sigma)
        return replace(self.posterior, prepared=replace(prepared, data=data), data=data)

    def sky(self, grid: Grid, now: _Round) -> MovingFlux:
        """Return the frames of Stokes I on any grid."""
        prior, noise = self.posterior.prior, self.posterior.prepared.variability
        assert noise is not None
        own = self._variables(grid).mapping
        return MovingFlux(
            own.offset[0],
            self._drift(own.scale[0], grid).with_static_field(_STILL_WEIGHT),
            self._transform(grid),
            self.mean.flux,
            min(now.moving * noise.size, _MOST_MOVING),
            centroid(self.mean.grid, self.mean.i),
            now.wander * prior.fringe,
        )

    def intensity(self, still: PixelFit, solver: Solver) -> Descent[MovingFlux]:
        """Race the mean image against random starts, and return the best fit."""
        prior, chosen, grid = self.posterior.prior, self.posterior.chosen, self._grid
        variables = self._variables(grid)
        firsts = [random_start(variables, [chosen.seed, k]) for k in range(_RANDOM_STARTS)]
        firsts.append(self._modes.adopt(still.x[: prior.modes.count**2]))
        drift = self._drift(variables.mapping.scale[0], grid).with_static_field(_STILL_WEIGHT)
        starts = [drift.start_from(first) for first in firsts]
        for now in _ROUNDS:
            posterior = self.with_errors(now.error_share)
            terms = [
                *posterior.gains.likelihood(posterior.data.with_noise_floor(chosen.noise_floor)),
                *(term.times(_COMPACTNESS) for term in prior.compactness(grid)),
                *posterior.extras.custom(posterior.prepared, polarized=False),
            ]
            problem = Problem(self.sky(grid, now), terms)
            steps = min(now.evaluations, chosen.iterations)
            fits = solver.race("frames", [Descent(problem, x) for x in starts], steps, until=1)
            starts = [fit.x for fit in fits[: now.kept]]
        return fits[0]

    def polarization(
        self, stokes_i: Descent[MovingFlux], fine: Floats, still: PixelFit, solver: Solver
    ) -> tuple[Complexes, Floats]:
        """Return the visibilities, and the planes on the grid of the ``fine`` Stokes I."""
        prior, chosen = self.posterior.prior, self.posterior.chosen
        size = self._modes.count
        spectrum = still.sky.variables.mapping.scale[0, :size, :size]

        def sky(grid: Grid, held: Floats) -> Polarization[Drift]:
            frames = Elements(held[:, 0], grid, self._transform(grid))
            return Polarization(frames, self._drift(spectrum, grid, _Z_SPREAD), chosen.m_max)

        coarse = sky(self._grid, stokes_i.sky.predict(stokes_i.x)[1][2])
        first = np.concatenate([self._modes.adopt(part) for part in np.split(still.x, 2)])
        problem = Problem(coarse, self.with_errors(_ROUNDS[-1].error_share).polarization())
        fit = Descent(problem, coarse.z.start_from(first))
        solver.race("polarized frames", [fit], min(_Z_STEPS, chosen.iterations), until=1)
        q, u = sky(prior.grid, fine).predict(fit.x)[1][2]
        return fit.model, np.stack([fine[:, 0], q, u], axis=1)

    def unexplained(self, model: Complexes) -> float:
        """Return the share of the variability that the errors need, for χ² to be 1."""

        def excess(error_share: float) -> float:
            now = self.with_errors(error_share)
            terms = now.gains.chi2(now.data.with_noise_floor(now.chosen.noise_floor))
            return sum(t.evaluate(model)[0] for t in terms) / sum(t.count for t in terms)

        return next(
            (error_share for error_share in np.arange(1, 10) / 10 if excess(error_share) <= 1), 1.0
        )

    def movie(self, planes: Floats) -> Movie:
        """Give back to each frame the flux that was divided out of its data."""
        curve, data = self.posterior.prepared.light_curve, self.posterior.data
        times = self.start + (np.arange(self.count) + 0.5) * self.step / SECONDS_PER_DAY
        levels = np.ones(self.count) if curve is None else curve.relative(times)
        images = (to_image(self.mean.grid, each) for each in planes * levels[:, None, None, None])
        return Movie(tuple(labelled(image, data) for image in images), self.start, self.step)

    @property
    def _grid(self) -> Grid:
        fov, fringe = self.mean.grid.fov, self.posterior.prior.fringe
        return Grid(
            fov, min(8 * ceil(_PIXELS_PER_FRINGE * fov / fringe / 8), self.mean.grid.shape[0])
        )

    @property
    def _modes(self) -> Modes:
        return Modes.up_to(_MODE_REACH / self.posterior.prior.fringe, self._grid)

    def _variables(self, grid: Grid) -> Variables:
        return self.posterior.prior.intensity(grid, self._modes, self.posterior.chosen.smoothness)

    def _drift(self, scale: Floats, grid: Grid, spread: float = 1.0) -> Drift:
        noise = self.posterior.prepared.variability
        assert noise is not None
        memory = max(noise.memory / self.step / 2, _LEAST_MEMORY)
        return Drift.of(CosineField(self._modes, scale, grid), self.count, memory, spread)

    def _transform(self, grid: Grid) -> FrameTransform:
        data = self.posterior.data
        place = (data.time - self.start) * SECONDS_PER_DAY / self.step - 0.5
        return FrameTransform(grid, data, place, self.count)
