"""Find Gaussian components, add, move and remove them with the mouse, and refit them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import ipywidgets as w
import numpy as np

from polmem.analysis.components.component import Component
from polmem.analysis.components.options import SHAPES
from polmem.core.columns import Floats
from polmem.core.errors import OptionError
from polmem.core.units import Radians, angle_unit
from polmem.plots.knots import MARK_COLOUR, components_table, outlines
from polmem.plots.lines import chi2_text
from polmem.widgets import controls
from polmem.widgets.browser.views import SkyView
from polmem.widgets.tabs.picture import SkyPicture
from polmem.widgets.tabs.workspace import Workspace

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


Action = Callable[[Workspace], object]


class ComponentsTab(w.VBox):
    """A file's components over the ``picture`` that the image tab has.

    ``options`` gives those of imaging. ``act`` does something to the file on show, in turn with
    the drawing, shows any refusal, and asks for a frame.
    """

    def __init__(
        self, options: Callable[[], Mapping[str, Any]], act: Callable[[Action], None]
    ) -> None:
        self.view = SkyView(height=300, tools=_TOOLS, tooltip="The components over the image")
        self.choices = {name: controls.button(*look) for name, look in _BUTTONS.items()} | {
            "count": controls.text("How many", "How many to find", width=130, placeholder="auto"),
            "shape": controls.menu("Shape", "That of new components", list(SHAPES), width=140),
        }
        self._status = w.HTML().add_class("polmem-facts")
        self._table, self._options = w.HTML(), options
        self.picture: SkyPicture | None = None
        *buttons, count, shape = self.choices.values()
        super().__init__(
            [controls.row(count, shape, *buttons, self._status), self.view, self._table]
        )

        self.choices["find"].button_style = "primary"
        actions: dict[str, Action] = {
            "find": partial(self._fit, afresh=True),
            "refit": partial(self._fit, afresh=False),
            "halt": lambda work: work.modelling.job.stop(),
            "back": lambda work: work.modelling.go_back(),
        }
        for name, action in actions.items():
            self.choices[name].on_click(lambda _, action=action: act(action))
        self.view.on_drawn(lambda tool, ends: act(partial(self._edit, tool, ends)))

    def show(self, work: Workspace, source: SkyView) -> None:
        """Draw what the ``source`` view has, with the components on it."""
        modelling, job = work.modelling, work.modelling.job
        with self.view.hold_sync():
            self.view.look = source.look | {"ticks": False, "markColour": MARK_COLOUR}
            self.view.show(source.scene)
            self.view.ellipses = ellipses(work, self.picture)
        self._table.value = _described(work)
        misfit = f" χ²: {chi2_text(latest.chi2)}" if (latest := job.latest) else ""
        self._status.value = f"Fitting…{misfit}" if job.busy else ""
        enabled: dict[str, object] = {
            "find": work.whole and not job.busy,
            "refit": modelling.components and not job.busy,
            "halt": job.busy,
            "back": modelling.history and not job.busy,
        }
        for name, on in enabled.items():
            self.choices[name].disabled = not on

    def _fit(self, work: Workspace, *, afresh: bool) -> None:
        shape, count = self.choices["shape"].value, self.choices["count"].value.strip() or None
        obs = work.required_state().calibrated
        work.modelling.fit(obs, self._options(), shape=shape, count=count, afresh=afresh)

    def _edit(self, tool: str, ends: Floats, work: Workspace) -> None:
        modelling, picture = work.modelling, self.picture
        if modelling.job.busy:
            raise OptionError("A fit is going on; wait for it, or cancel it.")
        if picture is None or picture.layer.name == "beam":
            raise OptionError("Place components on an image, not on the beam.")
        began, ended = ends * angle_unit(picture.size)[1]
        model, beam = list(modelling.components or ()), work.required_state().obs.beam.minor
        shift = modelling.shift(work.result)
        if tool == "Add":
            model.append(self._new(picture, began, shift, np.hypot(*(ended - began)), beam))
        else:
            k = _nearest(model, began - shift, beam)
            east, north = map(Radians, ended - began + [model[k].east, model[k].north])
            model[k : k + 1] = [replace(model[k], east=east, north=north)] * (tool == "Move")
        modelling.edit(model)

    def _new(
        self, picture: SkyPicture, place: Floats, shift: Floats, radius: float, beam: float
    ) -> Component:
        """Begin with half the brightness there, since its neighbours have some of that."""
        layer, shape = picture.layer, self.choices["shape"].value
        row, column = (
            np.abs(layer.grid.y - place[1]).argmin(),
            np.abs(layer.grid.x - place[0]).argmin(),
        )
        flux = max(layer.plane[row, column] / 2, _LEAST_FLUX * np.abs(layer.plane).max())
        major = None if shape == "point" else Radians(max(2 * radius, _FIRST_WIDTH * beam))
        east, north = map(Radians, place - shift)
        return Component(flux, east, north, major, 1 if shape == "elliptical" else None)


def ellipses(work: Workspace, picture: SkyPicture | None) -> list[list[float]]:
    """Return each component's (east, north, major, minor, angle), on the picture's axes."""
    if (found := work.modelling.components) is None or not picture or picture.layer.name == "beam":
        return []
    unit = angle_unit(picture.size)[1]
    shapes = outlines(found, work.modelling.shift(work.result))
    return (shapes / [unit, unit, unit, unit, 1]).tolist()


def _described(work: Workspace) -> str:
    if (found := work.modelling.components) is None:
        return "Press Find, or add components with the mouse and press Refit."
    remarks, checksum, state = list(found.warnings), found.table.meta.get("checksum"), work.state
    if checksum is None:
        remarks.append("These have not been fitted; press Refit.")
    elif state and not (work.has_data(checksum) or checksum == state.calibrated.checksum):
        remarks.append("The data have changed since this fit.")
    return controls.sentences(remarks, "warning") + components_table(found)


def _nearest(model: list[Component], place: Floats, beam: float) -> int:
    """Return the one whose centre is nearest, if the place is on it or within a beam."""
    apart = [np.hypot(one.east - place[0], one.north - place[1]) for one in model]
    near = [k for k, one in enumerate(model) if apart[k] < max(beam, (one.major or 0) / 2)]
    if not near:
        raise OptionError("There is no component there; point at the cross in its middle.")
    return min(near, key=apart.__getitem__)
