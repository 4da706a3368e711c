"""The leakage file: each station's D-terms, as JSON."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from polmem.core.array import Array, Station
from polmem.core.errors import FileError
from polmem.core.units import DEGREE
from polmem.instrument.sites import known_site
from polmem.instrument.solutions import Leakage
from polmem.io.atomic import atomic_write
from polmem.io.opening import PathLike, check_version, reading
from polmem.io.text.tables import decoded

VERSION = 1

_STAMP = "polmem_leakage_version"
_KEYS = {_STAMP, "sources", "frequency_hz", "derotated", "after_rl_gains", "stations"}
_STATION_KEYS = {
    *("d_r", "d_l", "sigma", "xy_gain", "rotation_deg", "poorly_covered"),
    *("mount", "feed_angle_deg", "position_m"),
}


def read_leakage(path: PathLike) -> Leakage:
    """Read the stations' D-terms from a JSON file.

    Parameters
    ----------
    path : path-like
        A file that `polmem.calibration.Leakage.write` or ``polmem leakage`` wrote, or one that you
        typed in the same form.

    Returns
    -------
    polmem.calibration.Leakage
        The D-terms, as fractions, with any errors.
    """
    with reading(path) as content:
        try:
            record = json.loads(decoded(content, "a leakage file"))
        except (ValueError, RecursionError) as error:
            raise FileError(f"it is not a leakage file, which is JSON ({error})") from None
        return from_record(record)


def write_leakage(leakage: Leakage, path: PathLike, *, overwrite: bool = False) -> None:
    """Write what `read_leakage` reads."""
    with atomic_write(path, overwrite=overwrite) as file:
        file.write(leakage_text(leakage).encode())


def leakage_text(leakage: Leakage) -> str:
    """Return the content of the file, with a line for each station."""

    def lines(mapping: Mapping[str, Any], indent: str) -> list[str]:
        return [f"{indent}{json.dumps(key)}: {json.dumps(item)}" for key, item in mapping.items()]

    record = as_record(leakage)
    stations = ",\n".join(lines(record.pop("stations"), " " * 4))
    return "{\n" + ",\n".join([*lines(record, "  "), f'  "stations": {{\n{stations}\n  }}\n}}\n'])


def as_record(leakage: Leakage) -> dict[str, Any]:
    """Return all that the file holds, in JSON's types."""
    return {
        _STAMP: VERSION,
        "sources": list(leakage.sources),
        "frequency_hz": leakage.frequency,
        "derotated": leakage.derotated,
        "after_rl_gains": leakage.after_rl_gains,
        "stations": {
            name: row | {"position_m": list(leakage.array[name].position or ())}
            for name, row in leakage.to_dict().items()
        },
    }


def from_record(record: Any) -> Leakage:
    """Return the D-terms of a record, or raise a `FileError` that says what is wrong with it."""
    if not isinstance(record, Mapping) or _STAMP not in record:
        raise FileError(f'it is not a leakage file, which has the key "{_STAMP}"')
    check_version(record[_STAMP], VERSION, "leakage")
    _check_keys(record, _KEYS, "it")
    if not isinstance(rows := record.get("stations"), Mapping) or not rows:
        raise FileError("it lists no stations")
    for name, row in rows.items():
        _check_keys(row, _STATION_KEYS, f"its station {name}")
    array = Array(_station(name, row) for name, row in rows.items())

    def column(key: str, count: int, default: Any = None) -> Any:
        return np.array([_numbers(rows[name], key, count, name, default) for name in array.names])

    d_terms = np.stack([column(key, 2) @ [1, 1j] for key in ("d_r", "d_l")], axis=1)
    sigma, xy = column("sigma", 2, [0, 0]), column("xy_gain", 2, [1, 0]) @ [1, 1j]
    if np.abs(d_terms).max() >= 1:
        raise FileError("it has a D-term of 1 or more; they are fractions, not per cent")
    if (sigma < 0).any() or not xy.all():
        raise FileError("it has a negative sigma, or an xy_gain of zero")
    flags = {key: record.get(key, key == "derotated") for key in ("derotated", "after_rl_gains")}
    sources = record.get("sources", [])
    if not all(isinstance(flag, bool) for flag in flags.values()) or not isinstance(sources, list):
        raise FileError(
            "its derotated and after_rl_gains must be true or false, and sources a list"
        )
    tuned = record.get("frequency_hz") is not None
    return Leakage(
        array=array,
        d_terms=d_terms,
        sigma=sigma,
        rotation=column("rotation_deg", 1, 360)[:, 0] * DEGREE,
        xy_gains=xy if (xy != 1).any() else None,
        sources=tuple(map(str, sources)),
        frequency=_numbers(record, "frequency_hz", 1, "the file")[0] if tuned else None,
        **flags,
    )


def _station(name: str, row: Mapping[str, Any]) -> Station:
    """Return a station. What its row leaves out is that of the known telescope."""
    position = _numbers(row, "position_m", 3, name) if "position_m" in row else None
    site = known_site(Station(name, position)) or Station(name)
    angle = _numbers(row, "feed_angle_deg", 1, name, site.feed_angle / DEGREE)[0]
    mount = row.get("mount", site.mount)
    if mount is None or not (position or site.position):
        raise FileError(f"its station {name} is not a known one, so it needs position_m and mount")
    return Station(name, position or site.position, mount=mount, feed_angle=f"{angle!r}deg")


def _numbers(row: Mapping[str, Any], key: str, count: int, owner: str, default: Any = None) -> Any:
    value = row.get(key, default)
    values = value if isinstance(value, list) else [value]
    if len(values) != count or not all(type(x) in (int, float) and abs(x) < 1e30 for x in values):
        wanted = "a number" if count == 1 else f"a list of {count} numbers"
        raise FileError(f"the {key} of {owner} must be {wanted}, not {json.dumps(value)[:40]}")
    return [float(x) for x in values]


def _check_keys(row: Any, known: set[str], owner: str) -> None:
    if not isinstance(row, Mapping):
        raise FileError(f"{owner} must be a JSON object")
    if unknown := sorted(row.keys() - known):
        raise FileError(f"{owner} has the unknown key {unknown[0]!r}")
