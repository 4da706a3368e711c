"""From a file to a figure: look, flag, mask, image, self-calibrate, measure and save."""

from collections.abc import Callable, Collection, Sequence
from functools import lru_cache, partial
from os import PathLike
from threading import get_ident
from typing import Any

import ipywidgets as w
import traitlets
from matplotlib.figure import Figure

from polmem.analysis import Components, compare
from polmem.core.columns import Floats
from polmem.core.errors import DataError, OptionError, warn
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.data.flags import Flag
from polmem.imaging.result.result import Result
from polmem.imaging.settings.requested import OPTIONS
from polmem.plots.figures import png_bytes
from polmem.widgets import controls
from polmem.widgets.file_picker import FilePicker, on_enter
from polmem.widgets.panel import Data, Panel, follow, on_painter
from polmem.widgets.settings_form import USUAL, SettingsForm
from polmem.widgets.tabs.components_tab import ComponentsTab, ellipses
from polmem.widgets.tabs.data_tab import GAINS, DataTab
from polmem.widgets.tabs.files import Receipt, Saver
from polmem.widgets.tabs.graphs import convergence
from polmem.widgets.tabs.image_tab import ImageTab
from polmem.widgets.tabs.layers import usual_scale
from polmem.widgets.tabs.measure_tab import MeasureTab
from polmem.widgets.tabs.open_files import OpenFiles
from polmem.widgets.tabs.report_tab import ReportTab
from polmem.widgets.tabs.save_tab import SaveTab
from polmem.widgets.tabs.toolbar import Toolbar
from polmem.widgets.tabs.workspace import Workspace


class ImagingStudio(Panel):
    """A panel that takes you from a visibility file to a finished image.

    Its tabs let you plot and flag the data, draw a mask, image, self-calibrate, read the report of
    a run, fit components, measure, and save. Showing it starts nothing, and a run goes on in the
    background, so other cells still work.

    Several files may be open, each with its own work. The attributes and the methods are those of
    the file on show, which ``controls["files"]`` names.

    Parameters
    ----------
    data : Observation, Result or panel, optional
        The data, or a panel that hands on an observation. Given a result, the studio opens on it,
        ready to continue. By default it opens by asking for a file.
    truth : Image, optional
        The true image of a simulation, against which each result of the first file is scored.
    show : sequence of str, optional
        The names of the imaging options to put in front; the rest are folded away. By default they
        are the most used ones, such as ``"fov"``, ``"npix"`` and ``"flux"``.
    **options
        The first values of the options of `polmem.reconstruct`. Given with an observation, they are
        for that one alone. Otherwise every file begins with them, except that ``mask``, ``start``
        and ``prior`` are for the first.

    Attributes
    ----------
    result : Result or None
        The result of the last run that finished or was stopped.
    flags : tuple of Flag
        The flags that have been made. It can be set.
    mask : Image or None
        The mask that has been drawn. It can be set.
    components : Components or None
        The components that have been fitted or edited. It can be set.
    controls : dict
        The widgets by name, including one for each imaging option in the form.
    error : str
        The error message on show, or an empty string.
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
        # A mask, a start and a prior are pictures of one source.
        later = {k: v for k, v in options.items() if k not in ("mask", "start", "prior")}
        later = {} if isinstance(data, Observation) else later
        self._picker = None
        if data is None or isinstance(data, Observation):
            data = self._picker = FilePicker(data).remove_class("polmem-panel")
        if isinstance(data, Result):
            options = _settings_for_fitted_data(data) | options
        self._work = first = Workspace(options, self._job_changed)
        changing = not isinstance(data, FilePicker)
        another = partial(Workspace, later, self._job_changed)
        self._files, first.truth = OpenFiles(first, another, changing=changing), truth
        self._painter, self._refusal = on_painter(get_ident), ""
        self._introduced: Result | None = None
        self._closing: Workspace | None = None
        self._saver, self._score = Saver(), lru_cache(1)(_against_the_truth)
        self._form = SettingsForm(show, first.options)
        self._lay_out()
        self._connect()
        self._input = follow(data, lambda _: on_painter(self._receive))
        if isinstance(data, Result):
            first.open_on(data)
        on_painter(self._receive)
        if self._picker is None or first.whole is not None:
            self._select(self._image)
        self._open(self._toolbar, self._alert, self._tabs, self._caption)

    @property
    def picture(self) -> bytes:
        """The image on show, as the bytes of a PNG file; empty if there is none."""
        return on_painter(lambda: png_bytes(self._figure()) if self._image.picture else b"")

    @property
    def observation(self) -> Observation | None:
        """The data less the flags, self-calibrated if that was asked for; ``None`` if no data."""
        return on_painter(lambda: None if (state := self._work.state) is None else state.calibrated)

    def start(self) -> None:
        """Begin a run in the background, as the Start button does.

        No new run begins if one is going already. Call `wait` to wait for the ``result``.
        """
        self._act(lambda work: work.image(self._form.options(), resuming=False))

    def resume(self) -> None:
        """Begin a run from the last result's image, as the Continue button does.

        It uses the settings as they are now. CLEAN cannot be continued.
        """
        self._act(lambda work: work.image(self._form.options(), resuming=True))

    def stop(self) -> None:
        """Ask the run to end early. Its image so far becomes the ``result``."""
        self._work.run.stop()
        self._refresh()

    def wait(self) -> None:
        """Wait until the runs of all open files have ended, and the panel shows their results."""
        if get_ident() == self._painter:
            return  # An observer of `result` runs there, and a job needs it in order to end.
        if self._picker is not None:
            self._picker.wait()
        for work in self._files.all:
            for job in work.jobs:
                job.wait()
        super().wait()

    def save(
        self, path: str | PathLike[str], *, overwrite: bool = False, also: Collection[str] = ()
    ) -> None:
        """Write the result as FITS, with the rest of the work beside it.

        ``NAME.py`` is a script that repeats the run. Any flags, mask, components and measurements
        are written too, under names that begin with ``NAME``.

        Parameters
        ----------
        path : path-like
            The file for the result, as ``NAME.fits``.
        overwrite : bool, default False
            Whether to replace files that exist. Files that this studio saved under that name and
            that no longer apply are then removed.
        also : collection of str, optional
            Further files to write:

            - ``"restored"``: ``NAME_restored.fits``, the image in Jy per beam at the beam on show.
            - ``"png"``, ``"pdf"``: ``NAME.png`` and ``NAME.pdf``, the figure on show.
            - ``"uvfits"``: ``NAME_edited.uvfits``, the `observation`.
            - ``"baselines"``: ``NAME_baselines.png``, the residuals by baseline and by station.
        """
        for sentence in on_painter(lambda: self._save(path, also, overwrite=overwrite)).warnings:
            warn(sentence)

    def close(self) -> None:
        """Stop all runs, and remove the panel from the notebook."""
        for work in self._files.all if hasattr(self, "_files") else ():
            for job in work.jobs:
                job.stop()
        super().close()

    def _lay_out(self) -> None:
        self._toolbar, self._image, self._data = Toolbar(), ImageTab(self._form), DataTab()
        self._report, self._fitting = ReportTab(), ComponentsTab(self._form.options, self._act)
        self._measuring, self._saving = MeasureTab(), SaveTab()
        pages = {} if self._picker is None else {"File": self._picker}
        pages |= {"Image": self._image, "Data": self._data, "Report": self._report}
        pages |= {"Components": self._fitting, "Measure": self._measuring, "Save": self._saving}
        self._tabs = w.Tab(list(pages.values()), titles=list(pages))
        self._zoomed = self._image.view
        tabs = self._image, self._data, self._report, self._fitting, self._measuring, self._saving
        own = {name: each for tab in tabs for name, each in tab.choices.items()}
        own = {k: v for k, v in (own | self._data.flagging).items() if not isinstance(v, w.Button)}
        self._first_values = {name: control.value for name, control in own.items()}
        self._of_each_file = own | self._form.fields
        self.controls = self._of_each_file | self._toolbar.buttons | self._fitting.choices
        self.controls |= self._saving.choices | self._data.flagging
        self.controls |= {"tabs": self._tabs, "sky": self._image.view, "graph": self._data.view}
        self.controls |= {"components": self._fitting.view, "files": self._toolbar.files}
        self.controls |= {"measure": self._measuring.view, "unmark": self._measuring.remove}
        self.controls |= {} if self._picker is None else {"file": self._picker}

    def _connect(self) -> None:
        for control in self._of_each_file.values():
            control.observe(self._adjusted, "value")
        self._tabs.observe(self._turned, "selected_index")
        self._toolbar.files.observe(self._chosen, "value")
        self.observe(self._assigned, ["flags", "mask", "components", "result"])
        actions: dict[str, Callable[[Workspace], object]] = {
            "calibrate": self._calibrate,
            "undo": Workspace.undo,
            "close": self._close_file,
            "save": self._save_as_ticked,
            "unmark": self._measuring.take_away,
            "flag": lambda work: work.add_flags(self._data.typed(work.required_state().obs)),
        }
        for name, action in actions.items():
            self.controls[name].on_click(lambda _, action=action: self._act(action))
        self.controls["start"].on_click(lambda _: self.start())
        self.controls["stop"].on_click(lambda _: self.stop())
        self.controls["continue"].on_click(lambda _: self.resume())
        on_enter(self.controls["path"], self.controls["save"])
        strokes = (
            (self._data, self._flag),
            (self._image, self._paint_mask),
            (self._measuring, self._mark),
        )
        for tab, stroke in strokes:
            tab.view.on_drawn(lambda *shape, stroke=stroke: self._act(partial(stroke, *shape)))

    # The file on show

    def _receive(self) -> None:
        self._switch(self._files.receive(self._input()))

    def _chosen(self, change: Any) -> None:
        if get_ident() != self._painter:
            for work in [each for each in self._files.all if each.name == change["new"]]:
                on_painter(partial(self._switch, work))

    def _switch(self, work: Workspace) -> None:
        """Put away the controls of one file, and bring out those of another."""
        leaving, self._work, self._refusal = self._work, work, ""
        if work is not leaving:
            leaving.controls = {name: each.value for name, each in self._of_each_file.items()}
            self._image.clear()
            for tab in (self._fitting, self._measuring):
                tab.view.show({})
            self._data.forget()
            self._form.fill(work.options)
            self._data.offer(work.stations)
            for name, value in (self._first_values | work.controls).items():
                self.controls[name].value = value
            if self._picker is not None:
                self._picker.observation = work.whole
        if work.whole is not None:
            work.stations = work.whole.stations
            self._data.offer(work.stations)
        self._catch_up()

    def _close_file(self, work: Workspace) -> None:
        if len(self._files.all) < 2:
            return
        if work.unsaved and self._closing is not work:
            self._closing = work
            raise OptionError(f"{work.name} has unsaved work; press Close again to discard it.")
        self._switch(self._files.close(work))

    def _catch_up(self) -> None:
        """Make the attributes those of the file on show, and ask for a frame."""
        work = self._work
        if (result := work.result) is not self._introduced:
            self._introduced = result
            self._form.show_choices(result.settings if result else None)
            # It is shown at the beam that suits it, if the last one's does not.
            if result and (scale := usual_scale(result)) != work.usual_scale:
                self.controls["scale"].value = work.usual_scale = scale
        with self.hold_trait_notifications():
            self.flags, self.mask, self.result = work.flags, work.mask, work.result
            self.components = work.modelling.components
        self._refresh()

    def _job_changed(self, work: Workspace) -> None:
        if get_ident() == self._painter:
            with self._reporting(self._keep_refusal):
                self._catch_up()
        elif work is self._work:
            self._refresh()

    # Editing

    def _act(self, action: Callable[[Workspace], object]) -> None:
        """Do what a button or a stroke asks, in turn with the drawing, and show any refusal."""

        def act() -> None:
            if not (self._refusal and action == self._close_file):
                self._closing = None
            self._forget_errors()
            self._work.receipt = ""
            with self._reporting(self._keep_refusal):
                action(self._work)
            self._catch_up()

        on_painter(act)

    def _assigned(self, change: Any) -> None:
        """Hand to the file on show what Python has set."""
        name, new = change["name"], change["new"]

        def assign() -> None:
            work = self._work
            now = work.modelling.components if name == "components" else getattr(work, name)
            if new is now or (name == "flags" and new == now):
                return
            if name == "components":
                work.modelling.take(new)
            elif name == "result":
                work.adopt(new)
            else:
                work.edit(**{"flags": work.flags, "mask": work.mask, name: new})
            self._forget_errors()
            self._catch_up()

        on_painter(assign)

    def _adjusted(self, _change: object) -> None:
        if get_ident() != self._painter:  # There the studio is setting its own controls.
            self._forget_errors()
            self._refresh()

    def _turned(self, _change: object) -> None:
        self._refusal = ""
        self._refresh()

    def _keep_refusal(self) -> None:
        self._refusal = self.error

    def _forget_errors(self) -> None:
        self._refusal = ""
        for job in self._work.jobs:
            job.failure = None

    def _flag(self, _tool: str, box: Floats, work: Workspace) -> None:
        work.add_flags(self._data.boxed(box))

    def _paint_mask(self, tool: str, outline: Floats, work: Workspace) -> None:
        work.edit(work.flags, self._image.drawn_on(work.placed_mask(), tool, outline))

    def _mark(self, tool: str, outline: Floats, work: Workspace) -> None:
        self._measuring.draw(work, self._image.picture, self.controls["scale"].value, tool, outline)

    def _calibrate(self, work: Workspace) -> None:
        work.calibrate()
        self.controls["selfcal"].value, self.controls["quantity"].value = True, GAINS[0]
        self._select(self._data)

    def _select(self, tab: w.Widget) -> None:
        self._tabs.selected_index = self._tabs.children.index(tab)

    # Saving

    def _figure(self) -> Figure:
        if (picture := self._image.picture) is None:
            raise DataError("There is no picture on show to save.")
        return picture.figure(self._zoomed.limits, ellipses(self._work, picture))

    def _save(
        self, path: str | PathLike[str], extras: Collection[str], *, overwrite: bool, hint: str = ""
    ) -> Receipt:
        work, inputs = self._work, [path for each in self._files.all for path in each.inputs]
        scale = self.controls["scale"].value
        if {"png", "pdf"}.intersection(extras):  # The figure is of the result, even during a run.
            self._image.show(work.state, None, work.placed_mask())
        receipt = self._saver.save(
            work, path, extras, scale, self._figure, inputs=inputs, overwrite=overwrite, hint=hint
        )
        work.note_saved()
        return receipt

    def _save_as_ticked(self, work: Workspace) -> None:
        path, overwrite = self.controls["path"].value.strip(), self.controls["overwrite"].value
        extras, hint = self._saving.extras, "tick Overwrite to replace it"
        receipt = self._save(path or work.usual_path, extras, overwrite=overwrite, hint=hint)
        work.receipt = self._saving.described(receipt)

    # Drawing

    def _update_buttons(self, work: Workspace) -> None:
        running = work.run.busy
        idle = work.result is not None and not running
        can_resume = self.controls["method"].value in OPTIONS["start"].methods
        enabled = {
            "start": not running,
            "stop": running,
            "continue": idle and can_resume,
            "calibrate": idle,
            "undo": bool(work.history),
            "save": not running,
        }
        for name, on in enabled.items():
            self.controls[name].disabled = not on

    def _render(self) -> None:
        work = self._work
        self._update_buttons(work)
        self._toolbar.show(work, self._files.all)
        self._saving.show(work)
        self._failure = self._refusal
        for failure in [job.failure for job in work.jobs if job.failure]:
            with self._reporting(self._remember):
                raise failure.with_traceback(None)
        if work.run.busy and work.run.stopping and self._image.picture:
            return  # Another frame would only delay the result.
        state, latest = work.state, work.run.latest
        tab = self._tabs.children[self._tabs.selected_index or 0]
        if tab is self._data:
            self._data.show(state)
        elif tab is self._report:
            self._report.show(work.result)
        self._image.show(state, latest, work.placed_mask())
        self._show_convergence(work)
        picture = self._fitting.picture = self._image.picture
        if tab is self._fitting:
            self._fitting.show(work, self._image.view)
        elif tab is self._measuring:
            self._measuring.show(work, self._image.view, picture, self.controls["scale"].value)
        if tab in (self._image, self._fitting, self._measuring):
            self._zoomed = tab.view
        self._data.tally.value = ""
        if state is not None and (whole := work.whole) is not None:
            flagged = len(whole) - len(state.obs)
            self._data.tally.value = f"{flagged:,} of {len(whole):,} visibilities are flagged."
        remarks = work.remarks(mask_from_file=bool(self.controls["mask"].value.strip()))
        score = "" if work.run.busy else self._score(work.result, work.truth)
        self._caption.value = score + controls.sentences(remarks, "warning")

    def _show_convergence(self, work: Workspace) -> None:
        latest = work.run.latest
        record = work.running_record if latest else work.record
        if record is not None and (run := latest or work.result) is not None:
            record.add(run.image, run.evaluations)
        self._image.convergence.show(convergence(record.curve if record else ()))


def _against_the_truth(result: Result | None, truth: Image | None) -> str:
    if result is None or truth is None:
        return ""
    return f"Against the truth: {compare(result.restored(), truth)}."


def _settings_for_fitted_data(result: Result) -> dict[str, Any]:
    """Return a result's options, less the preparation that its ``data`` have already had."""
    done = {"deblur": None, "noise_scale": 1, "noise_floor": 0, "pol_noise_floor": 0}
    return result.requested.given() | done
