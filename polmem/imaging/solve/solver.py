"""Running descents across the cores, while keeping the history and informing the callback.

`Solver.race` advances several descents side by side, one to a thread, and returns them best first.
Meanwhile it reports the best so far, and raises `Stopped` if the callback asks for that.
"""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Self

from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.data.times import date_of
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.solve.problem import Descent, SomeSky
from polmem.imaging.solve.progress import Callback, Progress, Step
from polmem.imaging.terms.base import reduced
from polmem.imaging.terms.custom import Regularizer
from polmem.kernels.precompiling import precompile
from polmem.threads import Batch, serial_blas

_REPORT_SECONDS = 0.05
_PAUSE_SECONDS = 0.02
_REST_PER_DRAWING = 4  # so that drawing a costly sky takes at most a fifth of the time


class Stopped(Exception):
    """The callback asked for the run to end. It last saw `Solver.image`."""


def labelled(image: Image, data: Observation) -> Image:
    """Return the image with the source, the frequency and the date of the data."""
    frequency, date = float(data.frequency.mean()), date_of(data.time[0])
    return replace(image, source=data.source, frequency=frequency, date=date)


class Solver:
    """The clock, the counters and the threads of one run. Use it as a context manager.

    Each descent is serial and shares nothing, so results do not depend on ``workers``.
    """

    image: Image

    def __init__(self, prepared: Prepared, callback: Callback | None, workers: int) -> None:
        self.evaluations, self.seconds = 0, 0.0
        self.history: list[Step] = []
        self.stopped = False
        self._shown: tuple[str, Callable[[], Image]] | None = None
        self._prepared, self._callback = prepared, callback
        self._fraction, self._due = 0.0, -float("inf")
        self._pool = ThreadPoolExecutor(workers, thread_name_prefix="polmem")
        self._halt, self._workers = threading.Event(), workers

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._halt.set()
        self._pool.shutdown(cancel_futures=True)

    def compile(self, kernels: Sequence[Callable[..., object]]) -> None:
        """Compile on all cores the kernels that a method is about to call, the slowest first."""
        precompile(kernels, self._workers)

    def race(
        self,
        stage: str,
        descents: Sequence[Descent[SomeSky]],
        evaluations: int,
        *,
        until: float,
        ranked: bool = False,
    ) -> list[Descent[SomeSky]]:
        """Advance descents by at most ``evaluations`` more each, and return them best first.

        ``until`` is the fraction of the whole run that is then done. It may raise `Stopped`.
        Progress shows the best so far, or the first if they have been ``ranked`` already.
        """
        if not self.history:
            self._report_on(stage, descents[0])
        descents[0].compile()
        self._stretch = 2  # evaluations between looks at the halt flag
        before, fraction, began = self.evaluations, self._fraction, perf_counter()
        earlier = sum(descent.evaluations for descent in descents)
        batch = Batch(self._pool, [partial(self._run, each, evaluations) for each in descents])
        while batch.pending:
            batch.wait(max(self._due - perf_counter(), _PAUSE_SECONDS))
            now = perf_counter()
            self.seconds, began = self.seconds + now - began, now
            spent = sum(descent.evaluations for descent in descents) - earlier
            self.evaluations = before + spent
            share = min(spent / (evaluations * len(descents)), 1.0) if batch.pending else 1.0
            self._fraction = fraction + share * max(until - fraction, 0.0)
            best = min(descents, key=lambda descent: descent.value)
            self._report_on(stage, descents[0] if ranked else best)
        return sorted(descents, key=lambda descent: descent.value)

    @contextmanager
    def keep_showing(self, stage: str, image: Image) -> Iterator[None]:
        """Keep showing an ``image`` during a trial fit, which the user should not take for it."""
        self._shown = stage, lambda: image
        try:
            yield
        finally:
            self._shown = None

    def report(
        self, stage: str, fraction: float, draw: Callable[[], Image], chi2: Mapping[str, float]
    ) -> bool:
        """Add to the history, and tell the callback if it is due. Return whether it says stop."""
        if self._shown is not None:
            (stage, draw), fraction, chi2 = self._shown, self._fraction, self.history[-1].chi2
        self.history.append(Step(stage=stage, evaluations=self.evaluations, chi2=chi2))
        if (began := perf_counter()) < self._due:
            return False
        rest = _REPORT_SECONDS
        if self._callback is not None:
            self.image = image = labelled(draw(), self._prepared.data)
            rest = max(rest, _REST_PER_DRAWING * (perf_counter() - began))
            progress = Progress(
                stage=stage, fraction=fraction, evaluations=self.evaluations, chi2=chi2, image=image
            )
            self.stopped |= bool(self._callback(progress))
        self._due = perf_counter() + rest
        return self.stopped

    def _report_on(self, stage: str, descent: Descent[SomeSky]) -> None:
        terms = [term for term in descent.problem.terms if not isinstance(term, Regularizer)]
        chi2 = reduced(terms, descent.model) if terms else {}
        if self.report(stage, self._fraction, lambda: descent.sky.image(descent.x), chi2):
            raise Stopped

    @serial_blas
    def _run(self, descent: Descent[SomeSky], evaluations: int) -> None:
        if self._prepared.given.optimizer == "scipy":
            descent.advance_with_scipy(evaluations, self._halt.is_set)
            return
        last = descent.evaluations + evaluations
        while not descent.converged and descent.evaluations < last and not self._halt.is_set():
            began, stretch = perf_counter(), min(self._stretch, last - descent.evaluations)
            descent.advance(stretch)
            self._stretch = int(stretch * _PAUSE_SECONDS / (perf_counter() - began + 1e-6)) + 1
