"""The values of a Jones term through an observation, and their effect on visibilities.

A term has one matrix J for each station, span of time and band. It is divided out of a sample's
2 × 2 products V as J₁⁻¹ V J₂⁻ᴴ, and the errors are divided by the gains on J's diagonal.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from polmem.core.columns import Bools, Complexes, Floats, Ints
from polmem.core.observation import Observation
from polmem.core.samples import CROSS, PARALLEL
from polmem.data import averaging
from polmem.instrument import validity
from polmem.instrument.jones import apply_jones, hand_products, on_the_sky, stamp_rotation
from polmem.instrument.sites import mounted_stations
from polmem.instrument.terms import JonesTerm
from polmem.instrument.validity import nearest_span

MOST_BANDS = 16
"""More channels than this are solved in so many bands, as IFs would be."""
ONE_HOUR = 1 / 24
"""The days by which a run may outlast the data that its steady terms were solved on."""
_SAMPLES_AT_ONCE = 2**16
_DEAD = 30  # times the least error of a sample's four products
_FILLING_STEPS = 3  # each leaves a D-term's share of the last one's error


class Segments(NamedTuple):
    """Spans of time (UTC Modified Julian Dates) and of frequency (Hz), each as (count, 2)."""

    times: Floats
    frequencies: Floats

    @classmethod
    def of(cls, obs: Observation, seconds: float | None, channels: bool | float) -> Self:
        """Cut the data as an average would, or leave the whole track in one span."""
        bins = np.zeros(len(obs), int) if seconds is None else averaging.time_bins(obs, seconds)
        bands = averaging.frequency_bins(obs, channels)
        return cls(extents(obs.time, bins), extents(obs.frequency, bands))

    @classmethod
    def for_term(cls, term: JonesTerm, obs: Observation) -> Self:
        """Return the spans over which each of a term's values holds."""
        return cls.of(obs, term.interval, if_width(obs) if term.by_if else True)

    def places(self, time: Floats, frequency: Floats) -> tuple[Ints, Ints]:
        """Return the spans that are nearest to each time and frequency."""
        return nearest_span(self.times, time), nearest_span(self.frequencies, frequency)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class JonesSolution:
    """The values of one Jones term at every station, through one observation.

    A result's ``jones`` has one for each term that was solved before the image.

    Attributes
    ----------
    name : str
        The name of the term.
    stations : tuple of str
        The stations' names.
    times : ndarray
        The times of the first and the last sample of each interval, as (intervals, 2) UTC Modified
        Julian Dates.
    frequencies : ndarray
        The lowest and the highest frequency of each band in Hz, as (bands, 2).
    matrices : ndarray of complex
        The Jones matrices on (R, L), as (intervals, bands, stations, 2, 2).
    errors : ndarray
        The errors of the term's values, as (intervals, bands, stations, parameters). They are
        infinite where a station had no data.
    sizes : dict of str to float
        The rms of each kind of parameter, as a fraction, or for a phase in radians.
    on_feeds : bool
        Whether the matrices turn with the feeds against the sky.
    """

    name: str
    stations: tuple[str, ...]
    times: Floats
    frequencies: Floats
    matrices: Complexes
    errors: Floats
    sizes: Mapping[str, float]
    on_feeds: bool = False

    @classmethod
    def of(
        cls,
        term: JonesTerm,
        values: Floats,
        stations: tuple[str, ...],
        segments: Segments,
        errors: Floats | None = None,
    ) -> Self:
        """Make a solution from a term's values.

        Parameters
        ----------
        term : JonesTerm
            The term, which turns the values into matrices.
        values : ndarray
            Its values, as (intervals, bands, stations, parameters).
        stations : tuple of str
            The stations' names.
        segments : Segments
            The intervals and the bands, as its ``times`` and ``frequencies``.
        errors : ndarray, optional
            The errors, in the shape of ``values``. By default they are zero.

        Returns
        -------
        JonesSolution
            The solution.
        """
        errors = np.zeros(values.shape) if errors is None else errors
        known = values[np.isfinite(errors[..., 0])]
        names = np.array([each.name for each in term.parameters])
        squares = {str(name): known[:, names == name] ** 2 for name in dict.fromkeys(names)}
        return cls(
            name=term.name,
            stations=stations,
            times=segments.times,
            frequencies=segments.frequencies,
            matrices=term.matrices(values),
            errors=errors,
            sizes={k: float(np.sqrt(each.mean())) for k, each in squares.items() if each.any()},
            on_feeds=term.on_feeds,
        )

    def __repr__(self) -> str:
        intervals, bands, stations = self.solved.shape
        return f"<JonesSolution {self.name} of {stations} stations: {intervals} × {bands} values>"

    def __str__(self) -> str:
        parts = (
            f"{np.degrees(size):.1f}° in phase" if name == "phase" else f"{size:.1%} in {name}"
            for name, size in self.sizes.items()
        )
        return f"rms {' and '.join(parts) or '0'}"

    @property
    def solved(self) -> Bools:
        """Where a station had data, as (intervals, bands, stations)."""
        return np.isfinite(self.errors[..., 0])

    def at(self, time: Floats, frequency: Floats) -> Complexes:
        """Look up the stations' matrices in the nearest interval and band.

        Parameters
        ----------
        time : ndarray
            UTC Modified Julian Dates.
        frequency : ndarray
            Frequencies in Hz, which are broadcast against the times.

        Returns
        -------
        ndarray of complex
            The matrices, as (..., stations, 2, 2).
        """
        return self.matrices[Segments(self.times, self.frequencies).places(time, frequency)]

    def apply(self, obs: Observation) -> Observation:
        """Divide the term out of all four products and their errors, using the nearest values.

        Parameters
        ----------
        obs : Observation
            The data, with the field rotation removed.

        Returns
        -------
        Observation
            The corrected data. Samples of another run or band, or of a station with no value there,
            are left out with a warning.
        """
        interval, band = Segments(self.times, self.frequencies).places(obs.time, obs.frequency)
        places = validity.listed_places(obs, self.stations)
        run = np.array([self.times[0, 0] - ONE_HOUR, self.times[-1, 1] + ONE_HOUR])
        obs = validity.covered_part(
            obs,
            f"values of {self.name}",
            validity.within_times(run, obs.time),
            validity.within_band(self.frequencies[band], obs.frequency),
            (places >= 0) & self.solved[interval, band, places],
        )
        return without_term(obs, self)

    def by_stamp(self, obs: Observation) -> Complexes:
        """Find the matrices that act on each time stamp of some data.

        Parameters
        ----------
        obs : Observation
            The data, with the field rotation removed.

        Returns
        -------
        ndarray of complex
            The matrices, as (stamps, stations of the array, 2, 2). A station that the solution
            lacks has the identity.
        """
        first = np.flatnonzero(np.diff(obs.stamp, prepend=-1))
        jones = spread(self.at(obs.time[first], obs.frequency[first]), self.stations, obs)
        return on_the_sky(jones, feed_angles(obs)) if self.on_feeds else jones


def without_term(obs: Observation, solution: JonesSolution) -> Observation:
    """Divide a term out of the data that it was solved on. What has no value stays as it is."""
    return invert_jones(obs, solution.by_stamp(obs))


def spread(jones: Complexes, stations: tuple[str, ...], obs: Observation) -> Complexes:
    """Lay (stamps, stations, 2, 2) matrices out over the array; other stations change nothing."""
    whole = np.zeros((len(jones), len(obs.array), 2, 2), complex) + np.eye(2)
    for number, name in enumerate(stations):
        if name in obs.array.names:
            whole[:, obs.array.index(name)] = jones[:, number]
    return whole


def feed_angles(obs: Observation) -> Floats:
    """Return the field rotation as (stamps, stations of the array); idle stations have none."""
    mounted, angles = mounted_stations(obs), np.zeros((obs.stamp[-1] + 1, len(obs.array)))
    angles[:, [obs.array.index(name) for name in mounted.names]] = stamp_rotation(obs, mounted)
    return angles


def invert_jones(obs: Observation, jones: Complexes, *, rescale: bool = True) -> Observation:
    """Invert (stamps, stations of the array, 2, 2) matrices, and ``rescale`` the errors to match.

    A product that is missing is filled in as if the source had no V, or no P, on that sample. So
    is one that is only noise, since removing leakage would pass that noise to the others.
    """
    correlations, sigma = np.empty_like(obs.correlations), obs.sigma.copy()
    inverse, mixes = np.linalg.inv(jones), bool(jones[..., 0, 1].any() or jones[..., 1, 0].any())
    for start in range(0, len(obs), _SAMPLES_AT_ONCE):
        rows = slice(start, start + _SAMPLES_AT_ONCE)
        ends = obs.stamp[rows], np.stack([obs.station1[rows], obs.station2[rows]])
        forward, back, seen = jones[ends], inverse[ends], obs.correlations[rows]
        sky, missing = apply_jones(seen, *back), np.isinf(sigma[rows])
        plain, unknown = sky, sigma[rows] > _DEAD * sigma[rows].min(axis=1, keepdims=True)
        for _ in range(_FILLING_STEPS * (mixes and unknown.any())):
            guess = np.empty_like(sky)
            guess[:, PARALLEL], guess[:, CROSS] = sky[:, PARALLEL][:, ::-1], 0
            filled = apply_jones(np.where(unknown, guess, sky), *forward)
            sky = apply_jones(np.where(unknown, filled, seen), *back)
        correlations[rows] = np.where(missing, 0, np.where(unknown, plain, sky))
        if rescale:
            sigma[rows] /= np.abs(hand_products(*forward))
    correlations.flags.writeable = sigma.flags.writeable = False  # It then needs no copy.
    provenance = replace(obs.provenance, code="")
    return replace(obs, correlations=correlations, sigma=sigma, provenance=provenance)


def if_width(obs: Observation) -> bool | float:
    """Return the width of band that counts as one IF, or False if each frequency does."""
    frequencies = np.unique(obs.frequency)
    return len(frequencies) > MOST_BANDS and float(np.ptp(frequencies)) / (MOST_BANDS - 0.5)


def extents(values: Floats, bins: Ints) -> Floats:
    """Return the least and the greatest value in each of the bins, as (bins, 2)."""
    least, greatest = np.full(bins.max() + 1, np.inf), np.full(bins.max() + 1, -np.inf)
    np.minimum.at(least, bins, values)
    np.maximum.at(greatest, bins, values)
    return np.column_stack([least, greatest])
