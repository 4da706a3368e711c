"""Array types, and the guard that keeps a frozen object's arrays frozen."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from polmem.kernels.types import Complexes as Complexes, Floats as Floats, Ints as Ints

Bools = NDArray[np.bool_]

_SPARSEST = 8  # possible keys for each one: past this, a table of them costs more than a sort


def frozen(values: ArrayLike, dtype: DTypeLike) -> NDArray[Any]:
    """Return a read-only array that the caller's array cannot change."""
    array = np.asarray(values)
    if not array.flags.writeable and array.flags.owndata and array.dtype == dtype:
        return array
    array = np.array(array, dtype=dtype, order="C")
    array.flags.writeable = False
    return array


def for_kernel(values: ArrayLike, dtype: DTypeLike) -> NDArray[Any]:
    """Return a writable C-ordered array, since any other kind would compile a kernel anew."""
    array = np.ascontiguousarray(values, dtype)
    return array if array.flags.writeable else array.copy()


def assign(instance: object, **fields: Any) -> None:
    """Set fields of a frozen dataclass while it is being constructed."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


def group_sums(group: Ints, values: NDArray[Any], count: int = 0) -> NDArray[Any]:
    """Sum real or complex ``values`` over the rows that share a ``group`` number."""
    if np.iscomplexobj(values):
        return np.bincount(group, values.real, count) + 1j * np.bincount(group, values.imag, count)
    return np.bincount(group, values, count)


def ranks(keys: Ints) -> Ints:
    """Number the distinct keys, which are not negative, in rising order, and return each one's."""
    if (count := int(keys.max()) + 1) > _SPARSEST * len(keys):
        return np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
    used = np.zeros(count, dtype=bool)
    used[keys] = True
    return (np.cumsum(used) - 1)[keys]


def distinct(keys: Ints) -> Ints:
    """Return the distinct values of small keys that are not negative, with no sorting."""
    return np.flatnonzero(np.bincount(keys.ravel()))
