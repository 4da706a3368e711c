"""What a `GraphView` is sent, for data, for gains and for a run's convergence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from numpy.typing import NDArray

from polmem.core.columns import Bools, Floats, Ints
from polmem.plots.figures import INK, PALETTE
from polmem.widgets.browser.views import packed

_PAIRS = [to_hex(colormaps["tab20"](k)) for k in range(20)]
_MANY_COLOURS = _PAIRS[::2] + _PAIRS[1::2]
_REJECTED = "#e00000"


@dataclass(frozen=True, kw_only=True)
class Points:
    """A scatter plot. ``group`` numbers each point's entry in ``names``."""

    xlabel: str
    ylabel: str
    x: Floats
    y: NDArray[np.floating]
    group: Ints
    names: Sequence[str]
    sigma: NDArray[np.floating] | None = None
    model: NDArray[np.floating] | None = None
    rejected: Bools | None = None

    def within(self, outline: Floats) -> Bools:
        """Return which points lie in a box."""
        (left, bottom), (right, top) = outline.min(axis=0), outline.max(axis=0)
        return (self.x >= left) & (self.x <= right) & (self.y >= bottom) & (self.y <= top)

    def scene(self) -> dict[str, Any]:
        """Give each group a colour, unless they are too many to tell apart."""
        few = len(self.names) <= len(_MANY_COLOURS)
        colours = _MANY_COLOURS[: len(self.names)] if few else [PALETTE[0]] * len(self.names)
        legend = list(zip(self.names, colours, strict=True)) if few else [("data", PALETTE[0])]
        fit_colour = INK if few else PALETTE[1]
        heights = self.y if self.model is None else np.append(self.y, self.model)
        rejected = np.flatnonzero(False if self.rejected is None else self.rejected)
        legend += [("model", fit_colour)] * (self.model is not None)
        legend += [("rejected (crosses)", _REJECTED)] * bool(len(rejected))
        return {
            "xlabel": self.xlabel,
            "ylabel": self.ylabel,
            "home": [*_span(self.x), *_span(heights)],
            "x": packed(self.x),
            "y": packed(self.y),
            "sigma": None if self.sigma is None else packed(self.sigma),
            "fit": None if self.model is None else packed(self.model),
            "group": packed(self.group, "<u4"),
            "names": list(self.names),
            "colours": colours,
            "fitColour": fit_colour,
            "rejected": packed(rejected, "<u4"),
            "rejectedColour": _REJECTED,
            "legend": legend,
        }


def convergence(misfits: Sequence[tuple[int, Mapping[str, float]]]) -> dict[str, Any]:
    """Return the scene of each term's least χ², given with the evaluations that had been spent."""
    names = list(dict.fromkeys(name for _, chi2 in misfits for name in chi2))
    rows = [
        (spent, np.log10(value), names.index(name))
        for spent, chi2 in misfits
        for name, value in chi2.items()
        if 0 < value < np.inf
    ]
    if not rows:
        return {"title": "Convergence", "message": "No run yet"}
    x, y, group = np.array(rows).T
    for number in range(len(names)):  # A search tries other starts, most of which are worse.
        y[group == number] = np.minimum.accumulate(y[group == number])
    points = Points(
        xlabel="Evaluations", ylabel="Least χ² so far", x=x, y=y, group=group, names=names
    )
    home = [*_span(np.append(x, 0)), *_span(np.append(y, [-0.1, 0.5]))]
    return points.scene() | {"title": "Convergence", "home": home, "log": True, "joined": True}


def _span(values: NDArray[np.floating]) -> list[float]:
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
    margin = 0.04 * (high - low) if high - low > 1e-5 * abs(high) else 0.1 * abs(high) or 1
    return [float(low - margin), float(high + margin)]
