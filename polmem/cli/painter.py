"""A second process for the command's pictures, which loads matplotlib while the first one images.

Threads could not do that side by side. The process is forked, so that it loads nothing else again.
"""

from __future__ import annotations

import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

    from polmem.imaging.result.result import Result

Painter = Callable[["Result", Sequence[str]], Callable[[], list[bytes]]]
"""It begins the plots of those names, and returns a function that gives each as a PNG."""


def paint_here(result: Result, names: Sequence[str]) -> Callable[[], list[bytes]]:
    """Be a `Painter` that draws in this process, once the pictures are asked for."""

    def painted() -> list[bytes]:
        from polmem import plots
        from polmem.plots.figures import png_bytes

        return [png_bytes(getattr(plots, name)(result)) for name in names]

    return painted


@contextmanager
def painter(workers: int) -> Iterator[Painter]:
    """Give a `Painter`, which has its own process if a core is spare and forking is safe."""
    if workers < 2 or sys.platform != "linux" or threading.active_count() > 1:
        yield paint_here
        return
    from polmem.imaging import reconstruction  # noqa: F401

    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=_serve, args=(theirs, ours))

    def paint(result: Result, names: Sequence[str]) -> Callable[[], list[bytes]]:
        with suppress(OSError):
            ours.send((result, names))

        def painted() -> list[bytes]:
            try:
                return list(ours.recv())
            except (OSError, EOFError):  # Whatever it died of will be raised here, if it recurs.
                return paint_here(result, names)()

        return painted

    with ours:
        with theirs, suppress(OSError):
            process.start()
        try:
            yield paint
        finally:
            if process.pid is not None:
                process.kill()
                process.join()


def _serve(pipe: Connection, other_end: Connection) -> None:
    other_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the first process to handle.
    with suppress(Exception):
        from polmem.plots import overview  # noqa: F401

        pipe.send(paint_here(*pipe.recv())())
