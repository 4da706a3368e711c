"""Polarimetric maximum entropy imaging of VLBI data, after Chael et al. 2016 (ApJ 829, 11).

Start with `read_observation` or `simulate` to get data, and `reconstruct` to image them. The
subpackages `analysis` and `plots` measure and draw the result.

An angle is given as a string with a unit, such as ``"128uas"``, or as an Astropy quantity; a bare
number is refused. An angle that polmem returns is a float in radians that prints with a unit, and
can be passed back in. Other quantities may be bare numbers in Jy, seconds, Hz or wavelengths.

The public API is what ``__all__`` lists, here and in the subpackages named in it.
"""

from typing import TYPE_CHECKING

from polmem.lazy import lazy_exports

if TYPE_CHECKING:
    from polmem import (
        analysis as analysis,
        calibration as calibration,
        datasets as datasets,
        imaging as imaging,
        plots as plots,
        simulation as simulation,
        widgets as widgets,
    )
    from polmem.core.array import Array as Array, Station as Station
    from polmem.core.beam import Beam as Beam
    from polmem.core.errors import (
        DataError as DataError,
        FileError as FileError,
        OptionError as OptionError,
        PolmemError as PolmemError,
        PolmemWarning as PolmemWarning,
    )
    from polmem.core.grid import Grid as Grid
    from polmem.core.image import Image as Image
    from polmem.core.observation import Observation as Observation
    from polmem.core.source import Source as Source
    from polmem.data.flags import Flag as Flag
    from polmem.imaging.reconstruction import reconstruct as reconstruct
    from polmem.imaging.result.files import read_result as read_result
    from polmem.imaging.result.result import Result as Result
    from polmem.imaging.settings.plan import Plan as Plan
    from polmem.imaging.settings.requested import Settings as Settings
    from polmem.imaging.solve.progress import Progress as Progress
    from polmem.io.arrays import read_array as read_array
    from polmem.io.images.files import read_image as read_image
    from polmem.io.images.movies import read_movie as read_movie
    from polmem.io.observations import read_observation as read_observation
    from polmem.io.text.flags import read_flags as read_flags, write_flags as write_flags
    from polmem.io.text.leakage import read_leakage as read_leakage
    from polmem.simulation.observe import simulate as simulate
    from polmem.variability.movie import Movie as Movie
    from polmem.version import __version__ as __version__

_HOMES = {
    "": "analysis calibration datasets imaging plots simulation widgets",
    "core.array": "Array Station",
    "core.beam": "Beam",
    "core.errors": "DataError FileError OptionError PolmemError PolmemWarning",
    "core.grid": "Grid",
    "core.image": "Image",
    "core.observation": "Observation",
    "core.source": "Source",
    "data.flags": "Flag",
    "imaging.reconstruction": "reconstruct",
    "imaging.result.files": "read_result",
    "imaging.result.result": "Result",
    "imaging.settings.plan": "Plan",
    "imaging.settings.requested": "Settings",
    "imaging.solve.progress": "Progress",
    "io.arrays": "read_array",
    "io.images.files": "read_image",
    "io.images.movies": "read_movie",
    "io.observations": "read_observation",
    "io.text.flags": "read_flags write_flags",
    "io.text.leakage": "read_leakage",
    "simulation.observe": "simulate",
    "variability.movie": "Movie",
    "version": "__version__",
}
__all__, __getattr__, __dir__ = lazy_exports(__name__, _HOMES)
