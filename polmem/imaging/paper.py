"""The recipe of Chael et al. 2016, section 5.1, with the equation numbers of that paper.

The optimiser minimises −J. Entropies are taken of I over the total flux, so that the weights have
no units and one set serves any source.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil

import numpy as np

from polmem.core import resampling
from polmem.core.columns import Floats
from polmem.core.fourier import FourierOperator
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.imaging import data_terms, regularizers
from polmem.imaging.job import Job, centroid
from polmem.imaging.objective import Descent, Objective
from polmem.imaging.terms import CompiledTerm, Term
from polmem.imaging.variables import DARK, Modes, Variables, to_fields, to_image, to_planes

P = dict(
    alpha=30.0,
    beta=10.0,
    floor=0.05,
    pfloor=0.01,
    width=1.2,
    starts=24,
    its=200,
    pre=0.03,
    s0=0.5,
    fw=1e3,
    cw=1e3,
)
TOLERANCE = 1e-7


def paper(job: Job) -> Image:
    """Image Stokes I, then m and χ, in rounds with a half-beam blur between them."""
    recipe = _Recipe(job)
    job.measures = recipe.measures
    planes = recipe.stokes_i()
    if job.polarized:
        planes = recipe.polarization(planes[0])
    return to_image(job.prepared.grid, planes)


class _Recipe:
    def __init__(self, job: Job) -> None:
        self.job, self.pick, self.grid = job, job.choices.pick, job.prepared.grid
        self.flux = self.pick("flux", job.prepared.outline.flux, "that of the shortest baselines")
        self.rounds, self.iterations = self.pick("rounds", 5), self.pick("iterations", P["its"])
        self.closure = self.pick("data_term", "bispectrum") == "bispectrum"
        floor = self.pick(
            "noise_floor", *((P["floor"], "for gain errors") if self.closure else (0.0,))
        )
        pol_floor = (
            self.pick("pol_noise_floor", P["pfloor"] if self.closure else 0.0)
            if job.polarized
            else 0.0
        )
        self.data = job.prepared.data.with_noise_floor(floor, cross_hands=pol_floor)
        self.operator = FourierOperator(self.grid, self.data.u, self.data.v, tolerance=1e-7)
        self.log_mask = job.log_mask(self.grid)
        self.start = job.given_image("start", self.grid, self.flux)
        self.share = 0.6 if job.polarized else 1.0
        self.chi2 = self.measures(self.data)

    def measures(self, data: Observation) -> list[CompiledTerm]:
        """Return χ² of Stokes I (Eq. 5 or 8), and that of the polarization (Eq. 12)."""
        terms = [data_terms.bispectrum(data) if self.closure else data_terms.visibility(data)]
        if self.job.polarized:
            ratios = self.pick("pol_data_term", "ratio") == "ratio"
            terms.append(self.job.ratio_term(data) if ratios else data_terms.pol_visibility(data))
        return terms

    def stokes_i(self) -> Floats:
        """Maximise Eq. 4 or 7; each round's prior and start is the last image, blurred."""
        prior = self._first_prior()
        starts = self._starts(prior) if self.start is None else [self.start.i]
        priors = [prior] * len(starts)
        for number in range(1, self.rounds + 1):
            runners = [
                self._descent(self._intensity_terms(prior), start[None], fields=range(1))
                for start, prior in zip(starts, priors, strict=True)
            ]
            self._race("Stokes I", runners, self.share * number / self.rounds)
            # Each has its own prior by now, so only χ² can compare them.
            runners.sort(key=lambda fit: fit.goal.chi2(fit.planes)[self.chi2[0].name])
            fits = runners[: 2 * ceil(len(runners) / 6)]
            starts = priors = [self._blurred(fit.planes)[0] for fit in fits]
        self.prior = priors[0]
        return fits[0].planes

    def polarization(self, intensity: Floats) -> Floats:
        """Maximise Eq. 11; then, for the joint and alternating orders, Eq. 16."""
        order, m_max = self.pick("order", "two-step"), self.pick("m_max", 1.0)
        name = self.pick("pol_regularizer", "pnn")
        terms = [
            self._weighted(self.chi2[1], self.pick("pol_data_weight", P["beta"])),
            regularizers.pol_regularizer(name, self.grid, self.flux, m_max),
            *self.job.custom_terms(intensity=False, polarization=True),
        ]
        both = terms + self._intensity_terms(self.prior)
        steps: list[tuple[str, list[Term], range]] = [("polarization", terms, range(1, 3))]
        if order == "alternating":
            steps = [*steps, ("Stokes I", both, range(1))]
        schedule = steps * self.rounds + [("joint", both, range(3))] * (order == "joint")

        fraction = self._first_fraction()
        for number, (stage, goal, fields) in enumerate(schedule, 1):
            planes = np.stack([intensity, *(intensity * [fraction.real, fraction.imag])])
            fit = self._descent(goal, planes, fields)
            self._race(stage, [fit], self.share + (1 - self.share) * number / len(schedule))
            planes, intensity = fit.planes, fit.planes[0]
            following = schedule[number][0] if number < len(schedule) else None
            i, q, u = self._blurred(planes) if following == "polarization" else planes
            fraction = (q + 1j * u) / i
        return planes

    def _intensity_terms(self, prior: Floats) -> list[Term]:
        centre = centroid(self.grid, prior)
        anchored = self.closure and self.job.choices.requested.mask is None
        return [
            self._weighted(self.chi2[0], self.pick("data_weight", P["alpha"])),
            regularizers.entropy(self.pick("entropy", "relative"), prior, self.flux),
            regularizers.flux_constraint(self.grid, self.flux).times(
                self.pick("flux_weight", P["fw"])
            ),
            regularizers.centroid_constraint(self.grid, self.flux, centre).times(
                self.pick("centroid_weight", P["cw"] if anchored else 0.0)
            ),
            *self.job.custom_terms(intensity=True, polarization=False),
        ]

    def _first_prior(self) -> Floats:
        if (given := self.job.given_image("prior", self.grid, self.flux)) is not None:
            return given.i
        if self.start is not None:
            return self._blurred(self.start.i[None])[0]
        width = max(P["width"] * self.job.prepared.outline.size, self.data.beam.minor / 2)
        centre = centroid(self.grid, np.exp(self.log_mask))
        spread = regularizers.squared_radii(self.grid, centre) / (2 * width**2)
        gaussian = (np.exp(-spread) + 1e-4) * np.exp(self.log_mask)
        return gaussian * self.flux / gaussian.sum()

    def _starts(self, prior: Floats) -> list[Floats]:
        """Return the prior itself, as in the paper, and then random ripples of it."""
        count = self.pick("starts", P["starts"] if self.closure else 1)
        modes = Modes.up_to(self.data.uv_distance.max(), self.grid)
        ripples = modes.spectrum(P["s0"], 4 / self.data.uv_distance.max())
        along_y, along_x = modes.bases(self.grid.shape)
        starts = [prior]
        for number in range(1, count):
            random = np.random.default_rng([self.pick("seed", 0), number])
            start = prior * np.exp(along_y.T @ random.normal(0, ripples) @ along_x)
            starts.append(start * self.flux / start.sum())
        return starts

    def _first_fraction(self) -> np.ndarray:
        """Return m·exp(2iχ) of the start, or else everywhere that of the shortest baselines."""
        if self.start is not None and self.start.p is not None:
            return self.start.p / self.start.i
        ratios = self.data.ratios()
        length = np.hypot(ratios.u, ratios.v)
        short = length <= np.percentile(length, 5)
        net = np.average(ratios.value[short], weights=ratios.sigma[short] ** -2)
        return np.full(self.grid.shape, np.clip(abs(net), 0.05, 0.5) * np.exp(1j * np.angle(net)))

    def _descent(self, terms: Sequence[Term], planes: Floats, fields: range) -> Descent:
        """Set out from ``planes`` with the given fields free (Appendix D)."""
        arctan = len(planes) > 1 and self.pick("pol_variables", "arctan") == "arctan"
        m_max = self.pick("m_max", 1.0) if len(planes) > 1 else 1.0
        offset = to_fields(planes, m_max=m_max, arctan=arctan)
        offset[0] = np.maximum(offset[0] + self.log_mask, DARK)
        # Faint pixels take longer steps, which evens out the curvature and changes no minimum.
        step = (self.log_mask == 0) / np.sqrt(planes[0] / planes[0].max() + P["pre"])
        scale = np.broadcast_to(step, (len(fields), *step.shape))
        space = Variables.of(offset, scale, first=fields[0], m_max=m_max, arctan=arctan)
        return Descent(Objective(self.data, self.operator, terms, space), space.origin, TOLERANCE)

    def _race(self, stage: str, runners: list[Descent], until: float) -> None:
        self.job.monitor.race(stage, runners, self.iterations, until=until)

    def _blurred(self, planes: Floats) -> Floats:
        blurred = resampling.convolve(planes, self.grid, self.grid, self.data.beam.scaled(0.5))
        blurred[0] = np.maximum(blurred[0], 1e-6 * blurred[0].max())
        return blurred

    @staticmethod
    def _weighted(chi2: CompiledTerm, weight: float) -> CompiledTerm:
        return chi2.times(weight / chi2.count)
