"""The error maps of a result."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from polmem.core.columns import Bools, Floats
from polmem.imaging.result.error_maps import ErrorMaps
from polmem.imaging.result.result import Result
from polmem.plots import sky
from polmem.plots.planes import draw_plane, panels

_FAINTEST = 0.1


def errors(fit: Result, /, *, scale: float | None = None, sigmas: float = 3.0) -> Figure:
    """Draw a result's restored image with its significant ticks, beside its error maps.

    The maps are the errors of Stokes I in per cent of the peak and, with polarization, of the
    fraction m in percentage points and of the angle χ in degrees.

    Parameters
    ----------
    fit : Result
        A result that was made with ``samples``.
    scale : float, optional
        The restoring beam, as a multiple of the fitted one. The default is that of
        `polmem.Result.restored`.
    sigmas : float, default 3
        The significance that Stokes I and the polarization must have for a tick to be drawn.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    maps = fit.errors(scale)
    quantities = "I" if fit.image.p is None else "Imχ"
    figure, (first, *others) = panels(1 + len(quantities))
    draw_significant(first, maps, sigmas, simulated=fit.provenance.simulated)
    for ax, quantity in zip(others, quantities, strict=True):
        draw_error(ax, maps, quantity, sigmas)
    return figure


def draw_significant(ax: Axes, maps: ErrorMaps, sigmas: float, **options: Any) -> None:
    """Draw the image with the ticks that are significant."""
    view, ticks = sky.close_view(maps.image), maps.significant(sigmas)
    title = "Stokes I" if maps.image.p is None else f"Ticks known to {sigmas:g}σ"
    sky.image(maps.image, ax=ax, title=title, ticks=ticks, **view | options)


def draw_error(
    ax: Axes, maps: ErrorMaps, quantity: str, sigmas: float, most: float | None = None
) -> None:
    """Draw the error of "I", "m" or "χ", in colours that end at ``most``."""
    plane, shown, unit = error_plane(maps, quantity, sigmas)
    draw_plane(ax, maps.image, plane, shown, f"Error of {quantity}", unit, signed=False, most=most)


def error_plane(maps: ErrorMaps, quantity: str, sigmas: float) -> tuple[Floats, Bools, str]:
    """Return an error, where to show it (for m and χ, only where there is light), and its unit."""
    image, peak = maps.image, maps.image.i.max() or 1.0
    shown = (image.i > _FAINTEST * peak) | maps.significant(sigmas)
    if quantity == "I" or maps.m is None or maps.evpa is None:
        plane, shown, unit = 100 * maps.i / peak, np.ones_like(shown), "% of the peak"
    elif quantity == "m":
        plane, unit = 100 * maps.m, "Percentage points"
    else:
        plane, unit = np.degrees(maps.evpa), "Degrees"
    return plane, shown, unit
