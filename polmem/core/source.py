"""The object observed, and where one position lies from another."""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from polmem.core.columns import assign
from polmem.core.errors import OptionError
from polmem.core.parsers import number, within
from polmem.core.units import ARCSEC, DEGREE, AngleLike, Radians, to_radians

J2000 = 2000.0
FIRST_JULIAN_EQUINOX = 1984  # FITS takes an earlier equinox for FK4's, and a later one for FK5's
EQUINOXES = 1800, 2200


@dataclass(frozen=True, init=False)
class Source:
    """The name of a source and its position on the sky.

    An example is ``Source("M87", ra="187.706deg", dec="12.391deg")``. Angles are kept in radians.

    Parameters
    ----------
    name : str, optional
        The name of the source.
    ra, dec : str or Quantity, default "0deg"
        The right ascension and declination, always in J2000. If both are zero, the position counts
        as unknown.
    equinox : float, default 2000
        The year from whose north the baselines, pixels and polarization angles are measured. It is
        1950 for a B1950 file.
    rounding : str or Quantity, optional
        How far the position of a model may be from the phase centre that it stands for, as when a
        text file prints few digits. Positions closer than this count as the same. By default the
        position is exact.
    """

    name: str
    ra: Radians
    dec: Radians
    equinox: float = J2000
    rounding: Radians | None = field(default=None, compare=False, repr=False)

    def __init__(
        self,
        name: str = "",
        *,
        ra: AngleLike = "0deg",
        dec: AngleLike = "0deg",
        equinox: float = J2000,
        rounding: AngleLike | None = None,
    ) -> None:
        assign(self, name=name, ra=to_radians(ra, "ra"), dec=to_radians(dec, "dec"))
        assign(self, equinox=within(number, *EQUINOXES)(equinox, "equinox"))
        assign(self, rounding=None if rounding is None else to_radians(rounding, "rounding"))
        if abs(self.dec) > 90 * DEGREE:
            raise OptionError(f"dec must lie between -90 and 90 deg, not at {self.dec}.")


def is_placed(source: Source) -> bool:
    """Whether the source has a position."""
    return bool(source.ra or source.dec)


def offset(source: Source, centre: Source) -> complex:
    """Return north + i·east of ``source`` from ``centre``, along the latter's own north.

    Its size is the distance, and its argument the position angle.
    """
    turn, rise = source.ra - centre.ra, source.dec - centre.dec
    # Half angles keep the microarcseconds that a difference of cosines would lose.
    bulge = 2 * math.cos(source.dec) * math.sin(turn / 2) ** 2
    seen = complex(
        math.sin(rise) + bulge * math.sin(centre.dec), math.cos(source.dec) * math.sin(turn)
    )
    distance = math.atan2(abs(seen), math.cos(rise) - bulge * math.cos(centre.dec))
    return distance * (seen / abs(seen) if seen else 1) / north(centre)


def north(source: Source) -> complex:
    """Return the direction of the equinox's north, as north + i·east of J2000."""
    if source.equinox == J2000:
        return 1
    ra, dec = stated_position(source)
    step = math.copysign(ARCSEC / DEGREE, -dec)  # Towards the equator, lest it cross a pole.
    ra, dec = j2000_position(ra, dec + step, source.equinox)
    there = Source(ra=Radians(ra * DEGREE), dec=Radians(dec * DEGREE))
    direction = offset(there, Source(ra=source.ra, dec=source.dec)) / step
    return direction / abs(direction)


def stated_position(source: Source) -> tuple[float, float]:
    """Return the right ascension and declination in degrees, for the source's own equinox."""
    ra, dec = source.ra / DEGREE, source.dec / DEGREE
    if source.equinox == J2000:
        return ra, dec
    # Astropy's way to FK4 and back misses by some 20 µas, so aim off by that much.
    back = j2000_position(*_precessed(ra, dec, J2000, source.equinox), source.equinox)
    return _precessed(2 * ra - back[0], 2 * dec - back[1], J2000, source.equinox)


def j2000_position(ra: float, dec: float, equinox: float) -> tuple[float, float]:
    """Return in degrees of J2000 a position in degrees of ``equinox``."""
    return _precessed(ra, dec, equinox, J2000)


@cache
def _precessed(ra: float, dec: float, old: float, new: float) -> tuple[float, float]:
    if old == new:
        return ra, dec
    from astropy.coordinates import FK4, FK5, SkyCoord

    def frame(year: float) -> Any:
        return FK4(equinox=f"B{year}") if year < FIRST_JULIAN_EQUINOX else FK5(equinox=f"J{year}")

    position = SkyCoord(ra, dec, unit="deg", frame=frame(old)).transform_to(frame(new))
    return float(position.ra.deg), float(position.dec.deg)
