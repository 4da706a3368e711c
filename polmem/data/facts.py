"""An observation in a few plain numbers."""

from datetime import timedelta
from typing import Any

import numpy as np

from polmem.core.errors import DataError
from polmem.core.observation import Observation
from polmem.core.samples import PRODUCTS
from polmem.core.units import DEGREE, MJD_ZERO, SECONDS_PER_DAY, UAS

_LINEAR_PRODUCTS = "XX", "YY", "XY", "YX"


def facts(obs: Observation) -> dict[str, Any]:
    """Return what ``polmem info --json`` prints. Every count is of samples."""
    amplitude, distance = np.abs(obs.stokes_i), obs.uv_distance
    per_station = np.bincount(np.append(obs.station1, obs.station2), minlength=len(obs.array))
    linear = all(obs.array[name].feeds == "linear" for name in obs.stations)
    products = _LINEAR_PRODUCTS if linear else PRODUCTS
    return {
        "files": [{"path": path, "sha256": checksum} for path, checksum in obs.provenance.files],
        "source": obs.source.name,
        "ra_deg": obs.source.ra / DEGREE,
        "dec_deg": obs.source.dec / DEGREE,
        "simulated": obs.provenance.simulated,
        "start_utc": _timestamp(obs.time[0]),
        "end_utc": _timestamp(obs.time[-1]),
        "n_scans": int(obs.scan[-1]) + 1,
        "median_duration_s": float(np.median(obs.duration)),
        "n_frequencies": len(np.unique(obs.frequency)),
        "frequency_min_hz": float(obs.frequency.min()),
        "frequency_max_hz": float(obs.frequency.max()),
        "n_visibilities": len(obs),
        "products": dict(zip(products, np.isfinite(obs.sigma).sum(axis=0).tolist(), strict=True)),
        "n_stations": len(obs.stations),
        "stations": {k: n for k, n in zip(obs.array.names, per_station.tolist(), strict=True) if n},
        "uv_min_lambda": float(distance.min()),
        "uv_max_lambda": float(distance.max()),
        "beam": _beam(obs),
        "median_amplitude_jy": float(np.median(amplitude)),
        "median_snr": float(np.median(amplitude / obs.sigma_i)),
        "left_out": dict(obs.provenance.left_out),
        "notes": list(obs.provenance.notes),
    }


def _timestamp(mjd: float) -> str:
    moment = MJD_ZERO + timedelta(seconds=round(mjd * SECONDS_PER_DAY))
    return moment.isoformat(" ")


def _beam(obs: Observation) -> dict[str, float] | None:
    try:
        beam = obs.beam
    except DataError:
        return None
    return {
        "major_uas": beam.major / UAS,
        "minor_uas": beam.minor / UAS,
        "angle_deg": beam.angle / DEGREE,
    }
