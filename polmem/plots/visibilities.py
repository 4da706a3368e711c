"""The data, alone or against a model.

An image made from closure quantities has no absolute position, so judge it by `amplitudes`,
`closure_phases` and `ratios`, and not by `phases`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from polmem.core.columns import Bools, Complexes, Floats, Ints
from polmem.core.errors import OptionError, check_type
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.plots import figures
from polmem.plots.figures import (
    FAINT,
    PALETTE,
    SIMULATED,
    dress,
    figure_of,
    given_or_new,
    note,
)

MOST_POINTS = 12_000
_MOST_ERROR_BARS = 1500
_ONE_LINE_INCHES = 2.4  # the longest title, a clear gap, and the key
_DATA, _WEAK, _MODEL, _HIGHLIGHT = PALETTE[0], "#b5cbe6", PALETTE[1], PALETTE[3]

Model = Image | Observation | None


def coverage(obs: Observation, *, ax: Axes | None = None, highlight: str | None = None) -> Figure:
    """Draw the baselines' tracks in the (u, v) plane, with east to the left.

    Each sample is drawn at (u, v) and at (−u, −v).

    Parameters
    ----------
    obs : Observation
        The data.
    ax : matplotlib.axes.Axes, optional
        The axes to draw in. By default a new figure is made.
    highlight : str, optional
        The name of a station whose baselines are coloured, with the rest in grey. By default the
        colour tells the baselines apart.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds ``ax``.
    """
    ax = given_or_new(ax, aspect=1)
    name, size = baseline_unit(obs)
    rows = _thinned(ax, obs, len(obs))
    u, v = obs.u[rows] / size, obs.v[rows] / size
    if highlight is None:
        colors: tuple[str, ...] = PALETTE
        group = (obs.station1 + obs.station2 * (obs.station2 - 1) // 2)[rows] % len(PALETTE)
    else:
        colors, group = (FAINT, _HIGHLIGHT), _involving(obs, highlight)[rows].astype(np.int64)
    for number, color in enumerate(colors):
        east, north = u[group == number], v[group == number]
        _dots(ax, np.append(east, -east), np.append(north, -north), color, 2 * len(rows))
    reach = 1.12 * obs.uv_distance.max() / size or 1
    ax.set(xlim=(reach, -reach), ylim=(-reach, reach), aspect="equal")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    dress(ax, f"u ({name})", f"v ({name})", "uv coverage")
    return figure_of(ax)


def amplitudes(
    obs: Observation, *, model: Model = None, ax: Axes | None = None, highlight: str | None = None
) -> Figure:
    """Draw the amplitudes of Stokes I, in Jy on a log scale, against baseline length.

    Here and in the other graphs of visibilities, a large data set is shown by a random sample, and
    the graph says so. When there are too many points for error bars, those within 2σ of zero are
    pale.

    Parameters
    ----------
    obs : Observation
        The data.
    model : Image or Observation, optional
        A model whose prediction is drawn over the data. An observation must have the same samples
        as ``obs``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw in. By default a new figure is made.
    highlight : str, optional
        The name of a station whose data are drawn in a colour of their own.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds ``ax``.
    """
    return _stokes_i(obs, model).magnitudes(obs, ax, highlight, "Amplitudes", "|I| (Jy)")


def phases(
    obs: Observation, *, model: Model = None, ax: Axes | None = None, highlight: str | None = None
) -> Figure:
    """Draw the phases of Stokes I, in degrees, against baseline length.

    They mean something only if the data are calibrated. An image made from closure phases has no
    absolute position, so judge it by `closure_phases` instead.

    Parameters
    ----------
    obs : Observation
        The data.
    model : Image or Observation, optional
        A model whose prediction is drawn over the data. An observation must have the same samples
        as ``obs``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw in. By default a new figure is made.
    highlight : str, optional
        The name of a station whose data are drawn in a colour of their own.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds ``ax``.
    """
    return _stokes_i(obs, model).phases(obs, ax, highlight, "Visibility phases", "arg I (°)")


def closure_phases(
    obs: Observation, *, model: Model = None, ax: Axes | None = None, highlight: str | None = None
) -> Figure:
    """Draw an independent set of closure phases, in degrees, against their triangles' perimeters.

    Parameters
    ----------
    obs : Observation
        The data.
    model : Image or Observation, optional
        A model whose prediction is drawn over the data. An observation must have the same samples
        as ``obs``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw in. By default a new figure is made.
    highlight : str, optional
        The name of a station whose triangles are drawn in a colour of their own.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds ``ax``.
    """
    found, fitted = obs.bispectra(), _predicted(obs, model)
    expected = None if fitted is None else found.predict(fitted.stokes_i)
    series = _Series(found.samples, found.value, found.sigma, expected)
    return series.phases(obs, ax, highlight, "Closure phases", "Closure phase (°)")


def ratios(
    obs: Observation,
    *,
    part: str = "amplitude",
    model: Model = None,
    ax: Axes | None = None,
    highlight: str | None = None,
) -> Figure:
    """Draw the polarimetric ratios P/I against baseline length.

    Parameters
    ----------
    obs : Observation
        The data, which must have RL or LR.
    part : {"amplitude", "phase"}, default "amplitude"
        Whether to draw the ratios' amplitudes, on a log scale, or their phases in degrees.
    model : Image or Observation, optional
        A model whose prediction is drawn over the data. An observation must have the same samples
        as ``obs``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw in. By default a new figure is made.
    highlight : str, optional
        The name of a station whose data are drawn in a colour of their own.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds ``ax``.
    """
    if part not in ("amplitude", "phase"):
        raise OptionError(f"part must be amplitude or phase, not {part!r}.")
    found, fitted = obs.ratios(), _predicted(obs, model)
    expected = None if fitted is None else found.predict(fitted)
    series = _Series(found.samples[:, None], found.value, found.sigma, expected)
    if part == "amplitude":
        return series.magnitudes(obs, ax, highlight, "Polarimetric ratios", "|P/I|")
    return series.phases(obs, ax, highlight, "Phases of P/I", "arg P/I (°)")


@dataclass(frozen=True)
class _Series:
    """Complex measurements, each made of the one or three ``samples`` in its row."""

    samples: Ints
    value: Complexes
    sigma: Floats
    model: Complexes | None

    def magnitudes(
        self, obs: Observation, ax: Axes | None, highlight: str | None, title: str, label: str
    ) -> Figure:
        ax = given_or_new(ax)
        # A few values near a null must not stretch the axis.
        positive = np.abs(self.value[self.value != 0])
        low, high = (np.quantile(positive, 0.005), positive.max()) if positive.size else (0.1, 1)
        low, high = max(low / 1.5, high * 1e-4), high * 1.8
        ax.set(ylim=(low, high), yscale="log")
        figures.plain_decades(ax.yaxis, low, high)
        return self._draw(np.abs, self.sigma, obs, ax, highlight, title, label)

    def phases(
        self, obs: Observation, ax: Axes | None, highlight: str | None, title: str, label: str
    ) -> Figure:
        ax = given_or_new(ax)
        ax.set(yticks=[-180, -90, 0, 90, 180], ylim=(-190, 215))  # with room for a note
        sigma = np.degrees(self.sigma / np.maximum(np.abs(self.value), self.sigma / np.pi))
        return self._draw(_degrees, sigma, obs, ax, highlight, title, label)

    def _draw(
        self,
        part: Callable[[Complexes], Floats],
        errors: Floats,
        obs: Observation,
        ax: Axes,
        highlight: str | None,
        title: str,
        label: str,
    ) -> Figure:
        name, size = baseline_unit(obs)
        rows = _thinned(ax, obs, len(self.value))
        x = obs.uv_distance[self.samples[rows]].sum(axis=1) / size
        y, sigma = part(self.value[rows]), errors[rows]
        weak = np.zeros(len(rows), dtype=bool)
        if len(rows) <= _MOST_ERROR_BARS:
            # One broken line draws far faster than a collection of bars.
            ends = np.stack([y - sigma, y + sigma, np.full(len(y), np.nan)], axis=1)
            ax.plot(np.repeat(x, 3), ends.ravel(), color=FAINT, lw=0.5, zorder=1)
        else:
            weak = np.abs(self.value[rows]) < 2 * self.sigma[rows]
            _dots(ax, x[weak], y[weak], _WEAK, len(rows))
        _dots(ax, x[~weak], y[~weak], _DATA, len(rows), "data")
        if highlight is not None:
            chosen = _involving(obs, highlight)[self.samples[rows]].any(axis=1)
            _dots(ax, x[chosen], y[chosen], _HIGHLIGHT, len(rows), figures.inert(highlight))
        if self.model is not None:
            _dots(ax, x, part(self.model[rows]), _MODEL, 10 * len(rows), "model")
        reach = x.max(initial=0) or 1
        ax.set_xlim(-0.02 * reach, 1.04 * reach)
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        length = "Baseline" if self.samples.shape[1] == 1 else "Triangle perimeter"
        dress(ax, f"{length} ({name})", label, title)
        if self.model is not None:
            _name_the_colours(ax)
        if len(rows) == 0:
            ax.text(0.5, 0.5, "none in these data", ha="center", transform=ax.transAxes)
        return figure_of(ax)


def _name_the_colours(ax: Axes) -> None:
    """Write the key beside the title: in one line, or in two where that would reach the title."""
    narrow = ax.bbox.width / ax.figure.dpi < _ONE_LINE_INCHES
    keys = ("model", _MODEL, (0, 6)), ("data", _DATA, (0, 16) if narrow else (-34, 6))
    place: dict[str, Any] = {"xycoords": ax.transAxes, "textcoords": "offset points"}
    for text, color, offset in keys:
        ax.annotate(text, (1, 1), offset, color=color, size=figures.FONT, ha="right", **place)


def _stokes_i(obs: Observation, model: Model) -> _Series:
    fitted = _predicted(obs, model)
    expected = None if fitted is None else fitted.stokes_i
    return _Series(np.arange(len(obs))[:, None], obs.stokes_i, obs.sigma_i, expected)


def _dots(ax: Axes, x: Floats, y: Floats, color: str, crowd: int, label: str = "") -> None:
    size = float(np.clip(12 / max(crowd, 1) ** 0.22, 1.1, 3.6))
    ax.plot(x, y, "o", color=color, markersize=size, markeredgewidth=0, label=label)


def _thinned(ax: Axes, obs: Observation, count: int) -> Ints:
    """Choose the points to draw, and say on the axes if they are a sample, or simulated."""
    remarks = [SIMULATED] if obs.provenance.simulated else []
    rows = np.arange(count)
    if count > MOST_POINTS:
        rows = np.random.default_rng(0).choice(count, MOST_POINTS, replace=False)
        remarks.append(f"{MOST_POINTS:,} of {count:,} shown")
    if remarks:
        note(ax, "\n".join(remarks), bbox={"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1})
    return rows


def _degrees(values: Complexes) -> Floats:
    return np.degrees(np.angle(values))


def _predicted(obs: Observation, model: Model) -> Observation | None:
    check_type(obs, "obs", Observation)
    if isinstance(model, Image):
        return obs.predicted(model)
    if model is not None and not (
        isinstance(model, Observation) and np.array_equal(model.u, obs.u)
    ):
        raise OptionError("The model must be an image, or an observation of the same samples.")
    return model


def _involving(obs: Observation, station: str) -> Bools:
    number = obs.array.index(station)
    return (obs.station1 == number) | (obs.station2 == number)


def baseline_unit(obs: Observation) -> tuple[str, float]:
    """Return the name and size of the unit in which the baselines read best."""
    longest = obs.uv_distance.max()
    units = (("Gλ", 1e9), ("Mλ", 1e6), ("kλ", 1e3))
    return next(((name, size) for name, size in units if longest >= size), ("λ", 1.0))
