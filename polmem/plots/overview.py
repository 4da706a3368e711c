"""Whole results and whole observations, each in one figure."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from matplotlib.figure import Figure

from polmem.core.columns import Bools
from polmem.core.errors import check_type
from polmem.core.observation import Observation
from polmem.imaging.result.result import Result
from polmem.plots import residuals, sky, visibilities
from polmem.plots.figures import FONT, INK, MUTED, Picture, flux_text, inert, subplots
from polmem.plots.lines import chi2_text
from polmem.plots.look import Look, choices_text, date_text, look_of

# In inches. The residuals fill square cells, beside the image or, if it is wide, beneath it.
_LEAST_WIDTH, _LEFT, _RIGHT, _HEADER = 11.5, 0.75, 0.2, 1.08
_SKY, _UNDER_SKY, _BESIDE_SKY = 5.5, 1.25, 0.45
_CELL, _CELL_ACROSS, _CELL_DOWN = 2.35, 2.7, 3.3
_GRAPH, _GRAPH_ROW = 1.9, 2.75
_WIDE = 1.6  # a view's width over its height


def result(fit: Result, /, *, scale: float | None = None, ticks: bool | Bools = True) -> Figure:
    """Draw an overview of a result: its image, its residuals, and the data against the model.

    This is the picture that ``polmem image`` saves. The restored image is drawn as `image` draws
    it, in a view that closes in on the emission. The residual images of I, Q and U cover the whole
    field, beside the noise and the dynamic range. The χ² in the heading is against the file's own
    errors, with no noise floor.

    Parameters
    ----------
    fit : Result
        What `polmem.reconstruct` returned.
    scale : float, optional
        The restoring beam, as a multiple of the fitted one. The default is that of `image`.
    ticks : bool or ndarray, default True
        Whether to draw the significant electric vectors, or a Boolean array of the image's shape
        that says where to draw them.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    check_type(fit, "fit", Result)
    look = look_of(fit, "auto", ticks, scale)
    look = replace(look, view=look.view or sky.close_view(look.sky))
    aspect, planes = sky.aspect_of(look), residuals.planes(fit.residual) if fit.residual else {}
    wide, cells = aspect > _WIDE, _CELL_ACROSS + _CELL
    height = (_LEAST_WIDTH - _LEFT - _RIGHT) / aspect if wide else _SKY
    beside = (_BESIDE_SKY + cells) * (bool(planes) and not wide)
    width = max(_LEAST_WIDTH, _LEFT + height * aspect + beside + _RIGHT)
    top = _GRAPH_ROW + height + _UNDER_SKY + _CELL_DOWN * (bool(planes) and wide)
    figure = Picture(width, top + _HEADER)
    ax = figure.place(_LEFT, top - height, height * aspect, height)
    key = _LEFT, top - height - _UNDER_SKY + 0.13
    sky.draw(ax, look, title="", simulated=fit.provenance.simulated, axes=True, key_place=key)

    if wide:
        corners = [(_LEFT + k * _CELL_ACROSS, top - height - _UNDER_SKY - 0.2) for k in range(4)]
    else:
        left = width - _RIGHT - cells
        corners = [(left + k % 2 * _CELL_ACROSS, top - k // 2 * _CELL_DOWN) for k in (0, 2, 3, 1)]
    for name, (left, upper) in zip(planes, corners, strict=False):
        assert fit.residual is not None
        ax = figure.place(left, upper - _CELL, _CELL, _CELL)
        ax.set_anchor("NW")
        residuals.draw(ax, fit.residual, name, fit.residual_statistics)
    if fit.residual_statistics is not None:
        _table(figure, *corners[-1], residuals.figures(fit.residual_statistics))

    data = fit.data
    graphs = _graphs(polarized=data.has_polarization and fit.image.p is not None)
    model = data.predicted(fit.apparent) if fit.image.i.any() else None
    step = (width - _RIGHT) / len(graphs)
    for number, graph in enumerate(graphs):
        ax = figure.place(_LEFT + number * step, 0.55, step - _LEFT, _GRAPH)
        graph(data, model=model, ax=ax)
    _header(figure, fit, look, top)
    return figure


def _header(figure: Picture, fit: Result, look: Look, bottom: float) -> None:
    facts = [
        date_text(fit),
        f"{fit.data.frequency.mean() / 1e9:.4g} GHz",
        f"{fit.image.flux:.3g} Jy",
        f"{fit.settings.method} method" + (", stopped early" if fit.stopped else ""),
    ]
    choices = choices_text(look, fit.beam)
    if look.levels is not None:
        choices.append(f"contours double from {flux_text(look.levels[0])}/beam")
    if look.tick_sigmas:
        choices.append(f"ticks above {look.tick_sigmas}σ")
    chi2 = inert(f"Reduced χ² with the file’s errors: {chi2_text(fit.chi2_file)}")
    name = inert(fit.data.source.name) or "Unnamed source"
    name += " (simulated)" * fit.provenance.simulated
    text = partial(figure.text, transform=figure.dpi_scale_trans, size=FONT, color=INK)
    text(_LEFT, bottom + 0.76, name, size=FONT + 5, weight="bold")
    text(_LEFT, bottom + 0.53, " · ".join(facts), color=MUTED)
    text(_LEFT, bottom + 0.35, " · ".join(choices), color=MUTED)
    text(figure.get_figwidth() - _RIGHT, bottom + 0.78, chi2, ha="right")
    if fit.prediction is not None:
        unseen = f"Error on unseen baselines: {fit.prediction.unseen:.3g} × noise"
        text(figure.get_figwidth() - _RIGHT, bottom + 0.56, unseen, ha="right")


def _table(figure: Picture, left: float, top: float, rows: list[tuple[str, str]]) -> None:
    text = partial(figure.text, transform=figure.dpi_scale_trans, va="top")
    for number, (name, value) in enumerate(rows):
        text(left, top - 0.44 * number, name, size=FONT - 1, color=MUTED)
        text(left, top - 0.44 * number - 0.15, value, size=FONT + 1, color=INK)


def observation(obs: Observation, *, highlight: str | None = None) -> Figure:
    """Draw an overview of an observation, as a row of graphs.

    They are its `coverage`, `amplitudes`, `closure_phases` and, if it has polarization, `ratios`.

    Parameters
    ----------
    obs : Observation
        The data.
    highlight : str, optional
        The name of a station whose data are drawn in a colour of their own.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    graphs = [visibilities.coverage, *_graphs(polarized=obs.has_polarization)[:3]]
    figure, axes = subplots(1, len(graphs))
    for graph, ax in zip(graphs, axes, strict=True):
        graph(obs, ax=ax, highlight=highlight)
    return figure


def _graphs(*, polarized: bool) -> list[Callable[..., Figure]]:
    graphs: list[Callable[..., Figure]] = [visibilities.amplitudes, visibilities.closure_phases]
    if polarized:
        graphs += [visibilities.ratios, partial(visibilities.ratios, part="phase")]
    return graphs
