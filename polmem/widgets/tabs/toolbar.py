"""What is above the tabs: the file on show, the buttons, and how the run is going."""

from collections.abc import Sequence

import ipywidgets as w

from polmem.plots.lines import chi2_text
from polmem.plots.markup import as_html
from polmem.widgets import controls
from polmem.widgets.tabs.workspace import Workspace

_BUTTONS = {
    "start": ("Start", "Image from scratch", "play"),
    "stop": ("Stop", "Stop, and keep the image so far", "stop"),
    "continue": ("Continue", "Go on from this image, with the settings as they are now", "forward"),
    "calibrate": ("Self-calibrate", "Solve for gains with this image, and in later runs", "magic"),
    "undo": ("Undo", "Take back the last change to the flags or the mask", "undo"),
    "close": ("Close", "Close this file, and forget the work on it", "times"),
}


class Toolbar(w.VBox):
    """The menu of open ``files``, the ``buttons`` by name, a progress bar and the status."""

    def __init__(self) -> None:
        self.files = controls.menu("", "The open files; the tabs show this one", [("", "")])
        self.files.layout = {"flex": "0 1 470px", "width": "auto", "min_width": "0"}
        self.buttons = {name: controls.button(*look) for name, look in _BUTTONS.items()}
        self.buttons["start"].button_style = "primary"
        self._bar = w.FloatProgress(max=1, layout={"width": "80px", "margin": "2px 10px"})
        self._status = w.HTML(layout={"flex": "1 1 240px"}).add_class("polmem-facts")
        *actions, close = self.buttons.values()
        close.layout.flex = "none"
        top = w.HBox([self.files.add_class("polmem-files"), close])
        super().__init__([top, controls.row(*actions, self._bar, self._status)])

    def show(self, work: Workspace, files: Sequence[Workspace]) -> None:
        """Name the open ``files``, and say how the run of the one on show is going."""
        with self.files.hold_sync():
            controls.relist(self.files, [(_label(each), each.name) for each in files])
            self.files.value = work.name
        self.buttons["close"].layout.display = None if len(files) > 1 else "none"
        latest, result = work.run.latest, work.result
        status, done = "Press Start to make an image." if work.whole else "", 0.0
        if work.run.busy:
            status = f"χ²: {chi2_text(latest.chi2)}" if latest and latest.chi2 else "Running…"
            status = "Stopping…" if work.run.stopping else status
            done = latest.fraction if latest else 0.0
        elif result is not None:
            ending, done = ("Stopped", 0.0) if result.stopped else ("Done", 1.0)
            status = f"{ending} after {result.seconds:.1f} s. χ²: {chi2_text(result.chi2)}"
        self._bar.value, self._status.value = done, as_html(status)


def _label(work: Workspace) -> str:
    if (obs := work.whole) is None:
        return work.name or "No file is open"
    words = [work.name, f"{obs.source.name} at {obs.frequency.mean() / 1e9:.3g} GHz".strip()]
    words += ["running"] * any(job.busy for job in work.jobs)
    words += ["failed"] * any(job.failure for job in work.jobs)
    return " · ".join(words)
