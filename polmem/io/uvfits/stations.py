"""The stations of the AIPS AN tables, and the two of each row."""

from collections import Counter

import numpy as np

from polmem import limits
from polmem.core.array import Array, Station
from polmem.core.columns import Floats, Ints
from polmem.core.errors import FileError, warn
from polmem.core.units import DEGREE, Radians
from polmem.instrument.sites import PLACEHOLDER, without_placeholders
from polmem.io.combining.stations import Listing, gathered
from polmem.io.fits_reading import Hdu, tables
from polmem.io.timing import leap_seconds
from polmem.io.uvfits.layout import Rows

MOUNT_CODES = {"alt-az": 0, "equatorial": 1, "orbiting": 2, "x-y": 3}
MOUNT_CODES |= {"nasmyth-right": 4, "nasmyth-left": 5}
# The memo ends at 6, an aperture array. CASA has 6 and 7 for beam waveguides, and 8 for others.
MOUNT_CODES |= {"waveguide-right": 6, "aperture-array": 6, "waveguide-left": 7, "other": 8}
_SUBARRAY = 2**20


def baselines(rows: Rows, chosen: Ints) -> tuple[Ints, Ints, Ints]:
    """Return the two station numbers and the subarray of each chosen row."""
    if "ANTENNA1" in rows.parameters and "ANTENNA2" in rows.parameters:
        first, second = rows.parameter("ANTENNA1")[chosen], rows.parameter("ANTENNA2")[chosen]
        subarray = np.maximum(rows.parameter("SUBARRAY", 1)[chosen], 1)
    else:
        whole, hundredths = np.divmod(np.rint(rows.parameter("BASELINE")[chosen] * 100), 100)
        # MIRIAD and pyuvdata mark a wider code, for over 255 stations, by adding 65536.
        first, second = np.where(whole > 65536, divmod(whole - 65536, 2048), divmod(whole, 256))
        subarray = hundredths + 1
    numbers = np.rint([first, second, subarray])
    if not ((numbers >= 0) & (numbers < _SUBARRAY)).all():
        raise FileError("a row has an impossible station number")
    first, second, subarray = numbers.astype(np.int64)
    return first, second, subarray


def find_stations(
    hdus: list[Hdu], ends: Ints, subarray: Ints, frequency: float, notes: list[str]
) -> tuple[Array, Ints]:
    """Return the array, and the place in it of each station number in ``ends``, (2, rows)."""
    used, where = np.unique(subarray * _SUBARRAY + ends, return_inverse=True)
    found = tables(hdus, "AIPS AN")
    mounts = {code: mount for mount, code in MOUNT_CODES.items()}
    if hdus[0].text("ORIGIN").lower().startswith("casa"):
        mounts[MOUNT_CODES["waveguide-right"]] = "waveguide-right"
    listed = {int(t.number("EXTVER", 1)): _stations(t, mounts, frequency, notes) for t in found}
    if not found:
        notes.append("There is no AIPS AN table, so the stations are named by their numbers.")
    keys = [divmod(key, _SUBARRAY) for key in used.tolist()]
    if len(listed) == 1:  # A lone table serves every subarray, whatever its version.
        keys = [(*listed, number) for _, number in keys]
    elif not listed:
        keys = [(1, number) for _, number in keys]
        listed = {1: {number: Station(str(number)) for _, number in keys}}
    place, listings = {}, list[Listing]()
    for group, table in listed.items():
        busy = {number for own, number in keys if own == group}
        for number, station in table.items():
            place[group, number] = len(listings)
            listings.append(Listing(station, f"subarray {group}", number in busy))
    for group, number in keys:
        if (group, number) not in place:
            raise FileError(f"no AIPS AN table lists its station {number} of subarray {group}")
    array, places = gathered(listings, found[0].text("ARRNAM") if found else "", notes)
    return array, places[[place[key] for key in keys]][where].reshape(ends.shape)


def seconds_ahead_of_utc(hdus: list[Hdu], subarray: Ints, time: float) -> Floats:
    """Return what to subtract from each date: the leap seconds, if it is in atomic time."""
    ahead = np.zeros(len(subarray))
    for k, table in enumerate(tables(hdus, "AIPS AN")):
        atomic = (table.text("TIMSYS") or table.text("TIMESYS")).upper() in ("IAT", "TAI")
        leaps = atomic and (
            table.number("DATUTC", 0) or table.number("IATUTC", 0) or leap_seconds(time)
        )
        ahead[(subarray == table.number("EXTVER", 1)) | (k == 0)] = leaps
    return ahead


def linear_feeds(hdus: list[Hdu]) -> set[str]:
    """Return the stations whose feeds the AN tables call linear."""
    return {
        name
        for table in tables(hdus, "AIPS AN")
        if table.has("POLTYA")
        for name, feed in zip(table.strings("ANNAME"), table.strings("POLTYA"), strict=True)
        if feed.upper() in ("X", "Y")
    }


def _stations(
    table: Hdu, mounts: dict[int, str], frequency: float, notes: list[str]
) -> dict[float, Station]:
    if table.fields and table.shape[1] > limits.MAX_STATIONS:
        raise FileError(f"it has {table.shape[1]} stations; the limit is {limits.MAX_STATIONS}")
    numbers, names = table.numbers("NOSTA").tolist(), table.strings("ANNAME")
    if len(set(numbers)) < len(numbers):
        raise FileError("its AIPS AN table gives two stations the same number")
    codes = table.numbers("MNTSTA", -1)
    if not codes.any() and "TIMSYS" not in table.cards:  # eht-imaging's, which knows no mounts
        notes.append(f"{PLACEHOLDER}, which is taken as no record of the mounts.")
        codes = codes - 1
    angles = np.nan_to_num(table.numbers("POLAA", 0), posinf=0, neginf=0) * DEGREE
    repeats, stations = Counter(names), {}
    for number, name, position, code, angle in zip(
        numbers, names, _positions(table), codes.tolist(), angles, strict=True
    ):
        label = name if name and repeats[name] == 1 else f"{name}#{number:g}"
        place = position if np.isfinite(position).all() and position.any() else None
        mount = mounts.get(code, "other") if code >= 0 else None
        if code > max(mounts):
            warn(
                f"Station {label} has MNTSTA {code:g}, which names no mount; it is kept as 'other'."
            )
        if mount == "orbiting":
            place = None  # STABXYZ is not defined for it.
            notes.append(f"Station {label} is in orbit; its elements were not read.")
        stations[number] = Station(label, place, mount=mount, feed_angle=Radians(angle))
    judged = without_placeholders(list(stations.values()), frequency, notes)
    return dict(zip(stations, judged, strict=True))


def _positions(table: Hdu) -> Floats:
    """Return geocentric positions from STABXYZ, which may be offsets from the array's centre."""
    offsets = table.vectors("STABXYZ", 3)
    centre = np.array([table.number(f"ARRAY{axis}", 0) for axis in "XYZ"])
    if table.text("XYZHAND").upper() == "LEFT":
        offsets, centre = offsets * [1, -1, 1], centre * [1, -1, 1]
    if not centre.any() or (np.linalg.norm(offsets, axis=1) > 6e6).all():
        return offsets
    # The x axis of the offsets lies in the meridian of the centre.
    turned = (offsets[:, 0] + 1j * offsets[:, 1]) * np.exp(1j * np.arctan2(centre[1], centre[0]))
    return centre + np.stack([turned.real, turned.imag, offsets[:, 2]], axis=1)
