"""The menu of graphs that the explorers offer."""

from functools import partial
from typing import Any

from polmem import plots
from polmem.widgets import controls


def graph_menu(first: str) -> Any:
    """Return a menu whose values are functions of `polmem.plots`."""
    graphs = {
        "amplitudes": plots.amplitudes,
        "phases": plots.phases,
        "closure phases": plots.closure_phases,
        "|P/I|": plots.ratios,
        "phases of P/I": partial(plots.ratios, part="phase"),
    }
    tooltip = "The quantity to draw against baseline length"
    return controls.menu("Graph", tooltip, list(graphs.items()), value=graphs[first], width=180)
