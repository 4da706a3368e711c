"""Samples of the default method's posterior, by randomise-then-optimise.

The best fit to data that have been perturbed by their errors, under a prior whose mean has been
moved by a draw from that prior, is an exact sample of the posterior if the model is linear, and
near one otherwise. Perturbing the data alone would say nothing of what they do not measure.
"""

from dataclasses import replace

import numpy as np

from polmem.core.image import Image
from polmem.imaging.job import Job
from polmem.imaging.likelihood import Likelihood
from polmem.imaging.objective import Descent, Objective
from polmem.imaging.sky_prior import SkyPrior
from polmem.imaging.variables import Variables, to_image

# A sample that stops short of its minimum lies too far from the image, and widens the errors.
_PATIENCE = 4


def refit(job: Job, random: np.random.Generator, *, prior: SkyPrior, best: Descent) -> Image:
    """Return a sample, for a ``job`` on perturbed data whose settings are all given.

    ``best`` is the fit to the real data in which all the fields were free.
    """
    operator, space, data = best.goal.operator, best.goal.space, job.prepared.data
    likelihood = Likelihood(job)
    prior = replace(prior, flux=prior.flux * np.exp(random.normal(0, prior.flux_error)))
    terms = likelihood.intensity(likelihood.data) + prior.constraints(operator.grid)
    terms += job.custom_terms(intensity=True, polarization=job.polarized)
    if job.polarized:
        likelihood.learn_nulls([best])
        terms += likelihood.polarization()

    draw = random.normal(size=space.mapping.scale.shape)
    moved = Variables(space.mapping._replace(offset=space.fields_and_planes(draw.ravel())[0]))
    # Begin with the best image in the modes that the data reach, and with the draw in the rest.
    reached = np.hypot(*np.indices(draw.shape[1:])) < 2 * operator.grid.fov / prior.fringe
    start = best.x - (draw * reached).ravel()
    descent = Descent(Objective(data, operator, terms, moved), start, best.tolerance)
    job.monitor.race("sample", [descent], _PATIENCE * job.choices.pick("iterations", None), until=1)
    return to_image(operator.grid, descent.planes)
