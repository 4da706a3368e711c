"""Which source a file's rows belong to, and at which frequencies they were taken."""

from urllib.parse import unquote

import numpy as np

from polmem.core.columns import Bools, Floats, Ints
from polmem.core.errors import FileError
from polmem.core.source import Source
from polmem.io.fits_reading import Hdu, tables
from polmem.io.sky import choose_source, header_equinox, j2000_source
from polmem.io.uvfits.layout import Axis, Rows


def find_source(
    hdus: list[Hdu], rows: Rows, wanted: str | None, notes: list[str]
) -> tuple[Source, Bools, Floats]:
    """Return the source, which rows are its own, and its frequency offset in each IF."""
    offsets = np.zeros(rows.axes["IF"].length)
    numbers = rows.parameter("SOURCE", 1)
    table = next(iter(tables(hdus, "AIPS SU")), None)
    if table is None or (table.shape[1:] != (1,) and "SOURCE" not in rows.parameters):
        if len(np.unique(numbers)) > 1:
            raise FileError("its rows belong to several sources, but it has no AIPS SU table")
        name = rows.hdu.text("OBJECT")
        name = unquote(name) if "PMUVFITS" in rows.hdu.cards else name
        choose_source([name], wanted)
        ra, dec = (rows.axes.get(axis, Axis()).value for axis in ("RA", "DEC"))
        if ra == dec == 0:
            ra, dec = rows.hdu.number("OBSRA", 0), rows.hdu.number("OBSDEC", 0)
        source = j2000_source(name, ra, dec, header_equinox(rows.hdu), notes)
        return source, np.ones(len(rows), bool), offsets

    ids, names = table.numbers("ID. NO."), np.array(table.strings("SOURCE"))
    numbers = rows.parameter("SOURCE", ids[0] if len(ids) else 1)
    if not np.isin(numbers, ids).all():
        raise FileError("a row belongs to a source that its AIPS SU table does not list")
    observed = np.isin(ids, numbers)
    name = choose_source(list(dict.fromkeys(names[observed].tolist())), wanted)
    entries = np.flatnonzero(observed & (names == name))
    centres = np.stack([table.numbers("RAEPO"), table.numbers("DECEPO")], axis=1)[entries]
    if np.ptp(centres, axis=0).max() > 0:
        raise FileError(f"it has several phase centres under the one name {name!r}")
    if table.has("FREQOFF"):
        given = table.vectors("FREQOFF")[entries[0]]
        offsets = given if len(given) == len(offsets) else offsets + given[0]
    ra, dec = centres[0]
    source = j2000_source(name, ra, dec, table.numbers("EPOCH", 2000)[entries[0]], notes)
    return source, np.isin(numbers, ids[entries]), offsets


def channels(hdus: list[Hdu], rows: Rows, chosen: Ints, notes: list[str]) -> tuple[Floats, Floats]:
    """Return the frequency and the width of every channel, each (rows, IF, channel)."""
    axis, count = rows.axes["FREQ"], rows.axes["IF"].length
    if found := tables(hdus, "AIPS FQ"):
        table = found[0]
        setups = table.numbers("FRQSEL", 1)
        used = rows.parameter("FREQSEL", setups[0] if len(setups) else 1)[chosen]
        if len(setups) == 1 and len(np.unique(used)) == 1:
            used = np.full(len(used), setups[0])
        if not np.isin(used, setups).all():
            raise FileError("a row has a frequency set-up that its AIPS FQ table does not list")
        order = np.argsort(setups)
        setup = order[np.searchsorted(setups[order], used)]
        offset, step = table.vectors("IF FREQ", count), table.vectors("CH WIDTH", count)
        step = np.where(step == 0, axis.step, step)
        if table.has("SIDEBAND"):
            # A lower sideband is marked by the sign of the width, by SIDEBAND, or by both.
            unsigned = (table.vectors("SIDEBAND", count) < 0) & (step > 0)
            step = np.where(unsigned, -step, step)
            if unsigned.any() and axis.length > 1:
                notes.append("Where SIDEBAND is −1 but CH WIDTH positive, channels were run down.")
        offset, step = offset[setup], step[setup]
    elif count == 1:
        offset, step = np.zeros((len(chosen), 1)), np.full((len(chosen), 1), axis.step)
    else:
        raise FileError(f"it has {count} IFs, but no AIPS FQ table to give their frequencies")
    frequency = axis.value + offset[..., None] + step[..., None] * axis.offsets
    return frequency, np.broadcast_to(np.abs(step)[..., None], frequency.shape)
