"""What all panels share: one drawing thread, the last change winning, and errors as sentences.

JupyterLab may call a widget's handlers on any thread, so handlers only ask for a new frame.
"""

from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from threading import Lock, current_thread
from typing import Any, TypeVar

import ipywidgets as w
import traitlets
from IPython.display import display

from polmem.core.errors import OptionError, PolmemError
from polmem.core.observation import Observation
from polmem.imaging.result.result import Result
from polmem.widgets import controls
from polmem.widgets.canvas import Canvas

# matplotlib is not thread-safe, and loads its fonts anew on each thread that it meets.
_THREAD = "polmem-panels"
_PAINTER = ThreadPoolExecutor(max_workers=1, thread_name_prefix=_THREAD)

# With no kernel, JupyterLab puts the bare words "model not found" in the place of a widget.
_STILL = """<style>
.jp-OutputArea:has(.polmem-still) .jupyter-widgets.jp-OutputArea-output:not(:has(*))
{{ display: none; }}</style><div class="polmem-still {name}">{picture}<p><i>This is how a live panel
looked when it opened. Run the cell in Jupyter to use its controls.</i></p></div>"""

Value = TypeVar("Value")


def on_painter(work: Callable[[], Value]) -> Value:
    """Do some work on the drawing thread, after the frames that are waiting."""
    return work() if current_thread().name.startswith(_THREAD) else _PAINTER.submit(work).result()


class Panel(w.VBox):
    """A box of controls and what they show. Subclasses draw a frame in `_render`.

    ``controls`` holds the widgets by name, for use from Python. ``error`` is the sentence on
    show, or empty.
    """

    error = traitlets.Unicode()

    def __init__(self) -> None:
        super().__init__()
        self.add_class("polmem-panel")
        self.controls: dict[str, Any] = {}
        self._alert, self._caption = w.HTML(), w.HTML()
        self._still_name = f"polmem-still-{self.model_id}"
        self._show_error(None)
        self._asking, self._failure = Lock(), ""
        self._frame: Future[None] | None = None

    @property
    def picture(self) -> bytes:
        """The picture on show, as the bytes of a PNG file."""
        raise NotImplementedError

    def wait(self) -> None:
        """Wait until the panel has been redrawn for the present values of its controls."""
        # An observer of `observation` runs on the painter, which must not wait for itself.
        while not current_thread().name.startswith(_THREAD):
            frame = self._frame
            _PAINTER.submit(lambda: None).result()
            if frame is self._frame:
                return

    def _render(self) -> None:
        raise NotImplementedError

    def _watch(self, **named: Any) -> list[Any]:
        """Register controls that call for a new frame, and return them."""
        self.controls |= named
        for control in named.values():
            control.observe(self._refresh, "value")
        return list(named.values())

    def _open(self, *children: Any) -> None:
        """Lay the panel out and draw its first frame, which a saved notebook then keeps."""
        self.children = children
        self._refresh()
        self.wait()

    def _refresh(self, _change: object = None) -> None:
        """Ask for a frame, in place of any that is still waiting: the last change wins."""
        with self._asking:
            if self._frame is not None:
                self._frame.cancel()
            self._frame = _PAINTER.submit(self._paint)

    def _paint(self) -> None:
        with self._reporting(self._blank):
            self._render()
            self.error = self._failure

    def _blank(self) -> None:
        """Take away what no longer matches the controls."""
        self._caption.value = ""

    def _remember(self) -> None:
        """Keep the error on show through later frames, which do not put it right."""
        self._failure = self.error

    @contextmanager
    def _reporting(self, recover: Callable[[], None]) -> Iterator[None]:
        """Show any exception as a sentence: raised in a handler or a thread, it would be lost."""
        try:
            yield
        except Exception as error:
            known = isinstance(error, PolmemError)
            self.error = str(error) if known else f"Unexpected {type(error).__name__}: {error}"
            recover()

    @traitlets.observe("error")
    def _show_error(self, _change: object) -> None:
        shown = [self.error] if self.error else []
        no_still = f"<style>.{self._still_name} {{ display: none; }}</style>"
        self._alert.value = controls.STYLE + no_still + controls.sentences(shown, "error")

    def _ipython_display_(self) -> None:
        """Show the panel, and after it a picture that stays hidden for as long as the panel lives.

        JupyterLab never falls back on a picture in the widget's own output, so it needs another.
        """
        encoded, name = b64encode(self.picture).decode(), type(self).__name__
        picture = f'<img src="data:image/png;base64,{encoded}" alt="{name}" style="max-width:100%">'
        still = _STILL.format(name=self._still_name, picture=picture if encoded else "")
        for bundle in (super()._repr_mimebundle_(), {"text/html": still}):
            display(bundle, raw=True)

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """Add the picture, which is what a reader with no kernel sees."""
        still = {"image/png": b64encode(picture).decode()} if (picture := self.picture) else {}
        return super()._repr_mimebundle_(**options) | still

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: a live panel>"


class CanvasPanel(Panel):
    """A panel whose picture matplotlib draws."""

    def __init__(self, canvas: Canvas) -> None:
        super().__init__()
        self._canvas = canvas

    @property
    def picture(self) -> bytes:
        """The picture on show, as the bytes of a PNG file; empty if there is none."""
        return self._canvas.png

    def _blank(self) -> None:
        self._canvas.hide()
        super()._blank()


class DataPanel(CanvasPanel):
    """A panel that hands on an ``observation``: ``None`` while it has none."""

    observation = traitlets.Instance(Observation, allow_none=True)

    def _station_row(self, names: Iterable[str]) -> Any:
        """Return a switch for each station; ``controls["stations"]`` has them by name."""
        chips = self.controls["stations"] = {name: controls.chip(name) for name in names}
        for chip in chips.values():
            chip.observe(self._refresh, "value")
        return controls.row(w.Label("Stations"), *chips.values())

    def _stations_off(self) -> list[str]:
        return [name for name, chip in self.controls["stations"].items() if not chip.value]


Data = Observation | Result | DataPanel


def follow(data: Data, changed: Callable[[object], None]) -> Callable[[], Observation | None]:
    """Return a function that gives the current observation; a panel's may change."""
    if isinstance(data, DataPanel):
        data.observe(changed, "observation")
        return lambda: data.observation
    if not isinstance(data, Observation | Result):
        raise OptionError(f"A panel needs an Observation, a Result or a panel, not {data!r}.")
    fixed = data.data if isinstance(data, Result) else data
    return lambda: fixed
