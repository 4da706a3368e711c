"""The tracks that the Earth's rotation draws in the (u, v) plane."""

from dataclasses import replace

import numpy as np

from polmem.core.columns import Floats
from polmem.core.errors import DataError, OptionError
from polmem.core.observation import Observation
from polmem.core.provenance import Provenance
from polmem.core.source import Source
from polmem.core.units import (
    DEGREE,
    SECONDS_PER_DAY,
    SPEED_OF_LIGHT,
    AngleLike,
    QuantityLike,
    to_hertz,
    to_radians,
    to_seconds,
)
from polmem.data.times import modified_julian, to_date, to_hours
from polmem.instrument import geometry
from polmem.instrument.sites import with_known_mounts
from polmem.limits import MAX_SAMPLES
from polmem.simulation.arrays import ArrayLike, as_array
from polmem.threads import serial_blas

QUANTISATION_EFFICIENCY = 0.88


@serial_blas
def tracks(
    array: ArrayLike,
    source: Source,
    frequency: QuantityLike,
    *,
    bandwidth: QuantityLike = "2GHz",
    date: str = "2017-04-11",
    hours: tuple[float, float] = (0, 24),
    cadence: QuantityLike = "10min",
    integration: QuantityLike = "60s",
    elevation: tuple[AngleLike, AngleLike] = ("10deg", "85deg"),
) -> Observation:
    """Return the baselines and errors of a planned observation, with zero visibilities.

    A sample is taken at every step of the cadence, on each baseline whose two stations see the
    source within the limits of elevation. Each of RR, LL, RL and LR has the error √(SEFD₁·SEFD₂ /
    (2·bandwidth·integration)) / 0.88.

    Parameters
    ----------
    array : Array, str or path-like
        The stations, the name of one of `ARRAYS`, or the path of a station table. Every station
        needs a position and an SEFD.
    source : Source
        The position to observe, such as `M87` or `SGRA`.
    frequency : float, str or Quantity
        The observing frequency, in Hz if a number.
    bandwidth : float, str or Quantity, default "2GHz"
        The bandwidth of each hand of polarization, in Hz if a number.
    date : str, default "2017-04-11"
        The UTC day of the observation.
    hours : (float, float), default (0, 24)
        The start and the stop, in UTC hours from midnight on ``date``. They may run past 24, or
        across midnight as (22, 6).
    cadence : float, str or Quantity, default "10min"
        The time from one sample to the next, in seconds if a number.
    integration : float, str or Quantity, default "60s"
        The length of each sample, in seconds if a number. It cannot exceed the cadence.
    elevation : pair of str or Quantity, default ("10deg", "85deg")
        The lowest and the highest elevation at which a station observes.

    Returns
    -------
    Observation
        An observation of empty sky. Its ``predicted`` method fills in a model's visibilities.

    Raises
    ------
    DataError
        If no two stations ever see the source at once.
    """
    if not isinstance(source, Source):
        raise OptionError(f"source must be a Source, such as simulation.M87, not {source!r}.")
    stations = with_known_mounts(as_array(array))
    if len(stations) < 2:
        raise DataError(f"An array needs at least two stations, and this has {len(stations)}.")
    if deaf := [station.name for station in stations if station.sefd is None]:
        raise DataError(f"No SEFD is known for {', '.join(deaf)}.")
    hertz, band = to_hertz(frequency, "frequency"), to_hertz(bandwidth, "bandwidth")
    step, duration = to_seconds(cadence, "cadence"), to_seconds(integration, "integration")
    if min(hertz, band, step, duration) <= 0:
        raise OptionError("frequency, bandwidth, cadence and integration must all be positive.")
    if band > hertz:
        raise OptionError(f"A bandwidth of {band:g} Hz exceeds the frequency of {hertz:g} Hz.")
    if duration > step:
        raise OptionError(f"An integration of {duration:g} s exceeds the cadence of {step:g} s.")
    for name, pair in (("hours", hours), ("elevation", elevation)):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise OptionError(f"{name} must be a pair, from and to, not {pair!r}.")
    low, high = (to_radians(limit, "elevation") for limit in elevation)
    if not 0 < low < high <= 90 * DEGREE:
        raise OptionError("The elevation limits must rise from above 0 deg to at most 90 deg.")

    first, second = np.triu_indices(len(stations), 1)
    time = _times(date, hours, step, len(first))
    height = geometry.elevation(stations, source, time)
    up = (low <= height) & (height <= high)
    stamp, baseline = np.nonzero(up[:, first] & up[:, second])
    if not len(stamp):
        seeing = [stations.names[k] for k in np.flatnonzero(up.any(axis=0))]
        where = f"{source.name or 'The source'}, at declination {source.dec / DEGREE:.1f} deg,"
        if height.max() < low:
            raise DataError(f"{where} never rises above {low} at any station in those hours.")
        raise DataError(
            f"{where} is never between {low} and {high} of elevation at two stations at once"
            + (f"; it is seen from {', '.join(seeing)}." if seeing else ".")
        )

    first, second = first[baseline], second[baseline]
    places = geometry.station_uvw(stations, source, time) * hertz / SPEED_OF_LIGHT
    u, v, w = (places[stamp, first] - places[stamp, second]).T
    sefd = np.array([station.sefd for station in stations], dtype=np.float64)
    sigma = np.sqrt(sefd[first] * sefd[second] / (2 * band * duration)) / QUANTISATION_EFFICIENCY
    return Observation(
        source=replace(source, rounding=None),
        array=stations,
        time=time[stamp],
        duration=np.full(len(u), duration),
        frequency=np.full(len(u), hertz),
        bandwidth=np.full(len(u), band),
        station1=first,
        station2=second,
        u=u,
        v=v,
        w=w,
        correlations=np.zeros((len(u), 4), dtype=np.complex128),
        sigma=np.repeat(sigma[:, None], 4, axis=1),
        provenance=Provenance(simulated=True),
    )


def _times(date: str, hours: tuple[float, float], step: float, baselines: int) -> Floats:
    day, (first, last) = modified_julian(to_date(date)), to_hours(hours)
    start, stop = 3600 * first, 3600 * (last + 24 * (last < first))
    if start == stop:
        raise OptionError(f"hours must be a start and a later stop, such as (0, 24), not {hours}.")
    if (samples := (stop - start) / step * baselines) > MAX_SAMPLES:
        raise OptionError(
            f"That is up to {samples:,.0f} samples, and the limit is {MAX_SAMPLES:,}; "
            "use a longer cadence or fewer hours."
        )
    return day + np.arange(start, stop, step) / SECONDS_PER_DAY
