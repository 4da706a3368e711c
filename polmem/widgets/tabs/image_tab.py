"""Look at the image, and draw a mask on it."""

from functools import lru_cache
from math import isfinite, nan
from typing import Any

import ipywidgets as w
import numpy as np
from matplotlib import colormaps

from polmem.core.columns import Floats
from polmem.core.errors import DataError, OptionError
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.units import angle_unit
from polmem.imaging.solve.progress import Progress
from polmem.plots.markup import as_html
from polmem.plots.significance import per_beam
from polmem.widgets import controls
from polmem.widgets.browser.views import GraphView, SkyView, packed
from polmem.widgets.tabs.layers import VIEWS, Layer, Style, layer_of, running_layer
from polmem.widgets.tabs.masks import painted
from polmem.widgets.tabs.picture import TICK_COLOUR, SkyPicture
from polmem.widgets.tabs.state import State

_TOOLS = [
    ("Box", "box", "Add a box to the mask: flux is allowed only inside the green line"),
    ("Lasso", "lasso", "Add a freehand shape to the mask"),
    ("Erase", "box", "Take a box out of the mask"),
]
_STRETCHES = [(name, name) for name in ("linear", "sqrt", "log")]
_LOOK: dict[str, Any] = {
    "style": {"description_width": "76px"},
    "layout": {"width": "178px", "margin": "1px 6px 1px 0", "flex": "none"},
}
_MASK_PIXELS_PER_FRINGE = 4


class ImageTab(w.VBox):
    """The settings ``form``, the sky, and the ``choices`` of how it looks."""

    def __init__(self, form: w.Widget) -> None:
        self.view = SkyView(height=400, tools=_TOOLS, tooltip="The sky")
        self.convergence = GraphView(height=125, tooltip="The least misfit so far")
        percent = {
            "low": ("Min (%)", "Where the colours begin"),
            "high": ("Max (%)", "Where the colours end"),
            "lowest": ("Lowest (%)", "The lowest contour of Stokes I; each next one is doubled"),
        }
        self.choices = {
            "view": controls.menu("Show", "What the colours show", VIEWS, **_LOOK),
            "scale": controls.slider(
                "Beam ×", "The restoring beam, over the fitted one", 0.5, (0.1, 2, 0.05)
            ),
            "stretch": controls.menu(
                "Stretch", "The colour scale", [("auto", ""), *_STRETCHES], **_LOOK
            ),
            **{
                name: controls.text(label, f"{tip}, as a percentage of the peak", **_LOOK)
                for name, (label, tip) in percent.items()
            },
            "contours": controls.checkbox("Contours", "Draw contours of Stokes I", True),
            "ticks": controls.checkbox("Ticks", "Draw the electric vectors", True),
        }
        self.choices["scale"].layout = _LOOK["layout"]
        self.picture: SkyPicture | None = None
        self._facts = w.HTML().add_class("polmem-facts")
        self._layer = lru_cache(1)(layer_of)
        self._fringe = 1.0
        *menus, contours, ticks = self.choices.values()
        parts = {
            "form": form,
            "sky": w.VBox([self.view, self._facts]),
            "look": controls.row(*menus, controls.row(contours, ticks)),
            "curve": w.VBox([self.convergence]),
        }
        for area, part in parts.items():
            part.layout.grid_area = area
        super().__init__([w.Box(list(parts.values()))])
        self.add_class("polmem-imaging")

    def clear(self, message: str = "") -> None:
        """Take the picture away."""
        self.picture, self._facts.value = None, ""
        self.view.show({"message": message})

    def show(self, state: State | None, running: Progress | None, mask: Image | None) -> None:
        """Draw the view that is chosen, or the image of a run that is going."""
        view, scale = self.choices["view"].value, self.choices["scale"].value
        try:
            if state is None:
                raise DataError("Choose a file first.")
            if running is None:
                layer = self._layer(state, view, scale)
            else:
                layer = running_layer(running.image, state.obs.beam.scaled(scale), running.stage)
        except DataError as error:
            self.clear(str(error))
            return
        earlier, self._fringe = self.picture, 1 / state.obs.uv_distance.max()
        simulated = state.obs.provenance.simulated
        self.picture = picture = SkyPicture(layer, self._look(layer), self._size, simulated)
        with self.view.hold_sync():
            self.view.look = _look_scene(picture)
            if earlier is None or layer is not earlier.layer:
                key = repr([state.name, picture.labels[0], layer.name == "beam"])
                self.view.show(_scene(picture) | {"key": key})
            shown = None if layer.name == "beam" else mask
            self.view.mask = {} if shown is None else _outlined(shown, angle_unit(self._size)[1])
        facts = picture.facts
        if mask is not None:
            beams = np.sum(mask.i > 0) * mask.grid.pixel**2 / state.obs.beam.area
            facts.append(f"The mask allows flux in {beams:,.0f} beams")
        self._facts.value = as_html(" · ".join(facts))

    def drawn_on(self, mask: Image | None, tool: str, outline: Floats) -> Image | None:
        """Return the mask after a stroke of one of the tools."""
        if self.picture is None or self.picture.layer.name == "beam":
            raise OptionError("Draw the mask on an image, not on the beam.")
        outline, pixel = outline * angle_unit(self._size)[1], self._fringe / _MASK_PIXELS_PER_FRINGE
        return painted(mask, outline, pixel, allow=tool != "Erase")

    @property
    def _size(self) -> float:
        """That of a typical source, which sets the unit of the axes."""
        return 10 * self._fringe

    def _look(self, layer: Layer) -> Style:
        value = {name: control.value for name, control in self.choices.items()}
        typed = {n: _percent(value[n]) for n in ("low", "high", "lowest") if value[n].strip()}
        look, used = Style.of(
            layer, value["stretch"], typed, contours=value["contours"], ticks=value["ticks"]
        )
        for name, percent in used.items():
            self.choices[name].placeholder = f"auto: {percent:.3g}"
        automatic = "auto" if value["stretch"] else f"auto: {look.stretch}"
        controls.relist(self.choices["stretch"], [(automatic, ""), *_STRETCHES])
        return look


def _percent(text: str) -> float:
    try:
        value = float(text.strip().removesuffix("%").replace("−", "-"))
    except ValueError:
        value = nan
    if not isfinite(value):
        raise OptionError(f"A limit is a percentage of the peak, such as 0.5, not {text!r}.")
    return value


def _plane(values: Floats, grid: Grid, unit: float, rim: int = 0) -> dict[str, Any]:
    rows, columns = values.shape
    pixel = grid.pixel / unit
    first = {"x": grid.x[0] / unit + rim * pixel, "y": grid.y[0] / unit - rim * pixel}
    return {"values": packed(values), "rows": rows, "columns": columns, "pixel": pixel} | first


def _outlined(mask: Image, unit: float) -> dict[str, Any]:
    """An empty rim closes the outline of a mask that reaches its own edge."""
    return _plane(np.pad(mask.i > 0, 1).astype(float), mask.grid, unit, rim=1)


def _scene(picture: SkyPicture) -> dict[str, Any]:
    layer, (angle_name, angle) = picture.layer, angle_unit(picture.size)
    (unit, size), beam, sky = layer.unit, layer.beam, layer.sky
    scene = dict(zip(("xlabel", "ylabel", "label"), picture.labels, strict=True)) | {
        "title": layer.title + " (simulated)" * picture.simulated,
        "name": layer.name,
        "unit": unit,
        "angleUnit": angle_name,
        "home": (layer.home / angle).tolist(),
        "shown": _plane(layer.plane / size, layer.grid, angle),
        "beam": beam and [beam.major / angle, beam.minor / angle, float(beam.angle)],
    }
    if sky is not None:
        scene["i"] = _plane(layer.stokes_i / size, sky.grid, angle)
    if sky is not None and sky.p is not None:
        ticked = np.zeros(sky.grid.shape, bool) if layer.ticked is None else layer.ticked
        q, u = (per_beam(sky) * part / size for part in (sky.p.real, sky.p.imag))
        scene |= {
            "q": packed(q),
            "u": packed(u),
            "ticked": packed(ticked, "u1"),
            "peakP": float(np.hypot(q, u)[ticked].max(initial=0)),
            "power": layer.tick_power,
            "faintest": float(layer.floor * layer.stokes_i.max() / size),
        }
    return scene


def _look_scene(picture: SkyPicture) -> dict[str, Any]:
    look, size, (colours, background, ink) = picture.look, picture.layer.unit[1], picture.colours
    return {
        "stretch": look.stretch,
        "low": look.low / size,
        "high": look.high / size,
        "levels": [float(level / size) for level in look.levels],
        "ticks": look.ticks,
        "colours": colormaps[colours](np.arange(256), bytes=True).tobytes(),
        "background": background,
        "ink": ink,
        "tickColour": TICK_COLOUR,
    }
