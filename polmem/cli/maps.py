"""What ``restore``, ``measure`` and ``stack`` share: their flags, and the way they end."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from polmem.core.errors import DataError, OptionError, collected_warnings, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = ".png", ".pdf", ".svg"
_FITS = ".fits", ".fit", ".fts"


def add_map_arguments(parser: ArgumentParser, output: str, what: str, default_beam: str) -> None:
    """Add the ``output``, which is ``what``, and the beam, the picture and the usual switches."""
    add = parser.add_argument
    add("-o", "--output", required=True, type=Path, metavar=output, help=what)
    add("--beam", help=f"such as 1mas or 1.2mas,0.5mas,-5deg; {default_beam}")
    add("--picture", type=Path, metavar="OUT.png", help="also draw it, as PNG, PDF or SVG")
    add("--json", action="store_true", help="print the outcome as one JSON object")
    add("--overwrite", action="store_true", help="replace existing output")


def check_files(arguments: Namespace, *other_inputs: str) -> None:
    """Raise whatever writing the output and the picture would."""
    from polmem.cli.outputs import check_outputs

    if arguments.picture and arguments.picture.suffix.lower() not in _PICTURES:
        raise OptionError(f"The picture {arguments.picture} must end in .png, .pdf or .svg.")
    inputs = [*arguments.files, *other_inputs]
    check_outputs(_paths(arguments), Namespace(files=inputs, overwrite=arguments.overwrite))


def check_fits_name(path: Path, otherwise: str = "") -> None:
    """Refuse a name that promises another format."""
    if path.suffix.lower() not in _FITS:
        raise OptionError(f"The output {path} must end in .fits{otherwise}.")


@contextmanager
def working_on(name: str = "") -> Iterator[list[str]]:
    """Gather the warnings, and put any file's ``name`` before an error that would lack it."""
    try:
        with collected_warnings() as warnings:
            yield warnings
    except (DataError, OptionError) as error:
        raise type(error)(f"{name}: {error}" if name else str(error)) from error


def write_all(arguments: Namespace, write: Callable[..., None], draw: Callable[[], Figure]) -> None:
    """Write the output and any picture, so that neither appears unless both do."""
    from polmem.io.atomic import atomic_write

    with ExitStack() as stack:
        if picture := arguments.picture:
            from matplotlib import rc_context

            stack.enter_context(rc_context({"pdf.fonttype": 42}))  # Journals refuse Type 3 fonts.
            file = stack.enter_context(atomic_write(picture, overwrite=arguments.overwrite))
            draw().savefig(file, format=picture.suffix[1:].lower())
        write(arguments.output, overwrite=arguments.overwrite)


def report(arguments: Namespace, facts: dict[str, Any], text: str, warnings: list[str]) -> None:
    """Print the ``facts`` as JSON, or else the ``text``."""
    for sentence in warnings:
        warn(sentence)
    if arguments.json:
        print(json.dumps(facts | {"warnings": warnings}, indent=2))
    else:
        print(text, f"Wrote {' and '.join(map(str, _paths(arguments)))}", sep="\n")


def _paths(arguments: Namespace) -> list[Path]:
    return [arguments.output, *filter(None, [arguments.picture])]
