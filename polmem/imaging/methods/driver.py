"""The one path on which any sky is fitted through the instrument.

1. Fit Stokes I, with the gains.
2. If that shows some averages to be bad, fit it again without them.
3. Solve for the D-terms against Stokes I. If there are any, remove them and go on with the fit.
4. Let the sky remove its islands that are not significant.
5. Fit Q and U, with the leakage that is left marginalised, and then any frames.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polmem.calibration.leakage import LeakageFit
from polmem.calibration.outliers import find_bad_averages
from polmem.core.columns import Ints
from polmem.core.errors import DataError, warn
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.imaging.methods.fit import Fit, SkyFit, Unfinished
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.settings.plan import Plan
from polmem.imaging.settings.resolved import merged
from polmem.imaging.solve.solver import Solver
from polmem.imaging.terms.extra_terms import ExtraTerms
from polmem.instrument.chain import Segments

Chooser = Callable[[Prepared, ExtraTerms, Solver], tuple[SkyFit, Plan]]


def drive(choose: Chooser, prepared: Prepared, extras: ExtraTerms, solver: Solver) -> Fit:
    """Fit the sky that ``choose`` finds for the data, with all of the instrument that they need."""
    plan = None
    try:
        sky, plan = choose(prepared, extras, solver)
        if (fewer := _without_outliers(prepared, sky)) is not None:
            sky, plan = choose(fewer, extras, solver)
        if (leakage := solved_leakage(sky.prepared, sky.image, extras.leakage)) is not None:
            sky = sky.refitted(sky.prepared.corrected(leakage.corrected), solver)
        sky = sky.without_false_islands(solver)
    except Unfinished as stop:
        return replace(stop.fit, plan=plan or stop.fit.plan)
    fit = replace(sky.finished(replace(extras, leakage=leakage), solver), plan=plan)
    return fit if leakage is None else _with_final_leakage(leakage, fit)


def _without_outliers(unaveraged: Prepared, sky: SkyFit) -> Prepared | None:
    """Return the data without the averages that the image shows to be bad, if there are any."""
    given, means, segments = unaveraged.given, sky.prepared.data, sky.prepared.segments
    if given.outliers is False or given.method == "closure" or given.varies:
        return None
    if not (bad := find_bad_averages(means, sky.model)).any():
        return None
    assert segments is not None
    chosen = np.isin(_keys(unaveraged.data, segments), _keys(means, segments)[bad])
    calibration, data = unaveraged.calibration.without(unaveraged.data, chosen)
    return replace(unaveraged, data=data, calibration=calibration)


def _keys(data: Observation, segments: Segments) -> Ints:
    """Number the average to which each sample belongs."""
    places = *segments.places(data.time, data.frequency), data.station1, data.station2
    return np.ravel_multi_index(places, (*map(len, segments), *[len(data.array)] * 2))


def solved_leakage(
    prepared: Prepared, image: Image, believed: LeakageFit | None = None
) -> LeakageFit | None:
    """Solve for the D-terms against Stokes I, if they are asked for or the data show some."""
    feeds = prepared.calibration.feeds
    if not feeds.solved:
        return None
    assert feeds.leakage is not None
    fit = LeakageFit.of(feeds.leakage, prepared.calibration.intra_site)
    if believed is not None:
        fit = replace(
            fit,
            leakage=replace(fit.leakage, d_terms=believed.leakage.d_terms),
            before=believed.before,
        )
    try:
        return fit.estimate(prepared.data, image, prepared.independence, learn=not feeds.needed)
    except DataError as error:
        if feeds.needed:
            raise
        warn(f"The leakage was not solved, so do not trust the polarization. {error}")
        return None


def _with_final_leakage(leakage: LeakageFit, fit: Fit) -> Fit:
    """Take the D-terms at which the polarization's own fit, in which they were free, has ended."""
    if fit.stopped or fit.movie is not None or fit.calibrated:
        return replace(fit, leakage=leakage)
    floor = merged(fit.prepared.given, fit.choices)[0].pol_noise_floor
    final = leakage.refine(fit.prepared.data.with_noise_floor(0, cross_hands=floor), fit.image)
    unremoved = replace(final.leakage, d_terms=final.leakage.d_terms - leakage.leakage.d_terms)
    return replace(fit, leakage=final, unremoved=unremoved)
