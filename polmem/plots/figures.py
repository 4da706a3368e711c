"""Figures with fixed layouts, and the look that they share.

Layout engines and mathtext would each cost more than the drawing, and rcParams are global state
that threads would fight over, so none is used, except while a figure is saved.
"""

from io import BytesIO
from os import PathLike
from threading import RLock
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from matplotlib.transforms import ScaledTranslation
from PIL.Image import Image, frombuffer

INK, MUTED, FAINT = "#1f2933", "#66727f", "#c9d0d8"
PALETTE = ("#2b6cb0", "#e8710a", "#2a9d73", "#c2417b", "#7b5cc4", "#a07a1c", "#1aa3bd", "#d13c32")
FONT = 9
DPI = 150
SCREEN_DPI = 100
SIMULATED = "simulated data"

# In inches: the side of one panel, and the room around it for labels.
_SIDE, _LEFT, _RIGHT, _BELOW, _ABOVE = 2.7, 0.68, 0.14, 0.55, 0.36
_SAVING = RLock()


class Picture(Figure):
    """A figure that Jupyter shows without pyplot or a magic."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), dpi=DPI, facecolor="white")
        self.set_layout_engine("none")
        FigureCanvasAgg(self)

    def place(self, left: float, bottom: float, width: float, height: float) -> Axes:
        """Add axes at a position given in inches."""
        across, up = self.get_size_inches()
        return self.add_axes((left / across, bottom / up, width / across, height / up))

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save as matplotlib does, but with TrueType fonts: journals refuse those of Type 3."""
        if not (isinstance(fname, str | PathLike) or hasattr(fname, "write")):
            # PdfPages embeds its fonts when it closes, and they must be of the type drawn with.
            super().savefig(fname, **options)
            return
        with _SAVING, rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(fname, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return png_bytes(self), {"width": round(self.get_figwidth() * SCREEN_DPI)}


def subplots(rows: int = 1, columns: int = 1, *, aspect: float = 1.0) -> tuple[Figure, list[Axes]]:
    """Make a figure with a grid of empty axes, to pass as ``ax`` to the other functions.

    Parameters
    ----------
    rows, columns : int, default 1
        The numbers of rows and columns of panels.
    aspect : float, default 1
        Each panel's width over its height.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    axes : list of matplotlib.axes.Axes
        Its axes in one flat list, row by row from the top left.
    """
    across, up = _LEFT + aspect * _SIDE + _RIGHT, _BELOW + _SIDE + _ABOVE
    figure = Picture(columns * across, rows * up)
    return figure, [
        figure.place(column * across + _LEFT, row * up + _BELOW, aspect * _SIDE, _SIDE)
        for row in reversed(range(rows))
        for column in range(columns)
    ]


def given_or_new(ax: Axes | None, aspect: float = 1.5) -> Axes:
    """Return ``ax``, or the axes of a new figure."""
    return subplots(aspect=aspect)[1][0] if ax is None else ax


def figure_of(ax: Axes) -> Figure:
    """Return the whole figure that holds ``ax``, even if that is in a subfigure."""
    return ax.figure.figure


def pixels_of(figure: Figure) -> Image:
    """Render a figure."""
    canvas = figure.canvas if type(figure.canvas) is FigureCanvasAgg else FigureCanvasAgg(figure)
    canvas.draw()
    size = canvas.get_width_height(physical=True)
    return frombuffer("RGBA", size, canvas.buffer_rgba()).convert("RGB")


def png_bytes(figure: Figure) -> bytes:
    """Render a figure as PNG, quickly rather than compactly."""
    stream = BytesIO()
    pixels_of(figure).save(stream, "png", compress_level=1, dpi=(figure.dpi, figure.dpi))
    return stream.getvalue()


def inert(text: str) -> str:
    """Make a name from a file safe as a label: no mathtext, and no control characters."""
    text = "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")
    # A legend leaves out a label that begins with an underscore.
    return "\N{ZERO WIDTH SPACE}" * text.startswith("_") + text


def flux_unit(flux: float) -> tuple[str, float]:
    """Return the name of the unit in which a flux in Jy reads best, and how many make a Jy."""
    return ("Jy", 1) if flux >= 0.5 else ("mJy", 1e3) if flux >= 5e-4 else ("µJy", 1e6)


def flux_text(flux: float) -> str:
    """Write a flux in Jy to three figures."""
    name, count = flux_unit(abs(flux) / 2)
    rounded = float(f"{flux * count:.3g}")
    return f"{rounded:g} {name}".replace("-", "−", rounded < 0)


def set_title(ax: Axes, text: str) -> None:
    """Give the axes a title. Fixing its height spares matplotlib a measurement of every label."""
    ax.set_title(inert(text), fontsize=FONT + 1, color=INK, loc="left", y=1.0, pad=6)


def note(ax: Axes, text: str, *, color: str = MUTED, **style: Any) -> None:
    """Write a remark in the top right corner."""
    corner = {"ha": "right", "va": "top", "transform": ax.transAxes, **style}
    ax.text(0.975, 0.975, text, fontsize=FONT - 1, color=color, style="italic", **corner)


def dress(ax: Axes, xlabel: str, ylabel: str, title: str) -> None:
    """Label a graph, and give it the shared look."""
    ax.set_xlabel(inert(xlabel), fontsize=FONT, color=INK)
    ax.set_ylabel(inert(ylabel), fontsize=FONT, color=INK)
    # Fixed places, so that matplotlib need not measure the tick labels.
    for axis, x, y, right, up in ((ax.xaxis, 0.5, 0, 0, -19), (ax.yaxis, 0, 0.5, -29, 0)):
        shift = ScaledTranslation(right / 72, up / 72, figure_of(ax).dpi_scale_trans)
        axis.set_label_coords(x, y, transform=ax.transAxes + shift)
    set_title(ax, title)
    ticks = {"labelsize": FONT - 1, "color": MUTED, "labelcolor": INK, "length": 3, "width": 0.6}
    # Restyling every tick is slow, and a live panel dresses the same axes for each frame.
    if not ticks.items() <= ax.xaxis.get_tick_params().items():
        ax.tick_params("both", **ticks)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[:].set(color=MUTED, linewidth=0.6)


def legend(ax: Axes, **style: Any) -> None:
    """Add a key with no frame."""
    ax.legend(fontsize=FONT - 1, frameon=False, labelcolor=INK, **style)


def plain_decades(axis: Axis, low: float, high: float) -> None:
    """Label a logarithmic axis as 0.1, 1, 10, with steps of 2 and 5 if its range is short."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=7))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())
