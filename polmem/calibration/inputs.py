"""What the solvers share: checks of their inputs."""

from collections.abc import Mapping

import numpy as np

from polmem.core.columns import Floats
from polmem.core.errors import OptionError, check_type
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.parsers import per_station
from polmem.data.averaging import warn_of_far_bands

Scatter = float | Mapping[str, float]


def check_pair(obs: Observation, image: Image) -> None:
    """Refuse anything but an observation and an image that has flux, and warn of far bands."""
    check_type(obs, "obs", Observation)
    check_type(image, "image", Image)
    if image.flux <= 0:
        raise OptionError("The image has no flux to calibrate against.")
    warn_of_far_bands(obs, "are calibrated against one image")


def station_sizes(given: Scatter | None, obs: Observation, others: Floats | float) -> Floats:
    """Return a prior rms for each station with data; ``others`` serve where none is given."""
    sizes = dict(zip(obs.stations, np.broadcast_to(others, len(obs.stations)), strict=True))
    named = {} if given is None else per_station(given, "scatter")
    if not isinstance(named, dict):
        return np.full(len(sizes), named)
    for name in named:
        obs.array.index(name)
    return np.array([named.get(name, size) for name, size in sizes.items()])
