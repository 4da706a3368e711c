"""Gaussians and cells, against the Fourier transform of their pictures and finite differences."""

from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem.fourier.matched_filter import MatchedFilter
from polmem.imaging import check_derivatives
from polmem.imaging.sky.cell_transform import CellTransform
from polmem.imaging.sky.cells import CellPrior, CellSky
from polmem.imaging.sky.dense import inverse
from polmem.imaging.sky.gaussians import Gaussians
from polmem.imaging.sky.mesh import Mesh
from polmem.imaging.solve.problem import Problem
from polmem.imaging.terms import data_terms

TABLE = np.array([[0, 0, 0, -1.5, 0, 0], [-1, 3, 2, 0, 0.8, -0.5], [-2, -4, 5, -0.5, -0.3, 1.0]])


@pytest.fixture(scope="module")
def data():
    return polmem.simulate("jet", "VLBA", ideal=True, thermal_noise=True, cadence="3h")


@pytest.fixture(scope="module")
def sky(data):
    return Gaussians(TABLE, 1 / data.uv_distance.max())


@pytest.fixture(scope="module")
def grid(sky):
    return polmem.Grid(f"{28 * sky.fringe}rad", (150, 140), centre=("0mas", f"{sky.fringe}rad"))


def meshed(sky, grid, data, allowed=None):
    allowed = np.ones(grid.shape, dtype=bool) if allowed is None else allowed
    return Mesh.of(grid, sky.draw(grid) + 1e-9, allowed, data, np.full(len(data), 100.0))


def test_gaussians_have_the_visibilities_of_their_picture(sky, grid, data):
    fine = polmem.Grid(grid.fov, (1200, 1120), centre=grid.centre)
    drawn = data.predicted(polmem.Image(fine, sky.draw(fine))).stokes_i
    np.testing.assert_allclose(sky.visibilities(data).sum(axis=1), drawn, atol=1e-3)


def test_a_point_between_pixels_keeps_its_flux(sky, grid):
    point = replace(sky, table=np.array([[0, 0.1, 0.1, -4, 0, 0]]))
    assert point.draw(grid).sum() == pytest.approx(1)


@pytest.mark.parametrize(("east", "size", "error"), [(20, 0.1, 0.4), (-30, 1.6, 1), (150, 0.4, 2)])
def test_the_matched_filter_finds_a_gaussian(sky, data, east, size, error):
    lone = replace(sky, table=np.array([[0, east, 7, np.log(size), 0, 0]]))
    search = MatchedFilter(data.u, data.v, polmem.Grid(f"{128 * sky.fringe}rad", 1), beyond=True)
    found = np.hstack([*search.peaks(lone.visibilities(data)[:, 0], np.ones(len(data)))])
    flux, *place = found[:3, found[-1].argmax()]
    assert flux == pytest.approx(1, abs=0.3)
    assert np.array(place) / sky.fringe == pytest.approx([east, 7], abs=error)


def test_cells_tile_the_field_and_are_fine_only_where_it_is_bright(sky, grid, data):
    mesh, plane = meshed(sky, grid, data), sky.draw(grid)
    assert mesh.gather(np.ones(grid.shape)).sum() == plane.size
    assert mesh.side[np.argmax(mesh.gather(plane) / mesh.side**2)] == 1
    assert len(mesh) < plane.size / 20
    assert np.linalg.eigvalsh(mesh.correlation()).min() > 0


def test_cells_have_the_visibilities_of_their_picture_and_keep_to_a_mask(sky, grid, data):
    allowed = np.hypot(grid.x, grid.y[:, None]) < 6 * sky.fringe
    mesh = meshed(sky, grid, data, allowed)
    flux = np.random.default_rng(0).uniform(size=len(mesh))
    image = polmem.Image(grid, mesh.draw(flux))
    assert not image.i[~allowed].any()
    assert np.mean(image.i[allowed] > 0) > 0.95
    np.testing.assert_allclose(
        mesh.transform(data) @ flux, data.predicted(image).stokes_i, atol=1e-8
    )


class Squares(polmem.imaging.Regularizer):
    weight = 1e4

    def evaluate(self, planes, grid):
        return np.sum(planes**2), 2 * planes


def test_the_gradient_on_cells(sky, grid, data):
    mesh, random = meshed(sky, grid, data), np.random.default_rng(0)
    flux, transform = mesh.gather(sky.draw(grid)) + 1e-4, CellTransform(mesh, data)
    precision, curvature = inverse(mesh.correlation()), np.eye(len(mesh))
    prior = CellPrior(np.log(flux) + 0.3, precision, 1.4, 0.1, 50, random.normal(1, 1, len(mesh)))
    cells = CellSky(mesh, transform, prior, flux, curvature)
    problem = Problem(cells, [data_terms.visibility(data).times(1e-4), Squares()])
    x = random.normal(size=len(mesh))
    assert check_derivatives(cells, x) < 1e-6
    assert check_derivatives(problem, x) < 1e-6
