"""The stations of an interferometer."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polmem.core.columns import Floats, assign
from polmem.core.errors import DataError, OptionError
from polmem.core.units import AngleLike, QuantityLike, Radians, to_jansky, to_radians
from polmem.limits import MAX_STATIONS

MOUNTS = (
    *("alt-az", "equatorial", "nasmyth-left", "nasmyth-right", "waveguide-left", "waveguide-right"),
    *("x-y", "orbiting", "aperture-array", "other"),
)
FEEDS = ("circular", "linear")


@dataclass(frozen=True, init=False)
class Station:
    """One telescope of an array.

    A position, SEFD or mount that is not known is ``None``.

    Parameters
    ----------
    name : str
        The station's name.
    position : sequence of three floats, optional
        The geocentric X, Y and Z, in metres.
    sefd : float, str or Quantity, optional
        The system equivalent flux density, in Jy if a number. It is kept in Jy.
    mount : str, optional
        One of ``"alt-az"``, ``"equatorial"``, ``"nasmyth-left"``, ``"nasmyth-right"``,
        ``"waveguide-left"``, ``"waveguide-right"``, ``"x-y"``, ``"orbiting"``, ``"aperture-array"``
        and ``"other"``. It decides how the feeds rotate on the sky. The rotation is the parallactic
        angle minus the elevation for a left Nasmyth mount, and plus the elevation for a right one.
    feed_angle : str or Quantity, default "0deg"
        A constant angle that is added to the rotation of the feeds. It is kept in radians.
    feeds : {"circular", "linear"}, default "circular"
        The polarization of the feeds. The data of either kind are held as RR, LL, RL and LR.
    """

    name: str
    position: tuple[float, float, float] | None
    sefd: float | None
    mount: str | None
    feed_angle: Radians
    feeds: str

    def __init__(
        self,
        name: str,
        position: Iterable[float] | None = None,
        *,
        sefd: QuantityLike | None = None,
        mount: str | None = None,
        feed_angle: AngleLike = "0deg",
        feeds: str = "circular",
    ) -> None:
        assign(
            self,
            name=name,
            position=None if position is None else tuple(float(x) for x in position),
            sefd=None if sefd is None else to_jansky(sefd, "sefd"),
            mount=mount,
            feed_angle=to_radians(feed_angle, "feed_angle"),
            feeds=feeds,
        )
        if self.position is not None and np.isfinite(self.position).tolist() != [True] * 3:
            raise OptionError(f"The position of {name} must be three finite numbers, in metres.")
        if self.sefd is not None and self.sefd <= 0:
            raise OptionError(f"The SEFD of {name} must be positive, not {self.sefd:g} Jy.")
        if mount not in (None, *MOUNTS):
            raise OptionError(f"The mount of {name} must be one of {MOUNTS}, not {mount!r}.")
        if feeds not in FEEDS:
            raise OptionError(f"The feeds of {name} must be circular or linear, not {feeds!r}.")


@dataclass(frozen=True, init=False, repr=False)
class Array:
    """The stations of an interferometer.

    The stations are always kept in order of name, so that no result depends on their order in a
    file. ``array["LMT"]`` gives one station, and an array can be iterated over.
    `polmem.simulation.array` returns the built-in arrays, and `read_array` reads one from a table.

    Parameters
    ----------
    stations : iterable of Station
        The stations, which must have different names. They are kept as a tuple.
    name : str, optional
        The name of the array.
    """

    stations: tuple[Station, ...]
    name: str

    def __init__(self, stations: Iterable[Station], *, name: str = "") -> None:
        assign(self, stations=tuple(sorted(stations, key=lambda s: s.name)), name=name)
        if len(self) > MAX_STATIONS:
            raise DataError(f"The array has {len(self)} stations; the limit is {MAX_STATIONS}.")
        for first, second in zip(self.names, self.names[1:], strict=False):
            if first == second:
                raise DataError(f"The array has two stations named {first!r}.")

    def __repr__(self) -> str:
        return f"<Array {self.name}: {', '.join(self.names)}>"

    def __len__(self) -> int:
        return len(self.stations)

    def __iter__(self) -> Iterator[Station]:
        return iter(self.stations)

    def __getitem__(self, name: str) -> Station:
        return self.stations[self.index(name)]

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the stations, in sorted order."""
        return tuple(station.name for station in self)

    @property
    def positions(self) -> Floats:
        """The geocentric positions in metres, with shape (stations, 3). All must be known."""
        if unplaced := [station.name for station in self if station.position is None]:
            raise DataError(f"No position is known for {', '.join(unplaced)}.")
        return np.array([station.position for station in self])

    def index(self, name: str) -> int:
        """Return the number by which an `Observation` refers to a station.

        Parameters
        ----------
        name : str
            The station's name.

        Returns
        -------
        int
            Its place in `names`, counted from 0.
        """
        if name not in self.names:
            raise OptionError(f"There is no station {name!r}, only {', '.join(self.names)}.")
        return self.names.index(name)

    def add(self, *stations: Station) -> Array:
        """Return the array with more stations.

        Parameters
        ----------
        *stations : Station
            The stations to add, whose names must be new.

        Returns
        -------
        Array
            A new array of the same name.
        """
        return Array((*self, *stations), name=self.name)

    def drop(self, *names: str) -> Array:
        """Return the array without some stations.

        Parameters
        ----------
        *names : str
            The names of the stations to leave out.

        Returns
        -------
        Array
            A new array of the same name.
        """
        dropped = {self[name] for name in names}
        return Array((station for station in self if station not in dropped), name=self.name)

    def change(self, name: str, /, **fields: Any) -> Array:
        """Return the array with one station altered, as in ``array.change("LMT", sefd=1200)``.

        Parameters
        ----------
        name : str
            The name of the station to alter.
        **fields
            New values for any of the arguments of `Station`.

        Returns
        -------
        Array
            A new array of the same name.
        """
        return self.drop(name).add(replace(self[name], **fields))
