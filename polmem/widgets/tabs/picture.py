"""The image on show: its labels and caption, and the same as a figure for a paper."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.colors import LogNorm, Normalize, PowerNorm
from matplotlib.figure import Figure

from polmem.core.units import angle_unit
from polmem.plots import figures, marks
from polmem.plots.figures import FONT, INK, flux_text
from polmem.plots.knots import draw_marks
from polmem.plots.stretch import stretch_text
from polmem.widgets.tabs.layers import Layer, Style

TICK_COLOUR = "#7df3ff"

_SIDE = 4.2  # inches


@dataclass(frozen=True)
class SkyPicture:
    """A layer and its look, on axes in the unit that suits an angle of ``size`` radians."""

    layer: Layer
    look: Style
    size: float
    simulated: bool

    @property
    def colours(self) -> tuple[str, str, str]:
        """The colour map, the colour beyond the field, and that of lines."""
        return (
            ("RdBu_r", "#f7f7f7", INK) if self.layer.signed else ("inferno", "#000004", "#ffffff")
        )

    @property
    def labels(self) -> tuple[str, str, str]:
        """Those of the two axes and of the colour bar."""
        angle, unit = angle_unit(self.size)[0], self.layer.unit[0]
        bar = f"{self.layer.name} ({unit})" if unit else "Response"
        return f"Relative RA ({angle})", f"Relative Dec ({angle})", bar

    @property
    def facts(self) -> list[str]:
        """The peak, the noise, the date, the beam, the stretch and the contours, for a caption."""
        layer, (unit, size) = self.layer, self.layer.unit
        peak = layer.plane.flat[np.abs(layer.plane).argmax()]
        facts = [f"Peak {peak / size:.4g} {unit}".strip()]
        facts += [f"noise {flux_text(layer.noise)}/beam"] if layer.noise else []
        facts += [layer.date] if layer.date else []
        facts += [f"beam {layer.beam}"] if layer.beam else []
        facts.append(stretch_text(self.look.stretch))
        if layer.sky is not None and self.look.levels:
            facts.append(f"contours {flux_text(self.look.levels[0])}/beam × 1, 2, 4…")
        return facts

    def figure(self, limits: Sequence[float], ellipses: Sequence[Sequence[float]]) -> Figure:
        """Draw it within (east, west, south, north) ``limits``, with any ``ellipses``."""
        layer, look, unit = self.layer, self.look, angle_unit(self.size)[1]
        east, west, south, north = limits or layer.home / unit
        per_unit = _SIDE / max(east - west, north - south)
        width, height = per_unit * (east - west), per_unit * (north - south)
        figure = figures.Picture(max(width, 3) + 1.65, height + 1.25)
        ax, key = (
            figure.place(0.7, 0.9, width, height),
            figure.place(width + 0.78, 0.9, 0.12, height),
        )
        colours, background, ink = self.colours
        low, high = look.low / layer.unit[1], look.high / layer.unit[1]
        norms = {"log": LogNorm, "linear": Normalize, "sqrt": lambda *ends: PowerNorm(0.5, *ends)}
        x, y, half = layer.grid.x / unit, layer.grid.y / unit, layer.grid.pixel / unit / 2
        shown = ax.imshow(
            np.clip(layer.plane / layer.unit[1], low, high),
            cmap=colours,
            norm=norms[look.stretch](low, high),  # type: ignore[operator]
            origin="lower",
            extent=(x[0] + half, x[-1] - half, y[0] - half, y[-1] + half),
            interpolation="bilinear",
        )
        if (sky := layer.sky) is not None and look.levels:
            x, y = sky.grid.x / unit, sky.grid.y / unit
            ax.contour(x, y, layer.stokes_i, look.levels, colors=ink, linewidths=0.4, alpha=0.65)
        ax.set(xlim=(east, west), ylim=(south, north), facecolor=background)
        if look.ticks and sky is not None and layer.ticked is not None:
            count = max(round(7.5 * np.sqrt(width * height)), 1)
            segments, *_ = marks.tick_segments(
                ax, sky, layer.ticked, unit, count=count, power=layer.tick_power
            )
            marks.draw_ticks(ax, segments, TICK_COLOUR, 1.1, "black")
        if ellipses:
            draw_marks(ax, np.array(ellipses), [str(k + 1) for k in range(len(ellipses))])
        if layer.beam is not None:
            marks.draw_beam(ax, layer.beam, unit, ink)
        if self.simulated:
            figures.note(ax, figures.SIMULATED, color=ink)
        figures.dress(ax, *self.labels[:2], layer.title)
        ax.spines[:].set_visible(True)
        figure.colorbar(shown, cax=key).set_label(self.labels[2], fontsize=FONT, color=INK)
        key.tick_params(labelsize=FONT - 1, colors=INK, length=2)
        if look.stretch == "log":
            figures.plain_decades(key.yaxis, low, high)
        caption = "\n".join(", ".join(part) for part in (self.facts[:3], self.facts[3:]))
        place = 0.7 / figure.get_figwidth(), 0.1 / figure.get_figheight()
        figure.text(*place, caption, fontsize=FONT - 2, color=INK)
        return figure
