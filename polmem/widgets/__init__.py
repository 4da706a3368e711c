"""Interactive panels for exploring data and making images in Jupyter.

Leave a panel as the last line of a cell to show it. `FilePicker`, `ArrayExplorer` and
`ObservationExplorer` hand on an ``observation``, and `ImagingStudio` a ``result``. A panel that
takes an observation also takes one of those three panels, and then follows its changes.

Each panel can also be driven from Python. ``controls`` holds its widgets by name, ``wait()``
returns once it has caught up with them, ``picture`` is the PNG on show, and ``error`` is any error
message on show.

May import up to `plots`.
"""

from typing import TYPE_CHECKING

from polmem.lazy import lazy_exports

if TYPE_CHECKING:
    from polmem.widgets.array_explorer import ArrayExplorer as ArrayExplorer
    from polmem.widgets.beam_explorer import BeamExplorer as BeamExplorer
    from polmem.widgets.comparison import Comparison as Comparison
    from polmem.widgets.error_explorer import ErrorExplorer as ErrorExplorer
    from polmem.widgets.file_picker import FilePicker as FilePicker
    from polmem.widgets.movie_player import MoviePlayer as MoviePlayer
    from polmem.widgets.observation_explorer import ObservationExplorer as ObservationExplorer
    from polmem.widgets.studio import ImagingStudio as ImagingStudio

_HOMES = {
    "widgets.array_explorer": "ArrayExplorer",
    "widgets.beam_explorer": "BeamExplorer",
    "widgets.comparison": "Comparison",
    "widgets.error_explorer": "ErrorExplorer",
    "widgets.file_picker": "FilePicker",
    "widgets.movie_player": "MoviePlayer",
    "widgets.observation_explorer": "ObservationExplorer",
    "widgets.studio": "ImagingStudio",
}
__all__, __getattr__, __dir__ = lazy_exports(__name__, _HOMES)
