"""Random starts on a coarse grid, to find the minimum that the data prefer.

Each start is a faint draw from the prior. In four short rounds the variances are

    σ² + (f |V|)² + (a F)²,

where σ is the thermal error and F the total flux. The floor f and the added noise a fall from round
to round, and the starts of higher cost are dropped.
"""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from polmem.core.columns import Floats
from polmem.core.grid import Grid
from polmem.data.noise import with_added_noise
from polmem.fourier.operator import FourierOperator
from polmem.imaging.methods.compact.posterior import Posterior
from polmem.imaging.settings.resolved import because
from polmem.imaging.sky.modes import Modes
from polmem.imaging.sky.pixels import PixelSky
from polmem.imaging.sky.variables import Variables
from polmem.imaging.solve.problem import Descent, Problem
from polmem.imaging.solve.solver import Solver


class _Round(NamedTuple):
    """The errors added, as fractions of the flux and of each amplitude, and the share kept."""

    added: float
    floor: float
    evaluations: int
    survivors: float


# Added noise hides the faint long baselines at first, and fills the nulls that trap a search.
_ROUNDS = (
    _Round(added=0.1, floor=0.05, evaluations=25, survivors=1),
    _Round(added=0.03, floor=0.05, evaluations=35, survivors=1 / 2),
    _Round(added=0.01, floor=0.03, evaluations=60, survivors=1 / 3),
    _Round(added=0.003, floor=0.02, evaluations=120, survivors=1 / 2),
)
KEPT_STARTS = 2
_GAINS_SHOW_BELOW = 0.02  # more added noise than this would hide the gains' scatter
# Baselines with more fringes than this across the field are costly, and wait for the final grid;
# but never so many of them that less than this share is left.
_MOST_FRINGES, _LEAST_PERCENT = 12, 70
_PIXELS_PER_FRINGE, _MODE_REACH, _TRANSFORM_TOLERANCE = 3.5, 1.5, 1e-3  # enough to find a basin
# Dense coverage costs more to search and has fewer false minima, so it gets fewer batches.
_BATCH, _MOST_BATCHES, _SAMPLES_FOR_ONE_BATCH = 24, 4, 3000
_START_RMS = 0.25  # of the prior's, to within a factor e: a full draw begins in a deep false basin
# Intra-site baselines give the flux to 2%, unless they see this much more than the field holds.
_INTRA_SITE_ERROR, _MOST_INTRA_SITE_EXCESS = 0.02, 1.25


def search(posterior: Posterior, solver: Solver) -> tuple[Posterior, list[Floats]]:
    """Return what was learned, and the best few starts for the final grid, best first."""
    prior, fov, lengths = posterior.prior, posterior.prior.grid.fov, posterior.data.uv_distance
    shortest = np.percentile(lengths, _LEAST_PERCENT)
    reach = float(np.clip(_MOST_FRINGES / fov, shortest, lengths.max()))
    data = posterior.data.select(uv_max=reach)
    batches = int(np.clip(_SAMPLES_FOR_ONE_BATCH // len(data), 1, _MOST_BATCHES))
    chosen = replace(posterior.chosen, starts=because(_BATCH * batches, "for this much data"))
    posterior = replace(posterior, chosen=chosen)

    grid = Grid(fov, max(8 * ceil(_PIXELS_PER_FRINGE * reach * fov / 8), 16))
    variables = prior.intensity(grid, Modes.up_to(_MODE_REACH * reach, grid), chosen.smoothness)
    sky = PixelSky(variables, FourierOperator(grid, data.u, data.v, tolerance=_TRANSFORM_TOLERANCE))
    starts = [random_start(variables, [chosen.seed, k]) for k in range(chosen.starts or 0)]
    for number, each in enumerate(_ROUNDS, 1):
        added = each.added * prior.flux
        noisy = with_added_noise(data.with_noise_floor(max(each.floor, chosen.noise_floor)), added)
        problem = Problem(
            sky, [*posterior.gains.likelihood(noisy, added), *prior.constraints(grid)]
        )
        fits = [Descent(problem, x) for x in starts]
        fits = solver.race("search", fits, each.evaluations, until=0.4 * number / len(_ROUNDS))
        starts = [fit.x for fit in fits[: max(ceil(len(fits) * each.survivors), KEPT_STARTS)]]
        if each.added < _GAINS_SHOW_BELOW:
            posterior = posterior.with_learned_gains(fits[0], data)
            data = posterior.data.select(uv_max=reach)

    seen = posterior.prepared.intra_site_flux if chosen.given.flux is None else None
    if seen is not None and seen < _MOST_INTRA_SITE_EXCESS * fits[0].planes[0].sum():
        prior = replace(prior, flux=seen, flux_error=_INTRA_SITE_ERROR)
    return replace(posterior, prior=prior), [prior.modes.adopt(x) for x in starts]


def random_start(variables: Variables, seed: list[int]) -> Floats:
    """Return a faint draw from the prior, whose constant mode keeps the flux."""
    random = np.random.default_rng(seed)
    x = random.normal(size=variables.origin.size) * _START_RMS * np.exp(random.uniform(-1, 1))
    excess = variables.fields_and_planes(x)[1].sum() / np.exp(variables.mapping.offset).sum()
    x[0] -= np.log(excess) / variables.mapping.scale[0, 0, 0]
    return x
