"""The rounds of the paper's method, with a half-beam blur between them.

1. Fit Stokes I from every start. Keep the best third, blur each, and use it as the start and the
   prior of the next round. The blur lets a fit leave a shallow minimum.
2. Fit m and χ in rounds likewise. ``order`` says whether Stokes I varies too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np

from polmem.core.columns import Floats
from polmem.imaging.settings.defaults import PaperSettings
from polmem.imaging.sky.entropy import EntropyPixels
from polmem.imaging.sky.pixels import PixelSky
from polmem.imaging.solve.problem import Descent, Problem
from polmem.imaging.solve.solver import Solver
from polmem.imaging.terms.base import Term

_INTENSITY, _POLARIZATION, _BOTH = range(1), range(1, 3), range(3)  # the fields that vary
_TOLERANCE = 1e-7  # J is of order 1, so its steps are smaller than those of a χ²
_INTENSITY_SHARE = 0.7  # of the progress of a polarized run


@dataclass(frozen=True)
class Rounds:
    """Minimises the terms that it is given, and returns the planes of the best image."""

    pixels: EntropyPixels
    chosen: PaperSettings
    solver: Solver

    def stokes_i(self, terms: Callable[[Floats], list[Term]], *, polarized: bool) -> Floats:
        """Each round's prior and start is the last image, blurred. A third of the starts go on."""
        share = _INTENSITY_SHARE if polarized else 1.0
        prior = self.pixels.first_prior()
        first = terms(prior)
        runners = [(start, first) for start in self.pixels.starts(prior)]
        for number in range(1, self.chosen.rounds + 1):
            fits = [self._descent(start[None], _INTENSITY, own) for start, own in runners]
            until = share * number / self.chosen.rounds
            self.solver.race("Stokes I", fits, self.chosen.iterations, until=until)
            # Their priors differ, so they are ranked under the first.
            fits.sort(key=lambda fit: Problem(fit.sky, first)(fit.x)[0])
            starts = [self.pixels.blurred(fit.planes)[0] for fit in fits[: 2 * ceil(len(fits) / 6)]]
            runners = [(start, terms(start)) for start in starts]
        return fits[0].planes

    def fit_extra_round(self, start: Floats, terms: list[Term]) -> Floats:
        """Fit Stokes I for one further round."""
        fit = self._descent(start[None], _INTENSITY, terms)
        self.solver.race("Stokes I", [fit], self.chosen.iterations, until=_INTENSITY_SHARE)
        return fit.planes

    def polarization(self, planes: Floats, of_p: list[Term], of_both: list[Term]) -> Floats:
        """Each round of m and χ starts from the last, blurred; ``order`` says when I varies too."""
        p_round = ("polarization", of_p, _POLARIZATION)
        schedule = {
            "two-step": [p_round] * self.chosen.rounds,
            "joint": [p_round] * self.chosen.rounds + [("joint", of_both, _BOTH)],
            "alternating": [p_round, ("Stokes I", of_both, _INTENSITY)] * self.chosen.rounds,
        }[self.chosen.order]
        fraction = self.pixels.first_fraction()
        for number, (stage, terms, free) in enumerate(schedule):
            if number:
                i, q, u = self.pixels.blurred(planes) if free == _POLARIZATION else planes
                fraction = (q + 1j * u) / i
            start = planes[0] * [np.ones(fraction.shape), fraction.real, fraction.imag]
            fit = self._descent(start, free, terms)
            until = _INTENSITY_SHARE + (1 - _INTENSITY_SHARE) * (number + 1) / len(schedule)
            planes = self.solver.race(stage, [fit], self.chosen.iterations, until=until)[0].planes
        return planes

    def _descent(self, planes: Floats, free: range, terms: list[Term]) -> Descent[PixelSky]:
        sky = self.pixels.about(planes, free)
        return Descent(Problem(sky, terms), sky.variables.origin, _TOLERANCE)
