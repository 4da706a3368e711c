"""``polmem leakage``: several sources of one night in; the D-terms that they share out."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from polmem.cli.image import add_settings, read_settings
from polmem.cli.inputs import add_selection_arguments, read_input
from polmem.cli.progress import counting
from polmem.core.errors import DataError, OptionError


def add_arguments(parser: ArgumentParser) -> None:
    """Add the files, and then the options of the imaging."""
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a file for each source")
    add("--sources", nargs="+", metavar="NAME", help="the sources to take from files of several")
    add_selection_arguments(parser)
    add("-o", "--output", required=True, type=Path, metavar="OUT.json", help="a PNG goes beside it")
    add("--workers", type=int, metavar="N", help="threads; all cores by default")
    add("--json", action="store_true", help="print the file's content in place of the table")
    add("--overwrite", action="store_true", help="replace existing output")
    add_settings(parser)
    parser.usage = "%(prog)s FILE [FILE ...] -o OUT.json [options]"


def run(arguments: Namespace) -> None:
    """Solve, and write the D-terms and their picture."""
    from polmem import plots
    from polmem.cli.outputs import check_outputs, picture_beside
    from polmem.imaging.joint_leakage import joint_leakage
    from polmem.io.atomic import atomic_write
    from polmem.io.text.leakage import leakage_text
    from polmem.plots.display import png_bytes

    settings = read_settings(Namespace(**vars(arguments) | {"leakage": True}))
    if arguments.output.suffix == ".png":
        raise OptionError(f"The output is JSON, so it cannot be named {arguments.output}.")
    output, picture = arguments.output, picture_beside(arguments.output)
    check_outputs([output, picture], arguments)
    parts = [{"files": [file], "source": None} for file in arguments.files]
    if arguments.sources:
        parts = [{"files": arguments.files, "source": name} for name in arguments.sources]
    night = [read_input(Namespace(**vars(arguments) | part)) for part in parts]
    with counting("leakage") as report:
        try:
            found = joint_leakage(night, settings, workers=arguments.workers, report=report)
        except DataError as error:
            raise DataError(f"{', '.join(arguments.files)}: {error}") from error
    with atomic_write(picture, overwrite=arguments.overwrite) as file:
        file.write(png_bytes(plots.leakage(found)))
        found.write(output, overwrite=arguments.overwrite)
    if arguments.json:
        print(leakage_text(found), end="")
    else:
        print(f"From {', '.join(found.sources)}:\n\n{found}\n\nWrote {output} and {picture}")
