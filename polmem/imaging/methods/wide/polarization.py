"""Q and U on the mesh of Stokes I. With I and the gains known, the problem is nearly linear.

P = m_max I z/√(1 + |z|²) is fitted to the ratios P/I. z is a Gaussian field, with

    rms of m_max z = min((B_peak / B)ᵖ / s, 0.25)

in a cell whose envelope has the brightness B. The smoothness s and the power p maximise the
evidence, unless s is given.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from polmem.core.columns import Floats
from polmem.imaging.methods.ratios import learned_floor, with_model_stokes_i
from polmem.imaging.methods.wide.intensity import Cells
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.settings.defaults import LEAST_POL_FLOOR, WideSettings
from polmem.imaging.settings.resolved import because
from polmem.imaging.sky.dense import cholesky_factor, inverse, unwhiten
from polmem.imaging.sky.polarized import Polarization
from polmem.imaging.sky.polarized_cells import CellElements, WhitenedField
from polmem.imaging.solve.problem import Descent, Problem
from polmem.imaging.solve.solver import Solver
from polmem.imaging.terms.base import Chi2
from polmem.imaging.terms.extra_terms import ExtraTerms
from polmem.threads import both, side_by_side

Place = tuple[int, int]

Z_CELLS = 4.0  # the correlation length of z
_SMOOTHNESSES = 4, 8, 16, 32, 64, 128  # at the peak: from 25% polarized to under 1%
# A core is opaque and nearly unpolarized where its jet is not, so the rms of z may rise as the
# brightness falls, to one of these powers.
_POWERS = 0.0, 0.2, 0.4
# A higher power goes with a smoother peak, so the evidence has a ridge along the diagonal.
_MOVES = (0, 0), (0, -1), (0, 1), (-1, 0), (1, 0), (-1, -1), (1, 1)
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
    priors = _Priors(brightness.max() / brightness, chosen.given.pol_smoothness)
    place, floor_is_given = priors.middle, chosen.given.pol_noise_floor is not None
    ratios = CellRatios(cells, extras, chosen.pol_noise_floor)
    for number in range(floor_is_given, _MOST_ROUNDS):
        rounds_left = _MOST_ROUNDS - 1 - number
        # The evidence means little until a first fit has shown the floor.
        place = priors.likeliest(ratios, place) if number else place
        smoothness = because(priors.smoothnesses[place[1]], "it suits the ratios, at the peak")
        chosen, rms = replace(chosen, pol_smoothness=smoothness), priors.rms(place)
        descent = ratios.fit(rms, 0.0, prepared, solver, until=1 - 0.05 * rounds_left)
        if floor_is_given or not rounds_left:
            break
        measured = descent.sky.z.measured()
        floor, why = learned_floor(ratios.chi2, descent.model, measured, LEAST_POL_FLOOR)
        if not 1 / _SAME_FLOOR < floor / chosen.pol_noise_floor < _SAME_FLOOR:
            chosen = replace(chosen, pol_noise_floor=because(floor, why))
            ratios = CellRatios(cells, extras, floor, ratios.unit_precision)
        elif number:
            break
    return Polarized(descent, chosen, rms)


class _Priors:
    """The table of powers and smoothnesses, for cells that are ``fainter`` than the peak."""

    def __init__(self, fainter: Floats, given: float | None) -> None:
        self._fainter, self._most_rms = fainter, _MOST_RMS if given is None else np.inf
        self._powers = _POWERS if given is None else (0.0,)
        self.smoothnesses = _SMOOTHNESSES if given is None else (given,)
        self.middle = len(self._powers) // 2, (len(self.smoothnesses) - 1) // 2

    def rms(self, place: Place) -> Floats:
        """Return each cell's rms of m_max z."""
        rms = self._fainter ** self._powers[place[0]] / self.smoothnesses[place[1]]
        return np.minimum(rms, self._most_rms)

    def likeliest(self, ratios: "CellRatios", place: Place) -> Place:
        """Climb from a ``place`` in the table to the peak of the evidence."""
        table = set(np.ndindex(len(self._powers), len(self.smoothnesses)))
        found: dict[Place, float] = {}
        while new := sorted({(place[0] + a, place[1] + b) for a, b in _MOVES} & table - {*found}):
            evidence = side_by_side(partial(ratios.evidence, self.rms(each)) for each in new)
            found.update(zip(new, evidence, strict=True))
            place = max(found, key=found.__getitem__)
        return place


class CellRatios:
    """The ratios' likelihood at one floor, with its curvature and its gradient on z at zero.

    ``unit_precision`` is that of a field z whose rms is 1.
    """

    def __init__(
        self, cells: Cells, extras: ExtraTerms, floor: float, unit_precision: Floats | None = None
    ) -> None:
        self._cells, self._additions, model = cells, extras, cells.gains.model
        self._data = data = with_model_stokes_i(cells.gains.data, cells.gains.factors * model)
        self._term = self.chi2(floor)[0].times(0.5)
        ratios = data.with_noise_floor(0, cross_hands=floor).ratios()
        weights = np.bincount(ratios.samples, ratios.sigma**-2, len(data))
        self._gram, self.unit_precision = both(
            partial(cells.transform.gram, weights / np.abs(model) ** 2),
            lambda: (
                inverse(cells.mesh.correlation(Z_CELLS))
                if unit_precision is None
                else unit_precision
            ),
        )
        on_model = self._term.evaluate(model * np.array([[1], [0], [0]]))[1][1:] / 2
        self._on_flux = np.transpose([cells.transform.adjoint(row) for row in on_model])

    def chi2(self, floor: float) -> list[Chi2]:
        return [self._additions.ratio(self._data.with_noise_floor(0, cross_hands=floor))]

    def evidence(self, rms: Floats) -> float:
        """Return its log, but for a constant, taking m to be linear in z."""
        scale = self._cells.flux * rms
        root = cholesky_factor(self._gram, scale, self.unit_precision)
        scaled = unwhiten(root, scale[:, None] * self._on_flux, adjoint=True)
        return float(np.sum(scaled**2) / 2 - 2 * np.log(np.diag(root)).sum())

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
        precision = self.unit_precision * (m_max / rms)
        precision *= (m_max / rms)[:, None]
        root = cholesky_factor(self._gram, self._cells.flux * m_max, precision)
        return WhitenedField(precision, root, mean / m_max)
