"""``polmem fit``: visibilities in; Gaussian components out."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from polmem.analysis.components.options import SHAPES, SHARED_OPTIONS
from polmem.cli.image import add_setting
from polmem.cli.inputs import add_input_arguments, read_input
from polmem.core.errors import DataError, warn


def add_arguments(parser: ArgumentParser) -> None:
    """Add the options of the fit, and those of imaging that prepare the data."""
    add_input_arguments(parser)
    add = parser.add_argument
    formats = "Difmap's model (.mod, .mfit), or a table with the errors (.ecsv)"
    add("-o", "--output", required=True, type=Path, metavar="OUT.mod", help=formats)
    add("--components", type=int, metavar="N", help="how many; else as many as the data support")
    add("--start", metavar="MODEL", help="a model to begin with; what it fixes stays fixed")
    add("--shape", default="auto", choices=SHAPES, help="auto is round, or elliptical if need be")
    add("--core", type=int, metavar="N", help="the component from which distances are measured")
    add("--redshift", type=float, metavar="Z", help="for temperatures in the source's frame")
    add("--picture", type=Path, metavar="OUT.png", help="also draw the components")
    add("--json", action="store_true", help="print the outcome as one JSON object")
    add("--overwrite", action="store_true", help="replace existing output")
    group = parser.add_argument_group("settings (chosen from the data if left out)")
    for name in SHARED_OPTIONS:
        add_setting(group, name)


def run(arguments: Namespace) -> None:
    """Check everything that can be checked, then fit, write and report."""
    from polmem.analysis.components.files import checked_suffix
    from polmem.analysis.components.fitting import Request, fitted
    from polmem.cli.outputs import check_outputs
    from polmem.imaging.progress_bar import progress_bar

    given, output, picture = vars(arguments), arguments.output, arguments.picture
    request = Request.checked(
        *(given[name] for name in ("components", "start", "shape", "core", "redshift")),
        **{name: given[name] for name in SHARED_OPTIONS},
    )
    paths = [output, *filter(None, [picture])]
    check_outputs(paths, arguments)
    checked_suffix(output)
    obs = read_input(arguments)
    try:
        with progress_bar() as report:
            found = fitted(obs, request, report)
    except DataError as error:
        raise DataError(f"{', '.join(arguments.files)}: {error}") from error
    if picture:
        from polmem import plots
        from polmem.io.atomic import atomic_write
        from polmem.plots.display import png_bytes

        with atomic_write(picture, overwrite=arguments.overwrite) as file:
            file.write(png_bytes(plots.components(found)))
    found.write(output, overwrite=arguments.overwrite)

    if arguments.json:
        for sentence in found.warnings:
            warn(sentence)
        print(json.dumps(found.to_dict(), indent=2))
    else:
        wrote = f"Wrote {' and '.join(map(str, paths))}"
        print(*obs.provenance.notes, found.summary(), wrote, sep="\n")
