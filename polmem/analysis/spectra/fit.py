"""The joint fit of all bands, and what it knows of its own errors.

1. Solve each band's gains, under a noise floor that falls from round to round.
2. Step to the minimum of the `LocalPosterior`, or less far if the true cost would rise too much.
3. In two of the rounds, learn the sizes of the prior. Repeat until the cost hardly falls.
4. Draw from the last posterior, for the errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from polmem.analysis.spectra.band import Band
from polmem.analysis.spectra.mesh import SharedMesh
from polmem.analysis.spectra.posterior import LocalPosterior
from polmem.analysis.spectra.prior import SpectralPrior
from polmem.analysis.spectra.sky import CELLS, BandModel
from polmem.core.columns import Floats
from polmem.imaging.sky.gaussians import Gaussians
from polmem.instrument.selfcal import SelfCalibration

# Errors of these shares of each amplitude let the first rounds slide the bands into place.
_FLOORS = 0.1, 0.02, 0.004, 0.001
_LEARNING_ROUNDS = 2, 4
_MOST_ROUNDS = 11
_DAMPING, _DAMPING_GROWTH = 30.0, 3.0  # once the prior is learned, it grows so much in each round
_CONVERGED = 3.0  # a fall in the cost that moves nothing by more than its error
# A step is cut to these shares until the data's cost rises by less than so much for each sample.
_STEP_FRACTIONS, _ALLOWED_RISE = (1, 0.7, 0.5, 0.3, 0.1), 0.3
_START_SHARE = 0.1  # of the envelope, added to the first fluxes so that any of them can grow
_DRAWS = 64  # they give an error to 9%
DRAW_SCALE = 1e-3  # each draw from the posterior is scaled by this, so that all is linear


@dataclass(frozen=True, eq=False)
class JointFit:
    """The best sky of each band, as its cells and last its core, in the frame that they share.

    Attributes:
        skies: Each band's.
        draws: Like ``skies``, moved a little along draws from the posterior. The scatter of any
            measure among them, over `DRAW_SCALE`, is its error.
        misfit: Each band's χ², over what noise would leave, or its own image if that leaves more.
        departure: The rms by which log I departs from a power law in a cell of the thin jet.
    """

    skies: list[Gaussians]
    draws: list[list[Gaussians]]
    misfit: Floats
    departure: float

    def moved(self, shift: Floats) -> Self:
        """Return the fit with every sky moved by (east, north)."""
        best, *draws = ([sky.moved(shift) for sky in each] for each in (self.skies, *self.draws))
        return replace(self, skies=best, draws=draws)


def fit_together(bands: Sequence[Band], cells: int, *, held: bool = False) -> JointFit:
    """Fit at most so many ``cells``, in rounds that each take the curvature anew.

    Bands that are ``held`` stay where their own images lie.
    """
    mesh = SharedMesh.of(bands, cells)
    prior, models = SpectralPrior.of(bands, mesh), [BandModel(band, mesh, held) for band in bands]
    own = np.array([mesh.gather(band.jet) * mesh.allowed(band) for band in bands])
    state = np.hstack(
        [np.log(own + _START_SHARE * np.exp(prior.mean)), [model.own for model in models]]
    )
    gains = [band.gains for band in bands]

    def solved(floor: float) -> list[SelfCalibration]:
        return [
            _with_floor(last, band.gains.weights, floor).at(model.predict(row))
            for last, band, model, row in zip(gains, bands, models, state, strict=True)
        ]

    for number in range(_MOST_ROUNDS):
        floor = _FLOORS[number] if number < len(_FLOORS) else 0
        gains = solved(floor)
        later = max(number - 1 - _LEARNING_ROUNDS[-1], 0)
        posterior = LocalPosterior(models, prior, state, gains, _DAMPING * _DAMPING_GROWTH**later)
        x, fall = posterior.best()
        allowed = sum(each.cost + _ALLOWED_RISE * len(each.data) for each in gains)
        for share in _STEP_FRACTIONS:
            state = posterior.state(share * x)
            if sum(each.cost for each in solved(floor)) < allowed:
                break
        if number in _LEARNING_ROUNDS:
            prior = prior.learned(state[:, CELLS], posterior.explained)
        del posterior  # Two would not fit in a small machine's memory.
        if number > _LEARNING_ROUNDS[-1] and fall < _CONVERGED:
            break

    gains = solved(0)
    steps = LocalPosterior(models, prior, state, gains).steps(_DRAWS)
    best, *draws = (
        [model.gaussians(row) for model, row in zip(models, state + DRAW_SCALE * step, strict=True)]
        for step in (0, *steps)
    )
    return JointFit(best, draws, np.array([each.excess(0) for each in gains]), float(prior.rms[1]))


def _with_floor(gains: SelfCalibration, weights: Floats, floor: float) -> SelfCalibration:
    return replace(gains, weights=1 / (1 / weights + np.abs(floor * gains.data.stokes_i) ** 2))
