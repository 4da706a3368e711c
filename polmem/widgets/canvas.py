"""A figure that is redrawn in place, and the widget that shows it."""

from collections.abc import Callable, Sequence
from io import BytesIO

import ipywidgets
import numpy as np
from matplotlib.axes import Axes
from PIL.Image import Image

from polmem.plots.figures import SCREEN_DPI, Picture
from polmem.widgets.lettering import Lettering

SKY, GRAPH, WIDE_GRAPH = "sky", "graph", "wide graph"

_DPI = 120
# This looks like the PNG, and takes a fifth of the time to encode.
_JPEG = {"quality": 95, "subsampling": 0}
_ASPECTS = {SKY: 1.0, GRAPH: 1.0, WIDE_GRAPH: 2.0}
_FINE_PIXELS = 96  # on more than these, bilinear interpolation looks as smooth as slower kinds
_LIMIT_STEP = 1.12
_TITLE, _LABELS, _AXIS, _GAP = 0.3, 0.52, 0.58, 0.08  # inches


class Canvas:
    """One row of axes, each for a `SKY`, a `GRAPH` or a `WIDE_GRAPH`, that fills ``width`` inches.

    Making axes and their ticks is most of matplotlib's work, so they are kept between frames.
    """

    def __init__(self, kinds: Sequence[str], *, width: float, keys: bool = False) -> None:
        margins = [_GAP if kind == SKY else _GAP + _AXIS for kind in kinds]
        side = (width - sum(margins) - _GAP) / sum(_ASPECTS[kind] for kind in kinds)
        below = _LABELS if keys or set(kinds) != {SKY} else _GAP
        self._figure = Picture(width, below + side + _TITLE)
        self._figure.set_dpi(_DPI)
        self._axes: list[Axes] = []
        left = 0.0
        for kind, margin in zip(kinds, margins, strict=True):
            self._axes.append(self._figure.place(left + margin, below, _ASPECTS[kind] * side, side))
            left += margin + _ASPECTS[kind] * side
        layout = {"width": "100%", "max_width": f"{width * SCREEN_DPI:.0f}px", "margin": "0"}
        self.widget = ipywidgets.Image(format="jpeg", layout=layout | {"display": "none"})
        self._lettering = Lettering(self._figure)
        self._pixels: Image | None = None
        self._subjects: dict[int, object] = {}

    @property
    def png(self) -> bytes:
        """The picture on show; empty if there is none."""
        return b"" if self._pixels is None else _encoded(self._pixels, "png")

    def wipe(self, first: int = 0) -> list[Axes]:
        """Remove what was drawn in the axes from the ``first`` on, and return those."""
        return [_wiped(ax) for ax in self._axes[first:]]

    def keep(self, number: int, subject: object, draw: Callable[[Axes], object]) -> None:
        """Draw one of the axes afresh, unless it already shows that ``subject``."""
        if self._subjects.pop(number, None) != subject:
            draw(_wiped(self._axes[number]))
        self._subjects[number] = subject

    def show(self) -> None:
        """Send the picture to the browser."""
        for image in (image for ax in self._axes for image in ax.images):
            if min(image.get_size()) >= _FINE_PIXELS:
                image.set_interpolation("bilinear")
        self._pixels = self._lettering.render()
        self.widget.value = _encoded(self._pixels, "jpeg", **_JPEG)
        self.widget.layout.display = None

    def hide(self) -> None:
        """Take away a picture that is no longer true."""
        self.widget.layout.display = "none"
        self.widget.value, self._pixels = b"", None


def steadied(limits: tuple[float, float]) -> tuple[float, float]:
    """Widen an axis to the next of a few sizes, so that it does not shake as a slider moves."""
    reach = max(map(abs, limits))
    size = _LIMIT_STEP ** np.ceil(np.log(reach) / np.log(_LIMIT_STEP))
    start, end = (round(limit / reach, 6) * size for limit in limits)
    return start, end


def _wiped(ax: Axes) -> Axes:
    drawn = [*ax.lines, *ax.images, *ax.collections, *ax.texts, *ax.patches, *ax.artists]
    for artist in filter(None, [*drawn, ax.get_legend()]):
        artist.remove()
    for key in list(ax.child_axes):  # One that the next frame does not take up again goes.
        if not key.get_visible():
            key.remove()
        key.set_visible(False)
    ax.ignore_existing_data_limits = True
    ax.set_autoscale_on(True)
    if ax.get_yscale() != "linear":
        ax.set_yscale("linear")
    return ax


def _encoded(pixels: Image, kind: str, **options: int) -> bytes:
    stream = BytesIO()
    pixels.save(stream, kind, **options)
    return stream.getvalue()
