"""Work that goes on in the background, and can be asked to stop."""

from collections.abc import Callable
from concurrent.futures import Future
from threading import Event, Thread
from typing import TypeVar

from polmem.imaging.solve.progress import Callback, Progress
from polmem.widgets.panel import on_painter

Value = TypeVar("Value")


class Job:
    """One kind of work on one file. ``changed`` is called as it progresses, and when it has ended.

    ``latest`` is its progress while it is ``busy``, and ``failure`` is what ended it, if anything.
    """

    def __init__(self, changed: Callable[[], None]) -> None:
        self.busy = False
        self.latest: Progress | None = None
        self.failure: BaseException | None = None
        self._changed, self._halt = changed, Event()
        self._thread: Thread | None = None

    @property
    def stopping(self) -> bool:
        """Whether it has been asked to stop."""
        return self._halt.is_set()

    def launch(self, work: Callable[[Callback], Value], keep: Callable[[Future], None]) -> None:
        """Do some ``work``, and hand its outcome to ``keep`` in turn with the drawing."""

        def finish(outcome: Future[Value]) -> None:
            self.busy, self.latest = False, None
            try:
                keep(outcome)
            except Exception as error:
                self.failure = error
            self._changed()

        def run() -> None:
            outcome: Future[Value] = Future()
            try:
                outcome.set_result(work(self._report))
            except Exception as error:  # It is raised again where the panel can show it.
                outcome.set_exception(error)
            on_painter(lambda: finish(outcome))

        self.busy, self.failure = True, None
        self._halt.clear()
        self._thread = Thread(target=run, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Ask it to end."""
        self._halt.set()

    def wait(self) -> None:
        """Return once it has ended."""
        if self._thread is not None:
            self._thread.join()

    def _report(self, progress: Progress) -> bool:
        self.latest = progress
        self._changed()
        return self.stopping
