"""Components over an image, and their distances against time."""

from base64 import b64encode
from html import escape
from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from matplotlib.patheffects import withStroke

from polmem.analysis.components import report
from polmem.analysis.components.model import Components, shift_onto
from polmem.analysis.components.tables import with_error
from polmem.analysis.motion import following
from polmem.analysis.motion.following import Motion
from polmem.analysis.motion.names import NONE
from polmem.core.columns import Floats
from polmem.core.errors import OptionError, check_type
from polmem.core.image import Image
from polmem.core.units import MAS, Radians, angle_unit, to_radians
from polmem.imaging.result.result import Result
from polmem.plots import figures, sky
from polmem.plots.display import png_bytes, table_html
from polmem.plots.figures import FONT, MUTED, PALETTE, SCREEN_DPI
from polmem.plots.markup import as_html
from polmem.plots.significance import doublings, per_beam

MARK_COLOUR = "#5ef2ff"

_MARGIN_BEAMS = 2.5
_MOST_OBLONG = 2
_LABEL_POINTS = 11  # the room that a number needs
_EXTRAPOLATED = 0.25  # of the epochs' span: how far before the first an ejection is still shown


def components(found: Components, /, over: Image | Result | None = None, **options: Any) -> Figure:
    """Draw fitted components over an image, each with its number and its half-maximum ellipse.

    Parameters
    ----------
    found : Components
        The components, as from `polmem.analysis.fit_components`.
    over : Image or Result, optional
        The image to draw beneath. The fit is aligned with it, since free station phases leave each
        with its own origin. By default it is the components' own image, restored with their beam.
    **options
        Options of `image`. By default there are no ticks, and the view holds the components.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    check_type(found, "found", Components)
    shift, beam = np.zeros(2), found.beam
    if over is not None:
        check_type(over, "over", Image, Result)
        shift = shift_onto(found, over.image if isinstance(over, Result) else over)
        beam = over.beam or beam
    elif beam is None:
        raise OptionError("This model has no beam to restore it with, so give an image as over.")
    else:
        over = found.image().restore(beam)
        options = _own_look(found, over) | options
    shapes = outlines(found, shift)
    options = {"ticks": False} | _view(shapes, beam.major if beam else 0.0) | options
    figure = sky.image(over, **options)
    ax = options.get("ax") or figure.axes[0]
    sides = options["fov"] if isinstance(options["fov"], tuple | list) else [options["fov"]]
    unit = angle_unit(max(to_radians(side, "fov") for side in sides))[1]
    draw_marks(ax, shapes / [unit, unit, unit, unit, 1], list(map(str, found.table["component"])))
    return figure


def motion(found: Motion, /, *, ax: Axes | None = None, numbers: bool = False) -> Figure:
    """Draw each knot's distance from the core against time.

    A knot's fitted line is continued back towards its ejection. Components that belong to no knot
    are grey crosses.

    Parameters
    ----------
    found : Motion
        What `polmem.analysis.follow_components` returned.
    ax : matplotlib.axes.Axes, optional
        The axes to draw in. By default a new figure is made.
    numbers : bool, default False
        Whether to write beside each point the component's number in its epoch, which
        `polmem.analysis.Motion.corrected` needs.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds ``ax``.
    """
    check_type(found, "found", Motion)
    if ax is None:
        ax = figures.Picture(8.2, 4.6).place(0.7, 0.55, 4.6, 3.7)
        key: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
    else:
        key = {"loc": "upper left"}
    seen = found.matching
    year, distance, error = (seen[name].value for name in ("year", "distance", "distance_error"))
    earliest = year.min() - _EXTRAPOLATED * np.ptp(year)
    for row, (marker, colour) in zip(found.table, cycle(product("os^D", PALETTE)), strict=False):
        own, speed = seen["knot"] == row["knot"], row["radial_motion"].value
        style: dict[str, Any] = {"color": colour, "lw": 1}
        ax.errorbar(
            year[own],
            distance[own],
            error[own],
            fmt=marker,
            ms=4,
            label=figures.inert(f"{row['knot']}: {_speed_text(row)}"),
            **style,
        )
        times = np.array([max(row["ejection"].value, earliest), *year[own][[0, -1]]])
        line = row["distance"].value + speed * (times - row["year"].value)
        ax.plot(times[1:], line[1:], times[:2], line[:2], ":", **style)
    if (left := seen["knot"] == NONE).any():
        ax.plot(year[left], distance[left], "x", ms=4, color=MUTED, label="in no knot")
    for number, *at in zip(seen["component"], year, distance, strict=True) if numbers else ():
        beside: dict[str, Any] = {
            "textcoords": "offset points",
            "fontsize": FONT - 2,
            "color": MUTED,
        }
        ax.annotate(str(number), tuple(at), (4, 1 if at[1] == 0 else -5), **beside)
    ax.set_ylim(bottom=0)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])
    name = found.table.meta["source"] + f" ({figures.SIMULATED})" * found.table.meta["simulated"]
    figures.dress(ax, "Year", "Distance from the core (mas)", name)
    figures.legend(ax, labelspacing=0.5 if len(found.table) < 20 else 0.1, **key)
    return figures.figure_of(ax)


def outlines(found: Components, shift: Floats) -> Floats:
    """Return each one's east, north, major and minor FWHM, and angle, all in radians."""
    names = "east", "north", "major", "minor", "angle"
    rows = np.nan_to_num([found.table[name].to_value("rad") for name in names]).T
    return rows + np.pad(shift, (0, 3))


def components_table(found: Components) -> str:
    """Return the table as HTML, with its notes."""
    return _table_html(report.columns(found), report.notes(found))


def components_html(found: Components) -> str:
    """Return the picture, the table and any warnings."""
    figure = None if found.beam is None else components(found)
    return _page(report.title(found), figure, components_table(found), found.warnings)


def motion_html(found: Motion) -> str:
    """Return the picture, the table and any warnings."""
    table = _table_html(following.columns(found), following.notes(found))
    return _page(following.title(found), motion(found), table, found.warnings)


def _speed_text(knot: Any) -> str:
    """Only a significant motion away from the core is given as a speed in units of c."""
    if np.isfinite(limit := knot["proper_motion_limit"].value):
        return f"no clear motion, < {limit:.2g} mas/yr"
    rate = with_error(knot["proper_motion"].value, knot["proper_motion_error"].value)
    if following.moves_inward(knot):
        return f"{rate} mas/yr, inward"
    speed = f", {knot['apparent_speed'].value:.1f}c" if "apparent_speed" in knot.colnames else ""
    return f"{rate} mas/yr{speed}"


def _table_html(columns: tuple[list[str], list[list[str]]], notes: list[str]) -> str:
    table = f'<div style="overflow-x:auto;white-space:nowrap">{table_html(*columns)}</div>'
    return f'{table}<p style="font-size:smaller">{as_html(" ".join(notes))}</p>'


def _page(title: str, figure: Figure | None, table: str, warnings: tuple[str, ...]) -> str:
    picture = ""
    if figure is not None:
        data, width = b64encode(png_bytes(figure)).decode(), figure.get_figwidth() * SCREEN_DPI
        picture = (
            f'<img src="data:image/png;base64,{data}" width="{width:.0f}" alt="{escape(title)}">'
        )
    doubts = "".join(f"<p><b>Warning:</b> {as_html(sentence)}</p>" for sentence in warnings)
    return f"<div><p>{as_html(title)}</p>{picture}{table}{doubts}</div>"


def _own_look(found: Components, restored: Image) -> dict[str, Any]:
    """Reach down to a quarter of the faintest component's peak."""
    assert restored.beam is not None
    _, _, major, minor, _ = outlines(found, np.zeros(2)).T
    diluted = 1 + major * minor / (restored.beam.major * restored.beam.minor)
    lowest = np.min(found.table["flux"].to_value("Jy") / diluted) / 4
    peak = per_beam(restored) * restored.i.max()
    return {
        "stretch": "log",
        "limits": (lowest / 3, peak),
        "levels": doublings(lowest, peak),
        "simulated": found.table.meta.get("simulated", False),
    }


def _view(shapes: Floats, beam: float) -> dict[str, Any]:
    room = shapes[:, 2:3] / 2 + (_MARGIN_BEAMS * beam or np.ptp(shapes[:, :2]) / 5 or MAS)
    low, high = (shapes[:, :2] - room).min(axis=0), (shapes[:, :2] + room).max(axis=0)
    sides = np.maximum(high - low, (high - low).max() / _MOST_OBLONG)
    return {"fov": tuple(map(Radians, sides)), "centre": tuple(map(Radians, (low + high) / 2))}


def draw_marks(ax: Axes, shapes: Floats, labels: list[str]) -> None:
    """Draw `outlines`, with each label to the side of the jet, as near as the others allow."""
    edge = [withStroke(linewidth=2, foreground="black")]
    style: dict[str, Any] = {"color": MARK_COLOUR, "path_effects": edge, "zorder": 4}
    ax.apply_aspect()
    points = ax.transData.transform(shapes[:, :2]) * 72 / ax.figure.dpi
    scale = ax.bbox.width * 72 / ax.figure.dpi / abs(np.diff(ax.get_xlim())[0])
    side = np.linalg.svd(points - points.mean(axis=0))[2][1]
    taken = list(points)
    for (east, north, major, minor, angle), point, label in zip(
        shapes, points, labels, strict=True
    ):
        turn = -np.degrees(angle)
        ax.add_artist(Ellipse((east, north), minor, major, angle=turn, fill=False, lw=0.9, **style))
        ax.plot(east, north, "+", ms=4, mew=0.8, scalex=False, scaley=False, **style)
        steps = scale * minor / 2 + _LABEL_POINTS * np.arange(1, 4 * len(labels) + 1)
        places = (point + sign * step * side for step in steps for sign in (1, -1))
        place = next(p for p in places if np.hypot(*(taken - p).T).min() > 0.9 * _LABEL_POINTS)
        taken.append(place)
        line = {"arrowstyle": "-", "color": MARK_COLOUR, "lw": 0.4, "shrinkA": 0, "shrinkB": 2}
        text: dict[str, Any] = {
            "fontsize": FONT - 1,
            "ha": "center",
            "va": "center",
            "arrowprops": line,
        }
        ax.annotate(
            label, (east, north), place - point, textcoords="offset points", **text, **style
        )
