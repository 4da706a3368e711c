"""The arguments of the commands that take several frequencies."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from polmem.cli.inputs import add_column_argument, add_turn_argument, turned
from polmem.cli.progress import counting
from polmem.core.beam import Beam
from polmem.core.errors import DataError, OptionError
from polmem.core.units import MAS

if TYPE_CHECKING:
    from polmem.analysis.rotation_map import RotationMap
    from polmem.analysis.spectra.spectral_map import SpectralMap
    from polmem.imaging.settings.requested import Settings

Found = TypeVar("Found")
_SHARED = "bands", "max_rm", "sigmas", "evpa_error", "match_uv", "workers"


def add_band_arguments(parser: ArgumentParser, beside: str, sigmas: float) -> None:
    """Add the files and the options that `fit_bands` passes on."""
    add, least = parser.add_argument, f"least significance; {sigmas:g} by default"
    add("files", nargs="+", metavar="FILE", help="a file for each band, or one with several IFs")
    add("--source", metavar="NAME", help="the source to take from files of several")
    add_column_argument(parser)
    add("-o", "--output", required=True, type=Path, metavar="OUT.fits", help=beside)
    add("--bands", type=int, metavar="N", help="split each file into this many bands")
    add("--beam", metavar="MAJOR[,MINOR,ANGLE]", help="the common beam; else the largest fitted")
    add(
        "--shift",
        action="append",
        metavar="FREQUENCY,EAST,NORTH",
        help="move a band, as in 15GHz,0.1mas,-0.2mas; those not named stay put",
    )
    add(
        "--reference",
        metavar="EAST,NORTH",
        help="a component to align on, from the highest band's peak",
    )
    add("--match-uv", action="store_true", help="keep only the baseline lengths that all share")
    add_turn_argument(parser, each=True)
    add("--max-rm", type=float, metavar="RM", help="the largest |RM| to consider, in rad/m²")
    add("--sigmas", type=float, default=sigmas, metavar="N", help=least)
    add("--evpa-error", default="0deg", metavar="ANGLE", help="calibration error of each band's χ")
    add("--workers", type=int, metavar="N", help="threads; all cores by default")
    add("--json", action="store_true", help="print the bands, counts and medians as JSON")
    add("--overwrite", action="store_true", help="replace existing output")


def fit_bands(
    fit: Callable[..., Found], arguments: Namespace, settings: Settings, **own: Any
) -> Found:
    """Read the files, and ``fit`` them with the shared options and its ``own``."""
    from polmem.io.observations import read_observation

    own |= {name: getattr(arguments, name) for name in _SHARED} | {"beam": _beam(arguments.beam)}
    own |= {"shifts": _shifts(arguments.shift), "reference": _reference(arguments.reference)}
    turns = arguments.evpa_turn or [None] * len(arguments.files)
    if len(turns) != len(arguments.files):
        raise OptionError("Give --evpa-turn once for each file, in their order.")
    chosen = {"source": arguments.source, "data_column": arguments.data_column}
    data = [
        turned(read_observation(file, **chosen), turn, [file], settings.dterms)
        for file, turn in zip(arguments.files, turns, strict=True)
    ]
    with counting("bands") as report:
        try:
            return fit(data, settings, report=report, **own)
        except DataError as error:
            raise DataError(f"{', '.join(arguments.files)}: {error}") from error


def rotation_facts(found: RotationMap) -> dict[str, Any]:
    """Return what ``--json`` says of a rotation measure."""
    rm, error = found.medians() or (None, None)
    return {
        "frequencies_hz": [image.frequency for image in found.images],
        "max_rm": found.max_rm,
        "pixels": found.counts(),
        "median_rm": rm,
        "median_rm_error": error,
        **alignment_facts(found),
        "warnings": found.warnings,
    }


def alignment_facts(found: RotationMap | SpectralMap) -> dict[str, Any]:
    """Return what ``--json`` says of how the bands were laid on one another."""
    shifts = None if found.shifts is None else (found.shifts / MAS).tolist()
    return {"shifts_mas": shifts, "notes": found.notes}


def _shifts(texts: list[str] | None) -> dict[str, list[str]] | None:
    if texts is None:
        return None
    rows = [_fields(text, "--shift", "15GHz,0.1mas,-0.2mas") for text in texts]
    if len(shifts := {frequency: move for frequency, *move in rows}) < len(rows):
        raise OptionError("--shift is given twice for one frequency.")
    return shifts


def _reference(text: str | None) -> list[str] | None:
    return None if text is None else _fields(text, "--reference", "2mas,-1.5mas")


def _fields(text: str, flag: str, example: str) -> list[str]:
    if text.count(",") != example.count(","):
        raise OptionError(f"{flag} must be like {example}, not {text!r}.")
    return text.split(",")


def _beam(text: str | None) -> Beam | None:
    if text is not None and text.count(",") not in (0, 2):
        raise OptionError(f"--beam must be like 20uas or 27uas,14uas,90deg, not {text!r}.")
    return None if text is None else Beam(*text.split(","))
