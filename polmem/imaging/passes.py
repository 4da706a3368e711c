"""Several imaging runs that the user sees as one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from polmem.core.observation import Observation
from polmem.imaging.result.result import Result
from polmem.imaging.run import OwnTerm, run
from polmem.imaging.settings.requested import Settings
from polmem.imaging.solve.progress import Callback, Progress, Step


class Interrupted(Exception):
    """The callback has stopped the run, and no more images will be finished."""


@dataclass(eq=False)
class Passes:
    """Runs whose progress, history and cost add up. ``planned`` is how many there will be.

    ``results`` are the finished ones, and ``cut_short`` any that the callback ended.
    """

    planned: int
    callback: Callback | None
    workers: int
    terms: Sequence[OwnTerm]
    results: list[Result] = field(default_factory=list)
    cut_short: Result | None = None

    def image(self, obs: Observation, settings: Settings) -> Result:
        """Make the next image, or raise `Interrupted`."""
        if any(result.stopped for result in self._all):
            raise Interrupted
        done, before = len(self.results), sum(result.evaluations for result in self.results)
        if done + 1 < self.planned:
            settings = replace(settings, samples=None)

        def relay(progress: Progress) -> bool | None:
            stage = f"pass {done + 1} of {self.planned}: " * (self.planned > 1) + progress.stage
            fraction, spent = (done + progress.fraction) / self.planned, progress.evaluations
            overall = replace(progress, stage=stage, fraction=fraction, evaluations=before + spent)
            return None if self.callback is None else self.callback(overall)

        callback = None if self.callback is None else relay
        result, finished, _ = run(obs, settings, self.terms, callback, self.workers)
        if not finished:
            self.cut_short = result
            raise Interrupted
        self.results.append(result)
        return result

    def last(self) -> Result:
        """Return the last finished result, if there is one, with the history and cost of all."""
        history: list[Step] = []
        evaluations = 0
        for result in self._all:
            history += [replace(s, evaluations=evaluations + s.evaluations) for s in result.history]
            evaluations += result.evaluations
        return replace(
            (self.results or self._all)[-1],
            history=tuple(history),
            evaluations=evaluations,
            seconds=sum(result.seconds for result in self._all),
            stopped=self._all[-1].stopped,
        )

    @property
    def _all(self) -> list[Result]:
        return self.results if self.cut_short is None else [*self.results, self.cut_short]
