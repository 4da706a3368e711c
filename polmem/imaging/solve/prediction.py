"""How a fit would predict each baseline in a scan, had it not been shown that baseline there.

A fit follows each datum by a share h, its leverage, so the residual that it would have left had
the datum been hidden is the present one over 1 − h (Allen 1974). This holds for a linear model.
The image is made one about where it stands, as cells under a log-normal prior, with the gains.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from polmem.core.columns import Complexes, Floats
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.data import averaging
from polmem.imaging.sky.cells import factor, inverse
from polmem.imaging.sky.log_normal import LOG_I_RMS
from polmem.imaging.sky.mesh import Mesh
from polmem.instrument.incidence import Incidence, precision_of
from polmem.instrument.selfcal import SelfCalibration

_SCAN_SECONDS = 300.0  # Samples so near share their errors, and are hidden together.
_MOST_BLOCKS = 3000  # Past this, a few scans stand for all.
_MOST_BY_GAINS = 0.75  # A baseline on which the gains lean more cannot be spared.
_LEAST_BLOCKS = 10
_FAR_WORSE = 3.0  # Sound images of bright jets reach 2.5.
_FINEST_SIGMAS = 3.0  # Finer cells would add little leverage, at the cube of their count.


@dataclass(frozen=True, kw_only=True)
class Prediction:
    """How well an image predicts Stokes I on a baseline in a scan, over the thermal error there.

    Both figures are an rms, and both would be 1 for the true sky with the true gains.

    Attributes:
        unseen: The error that the fit would make had that baseline been hidden for that scan.
        seen: The residual that it leaves as it is. Fitting noise lowers this and raises the other.
    """

    unseen: float
    seen: float

    @property
    def overfitted(self) -> bool:
        """Whether it predicts far worse than it fits, and far worse than the noise allows."""
        return self.unseen > _FAR_WORSE * max(self.seen, 1.0)

    def __str__(self) -> str:
        unseen = f"{self.unseen:.3g} times the noise on unseen baselines"
        return f"{unseen}, and {self.seen:.3g} on seen ones"


def predicted(
    data: Observation,
    model: Complexes,
    gains: SelfCalibration | None,
    image: Image,
    smoothness: float = 1.0,
) -> Prediction | None:
    """Judge an ``image``, whose visibilities on the ``data`` are ``model``, and its ``gains``.

    The data have no floor; the gains hold the weights of the fit. Returns None if too few
    baselines could be spared.
    """
    factors = np.ones(len(data), complex) if gains is None else gains.factors
    thermal = data.sigma_i / np.abs(factors)
    weights = thermal**-2 if gains is None else gains.model_weights
    blocks, share = _some_scans(
        _blocks(data, data.stokes_i / factors - model, model, weights, thermal)
    )
    seen, mean, noise = blocks.correlations[:, :3].T
    root = 1 / blocks.sigma[:, 0]

    plane = np.maximum(image.i, 0)
    plane += 1e-6 * plane.max() + 1e-30
    mesh = Mesh.of(image.grid, plane, plane > 0, blocks, root**2 / share, _FINEST_SIGMAS)
    # Along the model's phase a change is one of amplitude, and across it one of phase.
    turn = np.exp(-1j * np.angle(mean))
    slopes = mesh.transform(blocks) * mesh.gather(plane) * (root * turn)[:, None]
    scatter = np.zeros((2, len(data.stations))) if gains is None else gains.scatter
    scatter = scatter[:, np.isin(data.stations, blocks.stations)]
    parts = [
        _beyond_gains(Incidence(blocks, sign), root * np.abs(mean), size, part)
        for sign, size, part in zip((1, -1), scatter, (slopes.real, slopes.imag), strict=True)
    ]
    by_gains, left = (np.array(each) for each in zip(*parts, strict=True))
    prior = inverse(mesh.correlation()) * (smoothness / LOG_I_RMS) ** 2
    upper = factor((slopes.real.T @ left[0] + slopes.imag.T @ left[1]) / share + prior)
    spread = linalg.solve_triangular(
        upper, left.reshape(-1, len(mesh)).T, trans=1, check_finite=False
    )
    free = np.maximum(1 - by_gains - np.sum(spread**2, axis=0).reshape(2, -1), 1e-3)

    spared = (by_gains < _MOST_BY_GAINS).all(axis=0)
    if spared.sum() < _LEAST_BLOCKS:
        return None
    parts_seen = np.array([(seen * turn).real, (seen * turn).imag]) / noise.real
    squares = (np.mean(each[:, spared] ** 2) for each in (parts_seen / free, parts_seen))
    unseen, fitted = (float(np.sqrt(each)) for each in squares)
    return Prediction(unseen=unseen, seen=fitted)


def prediction_warnings(prediction: Prediction | None) -> Iterator[str]:
    """Say if the image predicts far worse than it fits."""
    if prediction is not None and prediction.overfitted:
        yield (
            f"The image predicts far worse than it fits, with errors of {prediction}. "
            "It has more detail than these data can check, so do not trust its faint parts."
        )


def _blocks(
    data: Observation, residuals: Complexes, model: Complexes, weights: Floats, thermal: Floats
) -> Observation:
    """Average over scans. The products hold the residual, the model and the thermal error."""
    band = (averaging.FAR_BANDS - 1) * float(data.frequency.min())
    group = averaging.sample_groups(data, _SCAN_SECONDS, band)
    noise = np.bincount(group, thermal**-2)[group] ** -0.5
    values, sigma = (
        np.stack([residuals, model, noise, noise], 1),
        weights[:, None] ** -0.5 * np.ones(4),
    )
    return averaging.merge(replace(data, correlations=values, sigma=sigma), _SCAN_SECONDS, band)


def _some_scans(blocks: Observation) -> tuple[Observation, float]:
    """Return whole scans, spread evenly over the track, and their share of the weight."""
    if len(blocks) <= _MOST_BLOCKS:
        return blocks, 1.0
    step = -(-len(blocks) // _MOST_BLOCKS)
    some = blocks.take(blocks.stamp % step == min(step // 2, blocks.stamp[-1]))
    return some, len(some) / len(blocks)


def _beyond_gains(
    incidence: Incidence, lever: Floats, scatter: Floats, columns: Floats
) -> tuple[Floats, Floats]:
    """Return the gains' own leverage on each block, and what they leave of the ``columns``."""
    normal = incidence.normal(lever**2)
    ridge = precision_of(scatter) + 1e-10 * np.einsum("tii->t", normal)[:, None]
    whiten = np.linalg.inv(np.linalg.cholesky(normal + ridge[..., None] * np.eye(len(scatter))))
    first, second = whiten[incidence.stamp, :, incidence.ends]
    rows = lever[:, None] * (first + incidence.sign * second)
    places = incidence.stamp[:, None] * len(scatter) + np.arange(len(scatter))
    starts = len(scatter) * np.arange(len(rows) + 1)
    modes = sparse.csr_array((rows.ravel(), places.ravel(), starts))
    return np.sum(rows**2, axis=1), columns - modes @ (modes.T @ columns)
