"""Faraday rotation: images at several frequencies on one grid and beam, and the line through χ."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import chdtri

from polmem.analysis.faraday_fit import fit_lines, search_range
from polmem.analysis.rotation_map import MASK, RotationMap
from polmem.analysis.spectra import inputs
from polmem.analysis.spectra.matching import matches_of
from polmem.analysis.spectra.registration import Place, Registration, Shifts, disagreements
from polmem.core.beam import Beam
from polmem.core.columns import Floats
from polmem.core.errors import DataError, OptionError, warn
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.parsers import number, positive, within
from polmem.core.units import SPEED_OF_LIGHT, AngleLike, Radians, to_radians
from polmem.fourier.alignment import align, moved
from polmem.imaging.result.error_maps import ErrorMaps, error_maps
from polmem.imaging.result.result import Result
from polmem.imaging.settings.requested import Settings
from polmem.imaging.solve.progress import Reporter
from polmem.threads import serial_blas

SAMPLES = 12
_MOST_BANDS = 8
_MOST_PIXELS = 512
_LEAST_ERROR = 1e-6
_MISFIT_CHANCE = 0.001
_RIVAL_CHI2 = 9.0


@serial_blas
def rotation_measure(
    data: Observation | Sequence[Observation | Result],
    settings: Settings | None = None,
    *,
    bands: int | None = None,
    beam: Beam | None = None,
    slide: bool = True,
    shifts: Shifts | None = None,
    reference: Place | None = None,
    match_uv: bool = False,
    max_rm: float | None = None,
    sigmas: float = 3.0,
    evpa_error: AngleLike = "0deg",
    workers: int | None = None,
    report: Reporter | None = None,
    **options: Any,
) -> RotationMap:
    """Map the Faraday rotation measure (RM) from data at several frequencies.

    Each band is imaged, and the images are aligned and brought to one grid and beam. The line χ =
    χ₀ + RM λ² is then fitted to the polarization angle in every pixel. An angle is known only
    modulo π, so a true RM beyond ``max_rm`` can come back as a wrong one within the range.

    Parameters
    ----------
    data : Observation, or sequence of Observation or Result
        One observation with several frequencies, or several observations. A polarized result that
        was made with ``samples`` may stand for a band.
    settings : Settings, optional
        The options of `polmem.reconstruct`. Unless they say otherwise, 12 ``samples`` are drawn to
        give the errors.
    bands : int, optional
        The number of bands into which each observation is split. By default each of several
        observations is one band, and a single one gives a band for each frequency, up to 8.
    beam : Beam, optional
        The common restoring beam. By default it is the largest of the fitted beams.
    slide : bool, default True
        Whether to align the bands by their Stokes I, as images made from closure phases need.
        Otherwise they are placed by their coordinates.
    shifts : mapping, optional
        Your own alignment, as the (east, north) move of each band's image by its frequency, such as
        ``{"15GHz": ("0.1mas", "-0.2mas")}``. A band that is not named stays where it is.
    reference : pair of str or Quantity, optional
        The (east, north) offset of a component on which to align the bands, measured from the peak
        of the highest band. The component should be optically thin.
    match_uv : bool, default False
        Whether to keep only the range of baseline lengths that all the bands have.
    max_rm : float, optional
        The largest ``|RM|`` to consider, in rad/m². By default it is the RM that turns the two
        closest bands 90° apart, but no more than turns χ by 20π across all the bands.
    sigmas : float, default 3
        The significance that Stokes I and the polarization must have in every band for a pixel to
        be fitted.
    evpa_error : str or Quantity, default "0deg"
        The rms error of each band's angle calibration, which is added in quadrature to the errors
        of χ.
    workers : int, optional
        The number of threads. By default there is one for each core.
    report : callable, optional
        Called as ``report(done, total)`` with the number of bands that are imaged, and the number
        in all.
    **options
        Options of `polmem.reconstruct` for all the bands, which override ``settings``.

    Returns
    -------
    RotationMap
        The RM in rad/m² and the angle at zero wavelength, with their errors.
    """
    inputs.check_beam(beam)
    parts = inputs.split_into_bands(data, bands, _MOST_BANDS, "A rotation measure")
    registration = Registration.of(parts, shifts, reference)
    if registration.given and not slide:
        raise OptionError("Shifts or a reference slide the bands, so slide cannot be off.")
    parts, notes = inputs.on_shared_baselines(parts, match_uv)
    fit = RotationFit.of(parts, max_rm=max_rm, evpa_error=evpa_error, sigmas=sigmas)
    options = fit.options((settings or Settings()).given() | options | {"workers": workers})
    results = inputs.imaged(parts, options, report, len(parts))
    beam, highest = beam or inputs.largest_beam(results), results[-1].image
    matches = matches_of(results)
    if registration.given:
        offsets = registration.moves(results, matches)
    else:
        offsets = np.array([_offset(each.image, highest, beam, slide) for each in results])
    results = [replace(r, image=replace(r.image, source=highest.source)) for r in results]
    found = fit.fitted(results, offsets, beam, _common_grid(results, beam))
    how = registration.note("by their whole images" if slide else "by their coordinates")
    found = replace(found, shifts=offsets, notes=(how, *notes, *found.notes))
    misplaced = disagreements(results, matches, offsets)
    doubts = (
        *inputs.band_warnings(results),
        *inputs.far_dates(results),
        *misplaced,
        *found.warnings,
    )
    for sentence in doubts:
        warn(sentence)
    return replace(found, warnings=doubts)


@dataclass(frozen=True, eq=False)
class RotationFit:
    """A request that has been checked: the bands' λ² in m², and the options of the fit."""

    squares: Floats
    max_rm: float
    sigmas: float
    calibration: float

    @classmethod
    def of(
        cls,
        parts: Sequence[inputs.Part],
        *,
        max_rm: float | None,
        evpa_error: AngleLike,
        sigmas: float = 3.0,
    ) -> Self:
        """Check all that can be checked before any band is imaged."""
        max_rm = None if max_rm is None else positive(number)(max_rm, "max_rm")
        sigmas = positive(number)(sigmas, "sigmas")
        calibration = within(to_radians, 0)(evpa_error, "evpa_error")
        for part in parts:
            name = inputs.name_of(part)
            if isinstance(part, Result) and (not part.samples or part.image.p is None):
                raise OptionError(f"The result at {name} needs polarization and samples.")
            if not inputs.data_of(part).has_polarization:
                raise DataError(f"The data at {name} have no cross hands (RL or LR).")
        squares = (SPEED_OF_LIGHT / np.array(list(map(inputs.frequency_of, parts)))) ** 2
        return cls(squares, search_range(squares, max_rm), sigmas, calibration)

    @staticmethod
    def options(given: dict[str, Any], purpose: str = "A rotation measure") -> dict[str, Any]:
        """Return the options with which to image the bands."""
        if given.get("polarization") is False:
            raise OptionError(f"{purpose} needs polarization, so that cannot be switched off.")
        return given | {"samples": given.get("samples") or SAMPLES}

    def fitted(
        self, results: Sequence[Result], offsets: Floats, beam: Beam, grid: Grid
    ) -> RotationMap:
        """Move each band by its (east, north) offset, and fit the lines at one beam."""
        bands = [
            error_maps(moved(each.image, by), [moved(one, by) for one in each.samples], beam, grid)
            for each, by in zip(results, offsets, strict=True)
        ]
        found = _fitted(bands, self.squares, self.max_rm, self.sigmas, self.calibration)
        simulated = any(result.provenance.simulated for result in results)
        notes = tuple(inputs.turn_notes(results))
        return replace(found, notes=notes, warnings=tuple(_doubts(found)), simulated=simulated)


def _offset(image: Image, reference: Image, beam: Beam, slide: bool) -> Floats:
    """Return the move that best matches an image to another, or else that their centres give."""
    if not slide or image is reference or min(image.flux, reference.flux) <= 0:
        return np.subtract(image.referred_to(reference.source).grid.centre, image.grid.centre)
    alike = Image(image.grid, image.i * reference.flux / image.flux)
    return np.subtract(align(alike, reference, beam=beam).grid.centre, image.grid.centre)


def _common_grid(results: Sequence[Result], beam: Beam) -> Grid:
    """Return a square that holds the widest field, which for a jet lies off the phase centre."""
    grids = [result.image.grid for result in results]
    widest = max(grids, key=lambda grid: grid.pixel * max(grid.shape))
    fov = Radians(widest.fov * max(widest.shape) / widest.shape[1])
    pixel = max(min(grid.pixel for grid in grids), beam.minor / 10)
    return Grid(fov, min(round(fov / pixel), _MOST_PIXELS), centre=widest.centre)


def _fitted(
    bands: list[ErrorMaps], squares: Floats, max_rm: float, sigmas: float, calibration: float
) -> RotationMap:
    angles = np.stack([band.image.evpa for band in bands])
    errors = np.hypot(np.array([band.evpa for band in bands]), max(calibration, _LEAST_ERROR))
    seen = np.all([band.significant(sigmas) for band in bands], axis=0)
    line = fit_lines(squares, angles[:, seen], errors[:, seen], max_rm)
    freedom = len(bands) - 2
    limit = chdtri(freedom, _MISFIT_CHANCE) if freedom else 1e-3
    mask = np.full(seen.shape, MASK.index("faint"))
    mask[seen] = np.select(
        [line.chi2 > limit, line.rival_chi2 < line.chi2 + _RIVAL_CHI2],
        [MASK.index("misfit"), MASK.index("ambiguous")],
    )

    def spread(values: Floats) -> Floats:
        plane = np.full(seen.shape, np.nan)
        plane[seen] = values
        return np.where(mask == 0, plane, np.nan)

    return RotationMap(
        rm=spread(line.rm),
        rm_error=spread(line.rm_error),
        evpa0=spread(line.evpa0),
        evpa0_error=spread(line.evpa0_error),
        mask=mask,
        images=tuple(band.image for band in bands),
        evpa_errors=errors,
        max_rm=max_rm,
    )


def _doubts(found: RotationMap) -> Iterator[str]:
    counts = found.counts()
    if (seen := found.mask.size - counts["faint"]) == 0:
        yield "No pixel is significantly polarized in every band: try fewer bands or a wider beam."
    if counts["misfit"] > seen / 2:
        yield (
            "In most polarized pixels χ does not follow λ²: allow for calibration with evpa_error, "
            "or try a larger max_rm."
        )
    if counts["ambiguous"] > seen / 2:
        yield "In most polarized pixels several rotation measures fit: give a smaller max_rm."
