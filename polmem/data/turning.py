"""Turning the polarization angle of the data: the work behind `Observation.turn_evpa`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from polmem.core.agreement import ONE_NIGHT, ONE_RECEIVER, Origin, mismatches
from polmem.core.columns import Floats, Ints
from polmem.core.errors import DataError, OptionError, warn
from polmem.core.observation import Observation
from polmem.core.samples import CROSS
from polmem.core.units import AngleLike, QuantityLike, exact_angle, to_hertz, to_radians
from polmem.data.times import modified_julian, to_date


@runtime_checkable
class Table(Protocol):
    """What is used of an Astropy table, whose module is slow to import."""

    colnames: list[str]

    def iterrows(self, *names: str) -> Iterable[Any]:
        """Yield the rows of some columns."""


Turns = AngleLike | Sequence[AngleLike] | Mapping[QuantityLike, AngleLike] | Table
TURNED = "The polarization angle χ has been turned by"


def turn_evpa(obs: Observation, turn: Turns) -> Observation:
    """Multiply RL = Q + iU by e^(2i·turn), and LR by its conjugate."""
    if not obs.has_polarization:
        raise DataError("The data have no cross hands (RL or LR), so no angle to turn.")
    frequencies, channel = np.unique(obs.frequency, return_inverse=True)
    recorded: Any
    if date := getattr(turn, "meta", {}).get("date"):
        origins = (
            Origin("the turns", mjd=modified_julian(to_date(date))),
            Origin.of("the data", obs),
        )
        for sentence in mismatches(origins, "and R−L phases change between runs", days=ONE_NIGHT):
            warn(sentence)
    if isinstance(turn, Table | Mapping):
        centres, angles = _by_frequency(turn)
        chosen = _nearest(frequencies, centres)
        recorded = dict(zip(centres.tolist(), map(exact_angle, angles.tolist()), strict=True))
    else:
        angles = _listed(turn)
        groups = if_groups(frequencies, len(angles))
        centres, chosen = groups.mean(axis=1), np.arange(len(angles)).repeat(groups.shape[1])
        recorded = list(map(exact_angle, angles.tolist()))
    correlations = obs.correlations.copy()
    correlations[:, CROSS] *= np.exp(2j * np.outer(angles[chosen][channel], [1, -1]))
    said = [
        f"{np.degrees(angles[k]):+.2f}°" + f" at {centres[k] / 1e9:.6g} GHz" * (len(angles) > 1)
        for k in np.unique(chosen)
    ]
    # A second turn like the first is a note of its own, since both have been made.
    notes = (*obs.provenance.notes, f"{TURNED} {', '.join(said)}.")
    provenance = replace(obs.provenance.then("turn_evpa", recorded), notes=notes)
    return replace(obs, correlations=correlations, provenance=provenance)


def if_groups(frequencies: Floats, count: int) -> Floats:
    """Part rising frequencies into so many IFs, as (IFs, channels)."""
    if not count or len(frequencies) % count:
        raise OptionError(
            f"The data have {len(frequencies)} frequencies, which do not make {count} equal IFs."
        )
    return frequencies.reshape(count, -1)


def _listed(turn: Any) -> Floats:
    several = np.iterable(turn) and not isinstance(turn, str)
    return np.array([to_radians(each, "A turn") for each in (turn if several else [turn])])


def _by_frequency(turn: Table | Mapping[QuantityLike, AngleLike]) -> Floats:
    """Return the frequencies and their turns, as two rows."""
    if isinstance(turn, Table) and not {"frequency", "turn"} <= set(turn.colnames):
        raise OptionError("A table of turns needs the columns frequency and turn.")
    pairs = turn.iterrows("frequency", "turn") if isinstance(turn, Table) else turn.items()
    rows = sorted((to_hertz(f, "A turn's frequency"), to_radians(a, "A turn")) for f, a in pairs)
    if not rows or len(dict(rows)) < len(rows):
        raise OptionError("The turns must name at least one frequency, and none twice.")
    return np.array(rows).T


def _nearest(frequencies: Floats, centres: Floats) -> Ints:
    """Return the IF of each frequency, or refuse one that lies in none."""
    apart = np.abs(frequencies[:, None] - centres)
    # Each IF has an R−L phase of its own, so one that was left out cannot borrow its neighbour's.
    reach = np.minimum((ONE_RECEIVER - 1) * frequencies, 0.6 * np.diff(centres).min(initial=np.inf))
    if (lost := frequencies[apart.min(axis=1) > reach]).size:
        raise DataError(
            f"No turn is given for {lost[0] / 1e9:.6g} GHz, only for "
            f"{', '.join(f'{each / 1e9:.6g}' for each in centres)} GHz."
        )
    return apart.argmin(axis=1)
