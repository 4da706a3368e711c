"""Tables for a journal: values rounded to their errors, and limits as limits."""

import math
import os
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import Any

import numpy as np
from astropy import units
from astropy.table import Table

from polmem.analysis.components.tables import ecsv_table, error_places
from polmem.core.columns import Floats
from polmem.core.errors import OptionError
from polmem.io.opening import reading

_BLANK = r"\ldots"
_LOWER_LIMITS = {"brightness_temperature"}  # which follows from an upper limit on the size
_PLAIN_POWERS = range(-4, 5)  # of ten: other numbers are written with their power
_FIGURES, _MOST_FIGURES, _LIMIT_FIGURES = 3, 7, 2
_ROOMY_COLUMNS = 8  # more need small type to fit across a page
# The tables of components and of knots are too wide for a page, so these are printed of them.
_USUAL_COLUMNS = (
    "component flux distance direction major brightness_temperature",
    "knot epochs distance radial_motion proper_motion heading ejection",
)
_USUAL_EXTRAS = "polarization", "evpa", "apparent_speed"
_HEADINGS = {
    "brightness_temperature": r"$T_\mathrm{b}$",
    "chi2": r"$\chi^2$",
    "chi2_cross": r"$\chi^2$ of RL, LR",
    "component": "No.",
    "evpa": "EVPA",
    "polarization": "$m$",
    "major": "FWHM",
    "minor": "Minor FWHM",
    "radial_motion": r"$\mu_r$",
    "proper_motion": r"$\mu$",
    "apparent_speed": r"$\beta_\mathrm{app}$",
}
_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "*": "{*}", "\n": " "}
    | {"χ": r"$\chi$", "σ": r"$\sigma$", "λ": r"$\lambda$", "µ": r"$\mu$", "²": "$^2$", "−": "$-$"}
)


def latex_table(
    table: Any, columns: Iterable[str] | None = None, *, caption: str | None = None
) -> str:
    """Return a table as LaTeX for a journal, with values rounded to their errors.

    A column ``NAME`` is printed with its ``NAME_error``, and is rounded to the first figure of that
    error, or to the second if the first is 1 or 2. Where ``NAME_limit`` has a value, that limit is
    printed instead. A value that was not measured is an ellipsis.

    Parameters
    ----------
    table : astropy.table.Table, path-like, Components, Motion or Survey
        The table, the path of an ``.ecsv`` file, or an object that has a table.
    columns : iterable of str, optional
        The names of the columns to print, in order. By default they are all that have a value, or
        for components and knots those that papers usually print.
    caption : str, optional
        The caption. It is taken to be LaTeX, and is not escaped.

    Returns
    -------
    str
        A ``table*`` environment that needs no LaTeX package.
    """
    table = _as_table(table)
    if {"distance", "direction"} <= set(table.colnames):  # The core has no direction from itself.
        table["direction"] = table["direction"] * np.where(table["distance"] == 0, np.nan, 1)
    names = _usual(table) if columns is None else _checked(columns, table)
    cells = {name: _cells(table, name) for name in names}
    if columns is None:
        cells = {name: column for name, column in cells.items() if set(column) != {_BLANK}}
    if not len(table) or not cells:
        raise OptionError("The table has no values to print.")
    header = [list(map(_heading, cells)), [_unit_text(table[name].unit) for name in cells]]
    alignment = "".join("r" if _is_numeric(table[name]) else "l" for name in cells)
    lines = [
        r"\begin{table*}",
        r"\centering",
        *([rf"\caption{{{caption}}}"] if caption else []),
        *([r"\scriptsize\setlength{\tabcolsep}{3pt}"] * (len(cells) > _ROOMY_COLUMNS)),
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline\hline",
        *map(_row, filter(any, header)),
        r"\hline",
        *map(_row, zip(*cells.values(), strict=True)),
        r"\hline",
        r"\end{tabular}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _as_table(given: Any) -> Table:
    if isinstance(given, str | os.PathLike):
        with reading(given) as content:
            return Table(ecsv_table(content, "values"))
    table = getattr(given, "table", given)
    if callable(table):  # A survey's rows have None where there is no value.
        rows = table()
        return Table({key: _masked([row[key] for row in rows]) for key in (rows or [{}])[0]})
    if not isinstance(table, Table):
        raise OptionError(f"table must be an Astropy table or an .ecsv file, not {given!r}.")
    return Table(table)


def _masked(values: Sequence[Any]) -> Any:
    present = [value for value in values if value is not None]
    numeric = all(isinstance(value, int | float) for value in present)
    filled = [(value or 0) if numeric else str(value) for value in values]
    return np.ma.array(filled, mask=[value is None for value in values])


def _usual(table: Table) -> list[str]:
    names: list[str] = table.colnames
    for usual in map(str.split, _USUAL_COLUMNS):
        if set(usual) <= set(names):
            if "shape" in names and "elliptical" in table["shape"]:
                usual[-1:-1] = "minor", "angle"
            return usual + [name for name in _USUAL_EXTRAS if name in names]
    attached = {f"{name}_{end}" for name in names for end in ("error", "limit")}
    return [name for name in names if name not in attached]


def _checked(columns: Iterable[str], table: Table) -> list[str]:
    names = [columns] if isinstance(columns, str) else list(columns)
    for name in names:
        if name not in table.colnames:
            raise OptionError(f"There is no column {name!r}, only {', '.join(table.colnames)}.")
    return names


def _heading(name: str) -> str:
    return _HEADINGS.get(name) or (name[:1].upper() + name[1:]).replace("_", " ").translate(
        _ESCAPES
    )


def _unit_text(unit: Any) -> str:
    if unit is None or unit == units.one:
        return ""
    return "(deg)" if unit == units.deg else f"({unit.to_string('latex_inline')})"


def _is_numeric(column: Any) -> bool:
    return bool(column.dtype.kind in "iuf")


def _cells(table: Table, name: str) -> list[str]:
    column = table[name]
    if not hasattr(column, "dtype") or column.ndim != 1 or column.dtype.kind == "c":
        raise OptionError(f"Column {name!r} must have one real number or one text in each row.")
    if column.dtype.kind != "f" and not (_is_numeric(column) and f"{name}_error" in table.colnames):
        words = (("" if value is np.ma.masked else str(value)) for value in column)
        wrap = "${}$" if _is_numeric(column) else "{}"
        return [wrap.format(word.translate(_ESCAPES)) if word else _BLANK for word in words]
    values, errors, limits = (
        _numbers(table, name + end, column.unit) for end in ("", "_error", "_limit")
    )
    spread = float(np.ptp(values[finite])) if (finite := np.isfinite(values)).any() else 0.0
    return [
        _limit(limit, lower=name in _LOWER_LIMITS)
        if math.isfinite(limit)
        else _measurement(value, error, spread)
        for value, error, limit in zip(values, errors, limits, strict=True)
    ]


def _numbers(table: Table, name: str, unit: Any) -> Floats:
    """Return a column in ``unit``, with NaN for whatever is missing."""
    if name not in table.colnames:
        return np.full(len(table), np.nan)
    own = table[name].unit
    try:
        scale = 1.0 if own == unit else (own or units.one).to(unit or units.one)
    except units.UnitsError:
        raise OptionError(f"Column {name!r} is not in the unit of its values.") from None
    return np.asarray(np.ma.filled(table[name].data.astype(float), np.nan)) * scale


def _measurement(value: float, error: float, spread: float) -> str:
    if not math.isfinite(value) or math.isinf(error):
        return _BLANK
    if error > 0:
        return _rounded((value, error), error_places(error))
    if value == 0:
        return "$0$"
    # With no error, enough figures are kept to tell the rows apart, as years need.
    places = _FIGURES - 1 - _power(min(abs(value), spread or math.inf))
    return _rounded((value,), min(places, _MOST_FIGURES - 1 - _power(value)))


def _limit(limit: float, *, lower: bool) -> str:
    """Round away from the allowed side, so that the limit claims no more than was measured."""
    places = _LIMIT_FIGURES - 1 - _power(limit)
    exact, step = Decimal(f"{limit:.12g}"), Decimal(1).scaleb(-places)
    safe = float(exact.quantize(step, ROUND_FLOOR if lower else ROUND_CEILING))
    return _rounded((safe,), places, "> " if lower else "< ")


def _rounded(numbers: Sequence[float], places: int, sign: str = "") -> str:
    """Write a value and any error to so many decimal ``places``, which may be negative."""
    numbers = [round(float(each), places) for each in numbers]
    power = _power(max(map(abs, numbers)))
    power = 0 if power in _PLAIN_POWERS or (power > 0 and places >= 0) else power
    text = r" \pm ".join(f"{each / 10.0**power:z.{max(places + power, 0)}f}" for each in numbers)
    if power:
        text = rf"{f'({text})' if len(numbers) > 1 else text} \times 10^{{{power}}}"
    return f"${sign}{text}$"


def _power(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0
