"""The flags file: one flag to a line, in words."""

import re
import shlex
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any
from urllib.parse import quote, unquote

from polmem.core.errors import FileError, PolmemError, check_type
from polmem.data.flags import Flag
from polmem.io.atomic import atomic_write
from polmem.io.opening import PathLike, check_version, reading
from polmem.io.text.tables import decoded, parse_number

VERSION = 1

_STAMP = re.compile(r"polmem\s+flags\s+version\s*:\s*(\w+)", re.IGNORECASE)
_VALUES = {"station": 1, "baseline": 2, "date": 1, "hours": 2, "frequencies": 2}


def read_flags(path: PathLike) -> list[Flag]:
    """Read a flags file, whose flags ``obs.flag(flags=...)`` applies.

    The file has one flag on each line, such as ``station MK hours 3.5 4.25``. The words are
    ``station``, ``baseline``, ``date``, ``hours`` and ``frequencies``, and ``#`` begins a comment.

    Parameters
    ----------
    path : path-like
        The text file.

    Returns
    -------
    list of Flag
        The flags, in the file's order.
    """
    with reading(path) as content:
        text = decoded(content, "a flags file")
        if stamp := _STAMP.search(text):
            check_version(int(stamp[1]) if stamp[1].isdecimal() else stamp[1], VERSION, "flags")
        lines = enumerate(re.split(r"\r*\n|\r", text), start=1)
        return [flag for number, line in lines if (flag := _parsed(line, number))]


def write_flags(flags: Iterable[Flag], path: PathLike, *, overwrite: bool = False) -> None:
    """Write flags as a text file, which `read_flags` and ``polmem image --flags`` read.

    Parameters
    ----------
    flags : iterable of Flag
        The flags to write.
    path : path-like
        The file to write.
    overwrite : bool, default False
        Whether to replace a file that exists. Otherwise such a file raises `polmem.FileError`.
    """
    text = flags_text(flags)
    with atomic_write(path, overwrite=overwrite) as file:
        file.write(text.encode())


def flags_text(flags: Iterable[Flag]) -> str:
    """Return the content of a flags file."""
    lines = [f"# polmem flags version: {VERSION}", *(" ".join(_words(flag)) for flag in flags)]
    return "\n".join(lines) + "\n"


def _words(flag: Flag) -> Iterator[str]:
    check_type(flag, "Each flag", Flag)
    if flag.station is not None:
        yield "station" if flag.other is None else "baseline"
        yield from (quote(name, safe="") for name in (flag.station, flag.other) if name)
    if flag.date is not None:
        yield from ("date", flag.date)
    for word, edges in (("hours", flag.hours), ("frequencies", flag.frequencies)):
        if edges is not None:
            yield from (word, *(repr(edge).removesuffix(".0") for edge in edges))


def _parsed(line: str, number: int) -> Flag | None:
    given = _conditions(line, number)
    if not given:
        return None
    if "station" in given and "baseline" in given:
        raise FileError(f"line {number} has both a station and a baseline; give each a line")
    names = [unquote(name) for name in given.get("station", []) + given.get("baseline", [])]
    options: dict[str, Any] = {"frequencies": given.get("frequencies")}
    if "hours" in given:
        options["hours"] = [parse_number(word, number) for word in given["hours"]]
    try:
        return Flag(*names, date=given.get("date", [None])[0], **options)
    except PolmemError as error:
        raise FileError(f"line {number}: {error}") from None


def _conditions(line: str, number: int) -> dict[str, list[str]]:
    """Return the values that follow each keyword of a line."""
    try:
        words = iter(shlex.split(line, comments=True))
    except ValueError:
        raise FileError(f"line {number} has a quotation mark that is never closed") from None
    given: dict[str, list[str]] = {}
    for word in words:
        key = word.lower()
        if key not in _VALUES:
            raise FileError(
                f"line {number} has {word[:40]!r} where one of {', '.join(_VALUES)} belongs "
                "(words are separated by spaces, and a comment begins with #)"
            )
        if key in given:
            raise FileError(f"line {number} has {key} twice; give each flag a line")
        given[key] = list(islice(words, _VALUES[key]))
        if len(given[key]) < _VALUES[key]:
            needed = "a value" if _VALUES[key] == 1 else "two values, separated by a space"
            raise FileError(f"on line {number}, {key} must be followed by {needed}")
    return given
