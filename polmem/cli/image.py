"""``polmem image``: visibilities in; a FITS cube and a picture out."""

from __future__ import annotations

import json
import warnings
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from polmem.cli.inputs import add_input_arguments, read_input
from polmem.core.errors import DataError, OptionError, PolmemWarning
from polmem.core.image import Image
from polmem.core.parsers import switch, worker_count
from polmem.imaging.settings.requested import METHODS, OPTIONS, Settings, plain

if TYPE_CHECKING:
    from polmem.core.observation import Observation
    from polmem.imaging.result.result import Result


def add_arguments(parser: ArgumentParser) -> None:
    """Add the files, and a flag for every field of `Settings`."""
    add_input_arguments(parser)
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="OUT.fits",
        help="the unrestored image and its record; a PNG is written beside it",
    )
    parser.add_argument(
        "--calibrated",
        type=Path,
        metavar="OUT.uvfits",
        help="also write the visibilities, calibrated as for the image and without its outliers",
    )
    parser.add_argument(
        "--save-flags",
        type=Path,
        metavar="OUT.flags",
        help="also write the outliers as flags, which --flags reads",
    )
    parser.add_argument(
        "--baselines",
        action="store_true",
        help="also print the residuals by station and baseline, and draw them in OUT_baselines.png",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace existing output")
    parser.add_argument("--json", action="store_true", help="print the outcome as one JSON object")
    parser.add_argument(
        "--workers", type=int, metavar="N", help="threads, or runs at once; all cores by default"
    )
    parser.add_argument(
        "--each",
        action="store_true",
        help="image each FILE by itself, into the folder that -o names, with a table of them all",
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run --each on this Dask cluster")
    add_settings(parser)


def add_settings(parser: ArgumentParser) -> None:
    """Add a flag for each setting, grouped by the methods that use it."""
    parser.usage = "%(prog)s FILE [FILE ...] -o OUT.fits [options]"  # too many to list twice
    groups: dict[tuple[str, ...], Any] = {}
    for name, option in OPTIONS.items():
        if option.methods not in groups:
            users = "every method" if option.methods == METHODS else ", ".join(option.methods)
            groups[option.methods] = parser.add_argument_group(
                f"settings for {users} (chosen from the data if left out)"
            )
        add_setting(groups[option.methods], name)


def add_setting(group: Any, name: str) -> None:
    """Add the flag of one setting."""
    option = OPTIONS[name]
    how: dict[str, Any] = {"metavar": "|".join(option.choices) or name.split("_")[-1].upper()}
    if option.parse is switch:
        how = {"action": BooleanOptionalAction}
    group.add_argument(f"--{name.replace('_', '-')}", help=option.help.replace("%", "%%"), **how)


def read_settings(arguments: Namespace) -> Settings:
    """Return the settings that `add_settings` asked for."""
    return Settings(**{name: getattr(arguments, name) for name in OPTIONS})


def run(arguments: Namespace) -> int:
    """Check everything that can be checked, then image, write and report."""
    settings = read_settings(arguments)
    if arguments.each:
        from polmem.cli.each import image_each

        return image_each(arguments, settings)
    if arguments.scheduler:
        raise OptionError("--scheduler shares out whole files, so it needs --each.")
    _image_joined(arguments, settings)
    return 0


def _image_joined(arguments: Namespace, settings: Settings) -> None:
    from polmem.cli.outputs import Outputs
    from polmem.cli.painter import painter

    outputs = Outputs.checked(arguments, settings)
    with painter(worker_count(arguments.workers)) as paint:
        obs = read_input(arguments)
        result = _reconstruct(obs, arguments, settings)
        outputs.write(obs, result, paint)
    intervals = _intervals(result)
    tables = result.residual_tables if arguments.baselines else None
    if arguments.json:
        found: dict[str, Any] = {
            "intervals": {name: asdict(each) for name, each in intervals.items()} or None
        }
        found |= tables.to_dict() if tables else {}
        print(json.dumps(_facts(result) | found, indent=2))
        return
    print(*result.provenance.notes, result.summary(), sep="\n")
    if intervals:
        print(f"\n68% intervals, from {len(result.samples)} samples:")
        print(*(f"  {name:<24}{each}" for name, each in intervals.items()), "", sep="\n")
    if tables:
        print(f"\n{tables}\n")
    print(f"Wrote {outputs}")


def _intervals(result: Result) -> dict[str, Any]:
    from polmem import analysis

    return analysis.intervals(result) if result.samples else {}


def _reconstruct(obs: Observation, arguments: Namespace, settings: Settings) -> Result:
    from polmem.imaging.reconstruction import reconstruct

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", PolmemWarning)
        try:
            result = reconstruct(obs, settings, workers=arguments.workers)
        except DataError as error:
            raise DataError(f"{', '.join(arguments.files)}: {error}") from error
    for warning in caught:
        # The summary ends with the result's own warnings.
        if arguments.json or str(warning.message) not in result.warnings:
            warnings.warn(warning.message, stacklevel=1)
    return result


def _facts(result: Result) -> dict[str, Any]:
    given = result.settings.given()
    return {
        "residual": result.residual_statistics and result.residual_statistics.to_dict(),
        "chi2_file": result.chi2_file,
        "chi2": result.chi2,
        "prediction": result.prediction and asdict(result.prediction),
        "islands": [island.to_dict() for island in result.islands or ()],
        "settings": {k: repr(v) if isinstance(v, Image) else plain(v) for k, v in given.items()},
        "reasons": result.reasons,
        "flux_jy": result.image.flux,
        "plan": result.plan and result.plan.to_dict(),
        "outliers": result.outliers.to_dict() if result.outliers else {},
        "gains": result.gains and result.gains.to_dict(),
        "leakage": result.leakage and result.leakage.to_dict(),
        "rl_gains": result.rl_gains and result.rl_gains.to_dict(),
        "circular": result.circular and result.circular.to_dict(),
        "evaluations": result.evaluations,
        "seconds": result.seconds,
        "warnings": result.warnings,
    }
