"""Frames of a mesh's cells, each of which is the mean and a departure from it.

    M(t) = Σ_k max(1 − |t − k|, 0) T f_k,        f_k = f̄ (1 + d_k).

t is a sample's time in frames, T the transform of the cells, f̄ their mean fluxes, and d_k the
departures of frame k. In polarization the departures are added to the mean of z.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from polmem.core.columns import Complexes, Floats
from polmem.imaging.sky.base import Sky
from polmem.imaging.sky.cell_transform import CellTransform
from polmem.imaging.sky.cells import CellPrior, apply_step
from polmem.imaging.sky.dense import unwhiten
from polmem.imaging.sky.departures import Departures
from polmem.imaging.sky.mesh import Mesh
from polmem.imaging.sky.polarized_cells import CellElements
from polmem.threads import both


class CellFrameTransform:
    """From (frames, cells) fluxes to samples. One at ``place`` 2.3 sees 0.7 of frame 2 and 0.3 of
    frame 3. The places rise, so each frame is seen by one run of samples.
    """

    def __init__(self, still: CellTransform, place: Floats, count: int) -> None:
        self.still, self.count, self._place = still, count, place.clip(0, count - 1)
        self._runs = _runs(self._place, count)

    @property
    def samples(self) -> Floats:
        """How many each frame has, counting each by its share."""
        return np.array([share.sum() for _, share in self._runs])

    def forward(self, flux: Floats) -> Complexes:
        """Return the visibilities of the frames."""
        model = np.zeros(len(self._place), dtype=np.complex128)
        for frame, (run, share) in zip(flux, self._runs, strict=True):
            model[run] += share * self.still.forward_on(run, frame)
        return model

    def adjoint(self, on_model: Complexes) -> Floats:
        """Return the gradient on the frames, for one on the visibilities."""
        return np.stack(
            [self.still.adjoint_on(run, share * on_model[run]) for run, share in self._runs]
        )

    def jacobian(
        self, per_mean: Floats, per_departure: Floats, modes: Departures, present: Floats
    ) -> Complexes:
        """Return the derivatives on the still transform's ``rows``, given those of the fluxes.

        The columns are the mean's cells, the modes, and each part of the ``present`` departures.
        """
        matrix, cells = self.still.matrix, per_mean.shape[1]
        found = np.zeros((len(matrix), cells + len(modes) + len(present)), dtype=np.complex128)
        runs = _runs(self._place[self.still.rows], self.count)
        shapes = [
            per_departure[frame, :, None] * np.hstack([modes.in_space, present[:, frame].T])
            for frame in range(self.count)
        ]
        columns = np.append(modes.shape, modes.in_space.shape[1] + np.arange(len(present)))
        in_time = np.hstack([modes.in_time, np.ones((self.count, len(present)))])

        def fill(part: Floats, target: Floats) -> None:
            for frame, (run, share) in enumerate(runs):
                rows = share[:, None] * part[run]
                target[run, cells:] += (rows @ shapes[frame]).take(columns, axis=1) * in_time[frame]
                rows *= per_mean[frame]
                target[run, :cells] += rows

        both(partial(fill, matrix.real, found.real), partial(fill, matrix.imag, found.imag))
        return found


def _runs(place: Floats, count: int) -> list[tuple[slice, Floats]]:
    """Return the samples that see each frame, and how much of it."""
    runs = (slice(*np.searchsorted(place, [k - 1, k + 1])) for k in range(count))
    return [(run, 1 - np.abs(place[run] - k)) for k, run in enumerate(runs)]


@dataclass(frozen=True, eq=False)
class MovingCellSky(Sky):
    """Stokes I in frames, whose mean is near the fluxes ``start``. Regularizers see their mean.

    A departure is a share of a cell's flux. x is the step in the mean and the amplitudes of the
    ``modes``, whitened by the ``root`` of their curvature.
    """

    mesh: Mesh
    transform: CellFrameTransform
    prior: CellPrior
    start: Floats
    modes: Departures
    root: Floats

    def __post_init__(self) -> None:
        vars(self)["grid"] = self.mesh.grid

    def parts(self, x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the mean fluxes, their slopes on the step, the amplitudes and the departures."""
        step, amplitudes = np.split(unwhiten(self.root, x), [len(self.start)])
        return *apply_step(self.start, step), amplitudes, self.modes.forward(amplitudes[None])[0]

    def predict(self, x: Floats) -> tuple[Complexes, tuple[Floats, ...]]:
        mean, per_step, amplitudes, departures = self.parts(x)
        flux, per_departure = apply_step(mean, departures)
        return self.transform.forward(flux)[None], (flux, per_departure, mean, per_step, amplitudes)

    def draw(self, work: tuple[Floats, ...]) -> Floats:
        return self.mesh.draw(work[0].mean(axis=0))[None]

    def pull_back(
        self, work: tuple[Floats, ...], on_model: Complexes, on_planes: Floats
    ) -> tuple[float, Floats]:
        flux, per_departure, mean, per_step, amplitudes = work
        on_flux = self.transform.adjoint(on_model[0])
        if on_planes.size:
            on_flux += self.mesh.draw_back(on_planes[0]) / len(flux)
        cost, on_mean = self.prior(mean)
        on_step = (on_mean + (on_flux * flux).sum(axis=0) / mean) * per_step
        on_modes = self.modes.adjoint((on_flux * per_departure)[None])[0] + amplitudes
        gradient = unwhiten(self.root, np.append(on_step, on_modes), adjoint=True)
        return cost + float(amplitudes @ amplitudes) / 2, gradient


@dataclass(frozen=True, eq=False, kw_only=True)
class CellFrames(CellElements):
    """The frames of a mesh's cells, of which regularizers see the mean."""

    def draw(self, flux: Floats) -> Floats:
        return super().draw(flux.mean(axis=0))

    def draw_back(self, on_plane: Floats) -> Floats:
        return super().draw_back(on_plane) / len(self.flux)


@dataclass(frozen=True, eq=False)
class MovingField:
    """Re z and Im z in frames: a mean whose prior has that ``precision``, and departures from it.

    x is the mean and the amplitudes of the ``modes``, whitened by the ``root`` of their curvature.
    """

    precision: Floats
    modes: Departures
    root: Floats

    def parts(self, x: Floats) -> list[Floats]:
        """Return the (2, cells) mean and the (2, modes) amplitudes."""
        return np.split(unwhiten(self.root, x.reshape(2, -1).T).T, [len(self.precision)], axis=1)

    def field(self, x: Floats) -> Floats:
        mean, amplitudes = self.parts(x)
        return mean[:, None] + self.modes.forward(amplitudes)

    def chain(self, x: Floats, on_field: Floats) -> tuple[float, Floats]:
        mean, amplitudes = self.parts(x)
        on_prior = mean @ self.precision
        gradient = np.hstack(
            [on_field.sum(axis=1) + on_prior, self.modes.adjoint(on_field) + amplitudes]
        )
        cost = float(np.sum(mean * on_prior) + np.sum(amplitudes**2)) / 2
        return cost, unwhiten(self.root, gradient.T, adjoint=True).T.ravel()
