"""``polmem survey``: a grid of settings, files and seeds, here or on a Dask cluster."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from polmem.cli.cluster import SOME_FAILED, cluster_at
from polmem.cli.progress import counting

_FAILURES_SHOWN = 10


def add_arguments(parser: ArgumentParser) -> None:
    """Add the options of ``polmem survey``."""
    parser.add_argument("plan", type=Path, metavar="PLAN.toml", help="the files, settings and grid")
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="DIR",
        help="a new folder, or that of an earlier survey, whose runs are not repeated",
    )
    parser.add_argument(
        "--workers", type=int, metavar="N", help="most runs at once; locally, one a core by default"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument("--json", action="store_true", help="print the table as one JSON object")


def run(arguments: Namespace) -> int:
    """Run what the folder lacks, and write the table and the gallery. Return the exit status."""
    from polmem import analysis, plots
    from polmem.io.atomic import atomic_write
    from polmem.plots.display import png_bytes
    from polmem.studies.survey_folder import VERSION

    with cluster_at(arguments.scheduler) as executor, counting("survey") as report:
        outcome = analysis.survey(
            arguments.plan,
            arguments.output,
            executor=executor,
            workers=arguments.workers,
            report=report,
        )
    failed = [run for run in outcome.runs if run.status == "failed"]
    gallery = outcome.folder / "gallery.png"
    if len(failed) == len(outcome.runs):
        gallery.unlink(missing_ok=True)  # It would be that of an earlier plan.
    else:
        with atomic_write(gallery, overwrite=True) as file:
            file.write(png_bytes(plots.survey(outcome)))

    if arguments.json:
        print(json.dumps({"format_version": VERSION, "runs": outcome.table()}, indent=2))
    else:
        for each in failed[:_FAILURES_SHOWN]:
            print(f"Failed: {outcome.label(each)}: {each.message}")
        print(f"{outcome.summary()}. See {outcome.folder / 'table.csv'}.")
    return SOME_FAILED if failed else 0
