"""The exceptions and the warning that polmem raises. Each message is one sentence for a person."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


class PolmemError(Exception):
    """The base class of polmem's errors. Catch it to catch anything that polmem refuses to do."""


class FileError(PolmemError):
    """Raised when a file cannot be found, read or written."""


class DataError(PolmemError):
    """Raised when the data cannot support what was asked, such as polarization from Stokes I."""


class OptionError(PolmemError, ValueError):
    """Raised when an argument is malformed or impossible. It is also a `ValueError`."""


class PolmemWarning(UserWarning):
    """Issued when the work was done, but its result should be checked."""


def check_type(value: object, name: str, *kinds: type) -> None:
    """Refuse an argument that is of none of the ``kinds``, such as a result for its image."""
    if not isinstance(value, kinds):
        wanted = " or ".join(f"polmem.{kind.__name__}" for kind in kinds)
        raise OptionError(f"{name} must be a {wanted}, not {type(value).__name__}.")


def printable(text: str) -> str:
    """Spell out control characters but line ends, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def warn(message: str) -> None:
    """Issue a `PolmemWarning` that points at the user's own line, outside polmem."""
    message = printable(message)
    if (collected := _collector.get()) is not None:
        if message not in collected:
            collected.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "polmem":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PolmemWarning, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather polmem's warnings in place of issuing them. Unlike `warnings`, it is thread-safe."""
    collected: list[str] = []
    token = _collector.set(collected)
    try:
        yield collected
    finally:
        _collector.reset(token)
