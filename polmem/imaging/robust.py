"""The default recipe: many starts, station errors marginalised, and a smooth prior on log I."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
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
JOINT = 1.0
JOINT_LOOSENING = 4.0
TOLERANCE = 2e-6


def robust(job: Job) -> Image:
    """Search for Stokes I, refine it while learning the errors, then add the polarization."""
    grid, data = job.prepared.grid, job.prepared.data
    likelihood = Likelihood(job)
    job.measures = likelihood.measures
    prior = SkyPrior.of(job, job.prepared.outline.flux, job.prepared.outline.flux_error)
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
    ranked = [(fit.value, fit) for fit in fits]
    if job.polarized:
        ranked = _polarize(job, likelihood, prior, modes, fits, start)

    (least, best), *others = ranked
    close = least + max(5.0, 0.05 * least)
    job.rivals = [to_image(grid, fit.planes) for value, fit in others if value < close]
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
    grid, evaluations = operator.grid, job.choices.pick("iterations", 500)
    others = prior.constraints(grid) + job.custom_terms(intensity=True, polarization=False)
    for number, share in enumerate((0.5, 1, 1)):
        terms = likelihood.intensity(likelihood.data) + others
        goal = Objective(job.prepared.data, operator, terms, prior.intensity(grid, modes))
        runners = [Descent(goal, x, TOLERANCE) for x in starts]
        until = 0.45 + 0.1 * number if job.polarized else 0.6 + 0.2 * number
        fits = job.monitor.race("Stokes I", runners, ceil(share * evaluations), until=until)
        starts = [fit.x for fit in fits[:FINALISTS]]
        if number == 2:
            break
        likelihood.learn_gains(fits[0], likelihood.data)
        strain = prior.strain(fits[0].x, fields=1) if job.choices.is_open("smoothness") else 1
        if number == 0 and strain > 1:
            # A prior that is too stiff must not be mistaken for noise.
            smoothness = round(1 / min(strain, 3), 2)
            job.choices.pick("smoothness", smoothness, "the data call for sharp features")
            prior = replace(prior, smoothness=smoothness)
            starts = [x * smoothness for x in starts]
        else:
            likelihood.learn_floor(fits[0])
    return fits[:FINALISTS]


def _polarize(
    job: Job,
    likelihood: Likelihood,
    prior: SkyPrior,
    modes: Modes,
    stokes_i: list[Descent],
    start: Image | None,
) -> list[tuple[float, Descent]]:
    """Fit the polarization of each Stokes I image, then both together, then the first again.

    The ratios hold phases that closure lacks, so the joint fit improves Stokes I as well. It has
    a looser prior on z, since a tight one would bend Stokes I to make z smoother.
    """
    first, data, pick = stokes_i[0].goal, job.prepared.data, job.choices.pick
    m_max, evaluations = pick("m_max", 1.0), pick("iterations", 500)
    custom = job.custom_terms(intensity=False, polarization=True)
    likelihood.learn_nulls(stokes_i)

    def space(fit: Descent, smoothness: float) -> Variables:
        fixed = Variables.fixed(to_fields(fit.planes[:1]), modes)
        return fixed.with_polarization(prior.z_spectrum(modes, smoothness * m_max), m_max)

    def fit_z(
        fits: list[Descent], zs: list[Floats], smoothness: float, until: float
    ) -> list[Descent]:
        terms = likelihood.polarization() + custom
        runners = [
            Descent(
                Objective(data, first.operator, terms, space(fit, smoothness)),
                z * smoothness,
                TOLERANCE,
            )
            for fit, z in zip(fits, zs, strict=True)
        ]
        job.monitor.race("polarization", runners, ceil(0.6 * evaluations), until=until)
        return runners

    why = "it suits the ratios"
    smoothness = pick("pol_smoothness", prior.guess_pol_smoothness(stokes_i[0], modes), why)
    zs = [np.zeros(2 * modes.count**2) for _ in stokes_i]
    if start is not None and start.p is not None:
        wanted = to_fields(to_planes(start), m_max=m_max)
        zs = [space(stokes_i[0], smoothness).nearest(wanted, modes) / smoothness]
    for until in (0.7, 0.75):
        fits = fit_z(stokes_i, zs, smoothness, until)
        zs = [fit.x / smoothness for fit in fits]
        best = min(fits, key=lambda fit: fit.value)
        likelihood.learn_pol_floor(best)
    smoothness = pick("pol_smoothness", float(f"{smoothness / prior.strain(best.x, 2):.2g}"), why)

    loose = smoothness / JOINT_LOOSENING
    both = first.space.with_polarization(prior.z_spectrum(modes, loose * m_max), m_max)
    goal = Objective(
        data, first.operator, [*first.terms, *likelihood.polarization(), *custom], both
    )
    runners = [
        Descent(goal, np.concatenate([fit.x, z * loose]), TOLERANCE)
        for fit, z in zip(stokes_i, zs, strict=True)
    ]
    joint = job.monitor.race("joint", runners, ceil(JOINT * evaluations), until=0.95)
    zs = [fit.x[modes.count**2 :] / loose for fit in joint]
    final = fit_z(joint, zs, smoothness, 1.0)
    return [(fit.value, last) for fit, last in zip(joint, final, strict=True)]
