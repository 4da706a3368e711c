"""The one call that fits a sky to several bands.

1. Split the data into bands, and image each alone.
2. Align the images, on their jets or as the user says.
3. Fit one sky to all the visibilities.
4. Draw the maps at one beam, find the cores, and check the alignment.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from polmem.analysis.faraday import RotationFit
from polmem.analysis.spectra import inputs, measures
from polmem.analysis.spectra.band import Band, align_bands
from polmem.analysis.spectra.fit import JointFit, fit_together
from polmem.analysis.spectra.matching import matches_of
from polmem.analysis.spectra.registration import (
    Place,
    Registration,
    Shifts,
    disagreements,
    lack_of_jet,
)
from polmem.analysis.spectra.spectral_map import MASK, SpectralMap
from polmem.core.beam import Beam
from polmem.core.columns import Floats
from polmem.core.errors import DataError, OptionError, warn
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.parsers import integer, number, positive, switch, within
from polmem.core.units import MAS, AngleLike
from polmem.fourier.alignment import align, moved
from polmem.imaging.result.result import Result
from polmem.imaging.settings.requested import Settings
from polmem.imaging.sky.gaussians import Gaussians
from polmem.imaging.solve.progress import Reporter
from polmem.threads import serial_blas

_BANDS_OF_ONE_FILE, _MOST_BANDS = 4, 12  # more bands leave fewer cells for each
_MOST_FLUXES = 3600  # cells times bands: the cost of a round grows as the cube of this
_USUAL_CELLS, _LEAST_CELLS, _MOST_CELLS = 1200, 300, 2000
_MOST_ERROR = 0.3  # of an index: a third of the way from a flat spectrum to a steep one
_SHOWN_SIGMAS = 3  # the maps' field holds all that is this bright in any band
_MOST_MISFIT = 2.0  # what imaging one band lets pass, before it raises the noise floor
_MOST_DEPARTURE = 0.6  # rms in log I: it is the jet's power law that aligns the bands
_LEAST_SPAN = 1.2  # of the frequencies: flux scales that err by 5% then move α by 0.4


@serial_blas
def spectral_index(
    data: Observation | Sequence[Observation | Result],
    settings: Settings | None = None,
    *,
    bands: int | None = None,
    beam: Beam | None = None,
    shifts: Shifts | None = None,
    reference: Place | None = None,
    match_uv: bool = False,
    sigmas: float = 5.0,
    cells: int | None = None,
    rotation_measure: bool = False,
    max_rm: float | None = None,
    evpa_error: AngleLike = "0deg",
    workers: int | None = None,
    report: Reporter | None = None,
    **options: Any,
) -> SpectralMap:
    """Map the spectral index and find the core shift, by fitting one sky to several bands.

    Each band is first imaged alone. The bands are then aligned on the optically thin jet, unless
    you give ``shifts`` or a ``reference``.

    Parameters
    ----------
    data : Observation, or list of Observation or Result
        One observation with several frequencies, or several. A result may stand for a band, which
        saves imaging it.
    settings : Settings, optional
        The options by which each band is first imaged. The joint fit obeys their ``mask`` and
        ``prior`` too, or else those of a result.
    bands : int, optional
        The number of bands into which each observation is split. By default each of several is one
        band, and one alone gives a band for each frequency, up to 4.
    beam : Beam, optional
        The beam of the maps. By default it is the largest of the bands' fitted beams.
    shifts : dict, optional
        The (east, north) move of each band's own image, by its frequency, as in
        ``{"15GHz": ("0.1mas", "-0.2mas")}``. A band that is not named stays where it is.
    reference : tuple of str or Quantity, optional
        The (east, north) offset, from the highest band's peak, of a component to align on. It
        cannot be given with ``shifts``.
    match_uv : bool, default False
        Whether to keep only the lengths of baseline that all the bands have. It needs observations,
        and not results.
    sigmas : float, default 5.0
        How many times their noise two bands must reach in a pixel, for it to have an index.
    cells : int, optional
        The most cells that the sky may have, from 300 to 2,000. Fewer are quicker, and fit less
        closely. By default it is 3,600 over the number of bands, up to 1,200.
    rotation_measure : bool, default False
        Whether to map the rotation measure too, in the same frame. It takes far longer.
    max_rm : float, optional
        With ``rotation_measure``, the largest ``|RM|`` to consider, in rad/m². By default the
        frequencies decide it.
    evpa_error : str or Quantity, default "0deg"
        With ``rotation_measure``, the rms error of each band's calibration of the angle.
    workers : int, optional
        The number of threads, by default one for each core.
    report : callable, optional
        A function that is called with the number of steps that are done, and the total.
    **options
        Any of the fields of `polmem.Settings` but ``primary_beam``. They override the ``settings``.

    Returns
    -------
    SpectralMap
        The index and its error, each band's image, and the core shift.
    """
    sigmas = positive(number)(sigmas, "sigmas")
    if cells is not None:
        cells = within(integer, _LEAST_CELLS, _MOST_CELLS)(cells, "cells")
    inputs.check_beam(beam)
    parts = inputs.split_into_bands(data, bands, _BANDS_OF_ONE_FILE, "A spectral index")
    _check(parts)
    registration = Registration.of(parts, shifts, reference)
    parts, notes = inputs.on_shared_baselines(parts, match_uv)
    options = (settings or Settings()).given() | options | {"workers": workers}
    imaged = [part.settings.primary_beam for part in parts if isinstance(part, Result)]
    if any([options.get("primary_beam"), *imaged]):
        raise OptionError("A spectrum takes no primary_beam, which differs from band to band.")
    rotation = None
    if switch(rotation_measure, "rotation_measure"):
        rotation = RotationFit.of(parts, max_rm=max_rm, evpa_error=evpa_error)
    elif max_rm is not None or evpa_error != "0deg":
        raise OptionError("max_rm and evpa_error are of use only with rotation_measure.")
    options = rotation.options(options) if rotation else {"polarization": False} | options
    given = Settings(mask=options.get("mask"), prior=options.get("prior"))

    results = inputs.imaged(parts, options, report, len(parts) + 1)
    if report is not None:
        report(len(parts), len(parts) + 1)
    beam = beam or inputs.largest_beam(results)
    matches = matches_of(results)
    aligned = align_bands(results, registration.moves(results, matches), given)
    cells = cells or int(np.clip(_MOST_FLUXES / len(parts), _LEAST_CELLS, _USUAL_CELLS))
    fit = fit_together(aligned, cells, held=registration.given)
    found = _make_maps(fit, results, aligned, beam, sigmas)
    offsets = np.array([_offset(result, found.restored(k)) for k, result in enumerate(results)])
    notes.insert(0, registration.note("by the joint fit"))
    found = replace(found, shifts=offsets - offsets[-1], notes=tuple(notes))
    warnings = [*inputs.band_warnings(results), *inputs.far_dates(results)]
    warnings += [*_fit_warnings(found, fit, results)]
    warnings += disagreements(results, matches, offsets, found.cores)
    if not registration.given:
        warnings += lack_of_jet(results, matches)
    if rotation:
        turned = rotation.fitted(results, offsets, beam, found.images[0].grid)
        found, warnings = replace(found, rotation=turned), [*warnings, *turned.warnings]
    for sentence in warnings:
        warn(sentence)
    return replace(found, warnings=tuple(warnings))


def _check(parts: Sequence[inputs.Part]) -> None:
    if len(parts) > _MOST_BANDS:
        raise OptionError(f"At most {_MOST_BANDS} bands can be fitted together, not {len(parts)}.")
    for one, other in pairwise(parts):
        if inputs.name_of(one) == inputs.name_of(other):
            raise DataError(f"Two of the bands are at {inputs.name_of(one)}: join them as one.")


def _make_maps(
    fit: JointFit, results: Sequence[Result], bands: Sequence[Band], beam: Beam, sigmas: float
) -> SpectralMap:
    """Move the highest band's core to the origin, and make the maps."""
    (cores, covariance), noise = measures.cores(fit), np.array([band.noise(beam) for band in bands])
    fit, frequencies = fit.moved(-cores[-1]), np.array(list(map(inputs.frequency_of, results)))
    grid, source = (
        measures.field_of(fit.skies, min(sigmas, _SHOWN_SIGMAS) * noise, beam),
        results[-1].image.source,
    )
    planes = np.array([measures.restored(sky, beam, grid) for sky in fit.skies])
    # The joint sky fills in what a band cannot see, so that band's own image must show it too.
    unmoved = moved(Image(grid, planes[0]), cores[-1]).grid
    alone = [band.signal_to_noise(beam, unmoved) for band in bands]
    signal = np.minimum(planes * beam.area / grid.pixel**2 / noise[:, None, None], alone)
    seen = np.sum(signal > sigmas, axis=0) >= 2
    maps = np.full((2, *grid.shape), np.nan)
    maps[:, seen] = measures.indices(fit, frequencies, signal, beam, grid, seen)
    mask = np.select([~seen, maps[1] > _MOST_ERROR], [MASK.index("faint"), MASK.index("uncertain")])
    index, error = np.where(mask == 0, maps, np.nan)
    return SpectralMap(
        index=index,
        index_error=error,
        mask=mask,
        images=tuple(
            Image(
                grid, plane, source=source, frequency=float(hertz), beam=beam, date=own.image.date
            )
            for plane, hertz, own in zip(planes, frequencies, results, strict=True)
        ),
        noise=noise,
        beams=tuple(result.beam for result in results),
        cores=cores - cores[-1],
        core_covariance=covariance,
        gaussians=np.array([_in_mas(sky) for sky in fit.skies]),
        misfit=fit.misfit,
        simulated=any(result.provenance.simulated for result in results),
    )


def _in_mas(sky: Gaussians) -> Floats:
    scale = sky.fringe / MAS
    return sky.table * [1, scale, scale, 1, 1, 1] + [0, 0, 0, np.log(scale), 0, 0]


def _offset(result: Result, joint: Image) -> Floats:
    """Return the move that puts a band's own image in the shared frame."""
    # The joint fit may give a band another flux scale, which must not pass for a move.
    plain = Image(result.image.grid, result.image.i * joint.flux / result.image.flux)
    own = align(plain, joint, beam=joint.beam)
    return np.subtract(own.grid.centre, result.image.grid.centre)


def _fit_warnings(found: SpectralMap, fit: JointFit, results: Sequence[Result]) -> Iterator[str]:
    for result, misfit in zip(results, found.misfit, strict=True):
        if misfit > _MOST_MISFIT:
            yield (
                f"At {inputs.name_of(result)} the joint fit leaves {misfit:.1f} times the χ² that "
                "noise or that band's own image would: try more cells, or look for bad data."
            )
    if fit.departure > _MOST_DEPARTURE:
        yield (
            "Much of the source follows no power law, so the alignment is in doubt: it may have "
            "changed between the bands, or have little thin jet."
        )
    if (span := found.frequencies[-1] / found.frequencies[0]) < _LEAST_SPAN:
        yield (
            f"The bands span only {span - 1:.1%} in frequency, so a small error in their flux "
            "scales moves every index far. Trust differences across the map, not its level."
        )
    if found.counts()["measured"] == 0:
        yield "No index is measured in any pixel: try a wider beam, or bands further apart."
