"""What a survey found, and the folder in which it is kept."""

import csv
import io
import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from polmem import upward
from polmem.core.errors import FileError
from polmem.imaging.result.files import read_result
from polmem.imaging.result.result import Result
from polmem.io.atomic import atomic_write
from polmem.io.opening import PathLike, as_path, check_version, reading

VERSION = 1
_RECORD = "survey.json"


@dataclass(frozen=True, kw_only=True)
class Run:
    """One reconstruction of a `Survey`, and one row of its table.

    Attributes
    ----------
    name : str
        A digest of the data, the settings and polmem's version. The result is ``runs/NAME.fits`` in
        the survey's folder.
    file : str
        The input, as the plan names it.
    varied : mapping of str to str
        The seed and each option of the grid, as text. An option that the run did not use is empty.
    status : str
        ``"fits"``, ``"poor"`` (outside the plan's limits) or ``"failed"``.
    chi2 : mapping of str to float
        The reduced χ² of each data term.
    measures : mapping of str to float
        The noise floors that were used (``floor`` and ``pol_floor``, as fractions), the flux
        (``flux_jy``), and any net polarization (``m_net`` and ``evpa_net_deg``).
    message : str
        Why the run failed, or its warnings.
    """

    name: str
    file: str
    varied: Mapping[str, str]
    status: str
    chi2: Mapping[str, float]
    measures: Mapping[str, float]
    message: str

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[0-9a-f]+", self.name):
            raise ValueError(f"{self.name!r} is not the name of a run")


@dataclass(frozen=True, repr=False)
class Survey:
    """The outcome of a survey, as `survey` and `read_survey` return it.

    It shows its table in Jupyter, and `polmem.plots.survey` draws its images.

    Attributes
    ----------
    folder : pathlib.Path
        The folder in which the results are kept.
    runs : tuple of Run
        The runs, in the order of the plan.
    """

    folder: Path
    runs: tuple[Run, ...]

    def __repr__(self) -> str:
        return f"<Survey in {self.folder}: {self.summary()}>"

    @property
    def fitting(self) -> tuple[Run, ...]:
        """The runs whose images fit the data."""
        return tuple(run for run in self.runs if run.status == "fits")

    def result(self, run: Run) -> Result:
        """Read the result of a run from the survey's folder.

        Parameters
        ----------
        run : Run
            One of the ``runs`` that did not fail.

        Returns
        -------
        Result
            Its result.
        """
        return read_result(result_path(self.folder, run.name))

    def label(self, run: Run) -> str:
        """Return a few words that set a run apart from the others.

        Parameters
        ----------
        run : Run
            One of the ``runs``.

        Returns
        -------
        str
            Its values on the grid, after its file if the survey has several.
        """
        words = [f"{name} {value}" for name, value in run.varied.items() if value]
        several = any(other.file != run.file for other in self.runs)
        return ", ".join([run.file] * (several or not words) + words)

    def table(self) -> list[dict[str, Any]]:
        """Return a row for each run, in a form that ``pandas.DataFrame`` takes.

        Returns
        -------
        list of dict
            The rows, which all have the same keys, with ``None`` where there is no value:

            - ``run``, ``file``: the run's name and its input.
            - Each option of the grid, and ``seed``: its value as text.
            - ``status``: ``"fits"``, ``"poor"`` or ``"failed"``.
            - ``chi2_TERM``: the reduced χ² of each data term.
            - ``floor``, ``pol_floor``: the noise floors, as fractions.
            - ``flux_jy``, ``m_net``, ``evpa_net_deg``: the flux and the net polarization.
            - ``message``: why the run failed, or its warnings.
        """
        parts: list[list[Mapping[str, Any]]] = [
            [
                {"run": run.name, "file": run.file, **run.varied, "status": run.status},
                {f"chi2_{term}": value for term, value in run.chi2.items()},
                run.measures,
                {"message": run.message},
            ]
            for run in self.runs
        ]
        blank = dict.fromkeys(key for same in zip(*parts, strict=True) for p in same for key in p)
        return [blank | {key: part[key] for part in row for key in part} for row in parts]

    def summary(self) -> str:
        """Count the runs that fit the data, that fit poorly and that failed.

        Returns
        -------
        str
            The counts, in one line.
        """
        fits, poor, failed = (
            sum(run.status == status for run in self.runs) for status in ("fits", "poor", "failed")
        )
        return f"{fits} of {len(self.runs)} runs fit the data; {poor} poor, {failed} failed"

    def _repr_html_(self) -> str:
        return upward.survey_html(self)


def read_survey(folder: PathLike) -> Survey:
    """Read the outcome of a survey from its folder.

    Parameters
    ----------
    folder : path-like
        A folder that `survey` or ``polmem survey`` wrote.

    Returns
    -------
    Survey
        The runs. Their results stay on disk until `Survey.result` reads them.
    """
    home = as_path(folder)
    with reading(home / _RECORD) as content:
        try:
            record = json.loads(bytes(content))
            check_version(record["version"], VERSION, "survey folder")
            return Survey(home, tuple(Run(**run) for run in record["runs"]))
        except (KeyError, TypeError, ValueError, RecursionError) as error:
            raise FileError(f"it is not as polmem writes it ({error})") from None


def result_path(folder: Path, name: str) -> Path:
    """Return where the result of a run is kept."""
    return folder / "runs" / f"{name}.fits"


def claim(folder: PathLike) -> Path:
    """Make a folder ready for a survey. It must be new, empty, or a survey's already."""
    home = as_path(folder)
    try:
        home.mkdir(parents=True, exist_ok=True)
        if (home / _RECORD).exists():
            read_survey(home)
        elif any(not path.name.startswith(".") for path in home.iterdir()):
            raise FileError(f"{home} holds other files and no survey; choose a new folder.")
        else:
            _write(home / _RECORD, _record(()))
        (home / "runs").mkdir(exist_ok=True)
    except OSError as error:
        raise FileError(f"Cannot use the folder {home}: {str(error.strerror).lower()}.") from error
    return home


def write_survey(outcome: Survey) -> None:
    """Write the record, the table and the list of the images that fit, in place of the last."""
    rows = [row | {"format_version": VERSION} for row in outcome.table()]
    table = io.StringIO()
    csv.writer(table).writerows([rows[0], *(map(_cell, row.values()) for row in rows)])
    fitting = (f"{result_path(Path(), run.name).as_posix()}\n" for run in outcome.fitting)
    _write(outcome.folder / _RECORD, _record(outcome.runs))
    _write(outcome.folder / "table.csv", table.getvalue())
    _write(outcome.folder / "fitting.txt", "".join(fitting))


def _record(runs: tuple[Run, ...]) -> str:
    return json.dumps({"version": VERSION, "runs": [asdict(run) for run in runs]}, indent=1) + "\n"


def _cell(value: object) -> object:
    """Percent-encode what a spreadsheet could take for the start of a formula or of a new cell."""
    if not isinstance(value, str) or re.fullmatch(r"-[\d.]+", value):
        return value
    risky = r"^[\s=+@-]|(?<=;)[\s\"]*[=+@-]|[\x00-\x1f]"
    return re.sub(risky, lambda found: quote(found[0], safe="").replace("-", "%2D"), value)


def _write(path: Path, text: str) -> None:
    with atomic_write(path, overwrite=True) as file:
        file.write(text.encode(errors="backslashreplace"))
