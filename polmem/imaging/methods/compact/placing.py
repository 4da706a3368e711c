"""From the search's closure phases to the data's own, if those are calibrated.

Closure leaves the position free. If one shift gives the best start the data's phases, the start and
the prior are moved by it, and the phases are fitted from then on.
"""

from dataclasses import replace

import numpy as np

from polmem.core.columns import Floats
from polmem.core.image import Image
from polmem.imaging.methods.compact.posterior import Posterior
from polmem.imaging.prepare.field import SOURCE_RADIUS
from polmem.instrument.position import calibrated_position


def move_to_calibrated_position(
    posterior: Posterior, starts: list[Floats]
) -> tuple[Posterior, list[Floats]]:
    """Move the prior and the best start to where calibrated phases put them, and use those."""
    prior, data, given = posterior.prior, posterior.data, posterior.chosen.given
    fields, planes = posterior.variables().fields_and_planes(starts[0])
    model = data.predicted(Image(prior.grid, planes[0])).stokes_i
    position = calibrated_position(data, model, SOURCE_RADIUS * prior.grid.fov)
    gains = position and posterior.gains.with_phases(position.scatter)
    if position is None or gains is None or given.mask is not None or given.prior is not None:
        return posterior, starts
    from scipy import ndimage

    east, north = position.shift
    prior = replace(prior, centre=(prior.centre[0] + east, prior.centre[1] + north))
    posterior = replace(posterior, prior=prior, gains=gains, phased=True)
    moved = ndimage.shift(fields[0], np.array([north, -east]) / prior.grid.pixel, mode="nearest")
    return posterior, [posterior.variables().nearest(moved[None], prior.modes)]
