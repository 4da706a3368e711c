"""``polmem faraday``: visibilities at several frequencies in; a rotation-measure map out."""

import json
from argparse import ArgumentParser, Namespace

from polmem.cli.bands import add_band_arguments, fit_bands, rotation_facts
from polmem.cli.image import add_settings, read_settings


def add_arguments(parser: ArgumentParser) -> None:
    """Add the options of the fit, and then those of the imaging."""
    add_band_arguments(parser, "a PNG goes beside it", sigmas=3.0)
    parser.add_argument(
        "--no-slide", action="store_true", help="do not align the bands by their Stokes I"
    )
    add_settings(parser)


def run(arguments: Namespace) -> None:
    """Image the bands, fit, and write the map and its picture."""
    from polmem import analysis, plots
    from polmem.cli.outputs import check_outputs, picture_beside
    from polmem.io.atomic import atomic_write
    from polmem.plots.display import png_bytes

    settings, output = read_settings(arguments), arguments.output
    picture = picture_beside(output)
    check_outputs([output, picture], arguments)
    found = fit_bands(analysis.rotation_measure, arguments, settings, slide=not arguments.no_slide)
    with atomic_write(picture, overwrite=arguments.overwrite) as file:
        file.write(png_bytes(plots.rotation_measure(found)))
        found.write(output, overwrite=arguments.overwrite)
    if arguments.json:
        print(json.dumps(rotation_facts(found), indent=2))
    else:
        print(found.summary(), f"Wrote {output} and {picture}", sep="\n")
