"""D-terms from the polarimetric ratios, in which to first order they are linear.

1. Take the present estimate out of the data with the full Jones matrices.
2. Fit what is left as `calibration.ratios` describes, with the source's polarization either known
   or marginalised. Each intra-site baseline counts as a point of unknown polarization.
3. Add that to the estimate, and repeat, which removes the higher orders.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from polmem.calibration.feeds import xy_gains
from polmem.calibration.free_polarization import LeakageLikelihoods, from_intra_site, from_ratios
from polmem.calibration.inputs import Scatter, check_pair
from polmem.calibration.ratios import Belief, Design, paired
from polmem.core.array import Array, Station
from polmem.core.columns import Complexes, Floats
from polmem.core.errors import DataError
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.parsers import per_station, switch
from polmem.core.samples import CROSS
from polmem.data import averaging, tails
from polmem.data.estimates import intra_site_limit
from polmem.data.noise import null_power
from polmem.instrument.feeds import is_linear
from polmem.instrument.jones import stamp_rotation
from polmem.instrument.sites import mounted_stations
from polmem.instrument.solutions import (
    Leakage,
    derotate,
    on_circular_feeds,
    station_places,
    without_d_terms,
)
from polmem.instrument.terms import MeanLeakage
from polmem.threads import serial_blas

TYPICAL_LEAKAGE = 0.1
NO_CROSS_HANDS = "The data have no cross hands (RL or LR), so no leakage to solve for."
_LARGEST = 0.7  # no feed leaks so much, so a larger D-term means a wrong mount or rotation
_PASSES = 4  # of the linear fit, each of which removes more of the higher orders
_INTRA_SITE_SECONDS = 120.0
_LEAST_EVIDENCE = 8.0  # log odds, or 4σ, against data with no leakage at all
_NEGLIGIBLE = MeanLeakage.parameters[0].negligible
_LEARNING_STEPS = 12
_LINEAR = 0.02  # what a correction this small leaves in the second order is below any noise


@serial_blas
def solve_leakage(
    obs: Observation,
    image: Image,
    *,
    scatter: Scatter | None = None,
    derotated: bool = True,
    pol_noise_floor: float = 0.0,
) -> Leakage:
    """Solve for the D-terms that best fit the ratios P/I, taking an image as known.

    Station gains cancel in the ratios, so the data need no self-calibration.

    Parameters
    ----------
    obs : Observation
        The data, averaged until Stokes I is well above the noise.
    image : Image
        The unrestored image. One without Q and U stands for an unpolarized source.
    scatter : float or dict of str to float, optional
        The prior rms of a D-term's real and imaginary parts, as one number or by station. It is 0.1
        where it is not given. Zero keeps a station free of leakage.
    derotated : bool, default True
        Whether the field rotation has been removed from the data.
    pol_noise_floor : float, default 0.0
        A fraction of ``|I|`` that is added to the errors of RL and LR.

    Returns
    -------
    Leakage
        Each station's D-terms and their errors. `Leakage.apply` removes them.

    Raises
    ------
    DataError
        If the data have no cross hands, if a mount is unknown, or if the fit asks for more leakage
        than any feed has.

    Examples
    --------
    >>> import polmem
    >>> model = polmem.simulation.model("crescent")
    >>> obs = polmem.simulate(model, "EHT2017", cadence="40min", leakage={"LMT": (0.1, 0)})
    >>> leakage = polmem.calibration.solve_leakage(obs, model)
    >>> d_r, d_l = leakage.d_terms[leakage.stations.index("LMT")]
    >>> print(f"{abs(d_r):.1f} {abs(d_l):.1f}")
    0.1 0.0
    >>> corrected = leakage.apply(obs)
    """
    check_pair(obs, image)
    prior = leakage_prior([obs], scatter, [switch(derotated, "derotated")])
    data, limit = on_circular_feeds(obs, prior.derotated, prior), intra_site_limit(obs)
    fit, data = LeakageFit.of(prior, intra_site(data, limit)), data.select(uv_min=limit)
    for _ in range(_PASSES):
        floored = fit.corrected(data).with_noise_floor(0, cross_hands=pol_noise_floor)
        fit = fit.refine(floored, image)
    return fit.leakage


def intra_site(obs: Observation, limit: float) -> Observation | None:
    """Return the averaged samples with cross hands on baselines shorter than ``limit``."""
    short = np.isfinite(obs.sigma[:, CROSS]).any(axis=1) & (obs.uv_distance < limit)
    return averaging.merge(obs.take(short), _INTRA_SITE_SECONDS, False) if short.any() else None


def leakage_prior(
    night: Sequence[Observation],
    scatter: Scatter | None,
    derotated: Sequence[bool],
    known: Leakage | None = None,
) -> Leakage:
    """Return the prior for the stations of all the observations: what is ``known``, or zero."""
    if not all(obs.has_polarization for obs in night):
        raise DataError(NO_CROSS_HANDS)
    array, saved = _all_stations(night), known.stations if known else ()
    named = TYPICAL_LEAKAGE if scatter is None else per_station(scatter, "scatter")
    if isinstance(named, dict):
        listed = Array({s.name: s for obs in night for s in obs.array}.values())
        named = {listed[name].name: size for name, size in named.items()}
    else:
        named = dict.fromkeys(array.names, named)
    sigma = np.array([[named.get(name, TYPICAL_LEAKAGE)] * 2 for name in array.names])
    d_terms, xy = np.zeros(sigma.shape, complex), np.ones(len(array), complex)
    for obs, removed in zip(night[::-1], derotated[::-1], strict=True):
        if is_linear(obs.array).any():
            for name, ratio in xy_gains(obs if removed else derotate(obs, array)).items():
                xy[array.index(name)] = ratio if sigma[array.index(name), 0] else 1
    for name in set(saved) & set(array.names):
        assert known is not None
        k, row = array.index(name), known.array.index(name)
        d_terms[k], sigma[k] = known.d_terms[row], known.sigma[row]
        xy[k] = 1 if known.xy_gains is None else known.xy_gains[row]
        # A D-term has its meaning under the mount and the feed angle that it was solved with.
        array = array.drop(name).add(known.array[name])
    return Leakage(
        array=array,
        d_terms=d_terms,
        sigma=sigma,
        rotation=_rotation_covered(night, array),
        derotated=derotated[0],
        xy_gains=xy if (xy != 1).any() else None,
        sources=(*(known.sources if known else ()), *(obs.source.name for obs in night)),
        frequency=float(np.mean([obs.frequency.mean() for obs in night])),
    )


@dataclass(frozen=True, eq=False)
class LeakageFit:
    """An estimate of the D-terms, and the linear problem of what it has left in the data.

    Attributes:
        leakage: The estimate.
        before: What is believed without these data.
        after: What is believed with them.
        intra_site: The baselines within a site, which the image does not fit, on circular feeds.
        seen: What the image's baselines can tell if the polarization is not known, as a precision.
    """

    leakage: Leakage
    before: Belief
    after: Belief
    intra_site: Observation | None
    seen: Complexes | None = None

    @classmethod
    def of(cls, prior: Leakage, intra_site: Observation | None) -> Self:
        """Begin with the D-terms and errors of ``prior``."""
        belief = Belief.about(prior.d_terms, prior.sigma)
        return cls(prior, belief, belief, intra_site)

    def corrected(self, data: Observation) -> Observation:
        """Take the estimate out of data that are on circular feeds."""
        return without_d_terms(data, self.leakage)

    def estimate(
        self, data: Observation, image: Image, independence: float, *, learn: bool
    ) -> Self | None:
        """Solve on uncorrected ``data`` with the polarization unknown, given Stokes I.

        With ``learn``, the data decide the size of the prior, and ``None`` means no leakage.
        """
        fit = self
        for number in range(_PASSES):
            prior, array = fit.remaining, fit.leakage.array
            likelihoods = from_ratios(fit.corrected(data), image, array, prior, independence)
            if learn and not number:
                if (before := fit._likeliest_prior(likelihoods)) is None:
                    return None
                fit = replace(fit, before=before)
            belief, last = likelihoods.best(fit.remaining)[0], fit.leakage.d_terms
            fit = replace(fit._updated(fit.remaining.plus(belief)), seen=belief.precision)
            if np.abs(fit.leakage.d_terms - last).max() < _LINEAR:
                break
        return fit

    def refine(self, data: Observation, image: Image) -> Self:
        """Add the leakage that a polarized ``image`` leaves in ``data``, which are `corrected`."""
        model, design = data.predicted(image), Design.of(data, self.leakage.array)
        # As in the term that images are fitted to, a model's ratio falls to zero at its nulls.
        power = np.abs(model.stokes_i) ** 2
        kept = (power / (power + null_power(data)))[design.ratios.samples]
        residual = design.ratios.value - kept * design.ratios.predict(model)
        found = self.remaining.plus(Belief(design.normal(), design.rhs(residual)))
        if self.seen is not None:
            precision = self.remaining.precision + self.seen
            found = Belief(precision, precision @ found.mean)
        return self._updated(found)

    @cached_property
    def remaining(self) -> Belief:
        """What is believed of the leakage still in the data, before the image's baselines."""
        return self._prior.plus(self._within_sites)

    @property
    def _prior(self) -> Belief:
        return self.before.moved(-paired(self.leakage.d_terms).ravel())

    @cached_property
    def _within_sites(self) -> Belief:
        if self.intra_site is None:
            return self.before.plus(self.before, -1)
        return from_intra_site(self.corrected(self.intra_site), self.leakage.array, self._prior)

    def _updated(self, remaining: Belief) -> Self:
        after = remaining.moved(paired(self.leakage.d_terms).ravel())
        if (largest := np.abs(after.mean).max()) > _LARGEST:
            raise DataError(
                f"The fit asks for leakage of {largest:.0%}, which no feed has; "
                "check the mounts, and whether the field rotation has been removed."
            )
        return replace(self, leakage=after.solution(self.leakage), after=after)

    def _likeliest_prior(self, likelihoods: LeakageLikelihoods) -> Belief | None:
        """Learn a Student prior about zero, under which one station may leak and the rest not."""
        sigma, zeros, scale = self.leakage.sigma, 0 * self.leakage.d_terms, TYPICAL_LEAKAGE
        for _ in range(_LEARNING_STEPS):
            prior = Belief.about(zeros, sigma)
            known = prior.plus(self._within_sites)
            belief, evidence = likelihoods.best(known)
            found = known.plus(belief).solution(self.leakage)
            squares = np.abs(found.d_terms) ** 2 + 2 * found.sigma**2
            weights = tails.tail_weights(squares / scale**2)
            measured = 2 * np.sum(1 - (found.sigma / sigma) ** 2)
            scale = np.sqrt(np.sum(weights * np.abs(found.d_terms) ** 2) / max(measured, 1e-9))
            scale = float(np.clip(scale, _NEGLIGIBLE / 2, TYPICAL_LEAKAGE))
            sigma = scale / np.sqrt(tails.tail_weights(squares / scale**2))
        gained = evidence + known.evidence - prior.evidence - likelihoods.constants.max()
        needed = gained > _LEAST_EVIDENCE and np.abs(found.d_terms).max() > 2 * _NEGLIGIBLE
        return prior if needed else None


def _all_stations(night: Sequence[Observation]) -> Array:
    stations: dict[str, Station] = {}
    for station in (each for obs in night for each in mounted_stations(obs)):
        first = stations.setdefault(station.name, station)
        if replace(station, position=first.position, sefd=first.sefd) != first:
            raise DataError(
                f"The observations disagree on the mount, feed angle or feeds of {station.name}."
            )
    return Array(stations.values(), name=night[0].array.name)


def _rotation_covered(night: Sequence[Observation], array: Array) -> Floats:
    """Return the shortest arc that holds each station's angles of field rotation."""
    angles = np.vstack([stamp_rotation(obs, array) for obs in night]) % (2 * np.pi)
    present = [np.zeros((obs.stamp[-1] + 1, len(array)), dtype=bool) for obs in night]
    for obs, own in zip(night, present, strict=True):
        own[obs.stamp, station_places(obs, array.names)] = True
    seen = (np.unique(a[there]) for a, there in zip(angles.T, np.vstack(present).T, strict=True))
    return np.array([2 * np.pi - np.diff(a, append=a[0] + 2 * np.pi).max() for a in seen])
