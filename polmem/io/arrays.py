"""Tables of stations."""

import math

from polmem.core.array import Array, Station
from polmem.core.errors import FileError, warn
from polmem.core.units import DEGREE, Radians
from polmem.instrument.geometry import MOUNT_TURNS
from polmem.instrument.sites import known_site
from polmem.io.opening import PathLike, as_path, reading
from polmem.io.text.tables import Table, read_table

_FULL_FORM = ["name", "x", "y", "z", "sefdr", "sefdl", "fr_par_angle", "fr_elev_angle", "fr_offset"]
_LEAKAGE = ["dr_re", "dr_im", "dl_re", "dl_im"]
_FORMS = {5: [*_FULL_FORM[:4], "sefd"], 6: _FULL_FORM[:6], 9: _FULL_FORM, 13: _FULL_FORM + _LEAKAGE}
_ALIASES = {"station": "name", "site": "name", "fr_par": "fr_par_angle"}
_ALIASES |= dict.fromkeys(("fr_el", "fr_elev", "fr_el_angle", "fr_elevation"), "fr_elev_angle")
_ALIASES |= dict.fromkeys(("fr_off", "fr_off_angle", "fr_offset_angle"), "fr_offset")
_KNOWN = {*_FULL_FORM, *_LEAKAGE, *_ALIASES, "sefd"}
_UNITS = {"x": ("m",), "y": ("m",), "z": ("m",), "fr_offset": ("d", "deg", "degree", "degrees")}
_UNITS |= dict.fromkeys(("sefd", "sefdr", "sefdl"), ("jy",))
_MOUNTS: dict[object, str] = {
    turns[:2]: mount for mount, turns in MOUNT_TURNS.items() if not any(turns[2:])
}
_EARTH_RADII = (6.3e6, 6.45e6)


def read_array(path: PathLike) -> Array:
    """Read an array from a text table of stations.

    Each line has a station's name, its geocentric X, Y and Z in metres, and its SEFD in Jy. The
    longer form of eht-imaging is read too: its mounts are kept, and its SEFDs for the two hands are
    averaged.

    Parameters
    ----------
    path : path-like
        The table. It needs no header if its columns are in the order above.

    Returns
    -------
    Array
        The stations. The array takes the name of the file.
    """
    with reading(path) as content:
        stations = stations_in(read_table(content, "a table of stations"))
        if spacecraft := [station.name for station in stations if station.position is None]:
            raise FileError(
                f"station {spacecraft[0]} is at 0, 0, 0, as a spacecraft is; polmem has no orbits"
            )
        array = Array(stations, name=as_path(path).name.partition(".")[0])
    if unfilled := [s.name for s in array if s.mount == "equatorial" and known_site(s)]:
        warn(
            f"The table's FR_ columns are zero for {', '.join(unfilled)}, and were read as "
            "equatorial mounts, which those telescopes do not have."
        )
    return array


def stations_in(table: Table) -> list[Station]:
    """Return the stations of a table. A spacecraft has no position."""
    columns = _columns(table)
    names = table.names(columns.pop("name"))
    values = {name: table.numbers(k).tolist() for name, k in columns.items()}
    return [
        _station(name, {key: column[k] for key, column in values.items()}, table.lines[k])
        for k, name in enumerate(names)
    ]


def _columns(table: Table) -> dict[str, int]:
    header = {_ALIASES.get(name, name): at for name, at in table.header("xyz", _KNOWN).items()}
    if not header:
        if len(table.rows[0]) not in _FORMS:
            raise FileError(
                f"line {table.lines[0]} has {len(table.rows[0])} columns, where a table of "
                "stations with no header has 5 (name, X, Y, Z, SEFD), 6, 9 or 13"
            )
        header = {name: (k, "") for k, name in enumerate(_FORMS[len(table.rows[0])])}
    if "name" not in header:
        raise FileError("its header has no NAME column")
    for name, (_, unit) in header.items():
        if unit and unit not in _UNITS.get(name, (unit,)):
            raise FileError(f"its column {name} is in {unit}, not in {_UNITS[name][0]}")
    if unknown := [name for name in header if name not in _KNOWN]:
        warn(f"The columns {', '.join(map(repr, unknown))} of the station table were not read.")
    return {name: k for name, (k, _) in header.items() if name in _KNOWN - set(_LEAKAGE)}


def _station(name: str, row: dict[str, float], line: int) -> Station:
    position = row["x"], row["y"], row["z"]
    if any(position) and not _EARTH_RADII[0] < math.hypot(*position) < _EARTH_RADII[1]:
        raise FileError(f"the position on line {line} is not a place on the Earth, in metres")
    sefds = [row[key] for key in ("sefd", "sefdr", "sefdl") if key in row]
    if any(sefds) and min(sefds) <= 0:  # eht-imaging writes zeros where it knows none.
        raise FileError(f"the SEFD on line {line} is not positive")
    return Station(
        name,
        position if any(position) else None,
        sefd=sum(sefds) / len(sefds) if any(sefds) else None,
        mount=_mount(name, row) if any(position) else "orbiting",
        feed_angle=Radians(row.get("fr_offset", 0) * DEGREE),
    )


def _mount(name: str, row: dict[str, float]) -> str | None:
    if "fr_par_angle" not in row or "fr_elev_angle" not in row:
        return None
    if (turns := (row["fr_par_angle"], row["fr_elev_angle"])) not in _MOUNTS:
        warn(f"The FR_ columns of {name}, {turns[0]:g} and {turns[1]:g}, are those of no mount.")
        return "other"
    return _MOUNTS[turns]
