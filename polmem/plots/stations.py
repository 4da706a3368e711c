"""Where the residuals lie: a square of stations against stations for each of their measures."""

from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from polmem.core.columns import Floats
from polmem.core.errors import OptionError, check_type
from polmem.imaging.result.result import Result
from polmem.plots.figures import FONT, INK, MUTED, Picture, inert, plain_decades, set_title
from polmem.plots.look import date_text

# In inches: a cell that holds a number, the least and the most for a square, and the room round it.
_CELL, _LEAST_SIDE, _MOST_SIDE, _NAMED_CELL = 0.36, 2.7, 4.7, 0.11
_LETTER, _LEFT, _RIGHT, _ABOVE, _BELOW, _HEADER, _GAP = 0.075, 0.3, 0.75, 0.45, 0.2, 0.85, 0.08
_LONGEST_NAME = 12
_SIGNIFICANT = 3
# The least reach of each colour scale, so that a good fit looks pale.
_LEAST_FACTOR, _LEAST_SIGMAS, _LEAST_OUTLIERS = 10, 10.0, 10
_NO_DATA = "#dfe3e8"


@dataclass(frozen=True)
class _Panel:
    """The ``values`` of each station with each other, and last with all.

    Their ``strength``, in that ``unit``, gives the colour, or none where it is NaN.
    """

    title: str
    values: Floats
    strength: Floats
    colours: ScalarMappable
    unit: str = ""
    digits: int = 1


def baselines(fit: Result, /) -> Figure:
    """Draw a result's residuals by baseline and by station, to find bad data.

    Each panel is a square of stations against stations, and the column "all" has each station's own
    figure. A bad baseline stands out as a pair of cells, and a bad station as a row and a column.
    Grey cells have no data.

    The panels show the reduced χ² of Stokes I and of any RL and LR, the mean residual amplitude in
    per cent, the mean residual phase in degrees, and the count of any outliers. The χ² is coloured
    from its median up, and the means by their significance.

    Parameters
    ----------
    fit : Result
        What `polmem.reconstruct` returned.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    check_type(fit, "fit", Result)
    if fit.residual_tables is None:
        raise OptionError("This result was saved before results had residuals by baseline.")
    pairs, stations = fit.residual_tables.by_baseline(), fit.residual_tables.by_station()
    panels, count = _panels(pairs, stations), len(stations)
    names = [_short(name) for name in stations["station"]]
    side = max(np.clip(count * _CELL, _LEAST_SIDE, _MOST_SIDE), count * _NAMED_CELL)
    total, label = max(side / count, _CELL), _LETTER * max(map(len, names))
    across = _LEFT + label + side + _GAP + total + _RIGHT
    up = _ABOVE + side + label + _BELOW
    columns = len(panels) if len(panels) <= 3 else ceil(len(panels) / 2)
    rows = ceil(len(panels) / columns)
    figure = Picture(columns * across, rows * up + _HEADER)

    for number, panel in enumerate(panels):
        column, row = (number, 0) if rows == 1 else _place(number)
        left, bottom = column * across + _LEFT + label, (rows - 1 - row) * up + label + _BELOW
        square = figure.place(left, bottom, side, side)
        beside = figure.place(left + side + _GAP, bottom, total, side)
        _cells(square, panel, slice(count), numbered=side / count > 0.99 * _CELL)
        _cells(beside, panel, slice(count, None), numbered=True)
        size = FONT - 1 if side / count > 1.3 * _NAMED_CELL else FONT - 3
        for text in beside.texts:
            text.set_fontsize(min(size, FONT - 2))
        square.set_xticks(
            range(count), map(inert, names), rotation=90 * (label > side / count), size=size
        )
        square.set_yticks(range(count), map(inert, names), size=size)
        beside.set_xticks([0], ["all"], size=FONT - 1)
        set_title(square, panel.title)
        _key(figure.place(left + side + 2.5 * _GAP + total, bottom, 0.09, side), panel)
    _header(figure, fit, rows * up)
    return figure


def _place(number: int) -> tuple[int, int]:
    """Return the column and row of a panel: a square of four, and a fifth beside it."""
    return (number % 2, number // 2) if number < 4 else (2, 0)


def _panels(pairs: Table, stations: Table) -> list[_Panel]:
    place = {name: k for k, name in enumerate(stations["station"])}
    first, second = ([place[name] for name in pairs[end]] for end in ("station1", "station2"))

    def square(column: str, mirror: int = 1) -> Floats:
        values = np.full((len(place), len(place) + 1), np.nan)
        values[first, second], values[second, first] = pairs[column], mirror * pairs[column].data
        values[:, -1] = stations[column]
        return values

    titles = {"chi2": "Reduced χ² of Stokes I", "chi2_cross": "Reduced χ² of RL and LR"}
    panels = [_chi2(title, square(name)) for name, title in titles.items() if name in pairs.columns]
    excess, error = 100 * (square("amplitude") - 1), 100 * square("amplitude_error")
    turn = square("phase", -1), square("phase_error")
    panels.append(_mean("Mean amplitude above the model’s (%)", excess, error))
    panels.append(_mean("Mean phase less the model’s (°)", *turn))
    if pairs["outliers"].any():
        counts = square("outliers")
        scale = Normalize(0, max(pairs["outliers"].max(), _LEAST_OUTLIERS))
        strength, colours = np.where(counts > 0, counts, np.nan), ScalarMappable(scale, "Purples")
        panels.append(_Panel("Outliers", counts, strength, colours, digits=0))
    return panels


def _chi2(title: str, values: Floats) -> _Panel:
    """Colour from the median up, since a file's errors are often all off by one factor."""
    measured = values[:, :-1][values[:, :-1] > 0]
    usual, most = (np.median(measured), measured.max()) if measured.size else (1, 1)
    scale = LogNorm(float(usual), max(most, _LEAST_FACTOR * usual))
    return _Panel(
        title, values, np.where(values > 0, values, np.nan), ScalarMappable(scale, "Oranges")
    )


def _mean(title: str, values: Floats, errors: Floats) -> _Panel:
    """Colour by significance, or the noise of the weakest baselines would hide a steady error."""
    sigmas = values / errors
    shown = np.abs(sigmas) > _SIGNIFICANT
    reach = np.abs(sigmas[shown]).max(initial=_LEAST_SIGMAS)
    colours = ScalarMappable(Normalize(-reach, reach), "RdBu_r")
    return _Panel(title, values, np.where(shown, sigmas, np.nan), colours, "σ")


def _cells(ax: Axes, panel: _Panel, columns: slice, *, numbered: bool) -> None:
    values, strength = panel.values[:, columns], panel.strength[:, columns]
    shown = np.isfinite(strength)
    colours = np.where(shown[..., None], panel.colours.to_rgba(strength), 1.0)
    colours[np.isnan(values)] = to_rgba(_NO_DATA)
    ax.imshow(colours, aspect="auto", interpolation="nearest")
    ax.set(xticks=[], yticks=[])
    ax.tick_params(length=0, labelcolor=INK)
    ax.spines[:].set(color=MUTED, linewidth=0.6)
    for row, column in np.argwhere(np.isfinite(values)) if numbered else ():
        dark = colours[row, column, :3] @ [0.3, 0.6, 0.1] < 0.5
        ink = "white" if dark else INK if shown[row, column] else MUTED
        text = _number(values[row, column], panel.digits)
        ax.text(column, row, text, ha="center", va="center_baseline", size=FONT - 2, color=ink)


def _number(value: float, digits: int) -> str:
    """Write a number in the five characters for which a cell has room."""
    if abs(value) >= 1e5:
        return f"{value:.0e}".replace("e+0", "e")
    digits *= abs(value) < 9.95
    return f"{value:z.{digits}f}".replace("-", "−")


def _key(ax: Axes, panel: _Panel) -> None:
    bar, scale = ax.figure.colorbar(panel.colours, cax=ax), panel.colours.norm
    if isinstance(scale, LogNorm):
        plain_decades(ax.yaxis, *panel.colours.get_clim())
    else:
        bar.locator = MaxNLocator(6, integer=True, steps=[1, 2, 5, 10])
        bar.formatter = FuncFormatter(lambda value, _: f"{value:g}{panel.unit}".replace("-", "−"))
    ax.spines[:].set(color=MUTED, linewidth=0.6)
    ax.tick_params(labelsize=FONT - 1, color=MUTED, labelcolor=INK, length=3, width=0.6)


def _header(figure: Picture, fit: Result, bottom: float) -> None:
    name = inert(fit.data.source.name) or "Unnamed source"
    name += " (simulated)" * fit.provenance.simulated
    key = (
        f"{date_text(fit)} · χ² has the file’s errors, and is coloured from its median up · "
        f"means are coloured by significance, from {_SIGNIFICANT}σ · grey has no data"
    )
    text = partial(figure.text, transform=figure.dpi_scale_trans, color=INK)
    text(_LEFT, bottom + 0.42, f"{name}: residuals by baseline", size=FONT + 5, weight="bold")
    text(_LEFT, bottom + 0.17, key, size=FONT, color=MUTED)


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[:5]}…{name[6 - _LONGEST_NAME :]}"
