"""The course of a jet: where it crosses each circle about the core, and which way it runs there."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from polmem.analysis.jets.maps import Subject, opened_image
from polmem.analysis.jets.places import DETECTED, PlaceLike, Sampler, find_core, sampler
from polmem.analysis.jets.restoring import Restored, restored, round_beam
from polmem.analysis.jets.widths import Cut
from polmem.core.beam_algebra import BeamLike, is_round
from polmem.core.columns import Bools, Complexes, Floats
from polmem.core.errors import DataError, OptionError, warn
from polmem.core.units import DEGREE, AngleLike, QuantityLike, format_angle, to_radians

# Lengths are in beams.
_STEP, _FIRST = 0.25, 0.5
_SEARCHED = 1.0, 4.0  # from the core: where the jet is first looked for
_LONGEST_GAP = 4.0
_SIDEWAYS, _TURN = 1.5, 20 * DEGREE  # from one crossing, the next is sought within the wider
_JUMP = 0.75  # sideways, beyond the step outwards
_GIVEN_TURN = 45 * DEGREE
_SHOULDER = 0.3  # of a crossing's peak: what is brighter counts towards its middle
_DEEPEST = 1e-4  # of the core: where the jet ends in a map with no noise
_LOPSIDED = 0.05  # of the core's light on a circle: a slight error in its place makes such a hump
_FEWEST_POINTS, _SHORTEST = 4, 1.4
_SMOOTHING, _SMOOTHING_SHARE = 0.6, 0.05  # the direction's, or that share of the distance if more


@dataclass(frozen=True, eq=False)
class Course:
    """The ``places`` of a jet, from its ``core``, on circles of these ``radii``."""

    core: complex
    radii: Floats
    places: Complexes
    beam: float

    @property
    def jumps(self) -> Bools:
        """Which places lie on another feature than the one before them."""
        turns = np.abs(np.diff(np.unwrap(np.angle(self.places))))
        return np.append(False, turns * self.radii[1:] > _JUMP * self.beam + np.diff(self.radii))

    def warn_of_jumps(self, near: float = 0.0, far: float = np.inf) -> None:
        """Warn of the first jump between two distances from the core."""
        if (radii := self.radii[self.jumps & (self.radii > near) & (self.radii < far)]).size:
            warn(
                f"The ridge jumps from one feature to another at {format_angle(radii[0])} from "
                "the core, so a cut there may not be across the jet: try a wider beam."
            )

    def cuts(self, values: Sampler) -> list[Cut]:
        """Return the cut at each place, which runs from the lower position angles to the higher."""
        return [
            Cut.through(values, self.core + place, 1j * along, self.beam, abs(place))
            for place, along in zip(self.places, self.directions, strict=True)
        ]

    def centred(self, offsets: Floats) -> Complexes:
        """Return the places moved by any ``offsets`` along their cuts.

        Each stays on its circle, since a slanting cut would slide it towards the bright core.
        """
        moved = self.places + 1j * self.directions * np.nan_to_num(offsets)
        return self.radii * moved / np.abs(moved)

    @property
    def slopes(self) -> Floats:
        """The matrix that takes the places to their rate of change with the radius.

        Each row fits a straight line to the places nearby, the core among them, up to any jump.
        """
        radii = np.append(0, self.radii)
        reach = np.maximum(_SMOOTHING * self.beam, _SMOOTHING_SHARE * self.radii)[:, None]
        apart = radii - self.radii[:, None]
        stretches = np.cumsum(self.jumps)
        weights = np.exp(-((apart / reach) ** 2) / 2) * (
            np.append(0, stretches) == stretches[:, None]
        )
        weights[:, 0] += 1e-9  # A lone point is taken to run away from the core.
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
    if len(found) < _FEWEST_POINTS or radii[max(found)] < _SHORTEST * beam:
        side = "" if direction is None else " in that direction"
        raise DataError(f"No jet stands out from the core and the noise{side} at {sky.beam}.")
    numbers = sorted(found)
    places = radii[numbers] * np.exp(1j * np.array([found[k] for k in numbers]))
    count = _before_the_skirt(values, centre, places, beam)
    return Course(centre, radii[numbers[:count]], places[:count], beam)


def _before_the_skirt(values: Sampler, core: complex, places: Complexes, beam: float) -> int:
    """Return how many places precede the beam's own skirt, which runs on past the jet's end.

    There the brightness halves within half a beam, as it does on the flank of a point.
    """
    upstream = places * (1 - beam / 2 / np.abs(places))
    gentle = np.flatnonzero(2 * values(core + places) > values(core + upstream))
    return max(gentle.max(initial=0) + 1, _FEWEST_POINTS)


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
        halo = max(np.median(ring), 0)  # The core's own light is the same all the way round.
        ring -= halo
        top = np.where(np.abs(turns) <= turn, ring, -np.inf).argmax()
        if ring[top] < max(self.least, _LOPSIDED * halo):
            return None
        weights = ring - _SHOULDER * ring[top]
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
