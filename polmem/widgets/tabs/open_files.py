"""The files that a studio has open, and which of them is on show."""

from collections.abc import Callable
from itertools import count
from pathlib import Path

from polmem.core.observation import Observation
from polmem.widgets.tabs.workspace import Workspace


class OpenFiles:
    """A `Workspace` for each file, beginning with the ``first``; ``another`` makes a later one.

    If the data come from an explorer, they are ``changing``: what it leaves out does not make them
    another file, and data that no one has worked on are not kept.
    """

    def __init__(
        self, first: Workspace, another: Callable[[], Workspace], *, changing: bool
    ) -> None:
        self.all = [first]
        self._another, self._changing = another, changing
        self._origins: dict[Workspace, object] = {}
        self._newest = first

    def receive(self, obs: Observation | None) -> Workspace:
        """Return the workspace of these data, which is a new one if they are not yet open."""
        if obs is None:
            if self._changing:
                self._newest.whole = None
            return self._newest
        origin = self._origin(obs)
        work = next((each for each in self.all if self._origins.get(each) == origin), None)
        if work is None:
            work = self._spare()
            if self._changing and not obs.provenance.files:  # An explorer observes one sky.
                work.truth = self.all[0].truth
            self._origins[work], work.name = origin, self._unused(name_of(obs), work)
        work.whole, self._newest = obs, work
        return work

    def close(self, work: Workspace) -> Workspace:
        """Stop a file's jobs and forget it. Return the one to show in its place."""
        for job in work.jobs:
            job.stop()
        self.all = [each for each in self.all if each is not work]
        del self._origins[work]
        if self._newest is work:
            self._newest = self.all[-1]
        return self._newest

    def _spare(self) -> Workspace:
        """Return a workspace that holds nothing worth keeping, or else add one."""
        for work in (self._newest, *self.all):
            if work not in self._origins or (self._changing and work.untouched):
                return work
        self.all.append(self._another())
        return self.all[-1]

    def _origin(self, obs: Observation) -> object:
        files = [(Path(path).resolve(), digest) for path, digest in obs.provenance.files]
        return obs.source, files, None if self._changing else obs.checksum

    def _unused(self, name: str, work: Workspace) -> str:
        taken = {each.name for each in self.all if each is not work}
        names = (f"{name} ({number})" if number > 1 else name for number in count(1))
        return next(each for each in names if each not in taken)


def name_of(obs: Observation) -> str:
    """Return the names of the files that were read, or say that there were none."""
    files = ", ".join(Path(path).name for path, _ in obs.provenance.files)
    return files or ("Simulated data" if obs.provenance.simulated else "Data in memory")
