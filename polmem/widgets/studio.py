"""From a file to a figure: look, flag, mask, image, self-calibrate and save."""

from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from os import PathLike
from pathlib import Path
from threading import Event, Lock, Thread
from typing import Any

import ipywidgets as w
import traitlets
from matplotlib.figure import Figure

from polmem.analysis import Components, compare
from polmem.core.errors import DataError, FileError, OptionError, collected_warnings
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.data.flags import Flag
from polmem.imaging.reconstruction import continuing, reconstruct
from polmem.imaging.result.result import Result
from polmem.imaging.settings.requested import OPTIONS, Settings
from polmem.imaging.solve.progress import Progress
from polmem.plots.figures import png_bytes
from polmem.plots.markup import as_html
from polmem.widgets import controls
from polmem.widgets.file_picker import FilePicker
from polmem.widgets.panel import Data, Panel, follow, on_painter
from polmem.widgets.settings_form import USUAL, SettingsForm
from polmem.widgets.tabs.components_tab import ComponentsTab
from polmem.widgets.tabs.data_tab import GAINS, DataTab
from polmem.widgets.tabs.files import Work, Writers, write_all
from polmem.widgets.tabs.graphs import convergence
from polmem.widgets.tabs.image_tab import ImageTab
from polmem.widgets.tabs.layers import usual_scale
from polmem.widgets.tabs.record import Record
from polmem.widgets.tabs.save_tab import SaveTab
from polmem.widgets.tabs.state import State
from polmem.widgets.tabs.toolbar import Toolbar


class ImagingStudio(Panel):
    """Look at data and flag them, draw a mask, image, self-calibrate, fit components, and save.

    The finished or stopped run is in ``result``. ``flags``, ``mask`` and ``components`` hold what
    the mouse has made, and can be set. Given a `Result`, the studio opens on it, ready to continue.

    Args:
        data: An observation, a result, or a panel that has an observation. With none, the studio
            opens by asking for a file.
        truth: The true image of a simulation, against which each result is scored.
        show: The names of the options to put in front; the rest are folded away.
        options: First values of the options of `polmem.reconstruct`.
    """

    result = traitlets.Instance(Result, allow_none=True)
    flags: Any = w.trait_types.TypedTuple(traitlets.Instance(Flag), default_value=())
    mask = traitlets.Instance(Image, allow_none=True)
    components = traitlets.Instance(Components, allow_none=True)

    def __init__(
        self,
        data: Data | None = None,
        *,
        truth: Image | None = None,
        show: Sequence[str] = USUAL,
        **options: Any,
    ) -> None:
        super().__init__()
        pages: dict[str, w.Widget] = {}
        if data is None or isinstance(data, Observation):
            data = pages["File"] = FilePicker(data)
            data.remove_class("polmem-panel")
        self._input, self._truth = follow(data, self._refresh), truth
        self._whole = self._first = self._input()
        self._stopping, self._starting = Event(), Lock()
        self._run: Thread | None = None
        self._running = self._calibrating = False
        self._latest: Progress | None = None
        self._record: Record | None = None
        self._running_record: Record | None = None
        self._usual_scale = 0.0
        self._opened_on = data if isinstance(data, Result) else None
        self._flagged, self._state_of = lru_cache(1)(_flagged), lru_cache(1)(State)
        self._score = lru_cache(1)(self._against_the_truth)
        if isinstance(data, Result):
            self.result, self._record = data, Record(data.data, {})
            options = _settings_for_fitted_data(data) | options
        self.mask = Settings(mask=options.pop("mask", None)).mask
        self._earlier: list[tuple[tuple[Flag, ...], Image | None]] = []
        self._form = SettingsForm(show, options)
        self._image, self._data, self._saving = ImageTab(self._form), DataTab(), SaveTab()
        self._fitting = ComponentsTab(self._form.options, self._act)
        pages |= {"Image": self._image, "Data": self._data, "Components": self._fitting}
        self._lay_out(pages | {"Save": self._saving})

    @property
    def picture(self) -> bytes:
        """The image on show, as PNG; empty if there is none."""
        return on_painter(lambda: png_bytes(self._figure()) if self._image.picture else b"")

    @property
    def observation(self) -> Observation | None:
        """The data less the flags, and self-calibrated once that has been asked for."""
        return on_painter(lambda: None if (state := self._state()) is None else state.calibrated)

    def start(self) -> None:
        """Begin a run in the background, unless one is going; `wait` waits for it."""
        self._launch(resuming=False)

    def resume(self) -> None:
        """Go on from the last result's image, as the Continue button does."""
        self._launch(resuming=True)

    def stop(self) -> None:
        """Ask the run to end; its image so far becomes the ``result``."""
        self._stopping.set()
        self._refresh()

    def wait(self) -> None:
        """Return once any run has ended, and the panel shows it."""
        if "file" in self.controls:
            self.controls["file"].wait()
        if self._run is not None:
            self._run.join()
        self._fitting.wait()
        super().wait()

    def save(
        self, path: str | PathLike[str], *, overwrite: bool = False, also: Collection[str] = ()
    ) -> None:
        """Write the result as FITS, and beside it its script, flags, mask and components.

        ``also`` lists any of "restored" (FITS), "png" and "pdf" (the figure on show), "uvfits"
        (the ``observation``) and "baselines" (the figure of their residuals).
        """
        on_painter(lambda: self._write(self._writers(path, also), overwrite))

    def close(self) -> None:
        """Stop any run, and remove the panel."""
        if hasattr(self, "_stopping"):
            self._stopping.set()
        if hasattr(self, "_fitting"):
            self._fitting.cancel()
        super().close()

    def _lay_out(self, pages: dict[str, w.Widget]) -> None:
        self._toolbar = Toolbar()
        buttons = self._toolbar.buttons
        self._tabs = w.Tab(list(pages.values()), titles=list(pages))
        self._tabs.selected_index = 0 if self._whole is None else list(pages).index("Image")
        self.controls = self._form.fields | buttons | self._saving.choices | self._data.flagging
        self.controls |= {"tabs": self._tabs, "sky": self._image.view, "graph": self._data.view}
        self.controls |= self._fitting.choices | {"components": self._fitting.view}
        self.controls |= {"file": pages["File"]} if "File" in pages else {}
        self._watch(**self._image.choices, **self._data.choices, method=self.controls["method"])
        self._tabs.observe(self._refresh, "selected_index")
        self.observe(self._edited, ["flags", "mask"])
        traitlets.link((self, "components"), (self._fitting, "components"))
        self.observe(self._refresh, "components")

        buttons["start"].on_click(lambda _: self.start())
        buttons["stop"].on_click(lambda _: self.stop())
        buttons["continue"].on_click(lambda _: self.resume())
        buttons["calibrate"].on_click(lambda _: self._act(self._calibrate))
        buttons["undo"].on_click(lambda _: self._act(self._undo))
        self.controls["save"].on_click(lambda _: self._act(self._save_as_ticked))
        self.controls["flag"].on_click(lambda _: self._add_flags(self._data.typed))
        self._data.view.on_drawn(lambda _, box: self._add_flags(lambda _: self._data.boxed(box)))
        self._image.view.on_drawn(self._stroke)
        if self.result is not None:
            self._adopt(self.result, None)
        self._open(self._toolbar.row, self._alert, self._tabs, self._caption)

    # Editing

    def _act(self, action: Callable[[], object]) -> None:
        """Do what a button or a stroke asks, in turn with the drawing, and show any refusal."""
        self._saving.saved.value = self._failure = ""
        with self._reporting(self._remember):
            on_painter(action)
        self._refresh()

    def _add_flags(self, choose: Callable[[Observation], list[Flag]]) -> None:
        def add() -> None:
            obs = self._required_state().obs
            added = choose(obs)
            with collected_warnings() as idle:
                obs.flag(flags=added)  # It refuses to leave nothing.
            if idle:
                raise DataError("There are no data there to flag.")
            self.flags = (*self.flags, *added)

        self._act(add)

    def _stroke(self, tool: str, outline: Any) -> None:
        self._act(
            lambda: setattr(self, "mask", self._image.drawn_on(self._placed(), tool, outline))
        )

    def _placed(self) -> Image | None:
        """Return the mask about the data's phase centre, which one from a file may not share."""
        if self.mask is None or self._whole is None:
            return self.mask
        with collected_warnings():  # A run says what is doubtful.
            return self.mask.referred_to(self._whole.source)

    def _edited(self, change: Any) -> None:
        before = {"flags": self.flags, "mask": self.mask, change["name"]: change["old"]}
        self._earlier.append((before["flags"], before["mask"]))
        self._refresh()

    def _undo(self) -> None:
        if self._earlier:
            *older, last = self._earlier
            self.flags, self.mask = last
            self._earlier = older

    def _calibrate(self) -> None:
        if self._required_state().result is None:
            raise DataError("There is no image of these data yet; press Start first.")
        self._calibrating = self.controls["selfcal"].value = True
        self.controls["quantity"].value = GAINS[0]
        self._tabs.selected_index = self._tabs.children.index(self._data)

    def _follow_input(self) -> None:
        """Flags and a mask belong to one file, so another puts them away, where Undo finds them."""
        self._whole = whole = self._input()
        if whole is None:
            return
        if self._first is not None and not _same_origin(whole, self._first):
            history, edits = list(self._earlier), (self.flags, self.mask)
            self.flags, self.mask, self._calibrating = (), None, False
            self.components = None
            self._earlier = history + [edits] * any(edits)
        self._first = whole
        self._data.offer(whole.stations)

    def _state(self) -> State | None:
        self._follow_input()
        if self._whole is None:
            return None
        obs, result = self._flagged(self._whole, self.flags)[0], self.result
        if self._record is not None and not _same_origin(obs, self._record.obs):
            result = None
        prepared = result is not None and result is self._opened_on
        return self._state_of(obs, result, self._calibrating, prepared)

    def _required_state(self) -> State:
        if (state := self._state()) is None:
            raise DataError("There are no data yet; choose a file first.")
        return state

    # Running

    def _launch(self, *, resuming: bool) -> None:
        with self._starting:
            if self._running:
                return
            self._running, self._failure, self._latest = True, "", None
            self._saving.saved.value = ""
            self._stopping.clear()
            self._update_buttons()
            self._run = Thread(
                target=self._work, args=(self._form.options(), resuming), daemon=True
            )
            self._run.start()

    def _work(self, options: dict[str, Any], resuming: bool) -> None:
        earlier = self._record

        def report(progress: Progress) -> bool:
            self._latest = progress
            self._refresh()
            return self._stopping.is_set()

        def fail() -> None:
            self._remember()
            self._record = earlier

        with self._reporting(fail):
            super().wait()  # for an explorer that has yet to apply its last change
            state = on_painter(self._required_state)
            if self.mask is not None:
                if "mask" in options:
                    raise OptionError("There is a drawn mask and a mask file; remove one.")
                options = options | {"mask": self.mask}
            if resuming:
                if state.result is None:
                    raise DataError("There is no image of these data yet; press Start first.")
                options = continuing(state.result, options)
            self._running_record = Record(
                state.obs, options, earlier.curve if resuming and earlier else ()
            )
            with collected_warnings():  # the result has them too, and the panel shows those
                result = reconstruct(state.obs, callback=report, **options)
            self._adopt(result, self._running_record)
        self._running, self._latest = False, None
        self._update_buttons()
        self._refresh()

    def _adopt(self, result: Result, record: Record | None) -> None:
        """Show a result, at the beam that suits it if the last one's does not."""
        if (scale := usual_scale(result)) != self._usual_scale:
            self.controls["scale"].value = self._usual_scale = scale
        self._form.show_choices(result.settings)
        self._record, self._calibrating = record or self._record, bool(result.settings.selfcal)
        self.result = result

    # Saving

    def _figure(self) -> Figure:
        if self._image.picture is None:
            raise DataError("There is no picture on show to save.")
        return self._image.picture.figure(self._image.view.limits)

    def _writers(self, path: str | PathLike[str], extras: Collection[str]) -> Writers:
        work = Work(
            result=self.result,
            scale=self.controls["scale"].value,
            flags=self.flags,
            mask=self.mask,
            components=self.components,
            data=lambda: self._required_state().calibrated,
            figure=self._figure,
        )
        return work.writers(path, extras)

    def _write(self, writers: Writers, overwrite: bool) -> None:
        inputs = [name for name, _ in self._first.provenance.files] if self._first else []
        write_all(writers, inputs, overwrite=overwrite)

    def _save_as_ticked(self) -> None:
        writers = self._writers(self.controls["path"].value.strip(), self._saving.extras)
        overwrite = self.controls["overwrite"].value
        for taken in () if overwrite else filter(Path.is_file, writers):
            raise FileError(f"{taken} already exists; tick Overwrite to replace it.")
        self._write(writers, overwrite)
        self._saving.saved.value = as_html(f"Saved {', '.join(map(str, writers))}.")

    # Drawing

    def _update_buttons(self) -> None:
        idle = self.result is not None and not self._running
        can_resume = self.controls["method"].value in OPTIONS["start"].methods
        enabled = {
            "start": not self._running,
            "stop": self._running,
            "continue": idle and can_resume,
            "calibrate": idle,
            "undo": bool(self._earlier),
            "save": not self._running,
        }
        for name, on in enabled.items():
            self.controls[name].disabled = not on

    def _render(self) -> None:
        with self._starting:
            self._update_buttons()
        latest, result = self._latest, self.result
        if self._running:
            self._toolbar.show_running(latest, stopping=self._stopping.is_set())
        else:
            self._toolbar.show_idle(result, has_data=self._input() is not None)
        if self._running and self._stopping.is_set():
            return  # Another frame would only delay the result.
        state = self._state()
        self._image.show(state, latest, self._placed())
        record = self._running_record if latest else self._record
        if record is not None and (run := latest or result) is not None:
            record.add(run.image, run.evaluations)
        self._image.convergence.show(convergence(record.curve if record else ()))
        if self._tabs.children[self._tabs.selected_index or 0] is self._data:
            self._data.show(state)
        self._fitting.follow(state, self._image.picture)
        if self._tabs.children[self._tabs.selected_index or 0] is self._fitting:
            self._fitting.show(self._image.view)
        self._show_remarks(state, None if self._running else result)

    def _show_remarks(self, state: State | None, result: Result | None) -> None:
        remarks, tally = [], ""
        if state is not None and (whole := self._whole) is not None:
            remarks += self._flagged(whole, self.flags)[1]
            tally = f"{len(whole) - len(state.obs):,} of {len(whole):,} visibilities are flagged."
        if result is not None and self._record is not None:
            changes = {
                "The data have": state is None or state.obs.checksum != self._record.obs.checksum,
                "The mask has": self.mask is not result.requested.mask
                and not self.controls["mask"].value.strip(),
            }
            stale = [f"{what} changed since this run." for what, so in changes.items() if so]
            remarks += [" ".join(stale)] * bool(stale)
            remarks += result.warnings
        self._data.tally.value = tally
        self._saving.code.value = controls.code(result.code() if result else "")
        self._caption.value = self._score(result) + controls.sentences(remarks, "warning")

    def _against_the_truth(self, result: Result | None) -> str:
        if result is None or self._truth is None:
            return ""
        return f"Against the truth: {compare(result.restored(), self._truth)}."


def _flagged(obs: Observation, flags: tuple[Flag, ...]) -> tuple[Observation, list[str]]:
    with collected_warnings() as warnings:
        return obs.flag(flags=flags), warnings


def _same_origin(one: Observation, other: Observation) -> bool:
    """Whether two observations are of one source and file, whatever has been left out of each."""
    return (one.source, one.provenance.files) == (other.source, other.provenance.files)


def _settings_for_fitted_data(result: Result) -> dict[str, Any]:
    """Return a result's options, less the preparation that its ``data`` have already had."""
    done = {"deblur": None, "noise_scale": 1, "noise_floor": 0, "pol_noise_floor": 0}
    return result.requested.given() | done
