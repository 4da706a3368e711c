"""Where the arrays of a record lie in a FITS file, and how they come back bit for bit."""

import hashlib
import math
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from polmem import limits
from polmem.core.columns import frozen
from polmem.core.errors import FileError
from polmem.io.fits_reading import BLOCK, Hdu

Place = dict[str, Any]

# For each kind of array, the type it is read as and the type it is stored as.
_TYPES: dict[str, tuple[type, str]] = {
    "f": (float, ">f8"),
    "c": (complex, ">f8"),
    "i": (np.int64, ">i8"),
    "b": (bool, "u1"),
}
_QUICKEST = 1  # zlib's level: higher ones take several times as long, and gain little on numbers
_PRIMARY = "PRIMARY"


class Cube(NamedTuple):
    """A Stokes cube that the file has in any case, whose values are ``factor`` times an image's."""

    hdu: Any
    factor: float


class PlainArrays:
    """Gives each array an image extension of its own, and collects those in ``hdus``."""

    def __init__(self) -> None:
        self.hdus: list[Any] = []

    def store(self, array: NDArray[Any], name: str) -> Place:
        """Return what `ArrayReader.read` needs to find the array again."""
        kind = array.dtype.kind
        parts = np.stack([array.real, array.imag], axis=-1) if kind == "c" else array
        stored = np.ascontiguousarray(parts, _TYPES[kind][1])
        facts = {"kind": kind, "shape": array.shape, "crc32": zlib.crc32(stored.tobytes())}
        return self._place(stored, name.upper()) | facts

    def _place(self, stored: NDArray[Any], name: str) -> Place:
        version = 1 + sum(hdu.name == name for hdu in self.hdus)
        if stored.size:
            self.hdus.append(fits.ImageHDU(stored, name=name, ver=version))
        return {"hdu": name, "version": version}


class CompactArrays(PlainArrays):
    """Stores equal arrays once, compressed, and none that one of the ``cubes`` holds exactly."""

    def __init__(self, cubes: Iterable[Cube] = ()) -> None:
        super().__init__()
        self._cubes = tuple(cubes)
        self._known: dict[bytes, Place] = {}

    def _place(self, stored: NDArray[Any], name: str) -> Place:
        if stored.nbytes <= BLOCK:
            return super()._place(stored, name)
        if (digest := hashlib.sha256(stored.data).digest()) not in self._known:
            self._known[digest] = self._in_a_cube(stored) or self._compressed(stored, name)
        return self._known[digest]

    def _in_a_cube(self, stored: NDArray[Any]) -> Place | None:
        count = 1 if stored.ndim == 2 else 2  # a complex plane is two, side by side
        for hdu, factor in self._cubes:
            if hdu.data.shape[-2:] != stored.shape[:2]:
                continue
            for first in range(len(hdu.data) - count + 1):
                planes = list(range(first, first + count))
                if _from_cube(hdu.data, planes, factor).tobytes() == stored.tobytes():
                    return {"hdu": hdu.name, "version": 1, "planes": planes, "factor": factor}
        return None

    def _compressed(self, stored: NDArray[Any], name: str) -> Place:
        # Numbers share their leading bytes, so those compress once they lie together.
        shuffled = stored.reshape(-1).view("u1").reshape(-1, stored.itemsize).T.tobytes()
        packed = np.frombuffer(zlib.compress(shuffled, _QUICKEST), "u1")
        if packed.nbytes > stored.nbytes - BLOCK:
            return super()._place(stored, name)
        return super()._place(packed, name) | {"compressed": True}


class ArrayReader:
    """Reads the arrays that `PlainArrays` or `CompactArrays` stored among ``hdus``."""

    def __init__(self, hdus: Sequence[Hdu]) -> None:
        self._hdus = {(hdu.name, hdu.number("EXTVER", 1)): hdu for hdu in hdus[1:]}
        self._hdus[_PRIMARY, 1] = hdus[0]

    def read(
        self,
        hdu: str,
        version: int,
        kind: str,
        shape: list[int],
        crc32: int,
        compressed: bool = False,
        planes: list[int] | None = None,
        factor: float = 1.0,
    ) -> NDArray[Any]:
        """Return the array at a place, once it has passed its checksum."""
        wanted, on_disk = _TYPES[kind]
        if 0 in shape:
            return frozen(np.empty(shape), wanted)
        if (hdu, version) not in self._hdus:
            raise FileError(f"it is cut short or has lost its {hdu} extension")
        stored = self._hdus[hdu, version].pixels()
        part = "primary cube" if hdu == _PRIMARY else f"{hdu} extension"
        try:
            if planes is not None:
                stored = _from_cube(stored, planes, factor)
            elif compressed:
                count = math.prod(shape) * (2 if kind == "c" else 1)
                stored = _decompressed(stored, np.dtype(on_disk), count)
        except (IndexError, ValueError, zlib.error):
            raise FileError(f"its {part} is damaged") from None
        if zlib.crc32(stored.tobytes()) != crc32:
            raise FileError(f"its {part} is damaged")
        values = stored.view(">c16") if kind == "c" else stored
        return frozen(values.reshape(shape), wanted)


def _from_cube(cube: NDArray[Any], planes: list[int], factor: float) -> NDArray[Any]:
    values = np.stack([cube[k, 0].astype(np.float64) / factor for k in planes], axis=-1)
    return values.astype(">f8")


def _decompressed(packed: NDArray[Any], dtype: np.dtype[Any], count: int) -> NDArray[Any]:
    size = count * dtype.itemsize
    if not 0 < size <= limits.MAX_FILE_BYTES:
        raise FileError(f"its record promises an array of {size:,} bytes")
    # No more is unpacked than the record promises, whatever the stream would grow to.
    shuffled = np.frombuffer(zlib.decompressobj().decompress(packed.tobytes(), size), "u1")
    return np.frombuffer(shuffled.reshape(dtype.itemsize, count).T.tobytes(), dtype)
