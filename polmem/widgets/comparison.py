"""Two results side by side."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from polmem import plots
from polmem.analysis import compare
from polmem.core.beam import Beam
from polmem.core.image import Image
from polmem.core.units import Radians
from polmem.imaging.result.result import Result
from polmem.plots.display import table_html
from polmem.plots.lines import chi2_text
from polmem.plots.sky import shared_view
from polmem.widgets import controls
from polmem.widgets.canvas import SKY, Canvas
from polmem.widgets.panel import CanvasPanel
from polmem.widgets.subjects import for_drawing, subjects

_STYLES = {"Stokes I": "color", "|P|": "contour", "m = |P|/I": "fraction"}


class Comparison(CanvasPanel):
    """A panel that shows any two of several results side by side.

    The two are aligned, share one view, and by default have the same beam. A table beneath gives
    each one's beam, flux and reduced χ².

    Parameters
    ----------
    results : mapping of str to Result
        The results, by name.
    truth : Image, optional
        The true image of a simulation, which is shown at the left result's beam. The table then has
        each result's errors against the truth, smoothed to that result's beam.
    scale : float, default 0.5
        The size of the restoring beam when the panel opens, as a multiple of the fitted one.

    Attributes
    ----------
    controls : dict
        The widgets by name: ``"left"``, ``"right"``, ``"style"``, ``"scale"``, ``"zoom"`` and
        ``"same_beam"``. With a polarized truth, ``"overlay"`` draws its ticks beneath the others.
    error : str
        The error message on show, or an empty string.
    """

    def __init__(
        self, results: Mapping[str, Result], *, truth: Image | None = None, scale: float = 0.5
    ) -> None:
        shown = subjects(results, truth)
        count = 2 + (truth is not None)
        super().__init__(Canvas([SKY] * count, width=min(9.6, 3.6 * count), keys=True))
        self._subjects, self._truth = shown, truth
        self._restored = lru_cache(2)(self._restore)  # Zoom and colour do not change them.
        self._true = lru_cache(2)(lambda beam: truth and for_drawing(truth, beam, truth.grid))
        first, names = next(iter(shown.values())), list(shown)
        self._view = shared_view(first.restored(first.result.beam.scaled(0.5)))
        choices = self._watch(
            left=controls.menu("Left", "The first result", names, width=220),
            right=controls.menu("Right", "The second result", names, width=220, value=names[-1]),
            style=controls.menu(
                "Colour", "What the colour shows", list(_STYLES.items()), width=160
            ),
        )
        if truth is not None and truth.p is not None:
            choices += self._watch(
                overlay=controls.checkbox("True ticks", "Draw the truth's ticks beneath, in green")
            )
        view = self._watch(
            scale=controls.slider("Beam (× fitted)", "The restoring beam", scale, (0.1, 1.5, 0.05)),
            zoom=controls.slider("Zoom (×)", "Magnify the middle of the field", 1, (1, 5, 0.1)),
            same_beam=controls.checkbox("Same beam", "Restore both with the left beam", True),
        )
        rows = controls.row(*choices), controls.row(*view)
        self._open(*rows, self._alert, self._canvas.widget, self._caption)

    def _restore(self, name: str, beam: Beam) -> tuple[Image, list[object]]:
        """Return a result's image at a beam, and its row of the table."""
        subject, truth = self._subjects[name], self._truth
        # The figures are the unrestored image's, since a wide beam spills out of the picture.
        whole, chi2 = subject.image, chi2_text(subject.result.chi2)
        errors = [compare(whole, truth, beam=beam, slide=False)] if truth else []
        return subject.restored(beam), [name, beam, f"{whole.flux:.3g} Jy", chi2, *errors]

    def _render(self) -> None:
        value = {name: control.value for name, control in self.controls.items()}
        names = value["left"], value["right"]
        pair = [self._subjects[name] for name in names]
        beams = [subject.result.beam.scaled(value["scale"]) for subject in pair]
        beams = [beams[0]] * 2 if value["same_beam"] else beams
        view: dict[str, Any] = self._view | {"style": value["style"]}
        view["fov"] = Radians(view["fov"] / value["zoom"])

        axes, rows = self._canvas.wipe(), []
        if truth := self._true(beams[0]):
            plots.image(truth, ax=axes[0], title="Truth", colorbar=False, **view)
        for ax, name, subject, beam in zip(axes[-2:], names, pair, beams, strict=True):
            image, row = self._restored(name, beam)
            plots.image(
                image,
                ax=ax,
                title=name,
                reference=self._true(beam) if value.get("overlay") else None,
                colorbar=ax is axes[-1] and value["style"] == "fraction",
                simulated=subject.result.provenance.simulated,
                **view,
            )
            rows.append(row)
        self._canvas.show()
        header = ["", "Beam", "Flux", "Reduced χ²", "Against the truth"]
        self._caption.value = table_html(header[: len(rows[0])], rows)
