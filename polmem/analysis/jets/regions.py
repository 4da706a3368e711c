"""The flux, the peak and the polarization in the regions of a DS9 or CASA file."""

import numpy as np
from astropy import units

from polmem.analysis.jets.columns import PER_BEAM, error_of, stokes_columns
from polmem.analysis.jets.maps import Subject
from polmem.analysis.jets.measurement import Measurement, table_of
from polmem.analysis.jets.places import pixels_at, sampler, summit
from polmem.analysis.jets.restoring import Restored, restored
from polmem.core import resampling
from polmem.core.beam_algebra import BeamLike
from polmem.core.columns import Complexes, Floats
from polmem.core.image import Image
from polmem.core.units import MAS, QuantityLike
from polmem.io.opening import PathLike
from polmem.io.text.regions import read_areas


def measure_regions(
    subject: Subject,
    regions: PathLike,
    *,
    beam: BeamLike | None = None,
    noise: QuantityLike | None = None,
) -> Measurement:
    """Measure the flux, the peak and the polarization in each region of a DS9 or CASA file.

    The measurements are taken on the map that `restore` gives. The polarization is that of Q and U
    summed over the region.

    Parameters
    ----------
    subject : Result, Image, Stack or path-like
        The source to measure, or its file.
    regions : path-like
        A DS9 or CASA (CRTF) region file, in sky coordinates. An excluded region is cut out of all
        the others.
    beam : Beam, str or Quantity, optional
        The beam of the map, as a `polmem.Beam`, the FWHM of a round one, or text such as
        ``"1.2mas,0.5mas,-5deg"``. By default it is a result's fitted beam, or a restored image's
        own. An unrestored image has no default.
    noise : float, str or Quantity, optional
        The rms noise of I, Q and U in the map, in Jy per beam if a number. By default it is the
        greater of the noise that a result or its file states and that of the map's negative pixels.
        An unrestored image has none, and so gets no errors.

    Returns
    -------
    Measurement
        Its ``table`` has a row for each region, with the columns below. ``flux``, ``p``, ``m``,
        ``evpa`` and ``peak`` each have a 1σ error in ``NAME_error``. The polarization is left out
        if the map has none.

        - ``region``: the region's name.
        - ``flux`` (Jy): the flux density of Stokes I.
        - ``p`` (Jy): the net polarized flux density, corrected for the bias of noise.
        - ``m`` (%): ``p`` over ``flux``.
        - ``evpa`` (deg): the polarization angle χ, east of north.
        - ``p_limit`` (Jy), ``m_limit`` (%): 2σ upper limits. They are given where the polarization
          is below 3σ, and there ``p``, ``m`` and ``evpa`` are NaN.
        - ``peak`` (Jy/beam): the highest brightness.
        - ``peak_east``, ``peak_north`` (mas): its offset from the phase centre.
        - ``beams``: the region's area, in beams.
    """
    sky = restored(subject, beam, noise=noise)
    names, areas = zip(*read_areas(regions, sky.image), strict=True)
    places = _peaks(sky.image, areas)

    def measured(image: Image) -> tuple[Complexes, Floats]:
        planes = [image.i] if image.p is None else [image.i, image.p]
        sums = np.array([[np.sum(area * plane) for area in areas] for plane in planes], complex)
        return sums, sky.per_beam * sampler(image.i, image.grid)(places)

    (sums, peaks), others = measured(sky.image), list(map(measured, sky.samples()))
    spread = np.array([_error_per_noise(sky, area) for area in areas])
    noises = sky.noise * spread, sky.pol_noise * spread
    departures = np.reshape([each[1] for each in others], (-1, len(areas))) - peaks
    columns = {
        "region": names,
        **stokes_columns("flux", units.Jy, sums, [each[0] for each in others], noises),
        "peak": peaks * PER_BEAM,
        "peak_error": error_of(sky.noise, departures) * PER_BEAM,
        "peak_east": places.imag / MAS * units.mas,
        "peak_north": places.real / MAS * units.mas,
        "beams": [area.sum() / sky.per_beam for area in areas],
    }
    return Measurement(kind="regions", table=table_of(sky, columns), image=sky.image, areas=areas)


def _peaks(image: Image, areas: tuple[Floats, ...]) -> Complexes:
    """Return the brightest place in each area: between the pixels, unless it is on the edge."""
    grid, values, places = image.grid, sampler(image.i, image.grid), []
    for area in areas:
        inside = area >= area.max() / 2
        row, column = np.unravel_index(np.where(inside, image.i, -np.inf).argmax(), grid.shape)
        pixel = complex(grid.y[row], grid.x[column])
        top = summit(values, pixel, grid.pixel)
        stayed = np.abs(pixels_at(grid, np.array(top)) - (row, column)).max() < 0.75
        places.append(top if stayed else pixel)
    return np.array(places)


def _error_per_noise(sky: Restored, area: Floats) -> float:
    """Return the error of an area's flux for a noise of 1 Jy per beam.

    For a large area this is the root of the number of beams in it.
    """
    grid = sky.image.grid
    alike = resampling.convolve(area, grid, grid, sky.grain) * sky.grain.area / grid.pixel**2
    return float(np.sqrt(np.sum(area * alike)) / (sky.per_beam * sky.sharpening))
