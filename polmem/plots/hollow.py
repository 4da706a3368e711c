"""Whether a source has a hole, which a wide beam or a log scale would fill."""

import numpy as np

from polmem.core.image import Image

_BODY = 0.1  # of the peak: the faint side of a crescent is brighter, and a haze is fainter
_CONTRAST = 1.3  # a rim over its hole: a shallower dip hardly shows, even on a linear scale
_RAYS = 24  # one every 15°
_PLACES = 11  # tried each way across the body, since a crescent's hole is off its middle
_STEPS = 64  # along a ray: they find a rim as thin as a thirtieth of the body
_CLEARANCE = 1 / 8  # of the body: from closer than this, any bend seems to go most of the way round
_SURROUNDED = 0.8  # of the rays: a crescent may be open, but half a circle has three quarters


def is_hollow(sky: Image) -> bool:
    """Whether a restored image's bright body has a dark place, with a rim round most of it."""
    from scipy import ndimage

    assert sky.beam is not None
    plane, peak = sky.i, sky.i.max()
    if peak <= 0:
        return False
    # The island that holds the peak, so that a knot further off does not count.
    islands, _ = ndimage.label(plane > _BODY * peak)
    body = np.array(np.nonzero(islands == islands.flat[plane.argmax()]))
    rows, columns = np.linspace(body.min(axis=1), body.max(axis=1), _PLACES).T
    places = np.reshape(np.meshgrid(rows, columns), (2, -1, 1, 1))
    angles = 2 * np.pi * np.arange(_RAYS) / _RAYS
    steps = np.linspace(0, np.ptp(body, axis=1).max(), _STEPS)
    rays = np.stack([np.outer(np.sin(angles), steps), np.outer(np.cos(angles), steps)])
    along = ndimage.map_coordinates(plane, places + rays[:, None], order=1)
    rim = along.max(axis=2) > np.maximum(_CONTRAST * along[..., 0], _BODY * peak)
    # A long beam draws knots out into walls, and the slot between two is no hole.
    clearance = max(_CLEARANCE * steps[-1], sky.beam.major / 2 / sky.grid.pixel)
    rim &= steps[along.argmax(axis=2)] >= clearance
    return bool(rim.mean(axis=1).max() >= _SURROUNDED)
