"""Find Gaussian components, add, move and remove them with the mouse, and refit them."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from threading import Event
from typing import Any

import ipywidgets as w
import numpy as np
import traitlets

from polmem.analysis.components.component import Component
from polmem.analysis.components.fitting import Request, fitted
from polmem.analysis.components.model import Components, shift_onto
from polmem.analysis.components.options import SHAPES, SHARED_OPTIONS
from polmem.core.columns import Floats
from polmem.core.errors import DataError, OptionError
from polmem.core.observation import Observation
from polmem.core.units import Radians, angle_unit
from polmem.imaging.solve.progress import Progress
from polmem.plots.knots import MARK_COLOUR, components_table, outlines
from polmem.plots.lines import chi2_text
from polmem.widgets import controls
from polmem.widgets.browser.views import SkyView
from polmem.widgets.tabs.picture import SkyPicture
from polmem.widgets.tabs.state import State

_TOOLS = [
    ("Add", "line", "Click to add a component, or drag from its centre to its edge"),
    ("Move", "line", "Drag a component to another place"),
    ("Remove", "line", "Click a component to take it away"),
]
_BUTTONS = {
    "find": ("Find", "Find the components from scratch", "search"),
    "refit": ("Refit", "Fit these components from where they are", "refresh"),
    "halt": ("Cancel", "Give up this fit", "times"),
    "back": ("Back", "Return to the components before the last change", "undo"),
}
_FIRST_WIDTH = 0.5  # beams
_LEAST_FLUX = 1e-3  # of the peak, for one that is added on empty sky


class ComponentsTab(w.VBox):
    """The ``components`` over the picture that the image tab has.

    ``options`` gives those of imaging. ``act`` runs an edit in turn with the drawing, shows any
    refusal, and asks for a frame.
    """

    components = traitlets.Instance(Components, allow_none=True)

    def __init__(
        self, options: Callable[[], Mapping[str, Any]], act: Callable[[Callable[[], object]], None]
    ) -> None:
        self.view = SkyView(height=300, tools=_TOOLS, tooltip="The components over the image")
        self.choices = {name: controls.button(*look) for name, look in _BUTTONS.items()} | {
            "count": controls.text("How many", "How many to find", width=130, placeholder="auto"),
            "shape": controls.menu("Shape", "That of new components", list(SHAPES), width=140),
        }
        self._status = w.HTML().add_class("polmem-facts")
        self._table = w.HTML(layout={"max_height": "150px", "overflow": "auto"})
        self._options, self._act, self._halt = options, act, Event()
        self._state: State | None = None
        self._picture: SkyPicture | None = None
        self._earlier: list[Components | None] = []
        self._shift = np.zeros(2)
        self._aligned: tuple[object, ...] = ()
        self._worker, self._busy = ThreadPoolExecutor(1), False
        *buttons, count, shape = self.choices.values()
        super().__init__(
            [controls.row(count, shape, *buttons, self._status), self.view, self._table]
        )

        self.choices["find"].button_style = "primary"
        for name, action in {
            "find": lambda: self._launch(None),
            "refit": lambda: self._launch(self.components),
            "halt": self._halt.set,
            "back": self._go_back,
        }.items():
            self.choices[name].on_click(lambda _, action=action: act(action))
        self.view.on_drawn(lambda tool, ends: act(lambda: self._edit(tool, ends)))
        self.observe(lambda change: self._earlier.append(change["old"]), "components")

    def follow(self, state: State | None, picture: SkyPicture | None) -> None:
        """Take the data that are to be fitted, and the picture that is drawn on."""
        self._state, self._picture = state, picture

    def show(self, source: SkyView) -> None:
        """Draw what the ``source`` view has, with the components on it."""
        state, found, busy = self._state, self.components, self._busy
        result = state.result if state else None
        # An edit keeps the shift of the fit that it was made on.
        if found and found.beam and result and self._aligned != (found, result):
            self._shift, self._aligned = shift_onto(found, result.image), (found, result)
        with self.view.hold_sync():
            self.view.look = source.look | {"ticks": False, "markColour": MARK_COLOUR}
            self.view.show(source.scene)
            self.view.ellipses = self._ellipses()
        self._table.value = self._described()
        enabled: dict[str, object] = {
            "find": state and not busy,
            "refit": found and not busy,
            "halt": busy,
        }
        enabled["back"] = self._earlier and not busy
        for name, on in enabled.items():
            self.choices[name].disabled = not on

    def wait(self) -> None:
        """Return once any fit has ended."""
        self._worker.submit(lambda: None).result()

    def cancel(self) -> None:
        """Ask any fit to end."""
        self._halt.set()

    def _ellipses(self) -> list[list[float]]:
        if self.components is None or self._picture is None or self._picture.layer.name == "beam":
            return []
        unit = angle_unit(self._picture.size)[1]
        return (outlines(self.components, self._shift) / [unit, unit, unit, unit, 1]).tolist()

    def _described(self) -> str:
        if (found := self.components) is None:
            return "Press Find, or add components with the mouse and press Refit."
        remarks = list(found.warnings)
        if "checksum" not in found.table.meta:
            remarks.append("These have not been fitted; press Refit.")
        elif self._state and found.table.meta["checksum"] != self._state.calibrated.checksum:
            remarks.append("The data have changed since this fit.")
        return controls.sentences(remarks, "warning") + components_table(found)

    def _edit(self, tool: str, ends: Floats) -> None:
        if self._busy:
            raise OptionError("A fit is going on; wait for it, or cancel it.")
        if self._state is None or self._picture is None or self._picture.layer.name == "beam":
            raise OptionError("Place components on an image, not on the beam.")
        began, ended = ends * angle_unit(self._picture.size)[1]
        model, beam = list(self.components or ()), self._state.obs.beam.minor
        if tool == "Add":
            model.append(self._new(self._picture, began, np.hypot(*(ended - began)), beam))
        else:
            k = _nearest(model, began - self._shift, beam)
            east, north = map(Radians, ended - began + [model[k].east, model[k].north])
            model[k : k + 1] = [replace(model[k], east=east, north=north)] * (tool == "Move")
        self.components, self._status.value = Components.of(model) if model else None, ""

    def _new(self, picture: SkyPicture, place: Floats, radius: float, beam: float) -> Component:
        """Begin with half the brightness there, since its neighbours have some of that."""
        layer, shape = picture.layer, self.choices["shape"].value
        row, column = (
            np.abs(layer.grid.y - place[1]).argmin(),
            np.abs(layer.grid.x - place[0]).argmin(),
        )
        flux = max(layer.plane[row, column] / 2, _LEAST_FLUX * np.abs(layer.plane).max())
        major = None if shape == "point" else Radians(max(2 * radius, _FIRST_WIDTH * beam))
        east, north = map(Radians, place - self._shift)
        return Component(flux, east, north, major, 1 if shape == "elliptical" else None)

    def _go_back(self) -> None:
        if self._earlier:
            *older, self.components = self._earlier
            self._earlier = older

    def _launch(self, start: Components | None) -> None:
        if self._busy:
            return
        if self._state is None:
            raise DataError("There are no data yet; choose a file first.")
        count = None if start else self.choices["count"].value.strip() or None
        # The imager's number of starts is for its own search.
        options = {
            k: v for k, v in self._options().items() if k in SHARED_OPTIONS and k != "starts"
        }
        request = Request.checked(count, start, self.choices["shape"].value, **options)
        self._halt.clear()
        self._busy, self._status.value = True, "Fitting…"
        self._worker.submit(self._work, self._state.calibrated, request)

    def _work(self, obs: Observation, request: Request) -> None:
        outcome: Future[Components] = Future()
        try:
            outcome.set_result(fitted(obs, request, self._report))
        except Exception as error:  # It is raised again where the panel shows it.
            outcome.set_exception(error)
        self._act(lambda: self._adopt(outcome))

    def _report(self, progress: Progress) -> bool:
        self._status.value = f"Fitting… χ²: {chi2_text(progress.chi2)}"
        return self._halt.is_set()

    def _adopt(self, outcome: Future[Components]) -> None:
        self._busy, self._status.value = False, ""
        if not self._halt.is_set():
            self.components = outcome.result()


def _nearest(model: list[Component], place: Floats, beam: float) -> int:
    """Return the one whose centre is nearest, if the place is on it or within a beam."""
    apart = [np.hypot(one.east - place[0], one.north - place[1]) for one in model]
    near = [k for k, one in enumerate(model) if apart[k] < max(beam, (one.major or 0) / 2)]
    if not near:
        raise OptionError("There is no component there; point at the cross in its middle.")
    return min(near, key=apart.__getitem__)
