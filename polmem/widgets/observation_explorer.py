"""Look through an observation, and flag what should not be imaged."""

from math import ceil, floor
from typing import Any

import ipywidgets as w

from polmem import plots
from polmem.core.observation import Observation
from polmem.imaging.result.result import Result
from polmem.plots.markup import as_html
from polmem.plots.visibilities import baseline_unit
from polmem.widgets import controls
from polmem.widgets.canvas import GRAPH, WIDE_GRAPH, Canvas
from polmem.widgets.graphs import graph_menu
from polmem.widgets.panel import Data, DataPanel, follow


class ObservationExplorer(DataPanel):
    """A panel for looking through an observation, and flagging what should not be imaged.

    It shows the coverage and a graph of the data, in which one station can be highlighted. Its
    controls drop stations, and limit the times, the baseline lengths and the signal-to-noise ratio.
    It hands on what is left, and never changes its input.

    Parameters
    ----------
    data : Observation, Result or panel
        The data. A panel that hands on an observation is followed as it changes. For a result, the
        prediction of its image is drawn too.

    Attributes
    ----------
    observation : Observation or None
        The data that are left, whose provenance records the selection; ``None`` if there are none.
    controls : dict
        The widgets by name: ``"graph"``, ``"highlight"``, ``"hours"``, ``"baselines"`` and
        ``"snr"``. ``controls["stations"]`` has a switch for each station, by its name.
    error : str
        The error message on show, or an empty string.
    """

    def __init__(self, data: Data) -> None:
        super().__init__(Canvas([GRAPH, WIDE_GRAPH], width=9.6))
        self._data = follow(data, self._refresh)
        self._model = data.image if isinstance(data, Result) else None
        self._whole: Observation | None = None
        self._chosen: object = None
        self._selection = w.VBox()
        self._watch(graph=graph_menu("amplitudes"))
        self._open(self._selection, self._alert, self._canvas.widget, self._caption)

    def _adopt(self, obs: Observation) -> None:
        """Make the controls that depend on the data."""
        self._whole, self._chosen = obs, None
        unit, self._unit = baseline_unit(obs)
        longest = obs.uv_distance.max() / self._unit
        step = 1 if longest > 100 else 0.1 if longest > 10 else 0.01
        hours = floor(10 * obs.hours.min()) / 10, ceil(10 * obs.hours.max() + 1e-6) / 10
        lengths = 0, step * ceil(longest / step + 1e-6)
        stations = [("nothing", ""), *((name, name) for name in obs.stations)]
        time, length, snr, highlight = self._watch(
            hours=controls.slider("UTC (h)", "Keep this span of time", hours, (*hours, 0.1)),
            baselines=controls.slider(
                f"Baseline ({unit})", "Keep these lengths", lengths, (*lengths, step)
            ),
            snr=controls.slider(
                "Least |I|/σ", "Keep what is this far above the noise", 0, (0, 20, 1)
            ),
            highlight=controls.menu("Pick out", "Colour one station's data", stations, width=180),
        )
        self._selection.children = (
            self._station_row(obs.stations),
            controls.row(time, length),
            controls.row(self.controls["graph"], highlight, snr),
        )

    def _select(self, obs: Observation) -> Observation:
        off = self._stations_off()
        time, length = self.controls["hours"], self.controls["baselines"]
        shortest, longest = length.value
        limits: dict[str, Any] = {
            "hours": _moved(time) and tuple(round(edge, 1) for edge in time.value),
            "uv_min": round(shortest * self._unit),
            "uv_max": longest < length.max - length.step / 2
            and max(round(longest * self._unit), 1),
            "snr_min": self.controls["snr"].value,
        }
        limits = {name: limit for name, limit in limits.items() if limit}
        if self.observation is None or (off, limits) != self._chosen:
            self.observation = None  # and so it stays, if nothing is left
            obs = obs.flag(stations=off) if off else obs
            self.observation = obs.select(**limits) if limits else obs
            self._chosen = off, limits
        return self.observation

    def _render(self) -> None:
        whole = self._data()
        if whole is None:
            self.observation = self._whole = None
            self._selection.children, self._caption.value = (), "There are no data yet."
            self._canvas.hide()
            return
        if whole is not self._whole:
            self._adopt(whole)
        obs = self._select(whole)
        highlight = self.controls["highlight"].value or None
        left, right = self._canvas.wipe()
        plots.coverage(obs, ax=left, highlight=highlight)
        self.controls["graph"].value(obs, model=self._model, ax=right, highlight=highlight)
        self._canvas.show()
        kept = (
            f"{obs.source.name}: {len(obs):,} of {len(whole):,} visibilities kept, "
            f"on {len(obs.stations)} stations."
        )
        self._caption.value = as_html(kept) + controls.code(obs.provenance.code)


def _moved(slider: Any) -> bool:
    low, high = slider.value
    return bool(max(low - slider.min, slider.max - high) > slider.step / 2)
