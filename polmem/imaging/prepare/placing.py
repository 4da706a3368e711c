"""The user's mask, prior and start, with their offsets measured from the data's phase centre.

CLEAN's windows are turned into a mask here too, for the methods that take only a mask.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from polmem.core.columns import Bools
from polmem.core.errors import OptionError
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.source import offset
from polmem.core.units import Radians, format_angle
from polmem.imaging.settings.requested import Settings

_MOST_FRINGES = 60  # from the phase centre: as far as every method can lay a field by itself
_WIDE_WINDOW_FRINGES = (
    6  # fringes about the phase centre: such a window holds a source that is centred there
)
_WINDOWS_RIM = 1.25  # The mask sets the field, whose edge must be free of flux.
_PIXELS_PER_RADIUS, _MOST_PIXELS = 8, 2048  # enough to draw the smallest window round
_LEAST_PIXELS = 256  # finer than a fit's own, for a mask that binds the final image
_WHOLE_SKY = 1000  # fringes about the phase centre: wider than any field that a method lays


def on_phase_centre(given: Settings, obs: Observation) -> Settings:
    """Place each image by its coordinates, or refuse one that this puts out of the field."""
    reach = _MOST_FRINGES / obs.uv_distance.max() if given.fov is None else given.fov / 2
    moved: dict[str, Any] = {}
    for name, image in given.given().items():
        if not isinstance(image, Image):
            continue
        placed = image.referred_to(obs.source, name=name)
        if _nearest_flux(placed) > max(reach, _nearest_flux(image)):
            distance = format_angle(abs(offset(image.source, obs.source)))
            raise OptionError(
                f"The centre of the {name} is {distance} from the phase centre, which puts it out "
                "of the field: give a fov that holds it, or give it the source of the data."
            )
        moved[name] = placed
    return replace(given, **moved)


def room_in_windows(given: Settings) -> float:
    """Return the radius of the widest centred circle within one of CLEAN's windows."""
    rooms = (size - np.hypot(east, north) for east, north, size in given.windows or ())
    return float(max(rooms, default=np.inf))


def windows_width(given: Settings) -> float:
    """Return the side of the least centred square that holds all of CLEAN's windows."""
    return max(
        (2 * (max(abs(x), abs(y)) + radius) for x, y, radius in given.windows or ()), default=0
    )


def in_windows(given: Settings, grid: Grid) -> Bools:
    """Return which pixels lie in any of CLEAN's windows; all of them if there are none."""
    x, y = grid.x[None, :], grid.y[:, None]
    circles = [np.hypot(x - east, y - north) <= size for east, north, size in given.windows or ()]
    return np.logical_or.reduce(circles) if circles else np.ones(grid.shape, dtype=bool)


def windows_as_mask(given: Settings, obs: Observation) -> Image | None:
    """Return all that the mask and CLEAN's windows allow, for a method that takes only a mask."""
    if (
        given.windows is None
        or room_in_windows(given) > _WIDE_WINDOW_FRINGES / obs.uv_distance.max()
    ):
        return given.mask
    return _masked_by_windows(on_phase_centre(given, obs), 1)


def with_windows_masked(given: Settings, obs: Observation) -> Settings:
    """Put the windows into the mask, which is how all methods but CLEAN obey them."""
    if given.method == "clean" or given.windows is None:
        return given
    reach = _WHOLE_SKY / obs.uv_distance.max() if given.fov is None else given.fov / np.sqrt(2)
    if room_in_windows(given) >= reach:  # A window that holds the whole field limits nothing.
        return given
    mask = _masked_by_windows(given, _LEAST_PIXELS)
    if not (mask.i > 0).any():
        raise OptionError("The windows and the mask have no pixel in common.")
    return replace(given, mask=mask)


def _masked_by_windows(given: Settings, least_pixels: int) -> Image:
    assert given.windows is not None
    if (mask := given.mask) is not None:
        return replace(mask, i=mask.i * in_windows(given, mask.grid))
    width = _WINDOWS_RIM * windows_width(given)
    count = _PIXELS_PER_RADIUS * width / min(radius for *_, radius in given.windows)
    grid = Grid(Radians(width), int(np.clip(count, least_pixels, _MOST_PIXELS)))
    return Image(grid, in_windows(given, grid).astype(float))


def _nearest_flux(image: Image) -> float:
    """Return half the side of the least centred square that has any of the flux."""
    rows, columns = np.nonzero(image.i > 0)
    sides = np.maximum(np.abs(image.grid.y[rows]), np.abs(image.grid.x[columns]))
    return float(sides.min(initial=np.inf))
