"""``polmem evpa``: a calibrator and its known angle in; the turn of χ in each IF out."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from polmem.cli.image import add_settings, read_settings
from polmem.cli.inputs import add_input_arguments, read_input
from polmem.cli.progress import counting
from polmem.core.errors import DataError, OptionError


def add_arguments(parser: ArgumentParser) -> None:
    """Add the calibrator and what is known of it, and then the options of the imaging."""
    add_input_arguments(parser)
    add = parser.add_argument
    add("--known", required=True, metavar="ANGLE", help="its net χ at the middle of the band")
    add("--rm", type=float, default=0.0, help="its rotation measure, in rad/m²; 0 by default")
    add("--ifs", type=int, metavar="N", help="the number of IFs; else one for each frequency")
    add("-o", "--output", required=True, type=Path, metavar="OUT.ecsv", help="for --evpa-turn")
    add("--workers", type=int, metavar="N", help="threads; all cores by default")
    add("--json", action="store_true", help="print the turns as JSON")
    add("--overwrite", action="store_true", help="replace existing output")
    add_settings(parser)
    parser.usage = "%(prog)s FILE [FILE ...] --known ANGLE -o OUT.ecsv [options]"


def run(arguments: Namespace) -> None:
    """Measure the calibrator's angle, and write the turns."""
    from polmem.analysis.absolute_angle import evpa_turns, turns_bytes
    from polmem.analysis.components.tables import aligned, cells, plain_rows
    from polmem.cli.outputs import check_outputs
    from polmem.io.atomic import atomic_write

    settings, output = read_settings(arguments), arguments.output
    if output.suffix.lower() != ".ecsv":
        raise OptionError(f"The output is a table, so its name must end in .ecsv, not {output}.")
    check_outputs([output], arguments)
    obs, own = read_input(arguments), {k: vars(arguments)[k] for k in ("rm", "ifs", "workers")}
    with counting("IFs") as report:
        try:
            table = evpa_turns(obs, arguments.known, settings, report=report, **own)
        except DataError as error:
            raise DataError(f"{', '.join(arguments.files)}: {error}") from error
    with atomic_write(output, overwrite=arguments.overwrite) as file:
        file.write(turns_bytes(table))
    if arguments.json:
        print(
            json.dumps({"turns": plain_rows(table), "warnings": table.meta["warnings"]}, indent=2)
        )
        return
    columns = (
        [f"{each:.6g}" for each in table["frequency"].value],
        cells(table, "polarized_flux", "mJy"),
        *([f"{each:.1f}" for each in table[name].value] for name in ("measured", "known")),
        cells(table, "turn", "deg"),
    )
    header = "GHz", "P (mJy)", "χ measured (°)", "known (°)", "turn (°)"
    lines = aligned(header, list(map(list, zip(*columns, strict=True))))
    print(f"From {obs.source.name}:", *lines, f"Wrote {output}", sep="\n")
