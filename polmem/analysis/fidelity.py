"""How close an image is to the truth."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polmem.core.beam import Beam
from polmem.core.columns import Bools
from polmem.core.errors import DataError, check_type
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.units import Radians
from polmem.fourier.alignment import align, restored_like, sampled, widest
from polmem.threads import serial_blas


@dataclass(frozen=True, kw_only=True)
class Fidelity:
    """The errors of an image against the truth, as `compare` returns them.

    The two errors of the polarization are ``None`` if either image has none.

    Attributes
    ----------
    nrmse_i : float
        The normalized rms error of Stokes I, ``√(Σ|I − I_true|² / Σ|I_true|²)``, as a fraction.
    nrmse_p : float or None
        The same for P = Q + iU.
    angle_error : float or None
        The rms error of the polarization angle in radians, weighted by the true ``|I|``. For an
        image that is restored already, it is taken within that image's field.
    """

    nrmse_i: float
    nrmse_p: float | None
    angle_error: Radians | None

    def __str__(self) -> str:
        if self.nrmse_p is None or self.angle_error is None:
            return f"NRMSE {self.nrmse_i:.1%} in I"
        angle = np.degrees(self.angle_error)
        return (
            f"NRMSE {self.nrmse_i:.1%} in I and {self.nrmse_p:.1%} in P, angle error {angle:.1f}°"
        )


@serial_blas
def compare(
    image: Image, truth: Image, *, beam: Beam | None = None, smooth: bool = True, slide: bool = True
) -> Fidelity:
    """Measure how far an image is from the truth.

    The image is aligned with the truth, restored, and sampled on the truth's pixels.

    Parameters
    ----------
    image : Image
        The image to judge, restored or not, such as ``result.image``.
    truth : Image
        The true model, or another image.
    beam : Beam, optional
        The beam at which to judge the image, which cannot be narrower than the image's own. By
        default the image is judged at its own beam, if it has one.
    smooth : bool, default True
        Whether the two are brought to one beam, which is the wider of theirs. Otherwise ``truth``
        stays as it is. Chael et al. 2016 give their errors both ways.
    slide : bool, default True
        Whether to `align` the image first, as one made from closure phases needs. Otherwise it lies
        where its coordinates put it.

    Returns
    -------
    Fidelity
        The normalized rms errors of I and P, and the error of the polarization angle.

    Examples
    --------
    An image that is 10% too bright has errors of 10%:

    >>> import polmem
    >>> truth = polmem.simulation.model("ring")
    >>> image = polmem.simulation.model("ring", flux=1.1)
    >>> print(polmem.analysis.compare(image, truth, beam=polmem.Beam("10uas")))
    NRMSE 10.0% in I and 10.0% in P, angle error 0.0°
    """
    check_type(image, "image", Image)
    check_type(truth, "truth", Image)
    image = align(image, truth, beam=beam) if slide else image.referred_to(truth.source)
    seen = sampled(image, truth.grid, beam)
    if smooth and truth.beam is not None:
        seen = sampled(image, truth.grid, widest(seen.beam, truth.beam))
    truth = restored_like(truth, seen.beam) if smooth else truth
    if not truth.i.any():
        raise DataError("The true image is empty, so no error relative to it is defined.")
    nrmse_i = _nrmse(seen.i, truth.i)
    if seen.p is None or truth.p is None or not truth.p.any():
        return Fidelity(nrmse_i=nrmse_i, nrmse_p=None, angle_error=None)
    turn = np.angle(seen.p * truth.p.conj()) / 2
    weights = np.abs(truth.i)
    if beam is None and image.beam is not None:
        # Restoring cut off the light that spilt over the edge, and what is cut off has no angle.
        within = weights * _covered(truth.grid, image.grid)
        weights = within if within.any() else weights
    spread = np.sqrt(np.average(turn**2, weights=weights))
    return Fidelity(nrmse_i=nrmse_i, nrmse_p=_nrmse(seen.p, truth.p), angle_error=Radians(spread))


def _covered(grid: Grid, field: Grid) -> Bools:
    """Return which pixels of ``grid`` lie within ``field``."""
    rows, columns = (
        np.abs(places - edges.mean()) <= len(edges) * field.pixel / 2
        for places, edges in ((grid.y, field.y), (grid.x, field.x))
    )
    return rows[:, None] & columns


def _nrmse(plane: NDArray[Any], truth: NDArray[Any]) -> float:
    return float(np.linalg.norm(plane - truth) / np.linalg.norm(truth))
