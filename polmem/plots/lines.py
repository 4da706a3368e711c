"""Graphs of a few labelled curves."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from polmem.imaging.result.result import Result
from polmem.imaging.solve.progress import Progress, Step
from polmem.plots import figures
from polmem.plots.figures import FAINT, PALETTE, SIMULATED

_TERMS = {"ratio": "ratio P/I", "pol_visibility": "visibility of P", "stokes_v": "Stokes V"}


def curves(
    series: Mapping[str, tuple[ArrayLike, ArrayLike]],
    *,
    xlabel: str = "",
    ylabel: str = "",
    title: str = "",
    log: str = "",
    minima: bool = False,
    simulated: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """Draw labelled curves in the style of polmem's other graphs.

    Parameters
    ----------
    series : mapping of str to (array-like, array-like)
        The x and y values of each curve, by its label.
    xlabel, ylabel : str, optional
        The labels of the axes.
    title : str, optional
        The title.
    log : {"", "x", "y", "xy"}, default ""
        The axes that are logarithmic.
    minima : bool, default False
        Whether to mark the lowest point of each curve.
    simulated : bool, default False
        Whether to label the graph as showing simulated data.
    ax : matplotlib.axes.Axes, optional
        The axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds ``ax``.
    """
    ax = figures.given_or_new(ax)
    marker = "." if all(np.size(x) <= 12 for x, _ in series.values()) else ""
    for number, (label, (across, up)) in enumerate(series.items()):
        x, y = np.asarray(across), np.asarray(up)
        color = PALETTE[number % len(PALETTE)]
        ax.plot(x, y, color=color, lw=1.6, marker=marker, label=figures.inert(label))
        if minima:
            ax.plot(x[y.argmin()], y.min(), "o", color=color, markersize=6, markeredgecolor="white")
    if "x" in log:
        ax.set_xscale("log")
        figures.plain_decades(ax.xaxis, *ax.get_xlim())
    if "y" in log:
        ax.set_yscale("log")
        figures.plain_decades(ax.yaxis, *ax.get_ylim())
    figures.dress(ax, xlabel, ylabel, title)
    if series:
        corner = {"loc": "upper right", "bbox_to_anchor": (1, 0.94 if simulated else 1)}
        figures.legend(ax, **(corner if "y" in log else {"loc": "best"}))
    if simulated:
        figures.note(ax, SIMULATED)
    return figures.figure_of(ax)


def convergence(run: Result | Sequence[Step | Progress], /, *, ax: Axes | None = None) -> Figure:
    """Draw the reduced χ² of each data term against the evaluations of the objective.

    Parameters
    ----------
    run : Result or sequence of Progress
        A result, or the reports that a ``callback`` of `polmem.reconstruct` has collected.
    ax : matplotlib.axes.Axes, optional
        The axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds ``ax``.
    """
    steps = run.history if isinstance(run, Result) else run
    series: dict[str, tuple[list[int], list[float]]] = {}
    for step in steps:
        for term, value in step.chi2.items():
            if 0 < value < np.inf:
                x, y = series.setdefault(term_name(term), ([], []))
                x.append(step.evaluations)
                y.append(value)
    ax = figures.given_or_new(ax)
    values = [value for _, y in series.values() for value in y]
    ax.set_ylim(min([*values, 1]) / 2, max([*values, 5]) * 2)
    ax.set_xlim(0, 1.03 * max([step.evaluations for step in steps] + [10]))
    ax.locator_params(axis="x", nbins=4)
    ax.axhline(1, color=FAINT, lw=1, zorder=0)
    return curves(
        series,
        xlabel="Evaluations of the objective",
        ylabel="Reduced χ²",
        title="Convergence",
        log="y",
        simulated=isinstance(run, Result) and run.provenance.simulated,
        ax=ax,
    )


def term_name(key: str) -> str:
    """Return a key of ``Result.chi2`` in words."""
    return _TERMS.get(key, key.replace("_", " "))


def chi2_text(chi2: Mapping[str, float]) -> str:
    """Return each term's χ² on one line."""
    texts = {term: f"{value:,.{2 if value < 100 else 0}f}" for term, value in chi2.items()}
    return ", ".join(f"{term_name(term)} {text}" for term, text in texts.items())
