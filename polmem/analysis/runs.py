"""What the experiments share: their models, and many reconstructions at once."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import TypeVar

import numpy as np

from polmem import datasets
from polmem.analysis.fidelity import Fidelity
from polmem.core.errors import FileError, OptionError
from polmem.core.image import Image
from polmem.io.images import read_image
from polmem.simulation.models import M87, SGRA, model

Key = TypeVar("Key")
Value = TypeVar("Value")
Reporter = Callable[[int, int], None]

# The paper's models: a title, the public file, and the built-in model that can stand in for it.
_MODELS = {
    "riaf": ("Sgr A* RIAF", "avery_sgra_eofn", ("crescent", "spiral", SGRA)),
    "mri": ("Sgr A* GRMHD", "jason_mri_eofn", ("ring", "toroidal", SGRA)),
    "mad": ("Sgr A* MAD", "jason_mad_eofn", ("crescent", "radial", SGRA)),
    "jet": ("M87 jet", "avery_m87_1_eofn", ("jet", "toroidal", M87)),
}
_STAND_IN_FLUX = 2.5


def paper_model(key: str, notes: list[str]) -> tuple[str, Image, bool]:
    """Return a model's title and image, and whether it is the public one; if not, add a note."""
    title, dataset, (name, field, source) = _MODELS[key]
    try:
        return title, read_image(datasets.fetch(dataset)), True
    except FileError as error:
        notes.append(f"The built-in {name} stands in for the {title} model. {error}")
    image = model(name, flux=_STAND_IN_FLUX, field=field, source=source)
    return f"{source.name} built-in {name}", image, False


def seed_list(seeds: int) -> range:
    """Return the seeds of that many runs."""
    if not isinstance(seeds, Integral) or seeds < 1:
        raise OptionError(f"seeds must be the number of runs, at least 1, not {seeds!r}.")
    return range(seeds)


def run_all(
    work: Callable[[Key], Value], keys: Sequence[Key], workers: int | None, report: Reporter | None
) -> dict[Key, Value]:
    """Do the work for each key on a pool of threads, telling ``report`` how many are done."""
    if workers is not None and (not isinstance(workers, Integral) or workers < 1):
        raise OptionError(f"workers must be a whole number, at least 1, not {workers!r}.")
    if not keys:
        raise OptionError("The experiment has nothing to run.")
    done: dict[Key, Value] = {}
    pool = ThreadPoolExecutor(workers or os.cpu_count())
    try:
        for key, value in zip(keys, pool.map(work, keys), strict=True):
            done[key] = value
            if report is not None:
                report(len(done), len(keys))
    finally:
        pool.shutdown(cancel_futures=True)
    return done


def error_columns(errors: Fidelity, prefix: str = "") -> dict[str, float]:
    """Return the errors under the names of the tables' quantities."""
    angle = None if errors.angle_error is None else float(np.degrees(errors.angle_error))
    columns = {"nrmse_i": errors.nrmse_i, "nrmse_p": errors.nrmse_p, "angle_error_deg": angle}
    return {prefix + name: value for name, value in columns.items() if value is not None}


def gathered(runs: Iterable[Mapping[str, float]]) -> dict[str, tuple[float, ...]]:
    """Turn each run's quantities into each quantity's runs."""
    rows = list(runs)
    return {quantity: tuple(row[quantity] for row in rows) for quantity in rows[0]}


def seeds_note(seeds: int) -> str:
    """Say what a cell of a table holds."""
    return (
        "One seed was run." if seeds == 1 else f"Cells are the median and range of {seeds} seeds."
    )
