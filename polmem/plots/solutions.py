"""Figures of the stations' gains, R/L gains and D-terms."""

from collections.abc import Mapping
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from polmem.core.columns import Floats
from polmem.core.errors import OptionError
from polmem.core.units import Radians
from polmem.data.times import date_of
from polmem.imaging.result.result import Result
from polmem.instrument.solutions import Gains, Leakage
from polmem.plots import sky
from polmem.plots.figures import (
    FAINT,
    INK,
    PALETTE,
    SIMULATED,
    Picture,
    dress,
    inert,
    legend,
    note,
)

# In inches: one station's pair of graphs, the room to their left, above and below them.
_WIDTH, _HEIGHT, _LEFT, _ABOVE, _BELOW = 2.35, 1.0, 0.68, 0.34, 0.5
_COLUMNS = 4
_SHOWN_V = 0.1  # of its peak; fainter V has no colour to speak of
_DOTS: dict[str, Any] = {"ms": 2.5, "elinewidth": 0.5, "ls": "none"}


def gains(solution: Gains | Result, /) -> Figure:
    """Draw each station's gain amplitude and phase against time, with their errors.

    Parameters
    ----------
    solution : Gains or Result
        What `polmem.calibration.solve_gains` returned, or a result that has ``gains``, as one made
        with ``selfcal=True`` does.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    found = solution.gains if isinstance(solution, Result) else solution
    if not isinstance(found, Gains):
        raise OptionError("There are no gains to draw; reconstruct with selfcal=True.")
    count = len(found.stations)
    rows = ceil(count / _COLUMNS)
    columns, across, up = ceil(count / rows), _LEFT + _WIDTH, _ABOVE + 2.15 * _HEIGHT + _BELOW
    figure = Picture(columns * across + 0.15, rows * up)
    hours, time_label = _hours(found.times)
    margin = 0.04 * np.ptp(hours) + 0.01
    amplitudes = np.abs(found.value[found.solved])
    reach = 1.3 * max(np.abs(amplitudes - 1).max(), 0.04)
    for k, name in enumerate(found.stations):
        left, bottom = k % columns * across + _LEFT, (rows - 1 - k // columns) * up + _BELOW
        upper = figure.place(left, bottom + 1.15 * _HEIGHT, _WIDTH, _HEIGHT)
        lower = figure.place(left, bottom, _WIDTH, _HEIGHT)
        has = found.solved[:, k]
        size, phase = np.abs(found.value[has, k]), np.angle(found.value[has, k], deg=True)
        errors = size * found.amplitude_sigma[has, k], np.degrees(found.phase_sigma[has, k])
        upper.axhline(1, color=FAINT, lw=0.8)
        upper.errorbar(hours[has], size, errors[0], marker="o", color=PALETTE[0], **_DOTS)
        lower.errorbar(hours[has], phase, errors[1], marker="o", color=PALETTE[1], **_DOTS)
        share = np.mean(found.reference[has] == k) if has.any() else 0
        dress(upper, "", "Amplitude", name + " (phase reference)" * bool(share == 1))
        dress(lower, time_label, "Phase (°)", "")
        span = hours.min() - margin, hours.max() + margin
        upper.set(xlim=span, ylim=(max(1 - reach, 0), 1 + reach), xticklabels=[])
        lower.set(xlim=span, ylim=(-195, 195), yticks=[-180, 0, 180])
    _mark_simulated(figure.axes[0], solution)
    return figure


def leakage(
    solution: Leakage | Result, /, *, reference: Mapping[str, tuple[complex, complex]] | None = None
) -> Figure:
    """Draw each station's D_R and D_L in the complex plane, in per cent, with their errors.

    Parameters
    ----------
    solution : Leakage or Result
        What `polmem.calibration.solve_leakage` returned, or a result that was made with
        ``leakage=True``.
    reference : mapping of str to (complex, complex), optional
        Other values of (D_R, D_L) by station, as fractions, such as the true or published ones.
        They are drawn as open symbols.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    found = solution.leakage if isinstance(solution, Result) else solution
    if not isinstance(found, Leakage):
        raise OptionError("There are no D-terms to draw; reconstruct with leakage=True.")
    known = {found.array.index(name): np.array(pair) for name, pair in (reference or {}).items()}
    values = 100 * np.concatenate([found.d_terms.ravel(), *known.values()])
    reach = 1.25 * max(np.abs(values.real).max(), np.abs(values.imag).max(), 1.0)
    figure = Picture(8.9, 3.6)
    axes = [figure.place(_LEFT + 3.5 * hand, 0.55, 2.7, 2.7) for hand in range(2)]
    for hand, ax in enumerate(axes):
        ax.axhline(0, color=FAINT, lw=0.8)
        ax.axvline(0, color=FAINT, lw=0.8)
        for k, name in enumerate(found.stations):
            d, sigma = 100 * found.d_terms[k, hand], 100 * found.sigma[k, hand]
            label = inert(name) + " (little field rotation)" * (name in found.poorly_covered)
            color, marker = _station_look(k).values()
            ax.errorbar(d.real, d.imag, sigma, sigma, color=color, elinewidth=0.8)
            ax.plot(d.real, d.imag, marker, ms=4, color=color, label=label)
            if k in known:
                true = 100 * known[k][hand]
                ax.plot(true.real, true.imag, marker, ms=9, mfc="none", mec=color, mew=0.9)
        dress(ax, "Real part (%)", "Imaginary part (%)", f"Leakage into {'RL'[hand]}")
        ax.set(xlim=(-reach, reach), ylim=(-reach, reach))
    if known:
        axes[0].plot([], [], "o", ms=9, mfc="none", mec=INK, mew=0.9, label="reference")
    handles, labels = axes[0].get_legend_handles_labels()
    place = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "ncols": ceil(len(labels) / 15)}
    legend(axes[1], handles=handles, labels=labels, **place)
    _mark_simulated(axes[0], solution)
    return figure


def circular(fit: Result, /) -> Figure:
    """Draw a result's Stokes V beside each station's R/L gain against time.

    Errors in the ratio of a station's gains in its two hands can imitate circular polarization, so
    the two are shown together. The title says whether Stokes V is detected.

    Parameters
    ----------
    fit : Result
        A result that was made with ``circular=True``.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    if not isinstance(fit, Result) or fit.circular is None or fit.rl_gains is None:
        raise OptionError("There is no Stokes V to draw; reconstruct with circular=True.")
    found, figure = fit.rl_gains, Picture(9.6, 4.5)
    sigmas = max(fit.circular.significance, fit.circular.net_significance)
    verdict = f"detected at {sigmas:.0f}σ" if fit.circular.detected else "not detected"
    ax = figure.place(0.2, 0.7, 3.45, 3.45)
    sky.image(fit, ax=ax, style="circular", title=f"Stokes V: {verdict}", **_view_of_v(fit))
    upper, lower = (figure.place(4.55, bottom, 3.9, 1.6) for bottom in (2.55, 0.7))
    hours, time_label = _hours(found.times)
    for k in np.flatnonzero(found.solved.any(axis=0)):
        has, look = found.solved[:, k], _station_look(k) | _DOTS
        look.update(ls="-", lw=0.6)
        size, phase = np.abs(found.value[has, k]), np.angle(found.value[has, k], deg=True)
        label = inert(found.stations[k])
        upper.errorbar(hours[has], size, size * found.amplitude_sigma[has, k], label=label, **look)
        lower.errorbar(hours[has], phase, np.degrees(found.phase_sigma[has, k]), **look)
    for ax, level in ((upper, 1), (lower, 0)):
        ax.axhline(level, color=FAINT, lw=0.8, zorder=0)
    dress(upper, "", "Amplitude", "R/L gains")
    dress(lower, time_label, "Phase (°)", "")
    upper.set(xticklabels=[])
    legend(upper, loc="upper left", bbox_to_anchor=(1.02, 1), ncols=ceil(len(found.stations) / 18))
    return figure


def _view_of_v(fit: Result) -> dict[str, Any]:
    """Close in on a jet's V, which lies in its core, where a wide view shows only contours."""
    view, image = sky.shared_view(fit), fit.restored(1)
    if view["stretch"] != "log" or image.v is None or not (fit.circular and fit.circular.detected):
        return view
    rows, columns = np.nonzero(np.abs(image.v) >= _SHOWN_V * np.abs(image.v).max())
    x, y = image.grid.x[columns], image.grid.y[rows]
    fov = min(max(np.ptp(x), np.ptp(y)) + 4 * fit.beam.major, view["fov"])
    centre = Radians(x.min() + np.ptp(x) / 2), Radians(y.min() + np.ptp(y) / 2)
    return view | {"fov": Radians(fov), "centre": centre}


def _station_look(number: int) -> dict[str, Any]:
    shape, color = divmod(number, len(PALETTE))
    return {"color": PALETTE[color], "marker": "osD^"[shape % 4]}


def _mark_simulated(ax: Axes, solution: Gains | Leakage | Result) -> None:
    if isinstance(solution, Result) and solution.provenance.simulated:
        note(ax, SIMULATED)


def _hours(times: Floats) -> tuple[Floats, str]:
    """Return each interval's time as `Observation.hours` counts it, and the label of that axis."""
    midnight = np.floor(times.min())
    return (times.mean(axis=1) - midnight) * 24, f"UTC on {date_of(midnight)} (h)"
