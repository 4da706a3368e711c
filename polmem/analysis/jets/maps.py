"""A map with its noise, and the FITS files that such a map comes from and goes to."""

from dataclasses import dataclass
from os import PathLike as AnyPath
from typing import Any

from polmem.analysis.rotation_map import RotationMap, read_rotation_measure
from polmem.analysis.spectra.spectral_map import SpectralMap, read_spectral_index
from polmem.core.errors import OptionError
from polmem.core.image import Image
from polmem.imaging.result.files import read_result
from polmem.imaging.result.result import Result
from polmem.io.fits_reading import is_fits, read_hdus
from polmem.io.images.cubes import cube_hdu
from polmem.io.images.files import read_image
from polmem.io.opening import PathLike, reading

_READERS = {"PMRESULT": read_result, "PMRM": read_rotation_measure, "PMSPEC": read_spectral_index}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NoisyImage:
    """A restored ``image``, with the rms of I, and of Q and U, in Jy per beam; 0 if unknown."""

    image: Image
    noise: float
    pol_noise: float


Subject = Image | Result | NoisyImage | PathLike


def opened(subject: Subject | SpectralMap | RotationMap) -> Any:
    """Return what a path holds, with all that polmem recorded in it. Anything else stays."""
    if not isinstance(subject, str | AnyPath):
        return subject
    with reading(subject) as content:
        first = read_hdus(content)[0] if is_fits(content) else None
        cards = first.cards if first else {}
        # Other programs' NOISE is a theoretical figure, in a unit of their own.
        stated = (
            first and "PMIMAGE" in cards and [first.number(k, 0) for k in ("NOISE", "POLNOISE")]
        )
    for card, read in _READERS.items():
        if card in cards:
            return read(subject)
    image = read_image(subject)
    if stated and image.beam is not None:
        return NoisyImage(image=image, noise=stated[0], pol_noise=stated[1])
    return image


def opened_image(subject: Subject) -> Image | Result | NoisyImage:
    """Do as `opened` does, and refuse all that is no picture of the brightness."""
    if isinstance(found := opened(subject), SpectralMap | RotationMap):
        raise OptionError("A map of spectral index or rotation measure can only be sliced.")
    if not isinstance(found, Image | Result | NoisyImage):
        raise OptionError(f"An image, a result or a path is needed, not {type(found).__name__}.")
    return found


def noisy_hdu(sky: NoisyImage) -> Any:
    """Return the cube in Jy per beam, with its noise in the header."""
    hdu = cube_hdu(sky.image)
    if sky.noise:
        hdu.header["NOISE"] = sky.noise, "[Jy/beam] rms of Stokes I"
    if sky.pol_noise:
        hdu.header["POLNOISE"] = sky.pol_noise, "[Jy/beam] rms of Q and of U"
    return hdu
