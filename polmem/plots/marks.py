"""What is drawn over a picture of the sky: polarization ticks, the beam, a scale bar, colour keys.

The axes are in ``unit`` radians of offset, with east to the left.
"""

from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse
from matplotlib.ticker import MaxNLocator, MultipleLocator
from matplotlib.transforms import ScaledTranslation
from numpy.typing import NDArray

from polmem.core.beam import Beam
from polmem.core.columns import Bools, Floats
from polmem.core.image import Image
from polmem.core.units import format_angle
from polmem.plots.figures import FONT, INK, MUTED, dress, figure_of, flux_unit, plain_decades
from polmem.plots.significance import per_beam

_LABELS_INCHES = 0.42
_KEY_HEADING_INCHES = 0.62
_DECADE_INCHES = 0.4  # room for a label such as 0.0001


@dataclass(frozen=True)
class TickScale:
    """A tick is ``length`` long, in the axes' unit, where |P| is ``strongest``, in Jy per pixel.

    Other lengths go as |P| to the ``power``.
    """

    length: float
    strongest: float
    power: float


def tick_segments(
    ax: Axes,
    image: Image,
    shown: Bools,
    unit: float,
    *,
    count: int,
    power: float,
    strongest: float | None = None,
) -> tuple[Floats, Floats, TickScale]:
    """Return the ends, (ticks, 2, 2), the m and the scale of ``count`` ticks across a square view.

    They lie along the electric vector. The longest is for the ``strongest`` |P|, or their own.
    """
    assert image.p is not None
    (east, west), (south, north) = np.array([ax.get_xlim(), ax.get_ylim()]) * unit
    step, grid = np.sqrt((east - west) * (north - south)) / count, image.grid
    x, y = np.meshgrid(
        *(np.arange(a + step / 2, b, step) for a, b in ((west, east), (south, north)))
    )
    rows, columns = (y - grid.y[0]) / grid.pixel, (grid.x[0] - x) / grid.pixel
    nearest = np.rint([rows, columns]).astype(int)
    keep = np.isin(nearest[0], range(grid.shape[0])) & np.isin(nearest[1], range(grid.shape[1]))
    keep[keep] = shown[tuple(nearest[:, keep])]
    i, p = (_bilinear(plane, rows[keep], columns[keep]) for plane in (image.i, image.p))
    lit = (i > 0) & (p != 0)
    i, p, middle = i[lit], p[lit], np.stack([x[keep], y[keep]], axis=1)[lit]
    scale = TickScale(1.1 * step / unit, strongest or np.abs(p).max(initial=0), power)
    length, angle = scale.length * (np.abs(p) / scale.strongest) ** power, np.angle(p) / 2
    half = length[:, None] / 2 * np.stack([np.sin(angle), np.cos(angle)], axis=1)
    return np.stack([middle / unit - half, middle / unit + half], axis=1), np.abs(p) / i, scale


def highest_percent(m: Floats) -> float:
    """Return a round top for the ticks' colour scale, which a few faint ticks do not set."""
    return float(min(100, 5 * np.ceil(20 * np.quantile(m, 0.95))))


def _bilinear(plane: NDArray[Any], rows: Floats, columns: Floats) -> NDArray[Any]:
    """Interpolate up to half a pixel past the edge. SciPy's routine is too slow to import."""
    padded = np.pad(plane, 1, mode="edge")
    (row, up), (column, right) = (np.divmod(place + 1, 1) for place in (rows, columns))
    corners = [
        padded[row.astype(int) + r, column.astype(int) + c] * row_share * column_share
        for r, row_share in enumerate((1 - up, up))
        for c, column_share in enumerate((1 - right, right))
    ]
    return np.sum(corners, axis=0)


def draw_ticks(ax: Axes, segments: Floats, color: object, width: float, edge: str | None) -> None:
    """Draw ticks, with an outline if they must show on both bright and dark ground."""
    paths = LineCollection(list(segments), capstyle="round", zorder=3)  # slow, so it is made once
    for colors, linewidth in ((edge, width + 0.8), (color, width)):
        if colors is not None:
            lines = copy(paths)
            lines.set_linewidth(linewidth)
            lines.set_color(colors)  # type: ignore[arg-type]
            ax.add_collection(lines, autolim=False)


def draw_tick_key(ax: Axes, image: Image, scale: TickScale, left: float, bottom: float) -> None:
    """Show the ticks of two round values of |P| in one line, at a place in the figure's inches."""
    figure, peak = figure_of(ax), scale.strongest * per_beam(image)
    inches = ax.get_position().width * figure.get_figwidth() / abs(np.diff(ax.get_xlim())[0])
    decade = 10 ** np.floor(np.log10(peak))
    high = max(step * decade for step in (1, 2, 5) if step * decade <= peak * (1 + 1e-9))
    name, count = flux_unit(high / 2)
    style: dict[str, Any] = {"transform": figure.dpi_scale_trans, "color": INK}
    words: dict[str, Any] = {"size": FONT - 1, "va": "center", **style}
    figure.text(left, bottom, "Ticks: |P|", **words)
    left += _KEY_HEADING_INCHES
    for flux, unit in ((high / 10, ""), (high, f" {name}/{'beam' if image.beam else 'pixel'}")):
        right, label = left + inches * scale.length * (flux / peak) ** scale.power, flux * count
        figure.add_artist(
            Line2D([left, right], [bottom] * 2, lw=1.1, solid_capstyle="round", **style)
        )
        figure.text(right + 0.05, bottom, f"{label:g}{unit}", **words)
        left = right + _DECADE_INCHES


def draw_beam(ax: Axes, beam: Beam, unit: float, color: str) -> None:
    """Outline the beam's half maximum in the bottom right corner."""
    (east, west), (south, north) = ax.get_xlim(), ax.get_ylim()
    major, minor = beam.major / unit, beam.minor / unit
    margin = 0.05 * min(east - west, north - south)
    sine, cosine = np.sin(beam.angle), np.cos(beam.angle)
    centre = (
        west + margin + np.hypot(major * sine, minor * cosine) / 2,
        south + margin + np.hypot(major * cosine, minor * sine) / 2,
    )
    turn = -np.degrees(beam.angle)
    ax.add_artist(Ellipse(centre, minor, major, angle=turn, ec=color, fc=(color, 0.2), lw=0.9))


def draw_scale(ax: Axes, unit: float, color: str) -> None:
    """Draw a bar of a round length at the bottom left, and say where north and east are."""
    width = abs(np.diff(ax.get_xlim())[0])
    decade = 10 ** np.floor(np.log10(width / 3.5))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= width / 3.499)
    end = 0.05 + length / width
    line = partial(Line2D, color=color, transform=ax.transAxes)
    ax.add_artist(line([0.05, end], [0.05] * 2, lw=1.8))
    ax.add_artist(line([0.07, 0.12, 0.12], [0.875, 0.875, 0.925], lw=0.7))
    for x, y, text, size, ha, va in (
        (
            (0.05 + end) / 2,
            0.065,
            format_angle(length * unit * (1 + 1e-9)),
            FONT,
            "center",
            "bottom",
        ),
        (0.062, 0.872, "E", FONT - 2, "right", "center"),
        (0.12, 0.93, "N", FONT - 2, "center", "bottom"),
    ):
        ax.text(x, y, text, fontsize=size, color=color, ha=ha, va=va, transform=ax.transAxes)


def draw_axes(ax: Axes, unit_name: str, color: str) -> None:
    """Label the offsets from the phase centre, in place of a scale bar."""
    dress(ax, f"Relative right ascension ({unit_name})", f"Relative declination ({unit_name})", "")
    ax.spines[:].set(visible=True, color=MUTED)
    ax.tick_params(direction="in", color=color, top=True, right=True, length=4)
    spans = [abs(end - start) for start, end in (ax.get_xlim(), ax.get_ylim())]
    marked = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(0, max(spans))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_visible(True)
        axis.set_major_locator(MultipleLocator(marked[1] - marked[0]))


def draw_keys(ax: Axes, keys: dict[str, ScalarMappable]) -> None:
    """Put colour bars side by side beneath the picture, each with its label."""
    gap, dots = 0.08, figure_of(ax).dpi_scale_trans
    tall = ax.get_position().height * figure_of(ax).get_figheight()
    thick = min(0.1, 0.035 * tall)  # in inches, as is the drop
    drop = ScaledTranslation(0, -1.8 * thick - _LABELS_INCHES * ax.xaxis.get_visible(), dots)
    width = (1 + gap) / len(keys) - gap
    for number, (label, colors) in enumerate(keys.items()):
        box = number * (width + gap), 0, width, thick / tall
        name = repr((label, box, colors.get_clim(), type(colors.norm), colors.cmap(0.5)))
        # A live panel hides its last frame's keys, since making one takes half a frame's time.
        if old := next((key for key in ax.child_axes if key.get_label() == name), None):
            old.set_visible(True)
            continue
        inset = ax.inset_axes(box, transform=ax.transAxes + drop, label=name)
        bar = ax.figure.colorbar(colors, cax=inset, orientation="horizontal")
        bar.set_label(label, fontsize=FONT - 1, color=INK, labelpad=2)
        inset.spines[:].set_visible(False)
        inset.tick_params(labelsize=FONT - 1, colors=INK, length=2, width=0.6, pad=2)
        if isinstance(colors.norm, LogNorm):
            plain_decades(inset.xaxis, *colors.get_clim())
            long = width * ax.get_position().width * figure_of(ax).get_figwidth()
            inset.locator_params("x", numticks=max(2, int(long / _DECADE_INCHES)))
        else:
            inset.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
