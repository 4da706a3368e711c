"""The algebra of Jones matrices: what stations do to the four correlations.

A station's Jones matrix, on (R, L), is J = G·D·Φ with G = diag(g_R, g_L), D = [[1, D_R], [D_L, 1]]
and Φ = diag(exp(−iφ), exp(iφ)). A baseline measures J₁·[[RR, RL], [LR, LL]]·J₂ᴴ. Data from which
the field rotation φ has been removed have Φ⁻¹·J in place of J. At a station with linear
feeds, J is preceded by the matrix of its X/Y gain.
"""

import numpy as np

from polmem.core.array import Array
from polmem.core.columns import Complexes, Floats
from polmem.core.observation import Observation
from polmem.core.samples import AS_MATRIX
from polmem.instrument import geometry
from polmem.instrument.terms import MeanLeakage, diagonal


def stamp_times(obs: Observation) -> Floats:
    """Return the time of each stamp."""
    return obs.time[np.unique(obs.stamp, return_index=True)[1]]


def stamp_rotation(obs: Observation, array: Array) -> Floats:
    """Return the field rotation of the mounts in ``array``, (stamps, stations)."""
    return geometry.field_rotation(array, obs.source, stamp_times(obs))


def split_hands(ratio: Complexes) -> Complexes:
    """Return (g_R, g_L) with a product of 1, as (stamps, stations, 2), from their ratio."""
    # The root keeps its sign from stamp to stamp, even where the phase crosses half a turn.
    middle = np.exp(0.5j * np.angle(ratio.sum(axis=0)))
    right = np.sqrt(ratio / middle**2) * middle
    return np.stack([right, 1 / right], axis=-1)


def leakage_matrices(d_terms: Complexes) -> Complexes:
    """Return D from (..., 2) pairs of D_R and D_L."""
    return MeanLeakage().matrices(np.ascontiguousarray(d_terms, complex).view(np.float64))


def rotation_matrices(angle: Floats) -> Complexes:
    """Return Φ from the field rotation φ."""
    return diagonal(np.exp(1j * np.multiply.outer(angle, [-1, 1])))


def on_the_sky(matrices: Complexes, angle: Floats) -> Complexes:
    """Return Φ⁻¹·M·Φ: what the feeds' ``matrices`` do to data without field rotation."""
    turn = np.exp(1j * np.multiply.outer(angle, [-1, 1]))
    return turn.conj()[..., :, None] * matrices * turn[..., None, :]


def apply_jones(correlations: Complexes, first: Complexes, second: Complexes) -> Complexes:
    """Pass (samples, 4) correlations through each sample's two matrices, (samples, 2, 2)."""
    # Written out, since NumPy multiplies many small matrices slowly.
    result, sky, far = (
        np.empty(correlations.shape, complex),
        correlations.T[AS_MATRIX],
        second.conj(),
    )
    for row in range(2):
        right, left = first[:, row, 0] * sky[0] + first[:, row, 1] * sky[1]
        for column in range(2):
            result[:, AS_MATRIX[row, column]] = right * far[:, column, 0] + left * far[:, column, 1]
    return result


def hand_products(first: Complexes, second: Complexes) -> Complexes:
    """Return the (samples, 4) factors by which the matrices' diagonals scale the correlations."""
    near, far = [0, 1, 0, 1], [0, 1, 1, 0]
    return first[:, near, near] * second[:, far, far].conj()
