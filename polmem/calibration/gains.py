"""Self-calibration: the station gains g that best take an image's visibilities M to the data V.

They minimise, for errors σ,

    Σ |V − g₁·conj(g₂)·M|²/σ² + Σ ((log|g| − c)/s)² + Σ (c/s_c)².

s is a station's scatter, and c its mean level, which is fitted too. s_c is s/2, and at least 0.01.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from polmem.calibration.inputs import Scatter, check_pair, station_sizes
from polmem.core.columns import Bools, Complexes, Floats
from polmem.core.errors import DataError
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.parsers import band
from polmem.core.units import QuantityLike, to_wavelengths
from polmem.data import averaging
from polmem.data.estimates import intra_site_limit
from polmem.fourier.operator import FourierOperator
from polmem.instrument.chain import extents
from polmem.instrument.gains import fit_gain_scatter, gain_prior
from polmem.instrument.incidence import Incidence, precision_of
from polmem.instrument.solutions import Gains
from polmem.instrument.validity import longest_integrations, nearest_span
from polmem.threads import serial_blas

_UNUSED_SIGMA = 1e12
_RANDOM_PHASE_VARIANCE = np.pi**2 / 3
_STEPS = 60
_LONGEST_STEP = 0.5


@serial_blas
def solve_gains(
    obs: Observation,
    image: Image,
    *,
    interval: QuantityLike | None = None,
    channels: bool | QuantityLike = False,
    scatter: Scatter | None = None,
    noise_floor: float = 0.0,
    uv_min: QuantityLike | None = None,
    uv_max: QuantityLike | None = None,
) -> Gains:
    """Self-calibrate: solve for the stations' complex gains against an image.

    The gains g minimise ``Σ |V − g₁·conj(g₂)·M|²/σ²``, with a Gaussian prior on ``log|g|``. V and M
    are the Stokes I visibilities of the data and of the image. Intra-site baselines may see more
    than the image holds, so they are fitted with a flux of their own.

    Parameters
    ----------
    obs : Observation
        The data. For a deblurred image, pass them deblurred.
    image : Image
        The unrestored image.
    interval : float, str or Quantity, optional
        How long a gain holds: seconds, a duration such as ``"2min"``, or ``"scan"``. By default it
        holds for one integration.
    channels : bool, str or Quantity, default False
        Whether all IFs and channels share a gain, or the width of band that does, such as
        ``"64MHz"``. By default each frequency has its own.
    scatter : float or dict of str to float, optional
        The prior rms of ``log|g|``, as one number or by station. Zero solves for the phase alone.
        What is not given is estimated from the data.
    noise_floor : float, default 0.0
        A fraction of each baseline's amplitude, which is added to its error in an interval.
    uv_min, uv_max : float or str, optional
        The shortest and the longest baseline to solve on, in wavelengths or as ``"0.1Glambda"``. By
        default all are used. Intra-site baselines are used whatever the limits.

    Returns
    -------
    Gains
        The gains and their errors, which take the image as known. `Gains.apply` divides them out.

    Examples
    --------
    >>> import polmem
    >>> model = polmem.simulation.model("crescent")
    >>> obs = polmem.simulate(model, "EHT2017", cadence="40min")
    >>> gains = polmem.calibration.solve_gains(obs, model, interval="scan")
    >>> gains.stations == obs.stations
    True
    >>> calibrated = gains.apply(obs)
    """
    check_pair(obs, image)
    seconds = averaging.parse_interval(interval, "The solution interval")
    image = image.referred_to(obs.source, name="model")
    model = FourierOperator(image.grid, obs.u, obs.v).forward(image.i)
    intra_site = obs.uv_distance < intra_site_limit(obs)
    low = 0.0 if uv_min is None else to_wavelengths(uv_min, "uv_min")
    high = np.inf if uv_max is None else to_wavelengths(uv_max, "uv_max")
    used = ~intra_site & (obs.uv_distance >= low) & (obs.uv_distance <= high)
    if not used.any():
        raise DataError("No baseline lies between uv_min and uv_max.")
    width = band(channels, "channels")
    times = extents(obs.time, averaging.time_bins(obs, seconds))
    frequencies = extents(obs.frequency, averaging.frequency_bins(obs, width))

    def averaged(model: Complexes, used: Bools) -> Observation:
        merged = averaging.merge(_quotients(obs, model, used), seconds, width)
        return merged.with_noise_floor(noise_floor)

    def solve(quotients: Observation) -> Gains:
        estimated = fit_gain_scatter(quotients, np.ones(len(quotients), complex))
        found = _fit(quotients, station_sizes(scatter, obs, estimated), times, frequencies)
        return replace(found, durations=longest_integrations(found.times, obs))

    gains = solve(averaged(model, used))
    if not intra_site.any():
        return gains
    excess = _common_factor(averaged(model, intra_site), gains)
    return solve(averaged(np.where(intra_site, excess * model, model), used | intra_site))


def _enclosing_spans(spans: Floats, values: Floats) -> Floats:
    """Return the extent that each value lies in."""
    return spans[nearest_span(spans, values)]


def _common_factor(quotients: Observation, gains: Gains) -> float:
    """Return the mean amplitude that the gains leave, weighted by its errors and by theirs."""
    sums, amplitude = Incidence(quotients, +1), np.abs(quotients.stokes_i) + 1e-30
    residuals = np.log(amplitude) - sums.spread(np.log(np.abs(gains.value)))
    gain_variance = sums.spread(np.minimum(gains.amplitude_sigma, 1) ** 2)
    variance = (quotients.sigma_i / amplitude) ** 2 + gain_variance
    return float(np.exp(np.average(residuals, weights=1 / variance)))


def _quotients(obs: Observation, model: Complexes, used: Bools) -> Observation:
    """Return V/M, whose weighted mean over an interval holds all that is known of the gains."""
    used = used & (np.abs(model) * _UNUSED_SIGMA > obs.sigma_i)
    model = np.where(used, model, 1)
    correlations, sigma = np.zeros(obs.sigma.shape, complex), np.full(obs.sigma.shape, np.inf)
    correlations[:, 0] = np.where(used, obs.stokes_i / model, 1)
    sigma[:, 0] = np.where(used, obs.sigma_i / np.abs(model), _UNUSED_SIGMA)
    return replace(obs, correlations=correlations, sigma=sigma)


def _fit(quotients: Observation, scatter: Floats, times: Floats, frequencies: Floats) -> Gains:
    """Take Gauss-Newton steps, in which amplitudes and phases do not mix."""
    sums, differences = Incidence(quotients, +1), Incidence(quotients, -1)
    prior, precision = gain_prior(scatter), precision_of(scatter)
    # Only differences of phase are measured; this damps a step without moving the minimum.
    damping = np.eye(len(scatter)) / _RANDOM_PHASE_VARIANCE
    level, strength = np.zeros(sums.shape), np.abs(quotients.stokes_i) / quotients.sigma_i
    phase = differences.phases_along_a_tree(quotients.stokes_i, strength)
    for _ in range(_STEPS):
        gain = np.exp(sums.spread(level) + 1j * differences.spread(phase))
        weights, excess = np.abs(gain / quotients.sigma_i) ** 2, quotients.stokes_i / gain - 1
        per_stamp, overall = sums.gain_posterior(weights, prior)
        evidence = sums.gather(weights * (excess.real + sums.spread(level)))
        alone = _multiply_each(per_stamp, evidence)
        follows_offset = per_stamp * precision
        rise = alone + follows_offset @ (overall @ (precision * alone.sum(axis=0))) - level
        # Where noise makes a quotient too large, χ² is more curved in phase than the model says.
        phase_weights = weights * np.maximum(1 + excess.real, 1)
        rhs = differences.gather(weights * excess.imag)
        turn = _multiply_each(np.linalg.inv(differences.normal(phase_weights) + damping), rhs)
        level, phase = level + _limit_step(rise), phase + _limit_step(turn)
        if max(np.abs(rise).max(), np.abs(turn).max()) < 1e-7:
            break

    variance = np.einsum("tii->ti", per_stamp + follows_offset @ overall @ follows_offset.mT)
    strength, rows = sums.gather(weights), np.arange(len(level))
    solved = strength > 1e-12
    # The reference is the best station overall, of those that an interval has.
    reference = (solved * strength.sum(axis=0)).argmax(axis=1)
    covariance = np.linalg.inv(differences.normal(weights) + damping)
    own = np.einsum("tii->ti", covariance)
    phase_variance = own + own[rows, reference, None] - 2 * covariance[rows, reference]

    sample = np.unique(quotients.stamp, return_index=True)[1]
    return Gains(
        stations=quotients.stations,
        times=_enclosing_spans(times, quotients.time[sample]),
        frequencies=_enclosing_spans(frequencies, quotients.frequency[sample]),
        value=np.where(solved, np.exp(level + 1j * (phase - phase[rows, reference, None])), 1),
        amplitude_sigma=np.where(solved, np.sqrt(variance), np.inf),
        phase_sigma=np.where(solved, np.sqrt(np.maximum(phase_variance, 0)), np.inf),
        reference=reference,
        scatter=scatter,
    )


def _multiply_each(matrices: ArrayLike, vectors: Floats) -> Floats:
    return np.einsum("tij,tj->ti", np.asarray(matrices), vectors)


def _limit_step(step: Floats) -> Floats:
    return step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
