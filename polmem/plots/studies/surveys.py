"""A survey as a gallery, and as a table in Jupyter."""

from textwrap import wrap
from typing import Any

from matplotlib.figure import Figure

from polmem.core.errors import DataError
from polmem.plots import sky
from polmem.plots.display import table_html
from polmem.plots.figures import FONT, INK, PALETTE, Picture, inert
from polmem.plots.markup import as_html
from polmem.studies.survey_folder import Run, Survey

_MOST_IMAGES = 48
_MOST_ROWS = 100
_SIDE, _GAP, _LINE = 1.9, 0.1, 0.15  # inches
_COLORS = {"fits": PALETTE[2], "poor": PALETTE[-1]}


def survey(outcome: Survey, /, *, columns: int = 6) -> Figure:
    """Draw the restored images of a survey, with those that fit the data first.

    Each is labelled with its status, its worst χ², its noise floor and its settings. Images of one
    file share their view. If there are more than 48, an even selection is drawn.

    Parameters
    ----------
    outcome : Survey
        What `polmem.analysis.survey` or `polmem.analysis.read_survey` returned.
    columns : int, default 6
        The most images in a row.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    made = sorted((run for run in outcome.runs if run.chi2), key=lambda run: run.status != "fits")
    if not made:
        raise DataError("No run of the survey has made an image.")
    count = min(len(made), _MOST_IMAGES)
    shown = [made[k * len(made) // count] for k in range(count)]
    rows = -(-count // max(columns, 1))
    columns = -(-count // rows)
    labels = [_lines(outcome.label(run)) for run in shown]
    below = _GAP + _LINE * (1.5 + max(map(len, labels)))
    width, height = max(columns * (_SIDE + _GAP) + _GAP, 4.5), rows * (_SIDE + below) + 0.45
    figure = Picture(width, height)
    heading = outcome.summary() + (f" ({count} are drawn)" if count < len(made) else "")
    figure.text(_GAP / width, 1 - 0.28 / height, heading, size=FONT + 2, color=INK)

    views = {}
    for number, (run, label) in enumerate(zip(shown, labels, strict=True)):
        row, column = divmod(number, columns)
        bottom = (rows - 1 - row) * (_SIDE + below) + below
        ax = figure.place(_GAP + column * (_SIDE + _GAP), bottom, _SIDE, _SIDE)
        result = outcome.result(run)
        if run.file not in views:
            views[run.file] = sky.shared_view(result)
        sky.image(result, ax=ax, title="", colorbar=False, **views[run.file])
        style: dict[str, Any] = {"size": FONT - 1, "va": "top", "transform": ax.transAxes}
        ax.text(0, -0.03, _verdict(run), color=_COLORS[run.status], weight="bold", **style)
        ax.text(0, -0.03 - _LINE / _SIDE, "\n".join(label), color=INK, **style)
    return figure


def survey_html(outcome: Survey) -> str:
    """Return the count of the runs, and the start of their table."""
    rows = outcome.table()[:_MOST_ROWS]
    header = [key for key in rows[0] if key not in ("run", "message")] if rows else []
    cells = (["" if row[key] is None else row[key] for key in header] for row in rows)
    more = f" The first {_MOST_ROWS} are shown." if len(outcome.runs) > _MOST_ROWS else ""
    return f"<p>{as_html(outcome.summary())}.{more}</p>{table_html(header, cells)}"


def _lines(label: str) -> list[str]:
    """Break a label between its settings rather than within one."""
    joined = " ".join(part.replace(" ", "\xa0") + "," for part in inert(label).split(", "))
    return wrap(joined[:-1], 30, max_lines=5, placeholder="…", break_on_hyphens=False)


def _verdict(run: Run) -> str:
    floor = max(run.measures.get(name, 0) for name in ("floor", "pol_floor"))
    return f"{run.status}: χ² {max(run.chi2.values()):.3g}, floor {100 * floor:.2g}%"
