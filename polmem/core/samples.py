"""The columns of an observation, and the one order and direction in which they are kept."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from polmem.core.columns import Ints, frozen
from polmem.core.errors import DataError
from polmem.limits import MAX_SAMPLES

PRODUCTS = ("RR", "LL", "RL", "LR")
RR, LL, RL, LR = range(4)
PARALLEL = slice(RR, LL + 1)
CROSS = slice(RL, LR + 1)
AS_MATRIX = np.array([[RR, RL], [LR, LL]])

COLUMNS: dict[str, type] = {
    "time": np.float64,
    "duration": np.float64,
    "frequency": np.float64,
    "bandwidth": np.float64,
    "station1": np.int64,
    "station2": np.int64,
    "u": np.float64,
    "v": np.float64,
    "w": np.float64,
    "correlations": np.complex128,
    "sigma": np.float64,
}

# Past these, squares overflow and dates have no calendar.
_HUGE = 1e120
_LATEST_MJD = 5e5

Columns = dict[str, NDArray[Any]]


def canonical(given: dict[str, Any], station_count: int) -> Columns:
    """Check the columns, turn baselines to run from the lower station, sort, and freeze.

    It empties ``given``, so that each column can be freed as soon as it has been copied.
    """
    columns: Columns = {name: np.asarray(given.pop(name), kind) for name, kind in COLUMNS.items()}
    missing = np.isposinf(columns["sigma"])
    if missing.shape == columns["correlations"].shape and columns["correlations"][missing].any():
        columns["correlations"] = np.where(missing, 0, columns["correlations"])
    _check(columns, station_count)
    columns = _turned(columns)
    order = _order(columns)
    for name, kind in COLUMNS.items():
        if order is not None:
            columns[name] = columns[name].take(order, axis=0)
            columns[name].flags.writeable = False
        columns[name] = frozen(columns[name], kind)
    return columns


def _check(columns: Columns, station_count: int) -> None:
    count = columns["time"].size
    if count == 0:
        raise DataError("The observation has no usable visibilities.")
    if count > MAX_SAMPLES:
        raise DataError(f"The observation has {count:,} samples; the limit is {MAX_SAMPLES:,}.")
    for name, column in columns.items():
        shape = (count, 4) if name in ("correlations", "sigma") else (count,)
        if column.shape != shape:
            raise DataError(f"Column {name} has shape {column.shape}, not {shape}.")
        if not _is_modest(name, column):
            raise DataError(f"Column {name} holds values that are not finite, or far too large.")
    for name in ("sigma", "frequency"):
        if not (columns[name] > 1 / _HUGE).all():
            raise DataError(f"Column {name} holds values that are not positive.")
    for name in ("duration", "bandwidth"):
        if (columns[name] < 0).any():
            raise DataError(f"Column {name} holds negative values.")
    if (np.isinf(columns["sigma"][:, RR]) & np.isinf(columns["sigma"][:, LL])).any():
        raise DataError("A sample has neither RR nor LL, and so no Stokes I.")
    first, second = columns["station1"], columns["station2"]
    if min(first.min(), second.min()) < 0 or max(first.max(), second.max()) >= station_count:
        raise DataError("A sample names a station that the array does not have.")
    if (first == second).any():
        raise DataError("A sample is an autocorrelation, which cannot be imaged.")


def _is_modest(name: str, column: NDArray[Any]) -> bool:
    """Whether all its values are finite and not huge. Only an error may be infinite."""
    if name == "sigma":
        return bool(((column < _HUGE) | (column == np.inf)).all())
    # Unlike np.abs, these make no copy of a column, which may take gigabytes.
    parts = np.ascontiguousarray(column).view(np.float64) if name == "correlations" else column
    most = _LATEST_MJD if name == "time" else _HUGE
    return bool(parts.min() > -most and parts.max() < most)


def _turned(columns: Columns) -> Columns:
    first, second = columns["station1"], columns["station2"]
    backward = first > second
    if not backward.any():
        return columns
    swapped = [RR, LL, LR, RL]
    correlations, sigma = columns["correlations"].copy(), columns["sigma"].copy()
    correlations[backward] = correlations[backward][:, swapped].conj()
    sigma[backward] = sigma[backward][:, swapped]
    return columns | {
        "station1": np.minimum(first, second),
        "station2": np.maximum(first, second),
        "correlations": correlations,
        "sigma": sigma,
        **{axis: np.where(backward, -columns[axis], columns[axis]) for axis in "uvw"},
    }


def _order(columns: Columns) -> Ints | None:
    """Return the order that sorts the samples, unless they are in it already."""
    keys = [columns[name] for name in ("station2", "station1", "frequency", "time")]
    rising = np.ones(len(keys[0]) - 1, dtype=bool)
    for key in keys:
        rising = (key[1:] > key[:-1]) | ((key[1:] == key[:-1]) & rising)
    return None if rising.all() else np.lexsort(keys)
