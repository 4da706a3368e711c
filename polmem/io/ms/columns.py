"""Which columns of a Measurement Set hold the data and the weights.

CASA fills a column for the fields and windows that a task was run on. The others are left
undefined, or at zero, so each is judged for itself.
"""

from typing import Any

import numpy as np

from polmem.core.columns import Bools, Floats, Ints
from polmem.core.errors import FileError
from polmem.core.provenance import doubt

# In the order in which CASA's own imaging tasks look for them; a model is read only on request.
_DATA = ("CORRECTED_DATA", "DATA", "MODEL_DATA")
_ROWS_TRIED = 32  # of a field in one window, to tell a column of zeros from data


def data_column(
    main: Any, groups: list[Ints], wanted: str | None, notes: list[str]
) -> tuple[str, Bools]:
    """Return the column to read, and the rows that have it, among ``groups`` of a source's rows."""
    filled = {name: _filled(main, name, groups) for name in _DATA}
    present = [name for name in _DATA if filled[name].any()]
    asked = [str(wanted).upper(), f"{wanted}_DATA".upper()] if wanted else _DATA[:2]
    if (column := next((name for name in asked if name in present), None)) is None:
        listed = f", only {' and '.join(present)}" if present else ""
        raise FileError(f"it has no data column {wanted or 'DATA'} for this source{listed}")
    notes.append(f"The column {column} was read.")
    if not wanted and column == "DATA" and "CORRECTED_DATA" in main.colnames():
        doubt("CORRECTED_DATA is empty for this source, so its DATA may not be calibrated.", notes)
    if lacking := sum(int((~filled[column][rows]).sum()) for rows in groups):
        doubt(f"{column} is empty in {lacking:,} rows of this source, which were left out.", notes)
    return column, filled[column]


def weights(rows: Any, column: str, notes: list[str]) -> Floats:
    """Return 1/σ² for rows of one window, as (rows, channels or 1, products).

    Once there are corrected data the weights are theirs, and only SIGMA describes the raw ones.
    """
    whole, spectrum = _stored(rows, "WEIGHT"), _stored(rows, "WEIGHT_SPECTRUM")
    if column == "DATA" and _stored(rows, "CORRECTED_DATA") is not None:
        if (sigma := _stored(rows, "SIGMA_SPECTRUM")) is not None:
            return _inverse(sigma, 2)
        if (sigma := _stored(rows, "SIGMA")) is not None:
            # WEIGHT and SIGMA may be a channel's or the whole window's; the spectrum says which.
            share = 1 if spectrum is None or whole is None else spectrum * _inverse(whole, 1)
            return share * _inverse(sigma, 2)
    if spectrum is not None:
        return spectrum
    if "WEIGHT_SPECTRUM" in rows.colnames() or len(rows.getcell(column, 0)) > 1:
        notes.append("WEIGHT_SPECTRUM is empty, so WEIGHT was taken as that of each channel.")
    return np.zeros((rows.nrows(), 1, 1)) if whole is None else whole


def _stored(rows: Any, name: str) -> Any:
    """Return a column as (rows, channels or 1, products), or None if it is missing or all zero."""
    defined = _defined(rows, name, np.arange(rows.nrows()))
    if not defined.all() or not (values := rows.getcol(name)).any():
        return None
    return values.astype(np.result_type(values, float)).reshape(len(values), -1, values.shape[-1])


def _inverse(values: Floats, power: int) -> Floats:
    return np.divide(1, values**power, out=np.zeros(values.shape), where=values > 0)


def _defined(table: Any, name: str, rows: Ints) -> Bools:
    """Return which rows of one window have the column. A few are tried, and if need be all."""
    if name not in table.colnames():
        return np.zeros(len(rows), dtype=bool)
    if len(found := {table.iscelldefined(name, row) for row in _some(rows)}) == 1:
        return np.full(len(rows), found.pop())
    return np.array([table.iscelldefined(name, row) for row in rows.tolist()], dtype=bool)


def _filled(main: Any, name: str, groups: list[Ints]) -> Bools:
    """Return the rows of the groups that have the column. Only DATA may be all zero."""
    filled = np.zeros(main.nrows(), dtype=bool)
    for group in groups:
        rows = group[_defined(main, name, group)]
        filled[rows] = name == "DATA" or any(main.getcell(name, row).any() for row in _some(rows))
    return filled


def _some(rows: Ints) -> list[int]:
    return [*rows[:: len(rows) // _ROWS_TRIED + 1].tolist(), *rows[-1:].tolist()]
