"""``polmem measure``: a result or any image in; a table of regions, a ridge or a slice out."""

import re
from argparse import ArgumentParser, Namespace
from typing import Any

from polmem.cli import maps
from polmem.core.errors import OptionError


def add_arguments(parser: ArgumentParser) -> None:
    """Add the image, the three measures, of which one is to be chosen, and their options."""
    add = parser.add_argument
    add("files", nargs=1, metavar="IMAGE", help="a result or any image; or a map of α or RM")
    own = "by default the image's own, made round for a ridge"
    maps.add_map_arguments(parser, "OUT.ecsv", "the table", own)
    choose = parser.add_mutually_exclusive_group(required=True).add_argument
    choose("--regions", metavar="FILE", help="the flux and polarization in DS9 or CASA regions")
    choose("--ridge", action="store_true", help="the jet's ridge line, width and polarization")
    choose(
        "--slice",
        metavar="WHERE",
        help="a cut across the jet at a distance such as 2mas, or between two ends, as "
        "east,north,east,north",
    )
    add("--core", metavar="EAST,NORTH", help="where the jet begins; the peak by default")
    add("--direction", metavar="ANGLE", help="the jet's rough position angle, such as 170deg")
    add("--noise", metavar="FLUX", help="the map's rms per beam, such as 0.2mJy")


def run(arguments: Namespace) -> None:
    """Measure, and write the table."""
    from polmem import plots
    from polmem.analysis.jets.measurement import check_table_name

    check_table_name(arguments.output)
    maps.check_files(arguments, *filter(None, [arguments.regions]))
    with maps.working_on(arguments.files[0]) as warnings:
        found = _measured(arguments)
        maps.write_all(arguments, found.write, lambda: plots.measurement(found))
    maps.report(arguments, found.to_dict(), found.summary(), warnings)


def _measured(arguments: Namespace) -> Any:
    from polmem import analysis

    (file,), options = arguments.files, {"beam": arguments.beam, "noise": arguments.noise}
    jet = {"core": arguments.core, "direction": arguments.direction}
    if arguments.regions is not None:
        if any(jet.values()):
            raise OptionError("--core and --direction are for a ridge or a slice, not for regions.")
        return analysis.measure_regions(file, arguments.regions, **options)
    if arguments.ridge:
        return analysis.measure_ridge(file, **options, **jet)
    match re.split("[,;]", arguments.slice):
        case [distance]:
            return analysis.measure_slice(file, across=distance, **options, **jet)
        case [east, north, last_east, last_north]:
            start, end = (east, north), (last_east, last_north)
            return analysis.measure_slice(file, start, end, **options, **jet)
    raise OptionError(
        f"--slice must be a distance or east,north,east,north, not {arguments.slice}."
    )
