"""From the best starts to fits of Stokes I on the final grid.

1. Fit all the data from each start, and keep the best two.
2. Learn the gains' scatter. Widen the prior if the fit strains it, or else learn the noise floor.
3. Fit again, learn the scatter and the floor again, and fit a last time.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

from polmem.core.columns import Floats
from polmem.fourier.operator import FourierOperator
from polmem.imaging.methods.compact.posterior import PixelFit, Posterior
from polmem.imaging.methods.compact.search import KEPT_STARTS
from polmem.imaging.settings.resolved import because
from polmem.imaging.sky.pixels import PixelSky
from polmem.imaging.solve.problem import Descent, Problem
from polmem.imaging.solve.solver import Solver

_TRANSFORM_TOLERANCE = 1e-5  # far below the least noise floor, at half the cost of an exact one


def refine(
    posterior: Posterior, starts: Sequence[Floats], solver: Solver
) -> tuple[Posterior, list[PixelFit]]:
    """Fit all the data three times, learning the errors in between. Return the fits best first."""
    data, prior, chosen = posterior.data, posterior.prior, posterior.chosen
    operator = FourierOperator(prior.grid, data.u, data.v, tolerance=_TRANSFORM_TOLERANCE)

    fits = _run_descents(posterior, operator, starts, solver, share=0.5, until=0.7)[:KEPT_STARTS]
    starts = [fit.x for fit in fits]
    posterior = posterior.with_learned_gains(fits[0], posterior.data)
    # A prior that is too narrow must be loosened before its misfit is mistaken for noise.
    if chosen.given.smoothness is None and (wider := prior.widening(fits[0].x, fields=1)) > 1:
        smoothness = because(round(1 / wider, 2), "the data call for sharp features")
        posterior = replace(posterior, chosen=replace(posterior.chosen, smoothness=smoothness))
        starts = [x * posterior.chosen.smoothness for x in starts]
    else:
        posterior = posterior.with_learned_floor(fits[0])

    return refit(posterior, _run_descents(posterior, operator, starts, solver, until=0.85), solver)


def refit(
    posterior: Posterior, fits: Sequence[PixelFit], solver: Solver
) -> tuple[Posterior, list[PixelFit]]:
    """Learn the errors from the best of some fits, and go on with them all."""
    posterior = posterior.with_learned_gains(fits[0], posterior.data).with_learned_floor(fits[0])
    return posterior, _run_descents(
        posterior, fits[0].sky.operator, [fit.x for fit in fits], solver
    )


def _run_descents(
    posterior: Posterior,
    operator: FourierOperator,
    starts: Sequence[Floats],
    solver: Solver,
    *,
    share: float = 1,
    until: float = 1,
) -> list[PixelFit]:
    problem = Problem(PixelSky(posterior.variables(), operator), posterior.intensity())
    fits, steps = [Descent(problem, x) for x in starts], ceil(share * posterior.chosen.iterations)
    return solver.race(
        "Stokes I", fits, steps, until=until * (0.65 if posterior.prepared.polarized else 1)
    )
