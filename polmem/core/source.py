"""The object observed."""

from dataclasses import dataclass

from polmem.core.columns import assign
from polmem.core.errors import OptionError
from polmem.core.units import DEGREE, AngleLike, Radians, to_radians


@dataclass(frozen=True, init=False)
class Source:
    """A name and a J2000 position: ``Source("M87", ra="187.706deg", dec="12.391deg")``."""

    name: str
    ra: Radians
    dec: Radians

    def __init__(self, name: str = "", *, ra: AngleLike = "0deg", dec: AngleLike = "0deg") -> None:
        assign(self, name=name, ra=to_radians(ra, "ra"), dec=to_radians(dec, "dec"))
        if abs(self.dec) > 90 * DEGREE:
            raise OptionError(f"dec must lie between -90 and 90 deg, not at {self.dec}.")
