"""The one call that follows components, and what it returns."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.table import QTable

from polmem import upward
from polmem.analysis.components.epochs import check_different_days, epoch_mismatches
from polmem.analysis.components.files import read_components
from polmem.analysis.components.model import Components, source_of
from polmem.analysis.components.tables import (
    Cells,
    aligned,
    cells,
    cells_or_limits,
    ecsv_bytes,
    plain_rows,
)
from polmem.analysis.motion import kinematics
from polmem.analysis.motion.matching import matched
from polmem.analysis.motion.names import AUTO, CORE, MATCHING, NONE, VERSION, Names, given_names
from polmem.analysis.motion.sightings import Sightings
from polmem.analysis.motion.tracks import FREE
from polmem.core.agreement import Origin
from polmem.core.errors import DataError, OptionError, warn
from polmem.core.parsers import number, positive, switch
from polmem.io.atomic import atomic_write
from polmem.io.opening import PathLike, as_path

_MOTION_VERSION = 2
_NEEDED_COLUMNS = {"distance", "distance_error", "direction_error", "flux_error"}
_NEEDED_META = {"date", "mjd", "beam_mas_deg", "core", "frequency_hz", "source", "dec_deg"}
_FEW_EPOCHS = 4
_FEW_MATCHED = 0.6  # of the components beyond the core
_BEHIND = 0.1  # of the core's flux: a counterjet is seldom so bright


@dataclass(frozen=True, eq=False, repr=False)
class Motion:
    """The motions of a jet's knots, as `follow_components` returns them.

    A knot is one feature of the jet, made of a fitted component from each epoch in which it is
    seen. The object shows its plot and its table in Jupyter.

    Attributes
    ----------
    table : astropy.table.QTable
        A row for each knot. Each column from ``distance`` on, but for the limits, has a 1σ error in
        ``NAME_error``.

        - ``knot``, ``epochs``: its name, and the number of epochs in which it is seen.
        - ``year`` (yr): the mean Julian year of those epochs.
        - ``distance`` (mas): its distance from the core at that time.
        - ``radial_motion`` (mas/yr): the outward part of its velocity, with its sign.
        - ``proper_motion`` (mas/yr): the size of its velocity.
        - ``heading`` (deg): the direction of its velocity, east of north; NaN if the motion is
          below 3σ.
        - ``ejection`` (yr): when it left the core; NaN unless it clearly moves outward.
        - ``apparent_speed``: with a redshift, its speed in units of c, which is negative if it
          moves inward.
        - ``proper_motion_limit``, ``apparent_speed_limit``: 2σ upper limits, which are given only
          where the motion is below 3σ.

    matching : astropy.table.QTable
        A row for each component of each epoch, with these columns:

        - ``date``, ``component``: the epoch, and the component's number in it.
        - ``knot``: the knot that it was taken for, or ``"core"`` or ``"none"``.
        - ``year`` (yr): the Julian year of the epoch.
        - ``distance``, ``distance_error``, ``east``, ``north`` (mas): its offset from the core.
        - ``size`` (mas): the geometric mean of its major and minor FWHM.
        - ``flux``, ``flux_error`` (Jy): its flux density.

    epochs : tuple of Components
        The fits that were followed, in order of time.
    """

    table: QTable
    matching: QTable
    epochs: tuple[Components, ...]

    def __repr__(self) -> str:
        return f"<Motion of {len(self.table)} knots in {len(self.epochs)} epochs>"

    def _repr_html_(self) -> str:
        return upward.motion_html(self)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that were issued about the matching and the motions, as sentences."""
        return tuple(self.table.meta["warnings"])

    def corrected(self, changes: Mapping[tuple[str, int], str]) -> Motion:
        """Fit the motions again, with some components assigned to other knots.

        A component that loses its name to another of its epoch is matched anew. The rest keep their
        names.

        Parameters
        ----------
        changes : mapping
            The new name for each (date, component number), as in ``{("2014-05-08", 3): "K2"}``. The
            name ``"none"`` leaves the component out, ``"core"`` makes it the origin of its epoch,
            and ``"auto"`` has it matched anew.

        Returns
        -------
        Motion
            The new motions, for the same redshift and cosmology.
        """
        given_names(changes, [each.table for each in self.epochs])
        taken = {(date, name) for (date, _), name in changes.items() if name != NONE}
        rows = self.matching.iterrows("date", "component", "knot")
        names = {(str(d), int(k)): str(name) for d, k, name in rows if (d, name) not in taken}
        sky = {name: self.table.meta[name] for name in ("redshift", "cosmology")}
        return follow_components(self.epochs, matching=names | dict(changes), **sky)

    def summary(self) -> str:
        """Describe the motions as text.

        Returns
        -------
        str
            A table of the knots' motions with their errors, followed by notes and any warnings.
        """
        warnings = [f"Warning: {sentence}" for sentence in self.warnings]
        return "\n".join([title(self), "", *aligned(*columns(self)), "", *notes(self), *warnings])

    def to_dict(self) -> dict[str, Any]:
        """Return the motions in plain types, for JSON.

        Returns
        -------
        dict
            The rows of the two tables under ``"knots"`` and ``"matching"``, with units in their
            keys, and the entries of ``table.meta``.
        """
        rows = {"knots": plain_rows(self.table), "matching": plain_rows(self.matching)}
        return rows | self.table.meta

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the two tables as ECSV files.

        Parameters
        ----------
        path : path-like
            The file for ``table``, as ``NAME.ecsv``. ``matching`` is written beside it as
            ``NAME_matching.ecsv``, which can be edited and given to `follow_components`.
        overwrite : bool, default False
            Whether to replace a file that exists. Otherwise such a file raises `polmem.FileError`.
        """
        with (
            atomic_write(matching_beside(path), overwrite=overwrite) as beside,
            atomic_write(path, overwrite=overwrite) as file,
        ):
            beside.write(ecsv_bytes(self.matching, MATCHING, VERSION))
            file.write(ecsv_bytes(self.table, "motion", _MOTION_VERSION))


def follow_components(
    epochs: Iterable[Components | PathLike],
    *,
    redshift: float | None = None,
    cosmology: str = "Planck18",
    matching: Mapping[tuple[str, int], str] | PathLike | None = None,
    by_number: bool = False,
) -> Motion:
    """Match fitted components across epochs, and measure the motion of each knot.

    Components are matched by their places, fluxes and sizes. Each knot's path, measured from the
    core, is fitted with a straight line at a steady speed.

    Parameters
    ----------
    epochs : iterable of Components or path-like
        Two or more fits from `fit_components` or `fit_epochs`, or the paths of their ``.ecsv``
        tables, in any order.
    redshift : float, optional
        The source's redshift. With it, each knot gets an apparent speed in units of c.
    cosmology : str, default "Planck18"
        The name of one of Astropy's built-in cosmologies.
    matching : mapping or path-like, optional
        Names of knots to impose, as in `Motion.corrected`, or the path of an edited matching table.
        Components that it leaves out, such as those of a new epoch, are matched around those names.
    by_number : bool, default False
        Whether components with the same number are one knot, as they are from `fit_epochs`.
        Component 2 is then the knot K2. Any ``matching`` overrules the numbers.

    Returns
    -------
    Motion
        The table of the knots' motions, and that of the matching. `Motion` lists their columns.

    Raises
    ------
    DataError
        If no component but the core can be followed from one epoch to another.
    """
    redshift, universe = checked_universe(redshift, cosmology)
    fits = _checked_epochs(epochs)
    tables = [each.table for each in fits]
    given = {} if matching is None else given_names(matching, tables)
    keys = [(table.meta["date"], int(k)) for table in tables for k in table["component"]]
    by_number = switch(by_number, "by_number")
    cores = [_core(t, given, (tables[0] if by_number else t).meta["core"]) for t in tables]
    given |= {
        (t.meta["date"], int(t["component"][k])): CORE for t, k in zip(tables, cores, strict=True)
    }
    seen = Sightings.of(tables, cores)
    asked = [given.get(key, AUTO) for key in keys]
    names = _named(seen, _numbered(keys, given) if by_number else asked)

    knots = {name: seen[names == name] for name in sorted(set(names) - {CORE, NONE}, key=_in_order)}
    lonely = [name for name, own in knots.items() if len(own) < 2]
    knots = {name: own for name, own in knots.items() if name not in lonely}
    if not knots:
        raise DataError("No component but the core can be followed from one epoch to another.")
    jitter = kinematics.jitter_of(list(knots.values()))
    paths = {name: kinematics.Path.through(own, jitter) for name, own in knots.items()}
    table = kinematics.tabulated(paths, redshift, universe)
    doubts = [f"{name} is in one epoch only, so it has no motion." for name in lonely]
    doubts += [*_doubts_of_epochs(fits, seen, names), *_doubts_of_knots(knots, names)]
    doubts += _doubts_of_numbers(names, _named(seen, asked)) if by_number else []
    table.meta = {
        "source": tables[0].meta["source"],
        "dates": [each.meta["date"] for each in tables],
        "simulated": any(each.meta.get("simulated") for each in tables),
        "redshift": redshift,
        "cosmology": cosmology,
        "jitter": jitter,
        "warnings": doubts,
    }
    for sentence in doubts:
        warn(sentence)
    return Motion(table, _matching_table(keys, names, seen, jitter), fits)


def checked_universe(redshift: Any, name: Any) -> tuple[float | None, Any]:
    """Return the redshift, and Astropy's cosmology of that name if there is a redshift."""
    if redshift is None:
        return None, None
    from astropy import cosmology

    if name not in (known := cosmology.realizations.available):
        raise OptionError(f"cosmology must be one of {', '.join(known)}, not {name!r}.")
    return positive(number)(redshift, "redshift"), getattr(cosmology, name)


def matching_beside(path: PathLike) -> Path:
    """Return the name of the matching table that goes with a table of motions."""
    if (target := as_path(path)).suffix.lower() != ".ecsv":
        raise OptionError(f"The motions are a table, so {path} must end in .ecsv.")
    return target.with_name(f"{target.stem}_matching.ecsv")


def title(found: Motion) -> str:
    """Say what was observed, and when."""
    meta, knots = found.table.meta, len(found.table)
    first, *_, last = meta["dates"]
    return (
        f"{meta['source'] or 'Unnamed source'}: {knots} knot{'s' * (knots > 1)} in "
        f"{len(found.epochs)} epochs, {first} to {last}{' (simulated data)' * meta['simulated']}"
    )


def columns(found: Motion) -> tuple[list[str], Cells]:
    """Return the header and the rows of the columns that papers print."""
    table = found.table
    shown = {name: list(map(str, table[name])) for name in ("knot", "epochs")}
    shown["distance (mas)"] = [f"{mean:.3g}" for mean in table["distance"].to_value("mas")]
    shown["outward (mas/yr)"] = cells(table, "radial_motion", "mas/yr")
    shown["proper motion (mas/yr)"] = cells_or_limits(table, "proper_motion", "mas/yr")
    shown["heading (°)"] = cells(table, "heading", "deg")
    shown["ejection (year)"] = cells(table, "ejection", "yr")
    if "apparent_speed" in table.colnames:
        shown["speed (c)"] = cells_or_limits(table, "apparent_speed", "")
    return list(shown), [list(row) for row in zip(*shown.values(), strict=True)]


def notes(found: Motion) -> list[str]:
    """Say what the errors hold, and what was left out."""
    meta, left = found.table.meta, np.sum(found.matching["knot"] == NONE)
    lines = [
        f"Errors are 1σ, and allow for a jitter of {meta['jitter']:.1%} of each component's width.",
        f"Components in no knot: {left} of {len(found.matching)}.",
    ]
    if np.isfinite(found.table["proper_motion_limit"]).any():
        lines.append("A knot that moves by under 3σ has a 2σ upper limit on its speed.")
    if inward := [str(row["knot"]) for row in found.table if moves_inward(row)]:
        lines.append(
            f"Moving inward: {', '.join(inward)}. That is seldom the flow, and more often a shift "
            "of the core or a change in a blend."
        )
    if meta["redshift"] is not None:
        lines.append(
            f"Speeds are for z = {meta['redshift']:g} in the cosmology {meta['cosmology']}."
        )
    return lines


def moves_inward(knot: Any) -> bool:
    """Whether a row of the table has a significant motion, and that is towards the core."""
    return bool(knot["radial_motion"] < 0 and np.isnan(knot["proper_motion_limit"]))


def _checked_epochs(epochs: Any) -> tuple[Components, ...]:
    if isinstance(epochs, str | Components) or not isinstance(epochs, Iterable):
        raise OptionError("epochs must be a list of fits, or of the paths of their tables.")
    fits = []
    for place, given in enumerate(epochs, start=1):
        path = isinstance(given, str | os.PathLike)
        found = read_components(given) if path else given
        if not isinstance(found, Components):
            raise OptionError(f"An epoch must come from fit_components, not be {given!r}.")
        if _NEEDED_COLUMNS - set(found.table.colnames) or _NEEDED_META - set(found.table.meta):
            raise DataError(
                f"{given if path else f'Epoch {place}'} has no date or errors: fit its "
                "visibilities with it as the start, and keep that as an .ecsv table."
            )
        fits.append(found)
    if len(fits) < 2:
        raise OptionError(f"Motion needs two epochs or more, not {len(fits)}.")
    fits.sort(key=lambda each: each.table.meta["mjd"])
    check_different_days(each.table.meta["date"] for each in fits)
    return tuple(fits)


def _core(table: QTable, given: Names, usual: int) -> int:
    """Return the row of the component that the user names so, or else of the ``usual`` number."""
    names = [given.get((table.meta["date"], k)) for k in table["component"]]
    own = np.flatnonzero(table["component"] == usual)
    if CORE not in names and (not len(own) or names[own[0]] is not None):
        raise OptionError(f"No component of {table.meta['date']} is named {CORE}.")
    return names.index(CORE) if CORE in names else int(own[0])


def _numbered(keys: Sequence[tuple[str, int]], given: Names) -> list[str]:
    """Name each after its number, unless the user has named it, or given that name to another."""
    taken = {(date, name) for (date, _), name in given.items()}
    return [given.get((date, k), NONE if (date, f"K{k}") in taken else f"K{k}") for date, k in keys]


def _named(seen: Sightings, given: Sequence[str]) -> Any:
    """Return the knot of each sighting. New knots are numbered from the oldest."""
    names = np.array(given, dtype=object)
    rows, taken = np.flatnonzero((names != CORE) & (names != NONE)), sorted(set(given) - {AUTO})
    labels = np.array([FREE if name == AUTO else taken.index(name) for name in names[rows]], int)
    knots = [rows[own] for own in matched(seen[rows], labels)]
    fresh = (f"K{k}" for k in count(1) if f"K{k}" not in taken)
    for own in sorted(knots, key=lambda own: (seen.year[own[0]], -seen.distance[own[0]])):
        names[own] = next((name for name in names[own] if name != AUTO), None) or next(fresh)
    return np.where(names == AUTO, NONE, names)


def _in_order(name: str) -> tuple[str, int, str]:
    """Put K10 after K9."""
    return name.rstrip("0123456789"), len(name), name


def _matching_table(keys: Sequence[Any], names: Any, seen: Sightings, jitter: float) -> QTable:
    table = QTable(rows=keys, names=("date", "component"))
    table["knot"], table["year"] = list(names), seen.year.round(4) * units.yr
    error = np.hypot(seen.error[:, 0], jitter * seen.width) * (names != CORE)
    lengths = seen.distance, error, *seen.place.T, seen.size
    for name, mas in zip(
        ("distance", "distance_error", "east", "north", "size"), lengths, strict=True
    ):
        table[name] = mas.round(6) * units.mas  # few enough figures to edit beside
    table["flux"], table["flux_error"] = np.round([seen.flux, seen.flux_error], 9) * units.Jy
    return table


def _doubts_of_epochs(fits: Sequence[Components], seen: Sightings, names: Any) -> Iterator[str]:
    tables = [each.table for each in fits]
    yield from epoch_mismatches(
        [
            Origin(meta["date"], source_of(each), meta["mjd"], meta["frequency_hz"])
            for each in fits
            for meta in [each.table.meta]
        ]
    )
    if len({table.meta.get("equinox") for table in tables}) > 1:
        yield "The epochs are for different equinoxes, so their norths differ a little."
    if len(tables) < _FEW_EPOCHS:
        yield f"With {len(tables)} epochs the matching is a guess, and the errors may be too small."
    upstream = seen.place @ np.sum(seen.place / seen.width[:, None], axis=0) < 0
    behind = np.unique(
        seen.epoch[upstream & (seen.flux > _BEHIND * seen.flux[names == CORE][seen.epoch])]
    )
    if 0 < len(behind) < len(tables):
        dates = ", ".join(tables[k].meta["date"] for k in behind)
        yield f"A bright component is behind the core on {dates} alone: is the core the right one?"


def _doubts_of_numbers(names: Any, by_matcher: Any) -> Iterator[str]:
    """A fit can hand a knot's number to its neighbour, and the paths may still look straight."""
    joined = (set(names[by_matcher == name]) - {NONE} for name in set(by_matcher) - {NONE})
    if mixed := sorted({name for each in joined if len(each) > 1 for name in each}, key=_in_order):
        yield (
            f"By their places, fluxes and sizes, {', '.join(mixed)} seem to exchange components: "
            "check the plot, or let the matcher name the knots instead of their numbers."
        )


def _doubts_of_knots(knots: Mapping[str, Sightings], names: Any) -> Iterator[str]:
    if (share := np.mean(names[names != CORE] != NONE)) < _FEW_MATCHED:
        yield f"Only {share:.0%} of the components are in a knot, so check the matching."
    if crooked := [name for name, own in knots.items() if kinematics.is_crooked(own)]:
        yield f"The path of {', '.join(crooked)} is not straight and steady: check the matching."
