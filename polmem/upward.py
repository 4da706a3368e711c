"""The one way in which an object reaches code that lies in a higher layer than its own.

`Image.write` and `Observation.average` are conveniences: the work belongs to modules that import
those classes. Such a method, and nothing else, calls ``upward.name(self, ...)``.
"""

from typing import TYPE_CHECKING

from polmem.lazy import lazy_exports

if TYPE_CHECKING:
    from polmem.analysis.components.files import write_components
    from polmem.analysis.components.report import components_summary
    from polmem.data.averaging import average
    from polmem.data.closure import Bispectra, Ratios, bispectra, ratios
    from polmem.data.flags import Flag
    from polmem.data.selection import apply_flags, flag, select, take
    from polmem.data.turning import Turns, turn_evpa
    from polmem.fourier.prediction import predict
    from polmem.imaging.result.files import write_result
    from polmem.imaging.result.report import program, summary
    from polmem.instrument.scattering import deblur
    from polmem.io.images.files import write_image
    from polmem.io.images.movies import write_movie
    from polmem.io.observations import write_observation
    from polmem.io.text.leakage import write_leakage
    from polmem.plots.display import image_png, result_html
    from polmem.plots.frequencies import rotation_measure, spectral_index
    from polmem.plots.knots import components_html, motion_html
    from polmem.plots.measured import measurement, stack
    from polmem.plots.movies import movie_html, write_animation
    from polmem.plots.studies.surveys import survey_html

_HOMES = {
    "analysis.components.files": "write_components",
    "analysis.components.report": "components_summary",
    "data.averaging": "average",
    "data.closure": "Bispectra Ratios bispectra ratios",
    "data.flags": "Flag",
    "data.selection": "apply_flags flag select take",
    "data.turning": "Turns turn_evpa",
    "fourier.prediction": "predict",
    "imaging.result.files": "write_result",
    "imaging.result.report": "program summary",
    "instrument.scattering": "deblur",
    "io.images.files": "write_image",
    "io.images.movies": "write_movie",
    "io.observations": "write_observation",
    "io.text.leakage": "write_leakage",
    "plots.knots": "components_html motion_html",
    "plots.display": "image_png result_html",
    "plots.frequencies": "rotation_measure spectral_index",
    "plots.measured": "measurement stack",
    "plots.movies": "movie_html write_animation",
    "plots.studies.surveys": "survey_html",
}
__all__, __getattr__, __dir__ = lazy_exports(__name__, _HOMES)
