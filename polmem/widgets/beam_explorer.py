"""Choose a restoring beam by eye, or against the truth."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from polmem import plots
from polmem.analysis import sweep_beam
from polmem.core.image import Image
from polmem.imaging.result.result import Result
from polmem.plots.figures import INK
from polmem.plots.markup import as_html
from polmem.plots.sky import shared_view
from polmem.widgets import controls
from polmem.widgets.canvas import GRAPH, SKY, Canvas
from polmem.widgets.panel import CanvasPanel
from polmem.widgets.subjects import subjects

_STEP = 0.05
_SCALES = _STEP * np.arange(1, 26)


class BeamExplorer(CanvasPanel):
    """A panel that shows results at any size of restoring beam.

    A slider sets the beam as a multiple of the fitted one, and a menu chooses Stokes I or the
    linear polarization. The images are aligned with the truth, or else with the first result.

    Parameters
    ----------
    results : Result or mapping of str to Result
        One result, or several by name. All are restored with multiples of the first one's fitted
        beam.
    truth : Image, optional
        The true image of a simulation. It adds a graph of each result's error against the size of
        the beam.

    Attributes
    ----------
    controls : dict
        The widgets by name: ``"scale"`` and ``"quantity"``.
    error : str
        The error message on show, or an empty string.
    """

    def __init__(
        self, results: Result | Mapping[str, Result], *, truth: Image | None = None
    ) -> None:
        shown = subjects(results, truth)
        kinds = [GRAPH] * (truth is not None) + [SKY] * len(shown)
        super().__init__(Canvas(kinds, width=min(9.6, 4.0 * len(kinds))))
        self._subjects = shown
        first = next(iter(shown.values()))
        self._beam = first.result.beam
        self._view = shared_view(first.restored(self._beam.scaled(0.5)))
        self._errors = {
            name: sweep_beam(subject.image, truth, self._beam, scales=_SCALES, slide=False)
            for name, subject in shown.items()
            if truth is not None
        }
        self._marker = Line2D([], [])
        span = _SCALES[0], _SCALES[-1], _STEP
        polarized = all(subject.image.p is not None for subject in shown.values())
        chosen = self._watch(
            scale=controls.slider("Beam (× fitted)", "The size of the restoring beam", 0.5, span),
            quantity=controls.menu(
                "Show", "Total intensity, or linear polarization", "IP"[: 1 + polarized], width=120
            ),
        )
        self._open(controls.row(*chosen), self._alert, self._canvas.widget, self._caption)

    def _render(self) -> None:
        step = int(np.abs(_SCALES - self.controls["scale"].value).argmin())
        plane = self.controls["quantity"].value.lower()
        polarized = plane == "p"
        if self._errors:
            self._canvas.keep(0, plane, lambda ax: self._draw_errors(ax, plane))
            self._marker.set_xdata(_SCALES[[step, step]])
        axes = self._canvas.wipe(first=bool(self._errors))
        beam = self._beam.scaled(_SCALES[step])
        lines = [f"Restored at {beam}"]
        for ax, (name, subject) in zip(axes, self._subjects.items(), strict=True):
            plots.image(
                subject.restored(beam),
                ax=ax,
                title=name,
                style="contour" if polarized else "color",
                ticks=polarized,
                colorbar=False,
                simulated=subject.result.provenance.simulated,
                **self._view,
            )
            if self._errors:
                error = self._errors[name].errors(plane)[step]
                lines.append(f"<b>{as_html(name)}</b>: NRMSE {error:.1%} in {plane.upper()}")
        self._canvas.show()
        self._caption.value = " · ".join(lines)

    def _draw_errors(self, ax: Axes, plane: str) -> None:
        ax.set_xlim(0, _SCALES[-1])
        self._marker = ax.axvline(0, color=INK, lw=0.8, ls="--")
        plots.sweeps(self._errors, plane, simulated=False, ax=ax)
