import numba
import numpy as np

from polmem.kernels.elementary import exp, log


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
