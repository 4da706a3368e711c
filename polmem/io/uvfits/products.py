"""Turning whichever polarization products a file has into RR, LL, RL and LR."""

from collections.abc import Mapping

import numpy as np

from polmem.core.columns import Bools, Complexes, Floats, Ints
from polmem.core.errors import FileError
from polmem.core.provenance import doubt
from polmem.core.samples import CROSS, LR, PARALLEL, PRODUCTS, RL
from polmem.io.uvfits.layout import Rows

_LINEAR = ("XX", "YY", "XY", "YX")
_CROSS_ONLY = "cross hands without Stokes I"
_NAMES = {
    **dict(enumerate("IQUV", start=1)),
    **{-code: name for code, name in enumerate((*PRODUCTS, *_LINEAR), start=1)},
}


def product_names(rows: Rows) -> list[str]:
    """Name the products on the STOKES axis, and refuse a set that gives no Stokes I."""
    axis = rows.axes["STOKES"]
    codes = (axis.value + axis.step * axis.offsets).round(3)
    names = [_NAMES.get(code, "") for code in codes.tolist()]
    if "" in names or len(set(names)) < len(names):
        raise FileError(f"its STOKES axis has the unknown or repeated codes {codes.tolist()}")
    check_stokes_i(names)
    return names


def check_stokes_i(names: list[str]) -> None:
    """Refuse a set of products that gives no Stokes I."""
    if not ({"I", "RR", "LL"} & set(names) or {"XX", "YY"} <= set(names)):
        feeds = ", from linear feeds" if names[0][0] in "XY" else ", with neither RR nor LL"
        raise FileError(f"it has no Stokes I, only {' and '.join(names)}{feeds}")


def is_linear(names: list[str]) -> bool:
    """Whether Stokes I has to come from XX and YY."""
    return not {"I", "RR", "LL"} & set(names)


def read_products(
    rows: Rows, chosen: Ints, names: list[str]
) -> dict[str, tuple[Complexes, Floats]]:
    """Return each product's values and errors."""
    return {name: measured(*rows.product(chosen, index)) for index, name in enumerate(names)}


def measured(values: Complexes, weights: Floats) -> tuple[Complexes, Floats]:
    """Return values and errors. A flagged one is zero, with an infinite error."""
    good = (weights > 0) & np.isfinite(weights) & np.isfinite(values)
    return np.where(good, values, 0), np.where(good, weights, 0) ** -0.5


def usable(sigma: Floats) -> tuple[Bools, dict[str, int]]:
    """Return which samples have Stokes I, and count the others."""
    kept = np.isfinite(sigma[..., PARALLEL].min(axis=-1))
    cross_only = int((~kept & np.isfinite(sigma[..., CROSS]).any(axis=-1)).sum())
    flagged = int((~kept).sum()) - cross_only
    return kept, {"flagged": flagged, _CROSS_ONLY: cross_only}


def nothing_left(counts: Mapping[str, int]) -> FileError:
    """Return the error for a file with no `usable` sample."""
    if counts[_CROSS_ONLY]:
        return FileError("only its cross hands are unflagged, and Stokes I needs RR or LL")
    return FileError(
        f"all {counts['flagged']:,} of its cross-correlation samples are flagged, or have no weight"
    )


def convention_factor(stated: str, notes: list[str]) -> int:
    """Return the factor that makes Stokes I the mean of the hands, under a stated convention."""
    if stated.lower() == "sum":
        notes.append(
            "Stokes I is stated to be the sum of the hands, so their products were doubled."
        )
        return 2
    if stated.lower() not in ("", "avg"):
        doubt(f"The convention {stated!r} is unknown; Stokes I is taken as the hands' mean.", notes)
    return 1


def as_circular(
    products: dict[str, tuple[Complexes, Floats]], factor: int = 1
) -> tuple[Complexes, Floats]:
    """Return correlations and errors, with a last axis of RR, LL, RL and LR.

    Any products but Stokes parameters are multiplied by the `convention_factor`.
    Linear products take those places as they are, until the stations' feeds are known.
    """
    shape = next(iter(products.values()))[0].shape
    values, sigma = np.zeros((*shape, 4), complex), np.full((*shape, 4), np.inf)
    if "RR" in products or "LL" in products or "I" not in products:
        for k, name in enumerate(_LINEAR if is_linear(list(products)) else PRODUCTS):
            if name in products:
                values[..., k], sigma[..., k] = (factor * each for each in products[name])
        return values, sigma
    i, sigma_i = products["I"]
    v = products["V"][0] if "V" in products else 0
    values[..., PARALLEL] = np.stack([i + v, i - v], axis=-1)
    sigma[..., PARALLEL] = np.sqrt(2) * sigma_i[..., None]
    if "Q" in products and "U" in products:
        (q, sigma_q), (u, sigma_u) = products["Q"], products["U"]
        values[..., RL], values[..., LR] = q + 1j * u, q - 1j * u
        sigma[..., CROSS] = np.hypot(sigma_q, sigma_u)[..., None]
    return values, sigma
