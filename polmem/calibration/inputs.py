"""What the solvers share: checks of their inputs."""

from collections.abc import Mapping

import numpy as np

from polmem.core.agreement import ONE_EPOCH, ONE_SKY, Origin, mismatches
from polmem.core.columns import Floats
from polmem.core.errors import OptionError, check_type, warn
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.parsers import per_station
from polmem.data.averaging import warn_of_far_bands

Scatter = float | Mapping[str, float]


def check_pair(obs: Observation, image: Image) -> None:
    """Refuse an image that is no model of the sky, and warn of one of another band or epoch."""
    check_type(obs, "obs", Observation)
    check_type(image, "image", Image)
    if image.flux <= 0:
        raise OptionError("The image has no flux to calibrate against.")
    if image.beam is not None:
        raise OptionError(
            f"The image is restored with a beam of {image.beam}, which the solution would take for "
            "the stations' errors; give the unrestored image, or its CLEAN components."
        )
    warn_of_far_bands(obs, "are calibrated against one image")
    origins = Origin.of("the image", image), Origin.of("the data", obs)
    consequence = "so the solution may take in changes of the source"
    for sentence in mismatches(origins, consequence, days=ONE_EPOCH, band=ONE_SKY):
        warn(sentence)


def station_sizes(given: Scatter | None, obs: Observation, others: Floats | float) -> Floats:
    """Return a prior rms for each station with data; ``others`` serve where none is given."""
    sizes = dict(zip(obs.stations, np.broadcast_to(others, len(obs.stations)), strict=True))
    named = {} if given is None else per_station(given, "scatter")
    if not isinstance(named, dict):
        return np.full(len(sizes), named)
    for name in named:
        obs.array.index(name)
    return np.array([named.get(name, size) for name, size in sizes.items()])
