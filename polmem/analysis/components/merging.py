"""Joining neighbours between which the data cannot share out the flux.

The search keeps whatever lowers χ² enough. Two Gaussians on top of each other can do that by
imitating the shape of one bright feature, and then only the sum of their fluxes is measured. So a
flux under twice its error is merged with the overlapping neighbour that it trades most flux with.
"""

from dataclasses import replace

import numpy as np

from polmem.analysis.components.errors import Uncertainty
from polmem.analysis.components.finding import Fit, converge, simplify_ellipses
from polmem.analysis.components.measures import SIGNIFICANT
from polmem.analysis.components.pinned import ELLIPSE, Pinned
from polmem.imaging.methods.wide.search import Watcher
from polmem.imaging.sky.gaussians import LOG_FLUX, LOG_SIZE, PLACE, SHEAR


def merge_split_pairs(fit: Fit, shape: str, watch: Watcher) -> Fit:
    """Join such pairs one at a time. With the ``shape`` "auto", a pair may become an ellipse."""
    while (pair := _split_pair(fit)) is not None:
        watch(fit)
        pins = ELLIPSE if shape == "auto" else fit.sky.new
        fit = converge(fit.with_sky(_merge_pair(fit.sky, pair, pins)))
        if shape == "auto":
            fit = converge(simplify_ellipses(fit, watch))
    return fit


def _split_pair(fit: Fit) -> list[int] | None:
    """Return the least certain of the unmeasured fluxes, and the neighbour that it trades with."""
    uncertainty, sky = Uncertainty.of(fit), fit.sky
    # An error of the whole flux scale says nothing of how the flux is shared.
    shares = uncertainty.covariance[:, LOG_FLUX, :, LOG_FLUX] - uncertainty.flux_scale**2
    apart = np.linalg.norm(sky.place[:, None] - sky.place, axis=2)
    overlap = apart < sky.fringe + sky.size[:, None] + sky.size
    traded = np.where(overlap, -shares * sky.flux, 0)
    for row in np.argsort(-np.diag(shares)):
        if shares[row, row] > SIGNIFICANT**-2 and traded[row].max() > 0:
            return [int(row), int(traded[row].argmax())]
    return None


def _merge_pair(sky: Pinned, pair: list[int], pins: tuple[float, ...]) -> Pinned:
    """Replace two by one with their flux, centroid and second moments, as far as ``pins`` allow."""
    two, table, all_pins = sky[pair], sky.table.copy(), sky.pins.copy()
    weights = two.flux / two.flux.sum()
    centroid = weights @ two.place
    offsets = two.place - centroid
    moments = np.tensordot(weights, two.covariance + offsets[:, None] * offsets[..., None], 1)
    (xx, xy), (_, yy) = moments
    area = np.sqrt(np.linalg.det(moments))
    row = table[pair[1]]
    row[LOG_FLUX], row[PLACE] = np.log(two.flux.sum()), centroid / sky.fringe
    row[LOG_SIZE], row[SHEAR] = (
        np.log(area / sky.fringe**2) / 2,
        np.array([(xx - yy) / 2, xy]) / area,
    )
    all_pins[pair[1]] = ELLIPSE
    merged = replace(sky, table=table, pins=all_pins)
    merged = merged if pins is ELLIPSE else merged.reshaped(np.array(pair[1:]), pins)
    return merged[np.arange(len(sky)) != pair[0]]
