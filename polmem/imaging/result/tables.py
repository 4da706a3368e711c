"""What the image leaves of the data, summed up for each baseline and for each station."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from polmem.core.columns import Floats, Ints, group_sums
from polmem.core.observation import Observation
from polmem.core.samples import CROSS
from polmem.imaging.methods.fit import Fit
from polmem.imaging.result.residuals import Residuals

if TYPE_CHECKING:
    from astropy.table import Table

# The type, format and unit of each column. Results are saved with them in this order.
_COLUMNS = {
    "samples": (int, "d", None),
    "chi2": (float, ".2f", None),
    "chi2_cross": (float, ".2f", None),
    "amplitude": (float, ".4f", None),
    "amplitude_error": (float, ".4f", None),
    "phase": (float, "z.2f", "deg"),
    "phase_error": (float, ".2f", "deg"),
    "outliers": (int, "d", None),
}
_MOST_LISTED = 10


@dataclass(frozen=True, eq=False, repr=False)
class ResidualTables:
    """The residuals of the fitted samples, after the stations' gains, by baseline and by station.

    `by_baseline` and `by_station` give them as Astropy tables, and printing this object shows both.

    Attributes
    ----------
    stations : tuple of str
        The stations' names.
    ends : ndarray of int
        The places in ``stations`` of each baseline's two stations, as (baselines, 2).
    baseline_rows, station_rows : ndarray
        The numbers of the two tables, without the names of their rows and columns.

    Notes
    -----
    Both tables have these columns. What no fitted sample measures is NaN.

    ``samples``
        The number of visibilities that were fitted, after averaging.
    ``chi2``
        The reduced χ² of Stokes I, with the file's errors. Nothing is deducted for the image or the
        gains, so a good fit can be below 1.
    ``chi2_cross``
        The same for RL and LR, if Q and U were imaged.
    ``amplitude``, ``phase`` (degrees)
        The one complex factor that best takes the model to the data in Stokes I, with the weights
        of the fit. They should be 1 and 0°.
    ``amplitude_error``, ``phase_error`` (degrees)
        Their errors, from the samples' scatter, or from the thermal noise if that is larger.
    ``outliers``
        The number of input samples, before averaging, that were given no weight.
    """

    stations: tuple[str, ...]
    ends: Ints
    baseline_rows: Floats
    station_rows: Floats

    def __repr__(self) -> str:
        return f"<ResidualTables of {len(self.ends)} baselines and {len(self.stations)} stations>"

    def __str__(self) -> str:
        pairs = self.by_baseline()
        worst = pairs[np.argsort(-pairs["chi2"].data)[:_MOST_LISTED]]
        which = f"the {len(worst)} of {len(pairs)} with the " * (len(worst) < len(pairs))
        titles = "Residuals by station:", f"Residuals by baseline, {which}highest χ² first:"
        return "\n\n".join(
            "\n  ".join([title, *table.pformat(max_lines=-1, max_width=-1)])
            for title, table in zip(titles, (self.by_station(), worst), strict=True)
        )

    def to_dict(self) -> dict[str, list[dict[str, Any]]]:
        """Convert both tables to JSON's types.

        Returns
        -------
        dict
            ``baselines`` and ``stations``, each a list with a dict for each row. None stands for
            NaN.
        """
        return {"baselines": _plain(self.by_baseline()), "stations": _plain(self.by_station())}

    def by_baseline(self) -> "Table":
        """Tabulate the residuals with a row for each baseline.

        Returns
        -------
        astropy.table.Table
            The names ``station1`` and ``station2``, and then ``samples``, ``chi2``, any
            ``chi2_cross``, ``amplitude``, ``phase`` in degrees, their errors and ``outliers``,
            which `ResidualTables` defines. The phase is that from the first station to the second.
        """
        first, second = np.array(self.stations)[self.ends.T]
        return _table({"station1": first, "station2": second}, self.baseline_rows)

    def by_station(self) -> "Table":
        """Tabulate the residuals with a row for all the baselines of each station.

        Returns
        -------
        astropy.table.Table
            The name ``station``, and then ``samples``, ``chi2``, any ``chi2_cross``, ``amplitude``,
            ``phase`` in degrees, their errors and ``outliers``, which `ResidualTables` defines.
            Each baseline is turned so that this station comes first.
        """
        return _table({"station": self.stations}, self.station_rows)


def residual_tables(
    residuals: Residuals, fitted: Observation, as_filed: Observation, fit: Fit
) -> ResidualTables:
    """Sum up the ``residuals``.

    The means have the weights of the ``fitted`` data, and χ² those of the data ``as_filed``.
    """
    names, count = fitted.array.names, len(fitted.array)
    keys = fitted.station1 * count + fitted.station2
    lost = np.zeros(0, dtype=np.int64)
    if (outliers := fit.prepared.calibration.outliers) is not None:
        lost = np.array([*map(names.index, outliers.stations)])[outliers.ends].T @ [count, 1]
    baselines = np.union1d(keys, lost)
    group = np.searchsorted(baselines, keys)

    sums = {
        name: group_sums(group, values, len(baselines))
        for name, values in _summands(residuals, fitted, as_filed, fit.image.p is not None)
    }
    sums["outliers"] = np.bincount(np.searchsorted(baselines, lost), minlength=len(baselines))
    present, ends = np.unique(np.divmod(baselines, count), return_inverse=True)
    ends = ends.reshape(2, -1)
    # Seen from its second station, a baseline has the opposite phase.
    totals = {
        name: group_sums(ends.ravel(), np.append(each, each.conj())) for name, each in sums.items()
    }
    return ResidualTables(tuple(names[k] for k in present), ends.T, _rows(sums), _rows(totals))


def _summands(
    residuals: Residuals, fitted: Observation, as_filed: Observation, polarized: bool
) -> Iterator[tuple[str, Any]]:
    """Yield each quantity that is summed over samples, one at a time, since they may be large."""
    data, model = residuals.data, residuals.model[0] * residuals.factors
    residual = data.stokes_i - model
    yield "samples", np.ones(len(data))
    yield "chi2", np.abs(residual / as_filed.sigma_i) ** 2

    sigma = as_filed.sigma[:, CROSS].T
    cross = (residuals.model[1] + np.outer([1j, -1j], residuals.model[2])) * residuals.factors
    yield "chi2_cross", np.sum((np.abs(data.correlations[:, CROSS].T - cross) / sigma) ** 2, axis=0)
    yield "cross_products", np.isfinite(sigma).sum(axis=0) * float(polarized)

    # A least-squares ratio, unlike a mean of amplitudes, is not raised by noise.
    weight, pull = np.abs(model / fitted.sigma_i) ** 2, residual * model.conj() / fitted.sigma_i**2
    yield "weight", weight
    yield "pull", pull
    yield "thermal", weight * (data.sigma_i / fitted.sigma_i) ** 2
    yield "weight²", weight**2
    yield "pull²", np.abs(pull) ** 2
    yield "weight × pull", weight * pull


def _rows(sums: dict[str, Any]) -> Floats:
    samples = sums["samples"]
    with np.errstate(divide="ignore", invalid="ignore"):  # A row may have no samples, or no model.
        change = sums["pull"] / sums["weight"]
        scatter = sums["pull²"] + np.abs(change) ** 2 * sums["weight²"]
        scatter -= 2 * (change.conj() * sums["weight × pull"]).real
        scatter *= (samples > 1) * samples / np.maximum(samples - 1, 1) / 2
        # The fit takes up noise, and a few samples may agree by chance.
        error = np.sqrt(np.maximum(scatter, sums["thermal"])) / sums["weight"]
        products = np.where(sums["cross_products"] > 0, sums["cross_products"], np.nan)
        columns = {
            "samples": samples,
            "chi2": sums["chi2"] / (2 * samples),
            "chi2_cross": sums["chi2_cross"] / (2 * products),
            "amplitude": np.abs(1 + change),
            "amplitude_error": error,
            "phase": np.angle(1 + change, deg=True),
            "phase_error": np.degrees(np.minimum(error / np.abs(1 + change), np.pi)),
            "outliers": sums["outliers"],
        }
    return np.column_stack([columns[name] for name in _COLUMNS])


def _table(labels: dict[str, Any], rows: Floats) -> "Table":
    from astropy.table import Column, Table  # slow to import, and imaging does not need it

    table = Table({name: list(each) for name, each in labels.items()})
    for (name, (kind, form, unit)), values in zip(_COLUMNS.items(), rows.T, strict=True):
        if name != "chi2_cross" or np.isfinite(values).any():
            table[name] = Column(values.astype(kind), format=form, unit=unit)
    return table


def _plain(table: "Table") -> list[dict[str, Any]]:
    return [
        {
            name: None if isinstance(value, float) and np.isnan(value) else value
            for name, value in zip(table.colnames, row, strict=True)
        }
        for row in table.as_array().tolist()
    ]
