import numpy as np
import pytest
from scipy import optimize

from polmem.kernels import lbfgs


def minimise(function, start, most=5000):
    state = lbfgs.begin(np.array(start, dtype=float))
    for _ in range(most):
        value, state.trial_gradient[:] = function(state.trial)
        if not lbfgs.advance(state, value, 1e-14):
            break
    return state


def rosenbrock(x):
    return optimize.rosen(x), optimize.rosen_der(x)


@pytest.mark.parametrize("size", [2, 10, 50])
def test_finds_scipys_minimum_in_about_as_many_evaluations(size):
    start = np.full(size, -0.5)
    ours = minimise(rosenbrock, start)
    theirs = optimize.minimize(rosenbrock, start, jac=True, method="L-BFGS-B", tol=1e-14)
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-5)
    assert ours.numbers[lbfgs.EVALUATIONS] < 1.5 * theirs.nfev + 40


def test_solves_an_ill_conditioned_quadratic():
    random = np.random.default_rng(1)
    axes = np.linalg.qr(random.normal(size=(40, 40)))[0]
    matrix, target = axes * np.geomspace(1, 1e4, 40) @ axes.T, random.normal(size=40)
    found = minimise(lambda x: (x @ matrix @ x / 2 - target @ x, matrix @ x - target), np.zeros(40))
    np.testing.assert_allclose(found.x, np.linalg.solve(matrix, target), atol=1e-5)


def test_backs_away_from_values_that_are_not_finite():
    def barrier(x):
        return (x[0] - 0.01 * np.log(x[0]), 1 - 0.01 / x) if x[0] > 0 else (np.nan, x * np.nan)

    assert minimise(barrier, [0.5]).x[0] == pytest.approx(0.01, rel=1e-5)


def test_ends_at_once_on_a_minimum():
    state = minimise(lambda x: (x @ x, 2 * x), np.zeros(3))
    assert state.numbers[lbfgs.EVALUATIONS] == 1
    assert not state.x.any()
