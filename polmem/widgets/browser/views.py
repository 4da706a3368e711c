"""The kernel's side of the two views: what they are sent, and what they send back."""

from collections.abc import Callable
from importlib.resources import files
from typing import Any

import anywidget
import numpy as np
import traitlets
from numpy.typing import ArrayLike, DTypeLike

from polmem.core.columns import Floats


def packed(values: ArrayLike, kind: DTypeLike = "<f4") -> bytes:
    """Return an array as the bytes of a JavaScript typed array."""
    return np.asarray(values).astype(kind).tobytes()


def _source(*names: str) -> str:
    return "\n".join((files(__package__) / name).read_text(encoding="utf-8") for name in names)


class View(anywidget.AnyWidget):
    """A canvas with axes.

    ``scene`` is what to draw. ``limits`` is the user's zoom, as (left, right, bottom, top), or
    empty. ``tools`` lists each thing that a drag can do besides panning, as (name, shape, tooltip).
    The shape is a "box", a "lasso", or a "line", whose two ends are one for a click.
    """

    _css = _source("views.css")

    scene: Any = traitlets.Dict().tag(sync=True)
    limits: Any = traitlets.List().tag(sync=True)
    tools: Any = traitlets.List().tag(sync=True)
    description = traitlets.Unicode().tag(sync=True)  # ipywidgets reads it beside any tooltip
    height = traitlets.Int(400).tag(sync=True)

    def show(self, scene: dict[str, Any]) -> None:
        """Draw a scene. The zoom is kept while its ``key`` stays the same."""
        with self.hold_sync():
            if scene.get("key") != self.scene.get("key"):
                self.limits = []
            self.scene = scene

    def on_drawn(self, handle: Callable[[str, Floats], None]) -> None:
        """Call ``handle`` with the tool and the (corners, 2) outline of each shape drawn."""

        def receive(_view: object, message: dict[str, Any], _buffers: object) -> None:
            # A shape drawn on other axes than the present ones would pick the wrong things.
            if message["key"] == self.scene.get("key"):
                handle(message["tool"], np.array(message["outline"], dtype=float))

        self.on_msg(receive)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>"


class SkyView(View):
    """An image. ``look`` holds its colour scale and contours, and ``mask`` a plane to outline.

    ``ellipses`` are numbered on it, each given as (east, north, major, minor, angle). ``paths``
    are lines on it, each as a label and its (east, north) corners.
    """

    _esm = _source("frame.js", "contours.js", "sky.js")

    look: Any = traitlets.Dict().tag(sync=True)
    mask: Any = traitlets.Dict().tag(sync=True)
    ellipses: Any = traitlets.List().tag(sync=True)
    paths: Any = traitlets.List().tag(sync=True)


class GraphView(View):
    """Points or lines, with a legend."""

    _esm = _source("frame.js", "graph.js")
