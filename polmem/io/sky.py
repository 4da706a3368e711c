"""Sources as files name and place them."""

import re

from polmem.core.errors import FileError
from polmem.core.source import EQUINOXES, J2000, Source, j2000_position
from polmem.core.spelling import spelled
from polmem.core.units import DEGREE, Radians
from polmem.io.fits_reading import Hdu


def choose_source(names: list[str], wanted: str | None) -> str:
    """Return the name that ``wanted`` means, in any letter case, or the only name there is."""
    listed = ", ".join(map(repr, names))
    if wanted is None:
        if len(names) > 1:
            option = spelled("source=", "--source")
            raise FileError(f"it holds the sources {listed}; choose one with {option}")
        return names[0]
    alike = [name for name in names if name.casefold() == str(wanted).strip().casefold()]
    if wanted not in names and len(alike) != 1:
        raise FileError(f"it has no source {wanted!r}, only {listed}")
    return wanted if wanted in names else alike[0]


def header_equinox(hdu: Hdu) -> float:
    """Return the year of a header's coordinates, which some programs write as 'J2000'."""
    system = (hdu.text("RADESYS") or hdu.text("RADECSYS")).upper()
    year = re.search(r"\d{4}(\.\d+)?", hdu.text("EQUINOX") or hdu.text("EPOCH"))
    if year and system != "ICRS":
        return float(year[0])
    return 1950.0 if system.startswith("FK4") else J2000


def j2000_source(name: str, ra: float, dec: float, equinox: float, notes: list[str]) -> Source:
    """Return a source from its position in degrees, converting one for another equinox."""
    if not (abs(ra) <= 720 and abs(dec) <= 90):
        raise FileError(f"its source is at the impossible position {ra:g}°, {dec:g}°")
    if not (ra or dec) or equinox <= 0:
        equinox = J2000
    elif not EQUINOXES[0] <= equinox <= EQUINOXES[1]:
        raise FileError(f"its position is for the impossible equinox {equinox:g}")
    if equinox != J2000:
        ra, dec = j2000_position(ra, dec, equinox)
        notes.append(
            f"The position was converted from the equinox {equinox:g} to J2000; "
            f"north is still that of {equinox:g}, and images will say so."
        )
    ra, dec = Radians(ra % 360 * DEGREE), Radians(dec * DEGREE)
    return Source(name, ra=ra, dec=dec, equinox=equinox)


def sexagesimal(whole: str, minutes: str, seconds: str) -> float:
    """Return degrees or hours from their three parts. The sign of ``-00`` counts."""
    parts = [abs(float(part.replace(",", "."))) for part in (whole, minutes, seconds)]
    return (-1 if whole.startswith("-") else 1) * (parts[0] + parts[1] / 60 + parts[2] / 3600)
