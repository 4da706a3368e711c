"""From Stokes I and P, their noise and their samples, to the columns of a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy import units

from polmem.core.columns import Complexes, Floats

PER_BEAM = units.Jy / units.beam
SIGNIFICANT = 3.0
LIMIT = 2.0  # An upper limit lies this many errors above the value, and so holds 98% of the time.


def error_of(from_noise: Any, departures: Any) -> Floats:
    """Return the greater of an error from the noise and the rms of the samples' ``departures``.

    The samples know of the gains, and the noise of the places where the model is empty. With
    neither, the error is NaN.
    """
    known = np.isfinite(departures)
    squares = np.where(known, np.square(departures), 0).sum(axis=0)
    error = np.maximum(from_noise, np.sqrt(squares / np.maximum(known.sum(axis=0), 1)))
    return np.where(error > 0, error, np.nan)


def stokes_columns(
    name: str, unit: Any, best: Complexes, samples: Sequence[Complexes], noises: tuple[Any, Any]
) -> dict[str, Any]:
    """Return Stokes I as ``name``, and any polarization, from (I, P) of the map and its samples."""
    others = np.array(samples).reshape(-1, *best.shape)
    i, other_i = best[0].real, others[:, 0].real
    i_error = error_of(noises[0], other_i - i)
    columns = {name: i * unit, f"{name}_error": i_error * unit}
    if len(best) == 1:
        return columns
    size, other_p = np.abs(best[1]), others[:, 1]
    turned = other_p * np.exp(-1j * np.angle(best[1]))
    # Only the error across P adds to its size, and turns it.
    across, along = error_of(noises[1], turned.imag), error_of(noises[1], turned.real - size)
    with np.errstate(divide="ignore", invalid="ignore"):
        seen = size > np.fmax(SIGNIFICANT * across, 1e-9 * np.abs(i))
        p = np.where(seen, np.sqrt(size**2 - np.nan_to_num(across) ** 2), np.nan)
        lit = np.where(i > SIGNIFICANT * noises[0], i, np.nan)
        limit = np.where(seen, np.nan, size + LIMIT * np.fmax(along, across))
        m_noise = np.hypot(noises[1], p / lit * noises[0]) / lit
        m_error = error_of(m_noise, np.abs(other_p) / other_i - size / lit)
        return columns | {
            "p": p * unit,
            "p_error": np.where(seen, along, np.nan) * unit,
            "p_limit": limit * unit,
            "m": 100 * p / lit * units.percent,
            "m_error": 100 * m_error * units.percent,
            "m_limit": 100 * limit / lit * units.percent,
            "evpa": np.where(seen, np.angle(best[1], deg=True) / 2, np.nan) * units.deg,
            "evpa_error": np.degrees(across / (2 * p)) * units.deg,
        }
