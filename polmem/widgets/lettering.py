"""Titles, notes, legends and tick labels, kept as pixels from one frame to the next.

Setting type is half of matplotlib's time for a frame, and a slider changes hardly any of it.
"""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from PIL import Image

from polmem.plots.figures import pixels_of

Stamp = tuple[Image.Image, tuple[int, int]]


class Lettering:
    """Renders a figure, drawing only the lettering that the last frame did not have."""

    def __init__(self, figure: Figure) -> None:
        self._figure = figure
        self._size = figure.canvas.get_width_height(physical=True)
        self._scratch = RendererAgg(*self._size, figure.dpi)
        self._stamps: dict[Hashable, Stamp] = {}

    def render(self) -> Image.Image:
        """Return the figure's pixels."""
        found = list(_lettering(self._figure.axes))
        for _, artist in found:
            artist.set_animated(True)  # which leaves it out of the figure's own drawing
        pixels = pixels_of(self._figure)
        stamps: dict[Hashable, Stamp] = {}
        for ax, artist in found:
            key = ax.bbox.bounds, _appearance(artist)
            stamps[key] = stamp, corner = self._stamps.get(key) or self._stamp(artist)
            pixels.paste(stamp, corner, stamp)
        self._stamps = stamps
        return pixels

    def _stamp(self, artist: Artist) -> Stamp:
        self._scratch.clear()
        artist.draw(self._scratch)
        whole = Image.frombuffer("RGBA", self._size, self._scratch.buffer_rgba())
        box = whole.getbbox() or (0, 0, 1, 1)
        return whole.crop(box), box[:2]


def _lettering(axes: Iterable[Any]) -> Iterator[tuple[Axes, Artist]]:
    for ax in filter(Axes.get_visible, axes):
        for artist in filter(Artist.get_visible, ax.get_children()):
            if isinstance(artist, Axis | Legend) or (
                isinstance(artist, Text) and artist.get_text()
            ):
                yield ax, artist
        yield from _lettering(ax.child_axes)


def _appearance(artist: Artist) -> Hashable:
    """Return all that the panels change about it. A legend is only ever replaced."""
    if isinstance(artist, Text):
        place = artist.get_transform().transform(artist.get_unitless_position())
        return artist.get_text(), *place, to_hex(artist.get_color()), artist.get_fontsize()
    if isinstance(artist, Axis):
        span, ticks = tuple(artist.get_view_interval()), tuple(artist.get_majorticklocs())
        return type(artist).__name__, artist.get_label_text(), artist.get_scale(), span, ticks
    return artist
