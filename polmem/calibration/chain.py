"""Solving the instrument's terms one after another, before there is an image.

1. Average the data as far as the source and the phases allow.
2. Solve the next term, on those averages or, if it changes faster, on the samples.
3. Keep it, unless the data do not call for it or the source explains it better.
4. Divide it out, and go on with the next.
"""

from collections.abc import Collection, Sequence

import numpy as np

from polmem.calibration.comparison import Bins
from polmem.calibration.solver import solve_term
from polmem.core.agreement import ONE_SKY
from polmem.core.columns import Ints, ranks
from polmem.core.observation import Observation
from polmem.data import averaging
from polmem.instrument.chain import JonesSolution, Segments, extents, if_width, without_term
from polmem.instrument.terms import JonesTerm, Wander

_MOST_LOSS = 0.25  # of the amplitude: hands and IFs lose alike, so this costs only sensitivity
_ENOUGH_SAMPLES = 200_000  # past this, each station is solved on only some of its baselines
_LEAST_PARTNERS = 6
_ENOUGH_TO_TEST = 500_000
_UNCALIBRATED = 0.2  # radians between neighbouring IFs: twice what a source within the bins gives
_MOST_PHASES = 16  # for a station within one average: more would make the matrices costly


def solve_chain(
    terms: Sequence[JonesTerm],
    data: Observation,
    bins: Bins,
    whole: Observation,
    forced: Collection[str] = (),
) -> list[JonesSolution]:
    """Solve each term that ``data`` call for, with the earlier ones divided out.

    The solutions span the ``whole`` observation, of which the data are a part.
    """
    if not terms:
        return []
    data, seconds = _with_enough_baselines(data), bins.seconds
    while seconds and (
        averaging.coherence_loss(data, averaging.sample_groups(data, seconds, False)) > _MOST_LOSS
    ):
        seconds //= 4
    averages, found = averaging.merge(data, seconds, if_width(whole)), dict[str, JonesSolution]()
    for term in terms:
        segments = Segments.for_term(term, whole)
        if term.by_if and len(segments.frequencies) == 1:
            continue
        # A term that changes within an average needs the samples themselves.
        quick = "times" in term.compares or (term.interval is not None and term.interval < seconds)
        own = _divide_out(list(found.values()), data) if quick else averages
        solution = solve_term(term, own, bins, segments, forced=term.name in forced)
        # Steady phases between neighbouring IFs cannot be the sky's, and so far IFs have them too.
        steady = term.interval is None and "ifs" in term.compares
        if steady and solution and solution.sizes.get("phase", 0) > _UNCALIBRATED:
            alike = (ONE_SKY - 1) * float(data.frequency.min())
            solution = solve_term(term, own, bins._replace(channels=alike), segments) or solution
        phased = [name for name, each in found.items() if "phase" in each.sizes]
        if solution and not term.is_of_the_sky(
            solution.matrices, segments.frequencies.mean(axis=1), phased
        ):
            found[term.name], averages = solution, without_term(averages, solution)
    return list(found.values())


def solve_wander(data: Observation, bins: Bins) -> JonesSolution | None:
    """Return the stations' gains about their means in each of the ``bins``, if they wander."""
    if not bins.seconds:
        return None
    # Very many samples seldom wander, and a share of the bins shows that in far less memory.
    if (every := len(data) // _ENOUGH_TO_TEST) > 1:
        some = data.take(averaging.time_bins(data, bins.seconds) % every == 0)
        if len(some) < len(data) and solve_wander(some, bins) is None:
            return None
    average, moment = averaging.time_bins(data, bins.seconds), averaging.time_bins(data, 0)
    first = moment[np.searchsorted(average, average)]
    count = moment[np.searchsorted(average, average, side="right") - 1] - first + 1
    if count.max() == 1:
        return None
    part = average * _MOST_PHASES + (moment - first) * _MOST_PHASES // count
    segments = Segments(
        extents(data.time, ranks(part)),
        extents(data.frequency, averaging.frequency_bins(data, bins.channels)),
    )
    rows = averaging.merge(_with_enough_baselines(data), 0.0, bins.channels)
    return solve_term(Wander(), rows, bins, segments)


def _divide_out(solutions: Sequence[JonesSolution], data: Observation) -> Observation:
    for solution in solutions:
        data = without_term(data, solution)
    return data


def _with_enough_baselines(data: Observation) -> Observation:
    """Keep each station's baselines to its next few in the list, if there are very many samples."""
    if len(data) <= _ENOUGH_SAMPLES:
        return data
    rank: Ints = np.cumsum(np.isin(data.array.names, data.stations))
    count, apart = rank[-1], rank[data.station2] - rank[data.station1]
    partners = max(count * _ENOUGH_SAMPLES // len(data), _LEAST_PARTNERS)
    return data.take(2 * np.minimum(apart, count - apart) <= partners)
