"""Regions, ridge lines, slices and stacks: each on its map, beside what was measured."""

from dataclasses import replace
from typing import Any

import numpy as np
from astropy.table import QTable
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patheffects import withStroke

from polmem.analysis.components.tables import with_error
from polmem.analysis.jets.measurement import Measurement
from polmem.analysis.jets.stacking import Stack
from polmem.core.errors import OptionError
from polmem.core.image import Image
from polmem.core.units import MAS, Radians, angle_unit, two_digits
from polmem.plots import marks, sky
from polmem.plots.figures import (
    FONT,
    INK,
    PALETTE,
    Picture,
    dress,
    flux_text,
    flux_unit,
    inert,
    legend,
    note,
    plain_decades,
)
from polmem.plots.significance import LOWEST_CONTOUR, TICK_I, TICK_P, doublings, per_beam

_LINE, _POINTS, _LAW = "#1a56db", PALETTE[0], PALETTE[1]
_SIDE, _LEFT, _BELOW, _ABOVE = 4.4, 0.7, 1.15, 0.4  # inches
_GRAPHS, _GAP, _FOOT = 4.2, 0.95, 0.55
_DEEPEST = 1e-3  # of the peak: the lowest contour of a map with no noise
_LEAST_SPANS = {"evpa": 20, "index": 1, "rm": 0.4}  # A flat profile is to look flat.
_LABELS = {
    "width": "Width",
    "m": "m (%)",
    "evpa": "χ (°)",
    "evpa_to_jet": "χ from the jet (°)",
    "index": "Index α",
    "rm": "RM (10³ rad/m²)",
}


def measurement(found: Measurement) -> Picture:
    """Draw regions, a ridge or a slice on the map that was measured.

    The map has contours of Stokes I over the detected polarization. A ridge or a slice also gets
    graphs of its profiles, in which upper limits are open triangles.

    Parameters
    ----------
    found : Measurement
        What `polmem.analysis.measure_regions`, `polmem.analysis.measure_ridge` or
        `polmem.analysis.measure_slice` returned.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    if not isinstance(found, Measurement):
        raise OptionError(f"found must be a Measurement, not {type(found).__name__}.")
    table, meta, grid = found.table, found.table.meta, found.image.grid
    figure = Picture(
        _LEFT + _SIDE + 0.25 + (_GAP + _GRAPHS) * (found.kind != "regions"), _BELOW + _SIDE + _ABOVE
    )
    ax = figure.place(_LEFT, _BELOW, _SIDE, _SIDE)
    if found.kind == "regions":
        rows, columns = np.nonzero(np.sum(found.areas, axis=0))
        places = grid.y[rows] + 1j * grid.x[columns]
    else:
        places = MAS * (table["north"].to_value("mas") + 1j * table["east"].to_value("mas"))
        core = MAS * complex(meta.get("core_north_mas", 0), meta.get("core_east_mas", 0))
        places = places + core
    noises = meta["noise_jy"] or 0, meta["pol_noise_jy"] or 0
    unit = _draw_map(ax, found.image, noises, places, simulated=meta["simulated"])
    if found.kind == "regions":
        _draw_regions(ax, found, unit)
        return figure
    x, y = places.imag / unit, places.real / unit
    if found.kind == "ridge":
        ax.plot(x, y, ".", color=_LINE, ms=3.5, zorder=4)
        ax.plot(core.imag / unit, core.real / unit, "+", color=_LINE, ms=9, zorder=4)
    else:
        arrow = {"arrowstyle": "->", "color": _LINE, "lw": 1.4, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", (x[-1], y[-1]), (x[0], y[0]), arrowprops=arrow, zorder=4)
    _draw_profiles(figure, found)
    return figure


def stack(found: Stack) -> Picture:
    """Draw the mean of several epochs, beside the scatter of their polarization angles.

    Parameters
    ----------
    found : Stack
        What `polmem.analysis.stack` returned. Without polarization, only the mean is drawn.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    if not isinstance(found, Stack):
        raise OptionError(f"found must be a Stack, not {type(found).__name__}.")
    image, scatter, noises = found.image, found.evpa_scatter, (found.noise, found.pol_noise)
    count = 1 if scatter is None else 2
    figure = Picture(count * (_LEFT + _SIDE + 0.25), _BELOW + _SIDE + _ABOVE)
    first, *others = (
        figure.place(_LEFT + k * (_LEFT + _SIDE + 0.25), _BELOW, _SIDE, _SIDE) for k in range(count)
    )
    title = ", ".join(filter(None, [image.source.name, f"mean of {len(found.table)} epochs"]))
    _draw_map(first, image, noises, title=title)
    if scatter is not None:
        plain, (ax,) = Image(image.grid, image.i, beam=image.beam), others
        unit = _draw_map(ax, plain, noises, title="Scatter of χ among the epochs")
        key = ScalarMappable(Normalize(0, 60), "YlGnBu")
        pixels = key.to_rgba(np.ma.masked_invalid(np.degrees(scatter)), bytes=True)
        ax.imshow(pixels, origin="lower", extent=sky.extent_of(image.grid, unit), zorder=0.5)
        marks.draw_keys(ax, {"Standard deviation (°)": key})
    return figure


def restored_map(image: Image, noise: float, pol_noise: float, *, simulated: bool) -> Picture:
    """Draw a map alone, with its contours and ticks set by its noise."""
    figure = Picture(_LEFT + _SIDE + 0.25, _BELOW + _SIDE + _ABOVE)
    ax = figure.place(_LEFT, _BELOW, _SIDE, _SIDE)
    _draw_map(ax, image, (noise, pol_noise), simulated=simulated)
    return figure


def _draw_map(
    ax: Axes, image: Image, noises: tuple[float, float], places: Any = (), **options: Any
) -> float:
    """Draw contours of I over the detected |P|, in a view that also holds ``places``.

    Return the radians in the axes' unit.
    """
    assert image.beam is not None
    grid, i = image.grid, image.i * per_beam(image)
    lowest = LOWEST_CONTOUR * noises[0] or _DEEPEST * (i.max() or 1)
    rows, columns = np.nonzero(i >= min(2 * lowest, i.max()))
    shown = np.append(grid.y[rows] + 1j * grid.x[columns], places)
    ends = np.array([[f(shown.imag), f(shown.real)] for f in (np.min, np.max)])
    fov = Radians(1.1 * np.ptp(ends, axis=0).max() + 3 * image.beam.major)
    if image.p is not None:
        seen = (np.abs(image.p) * per_beam(image) > TICK_P * noises[1]) & (
            i > lowest * TICK_I / LOWEST_CONTOUR
        )
        image = replace(image, p=image.p * seen)
        options |= {"ticks": seen}
    band = f"{image.frequency / 1e9:.3g} GHz" if image.frequency else None
    facts = image.source.name, image.date, band
    options = {"title": ", ".join(filter(None, facts))} | options
    sky.image(
        image,
        ax=ax,
        style="contour",
        stretch="linear",
        levels=doublings(lowest, max(i.max(), lowest)),
        fov=fov,
        centre=(Radians(ends[:, 0].mean()), Radians(ends[:, 1].mean())),
        axes=True,
        **options,
    )
    ax.text(
        0.035,
        0.035,
        f"Contours double from {flux_text(two_digits(lowest))}/beam",
        size=FONT - 1,
        color=INK,
        transform=ax.transAxes,
        path_effects=_halo(),
    )
    return angle_unit(fov)[1]


def _halo() -> list[Any]:
    return [withStroke(linewidth=2.5, foreground="white")]


def _draw_regions(ax: Axes, found: Measurement, unit: float) -> None:
    grid = found.image.grid
    x, y = grid.x / unit, grid.y / unit
    for number, (row, area) in enumerate(zip(found.table, found.areas, strict=True)):
        color, inside = PALETTE[number % len(PALETTE)], area >= area.max() / 2
        if not inside.all():
            ax.contour(x, y, area, [area.max() / 2], colors=[color], linewidths=1.3, zorder=4)
        flux, error = (row[name].to_value("Jy") for name in ("flux", "flux_error"))
        name, count = flux_unit(abs(flux))
        label = f"{inert(row['region'])}: {with_error(flux * count, error * count)} {name}"
        ax.plot([], [], color=color, lw=1.3, label=label)
        rows, columns = np.nonzero(inside)
        place = x[columns.min()], y[rows[columns == columns.min()]].mean()
        style: dict[str, Any] = {
            "color": color,
            "size": FONT,
            "ha": "right",
            "va": "center",
            "zorder": 5,
        }
        ax.annotate(
            inert(row["region"]),
            place,
            (-3, 0),
            textcoords="offset points",
            path_effects=_halo(),
            **style,
        )
    if len(found.areas) <= len(PALETTE):
        legend(ax, loc="upper right", borderaxespad=1.5 if found.table.meta["simulated"] else 0.8)


def _draw_profiles(figure: Picture, found: Measurement) -> None:
    table, ridge = found.table, found.kind == "ridge"
    wanted = ("width", "m", "evpa_to_jet") if ridge else ("m", "evpa", "index", "rm")
    names = ["brightness", *(name for name in wanted if name in table.colnames)]
    along = table["distance" if ridge else "offset"].to_value("mas") * MAS
    unit_name, unit = angle_unit(np.abs(along).max())
    across = table.meta.get("across_mas")
    what = (
        "Distance from the core"
        if ridge
        else "Offset from the ridge"
        if across
        else "Distance along the slice"
    )
    title = (
        "Along the ridge"
        if ridge
        else f"Across the jet at {Radians(across * MAS)}"
        if across
        else "Along the slice"
    )
    step = (_BELOW + _SIDE - _FOOT + 0.12) / len(names)
    for number, name in enumerate(reversed(names)):
        ax = figure.place(_LEFT + _SIDE + _GAP, _FOOT + number * step, _GRAPHS, step - 0.12)
        label, factor = _LABELS.get(name, ""), 1e-3 if name == "rm" else 1.0
        if name == "brightness":
            flux, factor = flux_unit(np.abs(table[name].value).max())
            label = f"I ({flux}/beam)"
        elif name == "width":
            label, factor = f"{label} ({unit_name})", MAS / unit
        ax.locator_params("y", steps=[1, 2, 5, 10])  # Longer numbers would reach the label.
        _draw_profile(ax, table, name, along / unit, factor)
        dress(ax, "" if number else f"{what} ({unit_name})", label, title * (name == names[0]))
        margin = 0.03 * np.ptp(along)
        ax.set_xlim((0 if ridge else along.min() - margin) / unit, (along.max() + margin) / unit)
        ax.tick_params(labelbottom=not number)
        if name == "brightness" and ridge:
            ax.set_yscale("log")
            plain_decades(ax.yaxis, *ax.get_ylim())
        elif name == "width" and (law := table.meta["width_law"]):
            mas = np.linspace(law["from_mas"], law["to_mas"])
            widths = law["width_mas"] * (mas / law["at_mas"]) ** law["index"]
            text = f"Power law of index {with_error(law['index'], law['index_error'])}"
            ax.plot(mas * factor, widths * factor, color=_LAW, lw=1.3, label=text, zorder=3)
            legend(ax, loc="upper left")


def _draw_profile(ax: Axes, table: QTable, name: str, x: Any, factor: float) -> None:
    """Draw a column with its errors, and any upper limits as open triangles."""
    y, error, limit = (
        factor * np.asarray(table[key], float) if key in table.colnames else np.full(len(x), np.nan)
        for key in (name, f"{name}_error", f"{name}_limit")
    )
    seen = np.isfinite(y)
    if name == "evpa":  # About their mean, so that angles near ±90° stay together.
        middle = np.angle(np.sum(np.exp(2j * np.radians(y[seen]))), deg=True) / 2
        y = (y - middle + 90) % 180 - 90 + middle
    ax.errorbar(x, y, np.nan_to_num(error), fmt="o", color=_POINTS, ms=2.5, elinewidth=0.7)
    ax.plot(x, limit, "v", color=_POINTS, mfc="none", ms=3.5, mew=0.6)
    if name == "evpa_to_jet":
        ax.set(ylim=(-4, 94), yticks=(0, 30, 60, 90))
    elif name == "m" and seen.any():  # Limits in the faint outskirts would flatten the rest.
        ax.set_ylim(0, 1.5 * np.max((y + np.nan_to_num(error))[seen]))
    elif name in ("m", "width"):  # The top is left free for a key.
        ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
    elif name in _LEAST_SPANS and np.ptp(ends := ax.get_ylim()) < _LEAST_SPANS[name]:
        ax.set_ylim(np.mean(ends) + _LEAST_SPANS[name] * np.array([-0.5, 0.5]))
    if not (seen.any() or np.isfinite(limit).any()):
        note(ax, "nothing measured")
        ax.set_yticks([])
