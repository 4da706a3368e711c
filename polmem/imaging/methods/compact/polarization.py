"""From fits of Stokes I to fits of I, Q and U, by the ratios P/I.

    P = m_max I z / √(1 + |z|²),

where z is a complex Gaussian process and m_max the largest fractional polarization.

1. Fit z with I fixed, and learn the noise floor and the rms of z.
2. Fit I and z together under a looser prior on z, since the ratios hold phases that closure lacks.
3. Fit z once more under its own prior.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from polmem.core.columns import Floats
from polmem.core.image import Image
from polmem.core.units import two_digits
from polmem.imaging.methods.compact.posterior import PixelFit, Posterior
from polmem.imaging.methods.ratios import joint_gains, learned_floor, with_model_stokes_i
from polmem.imaging.settings.defaults import LEAST_POL_FLOOR
from polmem.imaging.settings.resolved import because
from polmem.imaging.sky.log_normal import MOST_WIDENING
from polmem.imaging.sky.pixels import PixelSky
from polmem.imaging.sky.variables import Variables, to_fields, to_planes
from polmem.imaging.solve.problem import Descent, Problem
from polmem.imaging.solve.solver import Solver

_JOINT_LOOSENING = 12.0  # under its own prior, z would bend Stokes I to make itself smoother
_Z_SHARE, _JOINT_SHARE = 0.6, 2  # of `iterations`: with I held, the problem is nearly linear
_STEPS_TO_RANK = 1000  # by then the better start is plain, and it alone goes on to converge
_TOLERANCE = 5e-6  # of a cost near 1000: a hundred more such steps would gain a χ² of 1
_UNBIASING_ROUNDS = 3  # of gains and z in turn
_GUESS_DRAWS, _GUESS_FLOOR = 24, 0.01  # enough to know each ratio's expected power to about 20%


def polarize(
    posterior: Posterior, stokes_i: Sequence[PixelFit], start: Image | None, solver: Solver
) -> tuple[Posterior, list[PixelFit], list[PixelFit]]:
    """Fit z to each Stokes I image, then both together, then z again. Return the last two fits.

    The ratios hold phases that closure lacks, so the joint fit improves Stokes I as well. Between
    fits z's modes are kept as they are, not over the prior's rms, which changes.
    """
    first, prior, chosen = stokes_i[0], posterior.prior, posterior.chosen
    modes, given = prior.modes, chosen.given

    def with_z(intensity: Variables, smoothness: float) -> PixelSky:
        spectrum = prior.z_spectrum(smoothness * chosen.m_max)
        return PixelSky(intensity.with_polarization(spectrum, chosen.m_max), first.sky.operator)

    def held(fit: PixelFit) -> PixelSky:
        return with_z(Variables.fixed(to_fields(fit.planes[:1]), modes), smoothness)

    def fit_z(
        fits: Sequence[PixelFit], zs: Sequence[Floats], until: float, steps: float
    ) -> list[PixelFit]:
        terms, pairs = posterior.polarization(), zip(fits, zs, strict=True)
        runners = [
            Descent(Problem(held(fit), terms), z * smoothness, _TOLERANCE) for fit, z in pairs
        ]
        solver.race("polarization", runners, ceil(steps), until=until, ranked=True)
        return runners

    def fit_and_learn(zs: Sequence[Floats], *untils: float) -> tuple[PixelFit, Sequence[Floats]]:
        nonlocal posterior
        for until in untils:
            fits = fit_z(stokes_i, zs, until, _Z_SHARE * min(chosen.iterations, _STEPS_TO_RANK / 2))
            best, zs = min(fits, key=lambda fit: fit.value), [fit.x / smoothness for fit in fits]
            posterior = _with_learned_floor(posterior, best)
        return best, zs

    smoothness = given.pol_smoothness or _guess_smoothness(posterior, first)
    zs: Sequence[Floats] = [np.zeros(2 * modes.count**2) for _ in stokes_i]
    if start is not None and start.p is not None:
        target = to_fields(to_planes(start), m_max=chosen.m_max)
        zs = [held(first).variables.nearest(target, modes) / smoothness]
    best, zs = fit_and_learn(zs, 0.68, 0.71)
    if given.pol_smoothness is None:
        loosened, tight = smoothness / prior.widening(best.x, fields=2), posterior
        floored = tight.chosen.pol_noise_floor > 2 * LEAST_POL_FLOOR
        if loosened < smoothness and given.pol_noise_floor is None and floored:
            # A floor that a looser prior does away with was the prior's misfit, if the fit also
            # strains that prior. If not, a loose one would only fit the errors of calibration.
            smoothness /= MOST_WIDENING
            freer = fit_and_learn(zs, 0.73, 0.75)[1]
            if posterior.chosen.pol_noise_floor < tight.chosen.pol_noise_floor / 2:
                loosened, zs = smoothness, freer
            else:
                posterior = tight
        smoothness = two_digits(loosened)
    found = replace(posterior.chosen, pol_smoothness=because(smoothness, "it suits the ratios"))
    posterior = replace(posterior, chosen=found)

    loose = smoothness / _JOINT_LOOSENING
    ratio, *others = posterior.polarization()
    terms = [*first.problem.terms, ratio.times(posterior.prepared.independence), *others]
    problem = Problem(with_z(first.sky.variables, loose), terms)
    joint = [
        Descent(problem, np.append(f.x, z * loose), _TOLERANCE)
        for f, z in zip(stokes_i, zs, strict=True)
    ]
    steps = ceil(_JOINT_SHARE * chosen.iterations)
    joint = solver.race("joint", joint, min(steps, _STEPS_TO_RANK), until=0.85)
    if steps > _STEPS_TO_RANK:
        solver.race("joint", joint[:1], steps - _STEPS_TO_RANK, until=0.95)
    zs = [fit.x[modes.count**2 :] / loose for fit in joint]
    learned, final = posterior, fit_z(joint, zs, 1.0, _Z_SHARE * chosen.iterations)
    for _ in range(_UNBIASING_ROUNDS * given.varies):
        data, model = learned.data, final[0].model
        seen = joint_gains(data, model, learned.chosen.gain_scatter) * model[0]
        posterior = replace(learned, data=with_model_stokes_i(data, seen))
        zs = [fit.x / smoothness for fit in final]
        smoothness = given.pol_smoothness or _guess_smoothness(posterior, joint[0])
        found = replace(found, pol_smoothness=smoothness)
        final = fit_z(joint, zs, 1.0, _Z_SHARE * chosen.iterations)
    return replace(learned, chosen=found), joint, final


def _with_learned_floor(posterior: Posterior, fit: PixelFit) -> Posterior:
    def at(floor: float) -> Posterior:
        return replace(posterior, chosen=replace(posterior.chosen, pol_noise_floor=floor))

    if posterior.chosen.given.pol_noise_floor is not None:
        return posterior
    # Under its prior, |x|² is about the number of variables that the data determine.
    model, measured = fit.model, float(fit.x @ fit.x)
    found = learned_floor(lambda f: [at(f).polarization()[0]], model, measured, LEAST_POL_FLOOR)
    return at(because(*found))


def _guess_smoothness(posterior: Posterior, fit: PixelFit) -> float:
    """Return the value at which skies drawn from the prior make the ratios likeliest."""
    prior, transform, count = posterior.prior, fit.sky.operator.forward, posterior.prior.modes.count
    draws = np.random.default_rng(0).normal(size=(_GUESS_DRAWS, count, count))
    skies = fit.planes[0] * prior.modes.field(prior.z_spectrum(1.0) * draws, prior.grid)
    power = np.mean([np.abs(transform(sky)) ** 2 for sky in skies], axis=0)
    ratios = posterior.data.with_noise_floor(0, cross_hands=_GUESS_FLOOR).ratios()
    expected = (power / np.abs(fit.model[0]) ** 2)[ratios.samples]
    trials = np.geomspace(1, 100, 41)
    variances = (expected / trial**2 + ratios.sigma**2 for trial in trials)
    costs = [np.sum(np.abs(ratios.value) ** 2 / (2 * v) + np.log(v)) for v in variances]
    return two_digits(trials[np.argmin(costs)])
