"""The default recipe: many starts, station errors marginalised, and a smooth prior on log I."""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from polmem.core.columns import Floats
from polmem.core.fourier import FourierOperator
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.imaging.job import Job
from polmem.imaging.likelihood import Likelihood
from polmem.imaging.objective import Descent, Objective
from polmem.imaging.sky_prior import SkyPrior
from polmem.imaging.variables import Modes, Variables, to_fields, to_image, to_planes


class Heat(NamedTuple):
    """A heat of the search: the errors added, as fractions of the flux and of each amplitude."""

    added: float
    floor: float
    evaluations: int
    survivors: float


# Added noise hides the faint long baselines at first, and fills the nulls that trap a search.
HEATS = (
    Heat(added=0.1, floor=0.05, evaluations=25, survivors=1),
    Heat(added=0.03, floor=0.05, evaluations=35, survivors=1 / 2),
    Heat(added=0.01, floor=0.03, evaluations=60, survivors=1 / 3),
    Heat(added=0.003, floor=0.02, evaluations=120, survivors=1 / 2),
)
FINALISTS = 2
MODE_REACH = 2.2
JOINT = 0.4
TOLERANCE = 2e-6


def robust(job: Job) -> Image:
    """Search for Stokes I, refine it while learning the errors, then add the polarization."""
    grid, data = job.prepared.grid, job.prepared.data
    likelihood = Likelihood(job)
    job.measures = likelihood.measures
    flux_error = 0.2 if job.choices.is_open("flux") else 0.005
    prior = SkyPrior.of(job, job.prepared.outline.flux, flux_error)
    modes = Modes.up_to(MODE_REACH / prior.fringe, grid)
    operator = FourierOperator(grid, data.u, data.v, tolerance=1e-5)

    start = job.given_image("start", grid, prior.flux)
    if start is None:
        found = _search(job, likelihood, prior)
        prior = _with_intra_site_flux(prior, found[0].planes[0].sum())
        starts = [modes.adopt(fit.x) for fit in found]
    else:
        starts = [prior.intensity(grid, modes).nearest(to_fields(start.i[None]), modes)]
    fits = _refine(job, likelihood, prior, operator, modes, starts)
    if job.polarized:
        fits = _polarize(job, likelihood, prior, modes, fits, start)

    best, *others = fits
    close = best.value + max(5.0, 0.05 * best.value)
    job.rivals = [to_image(grid, fit.planes) for fit in others if fit.value < close]
    image = to_image(grid, best.planes)
    job.choices.pick("flux", float(f"{image.flux:.3g}"), "fitted to the amplitudes")
    return image


def _search(job: Job, likelihood: Likelihood, prior: SkyPrior) -> list[Descent]:
    """Race random starts on a coarse grid, with less added noise and fewer runners each heat."""
    fov, lengths = job.prepared.grid.fov, likelihood.data.uv_distance
    reach = min(max(12 / fov, np.percentile(lengths, 70)), lengths.max())
    data = likelihood.data.select(uv_max=reach)
    grid = Grid(fov, max(8 * ceil(3.5 * reach * fov / 8), 16))
    operator = FourierOperator(grid, data.u, data.v, tolerance=1e-3)
    space = prior.intensity(grid, Modes.up_to(1.5 * reach, grid))

    # Dense coverage costs more to search, and has fewer false minima.
    count = job.choices.pick(
        "starts", 12 * int(np.clip(4000 // len(data), 1, 4)), "for this much data"
    )
    seed = job.choices.pick("seed", 0)
    starts = [_random_start(space, np.random.default_rng([seed, k])) for k in range(count)]
    for number, heat in enumerate(HEATS, 1):
        terms = likelihood.intensity(data, heat.floor, heat.added * prior.flux)
        goal = Objective(data, operator, terms + prior.constraints(grid), space)
        runners = [Descent(goal, x, 1e-5) for x in starts]
        fits = job.monitor.race("search", runners, heat.evaluations, until=0.1 * number)
        fits = fits[: max(ceil(len(fits) * heat.survivors), FINALISTS)]
        starts = [fit.x for fit in fits]
        if heat.added <= 0.01:
            likelihood.learn_gains(fits[0], data)
    return fits


def _random_start(space: Variables, random: np.random.Generator) -> Floats:
    """Return a faint draw from the prior, whose constant mode keeps the flux."""
    x = random.normal(size=space.origin.size) * 0.25 * np.exp(random.uniform(-1, 1))
    flux, wanted = (space.fields_and_planes(at)[1].sum() for at in (x, space.origin))
    x[0] -= np.log(flux / wanted) / space.mapping.scale[0, 0, 0]
    return x


def _with_intra_site_flux(prior: SkyPrior, fitted: float) -> SkyPrior:
    """Take the flux from intra-site baselines, unless they see much more than the field holds."""
    seen, choices = prior.job.prepared.intra_site_flux, prior.job.choices
    if seen is None or not choices.is_open("flux") or choices.requested.method == "closure":
        return prior
    return SkyPrior.of(prior.job, seen, 0.02) if seen < 1.25 * fitted else prior


def _refine(
    job: Job,
    likelihood: Likelihood,
    prior: SkyPrior,
    operator: FourierOperator,
    modes: Modes,
    starts: Sequence[Floats],
) -> list[Descent]:
    """Fit all the data on the final grid, three times, learning the errors in between."""
    space, evaluations = prior.intensity(operator.grid, modes), job.choices.pick("iterations", 500)
    others = prior.constraints(operator.grid) + job.custom_terms(intensity=True, polarization=False)
    for number, share in enumerate((0.5, 1, 1)):
        goal = Objective(
            job.prepared.data, operator, likelihood.intensity(likelihood.data) + others, space
        )
        runners = [Descent(goal, x, TOLERANCE) for x in starts]
        until = 0.55 + 0.1 * number if job.polarized else 0.6 + 0.2 * number
        fits = job.monitor.race("Stokes I", runners, ceil(share * evaluations), until=until)
        starts = [fit.x for fit in fits[:FINALISTS]]
        if number < 2:
            likelihood.learn_gains(fits[0], likelihood.data)
            likelihood.learn_floor(fits[0])
    return fits[:FINALISTS]


def _polarize(
    job: Job,
    likelihood: Likelihood,
    prior: SkyPrior,
    modes: Modes,
    stokes_i: list[Descent],
    start: Image | None,
) -> list[Descent]:
    """Fit the polarization of each Stokes I image, and then both together.

    The ratios hold phases that closure lacks, so the joint fit improves Stokes I as well.
    """
    first, data = stokes_i[0].goal, job.prepared.data
    m_max, evaluations = job.choices.pick("m_max", 1.0), job.choices.pick("iterations", 500)
    z_scale = prior.z_spectrum(data, first.operator, modes, stokes_i[0].planes[0]) / m_max
    spaces = [
        Variables.of(
            to_fields(fit.planes), np.empty((0, *z_scale.shape)), modes=modes, first=1
        ).with_polarization(z_scale, m_max)
        for fit in stokes_i
    ]
    starts = [space.origin for space in spaces]
    if start is not None and start.p is not None:
        starts = [spaces[0].nearest(to_fields(to_planes(start), m_max=m_max), modes)]
    custom = job.custom_terms(intensity=False, polarization=True)
    for until in (0.8, 0.85):
        terms = likelihood.polarization() + custom
        runners = [
            Descent(Objective(data, first.operator, terms, space), x, TOLERANCE)
            for space, x in zip(spaces, starts, strict=True)
        ]
        best = job.monitor.race("polarization", runners, ceil(0.6 * evaluations), until=until)[0]
        likelihood.learn_pol_floor(best)
        starts = [runner.x for runner in runners]

    terms = [*first.terms, *likelihood.polarization(), *custom]
    goal = Objective(data, first.operator, terms, first.space.with_polarization(z_scale, m_max))
    runners = [
        Descent(goal, np.concatenate([fit.x, z]), TOLERANCE)
        for fit, z in zip(stokes_i, starts, strict=True)
    ]
    return job.monitor.race("joint", runners, ceil(JOINT * evaluations), until=1.0)
