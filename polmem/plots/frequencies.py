"""Maps made from several frequencies, with the evidence for them."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from polmem.analysis.faraday_fit import wrapped
from polmem.analysis.rotation_map import RotationMap, rm_text
from polmem.analysis.spectra.spectral_map import SpectralMap
from polmem.core.columns import Floats
from polmem.core.errors import check_type
from polmem.core.units import MAS, SPEED_OF_LIGHT, Radians, angle_unit
from polmem.plots import marks, sky
from polmem.plots.figures import MUTED, PALETTE, Picture, dress, legend, plain_decades
from polmem.plots.planes import draw_plane, panels, top_of
from polmem.plots.significance import doublings, per_beam

_KNOWN_ANGLE = np.radians(10)
_SURE_SIGMAS = 3
_LOWEST_CONTOUR = 5  # times the noise


def spectral_index(found: SpectralMap, /) -> Picture:
    """Draw a map of the spectral index, its error, and the core shift against frequency.

    Both maps lie beneath contours of Stokes I in the lowest band.

    Parameters
    ----------
    found : SpectralMap
        What `polmem.analysis.spectral_index` returned.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    check_type(found, "found", SpectralMap)
    figure, good = Picture(12.2, 5.0), found.mask == 0
    left, middle = (figure.place(0.65 + 4.15 * k, 1.15, 3.5, 3.5) for k in range(2))
    low, high = np.quantile(found.index[good], [0.02, 1]) if good.any() else (0, 0)
    bands = ", ".join(f"{hertz / 1e9:.4g}" for hertz in found.frequencies)
    indices = ScalarMappable(Normalize(min(low, -1.0), max(high, 0.3)), "Spectral_r")
    errors = ScalarMappable(Normalize(0, top_of(found.index_error, good)), "YlGnBu")
    title = f"{found.images[0].source.name} at {bands} GHz"
    _draw_map(left, found, found.index, title, {"Spectral index α, with I ∝ ν^α": indices})
    _draw_map(middle, found, found.index_error, "Its error", {"1σ error of α": errors})
    _draw_shift(figure.place(9.05, 1.15, 2.95, 3.5), found)
    return figure


def _draw_map(
    ax: Axes, found: SpectralMap, plane: Floats, title: str, keys: dict[str, ScalarMappable]
) -> None:
    image, (key,) = found.images[0], keys.values()
    grid, beam = image.grid, image.beam or found.beams[0]
    rows, columns = np.nonzero(found.mask == 0 if (found.mask == 0).any() else found.mask)
    x, y = grid.x[columns], grid.y[rows]
    fov = Radians(1.05 * max(np.ptp(x), np.ptp(y)) + 3 * beam.major)
    sky.image(
        image,
        ax=ax,
        title=title,
        style="contour",
        levels=doublings(_LOWEST_CONTOUR * found.noise[0], image.i.max() * per_beam(image)),
        fov=fov,
        centre=(Radians(x.min() + np.ptp(x) / 2), Radians(y.min() + np.ptp(y) / 2)),
        axes=True,
        simulated=found.simulated,
    )
    pixels = key.to_rgba(np.ma.masked_invalid(plane), bytes=True)
    extent = sky.extent_of(grid, angle_unit(fov)[1])
    ax.imshow(pixels, origin="lower", extent=extent, interpolation="nearest", zorder=0.5)
    marks.draw_keys(ax, keys)


def _draw_shift(ax: Axes, found: SpectralMap) -> None:
    table, bands = found.core_shift, found.frequencies / 1e9
    shift, error = (table[name].value * MAS for name in ("shift", "shift_error"))
    name, unit = angle_unit((shift + error).max())
    ax.errorbar(bands, shift / unit, error / unit, fmt="o", ms=4, color=PALETTE[0])
    law, weights = 1 / bands[:-1] - 1 / bands[-1], error[:-1] ** -2.0
    scale, curve = weights * law @ shift[:-1] / (weights @ law**2), np.geomspace(*bands[[0, -1]])
    line = scale * (1 / curve - 1 / bands[-1]) / unit
    ax.plot(curve, line, color=MUTED, lw=1, zorder=1, label="1/ν, as in a conical jet")
    if bands[-1] > 3 * bands[0]:
        ax.set_xscale("log")
        plain_decades(ax.xaxis, bands[0], bands[-1])
    ax.margins(0.08)
    dress(ax, "Frequency (GHz)", f"From the core at {bands[-1]:.4g} GHz ({name})", "Core shift")
    legend(ax, loc="upper right")


def rotation_measure(found: RotationMap, /) -> Picture:
    """Draw a map of Faraday rotation, with its error and the evidence for it.

    The panels are the highest band with its polarization, the rotation measure, its error, and χ
    against λ² in the best measured pixel. The ticks show χ at zero wavelength if that is well
    known, and otherwise as observed; the title says which.

    Parameters
    ----------
    found : RotationMap
        What `polmem.analysis.rotation_measure` returned.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    image, good = found.images[-1], found.mask == 0
    figure, (left, middle, right) = panels(3, extra=3.2 * good.any())
    title, ticks = f"{(image.frequency or 0) / 1e9:.4g} GHz, χ as observed", good
    # Bands that lie close together say little of the angle at λ = 0.
    if (known := found.evpa0_error < _KNOWN_ANGLE).sum() > good.sum() / 2:
        image = replace(image, p=image.m * image.i * np.exp(2j * np.nan_to_num(found.evpa0)))
        title, ticks = title.replace("as observed", "at λ = 0"), known
    view = sky.close_view(image)
    sky.image(image, ax=left, title=title, ticks=ticks, simulated=found.simulated, **view)
    most, most_error = _colour_limits(found.rm[good], found.rm_error[good])
    power = 3 * min(int(np.log10(max(most, 1)) // 3), 3)
    unit = ("", "10³ ", "10⁶ ", "10⁹ ")[power // 3] + "rad/m²"
    rm, error = found.rm / 10**power, found.rm_error / 10**power
    most, most_error = most / 10**power, most_error / 10**power
    draw_plane(middle, image, rm, good, "Rotation measure", unit, signed=True, most=most)
    draw_plane(right, image, error, good, "Its error", unit, signed=False, most=most_error)
    if good.any():
        _draw_line(figure.place(9.7, 0.6, 2.5, 2.75), found)
    return figure


def _colour_limits(rm: Floats, error: Floats) -> tuple[float, float]:
    """Return the ends of the scales of RM and of its error, which the faint edge does not set.

    The better half of the pixels sets them. The rest count for only as much as they are sure of.
    """
    if not rm.size:
        return 1.0, 1.0
    usual, every = float(np.median(error)), np.ones(rm.size, dtype=bool)
    sure = np.maximum(np.abs(rm) - _SURE_SIGMAS * error, 0)
    most = max(top_of(rm, error <= usual), float(np.quantile(sure, 0.98)))
    return most, min(top_of(error, every), _SURE_SIGMAS * usual)


def _draw_line(ax: Axes, found: RotationMap) -> None:
    pixel = np.unravel_index(np.nanargmin(found.rm_error), found.rm.shape)
    squares = (SPEED_OF_LIGHT / np.array([image.frequency for image in found.images])) ** 2
    line = found.evpa0[pixel] + found.rm[pixel] * squares
    line -= line[-1] - wrapped(line)[-1]
    angles = line + wrapped(np.array([image.evpa[pixel] for image in found.images]) - line)
    errors = np.degrees([plane[pixel] for plane in found.evpa_errors])
    scale, unit = (1e6, "mm²") if squares.max() < 1e-3 else (1e4, "cm²")
    fit = rm_text(found.rm[pixel], found.rm_error[pixel])
    ax.plot(scale * squares, np.degrees(line), color=MUTED, lw=1, label=fit)
    ax.errorbar(scale * squares, np.degrees(angles), errors, fmt="o", ms=4, color=PALETTE[0])
    ax.locator_params(axis="x", nbins=4)
    ax.locator_params(axis="y", integer=True, min_n_ticks=1)
    ax.margins(0.08, 0.2)
    dress(ax, f"λ² ({unit})", "χ (degrees)", "The best measured pixel")
    legend(ax, loc="upper left")
