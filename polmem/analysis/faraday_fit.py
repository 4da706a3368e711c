"""The fit of χ = χ₀ + RM λ² to angles that are known only modulo π."""

from typing import NamedTuple

import numpy as np

from polmem.core.columns import Floats
from polmem.core.errors import OptionError

_TRIALS_PER_TURN = 8
_USUAL_TURNS = 20
_MOST_TURNS = 1000


class Line(NamedTuple):
    """For each pixel: the best line, its errors and its χ², and the χ² of the next best.

    Both χ² are infinite where there is no such line within the range searched.
    """

    rm: Floats
    rm_error: Floats
    evpa0: Floats
    evpa0_error: Floats
    chi2: Floats
    rival_chi2: Floats


def search_range(squares: Floats, max_rm: float | None) -> float:
    """Return the largest |RM| to try; by default it turns the closest two bands 90° apart."""
    turn = np.pi / np.ptp(squares)
    if max_rm is None:
        return float(min(np.pi / 2 / np.diff(np.unique(squares)).min(), _USUAL_TURNS * turn))
    if max_rm > _MOST_TURNS * turn:
        raise OptionError(
            f"max_rm must be under {_MOST_TURNS * turn:.3g} rad/m², which already turns χ by "
            f"{_MOST_TURNS}π across these bands."
        )
    return max_rm


def fit_lines(squares: Floats, angles: Floats, errors: Floats, max_rm: float) -> Line:
    """Fit (bands, pixels) of angles against ``squares``, the bands' λ² in m².

    Each trial RM settles how many times π to add to each angle, and least squares do the rest.
    """
    weights = errors**-2.0
    total = weights.sum(axis=0)
    middle = squares @ weights / total
    lever = squares[:, None] - middle
    moment = (weights * lever**2).sum(axis=0)
    turn = np.pi / np.ptp(squares)

    rm, evpa0, chi2, rival = np.full((4, len(total)), np.inf)
    count = 2 * int(np.ceil(_TRIALS_PER_TURN * max_rm / turn)) + 1
    for trial in np.linspace(-max_rm, max_rm, count):
        left = angles - trial * lever
        level = np.angle((weights * np.exp(2j * left)).sum(axis=0)) / 2
        left = wrapped(left - level)
        shift, tilt = (weights * left).sum(0) / total, (weights * lever * left).sum(0) / moment
        cost = (weights * (left - shift - tilt * lever) ** 2).sum(axis=0)
        cost[np.abs(trial + tilt) > max_rm] = np.inf
        # Trials that unwrap the angles alike reach the same line, and are not rivals.
        other = np.abs(trial + tilt - rm) > 1e-6 * turn
        rival = np.where(other, np.minimum(rival, np.maximum(cost, chi2)), rival)
        better = cost < chi2
        rm[better], chi2[better] = (trial + tilt)[better], cost[better]
        evpa0[better] = wrapped(level + shift - (trial + tilt) * middle)[better]
    return Line(rm, moment**-0.5, evpa0, np.sqrt(1 / total + middle**2 / moment), chi2, rival)


def wrapped(angles: Floats) -> Floats:
    """Return polarization angles from −π/2 to π/2."""
    return (angles + np.pi / 2) % np.pi - np.pi / 2
