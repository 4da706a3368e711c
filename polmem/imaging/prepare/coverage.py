"""What kind of array made the data, as far as its baselines tell. It decides the kind of sky."""

import numpy as np

from polmem.core.observation import Observation
from polmem.core.units import SPEED_OF_LIGHT

_LONGEST_METRES, _LEAST_STATIONS = 50e3, 6  # The VLA spans 36 km, and ATCA has six antennas.
# The median baseline is under a third of the longest on the VLBA, and over 0.4 on the EHT.
_TYPICAL_BASELINE, _MANY_STATIONS = 0.37, 12


def is_connected(data: Observation) -> bool:
    """Whether the stations share a site, and so a clock and an atmosphere."""
    longest = SPEED_OF_LIGHT * np.max(data.uv_distance / data.frequency)
    return bool(longest < _LONGEST_METRES and len(data.stations) >= _LEAST_STATIONS)


def sees_wide_fields(data: Observation) -> bool:
    """Whether the baselines crowd the middle of the uv plane, as the VLBA's and the GMVA's do."""
    typical = np.median(data.uv_distance) / data.uv_distance.max()
    return bool(typical < _TYPICAL_BASELINE or len(data.stations) >= _MANY_STATIONS)
