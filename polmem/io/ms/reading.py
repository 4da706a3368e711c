"""From the main table of a Measurement Set to an `Observation`."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from polmem import limits
from polmem.core.columns import Floats, Ints
from polmem.core.errors import FileError
from polmem.core.observation import Observation
from polmem.core.provenance import Provenance, doubt
from polmem.core.samples import Columns, canonical
from polmem.core.units import SECONDS_PER_DAY, SPEED_OF_LIGHT
from polmem.io import timing
from polmem.io.ms import columns as stored, tables
from polmem.io.ms.tables import MeasurementSet
from polmem.io.uvfits import products
from polmem.io.uvfits.feeds import in_circular_basis

_SAMPLES_AT_ONCE = 2**18


def read_measurement_set(path: Path, wanted: str | None, data_column: str | None) -> Observation:
    """Return the unflagged cross-correlations of one source, in all its spectral windows."""
    notes, left_out = list[str](), Counter[str]()
    with tables.opened(path) as ms:
        main = ms.main
        if not main.nrows():
            raise FileError("it holds no visibilities")
        field, description = main.getcol("FIELD_ID"), main.getcol("DATA_DESC_ID")
        ends = np.stack([main.getcol("ANTENNA1"), main.getcol("ANTENNA2")])
        source, fields = tables.find_field(ms, np.unique(field), wanted, notes)
        kinds, kind = np.unique(description, return_inverse=True)
        windows = [tables.find_window(ms, number) for number in kinds]
        samples = np.array([len(frequency) for frequency, _, _ in windows])[kind]
        own = np.isin(field, fields)
        chosen = own & (ends[0] != ends[1])
        left_out["other sources"] = int(samples[~own].sum())
        left_out["autocorrelations"] = int(samples[own & ~chosen].sum())
        _check_count(int(samples[chosen].sum()))
        groups = [
            np.flatnonzero(chosen & (kind == k) & (field == f))
            for k in range(len(windows))
            for f in fields
        ]
        column, filled = stored.data_column(main, groups, data_column, notes)
        left_out[f"no {column}"] = int(samples[chosen & ~filled].sum())
        chosen &= filled
        factor = products.convention_factor(str(_keyword(main, "pyuvdata_polconv")), notes)
        labels = [windows[k][2] for k in np.unique(kind[chosen])]
        linear = _all_linear(labels)
        parts = (
            _read_window(
                main.selectrows(rows), windows[kind[rows[0]]], column, factor, left_out, notes
            )
            for group in groups
            for rows in _blocks(group[filled[group]], samples[group].max(initial=1))
        )
        columns = _gathered(parts, int(samples[chosen].sum()))
        if not len(columns["time"]):
            raise products.nothing_left(left_out)
        used = np.union1d(columns["station1"], columns["station2"])
        array, place = tables.find_stations(ms, used, columns["frequency"].max(), notes)
        columns |= {end: place[columns[end]] for end in ("station1", "station2")}
        listed = {array.names[k] for k in place[np.intersect1d(tables.linear_feeds(ms), used)]}
        columns["time"] = _utc(columns["time"], tables.frame(main, "TIME"))
        if _is_conjugated(ms):
            notes.append(
                "Baselines and phases were reversed, from pyuvdata's convention to CASA's."
            )
            columns |= {axis: -columns[axis] for axis in "uvw"}
            columns["correlations"] = columns["correlations"].conj()
        if (unit := _unit(main, column)).upper() not in ("", "JY", "UNCALIB"):
            doubt(f"The visibilities are in {unit!r}, and were read as if in Jy.", notes)
        history = tuple(map(str, ms.column("HISTORY", "MESSAGE")))
    track = timing.tracks(columns["station1"], columns["station2"])
    columns["duration"] = timing.durations(columns["time"], track, columns["duration"], notes)
    columns["time"] = timing.aligned(columns["time"], track, columns["duration"], notes)
    provenance = Provenance(history=history).noting(*notes).leaving(left_out)
    columns = canonical(columns, len(array))
    obs = Observation(source=source, array=array, provenance=provenance, **columns)
    return obs if "I" in labels[0] else in_circular_basis(obs, linear, listed)


def _blocks(rows: Ints, channels: int) -> list[Ints]:
    """Split rows into as many as are read at once, since reading makes several copies of each."""
    count = max(_SAMPLES_AT_ONCE // max(channels, 1), 1)
    return [rows[first : first + count] for first in range(0, len(rows), count)]


def _gathered(parts: Iterable[Columns], most: int) -> Columns:
    """Lay the parts end to end as they come, so that the data are never held twice."""
    columns, filled = Columns(), 0
    for part in parts:
        columns = columns or {k: np.empty((most, *v.shape[1:]), v.dtype) for k, v in part.items()}
        for name, values in part.items():
            columns[name][filled : filled + len(values)] = values
        filled += len(part["time"])
    return {name: column[:filled] for name, column in columns.items()}


def _all_linear(labels: list[list[str]]) -> bool:
    """Whether the products of the windows are XX, YY and so on."""
    for names in labels:
        products.check_stokes_i(names)
    kinds = set(map(products.is_linear, labels))
    if len(kinds) > 1:
        raise FileError(
            "only some of its windows have linear products; part them with CASA's split"
        )
    return kinds.pop()


def _check_count(samples: int) -> None:
    if samples == 0:
        raise FileError("it has no cross-correlations")
    if samples > limits.MAX_SAMPLES:
        raise FileError(
            f"it has {samples:,} samples, and the limit is {limits.MAX_SAMPLES:,}; "
            "average its channels or times with CASA's split"
        )


def _read_window(
    rows: Any,
    window: tuple[Floats, Floats, list[str]],
    column: str,
    factor: int,
    left_out: Counter[str],
    notes: list[str],
) -> Columns:
    """Return the samples of one spectral window and set of products."""
    frequency, width, names = window
    with rows:
        if (shape := rows.getcell(column, 0).shape) != (len(frequency), len(names)):
            raise FileError(f"its {column} has cells of {shape}, which its window does not match")
        values, uvw = rows.getcol(column).astype(complex), rows.getcol("UVW") / SPEED_OF_LIGHT
        about = {"time": rows.getcol("TIME") / SECONDS_PER_DAY, "duration": rows.getcol("INTERVAL")}
        about |= {f"station{k}": rows.getcol(f"ANTENNA{k}") for k in (1, 2)}
        lost = rows.getcol("FLAG_ROW") | ~np.isfinite(uvw.sum(axis=1) + about["time"])
        weights = np.where(
            rows.getcol("FLAG") | lost[:, None, None], 0, stored.weights(rows, column, notes)
        )
    found = {
        name: products.measured(values[..., k], weights[..., k]) for k, name in enumerate(names)
    }
    values, sigma = products.as_circular(found, factor)
    kept, counts = products.usable(sigma)
    left_out.update(counts)
    row, channel = np.nonzero(kept)
    return {
        **{name: each[row] for name, each in about.items()},
        **dict(zip("uvw", uvw[row].T * frequency[channel], strict=True)),
        "frequency": frequency[channel],
        "bandwidth": width[channel],
        "correlations": values[kept],
        "sigma": sigma[kept],
    }


def _utc(time: Floats, scale: str) -> Floats:
    timing.check_dates(time, "its TIME column does not hold seconds of the Modified Julian Date")
    if scale in ("TAI", "IAT"):
        return time - timing.leap_seconds(time.min()) / SECONDS_PER_DAY
    if scale not in ("", "UTC", "UT1"):
        raise FileError(f"its times are in {scale}, not UTC or TAI")
    return time


def _is_conjugated(ms: MeasurementSet) -> bool:
    """Whether pyuvdata kept its own signs, as it always did before it had a keyword to say so."""
    if "pyuvdata_flip_conj" in ms.main.keywordnames():
        return not ms.main.getkeyword("pyuvdata_flip_conj")
    return any("pyuvdata" in name.lower() for name in ms.column("HISTORY", "APPLICATION"))


def _keyword(main: Any, name: str) -> Any:
    return main.getkeyword(name) if name in main.keywordnames() else ""


def _unit(main: Any, column: str) -> str:
    units = np.ravel(main.getcolkeywords(column).get("QuantumUnits", ""))
    return str(units[0]) if len(units) else ""
