"""``polmem stack``: epochs in; their mean, laid on their cores, out."""

from argparse import ArgumentParser, Namespace

from polmem.cli import maps


def add_arguments(parser: ArgumentParser) -> None:
    """Add the epochs, and their cores."""
    parser.add_argument("files", nargs="+", metavar="EPOCH", help="results, or any images")
    what = "the mean I, Q and U, with the scatter of the angle"
    maps.add_map_arguments(parser, "OUT.fits", what, "by default round, and the epochs' mean")
    parser.add_argument(
        "--cores", nargs="+", metavar="EAST,NORTH", help="one for each epoch; auto is its peak"
    )


def run(arguments: Namespace) -> None:
    """Stack, and write the mean."""
    from polmem import analysis, plots

    maps.check_fits_name(arguments.output)
    maps.check_files(arguments)
    cores = arguments.cores and [None if each == "auto" else each for each in arguments.cores]
    with maps.working_on() as warnings:  # The stack's errors name their epochs.
        found = analysis.stack(arguments.files, beam=arguments.beam, cores=cores)
        maps.write_all(arguments, found.write, lambda: plots.stack(found))
    maps.report(arguments, found.to_dict(), found.summary(), warnings)
