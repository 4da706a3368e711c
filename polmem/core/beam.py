"""Elliptical Gaussians: the fitted beam, restoring beams and the scattering kernel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polmem.core.columns import Floats, assign
from polmem.core.errors import DataError, OptionError
from polmem.core.units import DEGREE, FWHM_PER_SIGMA, AngleLike, Radians, angle_unit, to_radians
from polmem.threads import serial_blas


@dataclass(frozen=True, init=False)
class Beam:
    """An elliptical Gaussian on the sky, such as a fitted beam or a restoring beam.

    The widths and the angle are kept in radians.

    Parameters
    ----------
    major : str or Quantity
        The full width at half maximum (FWHM) along the major axis, such as ``"27uas"``.
    minor : str or Quantity, optional
        The FWHM along the minor axis, which cannot exceed ``major``. By default the beam is round.
    angle : str or Quantity, default "0deg"
        The position angle of the major axis, east of north.

    Examples
    --------
    >>> import polmem
    >>> print(polmem.Beam("20uas"))
    20 × 20 µas at 0°
    >>> print(polmem.Beam("28uas", "14uas", "89deg").scaled(0.5))
    14 × 7 µas at 89°
    """

    major: Radians
    minor: Radians
    angle: Radians

    def __init__(
        self, major: AngleLike, minor: AngleLike | None = None, angle: AngleLike = "0deg"
    ) -> None:
        assign(
            self,
            major=to_radians(major, "major"),
            minor=to_radians(major if minor is None else minor, "minor"),
            angle=to_radians(angle, "angle"),
        )
        if not 0 < self.minor <= self.major:
            raise OptionError(f"A beam needs 0 < minor ≤ major, not {self.minor} and {self.major}.")

    def __str__(self) -> str:
        unit, size = angle_unit(self.major)
        widths = f"{self.major / size:.3g} × {self.minor / size:.3g} {unit}"
        return f"{widths} at {self.angle / DEGREE:.0f}°"

    @property
    def area(self) -> float:
        """The solid angle in steradians, which turns Jy per steradian into Jy per beam."""
        return 2 * np.pi * self.major * self.minor / FWHM_PER_SIGMA**2

    def scaled(self, factor: float) -> Beam:
        """Return a larger or smaller beam of the same shape and orientation.

        Parameters
        ----------
        factor : float
            The positive number by which both widths are multiplied.

        Returns
        -------
        Beam
            The scaled beam.
        """
        return Beam(Radians(self.major * factor), Radians(self.minor * factor), self.angle)

    def taper(self, u: Floats, v: Floats) -> Floats:
        """Return the beam's Fourier transform, by which it multiplies each visibility.

        Parameters
        ----------
        u, v : ndarray
            The east and north components of the baselines, in wavelengths.

        Returns
        -------
        ndarray
            The factor at each (u, v), which is 1 at the origin.
        """
        along = u * np.sin(self.angle) + v * np.cos(self.angle)
        across = u * np.cos(self.angle) - v * np.sin(self.angle)
        spread = (self.major * along) ** 2 + (self.minor * across) ** 2
        return np.exp(-2 * (np.pi / FWHM_PER_SIGMA) ** 2 * spread)


@serial_blas
def fit_beam(u: Floats, v: Floats, weights: Floats | None = None) -> Beam:
    """Return the Gaussian with the curvature of the dirty beam at its peak.

    The curvature is 4π² times the weighted second moments of the baselines.
    """
    points = np.stack([u, v])
    weights = np.ones(len(u)) if weights is None else weights
    moments, axes = np.linalg.eigh((points * weights) @ points.T / weights.sum())
    if moments[0] <= 1e-12 * moments[1]:
        raise DataError("The baselines all lie along one line, so they define no beam.")
    major, minor = FWHM_PER_SIGMA / (2 * np.pi * np.sqrt(moments))
    return Beam(Radians(major), Radians(minor), Radians(np.arctan2(*axes[:, 0]) % np.pi))
