"""A table of measures, with the map that it was taken from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import QTable

from polmem import upward
from polmem.analysis.components.tables import aligned, cells, ecsv_bytes, plain_rows, with_error
from polmem.analysis.jets.restoring import Restored
from polmem.core.columns import Floats
from polmem.core.errors import OptionError
from polmem.core.image import Image
from polmem.core.units import DEGREE, MAS, angle_unit
from polmem.imaging.result.residuals import jansky_text
from polmem.io.atomic import atomic_write
from polmem.io.opening import PathLike, as_path

_VERSION = 1
_MOST_ROWS = 16  # of a ridge or a slice in the summary; the table has all
_SHOWN = {
    "regions": "flux peak m evpa",
    "ridge": "distance position_angle brightness width m evpa_to_jet",
    "slice": "offset brightness m evpa index rm",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Measurement:
    """A table of measurements, with the map that they were taken from.

    `measure_regions`, `measure_ridge` and `measure_slice` return one, and list its columns. It
    draws itself in Jupyter.

    An error is the greater of what the map's noise gives and the rms of a result's samples. Only
    the samples allow for the stations' gains, so errors from the noise alone are too small for
    bright features. Neither includes the error of the flux scale or of the absolute angle.

    Attributes
    ----------
    kind : str
        ``"regions"``, ``"ridge"`` or ``"slice"``.
    table : astropy.table.QTable
        A row for each region or point. Its ``meta`` has the beam, the noise, where the errors come
        from, and a ridge's core and power law.
    image : Image
        The restored map that was measured.
    areas : tuple of ndarray
        For each region, the fraction of each of the map's pixels that lies in it. It is empty for a
        ridge or a slice.
    """

    kind: str
    table: QTable
    image: Image
    areas: tuple[Floats, ...] = ()

    def __repr__(self) -> str:
        return f"<Measurement: {self.kind}, {len(self.table)} rows at {self.image.beam}>"

    def summary(self) -> str:
        """Describe the measurements as text.

        Returns
        -------
        str
            The beam, the noise and the main columns. Of a long ridge or slice, only some rows are
            shown.
        """
        table, meta = self.table, self.table.meta
        step = 1 if self.kind == "regions" else -(-len(table) // _MOST_ROWS)
        shown = {"region": list(table["region"])} if self.kind == "regions" else {}
        shown |= dict(_column(table, k) for k in _SHOWN[self.kind].split() if k in table.colnames)
        rows = [list(row) for row in zip(*shown.values(), strict=True)][::step]
        errors = {
            "samples": f"errors from {meta['samples']} samples and the noise",
            "noise": "errors from the noise alone",
            "none": "no errors, since the map has no noise",
        }[meta["errors"]]
        noise = f"noise {jansky_text(meta['noise_jy'])}/beam; " if meta["noise_jy"] else ""
        lines = [f"Beam {self.image.beam}; {noise}{errors}", *aligned(list(shown), rows)]
        if step > 1:
            lines.append(f"That is one row in {step} of the table's {len(table)}.")
        if self.kind == "ridge":
            lines.append(_law_text(meta["width_law"]))
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        """Return the measurements in plain types, for JSON.

        Returns
        -------
        dict
            The table's ``meta``, and its rows as a list under the name of the ``kind``. The keys of
            a row carry their units, as in ``flux_jy``, and NaN becomes ``None``.
        """
        return {**self.table.meta, self.kind: plain_rows(self.table)}

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the table as ECSV, which ``astropy.table.QTable.read`` reads.

        Parameters
        ----------
        path : path-like
            The file to write, whose name must end in ``.ecsv``.
        overwrite : bool, default False
            Whether to replace a file that exists. Otherwise such a file raises `polmem.FileError`.
        """
        check_table_name(path)
        with atomic_write(path, overwrite=overwrite) as file:
            file.write(ecsv_bytes(self.table, self.kind, _VERSION))

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return upward.measurement(self)._repr_png_()


def check_table_name(path: PathLike) -> None:
    """Refuse a name that promises another format."""
    if as_path(path).suffix.lower() != ".ecsv":
        raise OptionError(f"The table is written as ECSV, so {path} must end in .ecsv.")


def table_of(sky: Restored, columns: Mapping[str, Any], **more: Any) -> QTable:
    """Return a table of ``columns`` that says what it was measured on."""
    meta = {
        **map_facts(sky.image, sky.noise, sky.pol_noise),
        "errors": "samples" if sky.sample_count else "noise" if sky.noise else "none",
        "samples": sky.sample_count,
        "simulated": sky.simulated,
    }
    return QTable(dict(columns), meta=meta | more)


def map_facts(image: Image, noise: float, pol_noise: float) -> dict[str, Any]:
    """Return what describes a restored map, in JSON's types."""
    assert image.beam is not None
    return {
        "source": image.source.name,
        "date": image.date,
        "frequency_ghz": image.frequency and float(image.frequency) / 1e9,
        "beam_major_mas": image.beam.major / MAS,
        "beam_minor_mas": image.beam.minor / MAS,
        "beam_angle_deg": image.beam.angle / DEGREE,
        "noise_jy": float(noise) or None,
        "pol_noise_jy": None if image.p is None else float(pol_noise) or None,
    }


def _law_text(law: Mapping[str, float] | None) -> str:
    """Write the power law of a ridge's width."""
    if law is None:
        return "The jet is resolved at too few distances to fit a power law to its width."
    name, unit = angle_unit(law["at_mas"] * MAS)
    width, error, pivot, near, far = (
        law[key] * MAS / unit
        for key in ("width_mas", "width_mas_error", "at_mas", "from_mas", "to_mas")
    )
    return (
        f"Width ∝ distance^k with k = {with_error(law['index'], law['index_error'])} from "
        f"{near:.4g} to {far:.4g} {name}; {with_error(width, error)} {name} at {pivot:g} {name}"
    )


def _column(table: QTable, name: str) -> tuple[str, list[str]]:
    """Return a heading and the cells, with any upper limits in their places."""
    unit = str(table[name].unit or "")
    if not unit:
        return name, list(map(with_error, table[name], table[f"{name}_error"]))
    largest = np.nanmax(np.abs(table[name].value), initial=0)
    if unit.startswith("Jy") and largest < 1:
        unit = f"m{unit}"
    elif unit == "mas":
        unit = angle_unit(min(largest * MAS, DEGREE / 2) or MAS)[0].replace("µ", "u")
    texts = cells(table, name, unit)
    if f"{name}_limit" in table.colnames:
        limits = table[f"{name}_limit"].to_value(unit)
        texts = [f"< {x:.3g}" if x > 0 else text for text, x in zip(texts, limits, strict=True)]
    return f"{name} ({unit.replace(' ', '')})", texts
