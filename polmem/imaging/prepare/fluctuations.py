"""What a still image cannot hold: a flux that changes, structure that does, and refraction.

The data are divided by any light curve. The other two join the errors of Stokes I:

    σ² = σ_thermal² + (F r / K)² + (F s)².

F is the total flux, r the refractive noise over the flux, K the scattering kernel's taper, and s
the variability over the flux on that baseline. RL and LR get only the last term, with their own s.
"""

from dataclasses import dataclass, replace

import numpy as np

from polmem.core.columns import Floats
from polmem.core.errors import DataError, warn
from polmem.core.observation import Observation
from polmem.core.samples import CROSS
from polmem.core.units import two_digits
from polmem.data import estimates
from polmem.data.noise import with_added_noise
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.settings.resolved import Resolved, because
from polmem.instrument.refraction import refractive_noise
from polmem.instrument.scattering import scattering_taper
from polmem.variability.light_curve import LightCurve
from polmem.variability.noise import VariabilityNoise


@dataclass(frozen=True, kw_only=True)
class _Fluctuations(Resolved):
    variability: float | None = None
    refraction: bool | None = None


@dataclass(frozen=True, kw_only=True)
class _NoVariabilityNoise(Resolved):
    """Among the choices, it says that no variability is to join the errors."""


def divide_by_light_curve(prepared: Prepared, obs: Observation) -> Prepared:
    """Divide a source that varies by its light curve: the one given, or else that in ``obs``."""
    given, data = prepared.given, prepared.data
    if not given.varies:
        return prepared
    _check_frames(given.frames, data)
    points = given.light_curve
    curve = LightCurve.of_points(points, obs) if points else LightCurve.of_intra_site(obs)
    if curve is None:
        return prepared
    if (missed := np.mean(~curve.covers(data.time))) > 0.05:
        warn(f"The light curve has no point within half an hour of {missed:.0%} of the samples.")
    curve = curve.within(data)
    flux = prepared.intra_site_flux and (prepared.intra_site_flux if points else curve.flux.mean())
    return replace(prepared, data=curve.divide(data), intra_site_flux=flux, light_curve=curve)


def skip_variability_noise(prepared: Prepared) -> Prepared:
    """Keep the variability out of the errors, for frames that measure it by themselves.

    With no image, the fine structure of a bright jet can pass for a variability that would hide it.
    """
    if not prepared.given.frames:
        return prepared
    return replace(prepared, choices=(*prepared.choices, _NoVariabilityNoise(prepared.given)))


def _check_frames(frames: int | None, data: Observation) -> None:
    """Gaps may leave frames empty, so an average that polmem chose is no reason to refuse."""
    if (frames or 0) > (times := len(np.unique(data.time))):
        raise DataError(f"The data have {times} times, too few for {frames} frames.")


def with_fluctuations(prepared: Prepared) -> Prepared:
    """Add to the errors of averaged data, since neither kind of noise averages down."""
    given, data = prepared.given, prepared.data
    refracted = given.deblur is not None and given.refraction is not False
    if not (refracted or given.varies):
        return prepared
    if given.average_time is not None:
        _check_frames(given.frames, data)
    source, chosen = estimates.outline(data, given.flux), _Fluctuations(given)
    if given.deblur is not None and refracted:
        taper = scattering_taper(given.deblur, data.u, data.v, data.frequency)
        share = refractive_noise(given.deblur, data.u, data.v, data.frequency.mean(), source.size)
        why = f"it adds {share.min():.2%} to {share.max():.2%} of the flux to the errors"
        chosen = replace(chosen, refraction=because(True, why))
        data = _add_errors(data, source.flux * share / taper, 0 * share)
    steady, noise, independence = data, None, 1.0
    if given.varies and not any(isinstance(each, _NoVariabilityNoise) for each in prepared.choices):
        if prepared.light_curve is None:
            warn(
                "There is no intra-site baseline to give a light curve, so the total flux is left "
                "to the stations' gains; give a light_curve if it changes."
            )
        noise = VariabilityNoise.measured(prepared.data, source.flux, source.size)
        noise = noise.scaled_to(given.variability or two_digits(noise.size))
        why = (
            f"of the flux at {noise.pivot / 1e9:.2g} Gλ, as the amplitudes show "
            f"({noise.pol_size:.2g} in P); knee {noise.knee / 1e9:.2g} Gλ, "
            f"slope {noise.slope:.2g}, timescale {noise.memory / 60:.2g} min"
        )
        chosen = replace(chosen, variability=because(noise.size, why))
        jansky = source.flux * noise.shape(data.uv_distance)
        data = _add_errors(data, noise.size * jansky, noise.pol_size * jansky)
        shared = np.mean(1 - (steady.sigma_i / data.sigma_i) ** 2)
        independence = float(1 / (1 + shared * (noise.sharing(data) - 1)))
    return replace(
        prepared,
        data=data,
        thermal=prepared.data,
        steady=steady,
        variability=noise,
        independence=independence,
        choices=(*prepared.choices, chosen),
    )


def _add_errors(data: Observation, stokes_i: Floats, cross_hands: Floats) -> Observation:
    """Add errors in Jy, in quadrature."""
    sigma = with_added_noise(data, stokes_i).sigma.copy()
    sigma[:, CROSS] = np.hypot(data.sigma[:, CROSS], cross_hands[:, None])
    return replace(data, sigma=sigma)
