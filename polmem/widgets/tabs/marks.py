"""Where the user has asked for regions, a slice and the ridge, and what is measured there."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from polmem.analysis import Measurement, measure_regions, measure_ridge, measure_slice
from polmem.core.beam import Beam
from polmem.core.errors import DataError, FileError, collected_warnings
from polmem.core.source import Source
from polmem.core.units import Radians
from polmem.imaging.result.result import Result

KINDS = ("regions", "slice", "ridge")

Place = tuple[Radians, Radians]


@dataclass(frozen=True)
class Marks:
    """Places are (east, north). The ``ridge`` is a core and a direction, or None for either."""

    regions: tuple[tuple[Place, ...], ...] = ()
    slice: tuple[Place, Place] | None = None
    ridge: tuple[Place | None, Radians | None] | None = None

    @property
    def kinds(self) -> list[str]:
        """Those of the `KINDS` that have been drawn."""
        return [kind for kind in KINDS if getattr(self, kind)]

    def measured(self, kind: str, result: Result, scale: float) -> tuple[Measurement, list[str]]:
        """Return a measurement at ``scale`` times the fitted beam, and its warnings."""
        return _measured(Marks(**{kind: getattr(self, kind)}), result, scale)

    def region_file(self, source: Source) -> str:
        """Return the regions as DS9 writes them, for an image whose phase centre is ``source``."""
        lines = ["# Region file format: DS9", "fk5"]
        sine, cosine = np.sin(source.dec), np.cos(source.dec)
        for corners in self.regions:
            east, north = np.transpose(corners)
            towards = np.sqrt(1 - east**2 - north**2)
            meridian = towards * cosine - north * sine
            ra = (source.ra + np.arctan2(east, meridian)) % (2 * np.pi)
            dec = np.arctan2(towards * sine + north * cosine, np.hypot(east, meridian))
            numbers = np.degrees([ra, dec]).T.ravel()
            lines.append(f"polygon({','.join(f'{each:.13f}' for each in numbers)})")
        return "\n".join([*lines, ""])


@lru_cache(len(KINDS))
def _measured(one: Marks, result: Result, scale: float) -> tuple[Measurement, list[str]]:
    beam = result.beam.scaled(scale)
    with collected_warnings() as warnings, TemporaryDirectory() as folder:
        if one.slice is not None:
            found = measure_slice(result, *one.slice, beam=beam)
        elif one.ridge is not None:
            core, direction = one.ridge
            rounded = Beam(Radians(np.sqrt(beam.major * beam.minor)))
            found = measure_ridge(result, beam=rounded, core=core, direction=direction)
        else:
            path = Path(folder, "drawn.reg")
            path.write_text(one.region_file(result.image.source), encoding="utf-8")
            try:
                found = measure_regions(result, path, beam=beam)
            except FileError as error:  # The user has seen no file.
                raise DataError(str(error).replace(f" of {path}", "")) from None
            warnings[:] = [sentence.replace(f" of {path}", "") for sentence in warnings]
    return found, warnings
