"""Polarimetric maximum entropy imaging of VLBI data, after Chael et al. 2016 (ApJ 829, 11).

The public API is what ``__all__`` lists, here and in the subpackages named in it.
"""

from typing import TYPE_CHECKING

from polmem.core.lazy import lazy_exports
from polmem.version import __version__

if TYPE_CHECKING:
    from polmem import analysis, calibration, datasets, imaging, plots, simulation, widgets
    from polmem.core.array import Array, Station
    from polmem.core.beam import Beam
    from polmem.core.errors import DataError, FileError, OptionError, PolmemError, PolmemWarning
    from polmem.core.grid import Grid
    from polmem.core.image import Image
    from polmem.core.observation import Observation
    from polmem.core.source import Source
    from polmem.imaging.progress import Progress
    from polmem.imaging.result import Result
    from polmem.imaging.result_file import read_result
    from polmem.imaging.settings import Settings
    from polmem.io.arrays import read_array
    from polmem.io.images import read_image
    from polmem.io.observations import read_observation
    from polmem.pipeline import reconstruct
    from polmem.simulation.observe import simulate

__all__ = [
    "Array",
    "Beam",
    "DataError",
    "FileError",
    "Grid",
    "Image",
    "Observation",
    "OptionError",
    "PolmemError",
    "PolmemWarning",
    "Progress",
    "Result",
    "Settings",
    "Source",
    "Station",
    "__version__",
    "analysis",
    "calibration",
    "datasets",
    "imaging",
    "plots",
    "read_array",
    "read_image",
    "read_observation",
    "read_result",
    "reconstruct",
    "simulate",
    "simulation",
    "widgets",
]

__getattr__, __dir__ = lazy_exports(__name__, __file__)
