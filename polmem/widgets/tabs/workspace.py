"""One open file, with everything that has been done to it."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import lru_cache
from pathlib import Path
from typing import Any

from polmem.core.errors import DataError, OptionError, collected_warnings
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.data.flags import Flag
from polmem.imaging.reconstruction import continuation_options, reconstruct
from polmem.imaging.result.result import Result
from polmem.imaging.settings.requested import Settings
from polmem.imaging.solve.progress import Callback
from polmem.widgets.tabs.jobs import Job
from polmem.widgets.tabs.marks import Marks
from polmem.widgets.tabs.modelling import Modelling
from polmem.widgets.tabs.record import Record
from polmem.widgets.tabs.state import State

_NO_IMAGE = "There is no image of these data yet; press Start first."


class Workspace:
    """The data of one file, and its flags, mask, history, jobs and results. It has no widgets.

    Only the drawing thread changes it. A job calls ``changed`` when there is more to show.

    Attributes:
        name: What the studio calls it. No other open file has the same.
        whole: The data before any flags, or None while there are none.
        options: The first values of the settings.
        controls: The values of the studio's controls, kept while another file is on show.
        stations: Those that its menus last offered.
        marks: Where the user has asked for measurements.
        receipt: What the last save had to say.
    """

    def __init__(self, options: Mapping[str, Any], changed: Callable[["Workspace"], None]) -> None:
        self.name = ""
        self.whole: Observation | None = None
        self.truth: Image | None = None
        self.options = {name: value for name, value in options.items() if name != "mask"}
        self.controls: dict[str, Any] = {}
        self.stations: tuple[str, ...] = ()
        self.flags: tuple[Flag, ...] = ()
        self.mask = Settings(mask=options.get("mask")).mask
        self.history: list[tuple[tuple[Flag, ...], Image | None]] = []
        self.result: Result | None = None
        self.record: Record | None = None
        self.running_record: Record | None = None
        self.calibrating, self.usual_scale, self.receipt = False, 0.0, ""
        self.run = Job(lambda: changed(self))
        self.modelling = Modelling(Job(lambda: changed(self)))
        self.marks = Marks()
        self._opened_on: Result | None = None
        self._flagged, self._state_of = lru_cache(1)(_flagged), lru_cache(1)(State)
        self._saved = self._products

    @property
    def jobs(self) -> tuple[Job, Job]:
        """The imaging, and the fit of components."""
        return self.run, self.modelling.job

    @property
    def unsaved(self) -> bool:
        """Whether closing it would lose anything."""
        return self._products != self._saved or any(job.busy for job in self.jobs)

    @property
    def untouched(self) -> bool:
        """Whether nothing has been done to it."""
        return not (self.unsaved or self.history or self.result or self.modelling.history)

    @property
    def inputs(self) -> list[str]:
        """The paths that were read."""
        return [path for path, _ in self.whole.provenance.files] if self.whole else []

    @property
    def usual_path(self) -> str:
        """Where to save, so that the files of two sources do not replace each other."""
        return f"{Path(self.inputs[0]).stem}_image.fits" if self.inputs else "image.fits"

    @property
    def state(self) -> State | None:
        """The data and the image as they are now."""
        if self.whole is None:
            return None
        prepared = self.result is not None and self.result is self._opened_on
        obs = self._flagged(self.whole, self.flags)[0]
        return self._state_of(obs, self.result, self.calibrating, prepared, self.name)

    def required_state(self) -> State:
        """Return the `state`, or say that there are no data."""
        if (state := self.state) is None:
            raise DataError("There are no data yet; choose a file first.")
        return state

    def note_saved(self) -> None:
        """Record that all that it holds now is on disk."""
        self._saved = self._products

    @property
    def _products(self) -> tuple[object, ...]:
        return self.flags, self.mask, self.result, self.modelling.components, self.marks

    # Editing

    def edit(self, flags: tuple[Flag, ...], mask: Image | None) -> None:
        """Change the flags or the mask, in a step that `undo` takes back."""
        self.history.append((self.flags, self.mask))
        self.flags, self.mask = flags, mask

    def add_flags(self, added: list[Flag]) -> None:
        """Flag more data, unless that would flag none or all."""
        with collected_warnings() as idle:
            self.required_state().obs.flag(flags=added)
        if idle:
            raise DataError("There are no data there to flag.")
        self.edit((*self.flags, *added), self.mask)

    def undo(self) -> None:
        """Take back the last edit."""
        if self.history:
            self.flags, self.mask = self.history.pop()

    def placed_mask(self) -> Image | None:
        """Return the mask about the data's phase centre, which one from a file may not share."""
        if self.mask is None or self.whole is None:
            return self.mask
        with collected_warnings():  # A run says what is doubtful.
            return self.mask.referred_to(self.whole.source)

    def calibrate(self) -> None:
        """Divide out the gains that the image implies."""
        if self.required_state().result is None:
            raise DataError(_NO_IMAGE)
        self.calibrating = True

    # Imaging

    def open_on(self, result: Result) -> None:
        """Take a result that was made elsewhere, whose fitted data are this file's data."""
        self._opened_on = result
        self.adopt(result, Record(result.data, {}))
        self.note_saved()

    def adopt(self, result: Result | None, record: Record | None = None) -> None:
        """Take a result, with the record of its run if that was made here."""
        self.result, self.record = result, record
        self.calibrating = result is not None and bool(result.settings.selfcal)

    def image(self, options: dict[str, Any], *, resuming: bool) -> None:
        """Begin a run on the data and the mask as they are now, unless one is going."""
        if self.run.busy:
            return
        obs = self.required_state().obs
        if self.mask is not None:
            if "mask" in options:
                raise OptionError("There is a drawn mask and a mask file; remove one.")
            options = options | {"mask": self.mask}
        if resuming:
            if self.result is None:
                raise DataError(_NO_IMAGE)
            options = continuation_options(self.result, options)
        curve = self.record.curve if resuming and self.record else ()
        record = self.running_record = Record(obs, options, curve)

        def work(report: Callback) -> Result:
            with collected_warnings():  # The result has them too, and the panel shows those.
                return reconstruct(obs, callback=report, **options)

        def keep(outcome: Future[Result]) -> None:
            self.adopt(outcome.result(), record)

        self.receipt = ""
        self.run.launch(work, keep)

    # What is out of date

    def remarks(self, *, mask_from_file: bool) -> list[str]:
        """Return what the flags and the result warn of, and whether the result is out of date."""
        if self.whole is None:
            return []
        remarks = self._flagged(self.whole, self.flags)[1]
        if (result := self.result) is None or self.run.busy:
            return remarks
        imaged = result.checksum if self.record is None else self.record.obs.checksum
        changes = {
            "The data have": not self.has_data(imaged),
            "The mask has": self.mask is not result.requested.mask and not mask_from_file,
        }
        stale = " ".join(f"{what} changed since this run." for what, so in changes.items() if so)
        return [*remarks, *filter(None, [stale]), *result.warnings]

    def has_data(self, checksum: str) -> bool:
        """Whether the data, less the flags, are those with that checksum or were made from them."""
        if (state := self.state) is None:
            return False
        first = self._opened_on
        unchanged = first is not None and state.obs.checksum == first.data.checksum
        return checksum == state.obs.checksum or bool(
            first and unchanged and checksum == first.checksum
        )


def _flagged(obs: Observation, flags: tuple[Flag, ...]) -> tuple[Observation, list[str]]:
    with collected_warnings() as warnings:
        return obs.flag(flags=flags), warnings
