"""Averaging the data as far as a field and the phases allow.

1. Take the widest band and the longest time that `bins` allows, unless they are given.
2. Solve for the gains that wander within an average, and divide them out.
3. Shorten the time until the phases hold, and to within any frame or solution interval.
4. Average, and add the `fluctuations` that do not average down to the errors.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from polmem.calibration.comparison import Bins
from polmem.core.columns import Complexes
from polmem.core.units import SECONDS_PER_DAY, two_digits
from polmem.data import averaging
from polmem.imaging.prepare.bins import coherent_band, coherent_seconds, unsmeared_seconds
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.prepare.fluctuations import with_fluctuations
from polmem.imaging.settings.requested import asked_intervals
from polmem.imaging.settings.resolved import Resolved, because, merged
from polmem.instrument.chain import Segments


@dataclass(frozen=True, kw_only=True)
class _Averaging(Resolved):
    average_channels: bool | float
    average_time: float | str | None = None


def averaged(prepared: Prepared, radius: float, *, every_bin: bool = False) -> Prepared:
    """Average without smearing a source ``radius`` from the phase centre, on a typical baseline.

    The phases must hold on the whole, or for a fit with next to no floor, in ``every_bin``.
    """
    given, data = prepared.given, prepared.data
    channels = given.average_channels
    chosen = _Averaging(
        given,
        average_channels=because(*coherent_band(data, radius)) if channels is None else channels,
    )
    channels, seconds = chosen.average_channels, unsmeared_seconds(data, radius)
    if given.average_time is not None:
        seconds = averaging.parse_interval(given.average_time, "average_time")
    aligned, wander = prepared.calibration.remove_wander(data, Bins(seconds, channels))
    if given.average_time is None:
        longest, (seconds, why) = seconds, coherent_seconds(aligned, seconds, channels, every_bin)
        seconds, why = min([(seconds, why), *_limits(prepared)], key=lambda limit: limit[0])
        if wander is not None and seconds < longest:
            aligned, wander = prepared.calibration.remove_wander(data, Bins(seconds, channels))
        means = averaging.average(aligned, seconds, channels, of_p=False)
        why += f"; {len(means)} visibilities are fitted"
        chosen = replace(chosen, average_time=because(seconds, why))
    else:
        means = averaging.average(aligned, given.average_time, channels, of_p=False)
    segments, choices = Segments.of(data, seconds, channels), (*prepared.choices, chosen)
    return with_fluctuations(
        replace(prepared, data=means, choices=choices, segments=segments, wander=wander)
    )


def _limits(prepared: Prepared) -> Iterator[tuple[float, str]]:
    """Yield the times that the user's options allow an average to span."""
    given = prepared.given
    if given.frames:
        frame = np.ptp(prepared.data.time) * SECONDS_PER_DAY / given.frames
        yield two_digits(frame), "the length of a frame"
    for seconds in asked_intervals(given) if given.method == "robust" else ():
        if seconds is not None:
            yield seconds, "the solution interval"


def smearing(unaveraged: Prepared, prepared: Prepared, model: Complexes) -> Complexes:
    """Return what averaging, as it was done for ``prepared``, makes of a model's Stokes I."""
    used, data = merged(prepared.given, prepared.choices)[0], unaveraged.data
    exact = replace(data, correlations=model[:, None] * np.array([1, 1, 0, 0]))
    seconds = averaging.parse_interval(used.average_time, "average_time")
    return averaging.merge(exact, seconds, used.average_channels or False).stokes_i
