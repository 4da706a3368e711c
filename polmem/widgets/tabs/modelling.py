"""The components of one file: their edits, their fits, and where they lie on its image."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from functools import lru_cache, partial
from typing import Any

import numpy as np

from polmem.analysis.components.component import Component
from polmem.analysis.components.fitting import Request, fitted
from polmem.analysis.components.model import Components, shift_onto
from polmem.analysis.components.options import SHARED_OPTIONS
from polmem.core.columns import Floats
from polmem.core.observation import Observation
from polmem.imaging.result.result import Result
from polmem.widgets.tabs.jobs import Job


class Modelling:
    """The ``components``, their ``history``, and the ``job`` that fits them.

    Edits by mouse leave the bare components, so the fit that they were made on is kept too.
    """

    def __init__(self, job: Job) -> None:
        self.job = job
        self.components: Components | None = None
        self.history: list[tuple[Components | None, Components | None]] = []
        self._last_fit: Components | None = None
        self._shift_onto = lru_cache(1)(shift_onto)

    def take(self, found: Components | None) -> None:
        """Replace the components, in a step that `go_back` undoes."""
        self.history.append((self.components, self._last_fit))
        self.components, self._last_fit = found, found if found and found.beam else None

    def edit(self, model: Sequence[Component]) -> None:
        """Replace the components by a changed list of them."""
        self.history.append((self.components, self._last_fit))
        self.components = Components.of(model) if model else None

    def go_back(self) -> None:
        """Return to the components before the last change."""
        if self.history:
            self.components, self._last_fit = self.history.pop()

    def shift(self, result: Result | None) -> Floats:
        """Return the (east, north) that lays the components on the image."""
        if self._last_fit is None or result is None:
            return np.zeros(2)
        return self._shift_onto(self._last_fit, result.image)

    def fit(
        self,
        obs: Observation,
        imaging: Mapping[str, Any],
        *,
        shape: str,
        count: str | None,
        afresh: bool,
    ) -> None:
        """Begin a fit, with those options of ``imaging`` that prepare the data."""
        if self.job.busy:
            return
        # The imager's number of starts is for its own search.
        options = {k: v for k, v in imaging.items() if k in SHARED_OPTIONS and k != "starts"}
        if (last := self._last_fit) is not None:
            options["redshift"] = last.table.meta.get("redshift")
            if not afresh and "polarization" in last.table.colnames and obs.has_polarization:
                options["polarization"] = True
            if not afresh and last is self.components:
                options["core"] = last.table.meta.get("core")
        count, start = (count, None) if afresh else (None, self.components)
        request = Request.checked(count, start, shape, **options)
        self.job.launch(partial(fitted, obs, request), self._keep)

    def _keep(self, outcome: Future[Components]) -> None:
        if not self.job.stopping:
            self.take(outcome.result())
