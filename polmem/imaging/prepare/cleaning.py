"""The first step: cut, rescale, calibrate and deblur the data. It does not depend on the field.

1. Remove any field rotation and X/Y gains, and cut to the lengths of baseline that were asked for.
2. Leave out samples with impossible weights or labels, and correct the errors as `weights` finds.
3. Solve and divide out the Jones terms that need no image, and leave out the outliers.
4. Leave out the intra-site baselines, which may see flux beyond the field.
5. Divide out any scattering kernel.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

import numpy as np

from polmem.core.columns import Bools
from polmem.core.errors import DataError, warn
from polmem.core.observation import Observation
from polmem.data import estimates
from polmem.data.averaging import warn_of_far_bands, warn_of_turning
from polmem.data.failures import contradicted, overweighted
from polmem.data.noise import Scale, error_factors, rescaled
from polmem.data.zeros import without_dead
from polmem.imaging.prepare.calibration import Calibration
from polmem.imaging.prepare.feeds import Feeds
from polmem.imaging.prepare.placing import on_phase_centre, with_windows_masked
from polmem.imaging.prepare.weights import find_noise_scale, smooth_errors
from polmem.imaging.settings.plan import ruled_out
from polmem.imaging.settings.requested import Settings
from polmem.imaging.settings.resolved import Resolved, because
from polmem.instrument.chain import JonesSolution, Segments
from polmem.instrument.solutions import Leakage, on_circular_feeds
from polmem.instrument.terms import JonesTerm, StationGains
from polmem.variability.light_curve import LightCurve
from polmem.variability.noise import VariabilityNoise


@dataclass(frozen=True, kw_only=True)
class _Cleaning(Resolved):
    polarization: bool
    uv_min: float | None = None
    noise_scale: Scale = 1.0


@dataclass(frozen=True, eq=False)
class Prepared:
    """The ``data`` to fit, with no noise floor, and the ``choices`` that led to them.

    ``noise_scale`` is the median factor applied to the file's errors. ``intra_site_flux`` is what
    any baselines that were left out as intra-site see. The data have been divided by any
    ``light_curve``. If refraction or ``variability`` has joined their errors, they are also kept as
    ``thermal``, with neither, and as ``steady``, with refraction alone. Samples that share a
    fluctuation count for only their ``independence``. The ``calibration`` has been divided out.
    Averaged data have lost their ``wander`` too, and each stands for one of the ``segments``.
    """

    given: Settings
    data: Observation
    polarized: bool
    noise_scale: float
    intra_site_flux: float | None
    choices: tuple[Resolved, ...]
    calibration: Calibration
    segments: Segments | None = None
    wander: JonesSolution | None = None
    light_curve: LightCurve | None = None
    variability: VariabilityNoise | None = None
    independence: float = 1.0
    thermal: Observation | None = None
    steady: Observation | None = None

    def corrected(self, change: Callable[[Observation], Observation]) -> Self:
        """Make the same ``change`` to each form of the data."""
        thermal, steady = (each and change(each) for each in (self.thermal, self.steady))
        return replace(self, data=change(self.data), thermal=thermal, steady=steady)


def prepare_data(
    obs: Observation, given: Settings, own: Sequence[JonesTerm] = (), prior: Leakage | None = None
) -> Prepared:
    """Return the data that every method begins with, not yet averaged.

    The instrument also has the user's ``own`` terms, and its D-terms any ``prior``.
    """
    if (
        given.method == "robust"
        and given.gain_scatter is None
        and StationGains.name in ruled_out(given)
    ):
        given = replace(given, gain_scatter=0.0)
    feeds, whole = Feeds.of(obs, given, prior), obs
    given, obs = with_windows_masked(on_phase_centre(given, obs), obs), without_dead(obs)
    if given.polarization and not obs.has_polarization:
        raise DataError("The data have no cross hands (RL or LR), so no polarization to image.")
    why = "the data have cross hands" if obs.has_polarization else "no cross hands: Stokes I only"
    chosen = _Cleaning(given, polarization=because(obs.has_polarization, why))
    data, limit = (
        on_circular_feeds(obs, feeds.derotated, feeds.leakage),
        estimates.intra_site_limit(obs),
    )
    # Intra-site baselines are never imaged, but say much of the instrument.
    if given.uv_min is not None or given.uv_max is not None:
        within_sites = data.uv_distance < min(limit, given.uv_min or 0)
        kept = data.select(uv_min=given.uv_min, uv_max=given.uv_max).uv_distance
        data = data.take(
            within_sites | (kept.min() <= data.uv_distance) & (data.uv_distance <= kept.max())
        )
    shortest = limit if given.uv_min is None else given.uv_min
    calibration, data = Calibration(feeds).without(data, _impossible(data, given))
    data, chosen = _correct_errors(data, chosen, shortest)
    calibration, data = calibration.solve(data, whole, own, min(limit, shortest))

    flux = None
    if given.uv_min is None and (short := data.uv_distance < limit).any():
        flux = float(np.median(np.abs(data.stokes_i[short])))
        why = f"{short.sum()} intra-site samples see {flux:.3g} Jy, some perhaps outside the field"
        chosen = replace(chosen, uv_min=because(limit, why))
    if chosen.uv_min is not None:
        data = data.select(uv_min=chosen.uv_min)
    typical = float(np.median(error_factors(data, chosen.noise_scale)))
    warn_of_far_bands(data, "are imaged as one sky")
    if chosen.polarization:
        warn_of_turning(data, True, "one image of it loses")

    if given.deblur is not None:
        data = data.deblur(given.deblur)
    return Prepared(
        given, data, chosen.polarization, typical, flux, (chosen, feeds.choices), calibration
    )


def _impossible(data: Observation, given: Settings) -> Bools:
    bad = np.zeros(len(data), dtype=bool)
    if given.method == "closure":  # It promises an image that no gain can change.
        return bad
    at_odds = () if given.outliers is False else contradicted(data)
    for failed, sentence in chain(overweighted(data), at_odds):
        warn(f"{sentence}; those {failed.sum():,} samples are left out.")
        bad |= failed
    return bad


def _correct_errors(
    data: Observation, chosen: _Cleaning, shortest: float
) -> tuple[Observation, _Cleaning]:
    """Correct the file's errors, as judged on the baselines longer than the ``shortest``."""
    given = chosen.given
    smoothed = (
        smooth_errors(data) if given.method == "robust" and given.outliers is not False else data
    )
    if given.noise_scale is None:
        scale, why = find_noise_scale(smoothed.select(uv_min=shortest) if shortest else smoothed)
        why += ", once their own scatter is smoothed" * (smoothed is not data)
        chosen = replace(chosen, noise_scale=because(scale, why))
    elif isinstance(given.noise_scale, dict):
        for name in given.noise_scale:
            data.array.index(name)
        chosen = replace(chosen, noise_scale=dict.fromkeys(data.stations, 1.0))
    if chosen.noise_scale == 1:
        return smoothed, chosen
    provenance = replace(data.provenance, code="")
    return replace(rescaled(smoothed, chosen.noise_scale), provenance=provenance), chosen
