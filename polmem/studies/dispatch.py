"""Hand calls to an executor a few at a time, so that one failure costs only its own call."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from itertools import islice
from typing import TypeVar

from polmem.core.errors import PolmemError

Key = TypeVar("Key")
Value = TypeVar("Value")


def as_they_end(
    calls: Iterable[tuple[Key, Callable[[], Value]]], executor: Executor, window: int
) -> Generator[tuple[Key, Value | str], None, None]:
    """Yield each call's key as it ends, with its value or with the reason that it has none.

    At most ``window`` calls are drawn from ``calls`` ahead of those that have ended.
    """
    waiting, running = iter(calls), dict[Future[Value], Key]()
    try:
        while (drawn := list(islice(waiting, window - len(running)))) or running:
            for key, call in drawn:
                try:
                    running[executor.submit(call)] = key
                except BrokenExecutor as error:
                    yield key, reason(error)
            # Dask cancels its futures in a way that does not wake a waiter, hence the timeout.
            wait(running, 1, FIRST_COMPLETED)
            for future in [future for future in running if future.done()]:
                if future.cancelled():
                    yield running.pop(future), "The executor cancelled the run."
                else:
                    failure = future.exception()
                    yield running.pop(future), reason(failure) if failure else future.result()
    finally:
        for future in running:
            future.cancel()


def reason(error: BaseException) -> str:
    """Return an error as a sentence for a table."""
    return str(error) if isinstance(error, PolmemError) else f"{type(error).__name__}: {error}"
