"""The table that ``polmem image --each`` ends in: a row for each file."""

import json
import math
from pathlib import Path
from typing import Any

from astropy.table import QTable

from polmem.analysis.components.tables import ecsv_bytes
from polmem.core.units import MAS
from polmem.imaging.result.result import Result
from polmem.io.atomic import atomic_write

NAME = "images.ecsv"
_KIND, _VERSION = "images", 1
Row = dict[str, Any]

_TEXT_BEFORE, _TEXT_AFTER = ("file", "image", "source", "date"), ("warnings", "notes", "error")
_UNITS = {
    "frequency": "GHz",
    "flux": "Jy",
    "polarized_flux": "Jy",
    "evpa": "deg",
    "beam_major": "mas",
    "beam_minor": "mas",
    "beam_angle": "deg",
    "noise": "Jy/beam",
    "dynamic_range": "",
    "chi2_amplitude": "",
    "chi2_closure_phase": "",
    "chi2_ratio": "",
    "noise_floor": "",
    "unseen": "",
}
_PRINTED = {"frequency": "GHz", "flux": "Jy", "dynamic_range": "dynamic range", "unseen": "unseen"}


def row_of(result: Result, warnings: list[str]) -> Row:
    """Return an image's fluxes and figures of merit. What was not measured is left out."""
    image, beam, residual = result.image, result.beam, result.residual_statistics
    row = {
        "source": image.source.name,
        "date": image.date and image.date[:10],
        "frequency": image.frequency and image.frequency / 1e9,
        "flux": image.flux,
        "beam_major": beam.major / MAS,
        "beam_minor": beam.minor / MAS,
        "beam_angle": math.degrees(beam.angle),
        "noise": residual and residual.noise,
        "dynamic_range": residual and residual.dynamic_range,
        "noise_floor": result.settings.noise_floor,
        "unseen": result.prediction and result.prediction.unseen,
        "warnings": list(dict.fromkeys([*warnings, *result.warnings])),
        "notes": list(result.provenance.notes),
    }
    row |= {f"chi2_{name}": value for name, value in (result.chi2_file or {}).items()}
    if image.p is not None:
        net = complex(image.p.sum())
        row |= {
            "polarized_flux": abs(net),
            "evpa": math.degrees(math.atan2(net.imag, net.real)) / 2,
        }
    return {
        name: row[name]
        for name in (*_TEXT_BEFORE, *_UNITS, *_TEXT_AFTER)
        if row.get(name) is not None
    }


def write_rows(rows: list[Row], path: Path, *, overwrite: bool) -> None:
    """Write the rows as ECSV, with NaN or nothing for what is missing."""

    def text(name: str) -> list[str]:
        cells = (row.get(name, "") for row in rows)
        return [" ".join(cell) if isinstance(cell, list) else cell for cell in cells]

    columns = {name: text(name) for name in _TEXT_BEFORE}
    columns |= {name: [row.get(name, math.nan) for row in rows] for name in _UNITS}
    columns |= {name: text(name) for name in _TEXT_AFTER}
    table = QTable(columns, units={name: unit for name, unit in _UNITS.items() if unit})
    with atomic_write(path, overwrite=overwrite) as file:
        file.write(ecsv_bytes(table, _KIND, _VERSION))


def print_rows(rows: list[Row], path: Path, *, as_json: bool) -> None:
    """Print the main columns, and then every warning and failure under its file's name."""
    if as_json:
        print(json.dumps({"format_version": _VERSION, "images": rows}, indent=2))
        return
    made = [row for row in rows if "error" not in row]
    lines = [["image", "source", "date", *_PRINTED.values(), "warnings"]]
    for row in made:
        numbers = [_number(row[name]) if name in row else "" for name in _PRINTED]
        words = [row.get(name, "") for name in ("image", "source", "date")]
        lines.append([*words, *numbers, str(len(row["warnings"]))])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines if made else ():
        print(line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:]), sep="  ")
    for row in rows:
        for warning in row.get("warnings", ()):
            print(f"Warning: {row['file']}: {warning}")
        if "error" in row:
            print(f"Failed: {row['file']}: {row['error'].removeprefix(row['file'] + ': ')}")
    print(f"{len(made)} of {len(rows)} files were imaged. See {path}.")


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"
