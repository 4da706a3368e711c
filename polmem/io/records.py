"""Trees of polmem's objects as JSON, with their arrays in FITS extensions. Nothing is pickled.

A value that JSON lacks becomes an object with one key, which names its type. A dataclass is
stored field by field, so a new field needs nothing here but a default for older files.
"""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple, TypeVar

import numpy as np

from polmem.core.array import Array, Station
from polmem.core.beam import Beam
from polmem.core.errors import FileError
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.provenance import Provenance
from polmem.core.source import Source
from polmem.core.units import Radians, exact_angle, to_radians
from polmem.io.fits_reading import Hdu, read_hdus, tables
from polmem.io.opening import PathLike, check_version, reading
from polmem.io.record_arrays import ArrayReader, PlainArrays

Stored = TypeVar("Stored")
CORE_CLASSES = (Array, Beam, Grid, Image, Observation, Provenance, Source, Station)


class Mark(NamedTuple):
    """A format's ``name``, the ``card`` that holds its ``version``, and its record's extension."""

    name: str
    card: str
    version: int
    extension: str


class Packer:
    """Turns values into JSON's types, and collects their arrays in ``hdus``."""

    def __init__(self, classes: Iterable[type], arrays: PlainArrays | None = None) -> None:
        self.classes = tuple(classes)
        self._arrays = arrays or PlainArrays()
        self.hdus = self._arrays.hdus

    def pack(self, value: Any, name: str) -> Any:
        """Return ``value`` in JSON's types. Its extensions are called after ``name``."""
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, Radians):
            return {"angle": exact_angle(value)}
        if isinstance(value, complex) or (isinstance(value, float) and not np.isfinite(value)):
            return {type(value).__name__: repr(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, tuple | list):
            return [self.pack(item, name) for item in value]
        if isinstance(value, Mapping):
            return {"mapping": {key: self.pack(item, name) for key, item in value.items()}}
        if isinstance(value, np.ndarray):
            return {"array": self._arrays.store(value, name)}
        if type(value) not in self.classes:
            raise TypeError(f"{name} is a {type(value).__name__}, which is not a stored class")
        return {type(value).__name__: self.pack_fields(value, f"{name}.")}

    def pack_fields(self, value: Any, prefix: str = "") -> dict[str, Any]:
        """Return the fields of a dataclass, without those that are at a default of ``None``."""
        return {
            field.name: self.pack(item, prefix + field.name)
            for field in fields(value)
            if (item := getattr(value, field.name)) is not None or field.default is not None
            if field.metadata.get("stored", True)
        }


class Unpacker:
    """Rebuilds what a `Packer` stored, from the listed classes and no others."""

    def __init__(self, classes: Iterable[type], hdus: list[Hdu]) -> None:
        self.classes = {kind.__name__: kind for kind in classes}
        self._arrays = ArrayReader(hdus)

    def unpack(self, value: Any) -> Any:
        """Return the value that `Packer.pack` was given, with lists as tuples."""
        if isinstance(value, list):
            return tuple(self.unpack(item) for item in value)
        if not isinstance(value, dict):
            return value
        ((kind, content),) = value.items()
        if kind == "angle":
            return to_radians(content, "an angle")
        if kind in ("float", "complex"):
            return float(content) if kind == "float" else complex(content)
        if kind == "array":
            return self._arrays.read(**content)
        given = self.unpack_fields(content)
        if kind == "Grid":
            given["npix"] = given.pop("shape")
        return given if kind == "mapping" else self.classes[kind](**given)

    def unpack_fields(self, content: dict[str, Any]) -> dict[str, Any]:
        """Return the fields that `Packer.pack_fields` stored."""
        return {key: self.unpack(item) for key, item in content.items()}


def read_record(
    path: PathLike, kind: type[Stored], classes: Iterable[type], mark: Mark, otherwise: str
) -> Stored:
    """Return the dataclass that a file records. ``otherwise`` is said of one without the mark."""
    with reading(path) as content:
        hdus = read_hdus(content)
        if mark.card not in hdus[0].cards:
            raise FileError(otherwise)
        check_version(hdus[0].cards[mark.card], mark.version, mark.name)
        if not (found := tables(hdus, mark.extension)):
            raise FileError(f"it is cut short or has lost its {mark.extension} extension")
        try:
            return kind(**Unpacker(classes, hdus).unpack_fields(found[0].record()))
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise FileError(f"its record is not as polmem writes it ({error})") from None
