"""How one setting is declared: its help, the methods that use it, and how its value is checked."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from polmem.core.errors import OptionError
from polmem.core.image import Image
from polmem.core.units import Radians, to_hertz, to_radians, to_seconds

Parser = Callable[[Any, str], Any]


@dataclass(frozen=True)
class Option:
    """What the command line, the panels and the manual need to know about a setting."""

    help: str
    parse: Parser
    methods: tuple[str, ...]
    choices: tuple[str, ...]


def option(help: str, kind: Parser | tuple[str, ...], methods: tuple[str, ...]) -> Any:
    """Declare a field of `Settings`; ``kind`` is a parser, or the words that are allowed."""

    def one_of(value: Any, name: str) -> str:
        if not isinstance(kind, tuple) or value not in kind:
            raise OptionError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
        return str(value)

    parse, choices = (one_of, kind) if isinstance(kind, tuple) else (kind, ())
    return field(default=None, metadata={"option": Option(help, parse, methods, choices)})


def number(value: Any, name: str) -> float:
    """Accept a finite number, or its text."""
    try:
        result = float(value) if isinstance(value, Real | str) else math.nan
    except ValueError:
        result = math.nan
    if isinstance(value, bool) or not math.isfinite(result):
        raise OptionError(f"{name} must be a finite number, not {value!r}.")
    return result


def integer(value: Any, name: str) -> int:
    """Accept a whole number, or its text."""
    if isinstance(value, str) and value.removeprefix("-").isdecimal():
        return int(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise OptionError(f"{name} must be a whole number, not {value!r}.")
    return int(value)


def switch(value: Any, name: str) -> bool:
    """Accept True or False."""
    if value not in (True, False):
        raise OptionError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def positive(parse: Parser, most: float = math.inf) -> Parser:
    """Limit a parser to values above zero, and up to ``most``."""
    wanted = "positive" if math.isinf(most) else f"positive and at most {most:g}"
    return _limited(parse, lambda result: 0 < result <= most, wanted)


def within(parse: Parser, least: float, most: float = math.inf) -> Parser:
    """Limit a parser to values from ``least`` to ``most``."""
    wanted = f"at least {least:g}" if math.isinf(most) else f"from {least:g} to {most:g}"
    return _limited(parse, lambda result: least <= result <= most, wanted)


def interval(value: Any, name: str) -> float | str:
    """Accept ``"scan"`` or a duration."""
    return "scan" if isinstance(value, str) and value == "scan" else _duration(value, name)


def band(value: Any, name: str) -> bool | float:
    """Accept True or "all", False or "none", or a width in frequency."""
    if isinstance(value, bool) or (isinstance(value, str) and value in ("all", "none")):
        return value in (True, "all")
    return float(positive(to_hertz)(value, name))


def per_station(value: Any, name: str) -> float | dict[str, float]:
    """Accept one size for all stations, a mapping by name, or text such as ``"LMT=0.4,PV=0.1"``."""
    size = within(number, 0)
    if isinstance(value, str) and "=" in value:
        value = {k.strip(): v for k, _, v in (item.rpartition("=") for item in value.split(","))}
    if isinstance(value, Mapping):
        return {str(key): size(item, f"{name} of {key}") for key, item in value.items()}
    return float(size(value, name))


def image(value: Any, name: str) -> Image:
    """Accept an `Image`, or the path of one."""
    if isinstance(value, Image):
        return value
    if not isinstance(value, str) and not hasattr(value, "__fspath__"):
        raise OptionError(f"{name} must be an Image or a path, not {type(value).__name__}.")
    from polmem.io.images import read_image

    return read_image(value)


def windows(value: Any, name: str) -> tuple[tuple[Radians, ...], ...]:
    """Accept circles as (east, north, radius), or as text: ``"0mas,0mas,1mas;2mas,1mas,1mas"``."""
    circles = [part.split(",") for part in value.split(";")] if isinstance(value, str) else value
    if not isinstance(circles, Iterable) or not all(isinstance(c, list | tuple) for c in circles):
        raise OptionError(f"{name} must be a list of circles, each (east, north, radius).")
    parsed = tuple(tuple(to_radians(angle, name) for angle in circle) for circle in circles)
    if not parsed or any(len(circle) != 3 or circle[2] <= 0 for circle in parsed):
        raise OptionError(f"Each of the {name} must be east, north and a positive radius.")
    return parsed


def _limited(parse: Parser, allowed: Callable[[Any], bool], wanted: str) -> Parser:
    def limited(value: Any, name: str) -> Any:
        result = parse(value, name)
        if not allowed(result):
            raise OptionError(f"{name} must be {wanted}, not {value}.")
        return result

    return limited


_duration = within(to_seconds, 0)
