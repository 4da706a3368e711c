"""Linear feeds, seen in the circular basis that every observation is kept in.

R = (X + iY)/√2 and L = (X − iY)/√2, so that XX = I + Q and XY = U + iV, as the IAU has them.
"""

import numpy as np

from polmem.core.array import Array
from polmem.core.columns import Bools, Complexes, Floats
from polmem.core.samples import AS_MATRIX, PARALLEL

TO_CIRCULAR = np.array([[1, 1j], [1, -1j]]) / np.sqrt(2)
TO_LINEAR = TO_CIRCULAR.conj().T
_SAMPLES_AT_ONCE = 2**16


def is_linear(array: Array) -> Bools:
    """Return which stations have linear feeds."""
    return np.array([station.feeds == "linear" for station in array])


def convert_basis(
    values: Complexes, sigma: Floats, linear: Bools, basis: Complexes = TO_CIRCULAR
) -> tuple[Complexes, Floats]:
    """Change the ``basis`` of (samples, 4) products at the ends that are ``linear``, (2, samples).

    X stands in the place of R, and Y in that of L. A product is missing if any that it is made of
    is, but XX and YY alone still give Stokes I. The new arrays are read-only.
    """
    products, errors = np.empty(values.shape, complex), np.empty(sigma.shape)
    for first in range(0, len(values), _SAMPLES_AT_ONCE):
        some = slice(first, first + _SAMPLES_AT_ONCE)
        products[some], errors[some] = _change_basis(
            values[some], sigma[some], linear[:, some], basis
        )
    products.flags.writeable = errors.flags.writeable = False  # An observation then needs no copy.
    return products, errors


def _change_basis(
    values: Complexes, sigma: Floats, linear: Bools, basis: Complexes
) -> tuple[Complexes, Floats]:
    values, variance = values[:, AS_MATRIX], sigma[:, AS_MATRIX] ** 2
    diagonal, error = np.einsum("sii->s", values) / 2, np.sqrt(np.einsum("sii->s", variance) / 2)
    first, second = linear
    values[first] = basis @ values[first]
    values[second] = values[second] @ basis.conj().T
    variance[first] = variance[first].mean(axis=1, keepdims=True)
    variance[second] = variance[second].mean(axis=2, keepdims=True)
    products, errors = np.empty((len(values), 4), complex), np.empty((len(values), 4))
    products[:, AS_MATRIX], errors[:, AS_MATRIX] = values, np.sqrt(variance)
    lost = first & second & np.isinf(errors[:, 0])
    products[lost, PARALLEL], errors[lost, PARALLEL] = diagonal[lost, None], error[lost, None]
    return np.where(np.isinf(errors), 0, products), errors


def from_first_end(values: Complexes, sigma: Floats, turned: Bools) -> tuple[Complexes, Floats]:
    """Return (samples, 4) products as 2 × 2 matrices, with some baselines ``turned`` round."""
    values, sigma = values[:, AS_MATRIX], sigma[:, AS_MATRIX]
    values[turned], sigma[turned] = (
        values[turned].conj().swapaxes(1, 2),
        sigma[turned].swapaxes(1, 2),
    )
    return values, sigma


def xy_matrices(ratios: Complexes) -> Complexes:
    """Return the (..., 2, 2) Jones matrices on (R, L) of the ratios of gains g_X/g_Y."""
    root = np.sqrt(np.asarray(ratios, complex))
    return TO_CIRCULAR * np.stack([root, 1 / root], axis=-1)[..., None, :] @ TO_LINEAR
