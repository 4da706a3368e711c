"""The field and its pixels. A fringe is 1 over the longest baseline.

Unless the user's options settle it, a square field for a source of rms radius r has the width

    max(6 fringes, min(18 r, 1.25/b, 62.5 fringes)),

where b is the first percentile of the baselines' lengths. The wide sky has a rectangle round its
Gaussians, and the connected sky a square whose number of pixels suits an FFT.
"""

from dataclasses import dataclass, replace

import numpy as np

from polmem.core.columns import Floats
from polmem.core.errors import DataError
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.units import Radians, angle_unit, format_angle, two_digits
from polmem.imaging.prepare.averaging import averaged
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.prepare.placing import room_in_windows, windows_width
from polmem.imaging.settings.requested import Settings
from polmem.imaging.settings.resolved import Resolved, because
from polmem.limits import MAX_PIXELS_PER_SIDE

_RMS_RADII = 18  # room for faint flux well beyond the size that the amplitudes show
SHORT_FRINGES = 1.25  # the short baselines resolve out what is much wider than their own fringe
_LEAST_FRINGES, _MOST_FRINGES = 6, 50  # room for a beam's wings; a field that can be searched
_PIXELS_PER_FRINGE = 3.2  # 2 just sample the data, and a positive image resolves somewhat more
_LEAST_PIXELS, _MOST_PIXELS, _PIXEL_STEP = 64, 256, 16
# A mesh costs the same however fine its pixels. A bright point needs finer ones if it falls
# between them than if one is laid on it; and a very wide field makes do with the coarsest.
_OFF_PIXEL, _ON_PIXEL, _COARSEST, _MOST_MESH_PIXELS = 8, 5, 2.5, 2048
_QUICK_PIXELS = 512  # up to here an FFT is cheap enough to sample a bright point finely
_ROUNDING_ROOM = 1.05  # Rounding a field to two digits takes off less.
SOURCE_RADIUS = 1 / 4  # of the field: how far out averaging must not smear


@dataclass(frozen=True, kw_only=True)
class _Field(Resolved):
    fov: Radians
    npix: int


def is_given(given: Settings) -> bool:
    """Whether the user's options settle the field."""
    return any(each is not None for each in (given.fov, given.start, given.prior, given.mask))


def on_square_field(
    prepared: Prepared, size: float = np.inf, least: float = 0.0
) -> tuple[Prepared, Grid]:
    """Choose the grid for a source of rms radius ``size``, or of any, and average for it.

    It is at ``least`` so wide, for a source that was too large for a first grid.
    """
    fov, why = _choose_width(prepared.data, prepared.given, size, least)
    steps = np.ceil(_PIXELS_PER_FRINGE * fov * prepared.data.uv_distance.max() / _PIXEL_STEP)
    prepared, grid = _square_grid(
        prepared, fov, why, int(np.clip(_PIXEL_STEP * steps, _LEAST_PIXELS, _MOST_PIXELS))
    )
    return averaged(prepared, SOURCE_RADIUS * fov), grid


def fine_grid(prepared: Prepared) -> tuple[Prepared, Grid]:
    """Lay a mesh's pixels on the field that was given, with one of them on the phase centre."""
    fov, why = _choose_width(prepared.data, prepared.given, np.inf)
    fringes = fov * prepared.data.uv_distance.max()
    count = np.clip(_OFF_PIXEL * fringes, _LEAST_PIXELS, _MOST_MESH_PIXELS / 2)
    return _square_grid(
        prepared, fov, why, int(min(max(count, _COARSEST * fringes), _MOST_MESH_PIXELS)) | 1
    )


def grid_for_start(prepared: Prepared, start: Image) -> tuple[Prepared, Grid]:
    """Keep the pixels of a start that has those of a mesh, as that of an earlier run has."""
    given, grid, fringe = prepared.given, start.grid, 1 / prepared.data.uv_distance.max()
    widest = grid.pixel * max(grid.shape) / (_MOST_MESH_PIXELS - 1)
    fine = grid.pixel < _ROUNDING_ROOM * max(fringe / _ON_PIXEL, min(widest, fringe / _COARSEST))
    own = any(each is not None for each in (given.fov, given.npix, given.mask))
    if own or not fine or max(grid.shape) > _MOST_MESH_PIXELS + 1:
        return fine_grid(prepared)
    return _record_field(prepared, grid, "of the image given"), grid


def fft_grid(prepared: Prepared, fov: float) -> tuple[Prepared, Grid]:
    """Lay pixels that suit an FFT on the field that was given, or else on ``fov``."""
    from scipy.fft import next_fast_len

    why = "it holds the flux in a coarse image"
    if is_given(prepared.given):
        fov, why = _choose_width(prepared.data, prepared.given, np.inf)
    else:
        fov = two_digits(fov / angle_unit(fov)[1]) * angle_unit(fov)[1]
    fringes = fov * prepared.data.uv_distance.max()
    count = np.clip(_OFF_PIXEL * fringes, _LEAST_PIXELS, _QUICK_PIXELS)
    count = min(max(count, _PIXELS_PER_FRINGE * fringes), _MOST_MESH_PIXELS)
    return _square_grid(prepared, Radians(fov), why, next_fast_len(int(count), real=True))


def bounding_grid(
    prepared: Prepared, low: Floats, high: Floats, core: Floats
) -> tuple[Prepared, Grid]:
    """Lay a mesh's pixels from ``low`` to ``high``, (east, north), with one of them on ``core``."""
    given, fringe = prepared.given, 1 / prepared.data.uv_distance.max()
    pixel = max(high - low) / (given.npix or _MOST_MESH_PIXELS)
    pixel = float(np.clip(pixel, fringe / _ON_PIXEL, fringe / _COARSEST))
    first, last = np.floor((low - core) / pixel), np.ceil((high - core) / pixel)
    counts = (
        np.minimum(last - first + 1, _MOST_MESH_PIXELS)
        if given.npix is None
        else np.full(2, given.npix)
    )
    # Pixels too few for all the emission are shared out about the core as the emission is.
    first = np.round(first * counts / (last - first + 1))
    east, north = map(Radians, core + pixel * (first + (counts - 1) / 2))
    grid = Grid(Radians(counts[0] * pixel), (int(counts[1]), int(counts[0])), centre=(east, north))
    return _record_field(prepared, grid, "in which the data show flux"), grid


def _record_field(prepared: Prepared, grid: Grid, what: str) -> Prepared:
    """Record a centred square that holds the ``grid``, which is what ``fov`` and ``npix`` mean."""
    given, pixel, counts = prepared.given, grid.pixel, np.array(grid.shape[::-1])
    fringe = 1 / prepared.data.uv_distance.max()
    width = Radians(max(pixel * counts + 2 * np.abs(grid.centre)))
    sides = " × ".join(
        format_angle(two_digits(pixel * n / angle_unit(width)[1]) * angle_unit(width)[1])
        for n in counts
    )
    chosen = _Field(
        given,
        fov=because(width, f"it holds the {sides} {what}"),
        npix=because(
            min(round(width / pixel), MAX_PIXELS_PER_SIDE),
            f"{_sampling(fringe, pixel)}; {counts[0]:.0f} × {counts[1]:.0f} are used",
        ),
    )
    return replace(prepared, choices=(*prepared.choices, chosen))


def _sampling(fringe: float, pixel: float) -> str:
    return f"{fringe / pixel:.1f} pixels to the finest fringe, {format_angle(fringe)}"


def _square_grid(prepared: Prepared, fov: Radians, why: str, count: int) -> tuple[Prepared, Grid]:
    fringe = 1 / prepared.data.uv_distance.max()
    npix = because(count, _sampling(fringe, fov / count))
    chosen = _Field(prepared.given, fov=because(fov, why), npix=npix)
    grid = Grid(chosen.fov, chosen.npix)
    if grid.pixel > fringe / 2:
        least = int(2 * fov / fringe) + 1
        finer = f"an npix of at least {least}, " if least <= MAX_PIXELS_PER_SIDE else ""
        raise DataError(
            f"Pixels of {grid.pixel} are too coarse for fringes of {format_angle(fringe)}: "
            f"use {finer}a smaller fov, or a uv_max."
        )
    if grid.fov < fringe:
        raise DataError(
            f"A field of {grid.fov} is smaller than the finest fringe, {format_angle(fringe)}."
        )
    return replace(prepared, choices=(*prepared.choices, chosen)), grid


def _choose_width(
    data: Observation, given: Settings, size: float, least: float = 0.0
) -> tuple[Radians, str]:
    if given.fov is not None:
        return given.fov, ""
    if (example := given.start or given.prior or given.mask) is not None:
        sides = example.grid.pixel * np.array(example.grid.shape[::-1])
        return Radians(
            max(sides + 2 * np.abs(example.grid.centre))
        ), "it holds the start, prior or mask"
    fringe = 1 / data.uv_distance.max()
    fov = SHORT_FRINGES / max(np.percentile(data.uv_distance, 1), 1 / (_MOST_FRINGES * fringe))
    why = "the widest structure that the short baselines can see"
    if _RMS_RADII * size <= fov:
        fov = _RMS_RADII * size
        why = f"{_RMS_RADII} times the source's rms radius, {format_angle(size)} by its amplitudes"
    if fov < _LEAST_FRINGES * fringe:
        fov, why = _LEAST_FRINGES * fringe, f"{_LEAST_FRINGES} of the finest fringes"
    # A window that holds the whole field is the way to ask for no windows.
    if room_in_windows(given) < fov / 2 and fov < (needed := _ROUNDING_ROOM * windows_width(given)):
        fov, why = needed, "it holds the windows"
    if fov < least:
        fov, why = least, "a first image filled its field, so the field was widened"
    unit = angle_unit(fov)[1]
    return Radians(two_digits(fov / unit) * unit), why
