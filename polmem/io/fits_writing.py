"""What polmem's FITS files share: names that stay text, a JSON extension, and a safe write."""

import json
import zlib
from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from astropy.io import fits

from polmem.io.atomic import atomic_write
from polmem.io.fits_reading import BLOCK
from polmem.io.opening import PathLike
from polmem.version import __version__

ORIGIN = f"polmem {__version__}"


def header_text(name: str) -> str:
    """Percent-encode whatever a FITS string cannot hold, or Astropy would take for syntax."""
    text = quote(name, safe=" !#$()*+,/:;<=>?@[]^{|}", errors="replace").replace(": ", "%3A ")
    return text if text == text.strip() else text.replace(" ", "%20")


def record_hdu(name: str, record: Any) -> fits.BinTableHDU:
    """Return a table whose one cell is ``record`` as JSON."""
    text = json.dumps(record).encode("ascii")
    shape = {"BITPIX": 8, "NAXIS": 2, "NAXIS1": len(text), "NAXIS2": 1, "PCOUNT": 0, "GCOUNT": 1}
    column = {"TFIELDS": 1, "TTYPE1": "JSON", "TFORM1": f"{len(text)}A"}
    header = fits.Header({"XTENSION": "BINTABLE", **shape, **column, "EXTNAME": name})
    # CASA holds a card's integer in 32 bits, with a sign.
    header["CRC32"] = (zlib.crc32(text) + 2**31) % 2**32 - 2**31, "of the JSON"
    # From columns, Astropy would load its tables and look at each character, for 0.2 s in all.
    padding = bytes(-len(text) % BLOCK)
    return fits.BinTableHDU.fromstring(header.tostring().encode("ascii") + text + padding)


def write_hdus(hdus: Sequence[Any], path: PathLike, overwrite: bool) -> None:
    """Verify the HDUs against the FITS standard, and write them atomically."""
    with atomic_write(path, overwrite=overwrite) as file:
        fits.HDUList(list(hdus)).writeto(file, output_verify="exception")
