"""Whether the data show a source at all. No gains are fitted, since they can make one of noise."""

from collections.abc import Iterator

import numpy as np

from polmem.core.grid import Grid
from polmem.core.observation import Observation
from polmem.core.units import Radians
from polmem.data import averaging
from polmem.fourier.matched_filter import MatchedFilter
from polmem.imaging.result.residuals import jansky_text
from polmem.instrument.terms import SCAN_SECONDS

_NOISE_UNCERTAINTY = 0.15  # of its variance
_POWER_SIGMAS = 4.0
_SEARCHED_FRINGES, _PEAK_SIGMAS = 256, 6.0  # noise peaks at under 5σ in a field so wide
_LIMIT_SIGMAS = 3.0


def detection_warnings(data: Observation) -> Iterator[str]:
    """Say if neither the amplitudes nor the dirty image show a source, and give a limit."""
    surplus, error = _power(data)
    means = averaging.merge(data, SCAN_SECONDS, True)
    if _is_significant(surplus, error) or _is_significant(*_power(means)):
        return
    weights, width = data.sigma_i**-2, _SEARCHED_FRINGES / data.uv_distance.max()
    searched = MatchedFilter(data.u, data.v, Grid(Radians(width), 1), beyond=True)
    peaks = (each.significance.max(initial=0) for each in searched.peaks(data.stokes_i, weights))
    if (highest := max(peaks, default=0)) > _PEAK_SIGMAS:
        return
    raw = np.sqrt(2 * (max(surplus, 0) + _LIMIT_SIGMAS * error) / weights.mean())
    phased = (highest + _LIMIT_SIGMAS) / np.sqrt(weights.sum())
    yield (
        "There is no source in these data, and the image shows only noise. The 3σ upper limit on a "
        f"compact source is {jansky_text(raw)}, or {jansky_text(phased)} if the phases are "
        "calibrated."
    )


def _power(data: Observation) -> tuple[float, float]:
    """Return by what share the visibilities' power exceeds that of noise, and its error."""
    return float(np.mean(np.abs(data.stokes_i / data.sigma_i) ** 2) / 2 - 1), len(data) ** -0.5


def _is_significant(surplus: float, error: float) -> bool:
    return surplus > _NOISE_UNCERTAINTY + _POWER_SIGMAS * error
