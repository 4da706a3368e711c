"""Figures of the paper's experiments."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from polmem.analysis.sweeps import Sweep
from polmem.core.errors import OptionError
from polmem.plots import lines, sky
from polmem.plots.figures import Picture
from polmem.studies.experiment import Experiment

# In inches: the largest panel, the width of all the images, the room between them and for titles.
_SIDE, _IMAGES, _GAP, _ABOVE = 3.0, 15.0, 0.1, 0.36
# The room for a graph's labels, and for colour bars.
_LEFT, _BELOW = 0.65, 0.55


def sweeps(
    series: Mapping[Any, Sweep], plane: str = "i", *, simulated: bool = True, ax: Axes | None = None
) -> Figure:
    """Draw the error of images against their restoring beam, and mark each curve's minimum.

    Parameters
    ----------
    series : mapping
        Each `polmem.analysis.Sweep` by its label, as from `polmem.analysis.sweep_snr`.
    plane : {"i", "p"}, default "i"
        Whether to draw the error of Stokes I, or of P = Q + iU.
    simulated : bool, default True
        Whether to label the graph as showing simulated data.
    ax : matplotlib.axes.Axes, optional
        The axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds ``ax``.
    """
    if not series:
        raise OptionError("There are no sweeps to draw.")
    curves = {str(label): (s.scales, 100 * s.errors(plane)) for label, s in series.items()}
    figure = lines.curves(
        curves,
        xlabel="Restoring beam / fitted beam",
        ylabel=f"NRMSE of {plane.upper()} (%)",
        minima=True,
        simulated=simulated,
        ax=ax,
    )
    # Hardly restored CLEAN components err by several hundred per cent, and would flatten the rest.
    top = 1.6 * max(max(errors.min(), errors[-1]) for _, errors in curves.values())
    (ax or figure.axes[0]).set_ylim(0, top)
    return figure


def experiment(outcome: Experiment, /, **options: Any) -> Figure:
    """Draw an experiment's images row by row, beside its sweeps if it has any.

    Each image is coloured up to its own peak.

    Parameters
    ----------
    outcome : Experiment
        What an experiment such as `polmem.analysis.superresolution` returned.
    **options
        Options of `image`, for all the images.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    graphs = bool(outcome.sweeps)
    columns = max(map(len, outcome.images))
    side = min(_SIDE, _IMAGES / columns)
    contours = graphs or outcome.name == "quasars"
    options = {"colorbar": contours, "simulated": outcome.simulated} | options
    below, gap = (_BELOW, 3 * _GAP) if graphs or options["colorbar"] else (_GAP, _GAP)
    left = gap + (_LEFT + 1.25 * side if graphs else 0)
    height = below + side + _ABOVE
    figure = Picture(left + columns * (side + gap), len(outcome.images) * height)
    for number, row in enumerate(outcome.images):
        bottom = (len(outcome.images) - 1 - number) * height + below
        view = sky.shared_view(next(iter(row.values())))
        if graphs:
            plane = "ip"[number]
            sweeps(outcome.sweeps, plane, ax=figure.place(_LEFT, bottom, 1.25 * side, side))
            view["style"] = "color" if plane == "i" else "contour"
        elif contours:
            view["style"] = "contour"
        for column, (title, picture) in enumerate(row.items()):
            ax = figure.place(left + column * (side + gap), bottom, side, side)
            sky.image(picture, ax=ax, title=title, **view | options)
    return figure
