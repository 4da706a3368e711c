"""Difmap's CLEAN components and fitted shapes (.mod, .mfit), on pixels that suit them, and back."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from polmem.core import resampling
from polmem.core.columns import Complexes, Floats
from polmem.core.errors import FileError, OptionError, warn
from polmem.core.grid import Grid, centred
from polmem.core.image import Image
from polmem.core.source import Source, is_placed, stated_position
from polmem.core.units import FWHM_PER_SIGMA, MAS, UAS, Radians
from polmem.io.atomic import atomic_write
from polmem.io.opening import Content, PathLike
from polmem.io.sky import j2000_source
from polmem.io.text.difmap import Row, Shape, parse_model

_ROUNDING = Radians(160 * UAS)  # the last digit of the centre that Difmap prints: 10⁻⁵ s of time
_PIXELS, _MOST_PIXELS = 1024, 4096  # along the longer side: freely chosen, and on CLEAN's cells
_LEAST_FIELD = 0.1 * MAS  # for a lone point
_MARGIN = 0.1  # of the model's length, on each side, to leave room for a restoring beam
_OFF_CELL = 0.02  # of a cell: six digits of radius and angle leave a component this near its own
_FEWEST_CELLS = 20  # fewer points may lie on some lattice by chance, or by design
_GAUSSIAN_REACH = 1.75  # FWHMs from the centre, beyond which lies 0.02% of the flux
_LEAST_STEPS = 33  # across a shape, however small, so that its profile is still drawn
_NEGLIGIBLE = 1e-7  # of the flux: the last digit of the single precision in which Difmap sums it
_VERSION = 1


def read_difmap_image(content: Content) -> Image:
    """Return a model as an image, which keeps each component's flux and centroid."""
    model = parse_model(content)
    rows = model.rows
    if any(row.shape == Shape.SUNYAEV_ZELDOVICH for row in rows):
        raise FileError("it has a Sunyaev-Zel'dovich component, whose total flux is infinite")
    frequency = next((row.frequency for row in rows if row.index), None)
    flux = np.array([row.flux for row in rows])
    for k, row in enumerate(rows):
        flux[k] *= np.power(frequency / row.frequency, row.index) if frequency and row.index else 1
    places = np.array([row.radius * MAS * np.exp(1j * np.radians(row.theta)) for row in rows])
    points = np.array([row.shape == Shape.POINT for row in rows])
    grid = _grid(rows, places, points)
    plane = resampling.deposit(flux[points], places[points].imag, places[points].real, grid)
    for k in np.flatnonzero(~points):
        offsets, shares = _as_points(rows[k], grid.pixel / 2)
        offsets += places[k]
        plane += resampling.deposit(flux[k] * shares, offsets.imag, offsets.real, grid)
    source = Source()
    if (centre := model.centre) is not None:
        source = j2000_source("", centre.ra, centre.dec, centre.equinox, [])
    return Image(grid, plane, source=replace(source, rounding=_ROUNDING), frequency=frequency)


def write_difmap_image(image: Image, path: PathLike, overwrite: bool) -> None:
    """Write each pixel of Stokes I as a point, the brightest first."""
    if image.beam is not None:
        raise OptionError(
            f"The image is restored at {image.beam}, so it is no model to write to {path}; "
            "use the unrestored one."
        )
    flux = image.i.ravel()
    order = np.argsort(np.abs(flux), kind="stable")
    order = order[np.cumsum(np.abs(flux[order])) > _NEGLIGIBLE * np.abs(flux).sum()][::-1]
    if not order.size:
        raise OptionError(f"The image has no flux, so there is no model to write to {path}.")
    places = (image.grid.y[:, None] + 1j * image.grid.x).ravel()[order]
    rows = np.stack([flux[order], np.abs(places) / MAS, np.angle(places, deg=True)], axis=1)
    header = [f"polmem image model, version {_VERSION}", "Flux (Jy)  Radius (mas)  Theta (deg)"]
    if is_placed(image.source):
        header.insert(0, _centre_text(image.source))
    with atomic_write(path, overwrite=overwrite) as file:
        np.savetxt(file, rows, "%.9g", header="\n".join(header), comments="! ")
    if image.p is not None or image.v is not None:
        warn(f"A Difmap model holds Stokes I only, so {path} lacks the image's polarization.")


def _centre_text(source: Source) -> str:
    from astropy.coordinates import SkyCoord

    words = SkyCoord(*stated_position(source), unit="deg").to_string("hmsdms", sep=" ", precision=5)
    return "Center RA: {} {} {},  Dec: {} {} {} ({:.1f})".format(*words.split(), source.equinox)


def _grid(rows: Sequence[Row], places: Complexes, points: np.ndarray) -> Grid:
    """Hold all the flux, with a pixel on the brightest component. Places are north + i·east."""
    reach = np.array([max(_half_axes(row)) for row in rows])
    axes = np.stack([places.imag, places.real])
    low, high = (axes - reach).min(axis=1), (axes + reach).max(axis=1)
    length = max(*(high - low), _LEAST_FIELD)
    if not np.abs([low, high]).max() < 1:
        raise FileError("its components are too large or too far out to be in mas")
    low, high = low - _MARGIN * length, high + _MARGIN * length
    pixel = (1 + 2 * _MARGIN) * length / _PIXELS
    origin = axes[:, np.argmax(np.abs([row.flux for row in rows]) * (points | ~points.any()))]
    if cell := _cell(axes[:, points] - origin[:, None], pixel * _PIXELS / _MOST_PIXELS):
        pixel = cell if points.all() else cell / np.ceil(cell / pixel)
    first, last = np.floor((low - origin) / pixel), np.ceil((high - origin) / pixel)
    columns, count = (last - first + 1).astype(int)
    east, north = map(Radians, origin + pixel * (first + last) / 2)
    return Grid(Radians(columns * pixel), (count, columns), centre=(east, north))


def _cell(offsets: Floats, least: float) -> float | None:
    """Return the side of CLEAN's cells, if all the points lie on a lattice of them."""
    lengths = np.sort(np.abs(offsets).ravel())
    steps = np.diff(lengths)
    steps = steps[steps > least]
    if len(steps) < _FEWEST_CELLS:
        return None
    cell = np.median(steps[steps < 1.5 * steps.min()])
    for most in (30, 300, np.inf):  # Each reach gives the cell well enough to count the next.
        near = lengths[lengths < most * cell]
        counts = np.rint(near / cell)
        cell = near @ counts / (counts @ counts) if counts.any() else cell
    return float(cell) if np.abs((lengths / cell + 0.5) % 1 - 0.5).max() < _OFF_CELL else None


def _half_axes(row: Row) -> tuple[float, float]:
    """Return how far a shape reaches along its angle, and across it."""
    reach = {Shape.POINT: 0, Shape.GAUSSIAN: _GAUSSIAN_REACH}.get(row.shape, 0.5)
    along = abs(row.major) * MAS * reach
    # Difmap's rectangle is a line, whatever its axial ratio.
    return along, 0.0 if row.shape == Shape.RECTANGLE else along * abs(row.ratio)


def _as_points(row: Row, step: float) -> tuple[Complexes, Floats]:
    """Fill a shape with points at most ``step`` apart. Return their offsets and shares of it."""
    along, across = _half_axes(row)
    counts = [max(int(2 * half / step) + 1, _LEAST_STEPS) for half in (along, across)]
    if row.shape == Shape.RING:
        unit = np.exp(2j * np.pi * np.arange(4 * max(counts)) / (4 * max(counts)))
    else:
        unit = np.add.outer(*(centred(n, 2 / n) * k for n, k in zip(counts, (1, 1j), strict=True)))
        unit = unit.ravel()
    square = np.abs(unit) ** 2
    if row.shape == Shape.GAUSSIAN:
        shares = np.exp(-square * (_GAUSSIAN_REACH * FWHM_PER_SIGMA) ** 2 / 2) * (square < 1)
    elif row.shape == Shape.SPHERE:
        shares = np.sqrt(np.maximum(1 - square, 0))
    else:
        shares = 1.0 * ((square < 1) | (row.shape != Shape.DISK))
    offsets = (along * unit.real + 1j * across * unit.imag) * np.exp(1j * np.radians(row.phi))
    return offsets[shares > 0], shares[shares > 0] / shares.sum()
