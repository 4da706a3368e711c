"""The use of the cores. polmem runs its own threads, and keeps BLAS to one in each.

BLAS rounds differently on each number of threads, and a long descent magnifies the difference.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache, partial, wraps
from queue import Empty, SimpleQueue
from time import perf_counter
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
Other = TypeVar("Other")

# Most libraries have one limit for the whole process, so only the last call to end may lift it.
_lock = threading.Lock()
_calls = 0
_allowed: list[int] = []
_helpers: ContextVar[tuple[Executor, int] | None] = ContextVar("helpers", default=None)


def serial_blas(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Make a function run with BLAS on one thread. Calls may nest, and overlap across threads."""

    @wraps(function)
    def limited(*arguments: Arguments.args, **options: Arguments.kwargs) -> Value:
        global _calls
        with _lock:
            if not _calls:
                _allowed[:] = (library.num_threads for library in _blas().lib_controllers)
            set_blas_threads([1] * len(_allowed))
            _calls += 1
        try:
            return function(*arguments, **options)
        finally:
            with _lock:
                _calls -= 1
                if not _calls:
                    set_blas_threads(_allowed)

    return limited


def set_blas_threads(counts: list[int]) -> None:
    """Give each BLAS library its count, in a way that any thread can undo."""
    for library, count in zip(_blas().lib_controllers, counts, strict=True):
        library.set_num_threads(count)
    # threadpoolctl 3.8 ignores all other threads until this one has left one of its contexts.
    with _blas().limit():
        pass


@cache
def _blas() -> Any:
    # numba's matrix products use SciPy's BLAS, which must be loaded before it can be limited.
    import scipy.linalg.cython_blas  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def helped(workers: int) -> Iterator[None]:
    """Let `side_by_side` use so many threads, counting the caller's. Use it in `serial_blas`."""
    serial = partial(set_blas_threads, [1] * len(_blas().lib_controllers))
    with ThreadPoolExecutor(max(workers - 1, 1), "polmem-helper", initializer=serial) as pool:
        token = _helpers.set((pool, workers - 1))
        try:
            yield
        finally:
            _helpers.reset(token)


def side_by_side(calls: Iterable[Callable[[], Value]]) -> list[Value]:
    """Return what each call returns, in order. Helpers that are idle take some of them.

    How work is cut into calls must not depend on the threads, or the rounding of sums would.
    """
    waiting, (pool, helpers) = deque(enumerate(calls)), _helpers.get() or (None, 0)
    count = len(waiting)
    if pool is None or not helpers or count < 2:
        return [call() for _, call in waiting]
    ended: SimpleQueue[tuple[int, Any, BaseException | None]] = SimpleQueue()

    def take_calls() -> None:
        while True:
            try:
                number, call = waiting.popleft()
            except IndexError:
                return
            try:
                ended.put((number, call(), None))
            except BaseException as error:
                waiting.clear()
                ended.put((number, None, error))

    for _ in range(min(helpers, count - 1)):
        pool.submit(copy_context().run, take_calls)
    # This thread works too, and waits only for calls that have begun. So calls may nest.
    take_calls()
    values: list[Any] = [None] * count
    for _ in range(count):
        number, values[number], error = ended.get()
        if error is not None:
            raise error
    return values


def both(first: Callable[[], Value], second: Callable[[], Other]) -> tuple[Value, Other]:
    """Make two calls `side_by_side`."""
    calls: list[Callable[[], Any]] = [first, second]
    one, other = side_by_side(calls)
    return one, other


class Batch:
    """Calls on a pool of threads, of which ``pending`` have not been seen to end.

    `concurrent.futures.wait` takes every future's lock in turn. Ctrl-C meanwhile would leave some
    taken, and the pool's threads, and so its shutdown, waiting for ever.
    """

    def __init__(self, pool: Executor, calls: Sequence[Callable[[], object]]) -> None:
        self.pending = len(calls)
        self._ended: SimpleQueue[BaseException | None] = SimpleQueue()
        for call in calls:
            pool.submit(self._run, call)

    def wait(self, seconds: float) -> None:
        """Return when all have ended, or after so long. Raise what any of them has raised."""
        end = perf_counter() + seconds
        with suppress(Empty):
            while self.pending:
                error = self._ended.get(timeout=max(end - perf_counter(), 0))
                self.pending -= 1
                if error is not None:
                    raise error

    def _run(self, call: Callable[[], object]) -> None:
        try:
            call()
        except BaseException as error:
            self._ended.put(error)
        else:
            self._ended.put(None)
