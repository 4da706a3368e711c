"""How the image was made, and what deserves a second look: the plan, the instrument, the misfit."""

from base64 import b64encode
from collections.abc import Callable
from functools import lru_cache

import ipywidgets as w
import numpy as np
from matplotlib.figure import Figure

from polmem import plots
from polmem.imaging.result.report import island_words, setting_text
from polmem.imaging.result.result import Result
from polmem.instrument.chain import JonesSolution
from polmem.plots.display import table_html
from polmem.plots.figures import SCREEN_DPI, png_bytes
from polmem.plots.markup import as_html
from polmem.widgets import controls


class ReportTab(w.VBox):
    """One page of the report on a result, which ``choices`` picks."""

    def __init__(self) -> None:
        self.choices = {"report": controls.menu("Show", "The page to show", list(PAGES), width=260)}
        self._page = w.HTML(layout={"max_height": "520px", "overflow": "auto"})
        self._written = lru_cache(1)(lambda page, result: PAGES[page](result))
        super().__init__([*self.choices.values(), self._page.add_class("polmem-report")])

    def show(self, result: Result | None) -> None:
        """Write the page that is chosen."""
        self._page.value = (
            _text("There is no image yet; press Start.")
            if result is None
            else self._written(self.choices["report"].value, result)
        )


def figure_html(figure: Figure, what: str) -> str:
    """Return a figure as an image that shrinks to the panel's width."""
    data, width = b64encode(png_bytes(figure)).decode(), figure.get_figwidth() * SCREEN_DPI
    style = f"width:100%;max-width:{width:.0f}px"
    return f'<img src="data:image/png;base64,{data}" style="{style}" alt="{what}">'


def _text(sentence: str) -> str:
    return f"<p>{as_html(sentence)}</p>"


def _plan(result: Result) -> str:
    settings = [
        (name, setting_text(value).replace(",", ", "), result.reasons.get(name, "given"))
        for name, value in result.settings.given().items()
    ]
    decisions = []
    if (plan := result.plan) is not None:
        made = {"start": "image" if plan.start else "search", "sky": plan.sky or "undecided"}
        made |= dict.fromkeys(plan.terms or (), "used")
        decisions = [(name, made.get(name, "not used"), why) for name, why in plan.reasons.items()]
        decisions.sort(key=lambda row: row[0] not in made)
    first = table_html(("Plan", "Choice", "Why"), decisions) if decisions else ""
    return first + table_html(("Setting", "Value", "Why"), settings)


def _gains(result: Result) -> str:
    if result.gains is None:
        return _text("This run kept no gains. Self-calibrate solves for them with its image.")
    return figure_html(plots.gains(result), "The gains of each station")


def _leakage(result: Result) -> str:
    if result.leakage is None:
        why = result.plan.reasons.get("leakage") if result.plan else None
        return _text(f"No leakage was solved{f': {why}' if why else ''}.")
    return figure_html(plots.leakage(result), "The D-terms of each station")


def _other_terms(result: Result) -> str:
    if not result.jones:
        return _text("Nothing but the gains and the leakage was solved; the plan says why.")
    sizes = [_departures(each) for each in result.jones]
    stations = dict.fromkeys(name for each in sizes for name in each)
    rows = [(name, *(each.get(name, "") for each in sizes)) for name in stations]
    return (
        table_html(("Term", "Size"), [(each.name, each) for each in result.jones])
        + _text("The rms change that each term makes to a station's signal:")
        + table_html(("Station", *(each.name for each in result.jones)), rows)
    )


def _departures(solution: JonesSolution) -> dict[str, str]:
    """Return the rms, over both hands, by which each station's matrices differ from none."""
    squares = np.sum(np.abs(solution.matrices - np.eye(2)) ** 2, axis=(-2, -1)) / 2
    known = np.isfinite(solution.errors[..., 0])
    return {
        name: f"{np.sqrt(squares[..., k][known[..., k]].mean()):.1%}"
        for k, name in enumerate(solution.stations)
        if known[..., k].any()
    }


def _rejected(result: Result) -> str:
    if (found := result.outliers) is None:
        return _text("No sample was rejected as an outlier.")
    return _text(
        f"{len(found):,} of {found.total:,} samples were outliers, and had no weight. "
        "The Data tab marks with a red cross those that are in its data."
    ) + table_html(("Baseline", "Samples"), found.to_dict().items())


def _baselines(result: Result) -> str:
    if result.residual_tables is None:
        return _text("This result was saved before results had residuals by baseline.")
    return figure_html(plots.baselines(result), "The residuals by baseline and by station")


def _checks(result: Result) -> str:
    if result.stopped and result.islands is None:
        return _text("A stopped run is not judged; press Continue.")
    prediction = (
        "There is no test of how well this image predicts baselines that it was not shown."
        if result.prediction is None
        else f"Prediction: errors of {result.prediction}."
    )
    if not result.islands:
        none = "Islands were not sought." if result.islands is None else "No emission lies apart."
        return _text(prediction) + _text(none)
    header = "Separate island", "Flux", "Significance"
    return _text(prediction) + table_html(header, map(island_words, result.islands))


PAGES: dict[str, Callable[[Result], str]] = {
    "plan": _plan,
    "gains": _gains,
    "leakage": _leakage,
    "other Jones terms": _other_terms,
    "rejected samples": _rejected,
    "residuals by baseline": _baselines,
    "prediction and islands": _checks,
}
