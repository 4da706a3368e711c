"""A movie as FITS: the cube of an image, with time in the place of frequency."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.io import fits

from polmem.core.beam import Beam
from polmem.core.errors import DataError, FileError
from polmem.core.image import Image
from polmem.core.units import ARCSEC, DEGREE, SECONDS_PER_DAY, Radians
from polmem.io.fits_reading import Hdu, read_hdus, tables
from polmem.io.fits_writing import write_hdus
from polmem.io.images.cubes import cube_hdu
from polmem.io.images.files import assemble
from polmem.io.images.fits_planes import read_planes
from polmem.io.opening import PathLike, check_version, reading
from polmem.variability.movie import Movie

VERSION = 2
_BEAM_UNITS = {"BMAJ": "arcsec", "BMIN": "arcsec", "BPA": "deg"}
_SIZES = np.array([ARCSEC, ARCSEC, DEGREE])


def movie_hdus(movie: Movie) -> list[Any]:
    """Return the cube, whose times are those of the frames' middles, and any table of beams."""
    frames, listed = movie.frames, list[Any]()
    if len(beams := {frame.beam for frame in frames}) > 1:
        if None in beams:
            raise DataError("A file cannot hold restored frames, in Jy per beam, beside others.")
        frames, listed = _with_table_of_beams(frames)
    cubes = [cube_hdu(frame) for frame in frames]
    hdu = fits.PrimaryHDU(np.concatenate([cube.data for cube in cubes], axis=1), cubes[0].header)
    day = np.floor(movie.start)
    first = (movie.start - day) * SECONDS_PER_DAY + movie.step / 2
    hdu.header["FREQ"] = hdu.header["CRVAL3"], "[Hz]"
    hdu.header.update(CTYPE3="TIME", CRVAL3=first, CDELT3=movie.step, CRPIX3=1.0, CUNIT3="s")
    hdu.header.update(TIMESYS="UTC", MJDREF=day)
    if listed:
        del hdu.header["BMAJ"], hdu.header["BMIN"], hdu.header["BPA"]
        hdu.header["CASAMBM"] = True, "each frame's beam is in the BEAMS table"
    hdu.header["PMMOVIE"] = VERSION, "version of polmem's movie format"
    return [hdu, *listed]


def write_movie(movie: Movie, path: PathLike, *, overwrite: bool = False) -> None:
    """Write the cube of right ascension, declination, time and Stokes."""
    write_hdus(movie_hdus(movie), path, overwrite)


def read_movie(path: PathLike) -> Movie:
    """Read a movie from the FITS cube that `Movie.write` wrote.

    Parameters
    ----------
    path : path-like
        The FITS file.

    Returns
    -------
    Movie
        The frames, in Jy per pixel, with their times.
    """
    with reading(path) as content:
        hdus = read_hdus(content)
        hdu = hdus[0]
        if "PMMOVIE" in hdu.cards:
            check_version(hdu.cards["PMMOVIE"], VERSION, "movie")
        axes = 5 if hdu.cards.get("PMMOVIE") == 1 else 4  # Version 1 had time as a fifth axis.
        if "PMMOVIE" not in hdu.cards or len(hdu.shape) != axes or not hdu.data:
            raise FileError("it is not a polmem movie; an image can be read with read_image")
        time = 5 if axes == 5 else 3
        count, cards = hdu.shape[time - 1], hdu.cards | {"NAXIS": 4, "NAXIS3": 1}
        parts = np.moveaxis(hdu.pixels(), axes - time, 0)
        frames = [
            assemble(
                read_planes([Hdu(cards | beam, hdu.history, memoryview(part.tobytes()))], False)
            )
            for part, beam in zip(parts, _beam_cards(hdus, count), strict=True)
        ]
        step = hdu.number(f"CDELT{time}")
        start = hdu.number("MJDREF") + (hdu.number(f"CRVAL{time}") - step / 2) / SECONDS_PER_DAY
        return Movie(tuple(frames), start, step)


def _with_table_of_beams(frames: Sequence[Image]) -> tuple[tuple[Image, ...], list[Any]]:
    """Return CASA's table, and the frames with their beams rounded to its single precision."""
    beams = [frame.beam for frame in frames if frame.beam is not None]
    sizes = (np.array([[b.major, b.minor, b.angle] for b in beams]) / _SIZES).astype(np.float32)
    stokes, frame = np.indices((4, len(frames))).reshape(2, -1)
    columns = [
        fits.Column(name, "E", unit, array=values[frame])
        for (name, unit), values in zip(_BEAM_UNITS.items(), sizes.T, strict=True)
    ]
    columns += [fits.Column("CHAN", "J", array=frame), fits.Column("POL", "J", array=stokes)]
    table = fits.BinTableHDU.from_columns(columns, name="BEAMS")
    table.header.update(NCHAN=len(frames), NPOL=4)
    rounded = (Beam(*map(Radians, row)) for row in sizes * _SIZES)
    return tuple(replace(f, beam=b) for f, b in zip(frames, rounded, strict=True)), [table]


def _beam_cards(hdus: list[Hdu], count: int) -> list[dict[str, Any]]:
    """Return the cards that give each frame its own beam, if the file has a table of them."""
    for table in tables(hdus, "BEAMS"):
        sizes = np.transpose([table.numbers(name)[:count] for name in _BEAM_UNITS])
        if len(sizes) < count:
            raise FileError(f"its BEAMS table has {len(sizes)} beams for {count} frames")
        return [
            dict(zip(_BEAM_UNITS, row, strict=True)) for row in (sizes * _SIZES / DEGREE).tolist()
        ]
    return [{}] * count
