"""What calibration finds out about the stations, and its removal from visibilities.

`Gains`, `RLGains` and `Leakage` are the factors of the Jones matrix in `instrument.jones`. They are
removed in this order: field rotation, X/Y gains, R/L gains, D-terms, and the gains of both hands.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from os import PathLike

import numpy as np

from polmem import upward
from polmem.core.agreement import ONE_RECEIVER, Origin, mismatches
from polmem.core.array import Array
from polmem.core.columns import Bools, Complexes, Floats, Ints
from polmem.core.errors import DataError, warn
from polmem.core.observation import Observation
from polmem.core.samples import PARALLEL
from polmem.instrument import validity
from polmem.instrument.chain import JonesSolution, invert_jones, spread
from polmem.instrument.feeds import xy_matrices
from polmem.instrument.jones import (
    apply_jones,
    leakage_matrices,
    on_the_sky,
    rotation_matrices,
    split_hands,
    stamp_rotation,
)
from polmem.instrument.sites import mounted_stations
from polmem.instrument.validity import nearest_span

_LEAST_ROTATION = np.radians(30)  # with less, leakage looks like the source's polarization


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Gains:
    """The stations' complex gains, which both hands share.

    A baseline measures g₁·conj(g₂) times the sky. A row is one solution interval in one band. A
    station without data in a row has a gain of 1 and infinite errors.

    Attributes
    ----------
    stations : tuple of str
        The stations' names, in the order of the columns.
    times : ndarray
        The times of each row's first and last sample, as (rows, 2) UTC Modified Julian Dates.
    frequencies : ndarray
        Each row's lowest and highest frequency in Hz, as (rows, 2).
    value : ndarray of complex
        The gains g, as (rows, stations). Their phases are relative to the ``reference``.
    amplitude_sigma : ndarray
        The errors of ``log|g|``, as (rows, stations).
    phase_sigma : ndarray
        The errors of the phases relative to the ``reference``, in radians, as (rows, stations).
    reference : ndarray of int
        For each row, the place in ``stations`` of the station whose phase is zero.
    scatter : ndarray
        Each station's prior rms of ``log|g|``.
    durations : ndarray or None
        Each row's longest integration in seconds. The row holds for half of that beyond its first
        and last samples.
    """

    stations: tuple[str, ...]
    times: Floats
    frequencies: Floats
    value: Complexes
    amplitude_sigma: Floats
    phase_sigma: Floats
    reference: Ints
    scatter: Floats
    durations: Floats | None = None

    def __repr__(self) -> str:
        return f"<Gains of {len(self.stations)} stations in {len(self.value)} intervals>"

    def __str__(self) -> str:
        lines = [f"  {'gains':<10}{'solutions':>10}{'median |g|':>12}{'rms':>8}{'error':>8}"]
        for name, facts in self.to_dict().items():
            count, median, rms, error = facts.values()
            lines.append(f"  {name:<10}{count:>10}{median:>12.3f}{rms:>8.1%}{error:>8.1%}")
        return "\n".join(lines)

    @property
    def solved(self) -> Bools:
        """Where a station had data, (rows, stations)."""
        return np.isfinite(self.amplitude_sigma)

    def to_dict(self) -> dict[str, dict[str, float]]:
        """Sum up each station's amplitudes in JSON's types.

        Returns
        -------
        dict
            For each station with data, a dict of its number of ``solutions``, their
            ``median_amplitude``, the ``rms`` of ``log|g|``, and the ``median_error`` of that.
        """
        columns = zip(self.stations, np.abs(self.value.T), self.amplitude_sigma.T, strict=True)
        return {
            name: {
                "solutions": int(solved.sum()),
                "median_amplitude": float(np.median(amplitude[solved])),
                "rms": float(np.std(np.log(amplitude[solved]))),
                "median_error": float(np.median(sigma[solved])),
            }
            for (name, amplitude, sigma), solved in zip(columns, self.solved.T, strict=True)
            if solved.any()
        }

    def apply(self, obs: Observation) -> Observation:
        """Divide the gains out of all four products and their errors, using the nearest band's.

        Parameters
        ----------
        obs : Observation
            The data to calibrate.

        Returns
        -------
        Observation
            The calibrated data. Samples whose time, band or station has no solution are left out,
            with a warning.
        """
        obs = validity.covered_part(obs, "gains", *gain_coverage(self, obs))
        row, (first, second) = _gain_rows(self, obs)[0], station_places(obs, self.stations)
        gain = (self.value[row, first] * self.value[row, second].conj())[:, None]
        return replace(
            _with_note(obs, "Station gains have been divided out."),
            correlations=obs.correlations / gain,
            sigma=obs.sigma / np.abs(gain),
        )

    def covers(self, obs: Observation) -> bool:
        """Test whether there is a solution at every time and frequency of some data.

        Parameters
        ----------
        obs : Observation
            The data.

        Returns
        -------
        bool
            True if there is. The stations are not tested.
        """
        return bool(np.all(gain_coverage(self, obs)[:2]))


def gain_coverage(gains: Gains, obs: Observation) -> tuple[Bools, Bools, Bools]:
    """Return which samples' times have a solution, which bands, and which of their two stations."""
    (row, timely), places = _gain_rows(gains, obs), validity.listed_places(obs, gains.stations)
    in_band = validity.within_band(gains.frequencies[row], obs.frequency)
    return timely, in_band, (places >= 0) & gains.solved[row, places]


def _gain_rows(gains: Gains, obs: Observation) -> tuple[Ints, Bools]:
    """Return the nearest row for each sample, and whether the sample lies within its times."""
    sample = np.unique(obs.stamp, return_index=True)[1]
    time, frequency = obs.time[sample], obs.frequency[sample]
    _, first, counts = np.unique(gains.times[:, 0], return_index=True, return_counts=True)
    durations = None if gains.durations is None else gains.durations[first]
    spans = validity.whole_integrations(gains.times[first], durations)
    interval = nearest_span(spans, time)
    rows = first[interval, None] + np.minimum(np.arange(counts.max()), counts[interval, None] - 1)
    below, above = np.moveaxis(gains.frequencies[rows] - frequency[:, None, None], -1, 0)
    row = rows[np.arange(len(rows)), np.maximum(below, -above).argmin(axis=1)]
    return row[obs.stamp], validity.within_times(spans[interval], time)[obs.stamp]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RLGains:
    """Each station's gain in R over its gain in L, g_R/g_L, common to all frequencies.

    A row is one interval, usually a scan. The errors are relative to the mean of the stations, and
    are infinite where a station lacks a hand or has no data.

    Attributes
    ----------
    stations : tuple of str
        The stations' names, in the order of the columns.
    times : ndarray
        The times of each row's first and last sample, as (rows, 2) UTC Modified Julian Dates.
    value : ndarray of complex
        The ratios g_R/g_L, as (rows, stations).
    amplitude_sigma : ndarray
        The errors of ``log|g_R/g_L|``, as (rows, stations).
    phase_sigma : ndarray
        The errors of their phases in radians, as (rows, stations).
    durations : ndarray or None
        Each row's longest integration in seconds. The row holds for half of that beyond its first
        and last samples.
    band : tuple of float or None
        The lowest and the highest frequency that they were solved on, in Hz.
    """

    stations: tuple[str, ...]
    times: Floats
    value: Complexes
    amplitude_sigma: Floats
    phase_sigma: Floats
    durations: Floats | None = None
    band: tuple[float, float] | None = None

    def __repr__(self) -> str:
        return f"<RLGains of {len(self.stations)} stations in {len(self.value)} intervals>"

    def __str__(self) -> str:
        heads = "amplitude", "rms", "error", "phase", "rms", "error"
        lines = [f"  {'R/L gains':<10}" + "".join(f"{head:>10}" for head in heads)]
        found, forms = self.to_dict(), ("{:.3f}", "{:.1%}", "{:.1%}", "{:+.1f}°", *["{:.1f}°"] * 2)
        for name in self.stations:
            cells = map(str.format, forms, found.get(name, {}).values())
            row = "".join(f"{cell:>10}" for cell in cells) or " not measured"
            lines.append(f"  {name:<10}{row}")
        return "\n".join(lines)

    @property
    def solved(self) -> Bools:
        """Where a station had both hands, (rows, stations)."""
        return np.isfinite(self.amplitude_sigma)

    def to_dict(self) -> dict[str, dict[str, float]]:
        """Sum up each station's ratios in JSON's types.

        Returns
        -------
        dict
            For each station that was measured, a dict of its mean ``amplitude`` and ``phase_deg``,
            their rms in time, ``amplitude_rms`` and ``phase_rms_deg``, and their median errors,
            ``amplitude_error`` and ``phase_error_deg``.
        """
        found = {}
        for k in np.flatnonzero(self.solved.any(axis=0)):
            rows = self.solved[:, k]
            turn = np.angle(self.value[rows, k].sum())
            logs = np.log(self.value[rows, k] * np.exp(-1j * turn))
            found[self.stations[k]] = {
                "amplitude": float(np.exp(logs.real.mean())),
                "amplitude_rms": float(logs.real.std()),
                "amplitude_error": float(np.median(self.amplitude_sigma[rows, k])),
                "phase_deg": float(np.degrees(turn)),
                "phase_rms_deg": float(np.degrees(logs.imag.std())),
                "phase_error_deg": float(np.degrees(np.median(self.phase_sigma[rows, k]))),
            }
        return found

    def covers(self, obs: Observation) -> bool:
        """Test whether some data lie between the first solution and the last, and in their band.

        Parameters
        ----------
        obs : Observation
            The data.

        Returns
        -------
        bool
            True if every sample does.
        """
        return bool(np.all(self._coverage(obs)))

    def _coverage(self, obs: Observation) -> tuple[Bools, Bools]:
        whole = validity.whole_integrations(self.times, self.durations).ravel()[[0, -1]]
        band = np.array(self.band or (0, np.inf))
        return validity.within_times(whole, obs.time), validity.within_band(band, obs.frequency)

    def _nearest(self, obs: Observation) -> Ints:
        return nearest_span(validity.whole_integrations(self.times, self.durations), obs.time)

    def intervals(self, obs: Observation) -> Ints:
        """Find the row that is nearest in time to each sample.

        Parameters
        ----------
        obs : Observation
            Data of the same run.

        Returns
        -------
        ndarray of int
            The row of each sample.

        Raises
        ------
        DataError
            If a sample lies before the first solution or after the last.
        """
        if (outside := ~self._coverage(obs)[0]).any():
            raise DataError(f"The R/L gains have no solution at MJD {obs.time[outside][0]:.5f}.")
        return self._nearest(obs)

    def apply(self, obs: Observation) -> Observation:
        """Divide the R/L gains out of all four products and their errors. Do this before leakage.

        Parameters
        ----------
        obs : Observation
            The data to calibrate.

        Returns
        -------
        Observation
            The calibrated data. Samples whose time, band or station has no solution are left out,
            with a warning.
        """
        places = validity.listed_places(obs, self.stations)
        one_hand = np.isinf(obs.sigma[:, PARALLEL]).any(axis=1)  # It has no ratio to be wrong.
        solved = (places >= 0) & (self.solved[self._nearest(obs), places] | one_hand)
        obs = validity.covered_part(obs, "R/L gains", *self._coverage(obs), solved)
        ends = split_hands(self.value)[self.intervals(obs), station_places(obs, self.stations)]
        gain = ends[0][:, [0, 1, 0, 1]] * ends[1][:, [0, 1, 1, 0]].conj()
        return replace(
            _with_note(obs, "R/L gains have been divided out."),
            correlations=obs.correlations / gain,
            sigma=obs.sigma / np.abs(gain),
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Leakage:
    """The stations' D-terms, which say how much of each hand reaches the other's feed.

    D_R is the fraction of L that a station's R feed receives, and D_L the reverse.

    Attributes
    ----------
    array : Array
        The stations, with the mounts and feed angles that were assumed.
    d_terms : ndarray of complex
        D_R and D_L as fractions, in the shape (stations, 2).
    sigma : ndarray
        The error of the real or the imaginary part of each, as (stations, 2).
    rotation : ndarray
        The range of field rotation that each station covered, in radians.
    derotated : bool
        Whether that rotation was taken to have been removed from the data already.
    xy_gains : ndarray of complex or None
        Each station's g_X/g_Y, which is 1 for circular feeds. It is None unless some station with
        linear feeds had one solved.
    after_rl_gains : bool
        Whether R/L gains were divided out before the D-terms were solved.
    sources : tuple of str
        The names of the sources that they were solved from.
    frequency : float or None
        The frequency at which they were solved, in Hz.
    """

    array: Array
    d_terms: Complexes
    sigma: Floats
    rotation: Floats
    derotated: bool
    xy_gains: Complexes | None = None
    after_rl_gains: bool = False
    sources: tuple[str, ...] = ()
    frequency: float | None = None

    def __repr__(self) -> str:
        return f"<Leakage of {len(self.array)} stations, up to {np.abs(self.d_terms).max():.1%}>"

    def __str__(self) -> str:
        lines = [f"  {'D-terms':<10}{'D_R (%)':<23}{'D_L (%)':<23}{'rotation':>8}  mount assumed"]
        for k, station in enumerate(self.array):
            hands = "".join(
                f"{f'{d.real:+5.1f} {d.imag:+5.1f}i ± {sigma:.2f}':<23}"
                for d, sigma in zip(100 * self.d_terms[k], 100 * self.sigma[k], strict=True)
            )
            feed = f", feed at {np.degrees(station.feed_angle):g}°" if station.feed_angle else ""
            turn = np.degrees(self.rotation[k])
            lines.append(f"  {station.name:<10}{hands}{turn:>7.0f}°  {station.mount}{feed}")
        for k in np.flatnonzero(self._xy != 1):
            size, turn = abs(self._xy[k]), np.angle(self._xy[k], deg=True)
            lines.append(f"  {self.stations[k]} has an X/Y gain of {size:.3f} at {turn:+.1f}°.")
        state = "already removed from" if self.derotated else "still in"
        return "\n".join([*lines, f"  Field rotation was taken to be {state} the data."])

    @property
    def stations(self) -> tuple[str, ...]:
        """The station names, in the order of the rows."""
        return self.array.names

    @property
    def poorly_covered(self) -> tuple[str, ...]:
        """The stations whose field turned by under 30°, so that leakage looks like the sky."""
        return tuple(self.stations[k] for k in np.flatnonzero(self.rotation < _LEAST_ROTATION))

    def to_dict(self) -> dict[str, dict[str, object]]:
        """Convert each station's row to JSON's types.

        Returns
        -------
        dict
            For each station, a dict of ``d_r``, ``d_l``, their two errors ``sigma``,
            ``rotation_deg``, ``mount``, ``feed_angle_deg``, ``poorly_covered`` and any ``xy_gain``.
            A complex number is [real, imaginary].
        """
        return {
            station.name: {
                "d_r": [right.real, right.imag],
                "d_l": [left.real, left.imag],
                "sigma": self.sigma[k].tolist(),
                "rotation_deg": float(np.degrees(self.rotation[k])),
                "mount": station.mount,
                "feed_angle_deg": float(np.degrees(station.feed_angle)),
                "poorly_covered": station.name in self.poorly_covered,
            }
            | ({} if xy == 1 else {"xy_gain": [xy.real, xy.imag]})
            for k, station in enumerate(self.array)
            for right, left, xy in [(*self.d_terms[k].tolist(), complex(self._xy[k]))]
        }

    def write(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a JSON file, for `polmem.read_leakage` and the option ``dterms``.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        overwrite : bool, default False
            Whether to replace a file that exists.
        """
        upward.write_leakage(self, path, overwrite=overwrite)

    def apply(self, obs: Observation, rl_gains: RLGains | None = None) -> Observation:
        """Remove the leakage, by inverting the stations' Jones matrices.

        Unless ``derotated`` is true, the field rotation is removed first, and so are any X/Y gains
        in either case. Where a product is missing, the source is taken to have no V, or no P, on
        that sample.

        Parameters
        ----------
        obs : Observation
            The data, which may be of another source or night. All their stations must have D-terms.
        rl_gains : RLGains, optional
            R/L gains to divide out before the D-terms. By default there are none.

        Returns
        -------
        Observation
            The corrected data.
        """
        return without_feed_errors(
            obs, self.derotated, self, () if rl_gains is None else [rl_gains]
        )

    @property
    def _xy(self) -> Complexes:
        return np.ones(len(self.array), complex) if self.xy_gains is None else self.xy_gains


def without_feed_errors(
    obs: Observation,
    derotated: bool,
    leakage: Leakage | None,
    others: Sequence[RLGains | JonesSolution] = (),
) -> Observation:
    """Remove the field rotation, any X/Y gains, the ``others`` and any D-terms, in that order."""
    for sentence in of_another_band(leakage, obs) if leakage else ():
        warn(sentence)
    obs = on_circular_feeds(obs, derotated, leakage)
    for solution in others:
        obs = solution.apply(obs)
    return obs if leakage is None else without_d_terms(obs, leakage)


def of_another_band(leakage: Leakage, obs: Observation) -> Iterator[str]:
    """Say if D-terms were solved at another frequency than that of ``obs``."""
    origins = Origin("the D-terms", frequency=leakage.frequency), Origin.of("the data", obs)
    return mismatches(origins, "so the D-terms may not hold", band=ONE_RECEIVER)


def on_circular_feeds(obs: Observation, derotated: bool, leakage: Leakage | None) -> Observation:
    """Remove the field rotation and any X/Y gains, after which RR and LL see the same sky."""
    if leakage is None:
        return obs if derotated else derotate(obs, mounted_stations(obs))
    obs = obs if leakage.derotated else derotate(obs, leakage.array)
    if leakage.xy_gains is None:
        return obs
    obs = _invert_on_feeds(obs, leakage.array, xy_matrices(leakage.xy_gains))
    return _with_note(obs, "X/Y gains have been divided out.")


def without_d_terms(obs: Observation, leakage: Leakage) -> Observation:
    """Remove the D-terms alone, from data that are on circular feeds."""
    obs = _invert_on_feeds(obs, leakage.array, leakage_matrices(leakage.d_terms))
    return _with_note(obs, "Leakage has been removed.")


def _invert_on_feeds(obs: Observation, array: Array, matrices: Complexes) -> Observation:
    station_places(obs, array.names)  # It refuses a station that the solution lacks.
    jones = on_the_sky(matrices, stamp_rotation(obs, array))
    return invert_jones(obs, spread(jones, array.names, obs), rescale=False)


def derotate(obs: Observation, array: Array) -> Observation:
    """Remove the field rotation of the mounts in ``array``."""
    back = rotation_matrices(-stamp_rotation(obs, array))
    correlations = apply_jones(obs.correlations, *back[obs.stamp, station_places(obs, array.names)])
    return replace(_with_note(obs, "Field rotation has been removed."), correlations=correlations)


def station_places(obs: Observation, names: tuple[str, ...]) -> Ints:
    """Return the places in ``names`` of each sample's stations, (2, samples)."""
    if absent := [name for name in obs.stations if name not in names]:
        raise DataError(f"The solution has no station {absent[0]}, only {', '.join(names)}.")
    return validity.listed_places(obs, names)


def _with_note(obs: Observation, note: str) -> Observation:
    provenance = replace(obs.provenance, code="", notes=(*obs.provenance.notes, note))
    return replace(obs, provenance=provenance)
