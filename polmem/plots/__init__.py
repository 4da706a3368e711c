"""Draw images, visibilities, calibration solutions and measurements.

Each function returns a matplotlib figure that shows itself in Jupyter and has ``savefig``. One that
is given ``ax`` draws there, and returns the figure that holds it. None uses pyplot.

May import up to `studies`.
"""

from typing import TYPE_CHECKING

from polmem.lazy import lazy_exports

if TYPE_CHECKING:
    from polmem.plots.figures import subplots as subplots
    from polmem.plots.frequencies import (
        rotation_measure as rotation_measure,
        spectral_index as spectral_index,
    )
    from polmem.plots.knots import components as components, motion as motion
    from polmem.plots.lines import convergence as convergence, curves as curves
    from polmem.plots.measured import measurement as measurement, stack as stack
    from polmem.plots.montages import montage as montage
    from polmem.plots.movies import movie as movie
    from polmem.plots.overview import observation as observation, result as result
    from polmem.plots.sky import gallery as gallery, image as image
    from polmem.plots.solutions import circular as circular, gains as gains, leakage as leakage
    from polmem.plots.stations import baselines as baselines
    from polmem.plots.studies.experiments import experiment as experiment, sweeps as sweeps
    from polmem.plots.studies.surveys import survey as survey
    from polmem.plots.uncertainty import errors as errors
    from polmem.plots.visibilities import (
        amplitudes as amplitudes,
        closure_phases as closure_phases,
        coverage as coverage,
        phases as phases,
        ratios as ratios,
    )

_HOMES = {
    "plots.knots": "components motion",
    "plots.studies.experiments": "experiment sweeps",
    "plots.frequencies": "rotation_measure spectral_index",
    "plots.lines": "convergence curves",
    "plots.measured": "measurement stack",
    "plots.montages": "montage",
    "plots.movies": "movie",
    "plots.overview": "observation result",
    "plots.figures": "subplots",
    "plots.sky": "gallery image",
    "plots.solutions": "circular gains leakage",
    "plots.stations": "baselines",
    "plots.studies.surveys": "survey",
    "plots.uncertainty": "errors",
    "plots.visibilities": "amplitudes closure_phases coverage phases ratios",
}
__all__, __getattr__, __dir__ = lazy_exports(__name__, _HOMES)
