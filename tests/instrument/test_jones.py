import numpy as np
import pytest

from polmem.instrument.jones import apply_jones, leakage_matrices, on_the_sky, rotation_matrices
from polmem.instrument.terms import diagonal

SKY = np.array([[1.1 + 0.2j, 0.9 + 0.2j, 0.1 - 0.05j, 0.02 + 0.07j]])
RR, LL, RL, LR = SKY[0]
ONES, ZEROS = np.ones((2, 2), dtype=complex), np.zeros((2, 2), dtype=complex)
ANGLE = np.array([0.4, -1.3])


def measured(gains, d_terms, *, derotated):
    jones = diagonal(gains) @ on_the_sky(leakage_matrices(d_terms), ANGLE)
    jones = jones if derotated else rotation_matrices(ANGLE) @ jones
    return apply_jones(SKY, jones[:1], jones[1:])[0]


def test_gains_multiply_each_product_by_its_own_hands():
    gains = np.array([[2j, 3], [1 + 1j, 0.5j]])
    (r1, l1), (r2, l2) = gains[0], gains[1].conj()
    expected = [r1 * r2 * RR, l1 * l2 * LL, r1 * l2 * RL, l1 * r2 * LR]
    assert measured(gains, ZEROS, derotated=True) == pytest.approx(expected)


def test_field_rotation_turns_the_polarization_backwards():
    total, difference = ANGLE.sum(), ANGLE[0] - ANGLE[1]
    expected = SKY[0] * np.exp(1j * np.array([-difference, difference, -total, total]))
    assert measured(ONES, ZEROS, derotated=False) == pytest.approx(expected)


def test_leakage_turns_at_twice_the_field_angle_once_that_is_removed():
    d_terms = np.array([[0.05j, 0.02], [-0.03, 0.04 + 0.01j]])
    right, left = (
        d_terms[0, 0] * np.exp(2j * ANGLE[0]),
        d_terms[1, 1].conj() * np.exp(2j * ANGLE[1]),
    )
    expected = RL + right * LL + left * RR + right * left * LR
    assert measured(ONES, d_terms, derotated=True)[2] == pytest.approx(expected)
