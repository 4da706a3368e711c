"""How one setting is declared: its help, the methods that use it, and how its value is checked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from polmem.core.errors import FileError, OptionError
from polmem.core.image import Image
from polmem.core.parsers import Parser, number, per_station, positive
from polmem.core.units import Radians, to_radians
from polmem.instrument.solutions import Leakage
from polmem.instrument.terms import named_term

METHODS = ("robust", "closure", "paper", "clean")
SKIES = ("compact", "wide", "connected")


@dataclass(frozen=True)
class Option:
    """What the command line, the panels and the manual need to know about a setting."""

    help: str
    parse: Parser
    methods: tuple[str, ...]
    choices: tuple[str, ...]


def option(help: str, kind: Parser | tuple[str, ...], methods: tuple[str, ...] = METHODS) -> Any:
    """Declare a field of `Settings`; ``kind`` is a parser, or the words that are allowed."""

    def one_of(value: Any, name: str) -> str:
        if not isinstance(kind, tuple) or value not in kind:
            raise OptionError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
        return str(value)

    parse, choices = (one_of, kind) if isinstance(kind, tuple) else (kind, ())
    return field(default=None, metadata={"option": Option(help, parse, methods, choices)})


def image(value: Any, name: str) -> Image:
    """Accept an `Image`, or the path of one."""
    if isinstance(value, Image):
        return value
    if not isinstance(value, str) and not hasattr(value, "__fspath__"):
        raise OptionError(f"{name} must be an Image or a path, not {type(value).__name__}.")
    from polmem.io.images.files import read_image

    return read_image(value)


def mask(value: Any, name: str) -> Image:
    """Accept what `image` does, or the path of a DS9 or CASA region file."""
    if isinstance(value, str) or hasattr(value, "__fspath__"):
        from polmem.io.text.regions import is_region_file, read_mask

        if is_region_file(value):
            return read_mask(value)
    return image(value, name)


def factors(value: Any, name: str) -> float | dict[str, float]:
    """Accept a positive number for all stations, or one for each that is named."""
    found = per_station(value, name)
    for each in found.values() if isinstance(found, dict) else [found]:
        positive(number)(each, name)
    return found


def leakage(value: Any, name: str) -> Leakage:
    """Accept a `Leakage`, the path of its file, or what that file holds."""
    from polmem.io.text.leakage import from_record, read_leakage

    if isinstance(value, Mapping):
        try:
            return from_record(value)
        except FileError as error:
            raise OptionError(f"{name} cannot be used: {error}.") from None
    return value if isinstance(value, Leakage) else read_leakage(value)


def jones_terms(value: Any, name: str) -> tuple[str, ...]:
    """Accept the names of built-in Jones terms, as a list or as text with commas; or "none"."""
    if isinstance(value, str):
        value = [] if value == "none" else value.replace(",", " ").split()
    if not isinstance(value, list | tuple) or not all(isinstance(each, str) for each in value):
        raise OptionError(f"{name} must be a list of the names of Jones terms, not {value!r}.")
    return tuple(named_term(each).name for each in value)


def windows(value: Any, name: str) -> tuple[tuple[Radians, ...], ...]:
    """Accept circles as (east, north, radius), or as text: ``"0mas,0mas,1mas;2mas,1mas,1mas"``."""
    circles = [part.split(",") for part in value.split(";")] if isinstance(value, str) else value
    if not isinstance(circles, Iterable) or not all(isinstance(c, list | tuple) for c in circles):
        raise OptionError(f"{name} must be a list of circles, each (east, north, radius).")
    parsed = tuple(tuple(to_radians(angle, name) for angle in circle) for circle in circles)
    if not parsed or any(len(circle) != 3 or circle[2] <= 0 for circle in parsed):
        raise OptionError(f"Each of the {name} must be east, north and a positive radius.")
    return parsed


def light_curve(value: Any, name: str) -> tuple[tuple[float, ...], ...]:
    """Accept (time, flux) pairs, or the path of a table of them."""
    if isinstance(value, str) or hasattr(value, "__fspath__"):
        from polmem.io.text.light_curves import read_light_curve

        value = read_light_curve(value)
    try:
        points = np.array(value, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (2,) or not len(points) or not np.isfinite(points).all():
        raise OptionError(f"{name} must be a path, or a list of (time, flux) pairs.")
    if (points[:, 1] <= 0).any():
        raise OptionError(f"The fluxes of {name} must be positive.")
    return tuple(map(tuple, points.tolist()))
