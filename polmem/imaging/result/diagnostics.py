"""Signs that an image should not be trusted, each as a sentence that says what to try."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from polmem.core.beam import Beam
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.data.averaging import sample_groups, time_bins
from polmem.data.failures import far_off
from polmem.imaging.result.residuals import Residuals
from polmem.imaging.settings.requested import Settings

_POOR_CHI2 = 3.0
_HIGH_FLOOR = 0.1
_RIM = 0.05  # of the field's width, at each edge
_RIM_FLUX = 0.05  # of the flux: more there suggests that the field is too small
_FLUX_SCALE = 1.4  # twice what the calibration of the EHT, the hardest, is thought to err by
_DISAGREEMENT = 0.3  # NRMSE at half the beam, between starts that fit alike
_FEW_STATIONS = 4  # their gains take 7 of the 12 numbers that they measure
_FEW_CLOSURES = 30  # no more than the parameters of five elliptical Gaussians
_SCAN = 300.0  # seconds, within which a baseline measures nothing new


def warnings_for(
    image: Image,
    beam: Beam,
    chi2: Mapping[str, float],
    settings: Settings,
    chosen: Mapping[str, str],
    alternatives: Sequence[Image],
) -> Iterator[str]:
    """Yield a sentence for each thing amiss; ``chosen`` names the settings that were not given."""
    poor = [f"{value:.3g} for {name}" for name, value in chi2.items() if value > _POOR_CHI2]
    # CLEAN stops at a level in the image, where χ² is still well above 1.
    if poor and settings.method != "clean":
        yield (
            f"The fit is poor, with a reduced χ² of {' and '.join(poor)}: "
            "look for bad data, or try a wider fov, another flux or more starts."
        )
    for name in ("noise_floor", "pol_noise_floor"):
        if name in chosen and (floor := getattr(settings, name)) > _HIGH_FLOOR:
            yield (
                f"The fit is poor, and needed a {name} of {floor:.0%}: "
                "the data may be miscalibrated, or the source may vary or exceed the field."
            )
    if (rim := _rim_share(image)) > _RIM_FLUX:
        yield f"{rim:.0%} of the flux is at the edge of the field: try a wider fov or less flux."
    for alternative in alternatives:
        if (difference := _difference(image, alternative, beam)) > _DISAGREEMENT:
            yield (
                f"Two starts fit about equally well but differ by {difference:.0%}: "
                "the data do not settle the image, so compare other seeds."
            )


def gain_warnings(residuals: Residuals, settings: Settings) -> Iterator[str]:
    """Name the stations that fail, and say if the gains have taken the image's flux."""
    if settings.method == "closure":
        return
    amplitudes = np.abs(residuals.factors)
    for sentence in far_off(residuals.data, amplitudes):
        yield f"{sentence}; its gains allow for that, but consider flagging it."
    if abs(np.log(level := np.median(amplitudes))) > np.log(_FLUX_SCALE):
        yield (
            f"The image has {1 / level:.0%} of the data's amplitudes, and the gains hold the rest: "
            "try another flux or fov, or a smaller gain_scatter."
        )


def coverage_warnings(data: Observation) -> Iterator[str]:
    """Say what cannot be known if few stations observe together, or only for a moment."""
    one = np.unique(sample_groups(data, _SCAN, True), return_index=True)[1]
    links = np.array([time_bins(data, _SCAN), data.station1, data.station2])[:, one]
    present = np.unique(np.hstack([links[[0, 1]], links[[0, 2]]]), axis=1)
    baselines, stations = np.bincount(links[0]), np.bincount(present[0])
    phases, amplitudes = (np.maximum(baselines - stations + k, 0).sum() for k in (1, 0))
    # A further station that joins for a tenth of the data does not mend the rest.
    if (together := np.quantile(stations[links[0]], 0.9, method="lower")) <= _FEW_STATIONS:
        cause = f"only {together} stations observing together"
    elif phases + amplitudes < _FEW_CLOSURES:
        cause = f"only {phases} closure phases and {amplitudes} closure amplitudes"
    else:
        return
    yield (
        f"The coverage is too sparse, with {cause}: the total flux and any faint or extended "
        "structure cannot be known, and other images fit as well. Give the flux if you know it, "
        "and take error bars from samples."
    )


def _rim_share(image: Image) -> float:
    width = max(1, round(_RIM * min(image.grid.shape)))
    inner = image.i[width:-width, width:-width].sum()
    return float(1 - inner / image.flux) if image.flux > 0 else 0.0


def _difference(image: Image, other: Image, beam: Beam) -> float:
    """Return the NRMSE at half the beam, after the best shift by whole pixels."""
    a, b = (each.restore(beam.scaled(0.5)).i for each in (image, other))
    shape = 2 * a.shape[0], 2 * a.shape[1]
    overlap = np.fft.irfft2(np.fft.rfft2(a, shape) * np.fft.rfft2(b, shape).conj()).max()
    return float(np.sqrt(max(np.sum(a**2 + b**2) - 2 * overlap, 0) / np.sum(a**2)))
