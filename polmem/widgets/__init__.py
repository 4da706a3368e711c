"""Live panels for Jupyter. Leave one as the last line of a cell to show it.

The explorers and the picker hand on an ``observation``, and the studio a ``result``. A panel that
takes an observation also takes another panel, and then follows it.
"""

from typing import TYPE_CHECKING

from polmem.core.lazy import lazy_exports

if TYPE_CHECKING:
    from polmem.widgets.array_explorer import ArrayExplorer
    from polmem.widgets.beam_explorer import BeamExplorer
    from polmem.widgets.comparison import Comparison
    from polmem.widgets.error_explorer import ErrorExplorer
    from polmem.widgets.file_picker import FilePicker
    from polmem.widgets.observation_explorer import ObservationExplorer
    from polmem.widgets.studio import ImagingStudio

__all__ = [
    "ArrayExplorer",
    "BeamExplorer",
    "Comparison",
    "ErrorExplorer",
    "FilePicker",
    "ImagingStudio",
    "ObservationExplorer",
]

__getattr__, __dir__ = lazy_exports(__name__, __file__)
