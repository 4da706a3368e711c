"""What the image leaves of the data, once the stations' gains are out, and what that says."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polmem.core.beam import Beam
from polmem.core.columns import Complexes, Floats
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.samples import LR, RL
from polmem.core.units import MAS, Radians, angle_unit, format_angle
from polmem.fourier.matched_filter import MatchedFilter
from polmem.fourier.operator import FourierOperator
from polmem.imaging.settings.requested import Settings
from polmem.imaging.solve.point_error import point_error
from polmem.instrument.selfcal import SelfCalibration

_SEARCHED_FRINGES = 128  # the least width in which missing flux is looked for
# Errors that belong to baselines, such as leakage, reach this share of the amplitudes in good data.
_ALLOWANCE = 0.01
_LEFT_BY_CLEAN = 0.1  # of the flux: CLEAN leaves this much, spread below its threshold, by design
_VARYING = 2.0  # variability is shared by several samples, which makes its peaks this much higher
_SIGNIFICANT = 7.0  # noise peaks at 4.5 in a field this wide, and its scale is known to a third


@dataclass(frozen=True, kw_only=True)
class ResidualStatistics:
    """The figures of a residual image. Brightnesses are in Jy per beam.

    `noise` and `pol_noise` are the ones to quote, and to judge a feature by.

    Attributes
    ----------
    rms : float
        The rms of Stokes I over the field.
    thermal_rms : float
        The rms that the errors of the data alone would give, with no noise floor.
    pol_rms : float or None
        The rms of Q and of U, if they were imaged.
    peak : float
        The residual of Stokes I that is largest in size, with its sign.
    peak_east, peak_north : float
        The offset of that peak from the phase centre, in radians.
    dynamic_range : float
        The image's peak at the full beam, over `noise`.
    point_error : float or None
        The error in Jy of a faint point's flux, with the noise floor and with the gains free.
    pol_point_error : float or None
        The error in Jy of such a point's Q and of its U, with their floor. No gain is fitted to
        them.
    """

    rms: float
    thermal_rms: float
    pol_rms: float | None = None
    peak: float
    peak_east: Radians
    peak_north: Radians
    dynamic_range: float
    point_error: float | None = None
    pol_point_error: float | None = None

    @property
    def noise(self) -> float:
        """The rms that false peaks of Stokes I have, in Jy per beam.

        It is the largest of ``rms``, ``thermal_rms`` and ``point_error``. The image and the gains
        take up noise, so the residual's rms alone would be too low. It counts only where it shows
        errors that the others do not know of.
        """
        return max(self.rms, self.thermal_rms, self.point_error or 0)

    @property
    def pol_noise(self) -> float | None:
        """The rms that false peaks of Q and of U have in Jy per beam, if they were imaged."""
        if self.pol_rms is None:
            return None
        return max(self.pol_rms, self.pol_point_error or self.thermal_rms)

    def to_dict(self) -> dict[str, float | None]:
        """Convert the figures to JSON's types, with their units in their names.

        Returns
        -------
        dict
            Every field, with `noise` and `pol_noise`. Brightnesses have names such as ``noise_jy``,
            and the peak's offset is ``peak_east_mas`` and ``peak_north_mas``.
        """
        return {
            "noise_jy": self.noise,
            "pol_noise_jy": self.pol_noise,
            "rms_jy": self.rms,
            "thermal_rms_jy": self.thermal_rms,
            "pol_rms_jy": self.pol_rms,
            "point_error_jy": self.point_error,
            "pol_point_error_jy": self.pol_point_error,
            "peak_jy": self.peak,
            "peak_east_mas": self.peak_east / MAS,
            "peak_north_mas": self.peak_north / MAS,
            "dynamic_range": self.dynamic_range,
        }

    def __str__(self) -> str:
        polarized = "" if self.pol_noise is None else f" ({jansky_text(self.pol_noise)} in Q and U)"
        return (
            f"noise {jansky_text(self.noise)}/beam{polarized}, "
            f"dynamic range {self.dynamic_range:,.0f}; "
            f"rms {jansky_text(self.rms)} (thermal {jansky_text(self.thermal_rms)}), "
            f"peak {jansky_text(self.peak)} at {offset_text(self.peak_east, self.peak_north)}"
        )


@dataclass(frozen=True, eq=False)
class Residuals:
    """The ``data`` over each sample's gain ``factors``, less the (3, samples) ``model``."""

    data: Observation
    model: Complexes
    factors: Complexes

    @property
    def thermal_rms(self) -> float:
        """That of the naturally weighted image, in Jy per beam."""
        return float(np.sum(self._sigma**-2) ** -0.5)

    @property
    def pol_thermal_rms(self) -> float:
        """Likewise for Q and for U."""
        return float(self._cross_weights.sum() ** -0.5)

    def image(self, grid: Grid, beam: Beam, *, polarized: bool) -> Image:
        """Return the naturally weighted dirty image, in Jy per pixel of ``beam``."""
        data, per_beam = self.data, beam.area / grid.pixel**2
        adjoint = FourierOperator(grid, data.u, data.v, tolerance=1e-6, once=True).adjoint

        def plane(values: Complexes) -> Floats:
            # Single precision holds all that this transform knows, and halves it in a file.
            return adjoint(values).astype(np.float32).astype(np.float64) / per_beam

        i = plane(self._stokes_i * (self.thermal_rms / self._sigma) ** 2)
        p: Any = None
        if polarized:
            weights = self._cross_weights
            residuals = data.correlations[:, [RL, LR]].T / self.factors
            residuals -= self.model[1] + np.outer([1j, -1j], self.model[2])
            rl, lr = weights * residuals / weights.sum()
            p = plane(rl + lr) + 1j * plane(1j * (lr - rl))
        return Image(grid, i, p, beam=beam)

    def warnings(self, image: Image, given: Settings) -> Iterator[str]:
        """Say where they show flux that the image lacks, in its field or beyond."""
        grid, data, fringe = image.grid, self.data, 1 / self.data.uv_distance.max()
        weights = 1 / (self._sigma**2 + np.abs(_ALLOWANCE * data.stokes_i / self.factors) ** 2)
        width = max(_SEARCHED_FRINGES * fringe, 1.5 * grid.pixel * max(grid.shape))
        searched = MatchedFilter(
            data.u, data.v, Grid(Radians(width), 1, centre=grid.centre), beyond=True
        )
        found = np.hstack([*searched.peaks(self._stokes_i, weights), np.zeros((5, 1))])
        # Sparse coverage repeats a peak far and wide, so the nearest of like ones is named.
        distance = np.hypot(*(found[1:3].T - grid.centre).T) / grid.fov
        found[-1] /= _VARYING if given.varies else 1
        likeliest = np.argmax(found[-1] * (found[-1] > _SIGNIFICANT) / (1 + np.log1p(distance) / 4))
        flux, east, north, size, significance = found[:, likeliest]
        if significance < _SIGNIFICANT:
            return
        inside = grid.x[-1] <= east <= grid.x[0] and grid.y[0] <= north <= grid.y[-1]
        if inside and given.method == "clean" and flux < _LEFT_BY_CLEAN * image.flux:
            return
        needed = _angle(2.5 * (max(abs(east), abs(north)) + 2 * size))
        advice = (
            "a deeper CLEAN or other windows" if given.method == "clean" else "a wider fov, or none"
        )
        yield (
            f"The residuals show flux that the image lacks: at least {jansky_text(flux)} "
            f"({significance:.0f}σ) at {offset_text(east, north)}, "
            + (
                f"inside the field. Look for bad data, or try {advice}."
                if inside
                else f"beyond the field. Try a fov of {needed}, or none."
            )
        )

    @property
    def _stokes_i(self) -> Complexes:
        return self.data.stokes_i / self.factors - self.model[0]

    @property
    def _cross_weights(self) -> Floats:
        return (np.abs(self.factors) / self.data.sigma[:, [RL, LR]].T) ** 2

    @property
    def _sigma(self) -> Floats:
        return self.data.sigma_i / np.abs(self.factors)


def statistics(
    residual: Image,
    image: Image,
    thermal_rms: float,
    residuals: Residuals,
    fitted: Observation,
    gains: SelfCalibration | None,
) -> ResidualStatistics:
    """Measure the ``residual`` of an unrestored ``image``.

    ``thermal_rms`` is for the residual's own weights. The ``fitted`` data have the noise floor.
    """
    assert residual.beam is not None
    grid = residual.grid
    per_beam = residual.beam.area / grid.pixel**2
    # CLEAN's weights need not be the natural ones, and any others raise every noise alike.
    floored = replace(residuals, data=fitted)
    weighting = max(thermal_rms / floored.thermal_rms, 1.0)
    row, column = np.unravel_index(np.abs(residual.i).argmax(), grid.shape)
    rms, p = float(np.sqrt(np.mean(residual.i**2))), residual.p
    found = ResidualStatistics(
        rms=per_beam * rms,
        thermal_rms=thermal_rms,
        pol_rms=None if p is None else per_beam * float(np.sqrt(np.mean(np.abs(p) ** 2) / 2)),
        peak=per_beam * float(residual.i[row, column]),
        peak_east=Radians(grid.x[column]),
        peak_north=Radians(grid.y[row]),
        dynamic_range=0.0,
        point_error=weighting * point_error(fitted, gains, grid),
        pol_point_error=None if p is None else weighting * floored.pol_thermal_rms,
    )
    brightest = per_beam * Image(grid, image.i).restore(residual.beam).i.max()
    return replace(found, dynamic_range=float(brightest / found.noise))


def jansky_text(flux: float) -> str:
    unit, size = (
        ("Jy", 1) if abs(flux) >= 1 else ("mJy", 1e-3) if abs(flux) >= 1e-3 else ("µJy", 1e-6)
    )
    return f"{float(f'{flux / size:.3g}'):g} {unit}"


def _angle(radians: float) -> str:
    size = angle_unit(radians)[1]
    return format_angle(float(f"{radians / size:.3g}") * size)


def offset_text(east: float, north: float) -> str:
    sides = (east, "EW"[int(east < 0)]), (north, "NS"[int(north < 0)])
    return ", ".join(f"{_angle(abs(length))} {side}" for length, side in sides)
