"""The arguments of the commands that take several frequencies."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from polmem.cli.inputs import add_column_argument
from polmem.cli.progress import counting
from polmem.core.beam import Beam
from polmem.core.errors import DataError, OptionError

if TYPE_CHECKING:
    from polmem.analysis.rotation_map import RotationMap
    from polmem.imaging.settings.requested import Settings

Found = TypeVar("Found")
_SHARED = "bands", "max_rm", "sigmas", "evpa_error", "workers"


def add_band_arguments(parser: ArgumentParser, beside: str, sigmas: float) -> None:
    """Add the files and the options that `fit_bands` passes on."""
    add, least = parser.add_argument, f"least significance; {sigmas:g} by default"
    add("files", nargs="+", metavar="FILE", help="a file for each band, or one with several IFs")
    add("--source", metavar="NAME", help="the source to take from files of several")
    add_column_argument(parser)
    add("-o", "--output", required=True, type=Path, metavar="OUT.fits", help=beside)
    add("--bands", type=int, metavar="N", help="split each file into this many bands")
    add("--beam", metavar="MAJOR[,MINOR,ANGLE]", help="the common beam; else the largest fitted")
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
    chosen = {"source": arguments.source, "data_column": arguments.data_column}
    data = [read_observation(file, **chosen) for file in arguments.files]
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
        "warnings": found.warnings,
    }


def _beam(text: str | None) -> Beam | None:
    if text is not None and text.count(",") not in (0, 2):
        raise OptionError(f"--beam must be like 20uas or 27uas,14uas,90deg, not {text!r}.")
    return None if text is None else Beam(*text.split(","))
