"""``polmem reproduce``: repeat the paper's experiments, and write their figures and table."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from polmem.cli.progress import counting
from polmem.core.errors import FileError

EXPERIMENTS = ("quasars", "superresolution", "regularizers", "arrays")
FORMAT_VERSION = 1


def add_arguments(parser: ArgumentParser) -> None:
    """Add the options of ``polmem reproduce``."""
    parser.add_argument("name", nargs="?", choices=EXPERIMENTS, help="all four by default")
    parser.add_argument(
        "-o", "--output", default="reproduced", metavar="DIR", help="folder; reproduced by default"
    )
    parser.add_argument(
        "--seeds", type=int, default=5, metavar="N", help="runs of each; 5 by default"
    )
    parser.add_argument(
        "--workers", type=int, metavar="N", help="images at once; one a core by default"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object, not the tables")
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def run(arguments: Namespace) -> None:
    """Run the experiments. Each one's NAME.png and NAME.md are written as soon as it ends."""
    from polmem import plots
    from polmem.io.atomic import atomic_write, check_writable
    from polmem.plots.display import png_bytes
    from polmem.studies.runs import seed_list

    seed_list(arguments.seeds)
    names, folder = [arguments.name] if arguments.name else EXPERIMENTS, Path(arguments.output)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(
            f"Cannot make the folder {folder}: {str(error.strerror).lower()}."
        ) from error
    for name in names:
        for suffix in ("png", "md"):
            check_writable(folder / f"{name}.{suffix}", overwrite=arguments.overwrite)

    found: dict[str, Any] = {"format_version": FORMAT_VERSION, "notes": {}}
    for name in names:
        outcome = _perform(name, arguments)
        files = {"md": outcome.table().encode(), "png": png_bytes(plots.experiment(outcome))}
        for suffix, content in files.items():
            with atomic_write(folder / f"{name}.{suffix}", overwrite=arguments.overwrite) as file:
                file.write(content)
        found |= outcome.to_dict()
        found["notes"][name] = outcome.notes
        if not arguments.json:
            print(outcome.table(), flush=True)
    print(json.dumps(found, indent=2) if arguments.json else f"Figures and tables are in {folder}.")


def _perform(name: str, arguments: Namespace) -> Any:
    from polmem import analysis

    seeds = {} if name == "quasars" else {"seeds": arguments.seeds}
    with counting(name) as report:
        return getattr(analysis, name)(workers=arguments.workers, report=report, **seeds)
