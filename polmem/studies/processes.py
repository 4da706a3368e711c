"""An executor of local processes, in which the death of one costs only the call that it held.

A `ProcessPoolExecutor` would fail every other call too, and would run the user's script again in
each process unless that were guarded by ``if __name__ == "__main__"``.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from polmem.core.errors import PolmemError
from polmem.startup import tune_process

# Ctrl-C reaches the whole process group, and is for the parent to handle.
_PROGRAM = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    f"from {__name__} import serve; serve()"
)


class LocalProcesses(ThreadPoolExecutor):
    """Each thread starts a process when it first needs one, and passes its calls to that."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers, thread_name_prefix="polmem-process")
        self._own = threading.local()
        self._started: list[subprocess.Popen[bytes]] = []
        self._starting, self._open = threading.Lock(), True

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """Schedule a call that can be pickled."""
        return super().submit(self._call, (function, args, kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """End the processes at once, whatever they are doing."""
        with self._starting:
            self._open = False
        for process in self._started:
            process.kill()
        super().shutdown(cancel_futures=True)
        for process in self._started:
            with suppress(BrokenPipeError), process:  # Leaving closes its pipes.
                process.wait()

    def _call(self, call: object) -> Any:
        process = self._process()
        try:
            pickle.dump(call, process.stdin)
            process.stdin.flush()
            value, error = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            process.kill()
            process.wait()
            raise PolmemError("The worker process died, perhaps for lack of memory.") from None
        if error is not None:
            raise error
        return value

    def _process(self) -> Any:
        with self._starting:
            running = hasattr(self._own, "process") and self._own.process.poll() is None
            if not running and self._open:
                command = [sys.executable, "-c", _PROGRAM, *map(str, sys.path)]
                pipe = subprocess.PIPE
                self._own.process = subprocess.Popen(command, stdin=pipe, stdout=pipe)
                self._started.append(self._own.process)
        return self._own.process


def serve() -> None:
    """Answer the parent's calls until it closes the pipe."""
    tune_process()
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # A stray print must not pass for an answer.
    with suppress(EOFError, BrokenPipeError), answers:
        while True:
            function, args, kwargs = pickle.load(sys.stdin.buffer)
            try:
                answer: tuple[Any, Exception | None] = function(*args, **kwargs), None
            except Exception as error:
                answer = None, error
            pickle.dump(answer, answers)
            answers.flush()
