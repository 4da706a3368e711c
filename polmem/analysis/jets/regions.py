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
    """Measure the map that `restore` gives in each region of a DS9 or CASA file.

    The table has the ``flux``, the ``peak`` and its place, and the net polarization: ``p``,
    debiased, with ``m`` and ``evpa``. ``noise`` overrides the map's rms, in Jy per beam.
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
