"""Opening a Measurement Set, and what its subtables say of fields, stations and windows."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from polmem import limits
from polmem.core.array import Array, Station
from polmem.core.columns import Floats, Ints
from polmem.core.errors import FileError
from polmem.core.provenance import doubt
from polmem.core.source import Source
from polmem.core.spelling import spelled
from polmem.core.units import Radians
from polmem.instrument.sites import without_placeholders
from polmem.io.combining.stations import Listing, gathered
from polmem.io.sky import choose_source, j2000_source

_SUBTABLES = ("ANTENNA", "DATA_DESCRIPTION", "FIELD", "POLARIZATION", "SPECTRAL_WINDOW")
_OPTIONAL = ("FEED", "HISTORY", "OBSERVATION")
_PRODUCTS = dict(enumerate(("I", "Q", "U", "V", "RR", "RL", "LR", "LL", "XX", "XY", "YX", "YY"), 1))
_EQUINOXES = {"J2000": 2000, "ICRS": 2000, "B1950": 1950}
# By their letters alone, in the spellings of CASA, JIVE and pyuvdata.
_MOUNTS = {"altaz": "alt-az", "equatorial": "equatorial", "xy": "x-y", "xyew": "x-y"}
_MOUNTS |= {"orbiting": "orbiting", "spacehalca": "orbiting", "phased": "aperture-array"}
_MOUNTS |= {
    f"altaz{theirs}{hand[0]}{suffix}": f"{ours}-{hand}"
    for theirs, ours in (("nasmyth", "nasmyth"), ("bwg", "waveguide"))
    for hand in ("left", "right")
    for suffix in ("", "h")
}


@dataclass(frozen=True)
class MeasurementSet:
    """The open ``main`` table, and its subtables (``parts``) by name."""

    main: Any
    parts: dict[str, Any]

    def column(self, part: str, name: str) -> list[Any]:
        """Return the cells of a subtable's column, or none if it lacks them."""
        table = self.parts.get(part)
        if table is None or name not in table.colnames():
            return []
        return [table.getcell(name, row) for row in range(table.nrows())]

    def cell(self, part: str, name: str, row: int) -> Any:
        """Return a cell that the data refer to."""
        if not 0 <= row < self.parts[part].nrows():
            raise FileError(f"its data refer to row {row} of the {part} table, which has none such")
        return self.parts[part].getcell(name, int(row))


def is_measurement_set(path: Path) -> bool:
    """Whether the path is a folder that holds a table of casacore's."""
    return (path / "table.dat").is_file()


@contextmanager
def opened(path: Path) -> Iterator[MeasurementSet]:
    """Open the tables for reading. What casacore raises meanwhile becomes a `FileError`."""
    try:
        from casacore import tables
    except ImportError:
        raise FileError(
            "it is a Measurement Set, which needs python-casacore: pip install 'polmem[ms]'"
        ) from None
    try:
        with ExitStack() as stack:

            def table(name: str) -> Any:
                # With no lock, a CASA session that has it open cannot make us wait.
                return stack.enter_context(tables.table(name, ack=False, lockoptions="usernoread"))

            main = table(str(path.resolve()))
            listed = main.keywordnames()
            if "UVW" not in main.colnames() or not set(_SUBTABLES) <= set(listed):
                kind = f"a CASA {main.info()['type'] or 'table'}"
                raise FileError(f"it is {kind} with no visibilities, not a Measurement Set")
            names = [name for name in (*_SUBTABLES, *_OPTIONAL) if name in listed]
            yield MeasurementSet(main, {name: table(main.getkeyword(name)) for name in names})
    except RuntimeError as error:
        raise FileError(f"casacore cannot read it ({' '.join(str(error).split())})") from None


def frame(table: Any, column: str, row: int = 0) -> str:
    """Return the reference frame of a measure, which is the column's or else the row's."""
    about = table.getcolkeywords(column).get("MEASINFO", {})
    if "VarRefCol" not in about:
        return str(about.get("Ref", "")).upper()
    code = table.getcell(about["VarRefCol"], int(row))
    # Without a list of its own, a column has casacore's numbers for directions.
    codes, names = about.get("TabRefCodes", (0, 4, 21)), about.get("TabRefTypes", ())
    known = dict(zip(codes, names or ("J2000", "B1950", "ICRS"), strict=False))
    return str(known.get(code, code)).upper()


def find_field(
    ms: MeasurementSet, observed: Ints, wanted: str | None, notes: list[str]
) -> tuple[Source, list[int]]:
    """Return the source, by its name or its field's number, and the fields that are of it."""
    names = {k: ms.cell("FIELD", "NAME", k).strip() for k in observed.tolist()}
    fields = [k for k in names if str(k) == str(wanted) and wanted not in names.values()]
    places = {k: tuple(np.ravel(ms.cell("FIELD", "PHASE_DIR", k))[:2]) for k in names}
    groups = {name: [k for k in names if names[k] == name] for name in names.values()}
    mosaics = {name: own for name, own in groups.items() if len({places[k] for k in own}) > 1}
    if not fields and wanted is None and mosaics and len(groups) > 1:
        offered = (
            f"the mosaic {name!r}, whose fields are {_listed(own)}"
            if name in mosaics
            else repr(name)
            for name, own in groups.items()
        )
        raise FileError(
            f"it holds {'; '.join(offered)}; choose a source by its name, or a field by its "
            f"number, with {spelled('source=', '--source')}"
        )
    fields = fields or groups[choose_source(list(groups), wanted)]
    name = names[fields[0]]
    if len(fields) > 1 and name in mosaics:
        raise FileError(
            f"its fields {_listed(fields)} are all named {name!r}, but have different "
            f"phase centres; choose one by its number with {spelled('source=', '--source')}"
        )
    system = frame(ms.parts["FIELD"], "PHASE_DIR", fields[0]) or "J2000"
    if system not in _EQUINOXES:
        raise FileError(f"its phase centre is in the frame {system}, not J2000, ICRS or B1950")
    ra, dec = np.degrees(places[fields[0]])
    return j2000_source(name, ra, dec, _EQUINOXES[system], notes), fields


def find_window(ms: MeasurementSet, description: int) -> tuple[Floats, Floats, list[str]]:
    """Return the frequencies and widths of a data description's channels, and its products."""
    window = ms.cell("DATA_DESCRIPTION", "SPECTRAL_WINDOW_ID", description)
    frequency, width = (
        ms.cell("SPECTRAL_WINDOW", f"CHAN_{key}", window) for key in ("FREQ", "WIDTH")
    )
    setup = ms.cell("DATA_DESCRIPTION", "POLARIZATION_ID", description)
    codes = ms.cell("POLARIZATION", "CORR_TYPE", setup).tolist()
    if not set(codes) <= set(_PRODUCTS):
        raise FileError(
            f"its products have the codes {codes}, which are not circular, linear or Stokes; "
            "mixed feeds must be converted first, as with PolConvert"
        )
    return frequency, np.abs(width), [_PRODUCTS[code] for code in codes]


def find_stations(
    ms: MeasurementSet, used: Ints, frequency: float, notes: list[str]
) -> tuple[Array, Ints]:
    """Return the array, and the place in it of each row of the ANTENNA table."""
    if (count := ms.parts["ANTENNA"].nrows()) > limits.MAX_STATIONS:
        raise FileError(f"it has {count} stations; the limit is {limits.MAX_STATIONS}")
    for row in used[[0, -1]]:
        ms.cell("ANTENNA", "NAME", row)
    names, pads = (list(map(_name, ms.column("ANTENNA", k))) for k in ("NAME", "STATION"))
    # importuvfits names the antennas by their numbers, and keeps the real names as STATION.
    if not any(name.strip("0123456789") for name in names) and all(pads[k] for k in used):
        names = pads if len({pads[k] for k in used}) == len(used) else names
    feeds = zip(ms.column("FEED", "ANTENNA_ID"), ms.column("FEED", "RECEPTOR_ANGLE"), strict=False)
    angles = {number: np.ravel(angle)[0] for number, angle in reversed(list(feeds))}
    places, mounts = ms.column("ANTENNA", "POSITION"), ms.column("ANTENNA", "MOUNT")
    listings, rows, seen = [], [], Counter[str]()
    for row, (name, place, stated) in enumerate(zip(names, places, mounts, strict=True)):
        if not name and row not in used:  # Antenna numbers with gaps leave empty rows.
            continue
        name = name or f"#{row}"
        mount = _mount(name, stated, notes if row in used else None)
        placed = mount != "orbiting" and np.isfinite(place).all() and place.any()
        angle = Radians(np.nan_to_num(angles.get(row, 0.0), posinf=0, neginf=0))
        station = Station(name, place if placed else None, mount=mount, feed_angle=angle)
        # Sets that were concatenated may list a name again.
        seen[name] += 1
        listings.append(Listing(station, f"entry {seen[name]} of its name", row in used))
        rows.append(row)
    judged = without_placeholders([each.station for each in listings], frequency, notes)
    listings = [each._replace(station=s) for each, s in zip(listings, judged, strict=True)]
    telescopes = dict.fromkeys(filter(None, ms.column("OBSERVATION", "TELESCOPE_NAME")))
    array, found = gathered(listings, "+".join(telescopes), notes)
    place = np.zeros(count, dtype=np.int64)
    place[rows] = found
    return array, place


def linear_feeds(ms: MeasurementSet) -> Ints:
    """Return the rows of the ANTENNA table whose feeds the FEED table calls linear."""
    feeds = zip(
        ms.column("FEED", "ANTENNA_ID"), ms.column("FEED", "POLARIZATION_TYPE"), strict=False
    )
    return np.array([number for number, kinds in feeds if {"X", "Y"} & set(kinds)], dtype=np.int64)


def _listed(numbers: list[int]) -> str:
    return ", ".join(map(str, numbers))


def _name(text: str) -> str:
    """A control character ends a name: converters keep the rubbish after a FITS string's NUL."""
    return re.split(r"[\x00-\x1f]", text)[0].strip()


def _mount(name: str, stated: str, notes: list[str] | None) -> str | None:
    letters = re.sub("[^a-z]", "", stated.lower())
    if letters and letters not in _MOUNTS and notes is not None:
        doubt(f"Station {name} has the mount {stated!r}, which is kept as 'other'.", notes)
    return _MOUNTS.get(letters, "other") if letters else None
