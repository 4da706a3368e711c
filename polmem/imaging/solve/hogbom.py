"""Högbom's CLEAN, on exact dirty images. It needs calibrated phases.

Each step finds the pixel p within the windows at which the residual image R is largest in size:

    component(p) += γ R(p),        R(x) −= γ R(p) B(x − p),

where γ is the loop gain and B the dirty beam. Q and U are cleaned together, as the complex plane P.
The result then does not depend on which way is north, and a sample that has only one of RL and LR
still counts.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polmem.core import resampling
from polmem.core.beam import Beam, fit_beam
from polmem.core.columns import Bools, Floats
from polmem.core.errors import OptionError
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.samples import LR, RL
from polmem.core.units import Radians
from polmem.fourier.operator import FourierOperator
from polmem.fourier.sliding import overlaps
from polmem.fourier.weighting import imaging_weights
from polmem.imaging.prepare.placing import in_windows
from polmem.imaging.settings.defaults import CleanSettings
from polmem.imaging.settings.requested import Settings
from polmem.imaging.solve.windows import WindowFinder, robust_rms
from polmem.kernels.clean import subtract_peaks
from polmem.limits import MAX_PIXELS_PER_SIDE

WHOLE_FIELD = "0deg,0deg,90deg"  # as windows, it asks for plain Högbom on any array

_PIXEL_VISITS_PER_REPORT = 50_000_000
_FALL = 0.6  # the peak falls to this share of itself before the windows are looked at again
_STOP_MARGIN = 1.05  # the level follows the rms, which never quite stops falling
_LEAST_P = 2.5  # |P| of noise alone passes so many times the rms in one beam of 23


@dataclass(frozen=True, kw_only=True)
class CleanFit:
    """The components, and what is left of the dirty image, whose thermal rms is ``noise``."""

    image: Image
    residual: Image
    noise: float
    beam: Beam
    steps: int
    stopped: bool
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Dirty:
    """A dirty image in Jy per beam, with its beam, its noise and the weights that made it."""

    image: NDArray[Any]
    beam: NDArray[Any]
    noise: float
    weights: Floats


class _Cycle(NamedTuple):
    """The ``steps`` just taken, the ``peak`` that they leave, and the ``floor`` aimed at."""

    steps: int
    peak: float
    floor: float


def hogbom(
    data: Observation,
    grid: Grid,
    chosen: CleanSettings,
    report: Callable[[float, Image], bool],
    *,
    find_windows: bool = False,
) -> CleanFit:
    """Clean I and then P. ``report`` gets the fraction done and the components, and may stop it.

    With ``find_windows``, those of I are drawn from its residuals, and P is cleaned in them.
    """
    if max(grid.shape) > MAX_PIXELS_PER_SIDE // 2:
        raise OptionError(f"CLEAN takes at most {MAX_PIXELS_PER_SIDE // 2} pixels per side.")
    allowed, limit = _allowed(grid, chosen.given), chosen.iterations

    names = "ip" if data.has_polarization and chosen.given.polarization is not False else "i"
    dirty = {name: _dirty(data, name, grid, chosen) for name in names}
    components = {name: np.zeros_like(plane.image) for name, plane in dirty.items()}

    def as_image(planes: dict[str, Any]) -> Image:
        frequency = float(data.frequency.mean())
        return Image(grid, planes["i"], planes.get("p"), source=data.source, frequency=frequency)

    steps, warnings, stopped = 0, [], bool(report(0.0, as_image(components)))
    beam, windows = fit_beam(data.u, data.v, dirty["i"].weights), np.zeros(grid.shape, dtype=bool)
    for number, (name, plane) in enumerate(dirty.items()):
        if stopped:
            break
        if find_windows:
            finder = WindowFinder(beam, grid.pixel, plane.noise) if name == "i" else None
            cycles = _in_found_windows(plane, components[name], windows, finder, chosen)
        else:
            cycles = _in_given_windows(plane, components[name], allowed, chosen)
        first = peak = float(np.abs(plane.image * allowed).max())
        taken, done, floor = 0, 0.0, np.inf
        for count, peak, floor in cycles:
            taken += count
            fallen = (
                np.log(first / max(peak, floor)) / np.log(first / floor) if 0 < floor < first else 0
            )
            done = max(done, fallen, taken / limit)
            if stopped := bool(report((number + done) / len(dirty), as_image(components))):
                break
        steps += taken
        if taken == limit and peak > floor and chosen.given.iterations is None:
            warnings.append(
                f"CLEAN stopped after {limit:,} steps with {peak / plane.noise:.0f} times the "
                f"noise left in {name.upper()}; the data may need calibration or a wider field."
            )

    residuals = {name: plane.image * grid.pixel**2 / beam.area for name, plane in dirty.items()}
    return CleanFit(
        image=as_image(components),
        residual=replace(as_image(residuals), beam=beam),
        noise=dirty["i"].noise,
        beam=beam,
        steps=steps,
        stopped=stopped,
        warnings=(*warnings, *_clean_warnings(components["i"], stopped)),
    )


def _in_given_windows(
    plane: _Dirty, components: NDArray[Any], allowed: Floats, chosen: CleanSettings
) -> Iterator[_Cycle]:
    """Clean the whole plane in place, pausing now and then."""
    floor, steps_left = chosen.threshold * plane.noise, chosen.iterations
    batch = max(1, _PIXEL_VISITS_PER_REPORT // allowed.size)
    count, peak = 1, float(np.abs(plane.image * allowed).max())
    while count and steps_left and peak > floor:
        count, peak = subtract_peaks(
            plane.image,
            components,
            plane.beam,
            allowed,
            chosen.loop_gain,
            floor,
            min(batch, steps_left),
        )
        steps_left -= count
        yield _Cycle(count, peak, floor)


def _in_found_windows(
    plane: _Dirty,
    components: NDArray[Any],
    windows: Bools,
    finder: WindowFinder | None,
    chosen: CleanSettings,
) -> Iterator[_Cycle]:
    """Clean in place, while any ``finder`` widens the ``windows`` in place."""
    steps_left = chosen.iterations
    while steps_left:
        if finder is not None:
            windows |= finder.grow(windows, plane.image)
        floor = chosen.threshold * plane.noise
        if chosen.given.threshold is None:
            depth = chosen.threshold if finder else max(chosen.threshold, _LEAST_P)
            floor = depth * max(plane.noise, robust_rms(plane.image))
        peak = float(np.abs(plane.image[windows]).max(initial=0))
        if peak <= _STOP_MARGIN * floor:
            return
        level = max(floor, _FALL * peak)
        count, peak = _subtract_in_box(
            plane, components, windows, chosen.loop_gain, level, steps_left
        )
        steps_left -= count
        yield _Cycle(count, peak, floor)


def _subtract_in_box(
    plane: _Dirty, components: NDArray[Any], windows: Bools, gain: float, level: float, most: int
) -> tuple[int, float]:
    """Take the steps in the box that holds the windows, and then update the whole plane at once."""
    box = tuple(slice(at.min(), at.max() + 1) for at in np.nonzero(windows))
    part, sizes = plane.image[box].copy(), plane.image.shape
    middle = tuple(slice(n - k, n + k - 1) for n, k in zip(sizes, part.shape, strict=True))
    found, most = np.zeros_like(part), min(most, 1 + 10 * _PIXEL_VISITS_PER_REPORT // part.size)
    count, peak = subtract_peaks(
        part, found, plane.beam[middle].copy(), windows[box].astype(float), gain, level, most
    )
    components[box] += found
    seen = tuple(slice(n - at.stop, 2 * n - 1 - at.start) for n, at in zip(sizes, box, strict=True))
    plane.image[:] -= overlaps(plane.beam[seen], found[::-1, ::-1], inside=True)
    return count, peak


def _dirty(data: Observation, name: str, grid: Grid, chosen: CleanSettings) -> _Dirty:
    u, v, values, sigma = data.u, data.v, data.stokes_i, data.sigma_i
    if name == "p":
        u, v = np.append(u, -u), np.append(v, -v)
        values = np.append(data.correlations[:, RL], data.correlations[:, LR].conj())
        sigma = np.append(data.sigma[:, RL], data.sigma[:, LR])
    weights = imaging_weights(u, v, sigma, grid, chosen.weighting, chosen.briggs)

    def transform(onto: Grid, samples: NDArray[Any]) -> NDArray[Any]:
        adjoint = FourierOperator(onto, u, v, once=True).adjoint
        plane = adjoint(samples) + 1j * adjoint(-1j * samples) if name == "p" else adjoint(samples)
        return np.ascontiguousarray(plane)

    rows, columns = 2 * grid.shape[0] - 1, 2 * grid.shape[1] - 1
    offsets = Grid(Radians(columns * grid.pixel), (rows, columns))
    noise = float(np.linalg.norm(weights * np.nan_to_num(sigma, posinf=0)))
    return _Dirty(transform(grid, weights * values), transform(offsets, weights), noise, weights)


def _allowed(grid: Grid, settings: Settings) -> Floats:
    """Return 1 for the pixels that are in both a window and the mask, and 0 for the rest."""
    allowed = in_windows(settings, grid).astype(float)
    if (mask := settings.mask) is not None:
        covered = resampling.regrid((mask.i > 0) * mask.grid.pixel**2, mask.grid, grid)
        allowed *= covered >= grid.pixel**2 / 2
    if not allowed.any():
        raise OptionError("The windows and the mask leave no pixel of the field to clean.")
    return allowed


def _clean_warnings(components: Floats, stopped: bool) -> list[str]:
    if not components.any():
        return (
            [] if stopped else ["CLEAN found no peak above the threshold, so the image is empty."]
        )
    if components.sum() < 0.1 * np.abs(components).sum():
        return [
            "CLEAN's negative components nearly cancel its positive ones; it needs calibrated "
            "phases, which the other methods do not."
        ]
    return []
