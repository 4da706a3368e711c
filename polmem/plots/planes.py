"""One quantity on the sky, such as an error or a rotation measure, over contours of Stokes I."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from polmem.core.columns import Bools, Floats
from polmem.core.image import Image
from polmem.core.units import angle_unit
from polmem.plots import marks, sky
from polmem.plots.figures import MUTED, Picture


def panels(count: int, extra: float = 0.0) -> tuple[Picture, list[Axes]]:
    """Return a row of square axes with room for colour bars, and ``extra`` inches to the right."""
    figure = Picture(3.0 * count + 0.2 + extra, 3.7)
    return figure, [figure.place(0.2 + 3.0 * k, 0.6, 2.75, 2.75) for k in range(count)]


def top_of(plane: Floats, shown: Bools) -> float:
    """Return an end for the colour scale that a few wild pixels do not set."""
    return (float(np.quantile(np.abs(plane[shown]), 0.98)) if shown.any() else 0) or 1.0


def draw_plane(
    ax: Axes,
    image: Image,
    plane: Floats,
    shown: Bools,
    title: str,
    label: str,
    *,
    signed: bool,
    most: float | None = None,
) -> None:
    """Draw ``plane`` where it is ``shown``, up to ``most``; about zero, if it is ``signed``."""
    view = sky.close_view(image)
    sky.image(
        Image(image.grid, image.i, beam=image.beam), ax=ax, title=title, style="contour", **view
    )
    if not shown.any():
        ax.text(0.5, 0.8, "nothing measured", ha="center", color=MUTED, transform=ax.transAxes)
        return
    most = most or top_of(plane, shown)
    norm, colors = Normalize(-most * signed, most), "Spectral_r" if signed else "YlGnBu"
    unit = angle_unit(view.get("fov", image.grid.pixel * max(image.grid.shape)))[1]
    key, extent = ScalarMappable(norm, colors), sky.extent_of(image.grid, unit)
    pixels = key.to_rgba(np.ma.masked_where(~shown, plane), bytes=True)
    ax.imshow(pixels, origin="lower", extent=extent, interpolation="nearest", zorder=0.5)
    marks.draw_keys(ax, {label: key})
