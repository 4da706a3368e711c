"""Build an observation, one station and one corruption at a time."""

from dataclasses import replace
from typing import Any

from polmem import plots
from polmem.analysis import dirty_beam, dirty_image
from polmem.core.grid import Grid
from polmem.core.observation import Observation
from polmem.core.units import DEGREE, Radians
from polmem.imaging.result.result import Result
from polmem.plots.markup import as_html
from polmem.simulation.arrays import ArrayLike, as_array
from polmem.simulation.models import ModelLike, as_model
from polmem.simulation.observe import simulate
from polmem.widgets import controls
from polmem.widgets.canvas import GRAPH, SKY, Canvas, steadied
from polmem.widgets.graphs import graph_menu
from polmem.widgets.panel import DataPanel

# For each option of simulate: its label, its tooltip, and its value when switched on.
_CORRUPTIONS: dict[str, tuple[str, str, Any]] = {
    "thermal_noise": ("Thermal noise", "Add the noise that the SEFDs imply", True),
    "gain_error": ("Gain errors (10%)", "Scatter each station's gain at each time", 0.1),
    "opacity": ("Opacity (0.1)", "Dim the signal at low elevation", 0.1),
    "random_phases": ("Station phases", "Give each station a random phase at each time", True),
    "scattering": ("Scattering", "Blur the source as the Galaxy blurs Sgr A*", "sgra"),
}
_PIXELS = 96


class ArrayExplorer(DataPanel):
    """A panel that simulates an observation as you switch stations and corruptions.

    It shows the (u, v) tracks, the dirty beam, the dirty image, and a graph of the data against the
    model. Sliders set the declination and the hours. It hands on the simulated data.

    Parameters
    ----------
    model : Image, Result, str or path-like, default "crescent"
        The source, as an image, a result, the path of an image, or one of
        `polmem.simulation.MODELS`.
    array : Array, Observation, str or path-like, default "EHT2017"
        The stations, as an array with SEFDs, an observation that has one, the path of a station
        table, or one of `polmem.simulation.ARRAYS`.
    **options
        Further options of `polmem.simulate`, such as ``cadence`` or ``seed``. The noise and the
        corruptions begin switched off, unless they are given here.

    Attributes
    ----------
    observation : Observation or None
        The simulated data, or ``None`` if nothing can be observed.
    controls : dict
        The widgets by name: ``"declination"``, ``"hours"``, ``"graph"``, ``"thermal_noise"``,
        ``"gain_error"``, ``"opacity"``, ``"random_phases"`` and ``"scattering"``.
        ``controls["stations"]`` has a switch for each station, by its name.
    error : str
        The error message on show, or an empty string.
    """

    def __init__(
        self,
        model: ModelLike | Result = "crescent",
        array: ArrayLike | Observation = "EHT2017",
        **options: Any,
    ) -> None:
        super().__init__(Canvas([GRAPH, SKY, SKY, GRAPH], width=10))
        self._model = as_model(model.image if isinstance(model, Result) else model)
        self._array = array.array if isinstance(array, Observation) else as_array(array)
        self._source, self._options = options.pop("source", self._model.source), options
        effects = {
            name: controls.checkbox(label, tooltip, options.get(name, "none") not in ("none", 0))
            for name, (label, tooltip, _) in _CORRUPTIONS.items()
        }
        declination = round(self._source.dec / DEGREE)
        schedule = self._watch(
            declination=controls.slider(
                "Declination (°)", "Move the source north or south", declination, (-90, 90, 1)
            ),
            hours=controls.slider(
                "UTC (h)", "When to observe", tuple(options.get("hours", (0, 24))), (0, 24, 0.5)
            ),
        )
        self._open(
            self._station_row(self._array.names),
            controls.row(*self._watch(**effects, graph=graph_menu("phases"))),
            controls.row(*schedule),
            self._alert,
            self._canvas.widget,
            self._caption,
        )

    def _simulate(self) -> Observation:
        source, declination = self._source, self.controls["declination"].value
        if declination != round(source.dec / DEGREE):
            source = replace(source, dec=Radians(declination * DEGREE))
        options = self._options | {"hours": self.controls["hours"].value, "ideal": True}
        for name, (_, _, usual) in _CORRUPTIONS.items():
            given = options.pop(name, None)
            if self.controls[name].value:
                options[name] = usual if given in (None, "none", 0) else given
        return simulate(
            self._model, self._array.drop(*self._stations_off()), source=source, **options
        )

    def _render(self) -> None:
        self.observation = None  # and so it stays, if nothing can be observed
        obs = self.observation = self._simulate()
        tracks, beam, dirty, graph = self._canvas.wipe()
        grid = Grid(self._model.grid.fov, _PIXELS, centre=self._model.grid.centre)
        look: dict[str, Any] = {"stretch": "signed", "colorbar": False, "ticks": False}
        plots.coverage(obs, ax=tracks)
        plots.image(dirty_beam(obs, grid), ax=beam, title="Dirty beam", **look)
        plots.image(dirty_image(obs, grid), ax=dirty, title="Dirty image", **look)
        self.controls["graph"].value(obs, model=self._model, ax=graph)
        tracks.set(xlim=steadied(tracks.get_xlim()), ylim=steadied(tracks.get_ylim()))
        graph.set_xlim(steadied(graph.get_xlim()))
        self._canvas.show()
        self._caption.value = as_html(
            f"{len(obs):,} visibilities on {len(obs.stations)} stations. Fitted beam: {obs.beam}."
        )
