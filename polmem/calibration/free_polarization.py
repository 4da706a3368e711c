"""What the ratios say of the D-terms, when the source's polarization is not known.

    P/I = A d + Σ m_k V_k / Σ V_k.

d holds the D-terms, and A is the `Design`. The image is cut into patches, each with its Stokes I
visibility V_k and an unknown fractional polarization m_k. Leakage turns with the feeds and m does
not, which is what tells them apart. m is marginalised under a prior whose size is learned.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from polmem.calibration.patches import Patches
from polmem.calibration.ratios import Belief, Design
from polmem.core.array import Array
from polmem.core.columns import Complexes, Floats
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.samples import CROSS
from polmem.data import tails
from polmem.data.noise import fit_floor, null_power
from polmem.threads import side_by_side

_MOST_SAMPLES = 4000  # the strongest, on which leakage shows best
_BRIGHTNESS_POWERS = 0.0, 0.3  # a core is opaque, and less polarized than its faint jet
_SIZES = np.geomspace(1e-3, 1, 25)  # the rms of the polarization where the source is brightest
_UNIFORM = 0.2  # the prior rms of the polarization that the whole source shares
_FIRST_FLOOR, _LEAST_FLOOR, _SAME_FLOOR, _MOST_ROUNDS = 0.005, 0.002, 1.3, 4
_INTRA_SITE_FLOOR = 0.003


@dataclass(frozen=True, eq=False)
class LeakageLikelihoods:
    """For each prior on the polarization, the data's ``beliefs`` and their ``constants``.

    A constant is the log evidence for that prior if there is no leakage.
    """

    beliefs: Belief
    constants: Floats

    def evidence(self, prior: Belief) -> Floats:
        """Return its log under each of those priors, given one on the D-terms."""
        return self.constants + prior.plus(self.beliefs).evidence - prior.evidence

    def best(self, prior: Belief) -> tuple[Belief, float]:
        """Return what the data say under the likeliest of those priors, and its log evidence."""
        evidence = self.evidence(prior)
        return self.beliefs.at(int(evidence.argmax())), float(evidence.max())


def from_ratios(
    data: Observation, image: Image, array: Array, prior: Belief, independence: float = 1.0
) -> LeakageLikelihoods:
    """Learn the errors of the ratios under a ``prior`` on the D-terms, given Stokes I.

    Each sample counts for its ``independence``.
    """
    crossed = np.flatnonzero(np.isfinite(data.sigma[:, CROSS]).any(axis=1))
    strength = np.abs(data.stokes_i[crossed]) / data.sigma[crossed, CROSS].min(axis=1)
    data = data.take(np.sort(crossed[np.argsort(-strength)[:_MOST_SAMPLES]]))
    design, patches = Design.of(data, array), Patches.of(image, 1 / data.uv_distance.max())
    ratios, each = design.ratios, patches.visibilities(data.u, data.v)
    whole = each.sum(axis=1)
    # As in the term that images are fitted to, a model's ratio falls to zero at its nulls.
    shares = (each * (whole.conj() / (np.abs(whole) ** 2 + null_power(data)))[:, None])[
        ratios.samples
    ]
    shares = np.where(ratios.mirrored[:, None], shares.conj(), shares)
    roots = [
        np.linalg.cholesky(patches.covariance(rise)).astype(float) for rise in _BRIGHTNESS_POWERS
    ]
    known = np.column_stack([design.rows(), _UNIFORM * shares.sum(axis=1), ratios.value])
    floor, kept = _FIRST_FLOOR, np.ones(len(ratios))
    for _ in range(_MOST_ROUNDS):
        weights = independence * kept / (ratios.sigma**2 + floor**2)
        trials = _Trials(shares, known, weights, roots)
        residuals, measured = trials.residuals(prior)
        squares = np.abs(residuals) ** 2 / max(1 - measured / len(residuals), 0.5)
        needed = tails.median_floor(squares, ratios.sigma**2, np.ones(len(residuals)), _LEAST_FLOOR)
        before, kept = (
            kept,
            np.minimum(tails.tail_weights(squares / (ratios.sigma**2 + needed**2)), 1),
        )
        if 1 / _SAME_FLOOR < needed / floor < _SAME_FLOOR and before.min() < 1:
            break
        floor = needed
    return trials.likelihoods


class _Trials:
    """The linear problem under each size and rise of the polarization.

    The columns that are ``known`` are the D-terms', the uniform polarization's, and the ratios.
    """

    def __init__(
        self, shares: Complexes, known: Complexes, weights: Floats, roots: list[Floats]
    ) -> None:
        self._shares, self._known = shares, known
        weighted = shares.conj().T * weights
        gram, across, own = weighted @ shares, weighted @ known, known.conj().T * weights @ known
        own[-2, -2] += 1
        self._parts, rests, constants = [], [], []
        for levels, basis in side_by_side(partial(_modes, gram, root) for root in roots):
            seen = basis.conj().T @ across
            for size in _SIZES:
                coupling = seen / (levels + size**-2)[:, None]
                rest = own - seen.conj().T @ coupling
                measured = np.sum(levels / (levels + size**-2))
                self._parts.append((basis, coupling, rest[-2] / rest[-2, -2], measured))
                volume = np.log1p(size**2 * levels).sum() + np.log(rest[-2, -2].real)
                rest = rest - np.outer(rest[:, -2], rest[-2]) / rest[-2, -2]
                rests.append(rest)
                constants.append(-rest[-1, -1].real / 2 - volume)
        stacked = np.array(rests)
        beliefs = Belief(stacked[:, :-2, :-2], stacked[:, :-2, -1])
        self.likelihoods = LeakageLikelihoods(beliefs, np.array(constants))

    def residuals(self, prior: Belief) -> tuple[Complexes, float]:
        """Return what the likeliest fit leaves, and how many complex numbers it has fitted."""
        number = int(self.likelihoods.evidence(prior).argmax())
        belief = self.likelihoods.beliefs.at(number)
        basis, coupling, uniform, measured = self._parts[number]
        mixture = np.append(-prior.plus(belief).mean, [0, 1])
        mixture[-2] = -uniform @ mixture
        residuals = self._known @ mixture - self._shares @ (basis @ (coupling @ mixture))
        return residuals, measured + len(mixture) - 1


def _modes(gram: Complexes, root: Floats) -> tuple[Floats, Complexes]:
    """Return the data's curvature on each independent mode of a prior, and those modes."""
    levels, vectors = np.linalg.eigh(root.T @ gram @ root)
    return np.maximum(levels, 0), root @ vectors


def from_intra_site(data: Observation, array: Array, prior: Belief) -> Belief:
    """Return what baselines say that each see a point source of unknown polarization."""

    def found(floor: float) -> tuple[Belief, float]:
        design = Design.of(data.with_noise_floor(0, cross_hands=floor), array)
        ratios, pairs = design.ratios, data.station1 * len(data.array) + data.station2
        baseline = np.unique(pairs[ratios.samples], return_inverse=True)[1]
        # Taking out each baseline's mean marginalises its polarization.
        both = np.column_stack([design.rows(), ratios.value])
        members = (baseline == np.arange(baseline.max() + 1)[:, None]) / ratios.sigma**2
        means = members @ both / members.sum(axis=1, keepdims=True)
        both = (both - means[baseline]) / ratios.sigma[:, None]
        matrix, values = both[:, :-1], both[:, -1]
        belief = Belief(matrix.conj().T @ matrix, matrix.conj().T @ values)
        return belief, np.mean(np.abs(values - matrix @ prior.plus(belief).mean) ** 2) / 2

    return found(fit_floor(lambda floor: found(floor)[1], _INTRA_SITE_FLOOR))[0]
