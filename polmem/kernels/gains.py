"""The complex station gains that best take a model's visibilities to the data."""

import numpy as np

from polmem.kernels.jit import helper
from polmem.kernels.linking import linked
from polmem.kernels.types import (
    Complexes1,
    Floats,
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Ints2,
)

TAILS = 4.0
"""The degrees of freedom of the gains' Student prior: most stations are good, and a few far off."""

_MOST_STEPS = 40
_LONGEST_STEP = 0.5  # in log|g| or in radians: the linear model holds no further
_SETTLED = 1e-5  # a step that gains less leaves the gradient good to a part in a thousand of σ
_DAMPING = 1e-2  # only differences of phase are measured; this does not move the minimum


@linked
def solve(
    model: Complexes1,
    values: Complexes1,
    weights: Floats1,
    ends: Ints2,
    starts: Ints1,
    groups: Ints1,
    scatter: Floats2,
    logs: Floats3,
    factors: Complexes1,
) -> float:
    """Minimise ½ Σ w |V − g₁·conj(g₂)·M|² plus the gains' prior, and return the least value.

    Interval t has the samples from ``starts[t]`` to ``starts[t + 1]``. ``logs`` is (intervals, 2,
    stations): log|g| and the phase, which come as a guess and leave solved. ``scatter`` is (2,
    stations), the scale of their priors. ``factors`` gets each sample's g₁·conj(g₂). The intervals
    from ``groups[n]`` to ``groups[n + 1]`` share their amplitudes.
    """
    stations, total = logs.shape[2], 0.0
    normal, pull = np.empty((2, stations, stations)), np.empty((2, stations))
    gains = np.empty(stations, dtype=np.complex128)
    for group in range(len(groups) - 1):
        level, settled, cost = logs[groups[group], 0], False, 0.0
        for step in range(_MOST_STEPS + 1):
            last, fall = settled or step == _MOST_STEPS, 0.0
            cost = _prior(level, scatter[0], normal[0], pull[0])
            for t in range(groups[group], groups[group + 1]):
                phase = logs[t, 1]
                cost += _prior(phase, scatter[1], normal[1], pull[1])
                for s in range(stations):
                    size, logs[t, 0, s] = np.exp(level[s]), level[s]
                    gains[s] = complex(size * np.cos(phase[s]), size * np.sin(phase[s]))
                for k in range(starts[t], starts[t + 1]):
                    a, b = ends[0, k], ends[1, k]
                    factors[k] = gains[a] * gains[b].conjugate()
                    seen = factors[k] * model[k]
                    left = values[k] - seen
                    cost += weights[k] * (left.real**2 + left.imag**2) / 2
                    force = weights[k] * left * seen.conjugate()
                    # Where the data are brighter than the model, the cost is stiffer than it says.
                    stiffness = weights[k] * (seen.real**2 + seen.imag**2) + max(force.real, 0.0)
                    for part in range(2):
                        sign, along = 1 - 2 * part, force.imag if part else force.real
                        pull[part, a] += along
                        pull[part, b] += sign * along
                        normal[part, a, a] += stiffness
                        normal[part, b, b] += stiffness
                        normal[part, a, b] += sign * stiffness
                        normal[part, b, a] += sign * stiffness
                if not last:
                    fall += _newton_step(normal[1], pull[1], phase)
            if last:
                break
            settled = fall + _newton_step(normal[0], pull[0], level) < _SETTLED
        total += cost
    return total


@helper
def _prior(x: Floats, scatter: Floats, normal: Floats, pull: Floats) -> float:
    """Begin the normal equations with the prior on x, and return its cost."""
    cost = 0.0
    for s in range(len(x)):
        spread = TAILS * scatter[s] ** 2
        cost += (TAILS + 1) / 2 * np.log1p(x[s] ** 2 / spread)
        for other in range(len(x)):
            normal[s, other] = 0.0
        normal[s, s] = (TAILS + 1) / (spread + x[s] ** 2) + _DAMPING
        pull[s] = -(TAILS + 1) / (spread + x[s] ** 2) * x[s]
    return cost


@helper
def _newton_step(normal: Floats, pull: Floats, x: Floats) -> float:
    """Add normal⁻¹·pull to x, by elimination in place. Return twice the fall that it promises."""
    count, fall, longest = len(x), 0.0, _LONGEST_STEP
    for i in range(count):
        fall += pull[i] ** 2 / normal[i, i]
        for j in range(i + 1, count):
            share = normal[j, i] / normal[i, i]
            for k in range(i + 1, count):
                normal[j, k] -= share * normal[i, k]
            pull[j] -= share * pull[i]
    for i in range(count - 1, -1, -1):
        for k in range(i + 1, count):
            pull[i] -= normal[i, k] * pull[k]
        pull[i] /= normal[i, i]
        longest = max(longest, abs(pull[i]))
    for i in range(count):
        x[i] += pull[i] * _LONGEST_STEP / longest
    return fall
