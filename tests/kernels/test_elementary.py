import numba
import numpy as np

from polmem.kernels.elementary import cos_and_sin, exp, log


@numba.njit
def both(x):
    return [exp(value) for value in x], [log(value) for value in np.exp(2 * x)]


def test_exp_and_log_match_numpy():
    x = np.append(np.random.default_rng(0).uniform(-300, 300, 5000), [0, 1e-9, -1e-9, 0.5])
    exps, logs = both(x)
    np.testing.assert_allclose(exps, np.exp(x), rtol=1e-13)
    np.testing.assert_allclose(logs, np.log(np.exp(2 * x)), rtol=1e-14, atol=np.finfo(float).eps)


def test_exp_stays_finite():
    np.testing.assert_allclose(both(np.array([-350.0, 350.0]))[0], np.exp([-300, 300]), rtol=1e-13)


def test_cos_and_sin_match_numpy():
    turns = np.append(np.random.default_rng(0).uniform(-3, 3, 5000), np.arange(-8, 9) / 4)
    found = numba.njit(lambda x: [cos_and_sin(value) for value in x])(turns)
    np.testing.assert_allclose(np.array(found) @ [1, 1j], np.exp(2j * np.pi * turns), atol=1e-14)
