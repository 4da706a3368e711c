"""The buttons above the tabs, and the line that says how the run is going."""

import ipywidgets as w

from polmem.imaging.result.result import Result
from polmem.imaging.solve.progress import Progress
from polmem.plots.lines import chi2_text
from polmem.plots.markup import as_html
from polmem.widgets import controls

_BUTTONS = {
    "start": ("Start", "Image from scratch", "play"),
    "stop": ("Stop", "Stop, and keep the image so far", "stop"),
    "continue": ("Continue", "Go on from this image, with the settings as they are now", "forward"),
    "calibrate": ("Self-calibrate", "Solve for gains with this image, and in later runs", "magic"),
    "undo": ("Undo", "Take back the last change to the flags or the mask", "undo"),
}


class Toolbar:
    """The ``buttons`` by name, in a ``row`` with a progress bar and the status."""

    def __init__(self) -> None:
        self.buttons = {name: controls.button(*look) for name, look in _BUTTONS.items()}
        self.buttons["start"].button_style = "primary"
        self._bar = w.FloatProgress(max=1, layout={"width": "80px", "margin": "2px 10px"})
        self._status = w.HTML(layout={"flex": "1 1 0"}).add_class("polmem-facts")
        self.row = controls.row(*self.buttons.values(), self._bar, self._status)

    def show_running(self, latest: Progress | None, *, stopping: bool) -> None:
        """Show how far the run has come."""
        status = f"χ²: {chi2_text(latest.chi2)}" if latest and latest.chi2 else "Running…"
        self._bar.value = latest.fraction if latest else 0.0
        self._status.value = as_html("Stopping…" if stopping else status)

    def show_idle(self, result: Result | None, *, has_data: bool) -> None:
        """Show how the last run ended, or what to do first."""
        status = "Press Start to make an image." if has_data else ""
        if result is not None:
            ending = "Stopped" if result.stopped else "Done"
            status = f"{ending} after {result.seconds:.1f} s. χ²: {chi2_text(result.chi2)}"
            self._bar.value = self._bar.value if result.stopped else 1.0
        self._status.value = as_html(status)
