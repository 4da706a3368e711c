"""The prior and the likelihood of the compact sky at one stage, and what a fit changes in them.

    cost = ½ |x|² + constraints + ½ c χ²_I + ½ χ²_ratios + the user's terms.

x holds the amplitudes of the modes, whose prior is a standard normal. The constraints are those of
`LogNormalPrior`. χ²_I comes from the `GainTreatment`, and c is below 1 only if samples share a
source's fluctuations. The gains' scatter and the noise floor are learned from a fit's residuals.
"""

from dataclasses import dataclass, replace
from typing import Self

from polmem.core.observation import Observation
from polmem.imaging.methods.ratios import learned_floor
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.settings.defaults import CompactSettings
from polmem.imaging.settings.resolved import because
from polmem.imaging.sky.log_normal import LogNormalPrior
from polmem.imaging.sky.pixels import PixelSky
from polmem.imaging.sky.variables import Variables
from polmem.imaging.solve.problem import Descent
from polmem.imaging.terms.base import Chi2, Term
from polmem.imaging.terms.extra_terms import ExtraTerms
from polmem.imaging.terms.gains import GainTreatment

PixelFit = Descent[PixelSky]

LEAST_FLOOR = 0.005  # of |I|: the least noise floor that is learned


@dataclass(frozen=True, eq=False)
class Posterior:
    """``data`` are the prepared ones as the ``gains`` want them. The floors are in ``chosen``."""

    prepared: Prepared
    prior: LogNormalPrior
    gains: GainTreatment
    extras: ExtraTerms
    chosen: CompactSettings
    data: Observation
    phased: bool = False

    @classmethod
    def of(
        cls,
        prepared: Prepared,
        prior: LogNormalPrior,
        gains: GainTreatment,
        extras: ExtraTerms,
        chosen: CompactSettings,
    ) -> Self:
        """Return the posterior before anything has been learned."""
        return cls(prepared, prior, gains, extras, chosen, gains.conditioned(prepared.data))

    def variables(self) -> Variables:
        """Return those of Stokes I on the final grid."""
        return self.prior.intensity(self.prior.grid, self.prior.modes, self.chosen.smoothness)

    def intensity(self) -> list[Term]:
        """Return the terms on Stokes I, for all the data and the final grid."""
        likelihood = self.gains.likelihood(self.data.with_noise_floor(self.chosen.noise_floor))
        return [
            *(term.times(self.prepared.independence) for term in likelihood),
            *self.prior.constraints(self.prior.grid),
            *self.extras.custom(self.prepared, polarized=False),
        ]

    def polarization(self) -> tuple[Chi2, *tuple[Term, ...]]:
        """Return the terms on Q and U."""
        ratio = self._ratio(self.chosen.pol_noise_floor).times(0.5)
        return ratio, *self.extras.custom(self.prepared, polarized=True)

    def chi2(self, data: Observation) -> list[Chi2]:
        """Return the χ² terms of data that have their errors already."""
        terms = self.gains.chi2(self.gains.conditioned(data))
        return [*terms, self.extras.ratio(data)] if self.prepared.polarized else terms

    def with_learned_gains(self, fit: PixelFit, data: Observation) -> Self:
        """Learn about the gains from a fit to ``data``."""
        floored = data.with_noise_floor(self.chosen.noise_floor)
        gains = self.gains.learned(floored, fit.model[0], fit.sky.image(fit.x))
        scatter = because(gains.measured_scatter(), "the scatter left by the fit")
        chosen = replace(self.chosen, gain_scatter=scatter)
        return replace(self, gains=gains, chosen=chosen, data=gains.conditioned(self.data))

    def with_learned_floor(self, fit: PixelFit) -> Self:
        """Learn the noise floor of Stokes I from a fit to all the data."""
        if self.chosen.given.noise_floor is not None:
            return self

        def chi2(floor: float) -> list[Chi2]:
            return self.gains.chi2(self.data.with_noise_floor(floor))

        # Under its prior, |x|² is about the number of variables that the data determine.
        floor = learned_floor(chi2, fit.model, float(fit.x @ fit.x), LEAST_FLOOR)
        return replace(self, chosen=replace(self.chosen, noise_floor=because(*floor)))

    def _ratio(self, floor: float) -> Chi2:
        return self.extras.ratio(self.data.with_noise_floor(0, cross_hands=floor))
