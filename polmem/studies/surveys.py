"""Many reconstructions on any executor, each kept as soon as it ends."""

from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from polmem.core.errors import FileError, OptionError, warn
from polmem.core.observation import Observation
from polmem.core.parsers import integer, positive
from polmem.imaging.result.files import read_result
from polmem.imaging.result.result import Result
from polmem.imaging.settings.requested import ROBUST, Settings
from polmem.imaging.solve.progress import Reporter
from polmem.io.atomic import atomic_write
from polmem.io.opening import PathLike
from polmem.studies.dispatch import as_they_end
from polmem.studies.processes import LocalProcesses
from polmem.studies.runs import image_quietly, totals
from polmem.studies.survey_folder import Run, Survey, claim, result_path, write_survey
from polmem.studies.survey_plan import Plan, Task, read_plan
from polmem.threads import available_cores

# Every run carries its data, so a scheduler is handed only so many samples at once: about 1 GB.
_SAMPLES_IN_FLIGHT = 5_000_000
_FLOORS = {"noise_floor": "floor", "pol_noise_floor": "pol_floor"}
_Made = tuple[Result, bytes]


def survey(
    plan: PathLike | Mapping[str, Any],
    folder: PathLike,
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    report: Reporter | None = None,
) -> Survey:
    """Image every combination of files, settings and seeds, and say which images fit the data.

    Features that all the fitting images share do not depend on your choice of settings. Runs that
    are already in ``folder`` are not repeated. A run that fails is marked so in the table, and is
    tried again the next time.

    Parameters
    ----------
    plan : path-like or mapping
        A TOML file, or a mapping with the same keys:

        - ``version``: 1. A mapping may leave it out.
        - ``files``: a list of paths, relative to the TOML file; an inner list is joined into one
          observation. A mapping gives them short names, and may hold observations.
        - ``source``: the source to take from files that hold several.
        - ``settings``: options of `polmem.reconstruct` for every run.
        - ``grid``: a list of values for each option to vary. ``"auto"`` leaves one to be chosen
          from the data.
        - ``seeds``: a number of seeds, or a list of them.
        - ``max_chi2``: the largest reduced χ² of an image that fits; 2 by default.
        - ``max_noise_floor``: the largest noise floor that the robust and closure methods may
          choose for an image that fits; 0.05 by default.

    folder : path-like
        Where the results and the table are kept. It must be new, empty, or a survey's already.
    executor : concurrent.futures.Executor, optional
        What runs the reconstructions, such as Dask's ``client.get_executor()``. By default they run
        in processes on this machine.
    workers : int, optional
        The most runs at once. By default there is one for each local core, or on an ``executor`` as
        many as hold about 1 GB of data.
    report : callable, optional
        Called as ``report(done, total)`` with the number of runs that have ended, and the number in
        all.

    Returns
    -------
    Survey
        The runs, each with its status, its χ² and its measures.
    """
    if executor is not None and not isinstance(executor, Executor):
        raise OptionError("executor must be an Executor; for Dask, pass client.get_executor().")
    workers = None if workers is None else positive(integer)(workers, "workers")
    planned = read_plan(plan)
    home = claim(folder)
    runs = {task.name: run for task in planned.tasks if (run := _kept(task, planned, home))}
    waiting = [task for task in planned.tasks if task.name not in runs]
    tell = report or (lambda done, total: None)
    tell(len(runs), len(planned.tasks))

    with ExitStack() as stack:
        executor = executor or stack.enter_context(LocalProcesses(workers or available_cores()))
        fitting_in = _SAMPLES_IN_FLIGHT // max(len(task.obs) for task in planned.tasks)
        window = workers or max(fitting_in, available_cores())
        calls = ((task, partial(_make, task.obs, task.settings)) for task in waiting)
        for task, made in stack.enter_context(closing(as_they_end(calls, executor, window))):
            outcome = made if isinstance(made, str) else _keep(made, result_path(home, task.name))
            runs[task.name] = _judged(task, outcome, planned)
            tell(len(runs), len(planned.tasks))
    found = Survey(home, tuple(runs[task.name] for task in planned.tasks))
    write_survey(found)
    return found


def _kept(task: Task, plan: Plan, folder: Path) -> Run | None:
    if not (path := result_path(folder, task.name)).exists():
        return None
    try:
        return _judged(task, read_result(path), plan)
    except FileError as error:
        warn(f"{error} It will be run again.")
        return None


def _make(obs: Observation, settings: Settings) -> _Made:
    """Return a result and its file. Made by the one client, the files would hold up a cluster."""
    result = image_quietly(obs, settings)
    with TemporaryDirectory() as folder:
        result.write(path := Path(folder, "result.fits"))
        return result, path.read_bytes()


def _keep(made: _Made, path: Path) -> Result:
    result, content = made
    with atomic_write(path, overwrite=True) as file:
        file.write(content)
    return result


def _judged(task: Task, outcome: Result | str, plan: Plan) -> Run:
    about: dict[str, Any] = {"name": task.name, "file": task.file, "varied": task.varied}
    if isinstance(outcome, str):
        return Run(**about, status="failed", chi2={}, measures={}, message=outcome)
    image, settings = outcome.image, outcome.settings
    floors = {column: getattr(settings, name) for name, column in _FLOORS.items()}
    measures = {name: floor for name, floor in floors.items() if floor is not None}
    # These methods raise an open floor until χ² is 1, so there the floor shows the misfit.
    fitted = [getattr(settings, name) for name in _FLOORS if name in outcome.reasons]
    fits = all(value <= plan.max_chi2 for value in outcome.chi2.values()) and not (
        settings.method in ROBUST and max(fitted, default=0) > plan.max_noise_floor
    )
    measures |= totals(image) if image.flux > 0 else {"flux_jy": image.flux}
    return Run(
        **about,
        status="fits" if fits else "poor",
        chi2=_rounded(outcome.chi2),
        measures=_rounded(measures),
        message=" ".join(outcome.warnings),
    )


def _rounded(values: Mapping[str, float]) -> dict[str, float]:
    return {name: float(f"{value:.4g}") for name, value in values.items()}
