"""``polmem table``: any of polmem's tables in; LaTeX out."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from polmem.core.errors import OptionError


def add_arguments(parser: ArgumentParser) -> None:
    """Add the table and the options."""
    add = parser.add_argument
    add("files", nargs=1, metavar="TABLE.ecsv", help="a table that any command wrote")
    add("-o", "--output", type=Path, metavar="OUT.tex", help="without it, the LaTeX is printed")
    add("--columns", metavar="A,B,...", help="the columns to print; each brings its errors")
    add("--caption", metavar="TEXT", help="the caption, in LaTeX")
    add("--overwrite", action="store_true", help="replace existing output")


def run(arguments: Namespace) -> None:
    """Print the LaTeX, or write it."""
    from polmem.analysis.latex import latex_table
    from polmem.cli.outputs import check_outputs
    from polmem.io.atomic import atomic_write

    (file,), output, names = arguments.files, arguments.output, arguments.columns
    check_outputs([output] if output else [], arguments)
    columns = None if names is None else [name.strip() for name in names.split(",")]
    try:
        text = latex_table(file, columns, caption=arguments.caption)
    except OptionError as error:
        raise OptionError(f"{file}: {error}") from error
    if output is None:
        print(text, end="")
        return
    with atomic_write(output, overwrite=arguments.overwrite) as stream:
        stream.write(text.encode())
    print(f"Wrote {output}")
