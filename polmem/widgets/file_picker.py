"""Get an observation into the notebook: by upload, from a path, or from the public data."""

from collections.abc import Callable
from functools import partial
from itertools import count
from os import PathLike
from pathlib import Path, PureWindowsPath
from threading import Lock, Thread

import ipywidgets as w
import traitlets

from polmem import datasets, plots
from polmem.core.errors import FileError, OptionError, collected_warnings
from polmem.core.observation import Observation
from polmem.io.atomic import atomic_write
from polmem.io.observations import read_observation
from polmem.plots.markup import as_html
from polmem.widgets import controls
from polmem.widgets.canvas import GRAPH, WIDE_GRAPH, Canvas
from polmem.widgets.panel import DataPanel
from polmem.widgets.tabs.open_files import name_of

_SUFFIXES = (".uvfits", ".uvf", ".uvp", ".uvtab", ".vis", ".ms", ".csv")


def on_enter(box: w.Text, button: w.Button) -> None:
    """Let Enter in a box press a button."""

    def receive(_box: object, message: dict, _buffers: object) -> None:
        if message.get("event") == "submit" and not button.disabled:
            button.click()

    box.on_msg(receive)


class FilePicker(DataPanel):
    """A panel that reads visibilities from an upload, a path or a public data set.

    It shows the coverage and the amplitudes, says what was left out or assumed, and hands on what
    was read. A file that cannot be read leaves the last good one in place.

    Parameters
    ----------
    first : Observation, optional
        An observation to hold until a file is chosen.
    folder : path-like, default "."
        Where to look for files to suggest. Uploads are kept in its subfolder ``uploads``, so that
        the code of a result can find them again.

    Attributes
    ----------
    observation : Observation or None
        The data that were read, or ``None`` while there are none.
    controls : dict
        The widgets by name: ``"upload"``, ``"public"``, ``"path"``, ``"source"`` and the button
        ``"open"``.
    error : str
        The error message on show, or an empty string.
    """

    def __init__(
        self, first: Observation | None = None, *, folder: str | PathLike[str] = "."
    ) -> None:
        super().__init__(Canvas([GRAPH, WIDE_GRAPH], width=8))
        self.observation, self._folder = first, Path(folder)
        self._reading = Lock()
        self._reader: Thread | None = None
        self._status = w.HTML()
        found = [str(p) for p in self._folder.glob("*") if p.suffix.lower() in _SUFFIXES]
        real = [
            name for name, entry in datasets.catalog().items() if entry.file.startswith("real/")
        ]
        public = [
            "",
            *(name for name in real if not datasets.catalog()[name].file.endswith(".fits")),
        ]
        self.controls = {
            "upload": w.FileUpload(
                tooltip="Send a UVFITS file from your computer", button_style="primary"
            ),
            "public": controls.menu("or fetch", "Public data, downloaded once", public, width=280),
            "path": controls.text(
                "or open", "A file where Jupyter runs", width=430, suggestions=sorted(found)
            ),
            "source": controls.text("Source", "Needed only if the file holds several", width=180),
            "open": controls.button("Open", "Read the file at this path", "folder-open"),
        }
        upload, menu, path, source, button = self.controls.values()
        path.placeholder, source.placeholder = "path of a UVFITS file", "the only one"
        upload.observe(self._uploaded, "value")
        menu.observe(self._picked, "value")
        button.on_click(lambda _: self._read(self._typed))
        for box in (path, source):
            on_enter(box, button)
            box.observe(self._retyped, "value")
        rows = controls.row(upload, menu, self._status), controls.row(path, source, button)
        self._open(*rows, self._alert, self._caption, self._canvas.widget)

    def wait(self) -> None:
        """Wait until any file has been read, and the panel shows it."""
        if self._reader is not None:
            self._reader.join()
        super().wait()

    def _retyped(self, _change: object) -> None:
        self._failure = self.error = ""

    @traitlets.observe("observation")
    def _replaced(self, _change: object) -> None:
        if hasattr(self, "_status"):
            self._failure = ""
            self._refresh()

    def _uploaded(self, change: dict) -> None:
        for file in change["new"]:
            self._read(partial(self._keep, file["name"], bytes(file["content"])))
        # The same file, sent again, would otherwise be no change.
        self.controls["upload"].value = ()

    def _picked(self, change: dict) -> None:
        if change["new"]:
            self._read(partial(datasets.fetch, change["new"]))

    def _typed(self) -> Path:
        if not (typed := self.controls["path"].value.strip()):
            raise OptionError("Type the path of a file first.")
        return Path(typed).expanduser()

    def _keep(self, name: str, content: bytes) -> Path:
        """Store an upload under its bare name, or a numbered one if that holds other data."""
        bare, home = PureWindowsPath(name).name.lstrip(".") or "upload", self._folder / "uploads"
        try:
            home.mkdir(exist_ok=True)
        except OSError as error:
            raise FileError(f"The upload cannot be kept in {home}: {error.strerror}.") from None
        paths = (home / (f"{number}-{bare}" if number > 1 else bare) for number in count(1))
        path = next(p for p in paths if not p.exists() or p.read_bytes() == content)
        if not path.exists():
            with atomic_write(path) as file:
                file.write(content)
        return path

    def _read(self, locate: Callable[[], Path]) -> None:
        """Read in the background, after any earlier request, since a download can be slow."""
        with self._reading:
            self._reader = Thread(target=self._work, args=(locate, self._reader), daemon=True)
            self._reader.start()

    def _work(self, locate: Callable[[], Path], earlier: Thread | None) -> None:
        if earlier is not None:
            earlier.join()
        self._status.value, self._failure, self.error = "Reading…", "", ""
        with self._reporting(self._remember):
            self.controls["path"].value = str(path := locate())
            source = self.controls["source"].value.strip() or None
            with collected_warnings():  # they are among the notes that the panel shows
                self.observation = read_observation(path.absolute(), source=source)
        self._status.value = self.controls["public"].value = ""
        self._refresh()

    def _render(self) -> None:
        if (obs := self.observation) is None:
            self._caption.value = "No file has been read yet."
            return
        left, right = self._canvas.wipe()
        plots.coverage(obs, ax=left)
        plots.amplitudes(obs, ax=right)
        self._canvas.show()
        facts = (
            f"{obs.source.name} at {obs.frequency.mean() / 1e9:.4g} GHz: {len(obs):,} visibilities "
            f"on {len(obs.stations)} stations, {'with' if obs.has_polarization else 'without'} "
            "cross hands."
        )
        left_out = [f"Left out {number:,}: {why}." for why, number in obs.provenance.left_out]
        name = name_of(obs)
        self._caption.value = f"<b>{as_html(name)}</b> · {as_html(facts)}" + controls.sentences(
            [*left_out, *obs.provenance.notes], "warning"
        )
