"""FITS headers and data, checked against the size of the file before anything is allocated.

Astropy parses the cards. The data are views of the file, because Astropy's own reader believes
a damaged header's sizes, and scales single-precision dates in single precision.
"""

import datetime
import json
import math
import re
import warnings
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from polmem.core.columns import Floats
from polmem.core.errors import FileError
from polmem.data.times import parse_date
from polmem.io.opening import FITS_START, Content

BLOCK, _CARD = 2880, 80
_MAX_HEADER_BLOCKS = 10_000
_PIXEL_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_COLUMN_TYPES = {
    "L": "u1",
    "X": "u1",
    "B": "u1",
    "I": ">i2",
    "J": ">i4",
    "K": ">i8",
    "A": "S1",
    "E": ">f4",
    "D": ">f8",
    "C": ">c8",
    "M": ">c16",
    "P": "V8",
    "Q": "V16",
}


@dataclass(frozen=True)
class Hdu:
    """One header, and the bytes of its data."""

    cards: dict[str, Any]
    history: str
    data: memoryview

    @property
    def name(self) -> str:
        """EXTNAME in capitals; empty for the primary HDU."""
        return self.text("EXTNAME").upper()

    @property
    def shape(self) -> tuple[int, ...]:
        """NAXIS1, NAXIS2 and so on: the reverse of NumPy's order."""
        return tuple(self.count(f"NAXIS{k + 1}") for k in range(self.count("NAXIS")))

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type that BITPIX names."""
        if self.cards.get("BITPIX") not in _PIXEL_TYPES:
            raise FileError("the FITS header has no valid BITPIX")
        return np.dtype(_PIXEL_TYPES[self.cards["BITPIX"]])

    def text(self, key: str) -> str:
        """Return a keyword as text; empty if it is absent."""
        return "" if self.cards.get(key) is None else str(self.cards[key]).strip()

    def date(self, key: str) -> datetime.date | None:
        """Return the day in a keyword, in any spelling that FITS has had; None if it has none."""
        return parse_date(self.text(key), fits=True)

    def number(self, key: str, default: float | None = None) -> float:
        """Return a keyword that must be a finite number, or be absent and have a default."""
        value = self.cards.get(key, default)
        if not isinstance(value, int | float) or not math.isfinite(value):
            raise FileError(f"the FITS keyword {key} is missing or is not a number")
        return float(value)

    def count(self, key: str, default: int | None = None) -> int:
        """Return a keyword that must be a whole number and not negative."""
        value = self.number(key, default)
        if value < 0 or not value.is_integer():
            raise FileError(f"the FITS keyword {key} is {value:g}, which is not a count")
        return int(value)

    def pixels(self) -> NDArray[Any]:
        """Return an image's stored values, not yet scaled."""
        size = math.prod(self.shape)
        if not 0 < len(self.shape) <= 32 or not 0 < size * self.dtype.itemsize <= len(self.data):
            raise FileError("a FITS header does not describe its image")
        return np.frombuffer(self.data, self.dtype, size).reshape(self.shape[::-1])

    def scaled(self, stored: NDArray[Any]) -> Floats:
        """Apply BSCALE and BZERO in double precision; an integer BLANK becomes NaN."""
        values = stored.astype(np.float64) * self.number("BSCALE", 1) + self.number("BZERO", 0)
        if stored.dtype.kind != "f" and "BLANK" in self.cards:
            values[stored == self.number("BLANK")] = np.nan
        return values

    @cached_property
    def fields(self) -> list[tuple[str, NDArray[Any]]]:
        """A binary table's names and stored columns, each (rows, repeat), in order."""
        if self.text("XTENSION") not in ("BINTABLE", "A3DTABLE") or len(self.shape) != 2:
            raise FileError(f"its {self.name} extension is not a binary table")
        width, rows = self.shape
        if not 0 < width <= 2**31 or self.dtype != "u1" or width * rows > len(self.data):
            raise FileError(f"the header of its {self.name} table is damaged")
        table = np.frombuffer(self.data, "u1", width * rows).reshape(rows, width)
        fields, start = [], 0
        for k in range(1, self.count("TFIELDS") + 1):
            form = re.match(r"(\d{0,9})([LXBIJKAEDCMPQ])", self.text(f"TFORM{k}"))
            if not form:
                raise FileError(f"column {k} of its {self.name} table has no valid TFORM")
            repeat, kind = int(form[1] or 1), np.dtype(_COLUMN_TYPES[form[2]])
            end = start + (-(-repeat // 8) if form[2] == "X" else repeat * kind.itemsize)
            if end > width:
                raise FileError(f"the columns of its {self.name} table are wider than its rows")
            fields.append((self.text(f"TTYPE{k}").upper(), table[:, start:end].view(kind)))
            start = end
        return fields

    def has(self, name: str) -> bool:
        """Whether a table has a column of this name, and it is not of zero width."""
        return any(name == found and column.shape[1] for found, column in self.fields)

    def field(self, name: str, kinds: str) -> tuple[int, NDArray[Any]]:
        """Return the number and stored values of a column whose NumPy kind is among ``kinds``."""
        for k, (found, column) in enumerate(self.fields, start=1):
            if found == name and column.shape[1] and column.dtype.kind in kinds:
                return k, column
        raise FileError(f"its {self.name} table has no usable {name} column")

    def vectors(self, name: str, length: int | None = None) -> Floats:
        """Return a numeric column, scaled, as (rows, length); all of it if no length is given."""
        k, column = self.field(name, "uif")
        if column.shape[1] < (length or 0):
            raise FileError(f"{name} in its {self.name} table has fewer than {length} values a row")
        values = column[:, :length].astype(np.float64)
        return values * self.number(f"TSCAL{k}", 1) + self.number(f"TZERO{k}", 0)

    def numbers(self, name: str, default: float | None = None) -> Floats:
        """Return a column of single numbers; ``default`` stands in for an absent one."""
        if default is not None and not self.has(name):
            return np.full(self.shape[1], float(default))
        return self.vectors(name, 1)[:, 0]

    def strings(self, name: str) -> list[str]:
        """Return a text column. A NUL ends a string: CASA leaves rubbish after it."""
        cells = self.field(name, "S")[1]
        return [row.tobytes().partition(b"\0")[0].decode("latin-1").strip() for row in cells]

    def record(self) -> Any:
        """Return the JSON that `fits_writing.record_hdu` stored."""
        text = bytes(self.data)
        if zlib.crc32(text) != self.number("CRC32") % 2**32:
            raise FileError(f"its {self.name} extension is damaged")
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            raise FileError(f"its {self.name} extension does not hold JSON") from None


def is_fits(content: Content) -> bool:
    """Whether the bytes begin as a FITS file does."""
    return content[: len(FITS_START)] == FITS_START


def read_hdus(content: Content) -> list[Hdu]:
    """Split a FITS file into its HDUs."""
    if not is_fits(content):
        raise FileError("it is not a FITS file")
    hdus: list[Hdu] = []
    start = 0
    while not hdus or content[start : start + 8] == b"XTENSION":
        header, start = _header(content, start)
        size = _data_size(header)
        if size > len(content) - start:
            raise FileError(
                f"it is cut short: a header promises {size:,} bytes of data, "
                f"and {max(len(content) - start, 0):,} follow"
            )
        hdus.append(Hdu(header.cards, header.history, memoryview(content)[start : start + size]))
        start += -(-size // BLOCK) * BLOCK
    if content[start : start + _CARD].strip(b"\0 \r\n"):
        raise FileError(f"it is damaged: byte {start:,} does not begin a FITS extension")
    return hdus


def tables(hdus: list[Hdu], name: str) -> list[Hdu]:
    """Return the extensions of a name, in rising order of version."""
    return sorted((hdu for hdu in hdus if hdu.name == name), key=lambda h: h.number("EXTVER", 1))


def _header(content: Content, start: int) -> tuple[Hdu, int]:
    """Parse the header at ``start``, and say where its data begin."""
    stop = min(len(content) - _CARD + 1, start + _MAX_HEADER_BLOCKS * BLOCK)
    ends = (at for at in range(start, stop, _CARD) if content[at : at + 8] == b"END     ")
    if (end := next(ends, None)) is None:
        raise FileError("it is cut short or damaged: a FITS header has no END")
    cards: dict[str, Any] = {}
    history = []
    with warnings.catch_warnings(action="ignore"):
        for image in re.findall(rb"(?s).{80}(?:CONTINUE.{72})*", content[start:end]):
            text = re.sub(r"[^ -~]", " ", image.decode("latin-1"))
            if text.startswith("HISTORY"):
                history.append(text[8:])
            elif text[8] == "=":
                cards.setdefault(text[:8].strip().upper(), _value(text))
    data_start = start + ((end - start) // BLOCK + 1) * BLOCK
    return Hdu(cards, "\n".join(history), memoryview(b"")), data_start


def _value(card: str) -> Any:
    """Return a card's value, or None: an unparsable card matters only if it is asked for."""
    try:
        value = fits.Card.fromstring(card).rawvalue
    except (fits.VerifyError, ValueError):
        return None
    return value if isinstance(value, str | int | float) else None


def _data_size(hdu: Hdu) -> int:
    shape = hdu.shape
    if not shape:
        return 0
    if hdu.cards.get("GROUPS") is True and shape[0] == 0:
        shape = shape[1:]
    elif "XTENSION" not in hdu.cards:
        return hdu.dtype.itemsize * math.prod(shape)
    return hdu.dtype.itemsize * hdu.count("GCOUNT", 1) * (hdu.count("PCOUNT", 0) + math.prod(shape))
