"""Q and U on the mesh of Stokes I. With I and the gains known, the problem is nearly linear.

P = m_max I z/√(1 + |z|²) is fitted to the ratios P/I. z is a Gaussian field, with

    rms of m_max z = min((B_peak / B)ᵖ / s, 0.25)

in a cell whose envelope has the brightness B. The smoothness s and the power p maximise the
evidence, unless s is given.
"""

from dataclasses import dataclass, replace

import numpy as np

from polmem.core.columns import Floats
from polmem.imaging.methods.ratios import learned_floor, with_model_stokes_i
from polmem.imaging.methods.wide.intensity import Cells
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.settings.defaults import LEAST_POL_FLOOR, WideSettings
from polmem.imaging.settings.resolved import because
from polmem.imaging.sky.cells import inverse
from polmem.imaging.sky.polarized import Polarization
from polmem.imaging.sky.polarized_cells import CellElements, WhitenedField
from polmem.imaging.solve.problem import Descent, Problem
from polmem.imaging.solve.solver import Solver
from polmem.imaging.terms.base import Chi2
from polmem.imaging.terms.extra_terms import ExtraTerms

Z_CELLS = 4.0  # the correlation length of z
_SMOOTHNESSES = 4, 8, 16, 32, 64, 128  # at the peak: from 25% polarized to under 1%
# A core is opaque and nearly unpolarized where its jet is not, so the rms of z may rise as the
# brightness falls, to one of these powers.
_POWERS = 0.0, 0.2, 0.4
_MOST_RMS = 0.25  # of Q/I and of U/I, however faint a cell is
_MOST_ROUNDS = 3
_SAME_FLOOR = 1.3  # a smaller change leaves the image as it is


@dataclass(frozen=True, eq=False)
class Polarized:
    """The last descent, with the settings and each cell's prior ``rms`` of z that it had."""

    descent: Descent[Polarization[WhitenedField]]
    chosen: WideSettings
    rms: Floats


def fit_polarization(
    cells: Cells, prepared: Prepared, extras: ExtraTerms, solver: Solver
) -> Polarized:
    """Fit z under the prior that the ratios favour, and again if that leaves another floor."""
    chosen = cells.chosen
    brightness = np.exp(cells.prior.mean) / cells.mesh.side**2
    if (given := chosen.given.pol_smoothness) is not None:
        priors = [(given, np.full(len(brightness), 1 / given))]
    else:
        rises = [(brightness.max() / brightness) ** power for power in _POWERS]
        priors = [(s, np.minimum(rise / s, _MOST_RMS)) for rise in rises for s in _SMOOTHNESSES]

    for rounds_left in reversed(range(_MOST_ROUNDS)):
        ratios = CellRatios(cells, extras, chosen.pol_noise_floor)
        smoothness, rms = max(priors, key=lambda prior: ratios.evidence(prior[1]))
        chosen = replace(
            chosen, pol_smoothness=because(smoothness, "it suits the ratios, at the peak")
        )
        descent = ratios.fit(rms, 0.0, prepared, solver, until=1 - 0.05 * rounds_left)
        if chosen.given.pol_noise_floor is not None or not rounds_left:
            break
        measured = descent.sky.z.measured()
        floor, why = learned_floor(ratios.chi2, descent.model, measured, LEAST_POL_FLOOR)
        if 1 / _SAME_FLOOR < floor / chosen.pol_noise_floor < _SAME_FLOOR:
            break
        chosen = replace(chosen, pol_noise_floor=because(floor, why))
    return Polarized(descent, chosen, rms)


class CellRatios:
    """The ratios' likelihood at one floor, with its curvature and its gradient on z at zero."""

    def __init__(self, cells: Cells, extras: ExtraTerms, floor: float) -> None:
        self._cells, self._additions, model = cells, extras, cells.gains.model
        self._data = data = with_model_stokes_i(cells.gains.data, cells.gains.factors * model)
        self._term = self.chi2(floor)[0].times(0.5)
        ratios = data.with_noise_floor(0, cross_hands=floor).ratios()
        weights = np.bincount(ratios.samples, ratios.sigma**-2, len(data))
        per_z = cells.flux * cells.chosen.m_max
        self._curvature = cells.transform.gram(weights / np.abs(model) ** 2) * np.outer(
            per_z, per_z
        )
        on_model = self._term.evaluate(model * np.array([[1], [0], [0]]))[1][1:] / 2
        self._gradient = np.transpose([cells.transform.adjoint(row) * per_z for row in on_model])
        self._unit_precision = inverse(cells.mesh.correlation(Z_CELLS))

    def chi2(self, floor: float) -> list[Chi2]:
        return [self._additions.ratio(self._data.with_noise_floor(0, cross_hands=floor))]

    def evidence(self, rms: Floats) -> float:
        return self._field(rms, 0.0).evidence(self._gradient) - 2 * np.log(rms).sum()

    def fit(
        self, rms: Floats, mean: Floats | float, prepared: Prepared, solver: Solver, until: float
    ) -> Descent[Polarization[WhitenedField]]:
        cells, terms = self._cells, [self._term, *self._additions.custom(prepared, polarized=True)]
        elements = CellElements(cells.flux, cells.mesh.grid, cells.transform, mesh=cells.mesh)
        sky = Polarization(elements, self._field(rms, mean), cells.chosen.m_max)
        descent = Descent(Problem(sky, terms), np.zeros(2 * len(rms)), 1e-5)
        return solver.race("polarization", [descent], cells.chosen.iterations, until=until)[0]

    def _field(self, rms: Floats, mean: Floats | float) -> WhitenedField:
        m_max = self._cells.chosen.m_max
        precision = self._unit_precision * np.outer(m_max / rms, m_max / rms)
        return WhitenedField(precision, self._curvature, mean / m_max)
