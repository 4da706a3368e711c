"""The pixels of an image."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from polmem.core.columns import Floats, assign
from polmem.core.errors import OptionError
from polmem.core.units import AngleLike, Radians, to_radians
from polmem.limits import MAX_PIXELS_PER_SIDE


@dataclass(frozen=True, init=False)
class Grid:
    """A rectangular field of square pixels on the sky.

    Arrays on a grid are in FITS order: row 0 is the southern edge and column 0 the eastern edge.

    Parameters
    ----------
    fov : str or Quantity
        The east-west width of the field, such as ``"128uas"``. It is kept in radians.
    npix : int or (int, int)
        The number of pixels along each side, or (rows, columns).
    centre : pair of str or Quantity, optional
        The (east, north) offset of the middle of the field from the phase centre; zero by default.
        It is kept in radians.

    Attributes
    ----------
    shape : (int, int)
        The numbers of rows and columns.

    Examples
    --------
    >>> import polmem
    >>> grid = polmem.Grid("128uas", 64)
    >>> grid.shape
    (64, 64)
    >>> print(grid.pixel)
    2 µas
    """

    fov: Radians
    shape: tuple[int, int]
    centre: tuple[Radians, Radians]

    def __init__(
        self,
        fov: AngleLike,
        npix: int | tuple[int, int],
        *,
        centre: tuple[AngleLike, AngleLike] = ("0uas", "0uas"),
    ) -> None:
        shape = npix if isinstance(npix, tuple | list) and len(npix) == 2 else (npix, npix)
        if not all(isinstance(n, Integral) and 1 <= int(n) <= MAX_PIXELS_PER_SIDE for n in shape):
            raise OptionError(f"npix must be from 1 to {MAX_PIXELS_PER_SIDE}, not {npix}.")
        assign(
            self,
            fov=to_radians(fov, "fov"),
            shape=(int(shape[0]), int(shape[1])),
            centre=(to_radians(centre[0], "centre"), to_radians(centre[1], "centre")),
        )
        if self.fov <= 0:
            raise OptionError(f"fov must be positive, not {self.fov}.")

    @property
    def pixel(self) -> Radians:
        """The side of one pixel, in radians."""
        return Radians(self.fov / self.shape[1])

    @property
    def x(self) -> Floats:
        """The offset of each column east of the phase centre, in radians. It falls with index."""
        return self.centre[0] - centred(self.shape[1], self.pixel)

    @property
    def y(self) -> Floats:
        """The offset of each row north of the phase centre, in radians. It rises with index."""
        return self.centre[1] + centred(self.shape[0], self.pixel)


def centred(count: int, step: float) -> Floats:
    """Return ``count`` rising values, ``step`` apart, whose middle is zero."""
    return (np.arange(count, dtype=np.float64) - (count - 1) / 2) * step
