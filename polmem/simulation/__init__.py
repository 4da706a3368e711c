"""Model sources, built-in arrays, and the steps that simulate an observation.

`polmem.simulate` takes all the steps in one call. Use `model` and `array` to build its inputs, and
`tracks` and `corrupt` to take the steps yourself.

May import up to `datasets`.
"""

from typing import TYPE_CHECKING

from polmem.lazy import lazy_exports

if TYPE_CHECKING:
    from polmem.simulation.arrays import ARRAYS as ARRAYS, array as array
    from polmem.simulation.corruption import corrupt as corrupt
    from polmem.simulation.coverage import tracks as tracks
    from polmem.simulation.instrument import Instrument as Instrument
    from polmem.simulation.models import M87 as M87, MODELS as MODELS, SGRA as SGRA, model as model
    from polmem.simulation.movies import flickering as flickering, with_hot_spot as with_hot_spot
    from polmem.simulation.screen import scattered as scattered

_HOMES = {
    "simulation.instrument": "Instrument",
    "simulation.arrays": "ARRAYS array",
    "simulation.corruption": "corrupt",
    "simulation.coverage": "tracks",
    "simulation.models": "M87 MODELS SGRA model",
    "simulation.movies": "flickering with_hot_spot",
    "simulation.screen": "scattered",
}
__all__, __getattr__, __dir__ = lazy_exports(__name__, _HOMES)
