"""Models, arrays, and observations of one with the other. `polmem.simulate` does it in one call."""

from typing import TYPE_CHECKING

from polmem.core.lazy import lazy_exports

if TYPE_CHECKING:
    from polmem.core.jones import Instrument
    from polmem.simulation.arrays import ARRAYS, array
    from polmem.simulation.corruption import corrupt
    from polmem.simulation.coverage import tracks
    from polmem.simulation.models import M87, MODELS, SGRA, model

__all__ = ["ARRAYS", "M87", "MODELS", "SGRA", "Instrument", "array", "corrupt", "model", "tracks"]

__getattr__, __dir__ = lazy_exports(__name__, __file__)
