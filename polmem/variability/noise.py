"""How far the visibilities stray from those of the mean image, measured with no image.

A still source of some size gives amplitudes that are smooth over the uv plane. A station's gain
moves all of its baselines by one factor. What changes from one time to the next, and is neither
that nor thermal noise, is the source. The three are told apart by their covariances.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from polmem.core.columns import Floats
from polmem.core.observation import Observation
from polmem.core.samples import LR, RL
from polmem.core.units import SECONDS_PER_DAY

_BLOCK, _MOST_BLOCKS = 300, 3  # samples taken together, some hours of them; and such blocks
_SPACING_SECONDS = 400  # times closer than this see the same fluctuation, so one stands for all
_OFFSET = 0.1  # of a station's gain over a whole block
_FAR = 60.0  # e-folds of a correlation, past which it is held: subnormal numbers are slow
_SHORT_SLOPE = 2  # the variance rises as u², since moving flux about changes the phase first
# The logs of the noise's size, knee, slope and memory in hours; of the gains; of errors that do not
# close; and of the source's size.
# Each has a broad Gaussian prior, which matters only where the data are silent.
_EXPECTED = np.log([0.01, 0.25, 2.5, 0.25, 0.03, 0.005, 1.0])
_DOUBT = np.array([3.0, 0.7, 0.3, 0.5, 1.5, 1.5, 0.2])
_NO_NOISE, _MUCH_NOISE = np.log([1e-6, 0.05])  # from too little noise, the cost has no slope


@dataclass(frozen=True)
class VariabilityNoise:
    """A broken power law in the baseline's length, as in Broderick et al. 2022.

    ``size`` is the rms of Stokes I at the ``pivot``, and ``pol_size`` that of RL and LR, each over
    the flux. Past the ``knee`` the variance falls with the power ``slope``. It forgets itself in
    ``memory`` seconds. The ``evidence`` is the fall in χ² from a still source.
    """

    size: float
    pol_size: float
    pivot: float
    knee: float
    slope: float
    memory: float
    evidence: float

    @classmethod
    def measured(
        cls, data: Observation, flux: float, radius: float, polarized: bool = True
    ) -> Self:
        """Fit to the amplitudes of a source of that ``flux`` and rms ``radius``."""
        longest = float(data.uv_distance.max())
        stokes_i = _blocks(data, np.abs(data.stokes_i) / flux, data.sigma_i / flux, radius)
        logs, cost = _likeliest(stokes_i, np.append(_MUCH_NOISE, _EXPECTED[1:]), slice(None))
        still = np.append(_NO_NOISE, logs[1:])
        evidence = _likeliest(stokes_i, still, slice(4, None))[1] - cost
        cross = [
            block
            for hand in (RL, LR) * polarized
            for block in _blocks(
                data, np.abs(data.correlations[:, hand]) / flux, data.sigma[:, hand] / flux, radius
            )
        ]
        # Weak cross hands cannot fix a shape of their own.
        pol_size = np.exp(_likeliest(cross, logs, slice(0, 1))[0][0]) if cross else 0.0
        size, knee, slope, hours = np.exp(logs[:4]).tolist()
        return cls(
            size, float(pol_size), longest / 2, knee * longest, slope, 3600 * hours, evidence
        )

    def scaled_to(self, size: float) -> Self:
        """Return the same shape at another size."""
        # Where Stokes I showed next to no variability, the ratio to it means nothing.
        pol_size = min(self.pol_size * size / self.size, float(np.hypot(size, self.pol_size)))
        return replace(self, size=size, pol_size=pol_size)

    def sharing(self, data: Observation) -> float:
        """Return how many samples of a baseline see one fluctuation, on average."""
        baselines, total = data.station1 * len(data.array) + data.station2, 0.0
        for baseline in np.unique(baselines):
            seconds = data.time[baselines == baseline] * SECONDS_PER_DAY
            some = seconds[:: -(-len(seconds) // _BLOCK)]
            alike = np.exp(-np.abs(some[:, None] - seconds) / self.memory)
            total += len(seconds) * alike.sum(axis=1).mean()
        return float(total / len(data))

    def shape(self, length: Floats) -> Floats:
        """Return the rms on baselines of each length, over that at the pivot."""
        return _broken(length / self.knee, self.slope) / _broken(self.pivot / self.knee, self.slope)


class _Block(NamedTuple):
    """Amplitudes with the fixed parts of their covariance. Lengths are over the longest."""

    amplitude: Floats
    length: Floats
    level: Floats  # the outer product of the typical amplitudes at those lengths
    apart: Floats  # 2π²(radius·Δu)², to each other sample and to its mirror image
    lag: Floats  # the hours between them
    offsets: Floats  # the covariance that the stations' constant gains give
    gains: Floats  # that of gains of unit rms, drawn at each time
    thermal: Floats

    def cost(self, logs: Floats) -> tuple[float, Floats]:
        """Return −2 log likelihood, and its gradient on the logs."""
        from scipy.linalg import cholesky, lapack

        size, knee, slope, memory, gains, unclosed, radius = np.exp(logs)
        spread = np.minimum(radius**2 * self.apart, _FAR)
        nears, fading = np.exp(-spread), np.minimum(self.lag / memory, _FAR)
        near, knees = nears.sum(axis=0), np.append(self.length, 0.5) / knee
        noise = size * _broken(knees[:-1], slope) / _broken(knees[-1], slope)
        varying = np.exp(-fading) * np.outer(noise, noise)
        sky, unshared = self.level + varying, (unclosed * self.amplitude) ** 2
        covariance = near * sky + self.offsets + gains**2 * self.gains
        covariance += np.diag(self.thermal + unshared + 1e-10)
        factor = cholesky(covariance, check_finite=False)
        upper = lapack.dpotri(factor)[0]
        inverse = upper + np.triu(upper, 1).T
        pull = inverse @ self.amplitude

        on_covariance = inverse - np.outer(pull, pull)
        on_varying = on_covariance * near * varying
        on_noise = 2 * on_varying.sum(axis=1)
        on_shape = np.append(on_noise, -on_noise.sum())  # The last is the pivot's.
        past = 1 / (1 + knees ** -(slope + _SHORT_SLOPE))
        gradient = [
            on_noise.sum(),
            on_shape @ past * (slope + _SHORT_SLOPE) / 2,
            on_shape @ (past * np.log(knees)) * -slope / 2,
            np.vdot(on_varying, fading),
            2 * gains**2 * np.vdot(on_covariance, self.gains),
            2 * np.diag(on_covariance) @ unshared,
            -2 * np.vdot(on_covariance * sky, (nears * spread).sum(axis=0)),
        ]
        return float(self.amplitude @ pull + 2 * np.log(np.diag(factor)).sum()), np.array(gradient)


def _broken(length: Floats | float, slope: float) -> Floats:
    return np.sqrt(length**_SHORT_SLOPE / (1 + length ** (slope + _SHORT_SLOPE)))


def _blocks(data: Observation, amplitude: Floats, sigma: Floats, radius: float) -> list[_Block]:
    """Split the samples that were measured into runs of time, and keep a few, evenly spread."""
    bins = ((data.time - data.time[0]) * SECONDS_PER_DAY // _SPACING_SECONDS).astype(int)
    firsts = data.stamp[np.searchsorted(bins, bins)]
    measured = np.flatnonzero(np.isfinite(sigma) & (data.stamp == firsts))
    if not len(measured):
        return []
    runs = np.array_split(measured, -(-len(measured) // _BLOCK))
    kept = np.unique(np.linspace(0, len(runs) - 1, _MOST_BLOCKS).round().astype(int))
    length, points = data.uv_distance / data.uv_distance.max(), data.u + 1j * data.v
    blocks = []
    for run in (runs[k] for k in kept):
        alike = np.exp(-0.5 * ((length[run, None] - length[run]) / 0.15) ** 2)
        typical = np.sqrt(alike @ amplitude[run] ** 2 / alike.sum(axis=1))
        ends = np.eye(len(data.array))[[data.station1[run], data.station2[run]]].sum(axis=0)
        steps = np.abs([points[run, None] - points[run], points[run, None] + points[run]])
        level, shared = np.outer(typical, typical), ends @ ends.T
        lag = np.abs(np.subtract.outer(data.hours[run], data.hours[run]))
        blocks.append(
            _Block(
                amplitude[run],
                length[run],
                level,
                2 * (np.pi * radius * steps) ** 2,
                lag,
                shared * _OFFSET**2 * level,
                shared * (lag == 0) * np.outer(amplitude[run], amplitude[run]),
                sigma[run] ** 2,
            )
        )
    return blocks


def _likeliest(blocks: Sequence[_Block], logs: Floats, free: slice) -> tuple[Floats, float]:
    """Vary the ``free`` ones of the logs, and return them all with the cost that is left."""
    from scipy.optimize import minimize

    # Per sample, the cost has a curvature near 1, so the first step is a modest one.
    count = sum(len(block.amplitude) for block in blocks)

    def with_free(values: Floats) -> Floats:
        trial = logs.copy()
        trial[free] = values
        return trial

    def cost(values: Floats) -> tuple[float, Floats]:
        trial = with_free(values)
        strain = np.append(0, ((trial - _EXPECTED) / _DOUBT)[1:])
        costs, slopes = zip(*(block.cost(trial) for block in blocks), strict=True)
        gradient = sum(slopes) + 2 * strain / _DOUBT
        return (sum(costs) + strain @ strain) / count, gradient[free] / count

    bounds = np.stack([_EXPECTED - 3 * _DOUBT, np.minimum(_EXPECTED + 3 * _DOUBT, 2)], axis=1)
    options = {"ftol": 1e-6, "maxiter": 30}
    found = minimize(
        cost, logs[free], jac=True, method="L-BFGS-B", bounds=bounds[free], options=options
    )
    return with_free(found.x), count * float(found.fun)
