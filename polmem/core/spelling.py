"""How a message names an option: as a keyword in Python, and as a flag on the command line."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_on_command_line = ContextVar("on_command_line", default=False)


def spelled(python: str, flag: str) -> str:
    """Return the form of an option that the reader can type."""
    return flag if _on_command_line.get() else python


@contextmanager
def command_line() -> Iterator[None]:
    """Let messages name flags while a command runs."""
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)
