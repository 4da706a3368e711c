"""Quantities at the edge of the API. Inside polmem: radians, wavelengths, Jy, seconds and Hz."""

import math
import re
from datetime import datetime
from numbers import Real
from typing import Protocol

from polmem.core.errors import OptionError

DEGREE = math.pi / 180
ARCSEC = DEGREE / 3600
MAS = ARCSEC / 1e3
UAS = ARCSEC / 1e6
SECONDS_PER_DAY = 86400.0
MJD_ZERO = datetime(1858, 11, 17)
SPEED_OF_LIGHT = 299_792_458.0
FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))

# Parsed here rather than by Astropy, whose import would triple the command's start-up time.
_ANGLES = {"uas": UAS, "mas": MAS, "arcsec": ARCSEC, "arcmin": 60 * ARCSEC, "deg": DEGREE, "rad": 1}
_FLUXES = {"Jy": 1, "mJy": 1e-3, "uJy": 1e-6}
_TIMES = {"s": 1.0, "min": 60, "h": 3600}
_FREQUENCIES = {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_BASELINES = {"lambda": 1, "klambda": 1e3, "Mlambda": 1e6, "Glambda": 1e9}
_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)\s*")


class Radians(float):
    """An angle in radians that polmem hands out, and so accepts back."""

    def __repr__(self) -> str:
        return repr(exact_angle(self))

    def __str__(self) -> str:
        return format_angle(self)


class Quantity(Protocol):
    """An Astropy quantity, known by the one method that is used."""

    def to_value(self, unit: str, /) -> float: ...


AngleLike = Radians | Quantity | str
QuantityLike = float | Quantity | str


def to_radians(value: AngleLike, name: str) -> Radians:
    """Convert an Astropy angle or a string such as ``"128uas"``. A bare number is refused."""
    if isinstance(value, Radians):
        if not math.isfinite(value):
            raise OptionError(f"{name} must be a finite angle, not {float(value)}.")
        return value
    return Radians(_convert(value, name, _ANGLES, "rad", "128uas", bare=False))


def to_jansky(value: QuantityLike, name: str) -> float:
    """Convert a flux density; a bare number is in Jy."""
    return _convert(value, name, _FLUXES, "Jy", "0.6Jy")


def to_seconds(value: QuantityLike, name: str) -> float:
    """Convert a duration; a bare number is in seconds."""
    return _convert(value, name, _TIMES, "s", "60s")


def to_hertz(value: QuantityLike, name: str) -> float:
    """Convert a frequency; a bare number is in Hz."""
    return _convert(value, name, _FREQUENCIES, "Hz", "230GHz")


def to_wavelengths(value: QuantityLike, name: str) -> float:
    """Convert a baseline length such as ``"0.1Glambda"``; a bare number is in wavelengths."""
    return _convert(value, name, _BASELINES, "", "0.1Glambda")


def to_number(value: object, name: str) -> float:
    """Convert a finite number that has no unit."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise OptionError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def angle_unit(radians: float) -> tuple[str, float]:
    """Return the name and size of the unit in which an angle reads best."""
    for unit in ("deg", "arcsec", "mas"):
        if abs(radians) >= 0.9995 * _ANGLES[unit]:  # It would round to a thousand of the next.
            return unit, _ANGLES[unit]
    return "µas", UAS


def format_angle(radians: float) -> str:
    """Write an angle for a person, as in ``"128 µas"``."""
    unit, size = angle_unit(radians)
    return f"{radians / size:.4g} {unit}"


def exact_angle(radians: float) -> str:
    """Write the shortest string that `to_radians` turns back into exactly this angle."""
    spellings = (f"{radians / size:.12g}{unit}" for unit, size in _ANGLES.items())
    exact = [text for text in spellings if to_radians(text, "angle") == radians]
    return min([*exact, f"{float(radians)!r}rad"], key=len)


def _convert(
    value: object, name: str, units: dict[str, float], base: str, example: str, *, bare: bool = True
) -> float:
    number = math.nan
    if isinstance(value, str) and (match := _NUMBER_AND_UNIT.fullmatch(value)):
        unit = match[2].replace("µ", "u").replace("μ", "u").replace("λ", "lambda")
        number = float(match[1]) * units.get(unit, 1 if bare and not unit else math.nan)
    elif hasattr(value, "to_value"):
        try:
            number = float(value.to_value(base))
        except (TypeError, ValueError):
            number = math.nan
    elif bare and isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
    if not math.isfinite(number):
        raise OptionError(
            f"{name} must be a finite number with one of the units {', '.join(units)}, "
            f"such as {example!r}, not {value!r}."
        )
    return number


def two_digits(value: float) -> float:
    """Round a value that polmem chooses, so that a person can give it back."""
    return float(f"{value:.2g}")
