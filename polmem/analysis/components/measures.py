"""What papers report of each component, with errors and limits, as a table.

A quantity with the derivatives a has the variance aᵀCa, for the fit's covariance C. The peak
brightness temperature is

    T = (1 + z) (2 log 2 / π) λ² S / (k θ₁ θ₂),

for a flux S, FWHMs θ₁ and θ₂, a wavelength λ, a redshift z and Boltzmann's constant k.
"""

from typing import Any

import numpy as np
from astropy import constants, units
from astropy.table import QTable

from polmem.analysis.components.errors import Uncertainty, squared_sizes_of_points
from polmem.analysis.components.model import Components
from polmem.analysis.components.pinned import ANGLE, MAJOR, RATIO, Pinned
from polmem.analysis.components.polarization import Polarizations
from polmem.core.columns import Floats
from polmem.core.units import SPEED_OF_LIGHT
from polmem.imaging.sky.gaussians import LOG_FLUX, LOG_SIZE, PLACE, SHEAR

SIGNIFICANT = 2.0
"""A squared width or a polarization of fewer errors is not measured. Limits are as many above."""

_JANSKY = 1e-26  # W/m²/Hz
_RANDOM_AXIS = np.pi / np.sqrt(12)  # the rms of an angle that is known to half a turn only
_CORE_SHARE = 0.15  # of the peak brightness: an opaque core is often outshone by its first knot


def core_of(sky: Pinned) -> int:
    """Choose, among the bright and compact ones, that which is furthest upstream."""
    brightness = sky.flux / (sky.size**2 + (sky.fringe / 5) ** 2)
    offsets = sky.place - sky.place[brightness.argmax()]
    bright = np.flatnonzero(brightness >= _CORE_SHARE * brightness.max())
    downstream = np.sqrt(sky.flux) * (brightness < brightness.max()) @ offsets
    return int(bright[np.argmin(offsets[bright] @ downstream)])


def component_table(
    uncertainty: Uncertainty, pol: Polarizations | None, core: int, redshift: float | None
) -> QTable:
    """Return a row for each component. With free phases, the core's position has no error."""
    sky, gains = uncertainty.fit.sky, uncertainty.fit.gains
    relative, frequency = sky.movable and not gains.phased, gains.data.frequency.mean()
    columns: dict[str, Any] = {"component": np.arange(1, len(sky) + 1)}

    def add(name: str, value: Floats, error: Floats, unit: Any, shown: Any = None) -> None:
        for key, numbers in ((name, value), (f"{name}_error", error)):
            columns[key] = (numbers * unit).to(shown or unit)

    add("flux", sky.flux, uncertainty.error(_slopes(sky, LOG_FLUX, sky.flux)), units.Jy)
    for name, place, axis in zip(("east", "north"), sky.place.T, np.eye(2), strict=True):
        error = uncertainty.error(
            _slopes(sky, PLACE, sky.fringe * axis), core if relative else None
        )
        add(name, place, error, units.rad, units.mas)

    east, north = (sky.place - sky.place[core]).T
    distance, direction = np.hypot(east, north), np.arctan2(east, north)
    outward = sky.fringe * np.stack([np.sin(direction), np.cos(direction)], axis=1)
    along, across = (
        uncertainty.error(_slopes(sky, PLACE, each), core)
        for each in (outward, outward[:, ::-1] * [1, -1])
    )
    add("distance", distance, along, units.rad, units.mas)
    add("direction", direction, np.arctan2(across, distance), units.rad, units.deg)

    widths, logs = _axes(uncertainty)
    for name, (width, error, limit) in widths.items():
        add(name, width, error, units.rad, units.mas)
        columns[f"{name}_limit"] = (limit * units.rad).to(units.mas)
    add("angle", *_angle(uncertainty), units.rad, units.deg)

    # Rayleigh and Jeans's law, at the peak of a Gaussian
    kelvin = (
        2 * np.log(2) / np.pi * _JANSKY * (SPEED_OF_LIGHT / frequency) ** 2 / constants.k_B.value
    )
    area = np.prod([np.fmax(width, limit) for width, _, limit in widths.values()], axis=0)
    temperature = (1 + (redshift or 0)) * kelvin * sky.flux / np.where(area > 0, area, np.nan)
    resolved = np.isnan(widths["major"][2]) & np.isnan(widths["minor"][2])
    value = np.where(resolved, temperature, np.nan)
    error = value * uncertainty.error(_slopes(sky, LOG_FLUX, 1.0) - logs)
    add("brightness_temperature", value, error, units.K)
    columns["brightness_temperature_limit"] = np.where(resolved, np.nan, temperature) * units.K

    if pol is not None:
        size = np.sqrt(np.maximum(np.abs(pol.m) ** 2 - pol.error**2, 0))  # less the noise's bias
        add("polarization", size, pol.error, units.one, units.percent)
        seen = np.where(np.abs(pol.m) > SIGNIFICANT * pol.error, np.abs(pol.m), np.nan)
        add("evpa", np.angle(pol.m) / 2 + 0 * seen, pol.error / seen / 2, units.rad, units.deg)
    given = Components.of(sky.components()).table
    columns |= {name: given[name] for name in ("shape", "fixed")}
    return QTable(columns)


def _slopes(sky: Pinned, entries: int | slice, values: Floats | float) -> Floats:
    slopes = np.zeros(sky.table.shape)
    slopes[:, entries] = values
    return slopes


def _axes(uncertainty: Uncertainty) -> tuple[dict[str, tuple[Floats, Floats, Floats]], Floats]:
    """Return each axis's width, error and any limit; and the slopes of the log of their product.

    The data are linear in a width's square, so that is what has a normal error.
    """
    sky = uncertainty.fit.sky
    major, ratio, angle = sky.values[:, MAJOR:].T
    logs, points = _slopes(sky, LOG_SIZE, 2.0), sky.pins[:, MAJOR] == 0
    stretch = (
        np.stack([-np.cos(2 * angle), np.sin(2 * angle)]) * 2 / (ratio + 1 / np.fmax(ratio, 1e-9))
    )
    of_points = squared_sizes_of_points(uncertainty.fit) if points.any() else (0.0, 0.0)
    found = {}
    for name, width, sign in (("major", major, 1), ("minor", major * ratio, -1)):
        spread = width**2 * uncertainty.error(logs + _slopes(sky, SHEAR, sign * stretch.T))
        square = np.where(points, np.maximum(of_points[0], 0), width**2)
        reach = SIGNIFICANT * np.where(points, of_points[1], spread)
        limit = np.where(points | (square < reach), np.sqrt(square + reach), np.nan)
        # Half the interval, which for an unresolved one begins at zero
        low, high = np.sqrt(np.maximum(width**2 - spread, 0)), np.sqrt(width**2 + spread)
        found[name] = width, np.where(width**2 > spread, (high - low) / 2, np.sqrt(spread)), limit
    return found, logs


def _angle(uncertainty: Uncertainty) -> tuple[Floats, Floats]:
    sky = uncertainty.fit.sky
    angle, shear = sky.values[:, ANGLE], np.hypot(*sky.table[:, SHEAR].T)
    turn = np.stack([np.sin(2 * angle), np.cos(2 * angle)], axis=1) / (2 * shear[:, None] + 1e-30)
    error = np.minimum(uncertainty.error(_slopes(sky, SHEAR, turn)), _RANDOM_AXIS)
    circle = (sky.pins[:, RATIO] == 1) | (sky.pins[:, MAJOR] == 0)
    return np.where(circle, np.nan, angle), np.where(circle, np.nan, error)
