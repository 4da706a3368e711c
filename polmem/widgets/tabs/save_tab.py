"""Choose which files to save."""

import ipywidgets as w

from polmem.widgets import controls

_EXTRAS = {
    "restored": ("Restored FITS", "NAME_restored.fits, in Jy/beam, at the beam on show", True),
    "png": ("Figure as PNG", "NAME.png: the image as it is on show, with its zoom", True),
    "pdf": ("Figure as PDF", "NAME.pdf: the image as it is on show, with its zoom", False),
    "baselines": ("Baselines", "NAME_baselines.png: the residuals by baseline and station", False),
    "uvfits": ("UVFITS", "NAME_edited.uvfits: flagged, and self-calibrated if you have", False),
}
_ALWAYS = (
    "The result and the script that repeats it are always saved, as are any flags, mask and "
    "components. Add:"
)


class SaveTab(w.VBox):
    """The ``choices`` of what to save, what was ``saved``, and the run's ``code``."""

    def __init__(self) -> None:
        extras = {name: controls.checkbox(*look) for name, look in _EXTRAS.items()}
        main = {
            "path": controls.text("File", "Where to save", width=300, value="image.fits"),
            "overwrite": controls.checkbox("Overwrite", "Replace files of the same names"),
            "save": controls.button("Save", "Write the files", "save", button_style="primary"),
        }
        self.choices = extras | main
        self.saved, self.code = w.HTML(), w.HTML(layout={"max_height": "300px", "overflow": "auto"})
        rows = controls.row(*extras.values()), controls.row(*main.values())
        super().__init__([w.HTML(_ALWAYS), *rows, self.saved, self.code])

    @property
    def extras(self) -> list[str]:
        """The names of the boxes that are ticked."""
        return [name for name in _EXTRAS if self.choices[name].value]
