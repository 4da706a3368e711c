"""The error maps of a result."""

import numpy as np
from matplotlib.figure import Figure

from polmem.imaging.result import Result
from polmem.plots import sky
from polmem.plots.planes import draw_plane, panels

_FAINTEST = 0.1


def errors(fit: Result, *, scale: float | None = None, sigmas: float = 3.0) -> Figure:
    """Draw the restored image with its significant ticks, and the errors of I, m and χ.

    ``scale`` is that of `Result.restored`, and ``sigmas`` that of `ErrorMaps.significant`.
    """
    maps = fit.errors(scale)
    image, peak = maps.image, maps.image.i.max() or 1.0
    bright = (image.i > _FAINTEST * peak) | maps.significant(sigmas)
    planes = {"I": (100 * maps.i / peak, np.ones_like(bright), "% of the peak")}
    if maps.m is not None and maps.evpa is not None:
        planes["m"] = 100 * maps.m, bright, "Percentage points"
        planes["χ"] = np.degrees(maps.evpa), bright, "Degrees"
    figure, (first, *others) = panels(1 + len(planes))
    sky.image(
        image,
        ax=first,
        title="Stokes I" if image.p is None else f"Ticks known to {sigmas:g}σ",
        ticks=maps.significant(sigmas),
        simulated=fit.provenance.simulated,
        **sky.close_view(image),
    )
    for ax, (name, (plane, shown, label)) in zip(others, planes.items(), strict=True):
        draw_plane(ax, image, plane, shown, f"Error of {name}", label, signed=False)
    return figure
