"""Astropy tables as stamped ECSV files, as JSON's types, and as text for a person."""

import warnings
from collections.abc import Mapping, Sequence
from io import StringIO
from typing import Any

import numpy as np
from astropy.table import QTable, Table

from polmem.core.errors import FileError
from polmem.io.opening import Content, check_version
from polmem.io.text.tables import decoded

_SIGNATURE = b"# %ECSV"
_SUFFIXES = {"Jy": "_jy", "K": "_k", "%": "_percent", "mas / yr": "_mas_per_yr", "": ""}
_SUFFIXES |= {"Jy / beam": "_jy_per_beam", "rad / m2": "_rad_per_m2"}

Cells = list[list[str]]


def is_ecsv(content: Content) -> bool:
    """Tell ECSV by its first line."""
    return _SIGNATURE in content[: 2 * len(_SIGNATURE)]


def ecsv_bytes(table: QTable, kind: str, version: int) -> bytes:
    """Return the file of a table, stamped with its ``kind`` and the format's ``version``."""
    stamped, stream = Table(table), StringIO()  # A QTable has a long header.
    stamped.meta = {"polmem": kind, "version": version, **table.meta}
    stamped.write(stream, format="ascii.ecsv")
    return stream.getvalue().encode()


def ecsv_table(content: Content, kind: str) -> QTable:
    """Read any ECSV file. ``kind`` says, for an error, what it should have held."""
    if not is_ecsv(content):
        raise FileError(f"it is not an ECSV table of {kind}")
    lines = decoded(content, "a table").splitlines()
    try:
        with warnings.catch_warnings(action="ignore"):
            return QTable.read(lines, format="ascii.ecsv")
    except Exception as error:  # Astropy lets through whatever YAML and NumPy raise.
        raise FileError(f"its table is damaged ({str(error).partition(chr(10))[0]})") from None


def parse_ecsv(
    content: Content, kind: str, version: int, units: Mapping[str, str | None]
) -> QTable:
    """Read a stamped file, which must have the columns of ``units``; None stands for no unit."""
    table = ecsv_table(content, kind)
    if (found := table.meta.pop("polmem", None)) != kind:
        raise FileError(f"it is a table of {found or 'something else'}, not of {kind}")
    check_version(table.meta.pop("version", None), version, kind)
    if not len(table):
        raise FileError("its table has no rows")
    for name, unit in units.items():
        if name not in table.colnames:
            raise FileError(f"it has no column {name!r}")
        if unit and not (table[name].unit and table[name].unit.is_equivalent(unit)):
            raise FileError(f"its column {name!r} is not in {unit} or the like")
    return table


def plain_rows(table: QTable) -> list[dict[str, Any]]:
    """Return the rows with keys such as ``flux_jy`` and ``flux_jy_error``, and None for NaN."""
    columns = {}
    for name in table.colnames:
        unit, stem = str(table[name].unit or ""), name.removesuffix("_error").removesuffix("_limit")
        key = stem + _SUFFIXES.get(unit, f"_{unit}") + name.removeprefix(stem)
        columns[key] = [None if x != x else x for x in np.asarray(table[name]).tolist()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def error_places(error: float) -> int:
    """Return the decimal place of an error's first figure, or of its second if that is under 3."""
    return int(-np.floor(np.log10(error / 3) + 1e-12))


def with_error(value: float, error: float) -> str:
    """Write a value as far as its error calls for."""
    if not np.isfinite(value):
        return ""
    if not 0 < error < np.inf:
        return f"{value + 0:.4g}"
    places = int(np.clip(error_places(error), 0, 9))
    return f"{round(value, places) + 0:.{places}f} ± {error:.{places}f}"


def cells(table: QTable, name: str, unit: str) -> list[str]:
    """Return a column in ``unit``, with its errors if it has any."""
    values, errors = (
        table[key].to_value(unit) if key in table.colnames else np.zeros(len(table))
        for key in (name, f"{name}_error")
    )
    return list(map(with_error, values, errors))


def cells_or_limits(table: QTable, name: str, unit: str) -> list[str]:
    """Return what `cells` does, but an upper limit wherever the column has one."""
    measured = cells(table, name, unit)
    if f"{name}_limit" not in table.colnames:
        return measured
    limits = table[f"{name}_limit"].to_value(unit)
    return [
        f"< {float(f'{limit:.2g}'):g}" if limit > 0 else text
        for limit, text in zip(limits, measured, strict=True)
    ]


def aligned(header: Sequence[str], rows: Cells) -> list[str]:
    """Return lines of text in columns."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)).rstrip() for row in (header, *rows)]
