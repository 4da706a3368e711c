"""Samples that lie too far out in the tails of the noise to have seen the sky.

A sample is an outlier if |r|² > 30 (σ² + (f a)²). r is its residual, σ its thermal error, a the
amplitude, and the floor f at least 3%. `find_outliers` takes r from the other samples that saw the
same sky, and `find_bad_averages` from an image. Both spare samples whose misfit may be the sky's.
"""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, Self

import numpy as np

from polmem.calibration.comparison import Bins, Comparison
from polmem.core.columns import Bools, Complexes, Floats, Ints
from polmem.core.observation import Observation
from polmem.data import averaging, tails
from polmem.data.flags import Flag, flags_for
from polmem.data.selection import matching
from polmem.instrument.selfcal import SelfCalibration
from polmem.instrument.terms import SCAN_SECONDS
from polmem.threads import side_by_side

# A sample must be wrong by some 15% of the amplitude. Less would hardly harm, and may be the sky.
_LEAST_FLOOR = 0.03
_SAMPLES_AT_ONCE = 2**15
_LOST, _PASSES = 0.4, 4  # a sample that has lost its signal has under this share of the model
_MOST_LOST = 0.03  # if more samples than this share seem lost, it is the image that is wrong
_NEAR_EXCESS, _LEAST_NEAR_SHARE = (
    8.0,
    0.7,
)  # so large a share of a scan, so near, shows the image to be right
_FEWEST_FOR_SCATTER = 2  # among so few samples, an outlier is its own median
_MOST_LISTED = 8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outliers:
    """The samples that imaging gave no weight, since they lay too far out in the noise's tails.

    ``len`` gives their number, and printing them gives the count on the worst baselines.

    Attributes
    ----------
    stations : tuple of str
        The stations' names.
    time : ndarray
        Each outlier's time, as a UTC Modified Julian Date.
    frequency : ndarray
        Each outlier's frequency in Hz.
    ends : ndarray of int
        The places in ``stations`` of each outlier's two stations, as (2, outliers).
    total : int
        The number of samples among which they were found.
    """

    stations: tuple[str, ...]
    time: Floats
    frequency: Floats
    ends: Ints
    total: int

    @classmethod
    def of(cls, obs: Observation, chosen: Bools, earlier: Self | None = None) -> Self | None:
        """Record some samples of an observation as outliers.

        Parameters
        ----------
        obs : Observation
            The data.
        chosen : ndarray of bool
            True for each sample of ``obs`` that is an outlier.
        earlier : Outliers, optional
            Any that were taken out of ``obs`` before. They are included, and their ``total`` is
            kept.

        Returns
        -------
        Outliers or None
            All the outliers, or None if there are none.
        """
        if not chosen.any():
            return earlier
        columns: list[Any] = [obs.time[chosen], obs.frequency[chosen]]
        columns.append(np.stack([obs.station1[chosen], obs.station2[chosen]]))
        if earlier is not None:
            pairs = zip((earlier.time, earlier.frequency, earlier.ends), columns, strict=True)
            columns = [np.hstack(pair) for pair in pairs]
        time, frequency, ends = columns
        total = len(obs) if earlier is None else earlier.total
        return cls(stations=obs.array.names, time=time, frequency=frequency, ends=ends, total=total)

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return f"<Outliers: {len(self)} of {self.total} samples>"

    def __str__(self) -> str:
        counts = [f"{name} {count}" for name, count in self.to_dict().items()]
        more = len(counts) - _MOST_LISTED
        return (
            f"{len(self):,} of {self.total:,} samples ({len(self) / self.total:.2%}) have no "
            f"weight: {', '.join(counts[:_MOST_LISTED])}"
            + f", and fewer on {more} other baseline{'s' * (more > 1)}"
            * (more > 0)
        )

    def to_dict(self) -> dict[str, int]:
        """Count the outliers on each baseline.

        Returns
        -------
        dict of str to int
            The counts, the largest first, under names such as ``"ALMA-LMT"``.
        """
        pairs = Counter(f"{self.stations[a]}-{self.stations[b]}" for a, b in self.ends.T.tolist())
        return dict(sorted(pairs.items(), key=lambda item: (-item[1], item[0])))

    def among(self, obs: Observation) -> Bools:
        """Find the outliers among the samples of an observation.

        Parameters
        ----------
        obs : Observation
            The observation that was imaged.

        Returns
        -------
        ndarray of bool
            True for each sample of ``obs`` that is one of them.
        """
        names = np.array([obs.array.index(name) for name in self.stations])
        own = self.time, self.frequency, names[self.ends].T @ [len(obs.array), 1]
        theirs = obs.time, obs.frequency, obs.station1 * len(obs.array) + obs.station2
        return matching(theirs, own)

    def flags(self, obs: Observation) -> list[Flag]:
        """Turn the outliers into flags.

        Parameters
        ----------
        obs : Observation
            The observation that was imaged.

        Returns
        -------
        list of Flag
            Flags for `polmem.write_flags` or `polmem.Observation.flag`.
        """
        return flags_for(obs, self.among(obs))


def find_outliers(data: Observation, axes: tuple[str, ...], bins: Bins) -> Bools:
    """Return the samples that disagree with the others which saw the same sky."""
    moment = averaging.time_bins(data, bins.seconds)
    edges = np.unique(np.searchsorted(moment, [*moment[::_SAMPLES_AT_ONCE], moment[-1] + 1]))

    def among(first: int, last: int) -> Bools:
        part = data if len(edges) == 2 else data.take(np.arange(first, last))
        if (comparison := Comparison(part, axes, bins)).empty:
            return np.zeros(len(part), dtype=bool)
        excess = comparison.fit_sky(_LEAST_FLOOR).excess
        found = excess > tails.OUTLIER_EXCESS
        # Where most samples of a baseline scatter as widely, the sky itself is changing.
        for seconds in (bins.seconds, np.inf) if found.any() else ():
            track = averaging.sample_groups(part, seconds, True)
            for own, column in zip(found.T, excess.T, strict=True):
                own &= column > tails.OUTLIER_EXCESS * _median_excess(column, track, own)
        return np.asarray(found.any(axis=1))

    return np.concatenate(side_by_side(partial(among, *run) for run in pairwise(edges)))


def _median_excess(excess: Floats, track: Ints, wanted: Bools) -> Floats:
    """Return the median excess over that of noise, on each ``track`` that has a wanted sample."""
    tested = (np.bincount(track, wanted) > 0) & (np.bincount(track) > _FEWEST_FOR_SCATTER)
    medians, rows = np.zeros(len(track)), tested[track]
    medians[rows] = tails.group_medians(track[rows], excess[rows])
    return medians / tails.MEDIAN_EXCESS


def find_bad_averages(data: Observation, model: Complexes) -> Bools:
    """Return the few averages that an image's Stokes I ``model`` shows to be bad.

    They have lost their signal, or stand apart from the rest of their baseline's scan. Others that
    miss the model are kept, since they may see flux that the image lacks.
    """
    gains, size = SelfCalibration.of(data, model, _LEAST_FLOOR), np.median(np.abs(model))
    for _ in range(_PASSES):
        seen = gains.factors * model
        variance = data.sigma_i**2 + np.abs(_LEAST_FLOOR * seen) ** 2
        excess = np.abs(data.stokes_i - seen) ** 2 / variance
        gains = replace(gains, weights=tails.tail_weights(excess) / variance).at(model)
    faded = np.abs(data.stokes_i) < _LOST * np.abs(seen)
    # The depth of a null is the image's to get right.
    lost = faded & (excess > tails.OUTLIER_EXCESS) & (np.abs(model) > size / 2)
    block = averaging.sample_groups(data, SCAN_SECONDS, True)
    near = np.bincount(block, excess < _NEAR_EXCESS) / np.bincount(block)
    bad = lost | (excess > tails.OUTLIER_EXCESS) & (near[block] > _LEAST_NEAR_SHARE)
    return bad & (bad.mean() < _MOST_LOST)
