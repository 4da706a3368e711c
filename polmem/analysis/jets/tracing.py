"""The course of a jet: where it crosses each circle about the core, and which way it runs there."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from polmem.analysis.jets.beams import BeamLike, is_round
from polmem.analysis.jets.maps import Subject, opened_image
from polmem.analysis.jets.places import DETECTED, PlaceLike, Sampler, find_core, sampler
from polmem.analysis.jets.restoring import Restored, restored, round_beam
from polmem.core.columns import Complexes, Floats
from polmem.core.errors import DataError, OptionError
from polmem.core.units import DEGREE, AngleLike, QuantityLike, to_radians

# Lengths are in beams.
_STEP, _FIRST = 0.25, 0.5
_SEARCHED = 1.0, 4.0  # from the core: where the jet is first looked for
_LONGEST_GAP = 4.0
_SIDEWAYS, _TURN = 1.5, 20 * DEGREE  # from one crossing, the next is sought within the wider
_GIVEN_TURN = 45 * DEGREE
_SKIRT = 0.3  # of a crossing's peak: what is brighter counts towards its middle
_DEEPEST = 1e-4  # of the core: where the jet ends in a map with no noise
_FEWEST_POINTS = 4
_SMOOTHING, _SMOOTHING_SHARE = 0.6, 0.1  # the direction's, or that share of the distance if more


@dataclass(frozen=True, eq=False)
class Course:
    """The ``places`` of a jet, from its ``core``, on circles of these ``radii``."""

    core: complex
    radii: Floats
    places: Complexes
    beam: float

    @property
    def slopes(self) -> Floats:
        """The matrix that takes the places to their rate of change with the radius.

        Each row fits a straight line to the places nearby, the core among them.
        """
        radii = np.append(0, self.radii)
        reach = np.maximum(_SMOOTHING * self.beam, _SMOOTHING_SHARE * self.radii)[:, None]
        apart = radii - self.radii[:, None]
        weights = np.exp(-((apart / reach) ** 2) / 2) + 1e-9  # A lone point leans on all the rest.
        apart -= np.average(apart, 1, weights, keepdims=True)
        return (weights * apart / np.sum(weights * apart**2, 1, keepdims=True))[:, 1:]

    @property
    def directions(self) -> Complexes:
        """Unit steps downstream."""
        return np.exp(1j * np.angle(self.slopes @ self.places))


def at_round_beam(subject: Subject, beam: BeamLike | None, noise: QuantityLike | None) -> Restored:
    """Return the map on which a jet can be followed."""
    found = opened_image(subject)
    sky = restored(found, round_beam(found) if beam is None else beam, noise=noise)
    if not is_round(sky.beam):
        raise OptionError(f"A ridge needs a round beam, since one of {sky.beam} would bend it.")
    return sky


def traced(sky: Restored, core: PlaceLike | None, direction: AngleLike | None) -> Course:
    """Follow the jet inwards and outwards from where it is clearest near the core."""
    grid, beam, centre = sky.image.grid, sky.beam.major, find_core(sky, core)
    values = sampler(sky.image.i * sky.per_beam, grid)
    least = max(DETECTED * sky.noise, _DEEPEST * sky.per_beam * sky.image.i.max())
    circles = _Circles(values, centre, beam, least)
    furthest = np.hypot(np.abs(grid.x - centre.imag).max(), np.abs(grid.y - centre.real).max())
    radii = beam * np.arange(_FIRST, furthest / beam, _STEP)
    found: dict[int, float] = {}
    if seed := _seed(circles, radii, direction):
        found = _followed(circles, radii, range(seed[0], -1, -1), seed[1], np.inf)
        found |= _followed(circles, radii, range(seed[0], len(radii)), seed[1], _LONGEST_GAP * beam)
    if len(found) < _FEWEST_POINTS:
        side = "" if direction is None else " in that direction"
        raise DataError(f"No jet stands out from the core and the noise{side} at {sky.beam}.")
    numbers = sorted(found)
    places = radii[numbers] * np.exp(1j * np.array([found[k] for k in numbers]))
    return Course(centre, radii[numbers], places, beam)


@dataclass(frozen=True, eq=False)
class _Circles:
    values: Sampler
    core: complex
    beam: float
    least: float

    def crossing(self, radius: float, heading: float, turn: float) -> tuple[float, float] | None:
        """Return the angle and the height of the brightest hump within ``turn`` of ``heading``."""
        turns = np.linspace(-np.pi, np.pi, max(181, int(40 * radius / self.beam) | 1))
        ring = np.nan_to_num(self.values(self.core + radius * np.exp(1j * (heading + turns))))
        ring -= max(np.median(ring), 0)  # The core's own light is the same all the way round.
        top = np.where(np.abs(turns) <= turn, ring, -np.inf).argmax()
        if ring[top] < self.least:
            return None
        weights = ring - _SKIRT * ring[top]
        humps = ndimage.label(weights > 0)[0]
        own = humps == humps[top]
        return heading + np.average(turns[own], weights=weights[own]), ring[top]


def _seed(
    circles: _Circles, radii: Floats, direction: AngleLike | None
) -> tuple[int, float] | None:
    """Return the number of the circle on which the jet is clearest, and its angle there."""
    heading, turn = 0.0, np.pi
    if direction is not None:
        heading, turn = to_radians(direction, "direction"), _GIVEN_TURN
    best, seed = 0.0, None
    for number in np.flatnonzero(radii >= _SEARCHED[0] * circles.beam):
        radius = radii[number]
        if seed and radius > _SEARCHED[1] * circles.beam:
            break
        # The square of the radius favours the jet over a core that is not quite round.
        if (hump := circles.crossing(radius, heading, turn)) and hump[1] * radius**2 > best:
            best, seed = hump[1] * radius**2, (int(number), hump[0])
    return seed


def _followed(
    circles: _Circles, radii: Floats, numbers: range, heading: float, longest_gap: float
) -> dict[int, float]:
    """Return the jet's angle on each circle where it is seen, until it has been lost."""
    found, last = {}, radii[numbers[0]]
    for number in numbers:
        radius = radii[number]
        if abs(radius - last) > longest_gap:
            break
        turn = np.clip(_SIDEWAYS * circles.beam / radius, _TURN, np.pi / 3)
        if hump := circles.crossing(radius, heading, turn):
            found[number], heading, last = hump[0], hump[0], radius
    return found
