"""From an `Observation` to the HDUs of a UVFITS file."""

import re
from dataclasses import replace
from textwrap import wrap
from typing import Any

import numpy as np
from astropy.io import fits

from polmem import limits
from polmem.core.array import Array
from polmem.core.columns import Bools, Floats, Ints
from polmem.core.errors import DataError, warn
from polmem.core.observation import Observation
from polmem.core.source import stated_position
from polmem.core.units import DEGREE, exact_angle
from polmem.data.times import date_of
from polmem.instrument.feeds import TO_LINEAR, convert_basis, is_linear
from polmem.instrument.sites import with_known_mounts
from polmem.io.fits_writing import ORIGIN, header_text, record_hdu
from polmem.io.timing import leap_seconds
from polmem.io.uvfits.layout import JD_OF_MJD_ZERO
from polmem.io.uvfits.stations import MOUNT_CODES

VERSION = 3
# AIPS learns the order of the rows, and MIRIAD the scale of the weights, only from these.
OWN_HISTORY = "AIPS   SORT ORDER = 'TB'", "AIPS WTSCAL = 1.0"
RECORD = "POLMEM"
OFFSETS = "POLMEM OFFSETS"
OFFSET_COLUMNS = ("UU", "VV", "WW", "INTTIM", "CH WIDTH")
UNKNOWN_WIDTH = 1.0  # Hz. FITS allows no axis a step of zero.
_MOST_IN_BASELINE = 255
_UNITS = {"STABXYZ": "METERS", "STAXOF": "METERS", "POLAA": "DEGREES", "POLAB": "DEGREES"}
_UNITS |= dict.fromkeys(("IF FREQ", "CH WIDTH", "TOTAL BANDWIDTH"), "HZ")


def uvfits_hdus(obs: Observation, *, native_feeds: bool = False) -> list[Any]:
    """Return random groups with one IF for each frequency, and their tables."""
    linear = is_linear(obs.array) & native_feeds
    obs = _in_linear_basis(obs, linear) if linear.any() else obs
    frequencies, band = np.unique(obs.frequency, return_inverse=True)
    widths = np.zeros(len(frequencies))
    np.maximum.at(widths, band, obs.bandwidth)
    widths = np.where(widths > UNKNOWN_WIDTH, widths, 0).astype(np.float32).astype(float)
    stated = np.maximum(widths, UNKNOWN_WIDTH)
    first, row = _rows(obs, band)
    all_linear = bool(linear[[obs.station1, obs.station2]].all())
    exact = np.vstack([np.stack([obs.u, obs.v, obs.w]) / obs.frequency, obs.duration])
    means = [np.bincount(row, values) / np.bincount(row) for values in exact]
    shared = np.array(means, np.float32).astype(float)
    labels = _labels(obs.array.names)
    record = {
        "array": obs.array.name,
        "simulated": obs.provenance.simulated,
        "stations": {
            label: {"name": station.name, "sefd": station.sefd, "mount": station.mount}
            | {"feed_angle": exact_angle(station.feed_angle), "feeds": station.feeds}
            for label, station in zip(labels, obs.array, strict=True)
        },
    }
    return [
        _groups(obs, shared, frequencies, stated, first, row, all_linear),
        _station_table(obs, labels, frequencies, int(obs.time[0]), linear),
        _frequency_table(frequencies, stated),
        record_hdu(RECORD, record),
        *_offset_table(obs, exact, shared, widths, row, band),
    ]


def _in_linear_basis(obs: Observation, linear: Bools) -> Observation:
    ends = linear[[obs.station1, obs.station2]]
    values, sigma = convert_basis(obs.correlations, obs.sigma, ends, TO_LINEAR)
    if (np.isinf(sigma) & np.isfinite(obs.sigma)).any():
        raise DataError("Some samples lack the products that native_feeds needs; leave it out.")
    return replace(obs, correlations=values, sigma=sigma)


def _labels(names: tuple[str, ...]) -> list[str]:
    """Return names that fit ANNAME's eight ASCII characters, and are still all different."""
    return [
        name if re.fullmatch(r"[!-}]{1,8}", name) else f"{re.sub(r'[^!-}]', '', name)[:3]}~{k + 1}"
        for k, name in enumerate(names)
    ]


def _rows(obs: Observation, band: Ints) -> tuple[Ints, Ints]:
    """Return each row's first sample, and each sample's row: one for a time and baseline."""
    moment = np.unique(obs.time, return_inverse=True)[1]
    key = (moment * len(obs.array) + obs.station1) * len(obs.array) + obs.station2
    # A second sample at the same frequency too has no place there, and gets a row of its own.
    repeat = np.append(False, (np.diff(key) == 0) & (np.diff(band) == 0))
    key = key * len(obs) + repeat * np.arange(len(obs))
    _, first, row = np.unique(key, return_index=True, return_inverse=True)
    if len(first) * (band.max() + 1) > limits.MAX_SAMPLES:
        raise DataError("As UVFITS the observation would pass the limit on samples; average it.")
    return first, row


def _offset_table(
    obs: Observation, exact: Floats, shared: Floats, widths: Floats, row: Ints, band: Ints
) -> list[Any]:
    """Return what the IFs of a row differ by, as they do once each has had its own average."""
    differences = np.vstack([exact - shared[:, row], obs.bandwidth - widths[band]])
    scales = [np.abs(exact[:3]).max(axis=0)] * 3 + [obs.duration, obs.bandwidth]
    if (np.abs(differences) <= 2e-7 * np.array(scales)).all():
        return []
    offsets = np.zeros((len(OFFSET_COLUMNS), shared.shape[1], len(widths)))
    offsets[:, row, band] = differences
    forms = [f"{len(widths)}D"] * len(OFFSET_COLUMNS)
    return [_table(OFFSETS, *zip(OFFSET_COLUMNS, forms, offsets, strict=True))]


def _groups(
    obs: Observation,
    shared: Floats,
    frequencies: Floats,
    widths: Floats,
    first: Ints,
    row: Ints,
    linear: bool,
) -> Any:
    band, day = np.searchsorted(frequencies, obs.frequency), int(obs.time[0])
    data = np.zeros((len(first), 1, 1, len(frequencies), 1, 4, 3), dtype=np.float32)
    with np.errstate(over="ignore"):
        parts = [obs.correlations.real, obs.correlations.imag, obs.sigma**-2]
        data[row, 0, 0, band, 0] = np.stack(parts, axis=-1)
    if not np.isfinite(data).all() or np.count_nonzero(data[..., 2]) < np.isfinite(obs.sigma).sum():
        raise DataError("Some values or errors are beyond single precision; write a .csv table.")

    days = obs.time[first] - day
    one, two = obs.station1[first] + 1, obs.station2[first] + 1
    pair = [("BASELINE", 256 * one + two)]
    if len(obs.array) > _MOST_IN_BASELINE:
        pair = [("SUBARRAY", np.ones_like(one)), ("ANTENNA1", one), ("ANTENNA2", two)]
    parameters = [
        *zip(("UU---SIN", "VV---SIN", "WW---SIN"), shared[:3], strict=True),
        *pair,
        ("DATE", days.astype(np.float32)),
        ("DATE", days - days.astype(np.float32)),  # What single precision drops from the first.
        ("INTTIM", shared[3]),
    ]
    names, columns = map(list, zip(*parameters, strict=True))
    hdu = fits.GroupsHDU(fits.GroupData(data, parnames=names, pardata=columns, bitpix=-32))
    for k in range(1, len(names) + 1):
        hdu.header[f"PSCAL{k}"] = 1.0
        hdu.header[f"PZERO{k}"] = day + JD_OF_MJD_ZERO if k == names.index("DATE") + 1 else 0.0
    (ra, dec), year = stated_position(obs.source), obs.source.equinox
    axes = [
        ("COMPLEX", 1.0, 1.0),
        ("STOKES", -5.0 if linear else -1.0, -1.0),
        ("FREQ", frequencies[0], widths[0]),
        ("IF", 1.0, 1.0),
        ("RA", ra, 1.0),
        ("DEC", dec, 1.0),
    ]
    for k, (name, value, step) in enumerate(axes, start=2):
        hdu.header.update({f"CTYPE{k}": name, f"CRVAL{k}": value, f"CDELT{k}": step})
        hdu.header.update({f"CRPIX{k}": 1.0, f"CROTA{k}": 0.0})
    telescope = header_text(obs.array.name) or "VLBI"
    hdu.header.update(OBJECT=header_text(obs.source.name), TELESCOP=telescope, INSTRUME=telescope)
    hdu.header.update(BUNIT="JY", EPOCH=year, EQUINOX=year, OBSRA=ra, OBSDEC=dec, ORIGIN=ORIGIN)
    hdu.header["DATE-OBS"] = date_of(day)
    hdu.header["PMUVFITS"] = VERSION, "version of polmem's UVFITS format"
    notes = (_in_ascii(f"POLMEM {note}") for note in obs.provenance.notes)
    lines = [*obs.provenance.history, *(part for note in notes for part in wrap(note, 72))]
    # They come last, since the last line of a kind is the one that holds.
    cards = [fits.Card("HISTORY", _in_ascii(line)) for line in (*lines, *OWN_HISTORY)]
    hdu.header.extend(cards, useblanks=False, end=True)
    return hdu


def _in_ascii(text: str) -> str:
    for sign, spelled in {"χ ": "", "°": " deg", "−": "-", "µ": "u", "σ": " sigma"}.items():
        text = text.replace(sign, spelled)
    return re.sub("[^ -~]", "?", text)


def _station_table(
    obs: Observation, labels: list[str], frequencies: Floats, day: int, linear: Bools
) -> Any:
    count, mounted = len(labels), _mounted(obs)
    angles, nothing = [station.feed_angle / DEGREE for station in mounted], np.zeros((count, 0))
    table = _table(
        "AIPS AN",
        ("ANNAME", "8A", labels),
        ("STABXYZ", "3D", [station.position or (0, 0, 0) for station in obs.array]),
        ("ORBPARM", "0D", nothing),
        ("NOSTA", "1J", np.arange(1, count + 1)),
        ("MNTSTA", "1J", [MOUNT_CODES[station.mount or "alt-az"] for station in mounted]),
        ("STAXOF", "1E", np.zeros(count)),
        ("POLTYA", "1A", np.where(linear, "X", "R")),
        ("POLAA", "1E", angles),
        ("POLCALA", "0E", nothing),
        ("POLTYB", "1A", np.where(linear, "Y", "L")),
        ("POLAB", "1E", angles + 90 * linear),
        ("POLCALB", "0E", nothing),
    )
    # The IAU's Earth rotation angle at the day's start, plus precession, is the sidereal time.
    since_j2000 = day - 51544.5
    sidereal = (280.46061837 + 360.98564736629 * since_j2000) % 360
    table.header.update(ARRAYX=0.0, ARRAYY=0.0, ARRAYZ=0.0, XYZHAND="RIGHT", FRAME="ITRF")
    table.header.update(GSTIA0=sidereal, DEGPDY=360.98564736629, RDATE=date_of(day))
    # The memo's table of keywords has one spelling; its text, AIPS and Difmap have the other.
    table.header.update(TIMSYS="UTC", TIMESYS="UTC", IATUTC=leap_seconds(day))
    table.header.update(POLARX=0.0, POLARY=0.0, UT1UTC=0.0, DATUTC=0.0, FREQ=frequencies[0])
    table.header.update(NUMORB=0, NOPCAL=0, NO_IF=len(frequencies), FREQID=1, POLTYPE=" ")
    table.header["ARRNAM"] = header_text(obs.array.name) or "VLBI"
    return table


def _mounted(obs: Observation) -> Array:
    """Return the stations with the mounts of known telescopes, as MNTSTA has no "unknown"."""
    placed = with_known_mounts(Array(station for station in obs.array if station.position))
    unknown = [s.name for s in placed if s.mount is None and s.name in obs.stations]
    if unknown and any(station.mount for station in obs.array):
        warn(
            f"The mount of {', '.join(unknown)} is unknown, and other programs will take its "
            "MNTSTA of 0 for alt-az."
        )
    return Array([*placed, *(station for station in obs.array if not station.position)])


def _frequency_table(frequencies: Floats, widths: Floats) -> Any:
    count = len(frequencies)
    table = _table(
        "AIPS FQ",
        ("FRQSEL", "1J", [1]),
        ("IF FREQ", f"{count}D", [frequencies - frequencies[0]]),
        ("CH WIDTH", f"{count}E", [widths]),
        ("TOTAL BANDWIDTH", f"{count}E", [widths]),
        ("SIDEBAND", f"{count}J", [np.ones(count)]),
    )
    table.header["NO_IF"] = count
    return table


def _table(name: str, *columns: tuple[str, str, Any]) -> Any:
    made = [
        fits.Column(label, form, _UNITS.get(label), array=np.array(values))
        for label, form, values in columns
    ]
    return fits.BinTableHDU.from_columns(made, name=name, ver=1)
