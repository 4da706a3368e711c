"""Plot the data, and pick out what to flag."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import ipywidgets as w
import numpy as np

from polmem.core.columns import Bools, Floats
from polmem.core.errors import DataError, OptionError
from polmem.core.observation import Observation
from polmem.data.flags import Flag, first_date
from polmem.plots.visibilities import baseline_unit
from polmem.widgets import controls
from polmem.widgets.browser.views import GraphView
from polmem.widgets.tabs.graphs import Points
from polmem.widgets.tabs.series import QUANTITIES, flags_of
from polmem.widgets.tabs.state import State

GAINS = ("gain amplitude", "gain phase")

_TOOLS = [("Flag", "box", "Drag a box around the points to flag. With Shift, a drag still pans.")]
_SECOND = 1 / 3600

Flagger = Callable[[Bools], list[Flag]]


class DataTab(w.VBox):
    """A graph of one quantity. ``choices`` are the controls that change it."""

    def __init__(self) -> None:
        self.view = GraphView(height=350, tools=_TOOLS, tooltip="The data")
        self.choices = {
            "quantity": controls.menu("Plot", "The quantity to plot", [*QUANTITIES, *GAINS]),
            "against": controls.menu("against", "The other axis", ["baseline length", "time"]),
            "station": controls.menu("Station", "Show one station", [("all", "")], width=130),
            "other": controls.menu("with", "Show one of its baselines", [("all", "")], width=110),
            "residuals": controls.checkbox("Residuals", "Subtract the image's model"),
        }
        self.flagging = {
            "flag": controls.button("Flag", "Flag the station or baseline, in these hours", "flag"),
            "from": controls.text("from", "UTC hours", width=110, placeholder="start"),
            "to": controls.text("to", "UTC hours", width=100, placeholder="end"),
        }
        self.tally = w.HTML()
        self._plot: tuple[Points, Flagger] | None = None
        self._drawn: object = None
        self._series = lru_cache(1)(lambda state, quantity: QUANTITIES[quantity](state))
        top, bottom = self.choices.values(), self.flagging.values()
        super().__init__([controls.row(*top), self.view, controls.row(*bottom, self.tally)])

    def offer(self, stations: tuple[str, ...]) -> None:
        """Put the stations in the menus."""
        for name in ("station", "other"):
            controls.relist(self.choices[name], [("all", ""), *((s, s) for s in stations)])

    def forget(self) -> None:
        """Take away the plot, so that no box can flag by it."""
        self._plot = self._drawn = None
        self.view.show({})

    def show(self, state: State | None) -> None:
        """Draw what the controls ask for, or say why there is nothing."""
        chosen: dict[str, Any] = {name: control.value for name, control in self.choices.items()}
        if (state, chosen) == self._drawn:
            return
        self._drawn, self._plot = (state, chosen), None
        gains, picked = chosen["quantity"] in GAINS, self._picked()
        for name in ("against", "residuals"):  # Gains are always against time.
            self.choices[name].layout.visibility = "hidden" if gains else None
        self.flagging["flag"].description = f"Flag {'–'.join(picked) or 'all stations'}"
        try:
            if state is None:
                raise DataError("There are no data yet.")
            self._plot = points, _ = (_gains if gains else self._data)(state, chosen, picked)
            if not len(points.x):
                raise DataError("There are no such data, or all are flagged.")
        except DataError as error:
            self.view.show({"message": str(error)})
            return
        kind = "as given" if state.gains is None else "self-calibrated"
        if unsolved := len(state.obs) - len(state.calibrated):
            kind += f"; {unsolved:,} samples have no solution, and will not be saved"
        title = f"{len(points.x):,} " + ("solutions" if gains else f"points, {kind}")
        key = repr([state.name, chosen])
        self.view.show(points.scene() | {"title": title, "key": key})

    def boxed(self, outline: Floats) -> list[Flag]:
        """Return the flags that remove the points in a box."""
        if self._plot is None:
            return []
        points, flagger = self._plot
        return flagger(points.within(outline))

    def typed(self, obs: Observation) -> list[Flag]:
        """Return the flag of the station or baseline on show, within the hours typed."""
        texts = [self.flagging[name].value.strip() for name in ("from", "to")]
        if not any(texts):
            if not self._picked():
                raise OptionError("Choose a station, or type the hours to flag.")
            return [Flag(*self._picked())]
        try:
            hours = float(texts[0] or 0), float(texts[1] or np.floor(obs.hours[-1]) + 1)
        except ValueError:
            raise OptionError("Type the times as decimal hours, such as 3.25.") from None
        return [Flag(*self._picked(), hours=hours, date=first_date(obs))]

    def _picked(self) -> list[str]:
        names = (self.choices[name].value for name in ("station", "other"))
        return list(dict.fromkeys(filter(None, names)))

    def _data(
        self, state: State, chosen: dict[str, Any], picked: list[str]
    ) -> tuple[Points, Flagger]:
        obs = state.obs
        numbers = [obs.array.index(name) for name in picked]
        series = self._series(state, chosen["quantity"]).on(numbers)
        series = series.residuals() if chosen["residuals"] else series
        if chosen["against"] == "time":
            xlabel, x = _time_label(obs), obs.hours[series.samples[:, 0]]
        else:
            unit, size = baseline_unit(obs)
            xlabel = f"{'Longest baseline' if series.samples.shape[1] > 1 else 'Baseline'} ({unit})"
            x = obs.uv_distance[series.samples].max(axis=1) / size
        names = np.array(obs.array.names)
        keys = series.stations @ len(names) ** np.arange(series.stations.shape[1])[::-1]
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        points = Points(
            xlabel=xlabel,
            ylabel=series.label,
            x=x,
            y=series.value,
            sigma=series.sigma,
            model=series.model,
            rejected=None if state.rejected is None else state.rejected[series.samples].max(axis=1),
            group=group,
            names=["–".join(ends) for ends in names[series.stations[first]]],
        )
        return points, lambda inside: flags_of(obs, series.samples[inside], numbers)


def _gains(state: State, chosen: dict[str, Any], picked: list[str]) -> tuple[Points, Flagger]:
    """Plot the gains against time. Flagging one flags its station for that interval."""
    if (gains := state.gains) is None:
        raise DataError("There are no gains yet: make an image, and press Self-calibrate.")
    row, station = np.nonzero(gains.solved & np.isin(gains.stations, picked or gains.stations))
    hours, value = 24 * (gains.times - np.floor(state.obs.time[0])), gains.value[row, station]
    if chosen["quantity"] == GAINS[0]:
        label, y = "Gain amplitude", np.abs(value)
        sigma = y * gains.amplitude_sigma[row, station]
    else:
        label, y = "Gain phase (°)", np.angle(value, deg=True)
        sigma = np.degrees(gains.phase_sigma[row, station])
    present, group = np.unique(station, return_inverse=True)
    names = [gains.stations[number] for number in present]
    x, xlabel = hours[row].mean(axis=1), _time_label(state.obs)
    points = Points(xlabel=xlabel, ylabel=label, x=x, y=y, sigma=sigma, group=group, names=names)

    def flagger(inside: Bools) -> list[Flag]:
        spans = np.round(hours[row[inside]] + [-0.1 * _SECOND, 0.1 * _SECOND], 5)
        date = first_date(state.obs)
        flags = (
            Flag(gains.stations[number], hours=(start, end), date=date)
            for number, (start, end) in zip(station[inside], spans, strict=True)
        )
        return list(dict.fromkeys(flags))

    return points, flagger


def _time_label(obs: Observation) -> str:
    return f"UTC on {first_date(obs)} (h)"
