"""Straight paths at steady speeds, with errors that allow for the scatter about them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from astropy import constants, units
from astropy.table import QTable
from scipy import optimize, special

from polmem.analysis.motion.sightings import Sightings, frame
from polmem.core.columns import Floats

_LEAST_JITTER = 1e-4  # of the width seen; it gives a fixed position a finite weight
_USUAL_JITTER = 0.1  # observers take a tenth of the beam for the error of a position
_MOVING_SIGMAS, _LIMIT_SIGMAS = 3.0, 2.0
_MOST_OFF_COURSE = np.radians(30)  # a knot that heads further from outward did not come straight
_UNLIKELY = 1e-3  # the chance below which a χ² is not noise's


@dataclass(frozen=True, eq=False)
class Path:
    """A line through a knot's sightings. Each pair is along and across its mean ``direction``.

    The knot is at ``place`` in the mean ``year``, which makes that independent of the ``speed``.
    """

    direction: float
    year: Floats
    place: Floats
    speed: Floats
    place_error: Floats
    speed_error: Floats
    chi2: float
    freedom: int

    @classmethod
    def through(cls, seen: Sightings, jitter: float) -> Self:
        """Fit, with a ``jitter`` of so many widths added to each error."""
        direction = np.arctan2(*seen.place.mean(axis=0))
        places = seen.place @ frame(direction).T
        weights = 1 / (seen.error**2 + (jitter * seen.width[:, None]) ** 2)
        total = weights.sum(axis=0)
        year, place = seen.year @ weights / total, np.sum(weights * places, axis=0) / total
        years = seen.year[:, None] - year
        leverage = np.sum(weights * years**2, axis=0)
        speed = np.sum(weights * years * places, axis=0) / leverage
        chi2, freedom = np.sum(weights * (places - place - speed * years) ** 2), 2 * len(seen) - 4
        excess = max(chi2 / freedom, 1) if freedom else 1
        errors = np.sqrt(excess / total), np.sqrt(excess / leverage)
        return cls(direction, year, place, speed, *errors, chi2, freedom)

    def measures(self) -> dict[str, tuple[float, float]]:
        """Return values and errors, in mas, radians and years."""
        speed, off_course = np.hypot(*self.speed), np.arctan2(*self.speed[::-1])
        error, sideways = np.sqrt(frame(np.pi / 2 - off_course) ** 2 @ self.speed_error**2)
        turn, outward = np.arctan2(sideways, speed), self.speed[0] / self.speed_error[0]
        heading = np.angle(np.exp(1j * (self.direction + off_course))), turn
        ejection = np.nan, np.nan
        if outward > _MOVING_SIGMAS and abs(off_course) < _MOST_OFF_COURSE + turn:
            age = self.place[0] / self.speed[0]
            unsure = np.hypot(self.place_error[0], age * self.speed_error[0]) / self.speed[0]
            ejection = self.year[0] - age, unsure
        return {
            "distance": (self.place[0], self.place_error[0]),
            "radial_motion": (self.speed[0], self.speed_error[0]),
            "proper_motion": (speed, error),
            "heading": heading if speed > _MOVING_SIGMAS * error else (np.nan, np.nan),
            "ejection": ejection,
        }


def is_crooked(seen: Sightings) -> bool:
    """Whether a knot strays more than real ones do. The fitted jitter would hide that."""
    path = Path.through(seen, _USUAL_JITTER)
    return path.freedom > 0 and special.chdtrc(path.freedom, path.chi2) < _UNLIKELY


def jitter_of(knots: Sequence[Sightings]) -> float:
    """Return the added error, in widths, that brings the reduced χ² of all the paths to 1."""

    def excess(jitter: float) -> float:
        paths = [Path.through(seen, jitter) for seen in knots if len(seen) > 2]
        return sum(path.chi2 - path.freedom for path in paths)

    if excess(_LEAST_JITTER) <= 0:
        return _LEAST_JITTER
    # No residual exceeds twice the furthest place, so this jitter leaves χ² too low.
    most = 4 * max(seen.distance.max() / seen.width.min() for seen in knots)
    return float(optimize.brentq(excess, _LEAST_JITTER, most, rtol=1e-3))


def tabulated(paths: Mapping[str, Path], redshift: float | None, cosmology: Any) -> QTable:
    """Return a row for each knot."""
    rate, measures = units.mas / units.yr, [path.measures() for path in paths.values()]
    table = QTable({"knot": list(paths)})
    table["epochs"] = [path.freedom // 2 + 2 for path in paths.values()]
    table["year"] = [path.year[0] for path in paths.values()] * units.yr
    for name, unit in {
        "distance": units.mas,
        "radial_motion": rate,
        "proper_motion": rate,
        "heading": (1 * units.rad).to(units.deg),
        "ejection": units.yr,
    }.items():
        table[name], table[f"{name}_error"] = np.array([each[name] for each in measures]).T * unit
        if name == "proper_motion":
            # Noise gives even a standing knot some speed, since that is the size of a vector.
            speed, error = table[name], table[f"{name}_error"]
            unsure = np.where(speed > _MOVING_SIGMAS * error, np.nan, 1)
            table[f"{name}_limit"] = (speed + _LIMIT_SIGMAS * error) * unsure
    for end in ("", "_error", "_limit") if redshift is not None else ():
        # The transverse distance has the factor 1 + z that undoes the slowing of the clock.
        speed = table[f"proper_motion{end}"] * cosmology.comoving_transverse_distance(redshift)
        table[f"apparent_speed{end}"] = (speed / units.rad / constants.c).to(units.one)
    if redshift is not None:
        table["apparent_speed"][table["radial_motion"] < 0] *= -1
    return table
