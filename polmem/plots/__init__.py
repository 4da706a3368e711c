"""Figures of images, data and fits.

Each function returns a matplotlib figure that shows itself in Jupyter and has ``savefig``. Given
``ax``, it draws there and returns that figure. Nothing here touches pyplot.
"""

from typing import TYPE_CHECKING

from polmem.core.lazy import lazy_exports

if TYPE_CHECKING:
    from polmem.plots.experiments import experiment, sweeps
    from polmem.plots.faraday import rotation_measure
    from polmem.plots.figures import subplots
    from polmem.plots.lines import convergence, curves
    from polmem.plots.overview import observation, result
    from polmem.plots.sky import gallery, image
    from polmem.plots.solutions import gains, leakage
    from polmem.plots.surveys import survey
    from polmem.plots.uncertainty import errors
    from polmem.plots.visibilities import amplitudes, closure_phases, coverage, phases, ratios

__all__ = [
    "amplitudes",
    "closure_phases",
    "convergence",
    "coverage",
    "curves",
    "errors",
    "experiment",
    "gains",
    "gallery",
    "image",
    "leakage",
    "observation",
    "phases",
    "ratios",
    "result",
    "rotation_measure",
    "subplots",
    "survey",
    "sweeps",
]

__getattr__, __dir__ = lazy_exports(__name__, __file__)
