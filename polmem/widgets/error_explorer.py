"""Leaf through the samples of a result, and see what survives a given significance."""

from functools import cache
from typing import Any

from matplotlib.axes import Axes

from polmem import plots
from polmem.core.errors import OptionError
from polmem.imaging.result.result import Result
from polmem.plots.planes import top_of
from polmem.plots.sky import close_view, shared_view
from polmem.plots.uncertainty import draw_error, draw_significant, error_plane
from polmem.widgets import controls
from polmem.widgets.canvas import SKY, Canvas
from polmem.widgets.panel import CanvasPanel

_FIRST_SCALE, _FIRST_SIGMAS = 0.5, 3
_SCALES = 0.25, 0.5, 0.75, 1.0, 1.25, 1.5


class ErrorExplorer(CanvasPanel):
    """A panel that shows how uncertain a result is.

    It shows the image with its significant ticks, one of its samples, and a map of the error of I,
    m or χ. Sliders choose the sample, the significance and the restoring beam.

    Parameters
    ----------
    result : Result
        A result that was made with ``samples``.

    Attributes
    ----------
    controls : dict
        The widgets by name: ``"sample"``, ``"sigmas"``, ``"scale"`` and ``"quantity"``.
    error : str
        The error message on show, or an empty string.
    """

    def __init__(self, result: Result) -> None:
        if not isinstance(result, Result):
            raise OptionError(f"The error explorer needs a Result, not {type(result).__name__}.")
        # Made now, for the slider's sake. A result with no samples is refused here.
        self._errors = cache(result.errors)
        for scale in _SCALES:
            self._errors(scale)
        super().__init__(Canvas([SKY] * 3, width=9.6, keys=True))
        self._result = result
        quantities = ["I"] if result.image.p is None else ["I", "m", "χ"]
        count = len(result.samples)
        chosen = self._watch(
            sample=controls.slider("Sample", "Another image that fits the data", 1, (1, count, 1)),
            sigmas=controls.slider(
                "Significance (σ)", "Hide ticks less sure", _FIRST_SIGMAS, (0.5, 10, 0.5)
            ),
            scale=controls.slider(
                "Beam (× fitted)",
                "The restoring beam",
                _FIRST_SCALE,
                (_SCALES[0], _SCALES[-1], _SCALES[0]),
            ),
            quantity=controls.menu("Error of", "The error map to show", quantities, width=130),
        )
        self._open(controls.row(*chosen), self._alert, self._canvas.widget, self._caption)

    def _render(self) -> None:
        number, sigmas, scale, quantity = (control.value for control in self.controls.values())
        maps, simulated = self._errors(scale), self._result.provenance.simulated
        look = close_view(maps.image) | {"colorbar": False, "simulated": simulated}
        # One colour scale for all beams, so that the errors are seen to shrink.
        most = top_of(*error_plane(self._errors(_FIRST_SCALE), quantity, _FIRST_SIGMAS)[:2])

        def draw_sample(ax: Axes) -> None:
            sample = self._result.samples[int(number) - 1]
            sample = sample.restore(self._result.beam.scaled(scale), grid=maps.image.grid)
            view: dict[str, Any] = shared_view(maps.image) | look
            plots.image(sample, ax=ax, title=f"Sample {number:.0f}", **view)

        keep = self._canvas.keep
        keep(0, (scale, sigmas), lambda ax: draw_significant(ax, maps, sigmas, **look))
        keep(1, (scale, number), draw_sample)
        # The error of I is shown everywhere, whatever the significance.
        shown = scale, quantity, quantity == "I" or sigmas
        keep(2, shown, lambda ax: draw_error(ax, maps, quantity, sigmas, most))
        self._canvas.show()
        share = maps.image.i[maps.significant(sigmas)].sum() / maps.image.flux
        known = "Stokes I is" if maps.evpa is None else "both I and the polarization angle are"
        self._caption.value = (
            f"The pixels in which {known} known to {sigmas:g}σ hold {share:.0%} of the flux."
        )
