"""What is read off the joint sky: each band's image, the index between them, and the cores.

In each pixel the index is the weighted slope of log I on x = log ν:

    α = Σ w (x − x̄) log I / Σ w (x − x̄)²,        w = s² / (1 + (0.05 s)²).

The sums are over the bands, s is a band's signal-to-noise there, and x̄ is the weighted mean.
Errors are the scatter of the same measure among the fit's draws from the posterior.
"""

from collections.abc import Sequence

import numpy as np

from polmem.analysis.spectra.fit import DRAW_SCALE, JointFit
from polmem.core.beam import Beam
from polmem.core.columns import Bools, Floats
from polmem.core.grid import Grid
from polmem.core.units import FWHM_PER_SIGMA, Radians
from polmem.imaging.sky.gaussians import Gaussians

_PER_BEAM, _MOST_PIXELS, _MARGIN_BEAMS = 6, 1024, 3
_DRAWN_BLUR = 0.3  # in pixels: what `Gaussians.draw` adds of itself
_PIXELS_AT_ONCE = 1000
_LEAST_ERROR = 0.05  # of a band's brightness: above 20σ all bands count alike, as in a plain fit
# The core is the peak at an rms blur of the first, in fringes. The other two show how far it is
# blended with its jet.
_CORE_BLURS = 0.12, 0.08, 0.18
_LEAST_SHIFT_ERROR = 0.01  # fringes: what the cells' own shapes add, as found on simulated jets
_PEAK_STEPS = 300


def field_of(skies: Sequence[Gaussians], least: Floats, beam: Beam) -> Grid:
    """Return pixels that suit ``beam``, over all that reaches ``least`` Jy per beam in any band."""
    shown = []
    for sky, level in zip(skies, least, strict=True):
        heights = _response(sky, _moments(beam), sky.place) @ sky.flux
        shown.append(sky.place[heights >= min(level, heights.max())])
    low, high = np.vstack(shown).min(axis=0), np.vstack(shown).max(axis=0)
    size = high - low + 2 * _MARGIN_BEAMS * beam.major
    pixel = max(beam.minor / _PER_BEAM, size.max() / _MOST_PIXELS)
    (columns, rows), (east, north) = np.ceil(size / pixel).astype(int), (low + high) / 2
    return Grid(Radians(columns * pixel), (rows, columns), centre=(Radians(east), Radians(north)))


def restored(sky: Gaussians, beam: Beam, grid: Grid) -> Floats:
    """Return the sky convolved with a beam, in Jy per pixel."""
    blur = min(_DRAWN_BLUR * grid.pixel, beam.minor / FWHM_PER_SIGMA / 2)
    (xx, xy), (_, yy) = (sky.covariance + _moments(beam) - blur**2 * np.eye(2)).T
    area = np.sqrt(xx * yy - xy**2)
    east, north = sky.place.T
    wider = Gaussians.round(sky.flux, east, north, np.sqrt(area), sky.fringe)
    wider.table[:, -2:] = np.stack([(xx - yy) / 2, xy], axis=1) / area[:, None]
    return wider.draw(grid)


def indices(
    fit: JointFit, frequencies: Floats, signal: Floats, beam: Beam, grid: Grid, seen: Bools
) -> Floats:
    """Return the slope of log I on log ν, and its error, in each pixel that is ``seen``.

    ``signal`` is each band's plane of signal-to-noise, by which it is weighted.
    """
    rows, columns = np.nonzero(seen)
    points, spread = np.stack([grid.x[columns], grid.y[rows]], axis=1), _moments(beam)
    versions = list(zip(fit.skies, *fit.draws, strict=True))  # a list of skies for each band
    fluxes = np.array([[sky.flux[:-1] for sky in band] for band in versions])
    squares = signal[:, seen] ** 2
    all_weights = squares / (1 + _LEAST_ERROR**2 * squares)
    found = np.empty((2, len(points)))
    for first in range(0, len(points), _PIXELS_AT_ONCE):
        part = slice(first, first + _PIXELS_AT_ONCE)
        heights = fluxes @ _response(fit.skies[0], spread, points[part])[:, :-1].T
        for band, skies in zip(heights, versions, strict=True):
            cores = Gaussians(np.array([sky.table[-1] for sky in skies]), skies[0].fringe)
            band += (_response(cores, spread, points[part]) * cores.flux).T
        weights = all_weights[:, part]
        log_offsets = np.log(frequencies)[:, None] - np.log(frequencies) @ weights / weights.sum(
            axis=0
        )
        shares = weights * log_offsets / np.sum(weights * log_offsets**2, axis=0)
        slopes = np.einsum("bp,bvp->vp", shares, np.log(heights))
        found[:, part] = (
            slopes[0],
            np.sqrt(np.mean((slopes[1:] - slopes[0]) ** 2, axis=0)) / DRAW_SCALE,
        )
    return found


def cores(fit: JointFit) -> tuple[Floats, Floats]:
    """Return each band's core as (east, north), and the covariance of that less the last band's.

    A lower core is found by climbing from the next above it, since a knot may outshine it.
    """
    usual, *others = _CORE_BLURS
    places = [fit.skies[-1].place[-1]]
    for sky in fit.skies[::-1]:
        places.insert(0, _find_peak(sky, usual, places[0]))
    best = np.array(places[:-1])

    def changes(skies: Sequence[Gaussians], blur: float) -> Floats:
        moves = [_find_peak(sky, blur, at) - at for sky, at in zip(skies, best, strict=True)]
        return np.array(moves) - moves[-1]

    drawn = np.array([changes(skies, usual) for skies in fit.draws]) / DRAW_SCALE
    blends = np.array([changes(fit.skies, blur) for blur in others])
    least = np.array([(_LEAST_SHIFT_ERROR * sky.fringe) ** 2 for sky in fit.skies[:-1]] + [0])
    spreads = (np.einsum("nbi,nbj->bij", each, each) / len(each) for each in (drawn, blends))
    return best, sum(spreads, least[:, None, None] * np.eye(2))


def _find_peak(sky: Gaussians, blur: float, place: Floats) -> Floats:
    """Climb the blurred sky by mean shifts, or by Newton's steps once those are short."""
    spread = (blur * sky.fringe) ** 2 * np.eye(2)
    precision = np.linalg.inv(sky.covariance + spread)
    for _ in range(_PEAK_STEPS):
        heights = _response(sky, spread, place[None])[0] * sky.flux
        slopes = np.einsum("nij,nj->ni", precision, sky.place - place)
        slope, mean_precision = heights @ slopes, np.tensordot(heights, precision, 1)
        curvature = mean_precision - slopes.T * heights @ slopes
        step = np.linalg.solve(curvature, slope)
        if np.linalg.eigvalsh(curvature)[0] <= 0 or np.hypot(*step) > blur * sky.fringe / 4:
            step = np.linalg.solve(mean_precision, slope)
        place = place + step
        if np.hypot(*step) < 1e-9 * sky.fringe:
            break
    return place


def _moments(beam: Beam) -> Floats:
    sin, cos = np.sin(beam.angle), np.cos(beam.angle)
    axes = np.array([[sin, cos], [cos, -sin]]) * [beam.major, beam.minor] / FWHM_PER_SIGMA
    return axes @ axes.T


def _response(sky: Gaussians, spread: Floats, points: Floats) -> Floats:
    """Return the (points, Gaussians) Jy per beam for each Jy, in a beam of those second moments."""
    (xx, xy), (_, yy) = (sky.covariance + spread).T
    x, y = (points[:, [axis]] - sky.place[:, axis] for axis in (0, 1))
    determinant = xx * yy - xy**2
    squares = (yy * x**2 - 2 * xy * x * y + xx * y**2) / determinant
    return np.sqrt(np.linalg.det(spread) / determinant) * np.exp(-np.minimum(squares, 200) / 2)
