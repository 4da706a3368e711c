"""Pictures of the sky."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from textwrap import wrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from polmem.core.beam import Beam
from polmem.core.beam_algebra import as_beam, covering
from polmem.core.columns import Bools, Floats
from polmem.core.errors import OptionError, check_type
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.units import AngleLike, Radians, angle_unit, to_radians
from polmem.imaging.result.result import Result
from polmem.plots import marks
from polmem.plots.figures import (
    FONT,
    INK,
    MUTED,
    SIMULATED,
    Picture,
    figure_of,
    flux_unit,
    note,
    set_title,
)
from polmem.plots.look import Look, bright_enough, choices_text, date_and_band, look_of, polarized
from polmem.plots.significance import doublings, per_beam
from polmem.plots.stretch import faintest, norm_for, peak_of, resolve

STYLES = ("color", "contour", "fraction", "circular")

_ramp = partial(LinearSegmentedColormap.from_list, "")
_HEAT = _ramp(["#000000", "#45100a", "#8a2207", "#c74a0a", "#ec8420", "#fcc15e", "#fff3cf"])
_POLARIZED = _ramp(["#ffffff", "#ffe9b8", "#fdbf6b", "#f58a4b", "#dc4f45"])
_FRACTION = _ramp(["#ffffff", "#bfe3f5", "#7fb5ea", "#9a86dd", "#d158a8", "#e8384f"])
_TICK_COLORS = _ramp(["#4d7dff", "#19c3f5", "#4df0c0", "#d2ffb0"])
_REFERENCE = "#3ddc84"
_WIDE_INCHES, _SIDE_INCHES = 3.5, 4.2
_MOST_OBLONG = 3
_CAPTION_LINE, _LETTERS_PER_INCH = 0.16, 17  # inches and letters, in the caption's font
_LEAST_V = 0.01  # of the peak of I: on a narrower scale, next to no V would look like much
_BLACK = 0.02  # on a linear scale, as a fraction of the peak


def image(
    sky: Image | Result,
    *,
    ax: Axes | None = None,
    title: str | None = None,
    style: str = "color",
    stretch: str = "auto",
    ticks: bool | Bools = True,
    reference: Image | None = None,
    fov: AngleLike | tuple[AngleLike, AngleLike] | None = None,
    centre: tuple[AngleLike, AngleLike] | None = None,
    colorbar: bool = True,
    simulated: bool = False,
    levels: Sequence[float] | Floats | None = None,
    limits: tuple[float, float] | None = None,
    axes: bool | None = None,
    scale: float | None = None,
    beam: Beam | AngleLike | None = None,
) -> Figure:
    """Draw an image, or a result's restored image, with north up and east to the left.

    A result knows its noise, and its picture is chosen to suit the source. A jet, or any source
    with faint extended emission, is shown whole at the full fitted beam, on a log stretch, with
    contours that double from three times the noise. Any other result, such as a ring, is shown at
    the beam of `polmem.Result.restored`. One with a central hole is never put on a log stretch
    unless you ask for it.

    Unless ``ax`` is given, the figure states the date and the frequency, has a key to the ticks,
    and for a result states the beam and the stretch.

    Parameters
    ----------
    sky : Image or Result
        What to draw.
    ax : matplotlib.axes.Axes, optional
        The axes to draw in. By default a new figure is made.
    title : str, optional
        The title. By default it names the source.
    style : {"color", "contour", "fraction", "circular"}, default "color"
        What the colour shows. ``"color"`` shows Stokes I. The others show Stokes I as contours a
        factor of 2 apart, over the polarized intensity ``|P|`` (``"contour"``), the fraction
        ``m = |P|/I`` (``"fraction"``) or Stokes V (``"circular"``).
    stretch : {"auto", "linear", "sqrt", "log", "signed"}, default "auto"
        How brightness is mapped to colour. ``"signed"`` is linear in red and blue, for a dirty
        image. ``"auto"`` takes ``"signed"`` if there are deep negatives, and ``"log"`` if a linear
        scale would hide much of the flux, as it does for a jet. For a result with a hole it takes
        ``"sqrt"`` in place of ``"log"``. Otherwise it is linear.
    ticks : bool or ndarray, default True
        Whether to draw the electric vectors where I and ``|P|`` are bright, or a Boolean array of
        the image's shape that says where. A result shows only the significant ones. Longer ticks
        mean more ``|P|``, though not in proportion. In the style ``"color"`` with a ``colorbar``,
        their colour gives m. They are not corrected for Faraday rotation.
    reference : Image, optional
        An image, such as the truth, whose ticks are drawn in green beneath the others.
    fov : str, Quantity or pair of them, optional
        The width of a square view, or a (width, height). By default the view is the whole image;
        for a result it closes in on the emission.
    centre : pair of str or Quantity, optional
        The (east, north) offset of the middle of the view from the phase centre. By default it is
        the middle of the image, or of a result's emission.
    colorbar : bool, default True
        Whether to draw the keys to the colours.
    simulated : bool, default False
        Whether to label the picture as simulated. A result of simulated data is always labelled.
    levels : sequence of float, optional
        The contours of Stokes I, in Jy per beam, or in Jy per pixel if the image is unrestored.
        Negative ones are dashed, and ``[]`` draws none. By default they are chosen as described
        above.
    limits : (float, float), optional
        The lowest and the highest Stokes I of the colour scale, in the same unit as ``levels``. By
        default the scale reaches up to the peak.
    axes : bool, optional
        Whether labelled axes replace the scale bar. By default they do on a log stretch, unless
        ``ax`` is given, which may have no room for labels.
    scale : float, optional
        For a result, the restoring beam as a multiple of the fitted one, as in
        `polmem.Result.restored`. With 0 the image is unrestored.
    beam : Beam, str or Quantity, optional
        The beam at which to show the image, or the FWHM of a round one, in place of ``scale``. An
        image that is restored already can only be brought to a wider beam.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds ``ax``.

    Examples
    --------
    >>> import polmem
    >>> truth = polmem.simulation.model("crescent")
    >>> figure = polmem.plots.image(truth, beam="10uas", style="contour", fov="90uas")
    >>> figure.savefig("crescent.png")
    """
    check_type(sky, "sky", Image, Result)
    if style not in STYLES:
        raise OptionError(f"style must be one of {', '.join(STYLES)}, not {style!r}.")
    look = look_of(sky, stretch, ticks, scale, None if beam is None else as_beam(beam))
    if levels is not None:
        look = replace(look, levels=np.unique(_numbers(levels, "levels")))
    if limits is not None:
        look = replace(look, limits=_checked_limits(limits, look.stretch))
    if fov is not None or centre is not None:
        chosen = {"fov": fov, "centre": centre}
        look = replace(look, view=look.view | {k: v for k, v in chosen.items() if v is not None})
    elif isinstance(sky, Result) and not look.view:
        look = replace(look, view=close_view(look.sky))
    axes = ax is None and look.stretch == "log" if axes is None else axes
    name, key_place = look.sky.source.name, None
    if ax is None:
        aspect = float(np.clip(aspect_of(look), 1 / _MOST_OBLONG, _MOST_OBLONG))
        width, height = (_SIDE_INCHES + axes) * aspect ** np.array([0.5, -0.5])
        left, below = 0.15 + 0.5 * axes, (0.7 if colorbar else 0.15) + 0.42 * axes
        caption = _caption(sky, look, width) if isinstance(sky, Result) else []
        if look.ticks is not None and look.ticks.any() and style != "circular":
            key_place = left, _CAPTION_LINE * (len(caption) + 0.7)
        below += _CAPTION_LINE * (len(caption) + bool(key_place))
        figure = Picture(left + width + 0.15, below + height + 0.35)
        ax = figure.place(left, below, width, height)
        name = ", ".join(filter(None, [name, *date_and_band(sky)]))
        if isinstance(sky, Result):
            place: dict[str, Any] = {"transform": figure.dpi_scale_trans, "va": "bottom"}
            figure.text(left, 0.06, "\n".join(caption), size=FONT - 1, color=MUTED, **place)
    draw(
        ax,
        look,
        title=name if title is None else title,
        style=style,
        reference=reference,
        colorbar=colorbar,
        simulated=simulated or (isinstance(sky, Result) and sky.provenance.simulated),
        axes=axes,
        key_place=key_place,
    )
    return figure_of(ax)


def draw(
    ax: Axes,
    look: Look,
    *,
    title: str,
    quantity: str = "Stokes I",
    style: str = "color",
    reference: Image | None = None,
    colorbar: bool = True,
    simulated: bool = False,
    axes: bool = False,
    key_place: tuple[float, float] | None = None,
) -> None:
    """Draw what `image` describes, once every choice is made.

    A key to the ticks' lengths begins at any ``key_place``, in the figure's inches.
    """
    sky, stretch = look.sky, look.stretch
    unit_name, unit = frame(ax, look)
    dark = style == "color" and stretch != "signed"
    ink = "white" if dark else INK
    ax.set_facecolor("black" if dark else "white")
    if axes:
        marks.draw_axes(ax, unit_name, ink)
    else:
        marks.draw_scale(ax, unit, ink)
        ax.spines[:].set(visible=not dark, color=MUTED, linewidth=0.6)
    set_title(ax, title)

    if style == "color":
        colors = _HEAT if dark else "RdBu_r"
        keys = _paint(ax, sky, sky.i, quantity, stretch, colors, unit, look.limits)
        contours(ax, sky, look.levels, (ink, 0.55), unit)
    else:
        keys = _polarization(ax, look, style, unit)
    if look.ticks is not None and style != "circular":
        keys |= _ticks(ax, sky, look.ticks, reference, unit, stretch, dark, colorbar, key_place)
    if sky.beam is not None:
        marks.draw_beam(ax, sky.beam, unit, ink)
    if simulated:
        note(ax, SIMULATED, color=ink)
    if colorbar and keys:
        marks.draw_keys(ax, keys)


def gallery(
    skies: Mapping[str, Image | Result], *, columns: int | None = None, **options: Any
) -> Figure:
    """Draw several images side by side, each coloured up to its own peak.

    They share the view and the stretch of the first. Results also share one beam, which covers
    those that they would have alone, unless ``scale`` or ``beam`` is given. Images keep their own
    beams unless ``beam`` is given.

    Parameters
    ----------
    skies : mapping of str to Image or Result
        The images, by title.
    columns : int, optional
        The most images in a row; 4 by default.
    **options
        Options of `image`, for all of them. By default there is no ``colorbar``.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    if not isinstance(skies, Mapping) or not skies:
        raise OptionError("A gallery needs at least one image, as {title: image}.")
    columns = min(len(skies), columns or 4)
    rows = -(-len(skies) // columns)
    options = shared_view(next(iter(skies.values()))) | {"colorbar": False} | options
    results = [sky for sky in skies.values() if isinstance(sky, Result)]
    of_results: dict[str, Any] = {}
    if len(results) > 1 and options.get("scale") is None and options.get("beam") is None:
        beams = (look_of(fit, "auto", False, None).sky.beam or fit.beam for fit in results)
        of_results["beam"] = covering(list(beams))
    side = min(4.2, 10 / columns)
    gap, below = (0.3, 0.55) if options["colorbar"] else (0.08, 0.08)
    left, below = (0.72, below + 0.42) if options.get("axes") else (gap, below)
    figure = Picture(columns * (side + left) + gap, rows * (side + below + 0.32))
    for number, (title, sky) in enumerate(skies.items()):
        row, column = divmod(number, columns)
        bottom = (rows - 1 - row) * (side + below + 0.32) + below
        ax = figure.place(left + column * (side + left), bottom, side, side)
        image(sky, ax=ax, title=title, **options | (of_results if isinstance(sky, Result) else {}))
    return figure


def shared_view(sky: Image | Result) -> dict[str, Any]:
    """Return the options of `image` that draw another image just as ``sky`` is drawn."""
    look = look_of(sky, "auto", False, None)
    side, centre = Radians(max(_size(look))), look.view.get("centre", look.sky.grid.centre)
    return {"fov": side, "centre": centre, "stretch": look.stretch}


def aspect_of(look: Look) -> float:
    """Return the width of the view over its height."""
    width, height = _size(look)
    return width / height


def close_view(sky: Image) -> dict[str, Any]:
    """Return the options of `image` that zoom in on a source which fills little of its field."""
    level = faintest(sky.i) if resolve("auto", sky.i) == "log" else _BLACK
    rows, columns = np.nonzero(np.abs(sky.i) >= level * peak_of(sky.i))
    if rows.size == 0:
        return {}
    x, y = sky.grid.x[columns], sky.grid.y[rows]
    fov = 1.5 * (max(np.ptp(x), np.ptp(y)) + sky.grid.pixel)
    if fov > 0.75 * sky.grid.pixel * max(sky.grid.shape):
        return {}
    centre = Radians(x.min() + np.ptp(x) / 2), Radians(y.min() + np.ptp(y) / 2)
    return {"fov": Radians(fov), "centre": centre}


def _caption(fit: Result, look: Look, inches: float) -> list[str]:
    width = int(_LETTERS_PER_INCH * inches)
    return [line for each in choices_text(look, fit.beam) for line in wrap(each, width)]


def _size(look: Look) -> tuple[float, float]:
    grid = look.sky.grid
    fov = look.view.get("fov", (grid.fov, Radians(grid.pixel * grid.shape[0])))
    sides = fov if isinstance(fov, tuple | list) and len(fov) == 2 else (fov, fov)
    width, height = (Grid(side, 1).fov for side in sides)
    return width, height


def frame(ax: Axes, look: Look) -> tuple[str, float]:
    """Set the view, and return the name of the axes' unit and the radians in it."""
    size = _size(look)
    name, unit = angle_unit(max(size))
    x, y = (to_radians(at, "centre") / unit for at in look.view.get("centre", look.sky.grid.centre))
    across, up = (side / 2 / unit for side in size)
    ax.set(xlim=(x + across, x - across), ylim=(y - up, y + up), aspect="equal")
    ax.xaxis.set_visible(False)
    ax.yaxis.set_visible(False)
    return name, unit


def _numbers(values: Any, name: str) -> Floats:
    array = np.asarray(values if isinstance(values, Sequence | np.ndarray) else None, dtype=object)
    if array.ndim != 1 or not all(isinstance(x, Real) and np.isfinite(float(x)) for x in array):
        raise OptionError(f"{name} must be a list of finite numbers, in Jy, not {values!r}.")
    return array.astype(np.float64)


def _checked_limits(limits: Any, stretch: str) -> tuple[float, float]:
    ends = _numbers(limits, "limits")
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise OptionError(f"limits must be (lowest, highest), not {limits!r}.")
    if stretch == "log" and ends[0] <= 0:
        raise OptionError("limits must be positive on a log stretch; or try stretch='sqrt'.")
    return ends[0], ends[1]


def extent_of(grid: Grid, unit: float) -> tuple[float, float, float, float]:
    """Return the east, west, south and north edges, as ``imshow`` takes them."""
    half, x, y = grid.pixel / 2 / unit, grid.x / unit, grid.y / unit
    return x[0] + half, x[-1] - half, y[0] - half, y[-1] + half


def _paint(
    ax: Axes,
    sky: Image,
    plane: Floats,
    name: str,
    stretch: str,
    colors: Colormap | str,
    unit: float,
    limits: tuple[float, float] | None = None,
) -> dict[str, ScalarMappable]:
    """Show a plane of flux in colour, and return its key."""
    plane = plane * per_beam(sky)
    flux, count = flux_unit(peak_of(plane if limits is None else np.array(limits)))
    norm = norm_for(stretch, plane * count, None if limits is None else np.array(limits) * count)
    label = f"{name} ({flux}/{'pixel' if sky.beam is None else 'beam'})"
    return {label: _show(ax, sky, plane * count, norm, colors, unit)}


def _show(
    ax: Axes, sky: Image, plane: Floats, norm: Normalize, colors: Colormap | str, unit: float
) -> ScalarMappable:
    key = ScalarMappable(norm, colors)
    ax.imshow(
        key.to_rgba(np.maximum(plane, norm.vmin or 0), bytes=True),
        origin="lower",
        extent=extent_of(sky.grid, unit),
        interpolation="bilinear" if sky.beam is None else "catrom",
    )
    return key


def contours(ax: Axes, sky: Image, levels: Floats | None, color: Any, unit: float) -> None:
    """Draw those of Stokes I, with the negative ones dashed."""
    if levels is not None and len(levels) and min(sky.grid.shape) > 1:
        x, y, plane = sky.grid.x / unit, sky.grid.y / unit, sky.i * per_beam(sky)
        dashes = ["dashed" if level < 0 else "solid" for level in levels]
        ax.contour(x, y, plane, levels=levels, colors=[color], linewidths=0.5, linestyles=dashes)


def _polarization(ax: Axes, look: Look, style: str, unit: float) -> dict[str, ScalarMappable]:
    """Show |P|, m or V in colour, beneath contours of I."""
    sky, stretch, peak = look.sky, look.stretch, per_beam(look.sky) * peak_of(look.sky.i)
    levels = doublings(look.first_contour, peak) if look.levels is None else look.levels
    contours(ax, sky, levels, MUTED, unit)
    if style == "fraction":
        key = _show(ax, sky, 100 * sky.m, Normalize(0, 100), _FRACTION, unit)
        # m means nothing where there is no light, so it fades out there.
        ax.images[-1].set_alpha(np.clip(2 * sky.i / bright_enough(sky, stretch) - 1, 0, 1))
        return {"m (%)": key}
    if style == "circular":
        if sky.v is None:
            raise OptionError("There is no Stokes V to draw; reconstruct with circular=True.")
        most = max(per_beam(sky) * peak_of(sky.v), _LEAST_V * peak)
        return _paint(ax, sky, sky.v, "Stokes V", "signed", "RdBu_r", unit, (-most, most))
    if sky.p is None:
        return {}
    lowest = min(levels[levels > 0], default=0)
    strength = np.abs(sky.p) * (per_beam(sky) * sky.i >= lowest)
    return _paint(ax, sky, strength, "|P|", stretch.replace("signed", "linear"), _POLARIZED, unit)


def _ticks(
    ax: Axes,
    sky: Image,
    shown: Bools,
    reference: Image | None,
    unit: float,
    stretch: str,
    dark: bool,
    colorbar: bool,
    key_place: tuple[float, float] | None,
) -> dict[str, ScalarMappable]:
    wide = ax.bbox.width / ax.figure.dpi > _WIDE_INCHES
    count, width = (30, 1.6) if wide else (22, 1.15)
    count, power = (2 * count, 0.2) if stretch == "log" else (count, 0.6)
    if reference is not None and reference.p is not None:
        where = polarized(reference, stretch)
        segments, *_ = marks.tick_segments(ax, reference, where, unit, count=count, power=power)
        marks.draw_ticks(ax, segments, _REFERENCE, 2.6 * width, None)
    segments, m, scale = marks.tick_segments(ax, sky, shown, unit, count=count, power=power)
    if key_place and m.size:
        marks.draw_tick_key(ax, sky, scale, *key_place)
    if not (dark and colorbar and m.size):
        outline = "black" if dark else None
        marks.draw_ticks(ax, segments, "white" if dark else INK, width, outline)
        return {}
    key = ScalarMappable(Normalize(0, marks.highest_percent(m)), _TICK_COLORS)
    marks.draw_ticks(ax, segments, key.to_rgba(100 * m), width, "black")
    return {"Ticks: m = |P|/I (%)": key}
