"""Whether the file's weights are 1/σ², and what makes them so.

1. Errors that vary by chance are smoothed: σ becomes σ̄ (σ/σ̄)ᵇ. σ̄ is their geometric mean on a
   baseline over ten minutes, and b the slope of the log of the true noise on log(σ/σ̄).
2. The errors are multiplied by the scatter of the data over them, unless that is near 1. It is
   measured on quantities that no gain changes, for the whole array or for each station.
"""

from dataclasses import replace

import numpy as np

from polmem.core.columns import Bools, Floats, Ints, group_sums
from polmem.core.errors import warn
from polmem.core.observation import Observation
from polmem.core.samples import LR, PARALLEL, RL
from polmem.data.averaging import sample_groups, subsample
from polmem.data.noise import Scale
from polmem.data.scatter import Scatter, least_scatter, within_scans

# The scatter over the errors that needs no rescaling. The upper end is tight, since errors even
# a little too small would pass for a signal that averaging destroys.
_TRUSTED = 0.7, 1.03
_HARMLESS = 1.4  # errors that may be too small by no more than this need no warning
_RADIOMETER_SLACK = 4.0  # opacity, gains and quantisation change simulated errors by less
_STATION_SCATTER = 0.4  # rms of the baselines' log factors; files with true weights show under 0.2
_ENOUGH_SAMPLES = 250_000  # they give the scale to a part in 500
_STEADY_SECONDS = 600.0  # for which a baseline's true noise hardly changes
_NEGLIGIBLE_SCATTER = (
    0.1  # errors whose log scatters by less than this cost under 2% in sensitivity
)
_LEAST_TRUE_SLOPE = 0.5  # true errors give a slope near 1, and those from a few readings about 0.1
_CHANCE_SPREADS, _FEWEST_TO_SMOOTH = 2.5, 6
_ADVICE = "If the file's weights are not 1/σ², give a noise_scale."


def find_noise_scale(data: Observation) -> tuple[Scale, str]:
    """Return the factor on the errors, or each station's, and why. Warn if the data cannot tell."""
    data = subsample(data, _ENOUGH_SAMPLES)
    simulated = _has_simulated_errors(data)
    if (found := within_scans(data)) is not None:
        slack = 1.0
    elif simulated:
        return 1.0, "the errors are those of the simulation"
    elif (found := least_scatter(data)) is not None:
        slack = 1 + 2 * found.error
    else:
        warn(
            f"The errors could not be tested, for the data are too few or show no noise. {_ADVICE}"
        )
        return 1.0, "too few repeated samples to test the errors"

    why, alike = (
        f"{found.origin} scatters by {found.scale:.2g} times its errors",
        _has_uniform_weights(data),
    )
    if not (found.sure or (found.white and (alike or found.scale < _HARMLESS))):
        warn(
            f"The errors could not be found from the data: {why}, but the source may add to that. "
            + _ADVICE
        )
        if found.scale > _TRUSTED[0] and not alike:
            return 1.0, f"{why}, which is only an upper limit"
    elif not simulated and (factors := _by_station(found, data, alike)):
        return factors, f"{why}, and by more at some stations than at others"
    return 1.0 if _TRUSTED[0] < found.scale < _TRUSTED[1] * slack else _rounded(found.scale), why


def smooth_errors(data: Observation) -> Observation:
    """Smooth errors that differ from sample to sample by chance, and not as the noise does.

    Some programs take each error from the scatter of a few readings. A sample may then have a
    hundred times its due weight, and an average seems surer than it is.
    """
    some = subsample(data, _ENOUGH_SAMPLES)
    spread, slope, error = _noise_over_errors(some)
    if spread < _NEGLIGIBLE_SCATTER or slope + 3 * error > _LEAST_TRUE_SLOPE:
        return data
    jitter = _jitter(data, sample_groups(data, _STEADY_SECONDS, False))
    # An error far above the rest is no chance: that sample is short, or its station is down.
    chance = np.minimum(jitter, _CHANCE_SPREADS * spread)
    sigma = data.sigma * np.exp((max(slope, 0) - 1) * chance)
    return replace(data, sigma=sigma, provenance=replace(data.provenance, code=""))


def _noise_over_errors(data: Observation) -> tuple[float, float, float]:
    """Return the rms `_jitter` of RL and LR, and the slope of log noise on it, with its error."""
    group, stokes_i = sample_groups(data, _STEADY_SECONDS, False), data.stokes_i
    jitter, along, across = _jitter(data, group), [], []
    for product in (RL, LR):
        used, seen = np.isfinite(data.sigma[:, product]), data.correlations[:, product]
        power = group_sums(group, used * np.abs(stokes_i) ** 2)
        ratio = group_sums(group, seen * stokes_i.conj()) / np.where(power > 0, power, 1)
        residuals = np.abs(seen - ratio[group] * stokes_i)
        used &= (group_sums(group, used * 1.0)[group] >= _FEWEST_TO_SMOOTH) & (residuals > 0)
        along.append(jitter[used, product])
        across.append(
            _subtract_means(group, np.log(residuals, where=used, out=0 * residuals), used)[used]
        )
    x, y = np.concatenate(along), np.concatenate(across)
    if not x.any():
        return 0.0, 1.0, np.inf
    return float(x.std()), float(x @ y / (x @ x)), float(y.std() / np.linalg.norm(x))


def _jitter(data: Observation, group: Ints) -> Floats:
    """Return the log of each error over those of its group."""
    logs = np.log(data.sigma).T
    return np.transpose([_subtract_means(group, each, np.isfinite(each)) for each in logs])


def _subtract_means(group: Ints, values: Floats, used: Bools) -> Floats:
    means = group_sums(group, np.where(used, values, 0)) / np.maximum(
        group_sums(group, used * 1.0), 1
    )
    return np.where(used, values - means[group], 0)


def _by_station(found: Scatter, data: Observation, alike: bool) -> dict[str, float] | None:
    """Return each station's factor, if the weights plainly miss how their sensitivities differ."""
    # A triangle shows little but its weakest baseline, so it must not overrule real weights.
    if not (alike or (found.white and found.samples.shape[1] == 1)):
        return None
    factors, significant = found.by_station(data)
    if (
        not significant
        or np.std(np.log(factors[data.station1] * factors[data.station2])) < 2 * _STATION_SCATTER
    ):
        return None
    return {name: _rounded(factors[data.array.index(name)]) for name in data.stations}


def _has_simulated_errors(data: Observation) -> bool:
    """Whether the data are simulated, and their errors still about those that the SEFDs give."""
    sefd = np.array([station.sefd or np.nan for station in data.array])
    seen = data.sigma[:, PARALLEL].min(axis=1) ** 2 * 2 * data.bandwidth * data.duration
    ratio = np.sqrt(np.median(seen / (sefd[data.station1] * sefd[data.station2])))
    altered = ratio > _RADIOMETER_SLACK or ratio < 1 / _RADIOMETER_SLACK
    return data.provenance.simulated and not altered


def _has_uniform_weights(data: Observation) -> bool:
    """Whether the weights are constant, or count no more than the time and band averaged."""
    sigma = data.sigma[:, PARALLEL].min(axis=1)
    counted = sigma * np.sqrt(data.duration * np.maximum(data.bandwidth, 1))
    return any(np.ptp(each) < 0.01 * each.max() for each in (sigma, counted))


def _rounded(factor: float) -> float:
    return float(f"{factor:.3g}")
