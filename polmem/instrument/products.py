"""A chain's solutions multiplied out, as the gains and the R/L gains that a result reports.

The diagonal terms together give each hand a gain: g_R = g √r and g_L = g/√r. `Gains` holds g, with
its phases relative to a reference station, and `RLGains` holds r.
"""

from collections.abc import Sequence

import numpy as np

from polmem.core.columns import Complexes, Floats
from polmem.core.observation import Observation
from polmem.instrument import terms
from polmem.instrument.chain import JonesSolution, Segments, extents
from polmem.instrument.jones import split_hands
from polmem.instrument.solutions import Gains, RLGains
from polmem.instrument.validity import longest_integrations, nearest_span

IN_GAINS = tuple(name for name, term in terms.TERMS.items() if isinstance(term, terms.Gain))
IN_RL_GAINS = terms.Hands.name, terms.HandsByScan.name


def unmerged(solutions: Sequence[JonesSolution]) -> list[JonesSolution]:
    """Return those that are part of neither the gains nor the R/L gains."""
    return [each for each in solutions if each.name not in (*IN_GAINS, *IN_RL_GAINS)]


def as_rl_gains(solutions: Sequence[JonesSolution], obs: Observation) -> RLGains | None:
    """Return the ratios of the hands that hold in every IF, for each scan of ``obs``."""
    if not (hands := [each for each in solutions if each.name in IN_RL_GAINS]):
        return None
    segments = Segments.for_term(terms.HandsByScan(), obs)
    matrices = np.prod([_resample(segments, each, obs)[0] for each in hands], axis=0)[:, 0]
    errors = np.linalg.norm([_resample(segments, each, obs)[1] for each in hands], axis=0)[:, 0]
    return RLGains(
        stations=obs.stations,
        times=segments.times,
        value=matrices[..., 0, 0] / matrices[..., 1, 1],
        amplitude_sigma=errors[..., 0],
        phase_sigma=errors[..., 1],
        durations=longest_integrations(segments.times, obs),
        band=(float(obs.frequency.min()), float(obs.frequency.max())),
    )


def as_gains(
    solutions: Sequence[JonesSolution], obs: Observation, scatter: dict[str, float]
) -> Gains | None:
    """Return all that the hands share, in intervals and bands as fine as any term has.

    The errors are those of the term that was solved with the image, if there is one.
    """
    if not (used := [each for each in solutions if each.name in (*IN_GAINS, *IN_RL_GAINS)]):
        return None
    segments = Segments(
        _finest(obs.time, [each.times for each in used]),
        _finest(obs.frequency, [each.frequencies for each in used]),
    )
    right = np.prod([_resample(segments, each, obs)[0][..., 0, 0] for each in used], axis=0)
    if (ratios := as_rl_gains(solutions, obs)) is not None:
        rows = nearest_span(ratios.times, segments.times.mean(axis=1))
        right = right / split_hands(ratios.value)[rows, None, :, 0]
    last = max(used, key=lambda each: each.name == terms.StationGains.name)
    errors = _resample(segments, last, obs)[1].reshape(-1, len(obs.stations), 2)
    value, rows = right.reshape(len(errors), -1), np.arange(len(errors))
    # The reference is the best station overall, of those that an interval has.
    strength = np.sum(np.maximum(errors[..., 1], 1e-9) ** -2, axis=0)
    reference = (np.isfinite(errors[..., 1]) * strength).argmax(axis=1)
    own = np.arange(value.shape[1]) == reference[:, None]
    solved, turn = np.isfinite(errors[..., 0]), np.exp(-1j * np.angle(value[rows, reference]))
    phase_sigma = np.where(own & solved, 0, np.hypot(errors[..., 1], errors[rows, reference, 1:]))
    times = np.repeat(segments.times, len(segments.frequencies), axis=0)
    return Gains(
        stations=obs.stations,
        times=times,
        durations=longest_integrations(times, obs),
        frequencies=np.tile(segments.frequencies, (len(segments.times), 1)),
        value=np.where(solved, value * turn[:, None], 1),
        amplitude_sigma=errors[..., 0],
        phase_sigma=phase_sigma,
        reference=reference,
        scatter=np.array([scatter.get(name, 0.0) for name in obs.stations]),
    )


def _resample(
    segments: Segments, solution: JonesSolution, obs: Observation
) -> tuple[Complexes, Floats]:
    """Return a solution's matrices and errors in other segments, for the stations of ``obs``."""
    time, frequency = segments.times.mean(axis=1)[:, None], segments.frequencies.mean(axis=1)
    places = Segments(solution.times, solution.frequencies).places(time, frequency)
    shape = len(time), len(frequency), len(obs.stations)
    matrices, errors = np.zeros((*shape, 2, 2), complex) + np.eye(2), np.full((*shape, 2), np.inf)
    columns = [obs.stations.index(name) for name in solution.stations]
    matrices[:, :, columns], errors[:, :, columns] = (
        solution.matrices[places],
        solution.errors[places],
    )
    return matrices, errors


def _finest(values: Floats, spans: Sequence[Floats]) -> Floats:
    """Return the spans of ``values`` within which none of several sets of spans changes."""
    levels = np.unique(values)
    changes = np.any([np.diff(nearest_span(each, levels)) for each in spans], axis=0)
    return extents(levels, np.append(0, np.cumsum(changes)))
