"""Epochs or bands in a row, at one beam and with the same contours, as journals print them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from textwrap import wrap
from typing import Any

import numpy as np
from astropy.time import Time
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse
from matplotlib.ticker import MaxNLocator
from scipy.optimize import isotonic_regression

from polmem.analysis.components.model import Components
from polmem.analysis.motion.following import Motion
from polmem.core.beam import Beam
from polmem.core.beam_algebra import as_beam
from polmem.core.columns import Floats
from polmem.core.errors import OptionError
from polmem.core.image import Image
from polmem.core.parsers import positive, switch
from polmem.core.units import AngleLike, QuantityLike, Radians, to_jansky
from polmem.imaging.result.result import Result
from polmem.plots import figures, marks, sky
from polmem.plots.figures import FONT, INK, MUTED, PALETTE, Picture
from polmem.plots.panels import Fits, Panel, bounds, checked_images, common_beam
from polmem.plots.significance import doublings, per_beam

# In inches. The figure is at most as wide as a journal's two columns.
_ROOM, _ROOM_DOWN, _LARGEST_PANEL = 6.35, 7.0, 3.2
_LEFT, _RIGHT, _LEAST_WIDTH = 0.62, 0.13, 4.6
_LINE, _LEADER, _LETTER = 0.16, 0.16, 0.068
_MOST_SPREAD = 1.5  # times the panels' own length: a longer row would leave them too small
_TICK_INCHES, _TICK_POWER = 0.075, 0.2
_TICK_COLORS = LinearSegmentedColormap.from_list("", ["#2b6cb0", "#2a9d73", "#e0a100", "#d13c32"])


def montage(
    skies: Iterable[Image | Result],
    /,
    components: Motion | Iterable[Components] | None = None,
    *,
    beam: Beam | AngleLike | None = None,
    lowest: QuantityLike | None = None,
    fov: AngleLike | tuple[AngleLike, AngleLike] | None = None,
    centre: tuple[AngleLike, AngleLike] | None = None,
    ticks: bool | None = None,
    align: bool = True,
    by_date: bool = True,
) -> Figure:
    """Draw several epochs or bands at one beam and one scale, with the same contours.

    They form a row, or a column if the view is wider than it is tall. The figure fits across two
    columns of a journal.

    Parameters
    ----------
    skies : iterable of Image or Result
        The epochs or bands.
    components : Motion or iterable of Components, optional
        Components to outline. The knots of a `polmem.analysis.Motion` are coloured and joined from
        image to image. Each image gets the fit of its own day and band.
    beam : Beam, str or Quantity, optional
        The common beam, or the FWHM of a round one. By default it covers all the fitted or
        restoring beams.
    lowest : float, str or Quantity, optional
        The first contour, in Jy per beam if a number; the others double from it. By default it is
        three times the highest noise. For an image, whose noise is unknown, it is chosen from the
        pixels.
    fov : str, Quantity or pair of them, optional
        The width of each view, or its (width, height). By default it holds all the emission.
    centre : pair of str or Quantity, optional
        The (east, north) offset of the middle of each view. By default it is the middle of the
        emission.
    ticks : bool, optional
        Whether to draw the electric vectors, all on one scale of length and of colour. By default
        they are drawn unless ``components`` are, which they would hide.
    align : bool, default True
        Whether each image's core, or without ``components`` its peak, is put at the origin. Turn it
        off for a ring, and for bands that are aligned already.
    by_date : bool, default True
        Whether images that are all of different days are spaced along a time axis. Otherwise they
        are spaced evenly, in the order given.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    given, fits = checked_images(skies), Fits.checked(components)
    beam = common_beam(given) if beam is None else as_beam(beam)
    ticks = not fits.epochs if ticks is None else ticks
    choices = {"ticks": switch(ticks, "ticks"), "align": switch(align, "align")}
    panels = [Panel.of(each, beam, fits, **choices) for each in given]
    dates = {panel.date for panel in panels} - {""}
    if dated := switch(by_date, "by_date") and len(dates) == len(panels) > 1:
        panels.sort(key=lambda panel: panel.date)
    first = max(panel.look.first_contour for panel in panels)
    first = first if lowest is None else positive(to_jansky)(lowest, "lowest")
    if first >= (peak := max(per_beam(each.look.sky) * each.look.sky.i.max() for each in panels)):
        raise OptionError(f"No image reaches the lowest contour, {figures.flux_text(first)}/beam.")

    low, high = bounds(panels, first)
    view: dict[str, Any] = {"fov": tuple(map(Radians, high - low)) if fov is None else fov}
    view["centre"] = tuple(map(Radians, (low + high) / 2)) if centre is None else centre
    panels = [replace(each, look=replace(each.look, view=view)) for each in panels]
    caption = f"Beam {beam}. Contours double from {figures.flux_text(first)}/beam."
    caption += f" Aligned on the {'cores' if fits.epochs else 'peaks'}." * align
    simulated = any(isinstance(each, Result) and each.provenance.simulated for each in given)
    knots = [] if fits.motion is None else list(map(str, fits.motion.table["knot"]))
    sheet = _Sheet.of(panels, caption, knots, dated=dated, simulated=simulated)

    for ax, panel in zip(sheet.axes, panels, strict=True):
        levels = doublings(first, peak)
        sky.contours(ax, panel.look.sky, np.append(-first, levels), MUTED, sheet.unit)
    marks.draw_beam(sheet.axes[-1], beam, sheet.unit, INK)
    _draw_components(sheet, panels, knots)
    _draw_ticks(sheet, panels)
    return sheet.figure


@dataclass(frozen=True, eq=False)
class _Sheet:
    """A labelled figure with empty ``axes``, in ``unit`` radians, and heights for its keys."""

    figure: Picture
    axes: list[Axes]
    unit: float
    ticks_at: float
    knots_at: float

    @classmethod
    def of(
        cls,
        panels: Sequence[Panel],
        caption: str,
        knots: Sequence[str],
        *,
        dated: bool,
        simulated: bool,
    ) -> "_Sheet":
        aspect = sky.aspect_of(panels[0].look)
        years = Time([panel.date for panel in panels]).jyear if dated else None
        places, true = _spaced(len(panels), years)
        title, labels = _titles(panels)
        longest = _LETTER * max(map(len, labels))
        span = max(places[-1], true[-1]) - (start := min(places[0], true[0])) + 1
        places, true = (places - start + 0.5) / span, (true - start + 0.5) / span
        if down := aspect > 1:
            left, right = 0.15 + 0.65 * dated, longest + 0.2
            height = min(_ROOM_DOWN / span, min(1.5 * _LARGEST_PANEL, _ROOM - right) / aspect)
            width = height * aspect
            across, up, under, above = width, height * span, 0.5, 0.0
        else:
            left, right = _LEFT, _RIGHT
            width = min(_ROOM / span, _LARGEST_PANEL * aspect)
            height = width / aspect
            upright = longest > width * span * np.diff(places).min(initial=1)
            across, up, under = width * span, height, 0.12 + 0.52 * dated
            above = (longest + 0.05) * upright + _LINE * (not upright)

        whole = max(left + across + right, _LEAST_WIDTH)
        lines = wrap(caption, int((whole - left) / _LETTER * 1.15))
        ticks_at = 0.08 + _LINE * len(lines)
        knots_at = ticks_at + 0.45 * any(map(_has_ticks, panels))
        bottom = knots_at + 1.2 * _LINE * -(-len(knots) // _key_columns(whole)) + under
        figure = Picture(whole, bottom + up + above + 0.35)
        words: dict[str, Any] = {"transform": figure.dpi_scale_trans, "va": "bottom"}
        figure.text(_LEFT, 0.06, "\n".join(lines), size=FONT - 1, color=MUTED, **words)
        title = figures.inert(title + f" ({figures.SIMULATED})" * simulated)
        figure.text(left, bottom + up + above + 0.1, title, size=FONT + 1, color=INK, **words)

        axes, words = [], {"size": FONT - 1, "color": INK}
        for place, label in zip(places, labels, strict=True):
            if down:
                ax = figure.place(left, bottom + up * (1 - place) - height / 2, width, height)
                ax.text(1.02, 0.5, label, va="center", transform=ax.transAxes, **words)
            else:
                ax = figure.place(left + across * place - width / 2, bottom, width, height)
                turn: dict[str, Any] = {"rotation": 90 * upright, "ha": "center", "va": "bottom"}
                ax.text(0.5, 1.01, label, transform=ax.transAxes, **turn, **words)
            unit_name, unit = sky.frame(ax, panels[0].look)
            ax.spines[:].set_visible(False)
            ax.patch.set_visible(False)
            axes.append(ax)
        if down:
            _offset_axis(axes[-1], "bottom", f"Relative right ascension ({unit_name})")
        else:
            _offset_axis(axes[0], "left", f"Relative declination ({unit_name})")
        if years is not None:
            box = (left, bottom, across, up)
            _time_axis(figure, box, years, places, true, down=down)
        return cls(figure, axes, unit, ticks_at, knots_at)


def _spaced(count: int, years: Floats | None) -> tuple[Floats, Floats]:
    """Return the panels' places and their dates' places, in lengths of a panel.

    Panels that would overlap are pushed apart by as little as they can be.
    """
    steps = np.arange(count, dtype=float)
    if years is None:
        return steps, steps
    true = (years - years[0]) * min(
        1 / np.diff(years).min(), (_MOST_SPREAD * count - 1) / np.ptp(years)
    )
    return isotonic_regression(true - steps).x + steps, true


def _titles(panels: Sequence[Panel]) -> tuple[str, list[str]]:
    """What all the panels share goes in the title, and the rest beside each."""
    facts = [(panel.look.sky.source.name, panel.date, panel.band) for panel in panels]
    same = [len(set(each)) == 1 for each in zip(*facts, strict=True)]

    def joined(row: Sequence[str], shared: bool) -> str:
        return ", ".join(x for x, alike in zip(row, same, strict=True) if x and alike == shared)

    return joined(facts[0], True), [figures.inert(joined(row, False)) for row in facts]


def _offset_axis(ax: Axes, side: str, label: str) -> None:
    upright = side in ("left", "right")
    figures.dress(ax, label * (not upright), label * upright, "")
    ax.spines[:].set_visible(False)
    ax.spines[side].set_visible(True)
    axis = ax.yaxis if upright else ax.xaxis
    axis.set_visible(True)
    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def _time_axis(
    figure: Picture,
    box: tuple[float, float, float, float],
    years: Floats,
    places: Floats,
    true: Floats,
    *,
    down: bool,
) -> None:
    """Draw the years beside the panels' ``box``, with a line from each panel to its date."""
    left, bottom, across, up = box
    rate = np.ptp(years) / np.ptp(true)
    ends = years[0] + rate * (np.array([0, 1]) - true[0])
    ax = figure.place(
        *(left - _LEADER, bottom, _LEADER, up)
        if down
        else (left, bottom - _LEADER, across, _LEADER)
    )
    for year, place in zip(years, ends[0] + rate * places, strict=True):
        ax.plot(*([year, place], [0, 0.8])[:: -1 if down else 1], color=MUTED, lw=0.6)
    ax.set(**{"ylim": ends[::-1], "xlim": (0, 1)} if down else {"xlim": ends, "ylim": (0, 1)})
    (ax.xaxis if down else ax.yaxis).set_visible(False)
    _offset_axis(ax, "left" if down else "bottom", "Year")
    ax.ticklabel_format(useOffset=False)


def _key_columns(inches: float) -> int:
    return int((inches - _LEFT) / 0.75)


def _has_ticks(panel: Panel) -> bool:
    return panel.look.ticks is not None and bool(panel.look.ticks.any())


def _draw_components(sheet: _Sheet, panels: Sequence[Panel], knots: Sequence[str]) -> None:
    """Outline each at half its maximum, and join those of one knot."""
    figure, colours = sheet.figure, dict(zip(knots, cycle(PALETTE), strict=False))
    paths: dict[str, list[Floats]] = {name: [] for name in knots}
    for ax, panel in zip(sheet.axes, panels, strict=True):
        for (*lengths, angle), name in zip(panel.outlines, panel.knots, strict=True):
            east, north, major, minor = np.array(lengths) / sheet.unit
            style: dict[str, Any] = {"color": colours.get(name, INK), "zorder": 4}
            outline = Ellipse((east, north), minor, major, angle=-np.degrees(angle), **style)
            ax.add_artist(outline).set(fill=False, lw=1)
            ax.plot(east, north, "+", ms=3.5, mew=0.8, scalex=False, scaley=False, **style)
            if name in paths:
                paths[name].append(ax.transData.transform((east, north)) / figure.dpi)
    keys = []
    for name, path in paths.items():
        style = {"color": colours[name], "lw": 0.8, "ls": (0, (4, 2))}
        x, y = np.reshape(path, (-1, 2)).T
        figure.add_artist(Line2D(x, y, transform=figure.dpi_scale_trans, gid=name, **style))
        keys.append(Line2D([], [], marker="+", label=figures.inert(name), **style))
    if keys:
        figure.legend(
            handles=keys,
            loc="lower left",
            bbox_to_anchor=(_LEFT, sheet.knots_at),
            bbox_transform=figure.dpi_scale_trans,
            ncols=_key_columns(figure.get_figwidth()),
            borderaxespad=0,
            borderpad=0,
            fontsize=FONT - 1,
            frameon=False,
            labelcolor=INK,
        )


def _draw_ticks(sheet: _Sheet, panels: Sequence[Panel]) -> None:
    """Draw the electric vectors on one scale of length and of colour, with the key to both."""
    shown = [
        (ax, panel.look.sky, panel.look.ticks)
        for ax, panel in zip(sheet.axes, panels, strict=True)
        if panel.look.ticks is not None and _has_ticks(panel)
    ]
    if not shown:
        return
    peak = max(per_beam(image) * (image.m * image.i)[where].max() for _, image, where in shown)
    box = sheet.axes[0].bbox
    count = max(round(np.sqrt(box.width * box.height) / sheet.figure.dpi / _TICK_INCHES), 4)
    drawn = [
        marks.tick_segments(
            ax,
            image,
            where,
            sheet.unit,
            count=count,
            power=_TICK_POWER,
            strongest=peak / per_beam(image),
        )
        for ax, image, where in shown
    ]
    if not (fractions := np.concatenate([m for _, m, _ in drawn])).size:
        return
    key = ScalarMappable(Normalize(0, marks.highest_percent(fractions)), _TICK_COLORS)
    for (ax, *_), (segments, m, _) in zip(shown, drawn, strict=True):
        marks.draw_ticks(ax, segments, key.to_rgba(100 * m), 0.9, None)
    height = sheet.ticks_at + 0.25
    marks.draw_tick_key(shown[0][0], shown[0][1], drawn[0][2], _LEFT, height)
    bar = sheet.figure.place(_LEFT + 2.9, height - 0.035, 0.9, 0.07)
    sheet.figure.colorbar(key, cax=bar, orientation="horizontal")
    bar.spines[:].set_visible(False)
    bar.tick_params(labelsize=FONT - 1, colors=INK, length=2, width=0.6, pad=2)
    bar.text(
        -0.08,
        0.5,
        "m (%)",
        size=FONT - 1,
        color=INK,
        ha="right",
        va="center",
        transform=bar.transAxes,
    )
