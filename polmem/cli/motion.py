"""``polmem motion``: several epochs in; each knot's motion, the matching and a picture out."""

from __future__ import annotations

import json
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from polmem.cli.progress import counting
from polmem.core.errors import DataError, OptionError, PolmemWarning, warn

if TYPE_CHECKING:
    from polmem.analysis.components.fitting import Request
    from polmem.analysis.components.model import Components


def add_arguments(parser: ArgumentParser) -> None:
    """Add the epochs and the options."""
    add = parser.add_argument
    epoch = "for each epoch, a table from 'polmem fit', or visibilities to fit round components to"
    add("files", nargs="+", metavar="FILE", help=epoch)
    beside = "the knots' motions; OUT_matching.ecsv and OUT.png go beside it"
    add("-o", "--output", required=True, type=Path, metavar="OUT.ecsv", help=beside)
    add("--matching", metavar="FILE", help="an earlier OUT_matching.ecsv, with your corrections")
    same = "components of one number are one knot; visibilities are fitted from the epoch before"
    add("--by-number", action="store_true", help=same)
    add(
        "--components",
        type=int,
        metavar="N",
        help="fit so many to every epoch; implies --by-number",
    )
    add("--start", metavar="MODEL", help="a model for the earliest epoch; implies --by-number")
    add("--redshift", type=float, metavar="Z", help="for the apparent speeds")
    add("--cosmology", default="Planck18", metavar="NAME", help="Astropy's; Planck18 by default")
    add("--source", metavar="NAME", help="the source to take from files of several")
    add("--json", action="store_true", help="print the outcome as one JSON object")
    add("--overwrite", action="store_true", help="replace existing output")


def run(arguments: Namespace) -> None:
    """Check everything that can be checked, then fit, follow, write and report."""
    from polmem import plots
    from polmem.analysis.motion.following import (
        checked_universe,
        follow_components,
        matching_beside,
    )
    from polmem.cli.outputs import check_outputs, picture_beside
    from polmem.io.atomic import atomic_write
    from polmem.plots.display import png_bytes

    output, options = arguments.output, ("redshift", "cosmology", "matching")
    beside, picture = matching_beside(output), picture_beside(output)
    check_outputs([output, beside, picture], arguments)
    checked_universe(arguments.redshift, arguments.cosmology)
    by_number = arguments.by_number or _has_model(arguments)
    epochs: list[Components | str] = []
    with counting("fitting", "epochs") as report:
        report(0, len(arguments.files))
        for epoch in _epochs(arguments, by_number):
            epochs.append(epoch)
            report(len(epochs), len(arguments.files))
    with warnings.catch_warnings():
        if not arguments.json:  # The summary ends with them.
            warnings.simplefilter("ignore", PolmemWarning)
        found = follow_components(
            epochs, by_number=by_number, **{name: getattr(arguments, name) for name in options}
        )
    with atomic_write(picture, overwrite=arguments.overwrite) as stream:
        stream.write(png_bytes(plots.motion(found)))
        found.write(output, overwrite=arguments.overwrite)
    if arguments.json:
        print(json.dumps(found.to_dict(), indent=2))
    else:
        print(found.summary(), f"Wrote {output}, {beside} and {picture}", sep="\n")


def _has_model(arguments: Namespace) -> bool:
    return arguments.components is not None or arguments.start is not None


def _epochs(arguments: Namespace, by_number: bool) -> Iterable[Components | str]:
    """Return the tables' names and the visibilities' fits, which are made as they are asked for."""
    from polmem.analysis.components.epochs import fit_in_sequence
    from polmem.analysis.components.files import SUFFIXES
    from polmem.analysis.components.fitting import Request
    from polmem.io.observations import read_observation

    files, source = arguments.files, arguments.source
    # An ellipse would often join two knots that lie in a row.
    request = Request.checked(arguments.components, arguments.start, "round")
    tables = [file for file in files if Path(file).suffix.lower() in SUFFIXES]
    if by_number and not tables:
        return fit_in_sequence([read_observation(file, source=source) for file in files], request)
    if _has_model(arguments) or (by_number and len(tables) < len(files)):
        raise OptionError(
            f"{tables[0]} is fitted already, and components are carried through visibilities only: "
            "give tables alone with --by-number, and make each with 'polmem fit --start'."
        )
    return (file if file in tables else _fitted(file, source, request) for file in files)


def _fitted(file: str, source: str | None, request: Request) -> Components:
    from polmem.analysis.components.fitting import fitted
    from polmem.io.observations import read_observation

    try:
        found = fitted(read_observation(file, source=source), request, None)
    except DataError as error:
        raise DataError(f"{file}: {error}") from error
    for sentence in found.warnings:
        warn(f"{file}: {sentence}")
    return found
