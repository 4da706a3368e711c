"""Choose which files to save."""

import ipywidgets as w

from polmem.plots.markup import as_html
from polmem.widgets import controls
from polmem.widgets.tabs.files import Receipt, program
from polmem.widgets.tabs.workspace import Workspace

_EXTRAS = {
    "restored": ("Restored FITS", "NAME_restored.fits, in Jy/beam, at the beam on show", True),
    "png": ("Figure as PNG", "NAME.png: the image as it is on show, with its zoom", True),
    "pdf": ("Figure as PDF", "NAME.pdf: the image as it is on show, with its zoom", False),
    "baselines": ("Baselines", "NAME_baselines.png: the residuals by baseline and station", False),
    "uvfits": ("UVFITS", "NAME_edited.uvfits: flagged, and self-calibrated if you have", False),
}
_ALWAYS = (
    "The result and the script that repeats it are always saved, as are any flags, mask, "
    "components and measurements. Add:"
)


class SaveTab(w.VBox):
    """The ``choices`` of what to save, what was saved, and the run's code."""

    def __init__(self) -> None:
        extras = {name: controls.checkbox(*look) for name, look in _EXTRAS.items()}
        main = {
            "path": controls.text("File", "Where to save", width=380),
            "overwrite": controls.checkbox(
                "Overwrite", "Replace the files that were saved under this name"
            ),
            "save": controls.button("Save", "Write the files", "save", button_style="primary"),
        }
        self.choices = extras | main
        self._saved, self._code = (
            w.HTML(),
            w.HTML(layout={"max_height": "300px", "overflow": "auto"}),
        )
        rows = controls.row(*extras.values()), controls.row(*main.values())
        super().__init__([w.HTML(_ALWAYS), *rows, self._saved, self._code])

    def show(self, work: Workspace) -> None:
        """Show a file's usual name, its last save and its code."""
        self.choices["path"].placeholder, self._saved.value = work.usual_path, work.receipt
        self._code.value = controls.code(program(work.result) if work.result else "")

    @staticmethod
    def described(receipt: Receipt) -> str:
        """Return HTML that says what a save has done."""
        said = f"Saved {', '.join(map(str, receipt.written))}."
        if receipt.removed:
            said += f" Removed {', '.join(map(str, receipt.removed))}, which no longer matched."
        return as_html(said) + controls.sentences(receipt.warnings, "warning")

    @property
    def extras(self) -> list[str]:
        """The names of the boxes that are ticked."""
        return [name for name in _EXTRAS if self.choices[name].value]
