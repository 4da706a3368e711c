"""Where the bands lie on one another: what the user says of that, and what the images say.

Each band is moved onto the next above it: by the user's shifts, by a reference knot, or by the
match of their jets. The moves add up to those onto the highest band, and are checked against the
images.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from polmem.analysis.spectra.inputs import Part, frequency_of, name_of
from polmem.analysis.spectra.matching import Match, fringe_of, knot_near, peak_of
from polmem.core.columns import Floats
from polmem.core.errors import DataError, OptionError
from polmem.core.units import MAS, AngleLike, QuantityLike, format_angle, to_hertz, to_radians
from polmem.imaging.result.result import Result

Place = tuple[AngleLike, AngleLike]
Shifts = Mapping[QuantityLike, Place]

_NAMING = 0.05  # how far off a frequency may be and still name a band, as 15 GHz does 15.4
_ENOUGH_BEAMS = 3.0  # of jet: less than this is one knot, which a gradient of α can move
_AGREEMENT = 0.25  # of the lower band's minor axis: further off, a knot shows a false gradient


@dataclass(frozen=True, eq=False)
class Registration:
    """The user's (bands, 2) ``shifts``, or the place of a ``reference`` knot, or neither."""

    shifts: Floats | None
    reference: Floats | None

    @classmethod
    def of(cls, parts: Sequence[Part], shifts: Shifts | None, reference: Place | None) -> Self:
        """Check the request, before any band is imaged."""
        if shifts is not None and reference is not None:
            raise OptionError("Give shifts or a reference, not both.")
        return cls(
            None if shifts is None else _by_band(parts, shifts),
            None if reference is None else _place(reference, "reference"),
        )

    @property
    def given(self) -> bool:
        """Whether the user has settled the alignment."""
        return self.shifts is not None or self.reference is not None

    def moves(self, results: Sequence[Result], matches: Sequence[Match]) -> Floats:
        """Return the (east, north) move of each band's own image onto the highest band's."""
        if self.shifts is not None:
            return self.shifts - self.shifts[-1]
        steps = [match.jet for match in matches]
        if self.reference is not None:
            steps = _by_knot(results, matches, self.reference)
        return np.cumsum([np.zeros(2), *steps[::-1]], axis=0)[::-1]

    def note(self, otherwise: str) -> str:
        """Say how the bands were aligned."""
        if self.reference is not None:
            east, north = self.reference / MAS
            otherwise = f"on the component at {east:.3g} mas east, {north:.3g} mas north"
        return f"The bands were aligned {otherwise if self.shifts is None else 'by given shifts'}."


def lack_of_jet(results: Sequence[Result], matches: Sequence[Match]) -> Iterator[str]:
    """Name the pairs of bands that share too little jet to be aligned on it."""
    lacking = [
        f"{name_of(lower)} and {name_of(higher)} share {match.jet_beams:.1f} beams"
        for (lower, higher), match in zip(pairwise(results), matches, strict=True)
        if match.jet_beams < _ENOUGH_BEAMS
    ]
    if lacking:
        yield (
            f"There is too little jet to align on: clear of the core, {'; '.join(lacking)}. The "
            "core shift and gradients of α may be false: give shifts or a reference if you can."
        )


def disagreements(
    results: Sequence[Result], matches: Sequence[Match], moves: Floats, cores: Floats | None = None
) -> Iterator[str]:
    """Check the ``moves`` that were made, and any ``cores``, against the bands' own images."""
    for k, ((lower, higher), match) in enumerate(zip(pairwise(results), matches, strict=True)):
        made, near = moves[k] - moves[k + 1], _AGREEMENT * lower.beam.minor
        names = f"{name_of(lower)} and {name_of(higher)}"
        # With no jet, the images cannot rule out a move that a core shift could account for.
        by_jet = match.jet_beams >= _ENOUGH_BEAMS
        if (miss := np.hypot(*(made - match.jet))) > (near if by_jet else fringe_of(lower)):
            yield (
                f"As aligned, the {'jets' if by_jet else 'images'} at {names} lie "
                f"{format_angle(miss)} from where they match best, which makes false gradients: "
                "look at the bands, and give other shifts or a reference."
            )
        elif cores is not None:
            # Whole images part by the core shift if the core rules them, and by none if the jet.
            parted, shift = made - match.whole, cores[k] - cores[k + 1]
            share = np.clip(parted @ shift / max(shift @ shift, 1e-30), 0, 1)
            if np.hypot(*(parted - share * shift)) > near:
                yield (
                    f"As aligned, the images at {names} lie {format_angle(np.hypot(*parted))} "
                    f"apart, which their core shift of {format_angle(np.hypot(*shift))} does not "
                    "explain: trust neither that nor the map, and give shifts or a reference."
                )


def _by_knot(results: Sequence[Result], matches: Sequence[Match], place: Floats) -> list[Floats]:
    """Follow a knot down the bands, finding it in each pair at the beam of the lower."""
    steps: list[Floats] = []
    at = peak_of(results[-1].image, results[-1].beam) + place
    for (lower, higher), match in zip(list(pairwise(results))[::-1], matches[::-1], strict=True):
        there = _knot(higher, at, lower)
        at = _knot(lower, there - match.jet, lower)
        steps.insert(0, there - at)
    return steps


def _knot(result: Result, near: Floats, lower: Result) -> Floats:
    if (found := knot_near(result, near, lower.beam)) is None:
        raise DataError(
            f"At {name_of(result)} no peak stands clear within a beam ({lower.beam}) of the "
            "reference: choose a brighter component, further from the core."
        )
    return found


def _by_band(parts: Sequence[Part], shifts: Shifts) -> Floats:
    if not isinstance(shifts, Mapping):
        raise OptionError(f"shifts must be like {{'15GHz': ('0.1mas', '0mas')}}, not {shifts!r}.")
    frequencies, found = np.array(list(map(frequency_of, parts))), dict[int, Floats]()
    for key, shift in shifts.items():
        off = np.abs(to_hertz(key, "A frequency of shifts") / frequencies - 1)
        if off[band := int(off.argmin())] > _NAMING:
            raise OptionError(f"No band is at {key}: they are at {', '.join(map(name_of, parts))}.")
        if band in found:
            raise OptionError(f"Two of the shifts are for the band at {name_of(parts[band])}.")
        found[band] = _place(shift, f"The shift at {key}")
    return np.array([found.get(band, np.zeros(2)) for band in range(len(parts))])


def _place(pair: Any, name: str) -> Floats:
    if isinstance(pair, str) or not np.iterable(pair) or len(pair := list(pair)) != 2:
        raise OptionError(f"{name} must be (east, north), such as ('1mas', '0mas'), not {pair!r}.")
    return np.array([to_radians(each, name) for each in pair])
