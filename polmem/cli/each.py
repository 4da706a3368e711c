"""``polmem image --each``: one image of every file, on all cores, and one table of them all."""

import os
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from polmem.cli.cluster import SOME_FAILED, cluster_at
from polmem.cli.each_table import NAME, Row, print_rows, row_of, write_rows
from polmem.cli.inputs import read_input
from polmem.cli.outputs import Outputs, check_outputs
from polmem.cli.progress import counting
from polmem.core.errors import FileError, collected_warnings
from polmem.core.observation import Observation
from polmem.core.parsers import worker_count
from polmem.core.spelling import command_line
from polmem.imaging.reconstruction import reconstruct
from polmem.imaging.settings.requested import Settings
from polmem.io.atomic import atomic_write
from polmem.studies.dispatch import as_they_end, reason
from polmem.studies.processes import LocalProcesses

_PACKED = (".gz", ".bz2", ".xz", ".zip", ".tgz", ".tar")
# A cluster's size is not known, and each run that waits for it holds its data.
_RUNS_ON_A_CLUSTER = 64
_Made = tuple[Row, dict[str, bytes]]


def image_each(arguments: Namespace, settings: Settings) -> int:
    """Check every output's name, then image each file and tabulate. Return the exit status."""
    cores, files = worker_count(arguments.workers), arguments.files
    rows: dict[str, Row] = {}
    with ExitStack() as stack:
        executor = stack.enter_context(cluster_at(arguments.scheduler))
        outputs = _checked_outputs(arguments, settings)
        if executor is None:
            # One more than can run is read, so that no core waits for a file.
            window, threads = cores + 1, max(cores // len(files), 1)
            executor = stack.enter_context(LocalProcesses(cores))
        else:
            window, threads = arguments.workers or _RUNS_ON_A_CLUSTER, 1

        def calls() -> Iterator[tuple[str, Callable[[], _Made]]]:
            for file in files:
                try:
                    with collected_warnings() as said:
                        obs = read_input(_changed(arguments, files=[file]))
                except Exception as error:  # Whatever is wrong with one file, the rest go on.
                    rows[file] = {"error": reason(error)}
                else:
                    yield file, partial(_make, obs, settings, outputs[file], threads, list(said))

        report = stack.enter_context(counting("image"))
        report(0, len(files))
        try:
            for file, made in stack.enter_context(closing(as_they_end(calls(), executor, window))):
                rows[file] = {"error": made} if isinstance(made, str) else _keep(made, arguments)
                report(len(rows), len(files))
        finally:  # After Ctrl-C too, the table says what was made.
            table = [{"file": file} | rows.get(file, {"error": "Not run."}) for file in files]
            write_rows(table, arguments.output / NAME, overwrite=arguments.overwrite)
    print_rows(table, arguments.output / NAME, as_json=arguments.json)
    return SOME_FAILED if any("error" in row for row in table) else 0


def stems(files: list[str]) -> list[str]:
    """Name each file's outputs after it, and after its folders too if two files share a name."""

    def stem(name: str) -> str:
        while name.lower().endswith(_PACKED):
            name = Path(name).stem
        return Path(name).stem

    paths = [Path(os.path.normpath(Path(file).absolute())) for file in files]
    short = [stem(path.name) for path in paths]
    if len(set(short)) == len(short):
        return short
    shared = os.path.commonpath([path.parent for path in paths])
    return [stem("_".join(path.relative_to(shared).parts)) for path in paths]


def _checked_outputs(arguments: Namespace, settings: Settings) -> dict[str, Outputs]:
    folder = arguments.output
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"The folder {folder} cannot be made: {error.strerror}.") from None
    outputs = []
    for file, stem in zip(arguments.files, stems(arguments.files), strict=True):
        endings = {"calibrated": arguments.calibrated, "save_flags": arguments.save_flags}
        named = {key: folder / f"{stem}_{end.name}" for key, end in endings.items() if end}
        own = _changed(arguments, files=[file], output=folder / f"{stem}.fits", **named)
        outputs.append(Outputs.checked(own, settings))
    check_outputs([folder / NAME, *(path for each in outputs for path in each.paths)], arguments)
    return dict(zip(arguments.files, outputs, strict=True))


def _changed(arguments: Namespace, **changes: Any) -> Namespace:
    return Namespace(**vars(arguments) | changes)


def _make(
    obs: Observation, settings: Settings, outputs: Outputs, threads: int, said: list[str]
) -> _Made:
    """Return the row and the files' contents, so that a worker need not see the user's disk."""
    with TemporaryDirectory() as folder, command_line(), collected_warnings() as more:
        result = reconstruct(obs, settings, workers=threads, progress=False)
        outputs.moved(Path(folder)).write(obs, result)
        contents = {path.name: Path(folder, path.name).read_bytes() for path in outputs.paths}
    return {"image": outputs.cube.name} | row_of(result, [*said, *more]), contents


def _keep(made: _Made, arguments: Namespace) -> Row:
    row, contents = made
    try:
        with ExitStack() as stack:
            for name, content in contents.items():
                target = atomic_write(arguments.output / name, overwrite=arguments.overwrite)
                stack.enter_context(target).write(content)
    except FileError as error:
        return {"error": str(error)}
    return row
