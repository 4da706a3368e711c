"""Visibilities, with the times, baselines and frequencies at which they were measured."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike

import numpy as np

from polmem import upward
from polmem.core.array import Array
from polmem.core.beam import Beam, fit_beam
from polmem.core.columns import Bools, Complexes, Floats, Ints, assign, distinct, frozen
from polmem.core.errors import OptionError
from polmem.core.image import Image
from polmem.core.provenance import Provenance
from polmem.core.samples import COLUMNS, CROSS, PARALLEL, canonical
from polmem.core.source import Source
from polmem.core.units import SECONDS_PER_DAY, QuantityLike, to_number

SCAN_GAP_SECONDS = 30.0
# The mean of both hands is free of Stokes V, which is worth the 35% more noise that this allows.
_WEAK_HAND = 2.5
_HASHED_AT_ONCE = 2**16


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Observation:
    """Visibilities, with the times, frequencies and baselines at which they were measured.

    A sample is one time, frequency and baseline. Each field from ``time`` to ``sigma`` is a
    read-only array with a row for each sample, and ``len(obs)`` counts them. Get an observation
    from `read_observation` or `simulate`; its methods return a new one.

    Construction reverses baselines where needed so that ``station1 < station2``, and sorts the
    samples by time, frequency and baseline.

    Parameters
    ----------
    source : Source
        The name of the source and the position of the phase centre.
    array : Array
        The stations, including any that have no data.
    time : ndarray
        The UTC Modified Julian Date.
    duration : ndarray
        The integration time, in seconds.
    frequency : ndarray
        The frequency, in Hz.
    bandwidth : ndarray
        The bandwidth, in Hz.
    station1, station2 : int ndarray
        The two stations of the baseline, as indices into ``array.names``.
    u, v, w : ndarray
        The baseline's components to the east, to the north and along the line of sight, in
        wavelengths.
    correlations : complex ndarray
        The products RR, LL, RL and LR in Jy, with shape (samples, 4). Every sample has at least one
        of RR and LL.
    sigma : ndarray
        The error of the real or the imaginary part of each product in Jy, with shape (samples, 4).
        It is infinite for a product that was not measured.
    provenance : Provenance, optional
        The record of where the data came from. Its ``files`` pair each path with its SHA-256,
        ``code`` is a Python expression that makes the observation again, ``left_out`` counts by
        reason the samples that were not read, ``notes`` say what had to be assumed, and
        ``simulated`` says whether the data were simulated.

    Examples
    --------
    >>> import polmem
    >>> obs = polmem.simulate("crescent", "EHT2017", cadence="1h")
    >>> obs
    <Observation of 'M87': 136 visibilities, 7 stations, 230 GHz>
    >>> obs.correlations.shape
    (136, 4)
    >>> print(obs.beam)
    27.9 × 20.8 µas at 18°
    """

    source: Source
    array: Array
    time: Floats
    duration: Floats
    frequency: Floats
    bandwidth: Floats
    station1: Ints
    station2: Ints
    u: Floats
    v: Floats
    w: Floats
    correlations: Complexes
    sigma: Floats
    provenance: Provenance = field(default_factory=Provenance)

    def __post_init__(self) -> None:
        assign(self, **canonical({name: getattr(self, name) for name in COLUMNS}, len(self.array)))

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return (
            f"<Observation of {self.source.name!r}: {len(self)} visibilities, "
            f"{len(self.stations)} stations, {self.frequency.mean() / 1e9:.4g} GHz>"
        )

    @cached_property
    def stokes_i(self) -> Complexes:
        """The complex Stokes I of each sample, in Jy.

        It is (RR + LL)/2, or one hand alone if the other is missing or over 2.5 times as noisy.
        """
        total = self.correlations[:, PARALLEL].sum(axis=1, where=self._hands)
        return frozen(total / self._hands.sum(axis=1), np.complex128)

    @cached_property
    def sigma_i(self) -> Floats:
        """The error of the real or the imaginary part of `stokes_i`, in Jy."""
        variance = np.sum(self.sigma[:, PARALLEL] ** 2, axis=1, where=self._hands)
        return frozen(np.sqrt(variance) / self._hands.sum(axis=1), np.float64)

    @property
    def uv_distance(self) -> Floats:
        """The projected length of each sample's baseline, in wavelengths."""
        return np.hypot(self.u, self.v)

    @property
    def hours(self) -> Floats:
        """The time of each sample, in UTC hours since the first day began. It runs on past 24."""
        return (self.time - np.floor(self.time[0])) * 24

    @property
    def has_polarization(self) -> bool:
        """Whether any RL or LR was measured."""
        return bool(np.isfinite(self.sigma[:, CROSS]).any())

    @property
    def stations(self) -> tuple[str, ...]:
        """The names of the stations that have data."""
        names = self.array.names
        return tuple(names[k] for k in np.union1d(*map(distinct, (self.station1, self.station2))))

    @cached_property
    def stamp(self) -> Ints:
        """The index of each sample's time stamp, which is one time at one frequency."""
        changes = (np.diff(self.time) != 0) | (np.diff(self.frequency) != 0)
        return frozen(np.append(0, np.cumsum(changes)), np.int64)

    @cached_property
    def scan(self) -> Ints:
        """The index of each sample's scan. A gap of over 30 s in the data ends a scan."""
        seconds = (self.time - self.time[0]) * SECONDS_PER_DAY
        ends = np.maximum.accumulate(seconds + self.duration / 2)
        starts = np.minimum.accumulate((seconds - self.duration / 2)[::-1])[::-1]
        gaps = starts[1:] - ends[:-1]
        return frozen(np.append(0, np.cumsum(gaps > SCAN_GAP_SECONDS + 0.01)), np.int64)

    @cached_property
    def checksum(self) -> str:
        """The SHA-256 of the samples and the station names, as hexadecimal text."""
        digest = hashlib.sha256(repr(self.array.names).encode())
        for name in COLUMNS:
            for part in np.array_split(getattr(self, name), len(self) // _HASHED_AT_ONCE + 1):
                digest.update((part + 0).data)  # Adding zero turns −0.0 into 0.0.
        return digest.hexdigest()

    @cached_property
    def beam(self) -> Beam:
        """The `Beam` fitted to the peak of the dirty beam, with all samples weighted alike."""
        return fit_beam(self.u, self.v)

    def bispectra(self) -> upward.Bispectra:
        """Return an independent set of bispectra and closure phases, with their errors.

        A bispectrum is the product of Stokes I around a triangle of stations. The stations' own
        phases cancel in its phase, which is the closure phase.

        Returns
        -------
        Bispectra
            An object whose arrays have a row for each triangle:

            - ``value``, ``sigma`` (Jy³): the complex bispectrum and its error.
            - ``phase``, ``phase_sigma`` (radians): the closure phase and its error.
            - ``stations``: the indices of the three stations, in rising order.
            - ``samples``: the indices of the samples on baselines 12, 23 and 13.
        """
        return upward.bispectra(self)

    def ratios(self) -> upward.Ratios:
        """Return the polarimetric ratios P/I, in which gains common to both hands cancel.

        RL gives the ratio at (u, v), and LR gives that at (−u, −v).

        Returns
        -------
        Ratios
            An object whose arrays have a row for each measured RL or LR:

            - ``value``, ``sigma``: the complex ratio and its error.
            - ``u``, ``v`` (wavelengths): the point at which it is measured.
            - ``samples``: the index of its sample.
            - ``mirrored``: whether it comes from LR.

        Raises
        ------
        DataError
            If the data have neither RL nor LR.
        """
        return upward.ratios(self)

    def select(
        self,
        *,
        stations: Iterable[str] | None = None,
        hours: tuple[float, float] | None = None,
        frequencies: tuple[QuantityLike, QuantityLike] | None = None,
        uv_min: QuantityLike | None = None,
        uv_max: QuantityLike | None = None,
        snr_min: float | None = None,
    ) -> Observation:
        """Keep the samples that meet every condition given.

        Ranges and limits include their ends.

        Parameters
        ----------
        stations : iterable of str, optional
            Keep the baselines that have both ends among these stations.
        hours : (float, float), optional
            Keep this range of UTC hours, counted as in `hours`. It may run past 24, or across
            midnight as (22, 6).
        frequencies : pair of float, str or Quantity, optional
            Keep this range of frequencies, in Hz if numbers.
        uv_min, uv_max : float, str or Quantity, optional
            The shortest and the longest baseline to keep, such as ``"0.1Glambda"``; in wavelengths
            if numbers.
        snr_min : float, optional
            The least signal-to-noise ratio of Stokes I to keep.

        Returns
        -------
        Observation
            The samples that were kept.

        Raises
        ------
        DataError
            If no sample is left.

        Examples
        --------
        >>> import polmem
        >>> obs = polmem.simulate("crescent", "EHT2017", cadence="1h")
        >>> obs.select(stations=["ALMA", "LMT", "SMT"], hours=(2, 6)).stations
        ('ALMA', 'LMT', 'SMT')
        >>> long = obs.select(uv_min="1Glambda")
        >>> print(long.uv_distance.min() >= 1e9)
        True
        """
        return upward.select(self, stations, hours, frequencies, uv_min, uv_max, snr_min)

    def flag(
        self,
        *,
        stations: Iterable[str] | None = None,
        baselines: Iterable[tuple[str, str]] | None = None,
        hours: tuple[float, float] | None = None,
        flags: Iterable[upward.Flag] | None = None,
    ) -> Observation:
        """Drop the samples of some stations, baselines or times.

        Give any of ``stations``, ``baselines`` and ``hours``, or else ``flags`` alone.

        Parameters
        ----------
        stations : iterable of str, optional
            Drop every baseline to any of these stations.
        baselines : iterable of (str, str), optional
            Drop these baselines, each named by its two stations in either order.
        hours : (float, float), optional
            Drop those stations and baselines only within this range of UTC hours, counted as in
            `hours`. Given alone, it drops all the data in that range.
        flags : iterable of Flag, optional
            Drop what any of these flags covers. `read_flags` reads such a list from a file.

        Returns
        -------
        Observation
            The samples that are left.

        Raises
        ------
        DataError
            If no sample is left.

        Examples
        --------
        >>> import polmem
        >>> obs = polmem.simulate("crescent", "EHT2017", cadence="1h")
        >>> obs.flag(stations=["APEX", "JCMT"]).stations
        ('ALMA', 'LMT', 'PV', 'SMA', 'SMT')
        >>> len(obs) - len(obs.flag(baselines=[("ALMA", "LMT")], hours=(3.5, 5.5)))
        2
        """
        if flags is not None:
            if any(each is not None for each in (stations, baselines, hours)):
                raise OptionError("Give flags alone, without stations, baselines or hours.")
            return upward.apply_flags(self, flags)
        return upward.flag(self, stations, baselines, hours)

    def take(self, keep: Bools | Ints) -> Observation:
        """Keep the samples that a mask or a list of indices picks.

        Unlike `select` and `flag`, this cannot be recorded as code, so it clears
        ``provenance.code``.

        Parameters
        ----------
        keep : ndarray
            A Boolean for each sample, or the indices of the samples to keep.

        Returns
        -------
        Observation
            The samples that were kept, in their usual order.
        """
        return upward.take(self, keep, replace(self.provenance, code=""))

    def average(
        self, time: QuantityLike | None = None, *, channels: bool | QuantityLike = False
    ) -> Observation:
        """Average the visibilities in time, in frequency, or in both.

        The mean is coherent and weighted by 1/σ², and never spans two scans. It warns if the
        amplitudes fall by over 3%, as they do when the phases wander within a bin. It also warns if
        the polarization falls, as it does when Faraday rotation turns it across the band.

        Parameters
        ----------
        time : float, str or Quantity, optional
            The longest bin, such as ``"60s"``; in seconds if a number. Each scan is cut into equal
            bins no longer than this. ``"scan"`` averages whole scans. By default times are not
            averaged.
        channels : bool, float, str or Quantity, default False
            ``True`` averages all frequencies together. A width such as ``"64MHz"``, in Hz if a
            number, averages them in bands of that width.

        Returns
        -------
        Observation
            The averaged samples, with the errors of their means.

        Examples
        --------
        Simulate one hour of 10 s samples with calibrated phases, and average them to a minute:

        >>> import polmem
        >>> schedule = {"hours": (4, 5), "cadence": "10s", "integration": "10s"}
        >>> obs = polmem.simulate("ring", "EHT2017", ideal=True, **schedule)
        >>> averaged = obs.average("60s")
        >>> round(len(obs) / len(averaged))
        6
        """
        return upward.average(self, time, channels)

    def with_noise_floor(self, fraction: float, *, cross_hands: float | None = None) -> Observation:
        """Add a fraction of the amplitude of Stokes I to the errors, in quadrature.

        Such a floor allows for systematic errors, which matter most where the signal-to-noise ratio
        is high.

        Parameters
        ----------
        fraction : float
            The fraction of ``|I|`` that is added to the errors of I, RL and LR; 0.01 is 1%.
        cross_hands : float, optional
            A separate fraction of ``|I|`` for RL and LR. By default it is ``fraction``.

        Returns
        -------
        Observation
            The same visibilities with larger errors.
        """
        fraction = to_number(fraction, "A noise floor")
        cross = fraction if cross_hands is None else to_number(cross_hands, "cross_hands")
        if min(fraction, cross) < 0:
            raise OptionError(f"A noise floor must be zero or more, not {min(fraction, cross)}.")
        floor = np.empty(self.sigma.shape)
        floor[:, PARALLEL] = fraction * np.sqrt(self._hands.sum(axis=1))[:, None]
        if fraction:  # A hand that is too noisy for Stokes I stays so.
            hands = self.sigma[:, PARALLEL]
            excess = np.nan_to_num(hands / hands.min(axis=1, keepdims=True), posinf=1)
            floor[:, PARALLEL] *= np.where(self._hands, 1, excess)
        floor[:, CROSS] = cross
        given = None if cross_hands is None else cross
        return replace(
            self,
            sigma=np.hypot(self.sigma, floor * np.abs(self.stokes_i)[:, None]),
            provenance=self.provenance.then("with_noise_floor", fraction, cross_hands=given),
        )

    def deblur(self, kernel: str = "sgra") -> Observation:
        """Divide all the products and their errors by the scattering kernel of Sgr A*.

        This undoes the mean blur of interstellar scattering, whose size grows as λ².

        Parameters
        ----------
        kernel : {"sgra", "sgra2018"}, default "sgra"
            ``"sgra"`` is the Gaussian of Bower et al. 2006, which is 1.309 × 0.64 mas at 78° at a
            wavelength of 1 cm. ``"sgra2018"`` is that of Johnson et al. 2018, which is 1.380 ×
            0.703 mas at 81.9°.

        Returns
        -------
        Observation
            The deblurred data.
        """
        return upward.deblur(self, kernel)

    def turn_evpa(self, turn: upward.Turns) -> Observation:
        """Add an angle to the polarization angle χ, to calibrate its absolute value.

        The turn is recorded in the ``provenance``.

        Parameters
        ----------
        turn : str, Quantity, sequence, mapping or QTable
            The angle to add, east of north. Give one angle such as ``"12deg"``, a list with one for
            each IF by rising frequency, a mapping from the IFs' frequencies to angles, or the table
            that `polmem.analysis.evpa_turns` returns.

        Returns
        -------
        Observation
            The data with the phases of RL and LR rotated.

        Raises
        ------
        DataError
            If the data have neither RL nor LR, or if a table or mapping leaves out an IF.
        """
        return upward.turn_evpa(self, turn)

    def predicted(self, image: Image) -> Observation:
        """Return the visibilities that an image would give on these samples.

        Parameters
        ----------
        image : Image
            The model, which is placed by its coordinates. It should be unrestored; a restored one
            draws a warning.

        Returns
        -------
        Observation
            The same samples and errors, with the exact visibilities of ``image`` and no noise.
        """
        return upward.predict(image, self)

    def write(
        self, path: str | PathLike[str], *, overwrite: bool = False, native_feeds: bool = False
    ) -> None:
        """Write the data as UVFITS or as a text table, which `read_observation` reads.

        Parameters
        ----------
        path : path-like
            The file to write. A name that ends in ``.csv`` gives a table, and any other UVFITS.
        overwrite : bool, default False
            Whether to replace a file that exists. Otherwise such a file raises `polmem.FileError`.
        native_feeds : bool, default False
            Whether stations with linear feeds get their X and Y products back, which only UVFITS
            can hold. By default all the products are circular.
        """
        upward.write_observation(self, path, overwrite=overwrite, native_feeds=native_feeds)

    @cached_property
    def _hands(self) -> Bools:
        """Which of RR and LL make each sample's Stokes I."""
        sigma = self.sigma[:, PARALLEL]
        return sigma <= _WEAK_HAND * sigma[:, ::-1]
