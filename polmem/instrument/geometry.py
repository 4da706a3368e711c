"""Where a source stands over the turning Earth. Times are UTC Modified Julian Dates.

A station's field rotation is its feed angle, plus the angles that `MOUNT_TURNS` lists for its
mount. For a Nasmyth focus, those are the parallactic angle ± the elevation.

Precession and nutation are included. UT1 is taken to be UTC and the pole not to wander, which needs
no tables and turns a baseline by under 1e-4 radians. Angles come as (times, stations).
"""

import erfa
import numpy as np

from polmem.core.array import Array
from polmem.core.columns import Floats
from polmem.core.errors import DataError
from polmem.core.source import Source, north

_EARTH_RADII = (6.3e6, 6.4e6)
# What each mount adds to the field rotation: of the parallactic angle, the elevation, the azimuth,
# and the position angle of the horizon's west point, where the fixed axis of an X-Y mount points.
MOUNT_TURNS = {
    "alt-az": (1, 0, 0, 0),
    "equatorial": (0, 0, 0, 0),
    "nasmyth-left": (1, -1, 0, 0),
    "nasmyth-right": (1, 1, 0, 0),
    "waveguide-left": (1, -1, 1, 0),
    "waveguide-right": (1, 1, -1, 0),
    "x-y": (0, 0, 0, 1),
}


def elevation(array: Array, source: Source, time: Floats) -> Floats:
    """Return the source's angle above each station's horizon, without refraction."""
    return _height(_zeniths(array) @ _sky_axes(source, time))


def field_rotation(array: Array, source: Source, time: Floats) -> Floats:
    """Return the angle of each station's feeds on the sky, from its mount and feed angle."""
    if unknown := [station.name for station in array if station.mount is None]:
        raise DataError(
            f"Field rotation needs the mount of {', '.join(unknown)}, which is unknown."
        )
    for station in array:
        if station.mount not in MOUNT_TURNS:
            raise DataError(
                f"The mount of {station.name} is {station.mount!r}, whose field rotation polmem "
                "cannot compute; flag that station, or change its mount."
            )
    up, axes = _zeniths(array), _sky_axes(source, time)
    west = np.cross(up, [0, 0, 1])  # As long as the next, which is all that the angles need.
    northward = np.cross(up, -west)
    sight = axes[..., 2]
    angles = [
        _position_angle(up @ axes),
        _height(up @ axes),
        np.arctan2(-sight @ west.T, sight @ northward.T),
        _position_angle(west @ axes),
    ]
    turns = np.transpose([MOUNT_TURNS[str(station.mount)] for station in array])
    return np.einsum("ks,kts->ts", turns, angles) + [station.feed_angle for station in array]


def station_uvw(array: Array, source: Source, time: Floats) -> Floats:
    """Return each station's (u, v, w) in metres, as (times, stations, 3), for the source's equinox.

    A baseline is its first station minus its second, as in the files of the EHT and the VLBA.
    """
    return array.positions @ _sky_axes(source, time)


def _sky_axes(source: Source, time: Floats) -> Floats:
    """Return east, north and the line of sight as columns in the Earth's frame, (times, 3, 3)."""
    east = erfa.s2c(source.ra + np.pi / 2, 0)
    sight = erfa.s2c(source.ra, source.dec)
    turn = north(source)
    east = east * turn.real - np.cross(sight, east) * turn.imag
    moments, index = np.unique(time, return_inverse=True)
    to_earth = erfa.c2t00b(erfa.DJM0, moments, erfa.DJM0, moments, 0, 0)
    return (to_earth @ np.stack([east, np.cross(sight, east), sight], axis=1))[index]


def _zeniths(array: Array) -> Floats:
    for station, radius in zip(array, np.linalg.norm(array.positions, axis=1), strict=True):
        if not _EARTH_RADII[0] < radius < _EARTH_RADII[1]:
            raise DataError(
                f"{station.name} is {radius / 1e3:.4g} km from the Earth's centre, so not on its "
                "surface; positions must be geocentric and in metres."
            )
    longitude, latitude, _ = erfa.gc2gd(erfa.WGS84, array.positions)
    return erfa.s2c(longitude, latitude)


def _height(direction: Floats) -> Floats:
    """Return 90° less the angle from the source to a direction that is given on the sky's axes."""
    return np.arctan2(direction[..., 2], np.hypot(direction[..., 0], direction[..., 1]))


def _position_angle(direction: Floats) -> Floats:
    return np.arctan2(direction[..., 0], direction[..., 1])
