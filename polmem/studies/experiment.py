"""The outcome of an experiment: its numbers beside the paper's, and what there is to draw."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from polmem.analysis.sweeps import Sweep
from polmem.core.image import Image

# Each quantity's heading, the factor to the heading's unit, and the decimals shown.
QUANTITIES = {
    "best_scale": ("Best scale", 1, 2),
    "nrmse": ("NRMSE there (%)", 100, 1),
    "flux_jy": ("Flux (Jy)", 1, 1),
    "m_net": ("Net m (%)", 100, 1),
    "evpa_net_deg": ("Net χ (°)", 1, 0),
    "beam_major_uas": ("Beam major (µas)", 1, 0),
    "beam_minor_uas": ("Beam minor (µas)", 1, 0),
    "nrmse_i": ("I (%)", 100, 1),
    "nrmse_p": ("P (%)", 100, 1),
    "angle_error_deg": ("Angle (°)", 1, 1),
    "raw_nrmse_i": ("Raw I (%)", 100, 1),
    "raw_nrmse_p": ("Raw P (%)", 100, 1),
    "raw_angle_error_deg": ("Raw angle (°)", 1, 1),
}


@dataclass(frozen=True, kw_only=True)
class Case:
    """One row of the table of an `Experiment`.

    Attributes
    ----------
    label : str
        The row's label.
    values : mapping of str to tuple of float
        Each quantity's value in every run. A name such as ``flux_jy`` carries its unit, and one
        with no unit, such as ``nrmse_i``, is a fraction.
    paper : mapping of str to float
        The value that Chael et al. 2016 give, for each quantity that has one.
    """

    label: str
    values: Mapping[str, tuple[float, ...]]
    paper: Mapping[str, float] = field(default_factory=dict)

    def median(self, quantity: str) -> float:
        """Return the median of a quantity over the runs.

        Parameters
        ----------
        quantity : str
            A key of ``values``, such as ``"nrmse_i"``.

        Returns
        -------
        float
            The median, in the quantity's own unit.
        """
        return float(np.median(self.values[quantity]))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Experiment:
    """The outcome of one of the paper's experiments.

    `quasars`, `superresolution`, `regularizers` and `arrays` return one. It shows its table in
    Jupyter, and `polmem.plots.experiment` draws it.

    Attributes
    ----------
    name : str
        The name by which ``polmem reproduce`` knows it.
    title : str
        Its subject, and its section of the paper.
    cases : mapping of str to Case
        The numbers, by a key such as ``"mem_i"``. A normalized rms error (NRMSE) is a fraction.
    notes : tuple of str
        The method, and where it departs from the paper's.
    images : tuple of mapping of str to Image
        Rows of restored images, by title. If several seeds were run, they are those of the first.
    sweeps : mapping of str to Sweep
        Any errors against the restoring beam, by label, as medians over the seeds.
    simulated : bool
        Whether the data were simulated.
    """

    name: str
    title: str
    cases: Mapping[str, Case]
    notes: tuple[str, ...]
    images: tuple[Mapping[str, Image], ...]
    sweeps: Mapping[str, Sweep] = field(default_factory=dict)
    simulated: bool = True

    def __repr__(self) -> str:
        return f"<Experiment {self.name}: {', '.join(self.cases)}>"

    def table(self) -> str:
        """Return the experiment as a table, beside the paper's figures.

        Returns
        -------
        str
            The title, the table and the notes, as Markdown that also reads well as plain text. A
            cell has the median and the range over the runs.
        """
        shown = [q for q in QUANTITIES if any(q in case.values for case in self.cases.values())]
        rows = [["", *(QUANTITIES[q][0] for q in shown)], *self._rows(shown)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["-" * width for width in widths])
        lines = [f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows]
        notes = [f"- {_escaped(note)}" for note in self.notes]
        return "\n".join([f"## {self.title}", "", *lines, "", *notes, ""])

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """Return the numbers in plain types, for JSON.

        Returns
        -------
        dict of str to dict
            For each case, the median of each quantity, with ``experiment`` and ``label``, each
            quantity's ``range``, the number of ``runs``, and the values of the ``paper``.
        """
        return {
            key: {
                "experiment": self.name,
                "label": case.label,
                **{quantity: case.median(quantity) for quantity in case.values},
                "range": {name: [min(runs), max(runs)] for name, runs in case.values.items()},
                "runs": max(map(len, case.values.values())),
                "paper": dict(case.paper),
            }
            for key, case in self.cases.items()
        }

    def _repr_markdown_(self) -> str:
        return self.table()

    def _rows(self, shown: list[str]) -> Iterator[list[str]]:
        for case in self.cases.values():
            yield [_escaped(case.label), *(_cell(q, case.values.get(q, ())) for q in shown)]
            if case.paper:
                cells = (_cell(q, (case.paper[q],) if q in case.paper else ()) for q in shown)
                yield ["*↳ the paper*", *(cell and f"*{cell}*" for cell in cells)]


def _cell(quantity: str, values: tuple[float, ...]) -> str:
    if not values:
        return ""
    _, factor, decimals = QUANTITIES[quantity]
    middle, low, high = (f"{factor * f(values):.{decimals}f}" for f in (np.median, min, max))
    return middle if low == high else f"{middle} ({low}–{high})"


def _escaped(text: str) -> str:
    """Keep a name such as Sgr A*, or one from a file, from being read as markup."""
    text = "".join(c if c.isprintable() else " " for c in text)
    text = re.sub(r"[\\*|<\[`~]|&(?=\S)|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
    # A backslash would hide a dollar from Markdown alone, and not from MathJax after it.
    return text.replace("$", "<span>&#36;</span>")
