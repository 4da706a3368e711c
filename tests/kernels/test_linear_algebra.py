"""The kernels that build and factor matrices, against the formulas written out in NumPy."""

import numpy as np
import pytest
from scipy import linalg

from polmem.fourier.gaussians import visibilities
from polmem.imaging.sky import dense, mesh
from polmem.kernels import beyond_gains, elimination


@pytest.fixture
def random():
    return np.random.default_rng(0)


def complex_normal(random, *shape):
    return random.normal(size=(*shape, 2)) @ [1, 1j]


def positive(random, count):
    root = random.normal(size=(count + 3, count))
    return root.T @ root


def test_gaussians_have_their_closed_form(random):
    uv, place = random.normal(size=(50, 2)), random.normal(0, 30, (7, 2))
    flux, moments = random.uniform(1, 2, 7), np.array([positive(random, 2) / 99 for _ in range(7)])
    exponent = 2j * np.pi * uv @ place.T - 2 * np.pi**2 * np.einsum(
        "ka,gab,kb->kg", uv, moments, uv
    )
    found = visibilities(*uv.T, flux, place, moments)
    np.testing.assert_allclose(found, flux * np.exp(exponent), atol=1e-12)


@pytest.mark.parametrize(("sign", "precision"), [(1, 30.0), (-1, 30.0), (-1, 1e-8)])
def test_what_the_gains_leave_gives_the_schur_complement(random, sign, precision):
    ends, edges = np.tile(np.triu_indices(4, 1), 3), np.array([6, 12, 17])
    changes, turn = complex_normal(random, 18, 5), complex_normal(random, 18)
    lever, priors = random.uniform(1, 9, 18), precision * random.uniform(1, 2, (2, 5))
    beyond_gains.leave(changes, turn, lever, ends, sign, edges, priors, rows := np.empty((11, 5)))

    on_gains = lever[:, None] * (np.eye(5)[ends[0]] + sign * np.eye(5)[ends[1]])
    gains, own = linalg.block_diag(on_gains[6:12], on_gains[12:17]), (turn * changes.T).real.T[6:17]
    taken = np.linalg.solve(gains.T @ gains + np.diag(priors.ravel()), gains.T @ own)
    np.testing.assert_allclose(rows.T @ rows, own.T @ (own - gains @ taken), atol=1e-6)


def test_eliminating_the_sky_projects_each_group_off_its_response(random):
    block = np.repeat([0, 1], 6)
    columns, slopes = 5 * block + random.integers(5, size=(3, 12)), complex_normal(random, 3, 48)
    group = (3 * block[:, None] + random.integers(3, size=(12, 4))).ravel()
    weights = random.uniform(1, 2, 48) * (random.random(48) > 0.1)
    response, residuals = complex_normal(random, 2, 48)
    order, edges = np.argsort(group), np.append(0, np.cumsum(np.bincount(group)))
    sums, normal = np.zeros((3, 10)), np.zeros((10, 5))
    rows = weights, response, residuals, order, edges
    elimination.accumulate(slopes, columns, *rows, sums, normal)

    root = np.sqrt(weights)[:, None]
    design = root * np.einsum("er,erc->rc", slopes, np.eye(10)[columns.repeat(4, axis=1)])
    sky = root * response[:, None] * np.eye(6)[group]
    left = design - sky @ np.linalg.pinv(sky) @ design
    expected = (design.conj().T @ left).real
    np.testing.assert_allclose(linalg.block_diag(normal[:5], normal[5:]), expected, atol=1e-10)
    np.testing.assert_allclose(sums[0], (left.conj().T @ (root[:, 0] * residuals)).real, atol=1e-10)
    np.testing.assert_allclose(sums[1] - sums[2], np.diag(expected), atol=1e-10)


@pytest.mark.parametrize("count", [1, 16, 37])
def test_factors_and_inverses(random, count):
    matrix, other, scale = positive(random, count), positive(random, count), random.random(count)
    root = dense.cholesky_factor(matrix, scale, other)
    np.testing.assert_allclose(
        root, linalg.cholesky(matrix * np.outer(scale, scale) + other), atol=1e-9
    )
    np.testing.assert_allclose(dense.inverse(matrix) @ matrix, np.eye(count), atol=1e-8)
    for x in (scale, matrix[:, :2], matrix):
        np.testing.assert_allclose(root @ dense.unwhiten(root, x), x, atol=1e-9)
        np.testing.assert_allclose(root.T @ dense.unwhiten(root, x, adjoint=True), x, atol=1e-9)
    with pytest.raises(np.linalg.LinAlgError):
        dense.cholesky_factor(-matrix)


def test_the_count_of_measured_variables_is_near_the_trace(random):
    rows, prior = 30 * random.normal(size=(80, 300)), positive(random, 300) / 300 + np.eye(300)
    exact = np.trace(np.linalg.solve(rows.T @ rows + prior, rows.T @ rows))
    root = dense.cholesky_factor(rows.T @ rows + prior)
    assert dense.measured_count(root, prior) == pytest.approx(exact, abs=3 * np.sqrt(160 / 48))


def test_cells_of_one_size_have_an_exponential_correlation(random):
    places = random.normal(0, 5, (2, 9))
    apart = np.linalg.norm(places[:, :, None] - places[:, None], axis=0)
    np.testing.assert_allclose(mesh.correlation(places, np.full(9, 2.0)), np.exp(-apart / 2))
