"""The treatments of the stations' gains g, in the model V₁₂ = g₁·conj(g₂)·M₁₂ of Stokes I.

M is the sky's visibility. `KnownGains` takes g = 1. `MarginalGains` integrates over a Gaussian
log|g|, with the phases free or nearly known. `FreeGains` puts no bound on either, which leaves the
closure quantities. `solved_gains_cost` takes the best g for each model.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from polmem.core.columns import Complexes, Floats
from polmem.core.errors import DataError
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.imaging.settings.requested import Settings, asked_intervals
from polmem.imaging.terms import data_terms
from polmem.imaging.terms.base import Chi2, PythonTerm
from polmem.instrument.gains import TYPICAL_SCATTER, fit_gain_scatter, gain_prior, reset_gains
from polmem.instrument.incidence import GainPrior, Incidence
from polmem.instrument.intervals import OPEN, Intervals
from polmem.instrument.selfcal import SelfCalibration

_FIELD_PER_SOURCE = 3  # the usual ratio of their widths, which sets a typical source's amplitudes
_LEVEL_RMS = 0.12  # of log|V| about those, for all the samples together
_LEAST_PHASE_SCATTER = 0.02  # radians, to match the least scatter of the amplitudes
_LEAST_AMPLITUDE = 1e-3  # of the flux: keeps the log of a model's amplitude finite at its nulls


class GainTreatment(ABC):
    """How a sky's Stokes I visibilities become a cost. It knows nothing of what the sky is."""

    @abstractmethod
    def chi2(self, data: Observation, added: float = 0.0) -> list[Chi2]:
        """Return the χ² terms. ``added`` is the part of σ, in Jy, that only smooths a search."""

    def likelihood(self, data: Observation, added: float = 0.0) -> list[Chi2]:
        """Return minus the log likelihood."""
        return [term.times(0.5) for term in self.chi2(data, added)]

    def conditioned(self, data: Observation) -> Observation:
        """Return the data as they are best fitted, changed only in ways that χ² ignores."""
        return data

    def learned(self, data: Observation, model: Complexes, image: Image) -> Self:
        """Return the treatment that suits an ``image``, whose Stokes I on ``data`` is ``model``."""
        return self

    def perturbed(self, data: Observation, random: np.random.Generator) -> Observation:
        """Return the data under gains that are drawn from their prior, for a sample."""
        return data

    def with_phases(self, scatter: float) -> Self | None:
        """Return the treatment for phases calibrated to ``scatter``, if it can use them."""
        return None

    def measured_scatter(self) -> dict[str, float] | None:
        """Return each station's rms of log|g|, if the treatment measures it."""
        return None


class KnownGains(GainTreatment):
    """The data are calibrated, and the visibilities are fitted as they are."""

    def chi2(self, data: Observation, added: float = 0.0) -> list[Chi2]:
        return [data_terms.visibility(data)]


@dataclass(frozen=True)
class MarginalGains(GainTreatment):
    """Gaussian log amplitudes, whose scatter is ``given`` or else ``found``.

    The phases are free, unless they have been found to be calibrated to a ``phase_scatter``.
    """

    found: dict[str, float]
    given: float | dict[str, float] | None
    phase_scatter: float | None = None
    intervals: Intervals = OPEN

    @classmethod
    def of(
        cls,
        data: Observation,
        given: float | dict[str, float] | None = None,
        intervals: Intervals = OPEN,
    ) -> Self:
        """Begin with a typical scatter at every station."""
        _require_triangles(data)
        for name in given if isinstance(given, dict) else ():
            data.array.index(name)
        return cls(dict.fromkeys(data.stations, TYPICAL_SCATTER), given, intervals=intervals)

    def chi2(self, data: Observation, added: float = 0.0) -> list[Chi2]:
        return _amplitude_and_phase(data, self._prior(data), added, self.intervals)

    def likelihood(self, data: Observation, added: float = 0.0) -> list[Chi2]:
        terms = super().likelihood(data, added)
        if self.phase_scatter is None:
            return terms
        phases = self.intervals.numbered(data)[0]
        return [terms[0], data_terms.phase(data, self.phase_scatter, phases).times(0.5)]

    def with_phases(self, scatter: float) -> Self:
        return replace(self, phase_scatter=max(scatter, _LEAST_PHASE_SCATTER))

    def learned(self, data: Observation, model: Complexes, image: Image) -> Self:
        scatter = fit_gain_scatter(data, model, self.intervals.numbered(data)[1])
        found = zip(data.stations, scatter.tolist(), strict=True)
        return replace(self, found=self.found | dict(found))

    def perturbed(self, data: Observation, random: np.random.Generator) -> Observation:
        incidence, prior = Incidence(data, +1, self.intervals.numbered(data)[1]), self._prior(data)
        drawn = random.normal(0, prior.scatter, incidence.shape) + random.normal(0, prior.offset)
        gains = np.exp(incidence.spread(drawn))[:, None]
        return replace(data, correlations=gains * data.correlations, sigma=gains * data.sigma)

    def measured_scatter(self) -> dict[str, float]:
        return self.found

    def _prior(self, data: Observation) -> GainPrior:
        given = (
            dict.fromkeys(self.found, self.given) if isinstance(self.given, float) else self.given
        )
        scatter = self.found | (given or {})
        return gain_prior(np.array([scatter[name] for name in data.stations]))


@dataclass(frozen=True)
class FreeGains(GainTreatment):
    """No bound on the gains, which leaves the closure phases and log closure amplitudes."""

    flux: float
    fov: float
    image: Image | None = None

    @classmethod
    def of(cls, data: Observation, flux: float, fov: float) -> Self:
        """Begin by expecting a typical source of that ``flux`` for the field."""
        _require_triangles(data)
        if not data_terms.amplitude(data, None).count:
            raise DataError("No four stations observed together, so there is no closure amplitude.")
        return cls(flux, fov)

    def chi2(self, data: Observation, added: float = 0.0) -> list[Chi2]:
        return _amplitude_and_phase(data, None, added)

    def likelihood(self, data: Observation, added: float = 0.0) -> list[Chi2]:
        # Closure cannot tell a source from a faint copy of it on a smooth blob.
        level = data_terms.amplitude_level(self._typical(data), _LEVEL_RMS)
        return [*super().likelihood(data, added), level.times(0.5)]

    def conditioned(self, data: Observation) -> Observation:
        # Nulls are softened at the data's noise level, so the gains must be near the model's.
        if self.image is None:
            return reset_gains(data, self._typical(data))
        model = np.abs(data.predicted(self.image).stokes_i)
        return reset_gains(data, model + _LEAST_AMPLITUDE * self.image.flux)

    def learned(self, data: Observation, model: Complexes, image: Image) -> Self:
        return replace(self, image=image)

    def _typical(self, data: Observation) -> Floats:
        return self.flux / (1 + (data.uv_distance * self.fov / _FIELD_PER_SOURCE) ** 2)


def calibrated_chi2(data: Observation, *, polarized: bool) -> list[Chi2]:
    """Return the χ² terms of calibrated visibilities: Stokes I, and P if it is imaged."""
    polarization = [data_terms.pol_visibility(data)] if polarized else []
    return [*KnownGains().chi2(data), *polarization]


def first_gains(
    data: Observation, model: Complexes, floor: float, given: Settings
) -> SelfCalibration:
    """Solve for the gains of a ``model``, with any scatter and intervals that were ``given``."""
    return SelfCalibration.of(data, model, floor, given.gain_scatter, asked_intervals(given))


def solved_gains_cost(gains: SelfCalibration) -> Chi2:
    """Return minus the log likelihood of the visibilities, at the best gains for each model."""

    def evaluate(model: Complexes) -> tuple[float, Complexes]:
        solved, gradient = gains.at(model[0]), np.zeros_like(model)
        gradient[0] = 2 * solved.gradient
        return 2 * solved.cost, gradient

    return PythonTerm("visibility", evaluate, count=2 * len(gains.data), weight=0.5)


def _amplitude_and_phase(
    data: Observation, prior: GainPrior | None, added: float, intervals: Intervals = OPEN
) -> list[Chi2]:
    phases, amplitudes = intervals.numbered(data)
    terms = (
        data_terms.amplitude(data, prior, added, amplitudes),
        data_terms.closure_phase(data, phases),
    )
    return [term for term in terms if term.count]


def _require_triangles(data: Observation) -> None:
    if not data_terms.closure_phase(data).count:
        raise DataError(data_terms.NO_TRIANGLE)
