"""Measure regions, a slice and the ridge line, by drawing on the image."""

from dataclasses import replace
from functools import lru_cache

import ipywidgets as w
import numpy as np

from polmem import plots
from polmem.analysis import Measurement
from polmem.core.columns import Floats
from polmem.core.errors import DataError, OptionError, PolmemError
from polmem.core.units import MAS, Radians, angle_unit
from polmem.imaging.result.result import Result
from polmem.plots.knots import MARK_COLOUR
from polmem.widgets import controls
from polmem.widgets.browser.views import SkyView
from polmem.widgets.tabs.marks import KINDS, Marks
from polmem.widgets.tabs.picture import SkyPicture
from polmem.widgets.tabs.report_tab import figure_html
from polmem.widgets.tabs.workspace import Workspace

_TOOLS = [
    ("Box", "box", "Drag a box to measure the flux and the polarization in it"),
    ("Region", "lasso", "Draw round a feature to measure its flux and polarization"),
    ("Slice", "line", "Drag from one end of the cut to the other"),
    ("Ridge", "line", "Drag from the core along the jet, or click to start from the peak"),
]
_HINTS = {
    "regions": "Choose Box or Region above the image, and draw round a feature.",
    "slice": "Choose Slice above the image, and drag across it.",
    "ridge": "Choose Ridge above the image, and drag from the core along the jet.",
}


class MeasureTab(w.VBox):
    """The marks over the picture that the image tab has, and one kind of measurement beneath."""

    def __init__(self) -> None:
        self.view = SkyView(height=300, tools=_TOOLS, tooltip="The image to measure")
        self.choices = {
            "measurement": controls.menu("Show", "Which measurement to show", KINDS, width=150)
        }
        self.remove = controls.button("Remove", "Remove this, or the last region", "times")
        self._output, self._described = w.HTML(), lru_cache(1)(_described)
        note = w.HTML("Measured at the Image tab's beam.").add_class("polmem-facts")
        row = controls.row(*self.choices.values(), self.remove, note)
        super().__init__([row, self.view, self._output])

    def show(
        self, work: Workspace, source: SkyView, picture: SkyPicture | None, scale: float
    ) -> None:
        """Draw what the ``source`` view has, with the marks on it."""
        kind, marks, result = self.choices["measurement"].value, work.marks, work.result
        paths = [[*corners, corners[0]] for corners in marks.regions]
        labels = [str(number + 1) for number in range(len(paths))]
        if marks.slice:
            paths, labels = [*paths, list(marks.slice)], [*labels, "start"]
        text = _HINTS[kind] if result else "There is no image yet; press Start."
        try:
            if result and kind in marks.kinds:
                found, warnings = marks.measured(kind, result, scale)
                text = controls.sentences(warnings, "warning") + self._described(found)
                if kind == "ridge":
                    paths, labels = [*paths, _ridge_line(found)], [*labels, ""]
        except PolmemError as error:  # The image or the beam has changed since it was drawn.
            text = controls.sentences([str(error)], "error")
        drawn = []
        if picture is not None and picture.layer.name != "beam":
            unit = angle_unit(picture.size)[1]
            drawn = [[n, np.divide(p, unit).tolist()] for n, p in zip(labels, paths, strict=True)]
        with self.view.hold_sync():
            self.view.look = source.look | {"ticks": False, "markColour": MARK_COLOUR}
            self.view.show(source.scene)
            self.view.paths = drawn
        self._output.value, self.remove.disabled = text, kind not in marks.kinds

    def draw(
        self, work: Workspace, picture: SkyPicture | None, scale: float, tool: str, outline: Floats
    ) -> None:
        """Add what a tool has drawn, if it can be measured."""
        if work.result is None:
            raise DataError("There is no image to measure yet; press Start first.")
        if picture is None or picture.layer.name == "beam":
            raise OptionError("Measure on an image, not on the beam.")
        kind, marks = _with(work.marks, tool, outline * angle_unit(picture.size)[1], work.result)
        marks.measured(kind, work.result, scale)
        work.marks, self.choices["measurement"].value = marks, kind

    def take_away(self, work: Workspace) -> None:
        """Remove the slice, the ridge or the last region, whichever is on show."""
        kind = self.choices["measurement"].value
        left = work.marks.regions[:-1] if kind == "regions" else None
        work.marks = replace(work.marks, **{kind: left})  # type: ignore[arg-type]


def _with(marks: Marks, tool: str, outline: Floats, result: Result) -> tuple[str, Marks]:
    places = tuple((Radians(east), Radians(north)) for east, north in outline)
    if tool == "Slice":
        return "slice", replace(marks, slice=(places[0], places[-1]))
    if tool != "Ridge":
        return "regions", replace(marks, regions=(*marks.regions, places))
    east, north = outline[-1] - outline[0]
    if np.hypot(east, north) < result.beam.minor / 2:
        return "ridge", replace(marks, ridge=(None, None))
    # A hand cannot place the core as well as the ridge needs, so one near the peak is the peak.
    image = result.restored(1)
    row, column = np.unravel_index(image.i.argmax(), image.i.shape)
    apart = np.hypot(*(outline[0] - [image.grid.x[column], image.grid.y[row]]))
    core = None if apart < result.beam.minor else places[0]
    return "ridge", replace(marks, ridge=(core, Radians(np.arctan2(east, north))))


def _ridge_line(found: Measurement) -> list:
    table = found.table
    core = [table.meta["core_east_mas"], table.meta["core_north_mas"]]
    offsets = np.transpose([table[name].to_value("mas") for name in ("east", "north")])
    return (MAS * (np.vstack([[0, 0], offsets]) + core)).tolist()


def _described(found: Measurement) -> str:
    figure = "" if found.kind == "regions" else figure_html(plots.measurement(found), found.kind)
    return figure + controls.code(found.summary())
