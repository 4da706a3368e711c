"""How far data can be averaged without smearing a field or losing coherence.

A source at r from the phase centre has the phase φ = 2π b r on the rms baseline b, in wavelengths.
It changes by no more than 0.35 rad in

    Δt = 0.35 / (φ ω)        and        Δν = 0.35 ν / φ,

where ω is the Earth's rate of rotation and ν the lowest frequency. Either is then halved until
wandering phases cost no more than 2% of the amplitude.
"""

import numpy as np

from polmem.core.agreement import ONE_SKY
from polmem.core.observation import Observation
from polmem.core.units import two_digits
from polmem.data import averaging

_EARTH_RADIANS_PER_SECOND = 7.292e-5
_SMEAR_RADIANS = 0.35  # a phase that sweeps this far across a bin costs 0.5% of the amplitude
_MOST_COHERENCE_LOSS = 0.02  # of the amplitude, to phases that wander within an average
_FEW_SAMPLES = 1500  # with more, one bad bin matters too little to be worth doubling them


def unsmeared_seconds(data: Observation, radius: float) -> float:
    """Return the time in which a source ``radius`` from the phase centre turns but little."""
    return two_digits(_SMEAR_RADIANS / (_phase(data, radius) * _EARTH_RADIANS_PER_SECOND))


def unsmeared_width(data: Observation, radius: float) -> tuple[float, str]:
    """Return the band, in Hz, within which it looks the same, and what limits that."""
    lowest = data.frequency.min()
    width = two_digits(_SMEAR_RADIANS * lowest / _phase(data, radius))
    alike = (ONE_SKY - 1) * lowest
    if min(width, np.ptp(data.frequency)) > alike:
        return two_digits(0.9 * alike), "the widest band in which the sky is the same"
    return width, "the widest band that does not smear the field"


def coherent_seconds(
    data: Observation, seconds: float, channels: bool | float, every_bin: bool
) -> tuple[float, str]:
    """Return the longest time, up to ``seconds``, over which the phases hold, and why."""
    reason = "the longest that does not smear the field"
    unaveraged = averaging.sample_groups(data, 0.0, channels)
    allowed = _MOST_COHERENCE_LOSS + averaging.coherence_loss(data, unaveraged)
    while seconds:
        groups = averaging.sample_groups(data, seconds, channels)
        strict = every_bin and groups.max() < _FEW_SAMPLES
        bins = averaging.time_bins(data, seconds) if strict else None
        if groups.max() == unaveraged.max():
            seconds = 0.0
        elif averaging.coherence_loss(data, groups, bins) <= allowed:
            break
        else:
            seconds, reason = seconds // 2, "the longest over which the phases hold"
    return seconds, reason


def coherent_band(data: Observation, radius: float) -> tuple[bool | float, str]:
    """Return the widest band that neither smears the field nor loses coherence."""
    frequencies = np.unique(data.frequency)
    if len(frequencies) == 1:
        return False, "there is one frequency"
    width, reason = unsmeared_width(data, radius)
    while width > np.diff(frequencies).min():
        groups = averaging.sample_groups(data, 0.0, width)
        if averaging.coherence_loss(data, groups) <= _MOST_COHERENCE_LOSS:
            return bool(width > np.ptp(frequencies)) or width, reason
        width = two_digits(min(width, np.ptp(frequencies)) / 2)
        reason = "the widest band over which the phases hold"
    return False, reason


def _phase(data: Observation, radius: float) -> float:
    """Return that of a source ``radius`` from the phase centre, on a typical baseline."""
    return float(2 * np.pi * np.sqrt(np.mean(data.uv_distance**2)) * radius)
