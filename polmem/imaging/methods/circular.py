"""Stokes V and the stations' R/L gains, for a finished image of I and P.

With I and the gains common to both hands known, the problem is linear:

    (RR − LL) / 2gM = F[v·I] / M + (ρ₁ + conj(ρ₂)) / 2 + e₁₂.

F is the Fourier transform, M = F[I], g is the baseline's gain, ρ = log(g_R/g_L) at each station,
and e is a constant error of the baseline. v = V/I is an overall level plus a Gaussian process on
cells, and is cut off where |m|² + v² would pass 1.
"""

from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse, special

from polmem.calibration.effects import Effect, EffectsFit
from polmem.calibration.rl_gains import FREE_LEVEL, LEAST_FLOOR, HandProblem
from polmem.core.columns import Complexes, Floats
from polmem.core.errors import DataError
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.samples import LL, PARALLEL, RR
from polmem.data.noise import fit_floor
from polmem.fourier.operator import FourierOperator
from polmem.imaging.sky.cell_transform import MOST_ENTRIES
from polmem.imaging.sky.mesh import Mesh
from polmem.imaging.sky.thinning import thin_samples
from polmem.instrument.solutions import RLGains

DETECTION_SIGMAS = 3.0

_STRUCTURE, _LEVEL = range(2)
_LARGE_V = 0.03  # the cells are fine enough to show changes of V/I by this much
_CORRELATION_CELLS = 4.0  # the correlation length of V/I
_LEAST_RMS, _NONE = 1e-3, 1e-7
_TOLERANCE = 1e-5
_SAME_FLOOR, _MOST_ROUNDS = 1.3, 3  # a smaller change of the floor leaves the image as it is
_LIMIT_FALL, _LIMIT_STEP = 2.0, 1.2  # the log evidence falls by 2 at two standard deviations


@dataclass(frozen=True, kw_only=True)
class CircularStatistics:
    """What the data say of Stokes V. All but the significances are fractions of Stokes I.

    Attributes
    ----------
    significance : float
        The significance in σ of any variation of V/I over the source. It is judged against noise,
        R/L gains that wander, and constant errors of the baselines.
    rms : float
        The likeliest rms of that variation.
    rms_limit : float
        The upper limit on that rms, at 2σ.
    net : float
        The total V over the total I, if the stations' ``log|g_R/g_L|`` average to 0.
    net_sigma : float
        The 1σ error of ``net``, which comes mostly from the scatter of those gains.
    net_significance : float
        The significance of ``net`` in σ. Below 3, the level of the image is drawn towards 0.
    noise_floor : float
        The fraction of Stokes I that was added to the errors of V.
    """

    significance: float
    rms: float
    rms_limit: float
    net: float
    net_sigma: float
    net_significance: float
    noise_floor: float

    @property
    def detected(self) -> bool:
        """Whether V varies over the source, or has a net value, at 3σ or more."""
        return max(self.significance, self.net_significance) >= DETECTION_SIGMAS

    def to_dict(self) -> dict[str, float | bool]:
        """Convert the figures to JSON's types.

        Returns
        -------
        dict
            Every field by its name, and ``detected``.
        """
        return {"detected": self.detected, **asdict(self)}

    def __str__(self) -> str:
        varies = (
            f"V/I varies by {self.rms:.2%} rms ({self.significance:.1f}σ)"
            if self.significance >= DETECTION_SIGMAS
            else f"V/I varies by under {self.rms_limit:.2%} rms ({self.significance:.1f}σ from 0)"
        )
        return (
            f"{'detected' if self.detected else 'not detected'}. {varies}; its net value is "
            f"{self.net:+.2%} ± {self.net_sigma:.2%} if the stations' R/L gains average to 1"
        )


@dataclass(frozen=True, eq=False)
class CircularPosterior:
    """The posterior of V/I in the cells of a ``mesh``, and lastly of the level that they share.

    It is that of a free level and a learned structure, whether or not either is detected.
    """

    mesh: Mesh
    mean: Floats
    covariance: Floats

    def draw(self, random: np.random.Generator) -> Floats:
        """Return a plane of V/I."""
        # The level and the cells' mean are hard to tell apart, so the matrix is nearly singular.
        variances, axes = self._axes
        values = self.mean + axes @ random.normal(0, np.sqrt(np.maximum(variances, 0)))
        areas = self.mesh.side.astype(float) ** 2
        return self.mesh.draw(areas * (values[:-1] + values[-1])) / self.mesh.draw(areas)

    @cached_property
    def _axes(self) -> tuple[Floats, Floats]:
        return linalg.eigh(self.covariance)


@dataclass(frozen=True, eq=False)
class CircularFit:
    """The plane ``v``, and the V that it leaves of each sample, which has the error ``sigma``.

    Of data too many for the memory, only ``share_used`` is fitted.
    """

    v: Floats
    fractions: CircularPosterior
    rl_gains: RLGains
    statistics: CircularStatistics
    data: Observation
    residuals: Complexes
    sigma: Floats
    chi2: float
    chi2_thermal: float
    share_used: float


def fit_circular(
    image: Image, data: Observation, factors: Complexes, removed: RLGains
) -> CircularFit:
    """Fit V to ``data`` that have the gain ``factors``, and have had some R/L gains ``removed``."""
    both = np.isfinite(data.sigma[:, PARALLEL]).all(axis=1)
    if not both.any():
        raise DataError("None of the samples that were fitted has both RR and LL, for Stokes V.")
    data, factors = data.take(np.flatnonzero(both)), factors[both]
    sigma = np.linalg.norm(data.sigma[:, PARALLEL], axis=1) / 2 / np.abs(factors)
    mesh = Mesh.of(image.grid, image.i, np.ones(image.i.shape, bool), data, (_LARGE_V / sigma) ** 2)
    offered = len(data)
    if offered * len(mesh) > MOST_ENTRIES:
        rows = thin_samples(data, int(MOST_ENTRIES / len(mesh)))
        data, factors, sigma = data.take(rows), factors[rows], sigma[rows]
    operator = FourierOperator(image.grid, data.u, data.v, tolerance=_TOLERANCE)
    stokes_i = operator.forward(image.i)
    stokes_v = (data.correlations[:, RR] - data.correlations[:, LL]) / 2 / factors
    problem = HandProblem.of(removed, data, stokes_v / stokes_i)

    # The cells overlap, and share out each pixel, so that V/I is smooth.
    areas = mesh.side.astype(float) ** 2
    share = image.i / mesh.draw(areas)
    design = np.empty((len(data), len(mesh)), complex, order="F")
    for k, area in enumerate(areas):
        design[:, k] = operator.forward(share * area * mesh.cell(k)) / stokes_i
    sky = [
        Effect(design, _LARGE_V, _LEAST_RMS, None, mesh.correlation(_CORRELATION_CELLS)),
        Effect(sparse.csc_array(design.sum(axis=1, keepdims=True)), FREE_LEVEL),
        problem.baseline_errors(),
    ]
    thermal = sigma / np.abs(stokes_i)
    fit, floor = _with_floor(problem, sky, thermal)

    stations = int(np.isin(removed.stations, data.stations).sum())
    fluxes = areas * mesh.draw_back(share) / image.flux
    found = _statistics(fit, np.append(fluxes, fluxes.sum()), stations, floor)
    own = slice(len(mesh) + 1)
    posterior = CircularPosterior(mesh, fit.mean[own], fit.covariance[own, own])
    if found.net_significance < DETECTION_SIGMAS:
        fit = fit.with_fixed_rms(_LEVEL, _NONE)
    if found.significance < DETECTION_SIGMAS:
        fit = fit.with_fixed_rms(_STRUCTURE, _LEAST_RMS).learned()
    fractions = fit.mean[fit.places[_STRUCTURE]] + fit.mean[fit.places[_LEVEL]]
    v = clip_v(share * mesh.draw(areas * fractions), image)

    stations_part = sum(
        effect.design @ fit.mean[place]
        for effect, place in list(zip(fit.effects, fit.places, strict=True))[len(sky) :]
    )
    residuals = (problem.values - stations_part) * stokes_i - operator.forward(v)
    chi2 = [
        float(np.mean(np.abs(residuals / np.hypot(sigma, added * np.abs(stokes_i))) ** 2) / 2)
        for added in (floor, 0)
    ]
    gains, used = problem.gains(fit), len(data) / offered
    return CircularFit(v, posterior, gains, found, data, residuals, sigma, chi2[0], chi2[1], used)


def clip_v(v: Floats, image: Image) -> Floats:
    """Cut V off where the ``image`` would be more than wholly polarized."""
    room = np.sqrt(np.maximum(image.i**2 - (0 if image.p is None else abs(image.p) ** 2), 0))
    return np.clip(v, -room, room)


def _with_floor(
    problem: HandProblem, sky: list[Effect], thermal: Floats
) -> tuple[EffectsFit, float]:
    """Learn the priors, and the least floor that brings χ² down to its expected value."""

    def excess(floor: float) -> float:
        count = 2 * len(thermal)
        chi2 = np.sum(squares / (thermal**2 + floor**2))
        # Chance moves χ² by √(2·count), which is no reason for a floor.
        return float(chi2 / (max(count - fit.measured.sum(), count / 4) + np.sqrt(2 * count)))

    floor, sizes = LEAST_FLOOR, None
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        fit = problem.fit(sky, np.hypot(thermal, floor))
        fit = (fit if sizes is None else replace(fit, rms=sizes)).learned()
        squares, sizes = np.abs(problem.values - fit.model) ** 2, fit.rms
        needed = fit_floor(excess, LEAST_FLOOR)
        if not rounds_left or 1 / _SAME_FLOOR < needed / floor < _SAME_FLOOR:
            break
        floor = needed
    return fit, floor


def _statistics(fit: EffectsFit, fluxes: Floats, stations: int, floor: float) -> CircularStatistics:
    """Judge a fit whose level is free. ``fluxes`` take the sky's unknowns to the net V/I."""
    gained = fit.evidence - fit.with_fixed_rms(_STRUCTURE, _NONE).learned().evidence
    rms = limit = float(fit.rms[_STRUCTURE])
    while limit < 1 and fit.evidence - fit.with_fixed_rms(_STRUCTURE, limit).evidence < _LIMIT_FALL:
        limit *= _LIMIT_STEP
    sky = slice(len(fluxes))
    net, error = fluxes @ fit.mean[sky], np.sqrt(fluxes @ fit.covariance[sky, sky] @ fluxes)
    # The error comes from the scatter of a few stations, so the ratio has Student's distribution.
    chance = special.stdtr(stations - 1, -abs(net) / error)
    return CircularStatistics(
        significance=float(np.sqrt(2 * max(gained, 0))),
        rms=rms,
        rms_limit=min(limit, 1.0),
        net=float(net),
        net_sigma=float(error),
        net_significance=abs(float(special.ndtri(chance))),
        noise_floor=floor,
    )
