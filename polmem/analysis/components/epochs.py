"""One set of components, carried from each epoch to the next.

The epochs are sorted by date. The earliest is fitted as asked, and each fit starts the next.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from polmem.analysis.components.component import Component
from polmem.analysis.components.fitting import Request, fitted
from polmem.analysis.components.model import Components
from polmem.core.agreement import ONE_SKY, Origin, mismatches
from polmem.core.errors import DataError, OptionError, warn
from polmem.core.observation import Observation
from polmem.data.times import date_of
from polmem.io.opening import PathLike


def fit_epochs(
    observations: Iterable[Observation],
    components: int | None = None,
    *,
    start: Iterable[Component] | PathLike | None = None,
    shape: str = "round",
    core: int | None = None,
    redshift: float | None = None,
    **options: Any,
) -> list[Components]:
    """Fit components to the earliest epoch, and start each later one from the one before.

    The components keep their numbers, their shapes and their core, so `follow_components` can
    follow them ``by_number``. That suits knots which move less between epochs than they lie apart.

    Parameters
    ----------
    observations : list of Observation
        One for each epoch, in any order. No two may be of the same day.
    components : int, optional
        How many to fit. By default it is the number in ``start``, or else as many as the earliest
        epoch supports.
    start : Components, list of Component, str or path-like, optional
        A model to start the earliest epoch from, as in `fit_components`. By default the components
        are searched for.
    shape : {"round", "point", "elliptical", "auto"}, default "round"
        The shape of the components that are found.
    core : int, optional
        The number of the component from which distances are measured. By default it is chosen in
        the earliest epoch.
    redshift : float, optional
        The source's redshift, which puts the brightness temperatures in its frame.
    **options
        The options of `fit_components`, which apply to every epoch.

    Returns
    -------
    list of Components
        The fits, in order of date. `Components` describes their tables.
    """
    given = list(observations) if isinstance(observations, Iterable) else []
    if not given or not all(isinstance(obs, Observation) for obs in given):
        raise OptionError("observations must be a list with an Observation for each epoch.")
    return list(
        fit_in_sequence(given, Request.checked(components, start, shape, core, redshift, **options))
    )


def fit_in_sequence(observations: Iterable[Observation], request: Request) -> Iterator[Components]:
    """Yield the fits of `fit_epochs` as they are made. Errors and warnings name their epoch."""
    ordered = sorted(observations, key=lambda obs: obs.time[0])
    dates = [date_of(obs.time[0]) for obs in ordered]
    check_different_days(dates)
    for sentence in epoch_mismatches(list(map(Origin.of, dates, ordered))):
        warn(sentence)
    for date, obs in zip(dates, ordered, strict=True):
        try:
            found = fitted(obs, request, None)
        except DataError as error:
            raise DataError(f"{date}: {error}") from error
        for sentence in found.warnings:
            warn(f"{date}: {sentence}")
        yield found
        request = replace(request, count=None, start=tuple(found), core=found.table.meta["core"])


def check_different_days(dates: Iterable[str]) -> None:
    """Refuse dates, in order, of which two are the same."""
    for one, other in pairwise(dates):
        if one == other:
            raise DataError(f"Two epochs are both of {one}; join their data, or drop one.")


def epoch_mismatches(origins: Sequence[Origin]) -> Iterator[str]:
    """Say if the epochs are not all of one source and one band."""
    yield from mismatches(origins, "and motion needs epochs of one source", source=True)
    yield from mismatches(origins, "so the shift of the core will pass for motion", band=ONE_SKY)
