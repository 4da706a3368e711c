"""A `Result` as one FITS file: the image as the primary cube, and all the rest in extensions."""

import json
from typing import Any

import numpy as np
from astropy.io import fits

from polmem.calibration.outliers import Outliers
from polmem.core.errors import warn
from polmem.core.image import Image
from polmem.core.units import DEGREE
from polmem.imaging.methods.circular import CircularStatistics
from polmem.imaging.result.residuals import ResidualStatistics
from polmem.imaging.result.result import Result
from polmem.imaging.result.tables import ResidualTables
from polmem.imaging.settings.plan import Plan
from polmem.imaging.settings.requested import Settings, plain
from polmem.imaging.solve.islands import Island
from polmem.imaging.solve.prediction import Prediction
from polmem.imaging.solve.progress import Step
from polmem.instrument.chain import JonesSolution
from polmem.instrument.solutions import Gains, Leakage, RLGains
from polmem.io.fits_writing import record_hdu, write_hdus
from polmem.io.images.cubes import beam_cards, cube_hdu, map_cards
from polmem.io.images.files import is_model_name
from polmem.io.opening import PathLike
from polmem.io.record_arrays import CompactArrays, Cube
from polmem.io.records import CORE_CLASSES, Mark, Packer, read_record
from polmem.variability.movie import Movie

# A new field of Result is stored by itself. If it holds a new dataclass, name that class here.
_CLASSES = (
    *(*CORE_CLASSES, Movie, ResidualStatistics, ResidualTables, Settings, Step),
    *(Gains, Leakage, RLGains, CircularStatistics, JonesSolution, Outliers, Plan, Prediction),
    Island,
)
_MARK = Mark("result", card="PMRESULT", version=4, extension="RESULT")


def write_result(result: Result, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a result whole, so that `read_result` gives back every number exactly."""
    write_hdus(result_hdus(result, path), path, overwrite)


def result_hdus(result: Result, path: PathLike) -> list[Any]:
    """Return those of the file, and warn if ``path`` would mislead."""
    if is_model_name(path):
        warn(f"{path} is a FITS file despite its name. For a Difmap model, use result.image.write.")
    cube = cube_hdu(result.image)
    # Other programs would take BMAJ for a blur that the pixels already have.
    fitted = beam_cards(result.beam, "fitted beam; not applied")
    cube.header.update({f"FIT{key}": card for key, card in fitted.items()})
    if result.residual_statistics is not None:
        cube.header.update(_noise_cards(result.residual_statistics))
    if result.prediction is not None:
        cube.header["UNSEEN"] = (
            result.prediction.unseen,
            "error on unseen baselines, over the noise",
        )
    cube.header["SETTINGS"] = _settings_card(result.settings)
    cube.header[_MARK.card] = _MARK.version, "version of polmem's result format"
    cubes = [Cube(cube, _cube_factor(result.image)), *_residual_cubes(result)]
    packer = Packer(_CLASSES, CompactArrays(cubes))
    record = record_hdu(_MARK.extension, packer.pack_fields(result))
    maps = _error_hdus(result) if result.samples else []
    return [*(each.hdu for each in cubes), *maps, record, *packer.hdus]


def read_result(path: PathLike) -> Result:
    """Read a result that `Result.write` or ``polmem image`` wrote.

    Parameters
    ----------
    path : str or path-like
        The FITS file.

    Returns
    -------
    Result
        The result, with every number as it was written.

    Raises
    ------
    FileError
        If the file cannot be read or is not a result. A plain image needs `read_image`.
    """
    otherwise = "it is not a polmem result; an image can be read with read_image"
    return read_record(path, Result, _CLASSES, _MARK, otherwise)


def _cube_factor(image: Image) -> float:
    """Return what `cube_hdu` multiplies an image by."""
    return 1.0 if image.beam is None else float(image.beam.area / image.grid.pixel**2)


def _residual_cubes(result: Result) -> list[Cube]:
    """Return the residual cube for other programs, with its figures in its header."""
    if result.residual is None or (found := result.residual_statistics) is None:
        return []
    cube = cube_hdu(result.residual)
    planes = 1 + "IQUV".index(cube.header["PMSTOKES"][-1])
    hdu = fits.ImageHDU(cube.data[:planes].astype(np.float32), cube.header, "RESIDUAL")
    cards = {
        "RMS": (found.rms, "[Jy/beam] of Stokes I"),
        "THERMAL": (found.thermal_rms, "[Jy/beam] rms from the data's errors alone"),
        "POLRMS": (found.pol_rms, "[Jy/beam] of Q and of U"),
        "PEAK": (found.peak, "[Jy/beam] largest residual of Stokes I"),
        "PEAKEAST": (found.peak_east / DEGREE, "[deg] its offset from the phase centre"),
        "PEAKNRTH": (found.peak_north / DEGREE, "[deg]"),
        "POINTERR": (found.point_error, "[Jy] of a faint point, with the gains free"),
    }
    hdu.header.update(_noise_cards(found) | _stated(cards))
    return [Cube(hdu, _cube_factor(result.residual))]


def _noise_cards(found: ResidualStatistics) -> dict[str, Any]:
    cards = {
        "NOISE": (found.noise, "[Jy/beam] rms of false peaks in Stokes I"),
        "POLNOISE": (found.pol_noise, "[Jy/beam] likewise in Q and in U"),
        "DYNRANGE": (found.dynamic_range, "restored peak over NOISE"),
    }
    return _stated(cards)


def _stated(cards: dict[str, Any]) -> dict[str, Any]:
    return {key: card for key, card in cards.items() if card[0] is not None}


def _error_hdus(result: Result) -> list[Any]:
    """Return the error maps for other programs; `read_result` works from the samples."""
    errors = result.errors()
    image = errors.image
    maps: dict[str, tuple[Any, str]] = {"I_ERROR": (errors.i * _cube_factor(image), "JY/BEAM")}
    if errors.m is not None and errors.evpa is not None:
        maps |= {"M_ERROR": (errors.m, ""), "EVPA_ERROR": (errors.evpa / DEGREE, "deg")}
    if errors.v is not None:
        maps["V_ERROR"] = errors.v * _cube_factor(image), "JY/BEAM"
    maps = {name: (plane.astype(np.float32), unit) for name, (plane, unit) in maps.items()}
    maps["SIGNIFICANT"] = errors.significant().astype(np.uint8), ""
    count = {"NSAMPLES": len(result.samples)}
    return [
        fits.ImageHDU(plane, fits.Header(map_cards(image, unit) | count), name)
        for name, (plane, unit) in maps.items()
    ]


def _settings_card(settings: Settings) -> str:
    """Return the settings as JSON, for programs that look at the primary header alone."""
    shown = {
        name: "an image" if isinstance(value, Image) else plain(value)
        for name, value in settings.given().items()
    }
    # Quotes and ampersands have a meaning in a continued FITS string.
    return json.dumps(shown, separators=(",", ":")).replace("'", r"\u0027").replace("&", r"\u0026")
