"""A map of rotation measures, and its FITS file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from astropy.io import fits

from polmem import upward
from polmem.core.columns import Floats, Ints
from polmem.core.image import Image
from polmem.core.units import MAS
from polmem.io.fits_writing import record_hdu, write_hdus
from polmem.io.images.cubes import map_cards
from polmem.io.opening import PathLike
from polmem.io.records import CORE_CLASSES, Mark, Packer, read_record

MASK = ("measured", "faint", "misfit", "ambiguous")
_MARK = Mark("rotation-measure", card="PMRM", version=2, extension="FARADAY")
UNITS = {"RM": "rad/m2", "RM_ERROR": "rad/m2", "EVPA0": "rad", "EVPA0_ERROR": "rad", "MASK": ""}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RotationMap:
    """A map of Faraday rotation, as `rotation_measure` returns it.

    The four fitted maps are on the grid of ``images``, and are NaN wherever ``mask`` is not 0. The
    object draws itself in Jupyter.

    Attributes
    ----------
    rm : ndarray
        The rotation measure in rad/m², in the observer's frame.
    rm_error : ndarray
        Its 1σ error, in rad/m².
    evpa0 : ndarray
        The polarization angle χ at zero wavelength, in radians east of north.
    evpa0_error : ndarray
        Its 1σ error, in radians.
    mask : int ndarray
        The state of each pixel. It is 0 where measured, 1 (faint) where a band is too faint, 2
        (misfit) where χ does not follow λ², and 3 (ambiguous) where adding another multiple of π
        fits about as well.
    images : tuple of Image
        The bands by rising frequency, aligned, on one grid and at one beam.
    evpa_errors : ndarray
        The error of χ in each band in radians, with shape (bands, rows, columns).
    max_rm : float
        The largest ``|RM|`` that was considered, in rad/m².
    shifts : ndarray or None
        The (east, north) move in radians that aligned each band's own image with the highest band.
        It is ``None`` if an older file did not record it.
    notes : tuple of str
        How the bands were aligned, any cut of their baselines, and any turns of their χ.
    warnings : tuple of str
        The warnings that were issued while the map was made.
    simulated : bool
        Whether any of the data were simulated.
    """

    rm: Floats
    rm_error: Floats
    evpa0: Floats
    evpa0_error: Floats
    mask: Ints
    images: tuple[Image, ...]
    evpa_errors: Floats
    max_rm: float
    shifts: Floats | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    simulated: bool = False

    def __repr__(self) -> str:
        return f"<RotationMap: {len(self.images)} bands, {self.counts()['measured']} pixels>"

    def counts(self) -> dict[str, int]:
        """Count the pixels in each state of the mask.

        Returns
        -------
        dict of str to int
            The numbers that are ``"measured"``, ``"faint"``, ``"misfit"`` and ``"ambiguous"``.
        """
        return {name: int((self.mask == code).sum()) for code, name in enumerate(MASK)}

    def medians(self) -> tuple[float, float] | None:
        """Return the median rotation measure and the median error of the measured pixels.

        Returns
        -------
        (float, float) or None
            The two medians in rad/m², or ``None`` if no pixel is measured.
        """
        if not (good := self.mask == 0).any():
            return None
        return float(np.median(self.rm[good])), float(np.median(self.rm_error[good]))

    def summary(self) -> str:
        """Describe the map in a few lines.

        Returns
        -------
        str
            The bands, the beam, the range searched, the counts of pixels, the median and the
            alignment.
        """
        bands = ", ".join(f"{(image.frequency or 0) / 1e9:.5g}" for image in self.images)
        lines = [
            f"Bands at {bands} GHz, restored at {self.images[0].beam}"
            + " (simulated data)" * self.simulated,
            f"Searched |RM| up to {self.max_rm:.3g} rad/m²",
            "Pixels: " + ", ".join(f"{count} {name}" for name, count in self.counts().items()),
        ]
        if medians := self.medians():
            clear = np.sum(np.abs(self.rm) > 3 * self.rm_error)
            lines.append(f"Median RM {rm_text(*medians)}; {clear} pixels differ from zero by 3σ")
        return "\n".join([*lines, *self.notes, *shift_lines(self.images, self.shifts)])

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the map as one FITS file, which `read_rotation_measure` reads.

        The primary image is the rotation measure, and all the rest is in extensions.

        Parameters
        ----------
        path : path-like
            The file to write.
        overwrite : bool, default False
            Whether to replace a file that exists. Otherwise such a file raises `polmem.FileError`.
        """
        packer = Packer(CORE_CLASSES)
        record = record_hdu(_MARK.extension, packer.pack_fields(self))
        for hdu in packer.hdus:
            if hdu.name in UNITS:
                hdu.header.update(map_cards(self.images[0], UNITS[hdu.name]))
        primary = fits.PrimaryHDU(self.rm, fits.Header(map_cards(self.images[0], UNITS["RM"])))
        primary.header[_MARK.card] = _MARK.version, "version of polmem's rotation-measure format"
        write_hdus([primary, *packer.hdus, record], path, overwrite)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return upward.rotation_measure(self)._repr_png_()


def shift_lines(images: Sequence[Image], shifts: Floats | None) -> list[str]:
    """Say how far each band's own image was moved, if that is known."""
    if shifts is None:
        return []
    moves = (
        f"{(image.frequency or 0) / 1e9:.5g} GHz by {east:+.4f}, {north:+.4f}"
        for image, (east, north) in zip(images[:-1], shifts[:-1] / MAS, strict=True)
    )
    return [f"Moved onto the highest band (mas east, north): {'; '.join(moves)}"]


def rm_text(rm: float, error: float) -> str:
    """Write a rotation measure to the second digit of its error."""
    place = 1 - int(np.floor(np.log10(error)))
    return " ± ".join(f"{round(x, place):,.{max(place, 0)}f}" for x in (rm, error)) + " rad/m²"


def read_rotation_measure(path: PathLike) -> RotationMap:
    """Read a map of Faraday rotation from its FITS file.

    Parameters
    ----------
    path : path-like
        A file that `RotationMap.write` or ``polmem faraday`` wrote.

    Returns
    -------
    RotationMap
        The map as it was written.
    """
    otherwise = "it is not a rotation-measure map of polmem's"
    return read_record(path, RotationMap, CORE_CLASSES, _MARK, otherwise)
