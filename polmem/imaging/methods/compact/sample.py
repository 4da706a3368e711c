"""Samples of the posterior, by randomise-then-optimise.

The best fit to data that have been perturbed by their errors, under a prior whose mean has been
moved by a draw from that prior, is an exact sample of the posterior if the model is linear, and
near one otherwise. Perturbing the data alone would say nothing of what they do not measure.
"""

from dataclasses import replace

import numpy as np

from polmem.core.columns import Floats
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.imaging.methods.compact.posterior import PixelFit, Posterior
from polmem.imaging.sky.pixels import PixelSky
from polmem.imaging.sky.variables import Variables, to_fields, to_image
from polmem.imaging.solve.problem import Descent, Problem
from polmem.imaging.solve.solver import Solver
from polmem.imaging.terms.base import Term

# A sample that stops short of its minimum lies too far from the image, and widens the errors.
_STEPS_FACTOR, _STEPS = 4, 500
# The width of the prior on z is estimated from the data, to about this factor.
_Z_WIDTH_UNCERTAINTY = 2.0


def draw_sample(
    real: Posterior,
    joint: PixelFit,
    final: PixelFit,
    data: Observation,
    random: np.random.Generator,
    solver: Solver,
) -> Image:
    """Repeat the last fits on perturbed ``data``: all the fields together, then any z alone."""
    prepared, prior = replace(real.prepared, data=real.gains.perturbed(data, random)), real.prior
    prior = replace(prior, flux=prior.flux * np.exp(random.normal(0, prior.flux_error)))
    posterior = Posterior.of(prepared, prior, real.gains, real.extras, real.chosen)
    draw = random.normal(size=joint.sky.variables.mapping.scale.shape)
    reached = np.hypot(*np.indices(draw.shape[1:])) < 2 * prior.grid.fov / prior.fringe

    def repeat(fit: PixelFit, space: Variables, terms: list[Term], wider: float = 1.0) -> Floats:
        space = space.with_mapping(scale=wider * space.mapping.scale)
        own = draw[space.mapping.first :]
        moved = space.with_mapping(offset=space.fields_and_planes(own.ravel())[0])
        # Begin with the best image in the modes that the data reach, and the draw in the rest.
        start = fit.x / wider - (own * reached).ravel()
        steps = _STEPS_FACTOR * (prepared.given.iterations or _STEPS)
        descent = Descent(Problem(PixelSky(moved, fit.sky.operator), terms), start)
        return solver.race("sample", [descent], steps, until=1)[0].planes

    ratios = [*posterior.polarization()] if prepared.polarized else []
    planes = repeat(joint, joint.sky.variables, posterior.intensity() + ratios)
    if prepared.polarized:
        space, wider = final.sky.variables, _Z_WIDTH_UNCERTAINTY ** random.normal()
        offset = np.concatenate([to_fields(planes[:1]), space.mapping.offset[1:]])
        planes = repeat(final, space.with_mapping(offset=offset), ratios, wider)
    return to_image(prior.grid, planes)
