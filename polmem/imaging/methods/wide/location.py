"""Where the emission is: the Gaussians that the data call for, and a field that holds them.

1. Average the data for a source of modest size.
2. From one Gaussian, `search` adds those that pass the strict threshold.
3. If averaging smears them, average less and go on.
4. Choose a field that holds them all, or move them into the field that was given.
5. Within it, add those that pass the threshold for faint ones.
"""

from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from polmem.core.columns import Bools, Floats
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.units import Radians
from polmem.data import estimates
from polmem.data.noise import fit_floor
from polmem.fourier.sliding import overlaps
from polmem.imaging.methods.wide.search import (
    MOST_GAUSSIANS,
    STRICT_THRESHOLD,
    Finder,
    Search,
    Watcher,
    faint_threshold_for,
    with_known_gains,
)
from polmem.imaging.prepare import field
from polmem.imaging.prepare.averaging import averaged, smearing
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.settings.defaults import WideSettings
from polmem.imaging.sky.gaussians import Gaussians
from polmem.imaging.sky.given import centroid, log_mask
from polmem.imaging.sky.thinning import thin_samples
from polmem.imaging.solve.marquardt import GaussianFit
from polmem.imaging.solve.solver import Solver, Stopped
from polmem.imaging.terms.gains import first_gains

# How far out, in fringes, averaging must not smear. The first gives two minutes on any array.
_RADII = 14, 30, 70, 200, 500
_FIRST_FLOOR, _LATER_FLOOR = 0.2, 0.02  # a floor that falls from these avoids false minima
_MOST_SMEARING = 0.1  # the χ² per datum that averaging may add
_AS_MUCH = 0.998  # of the flux; the far wings of Gaussians lie outside any mask
_MOST_SAMPLES = 12_000  # in a search, whose every step has a matrix with a row for each
GOOD_EXCESS = 1.5  # a search that comes this near the noise needs no second try
_MOST_UNSEEN = 3.0  # the total flux, over that of the short baselines
_SIGMAS, _MARGIN_FRINGES = 2.5, 16  # the field holds each Gaussian, and room for fainter flux
_SHARE = 0.4  # of the whole run


@dataclass(frozen=True, eq=False)
class Location:
    """The ``prepared`` data, averaged for the ``grid``, and the Gaussians that ``fit`` them."""

    prepared: Prepared
    grid: Grid
    fit: GaussianFit


def locate(unaveraged: Prepared, chosen: WideSettings, solver: Solver) -> Location:
    """Find the emission, and lay a field round it."""
    found = find_emission(unaveraged, first_average(unaveraged), chosen, solver)
    return choose_field(*found, chosen, solver)


def first_average(unaveraged: Prepared) -> Prepared:
    """Average for a source of modest size, or a smaller one if that leaves very many samples."""
    for radius in _RADII[0] / np.array([1, 2, 4]):
        prepared = averaged(unaveraged, radius / unaveraged.data.uv_distance.max(), every_bin=True)
        if len(prepared.data) <= _MOST_SAMPLES:
            break
    return prepared


def find_emission(
    unaveraged: Prepared,
    prepared: Prepared,
    chosen: WideSettings,
    solver: Solver,
    most: int = MOST_GAUSSIANS,
) -> tuple[Prepared, GaussianFit]:
    """Return the Gaussians above the strict threshold, and the data as averaged for them.

    Data that are too many are searched in a reduced form. The fit returned is to them all.
    """
    own = prepared.given.average_time, prepared.given.average_channels
    if len(prepared.data) > _MOST_SAMPLES and own != (None, None):
        free = _with_automatic_averaging(prepared)
        fit = find_emission(free, first_average(free), chosen, solver, most)[1]
        return prepared, _transfer_fit(fit, prepared.data, chosen)
    fringe, zero = 1 / unaveraged.data.uv_distance.max(), np.zeros(1)
    flux = zero + estimates.outline(prepared.data).flux
    point = _initial_fit(
        prepared, Gaussians.round(flux, zero, zero, zero + fringe / 7, fringe), chosen
    )
    watch = watcher(solver, centred=True)
    search, fits = Search(Finder(point), STRICT_THRESHOLD, chosen.noise_floor, watch, most), []
    for number in range(chosen.starts):
        random = np.random.default_rng([chosen.seed, number]) if number or chosen.seed else None
        fits.append(_run_search(point, replace(search, random=random), _FIRST_FLOOR))
        if fits[-1].excess < GOOD_EXCESS:
            break
    fit = min(fits, key=lambda fit: fit.excess)

    for radius in _RADII[1:]:
        fit = _transfer_fit(fit, prepared.data, chosen)
        smeared = smearing(unaveraged, prepared, fit.sky.total(unaveraged.data)) - fit.gains.model
        added = np.mean(fit.gains.model_weights * np.abs(smeared) ** 2) / 2
        if added < _MOST_SMEARING:
            break
        finer = averaged(unaveraged, radius * fringe, every_bin=True)
        # Many more samples are worth their cost only if smearing is the larger part of the misfit.
        worthwhile = len(finer.data) <= _MOST_SAMPLES or added > fit.excess
        if len(prepared.data) < len(finer.data) and worthwhile:
            prepared, fit = finer, _initial_fit(finer, fit.sky, chosen)
            fit = _run_search(fit, replace(search, finder=Finder(fit)), _LATER_FLOOR)
    return prepared, _transfer_fit(fit, prepared.data, chosen)


def choose_field(
    prepared: Prepared, fit: GaussianFit, chosen: WideSettings, solver: Solver
) -> Location:
    """Choose a field round the Gaussians found so far, and add fainter ones within it."""
    if len(prepared.data) > _MOST_SAMPLES:
        radius = max(np.hypot(*fit.sky.place.T).max(), _RADII[0] * fit.sky.fringe)
        fewer = averaged(_with_automatic_averaging(prepared), radius, every_bin=True)
        fit = _transfer_fit(fit, _thin_for_search(fewer.data), chosen)
    prepared, grid, fit = _place_in_field(prepared, fit)
    # The residuals so far are largest on the strongest baselines, and must not pass for flux.
    floor, strict = chosen.noise_floor, fit
    if prepared.given.noise_floor is None:
        floor = fit_floor(
            lambda floor: (
                strict.gains.with_floor(floor).excess(strict.sky.parameters) / GOOD_EXCESS
            ),
            floor,
        )
    search = Search(
        Finder(fit, grid), faint_threshold_for(fit), floor, watcher(solver, fit.evaluations)
    )
    fit = search.prune(search.grow_with_lookahead(fit))
    if prepared.given.mask is not None and not fit.gains.phased:
        fit = _move_into_mask(fit, _position_weights(prepared, grid), grid)
    fit = replace(fit, gains=fit.gains.with_floor(chosen.noise_floor))
    return Location(prepared, grid, _transfer_fit(fit, prepared.data, chosen))


def _with_automatic_averaging(prepared: Prepared) -> Prepared:
    """Return averaged data as if they had come so, with no averaging asked for."""
    given = replace(prepared.given, average_time=None, average_channels=None)
    return replace(prepared, given=given, data=prepared.thermal or prepared.data)


def _thin_for_search(data: Observation) -> Observation:
    """Thin data that averaging has left too many."""
    return data if len(data) <= _MOST_SAMPLES else data.take(thin_samples(data, _MOST_SAMPLES))


def _transfer_fit(fit: GaussianFit, data: Observation, chosen: WideSettings) -> GaussianFit:
    """Return the same Gaussians with the gains of ``data``, if they were fitted to others."""
    if len(fit.gains.data) == len(data):
        return fit
    model = fit.sky.total(data)
    gains = first_gains(data, model, chosen.noise_floor, chosen.given)
    gains = gains.with_phases(model) if fit.gains.phased else gains
    return replace(fit, gains=gains.choose_intervals().learned().learned())


def _initial_fit(prepared: Prepared, sky: Gaussians, chosen: WideSettings) -> GaussianFit:
    data = _thin_for_search(prepared.data)
    model, seen = sky.visibilities(data).sum(axis=1), estimates.outline(prepared.data).flux
    gains = first_gains(data, model, _FIRST_FLOOR, chosen.given)
    # Intra-site baselines see all that there is, unless the others plainly see more.
    whole = prepared.intra_site_flux or 0.0
    return GaussianFit(
        sky, gains, max(whole, 1.1 * seen) if whole > seen / 2 else _MOST_UNSEEN * seen
    )


def _run_search(fit: GaussianFit, search: Search, floor: float) -> GaussianFit:
    """Grow with free phases, then use the phases if they are calibrated, learn, and prune."""
    fit = with_known_gains(search.grow(fit, floor))
    return search.prune(search.grow(fit))


def _place_in_field(prepared: Prepared, fit: GaussianFit) -> tuple[Prepared, Grid, GaussianFit]:
    """Choose the field; or, if it was given, move the Gaussians into it as the phases allow."""
    given, sky = prepared.given, fit.sky
    if not field.is_given(given):
        sky = sky if fit.gains.phased else sky.moved(-sky.core)
        room = (
            _SIGMAS * np.sqrt(np.einsum("kii->ki", sky.covariance)) + _MARGIN_FRINGES * sky.fringe
        )
        low, high = (sky.place - room).min(axis=0), (sky.place + room).max(axis=0)
        prepared, grid = field.bounding_grid(prepared, low, high, sky.core)
    else:
        prepared, grid = field.fine_grid(prepared)
        weights = _position_weights(prepared, grid)
        moved = _shift_to_best_overlap(sky, weights, grid)
        here, there = (np.sum(each.draw(grid) * weights) for each in (sky, moved))
        if fit.gains.phased and here > there / 2:
            return prepared, grid, fit
        if given.mask is not None and given.prior is None:
            moved = _centred_if_allowed(moved, log_mask(given.mask, grid) == 0, grid)
        sky, fit = moved, replace(fit, gains=fit.gains.without_phases())
    fit = fit.with_sky(sky)
    return prepared, grid, replace(fit, gains=fit.gains.restart_phases())


def _centred_if_allowed(sky: Gaussians, allowed: Bools, grid: Grid) -> Gaussians:
    """Put the core at the origin if the mask holds as much there.

    That is where an unmasked image has it, and masks and regions are drawn on such images.
    """
    centred = sky.moved(-sky.core)
    held, most = (each.draw(grid)[allowed].sum() for each in (centred, sky))
    return centred if held >= _AS_MUCH * most else sky


def _move_into_mask(fit: GaussianFit, weights: Floats, grid: Grid) -> GaussianFit:
    """With free phases the Gaussians can drift as they are fitted, and leave a small mask empty."""
    moved = _shift_to_best_overlap(fit.sky, weights, grid)
    here, there = (np.sum(each.draw(grid) * weights) for each in (fit.sky, moved))
    if here > there / 2:
        return fit
    fit = fit.with_sky(moved)
    return replace(fit, gains=fit.gains.restart_phases())


def _position_weights(prepared: Prepared, grid: Grid) -> Floats:
    """Return each pixel's weight under the mask and the prior, a little higher in the middle."""
    allowed, prior = np.exp(log_mask(prepared.given.mask, grid)), prepared.given.prior
    weights = allowed if prior is None else allowed * np.maximum(prior.regrid(grid).i, 0)
    east, north = centroid(grid, weights if weights.any() else allowed)
    return weights * (
        1 - ((grid.x - east) ** 2 + (grid.y[:, None] - north) ** 2) / (3 * grid.fov) ** 2
    )


def _shift_to_best_overlap(sky: Gaussians, weights: Floats, grid: Grid) -> Gaussians:
    """Put the core on the pixel at which the Gaussians overlap ``weights`` most."""
    count = 2 * grid.shape[0] - 1
    plane = sky.moved(-sky.core).draw(Grid(Radians(count * grid.pixel), count))
    overlap = overlaps(plane, weights, inside=True)[::-1, ::-1]
    row, column = np.unravel_index(overlap.argmax(), overlap.shape)
    return sky.moved(np.array([grid.x[column], grid.y[row]]) - sky.core)


def confine_to_mask(image: Image, prepared: Prepared, grid: Grid) -> Image:
    """Return what the mask allows of a search's image, slid into it if most lies outside."""
    weights, last = _position_weights(prepared, grid), grid.shape[0] - 1
    row, column = np.unravel_index(image.i.argmax(), image.i.shape)
    peak = Radians(image.grid.x[column]), Radians(image.grid.y[row])
    plane = image.regrid(Grid(Radians((2 * last + 1) * grid.pixel), 2 * last + 1, centre=peak)).i
    overlap = overlaps(plane, weights, inside=True)
    row, column = np.unravel_index(overlap.argmax(), overlap.shape)
    here, there = image.regrid(grid).i, plane[row : row + last + 1, column : column + last + 1]
    best = here if np.sum(here * weights) > np.sum(there * weights) / 2 else there
    return Image(grid, best * (log_mask(prepared.given.mask, grid) == 0))


def watcher(solver: Solver, counted: int = 0, *, centred: bool = False) -> Watcher:
    """Return a function that reports each fit to the solver, and may raise `Stopped`.

    If ``centred``, a sky with free phases is drawn with its core where the finished image has it.
    """
    last = perf_counter()

    def watch(fit: GaussianFit) -> None:
        nonlocal counted, last

        def draw() -> Image:
            sky = fit.sky.moved(-fit.sky.core) if centred and not fit.gains.phased else fit.sky
            width = 2 * np.max(np.abs(sky.place).T + 3 * (sky.size + sky.fringe))
            grid = Grid(Radians(width), 128)
            return Image(grid, sky.draw(grid))

        solver.evaluations += max(fit.evaluations - counted, 0)
        solver.seconds += perf_counter() - last
        counted, reports = fit.evaluations, len(solver.history)
        chi2 = {"visibility": fit.gains.excess(0)}
        if solver.report("search", _SHARE * reports / (reports + 20), draw, chi2):
            raise Stopped
        last = perf_counter()

    return watch
