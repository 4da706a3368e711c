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
from polmem.core.columns import Bools, Complexes, Floats, Ints, assign, frozen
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
    """One sample per time, frequency and baseline, held as read-only columns.

    ``time`` is the UTC Modified Julian Date and ``duration`` the integration in seconds;
    ``frequency`` and ``bandwidth`` are in Hz; ``station1`` and ``station2`` index ``array``;
    ``u``, ``v`` and ``w`` are in wavelengths. ``correlations`` and ``sigma`` are (samples, 4), in
    Jy, for RR, LL, RL and LR; a product that was not measured has an infinite ``sigma``. Every
    sample has at least one of RR and LL.

    Construction turns every baseline so that ``station1 < station2``, and sorts the samples by
    time, frequency and baseline. Operations return a new observation.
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
        """(RR + LL)/2 in Jy, or one hand if the other is missing or over 2.5 times as noisy."""
        total = self.correlations[:, PARALLEL].sum(axis=1, where=self._hands)
        return frozen(total / self._hands.sum(axis=1), np.complex128)

    @cached_property
    def sigma_i(self) -> Floats:
        """The error of the real, or the imaginary, part of `stokes_i`."""
        variance = np.sum(self.sigma[:, PARALLEL] ** 2, axis=1, where=self._hands)
        return frozen(np.sqrt(variance) / self._hands.sum(axis=1), np.float64)

    @property
    def uv_distance(self) -> Floats:
        """The projected length of each baseline in wavelengths."""
        return np.hypot(self.u, self.v)

    @property
    def hours(self) -> Floats:
        """UTC hours since the first day's midnight; they run on past 24."""
        return (self.time - np.floor(self.time[0])) * 24

    @property
    def has_polarization(self) -> bool:
        """Whether any RL or LR was measured."""
        return bool(np.isfinite(self.sigma[:, CROSS]).any())

    @property
    def stations(self) -> tuple[str, ...]:
        """The names of the stations that have data."""
        names = self.array.names
        return tuple(names[k] for k in np.union1d(self.station1, self.station2))

    @cached_property
    def stamp(self) -> Ints:
        """For each sample, the number of its time stamp: one time at one frequency."""
        changes = (np.diff(self.time) != 0) | (np.diff(self.frequency) != 0)
        return frozen(np.append(0, np.cumsum(changes)), np.int64)

    @cached_property
    def scan(self) -> Ints:
        """For each sample, the number of its scan. Over 30 s without data ends a scan."""
        seconds = (self.time - self.time[0]) * SECONDS_PER_DAY
        ends = np.maximum.accumulate(seconds + self.duration / 2)
        starts = np.minimum.accumulate((seconds - self.duration / 2)[::-1])[::-1]
        gaps = starts[1:] - ends[:-1]
        return frozen(np.append(0, np.cumsum(gaps > SCAN_GAP_SECONDS + 0.01)), np.int64)

    @cached_property
    def checksum(self) -> str:
        """The SHA-256 of the samples and station names."""
        digest = hashlib.sha256(repr(self.array.names).encode())
        for name in COLUMNS:
            for part in np.array_split(getattr(self, name), len(self) // _HASHED_AT_ONCE + 1):
                digest.update((part + 0).data)  # Adding zero turns −0.0 into 0.0.
        return digest.hexdigest()

    @cached_property
    def beam(self) -> Beam:
        """The Gaussian fitted to the peak of the dirty beam, with all samples weighted alike."""
        return fit_beam(self.u, self.v)

    def bispectra(self) -> upward.Bispectra:
        """Return an independent set of bispectra and closure phases, with their errors."""
        return upward.bispectra(self)

    def ratios(self) -> upward.Ratios:
        """Return the polarimetric ratios P/I, at (u, v) from RL and at (−u, −v) from LR."""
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
        """Keep the samples that meet every condition; both ends must be among ``stations``."""
        return upward.select(self, stations, hours, frequencies, uv_min, uv_max, snr_min)

    def flag(
        self,
        *,
        stations: Iterable[str] | None = None,
        baselines: Iterable[tuple[str, str]] | None = None,
        hours: tuple[float, float] | None = None,
        flags: Iterable[upward.Flag] | None = None,
    ) -> Observation:
        """Drop the samples on any of ``stations`` or ``baselines``, within ``hours`` if given.

        In place of those, ``flags`` takes a list of `Flag`, such as `polmem.read_flags` returns.
        """
        if flags is not None:
            if any(each is not None for each in (stations, baselines, hours)):
                raise OptionError("Give flags alone, without stations, baselines or hours.")
            return upward.apply_flags(self, flags)
        return upward.flag(self, stations, baselines, hours)

    def take(self, keep: Bools | Ints) -> Observation:
        """Keep the samples that a Boolean mask or an array of indices picks."""
        return upward.take(self, keep, replace(self.provenance, code=""))

    def average(
        self, time: QuantityLike | None = None, *, channels: bool | QuantityLike = False
    ) -> Observation:
        """Average over ``time`` (a duration or ``"scan"``) and ``channels`` (True or a width).

        The mean is coherent and weighted by 1/σ², and never spans two scans. It warns if the
        amplitudes fall by over 3%, as they do when phases wander within a bin, and if the
        polarization falls, as it does when Faraday rotation turns it across the band.
        """
        return upward.average(self, time, channels)

    def with_noise_floor(self, fraction: float, *, cross_hands: float | None = None) -> Observation:
        """Add ``fraction`` × |I| in quadrature to the errors of I, RL and LR.

        ``cross_hands`` gives RL and LR a fraction of their own.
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
        """Divide all products and their errors by the scattering kernel of Sgr A*.

        ``"sgra"`` is that of Bower et al. 2006, and ``"sgra2018"`` that of Johnson et al. 2018.
        """
        return upward.deblur(self, kernel)

    def turn_evpa(self, turn: upward.Turns) -> Observation:
        """Add ``turn`` to the polarization angle χ, east of north, and record it.

        It is one angle, a list with one for each IF by rising frequency, a mapping from the IFs'
        frequencies to angles, or the table that `polmem.analysis.evpa_turns` returns.
        """
        return upward.turn_evpa(self, turn)

    def predicted(self, image: Image) -> Observation:
        """Return the same samples and errors, with the exact visibilities of ``image``."""
        return upward.predict(image, self)

    def write(
        self, path: str | PathLike[str], *, overwrite: bool = False, native_feeds: bool = False
    ) -> None:
        """Write UVFITS, or a table if the name ends in ``.csv``.

        The products are circular, unless ``native_feeds`` gives linear feeds their X and Y again.
        """
        upward.write_observation(self, path, overwrite=overwrite, native_feeds=native_feeds)

    @cached_property
    def _hands(self) -> Bools:
        """Which of RR and LL make each sample's Stokes I."""
        sigma = self.sigma[:, PARALLEL]
        return sigma <= _WEAK_HAND * sigma[:, ::-1]
