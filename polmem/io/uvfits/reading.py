"""From the HDUs of a UVFITS file to an `Observation`."""

from dataclasses import replace

import numpy as np

from polmem.core.array import Array
from polmem.core.columns import Complexes, Floats, Ints
from polmem.core.errors import FileError
from polmem.core.observation import Observation
from polmem.core.provenance import Provenance, doubt
from polmem.core.samples import Columns, canonical
from polmem.core.source import Source
from polmem.core.units import SECONDS_PER_DAY
from polmem.instrument.sites import PLACEHOLDER
from polmem.io import timing
from polmem.io.fits_reading import Hdu, tables
from polmem.io.opening import check_version
from polmem.io.uvfits import products, stations
from polmem.io.uvfits.feeds import in_circular_basis
from polmem.io.uvfits.flags import listed_flags
from polmem.io.uvfits.handedness import Baselines, right_handed
from polmem.io.uvfits.layout import Rows, find_rows, weight_scale
from polmem.io.uvfits.sources import channels, find_source
from polmem.io.uvfits.subarrays import days_added, frequency_changes
from polmem.io.uvfits.writing import (
    OFFSET_COLUMNS,
    OFFSETS,
    OWN_HISTORY,
    RECORD,
    UNKNOWN_WIDTH,
    VERSION,
)

# No baseline is longer, even from a spacecraft; a file that says so has other units.
_LONGEST_LIGHT_SECONDS = 20.0
_UNAPPLIED = {"CL": "DOCALIB 1", "SN": "DOCALIB 1", "BP": "DOBAND 1", "BL": "BLVER 0"}
_UNAPPLIED |= {"PD": "DOPOL 1"}


def read_uvfits(hdus: list[Hdu], wanted: str | None) -> Observation:
    """Return the unflagged cross-correlations of one source."""
    rows = find_rows(hdus)
    check_version(rows.hdu.cards.get("PMUVFITS", VERSION), VERSION, "UVFITS")
    names = products.product_names(rows)
    columns, source, array, provenance = _as_stored(hdus, rows, names, wanted)
    # Sorted here, where nothing else holds them, the columns never exist twice over.
    obs = Observation(
        source=source, array=array, provenance=provenance, **canonical(columns, len(array))
    )
    if "I" not in names:
        obs = in_circular_basis(obs, products.is_linear(names), stations.linear_feeds(hdus))
    stated = any("XYZHAND" in table.cards for table in tables(hdus, "AIPS AN"))
    return _with_record(obs if stated else right_handed(obs), hdus)


def _as_stored(
    hdus: list[Hdu], rows: Rows, names: list[str], wanted: str | None
) -> tuple[Columns, Source, Array, Provenance]:
    notes = list[str]()
    source, own, source_offsets = find_source(hdus, rows, wanted, notes)
    chosen, left_out = _usable_rows(rows, np.flatnonzero(own))

    values, sigma = _correlations(hdus, rows, chosen, names, notes)
    kept, counts = products.usable(sigma)
    if not kept.any():
        raise products.nothing_left(counts)
    with_data = kept.any(axis=(1, 2))
    values, sigma, chosen, kept = values[kept], sigma[kept], chosen[with_data], kept[with_data]
    row, band, _ = np.nonzero(kept)

    frequency, bandwidth = (column[kept] for column in channels(hdus, rows, chosen, notes))
    frequency = frequency + source_offsets[band]
    if "PMUVFITS" in rows.hdu.cards:
        bandwidth[bandwidth == UNKNOWN_WIDTH] = 0
    first, second, subarray = stations.baselines(rows, chosen)
    array, ends = stations.find_stations(
        hdus, np.stack([first, second]), subarray, frequency.max(), notes
    )
    seconds = _light_seconds(rows, chosen)
    baselines = Baselines(_utc(hdus, rows, chosen, subarray), ends, np.hypot(*seconds[:2]))
    time = baselines.time - days_added(hdus, rows, subarray, baselines, array, source, notes)
    time, duration = _times(rows, chosen, time, ends, notes)
    offsets = _own_offsets(hdus, rows, chosen[row], band)
    u, v, w = (seconds[:, row] + offsets[:3]) * frequency
    if (changes := frequency_changes(hdus, subarray)).any():
        # DBCON keeps u and v in wavelengths, so they are right as they stand.
        notes.append("Each subarray was given the frequency of its own AIPS AN table.")
        frequency = frequency + changes[row]
    _note_doubts(hdus, rows, notes)
    columns: Columns = {
        "time": time[row],
        "duration": duration[row] + offsets[3],
        "frequency": frequency,
        "bandwidth": bandwidth + offsets[4],
        "station1": ends[0, row],
        "station2": ends[1, row],
        "u": u,
        "v": v,
        "w": w,
        "correlations": values,
        "sigma": sigma,
    }
    lines = (line.rstrip() for line in hdus[0].history.splitlines())
    provenance = Provenance(history=tuple(line for line in lines if line not in OWN_HISTORY))
    return columns, source, array, provenance.noting(*notes).leaving(left_out | counts)


def _usable_rows(rows: Rows, own: Ints) -> tuple[Ints, dict[str, int]]:
    """Return the rows worth reading, and count the samples of the others."""
    placing = ("UU", "VV", "WW", "DATE", "BASELINE", "ANTENNA1", "ANTENNA2")
    placed = own[np.all([np.isfinite(rows.parameter(name, 0)[own]) for name in placing], axis=0)]
    first, second, _ = stations.baselines(rows, placed)
    crossed = placed[first != second]
    if len(crossed) == 0:
        raise FileError("it has no cross-correlations with a time and a baseline")
    counts = {
        "other sources": len(rows) - len(own),
        "no time or baseline": len(own) - len(placed),
        "autocorrelations": len(placed) - len(crossed),
    }
    per_row = rows.axes["IF"].length * rows.axes["FREQ"].length
    return crossed, {reason: count * per_row for reason, count in counts.items()}


def _correlations(
    hdus: list[Hdu], rows: Rows, chosen: Ints, names: list[str], notes: list[str]
) -> tuple[Complexes, Floats]:
    found = products.read_products(rows, chosen, names)
    if (flagged := listed_flags(hdus, rows, chosen)) is not None:
        notes.append("The flags of the newest AIPS FG table were applied.")
        for k, (values, sigma) in enumerate(found.values()):
            values[flagged[..., k]], sigma[flagged[..., k]] = 0, np.inf
    if rows.axes["COMPLEX"].length == 2 and "WEIGHT" not in rows.parameters:
        doubt("There are no weights, so every error is taken as 1 Jy.", notes)
    convention = rows.hdu.text("POLCONV") or hdus[0].text("POLCONV")
    return products.as_circular(found, products.convention_factor(convention, notes))


def _utc(hdus: list[Hdu], rows: Rows, chosen: Ints, subarray: Ints) -> Floats:
    time = rows.parameter("DATE")[chosen]
    timing.check_dates(time, "its DATE parameters do not add up to a Julian date")
    return time - stations.seconds_ahead_of_utc(hdus, subarray, time.min()) / SECONDS_PER_DAY


def _times(
    rows: Rows, chosen: Ints, time: Floats, ends: Ints, notes: list[str]
) -> tuple[Floats, Floats]:
    if "PMUVFITS" in rows.hdu.cards:
        return time, rows.parameter("INTTIM")[chosen]
    track = timing.tracks(*ends)
    duration = timing.durations(time, track, rows.parameter("INTTIM", 0)[chosen], notes)
    return timing.aligned(time, track, duration, notes), duration


def _light_seconds(rows: Rows, chosen: Ints) -> Floats:
    uvw = np.stack([rows.parameter("UU"), rows.parameter("VV"), rows.parameter("WW", 0)])[:, chosen]
    if np.abs(uvw).max() > _LONGEST_LIGHT_SECONDS:
        raise FileError("its UU, VV and WW are too large to be in seconds, as UVFITS requires")
    return uvw


def _own_offsets(hdus: list[Hdu], rows: Rows, row: Ints, band: Ints) -> Floats:
    """Return what polmem recorded of each IF's difference from its row, if the rows still match."""
    for table in tables(hdus, OFFSETS):
        if table.shape[1:] == (len(rows),):
            count = rows.axes["IF"].length
            return np.stack([table.vectors(name, count)[row, band] for name in OFFSET_COLUMNS])
    return np.zeros((len(OFFSET_COLUMNS), 1))


def _note_doubts(hdus: list[Hdu], rows: Rows, notes: list[str]) -> None:
    """Warn of what may make an image wrong although the file was read as it stands."""
    doubts = []
    if found := [name for name in _UNAPPLIED if any(t.data for t in tables(hdus, f"AIPS {name}"))]:
        adverbs = " and ".join(dict.fromkeys(_UNAPPLIED[name] for name in found))
        doubts.append(
            f"The calibration tables ({', '.join(found)}) were not applied. To apply them, load "
            f"the file into AIPS with FITLD, run SPLIT with {adverbs}, and write it with FITTP."
        )
    if (scale := weight_scale(hdus[0])) != 1 and (
        rows.weight_scale == 1 or rows.axes["COMPLEX"].length == 2
    ):
        doubts.append(
            f"The WTSCAL of {scale:g} is of an earlier form of the file, and was not used."
        )
    if (unit := rows.hdu.text("BUNIT")).upper() not in ("", "JY", "UNCALIB"):
        doubts.append(f"The visibilities are in {unit!r}, and were read as if in Jy.")
    for sentence in doubts:
        doubt(sentence, notes)


def _with_record(obs: Observation, hdus: list[Hdu]) -> Observation:
    """Restore what polmem wrote of its stations and UVFITS has no place for."""
    found = tables(hdus, RECORD)
    if not found:
        return obs
    record = found[0].record()
    try:
        full = [
            replace(station, **record["stations"].get(station.name, {})) for station in obs.array
        ]
        array = Array(full, name=str(record["array"]))
        simulated = bool(record["simulated"])
    except (AttributeError, KeyError, TypeError):
        raise FileError(f"its {RECORD} extension is not as polmem writes it") from None
    place = np.array([array.index(station.name) for station in full])
    notes = tuple(note for note in obs.provenance.notes if not note.startswith(PLACEHOLDER))
    return replace(
        obs,
        array=array,
        station1=place[obs.station1],
        station2=place[obs.station2],
        provenance=replace(obs.provenance, simulated=simulated, notes=notes),
    )
