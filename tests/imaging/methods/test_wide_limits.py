"""A jet keeps the wide sky whatever the number of samples, and in a movie."""

from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem import reconstruct
from polmem.analysis import compare
from polmem.core.units import MAS
from polmem.imaging import check_derivatives
from polmem.imaging.methods.wide import location
from polmem.imaging.sky import cell_transform, departures, mesh
from polmem.imaging.sky.cell_transform import CellTransform
from polmem.imaging.sky.cells import CellPrior
from polmem.imaging.sky.dense import inverse
from polmem.imaging.sky.moving_cells import (
    CellFrames,
    CellFrameTransform,
    MovingCellSky,
    MovingField,
)
from polmem.imaging.sky.polarized import Polarization
from polmem.imaging.sky.thinning import thin_samples
from polmem.imaging.solve.problem import Problem
from polmem.imaging.terms import data_terms
from polmem.instrument.selfcal import SelfCalibration
from polmem.plots import movies

GRID = polmem.Grid("16mas", 160)
EAST, NORTH = GRID.x / MAS, GRID.y[:, None] / MAS


def jet(core=1.0, angle=0.0):
    """A core, a polarized knot and faint flow."""
    planes = []
    for flux, east, north, size in [(core, 0, 0, 0.1), (0.3, 2, 1, 0.25), (0.1, 4, 3, 0.7)]:
        plane = np.exp(-((EAST - east) ** 2 + (NORTH - north) ** 2) / 2 / size**2)
        planes.append(flux * plane / plane.sum())
    source, p = polmem.Source("Jet", ra="60deg", dec="35deg"), 0.3 * np.exp(2j * angle) * planes[1]
    return polmem.Image(GRID, sum(planes), p, source=source, frequency=15e9)


def observed(**schedule):
    return polmem.simulate(jet(), "VLBA", ideal=True, thermal_noise=True, **schedule)


@pytest.fixture(autouse=True)
def few_cells(monkeypatch):
    monkeypatch.setattr(mesh, "_MOST_CELLS", 250)
    monkeypatch.setattr(departures, "_MOST_MODES", 120)


@pytest.fixture(scope="module")
def steady():
    return observed(bandwidth="16MHz", cadence="60min")


@pytest.fixture(scope="module")
def many():
    return observed(bandwidth="16MHz", cadence="5min")


def meshed(data):
    allowed = np.ones(GRID.shape, dtype=bool)
    cells = mesh.Mesh.of(GRID, jet().i + 1e-8, allowed, data, data.sigma_i**-2)
    return cells, cells.gather(jet().i) + 1e-5


def test_a_transform_with_no_matrix_agrees_with_the_matrix(many, monkeypatch):
    cells, flux = meshed(many)
    exact, weights = CellTransform(cells, many), many.sigma_i**-2
    monkeypatch.setattr(cell_transform, "MOST_ENTRIES", len(many) * len(cells) // 2)
    lean = CellTransform(cells, many)
    assert len(lean.matrix) < len(many) / 4
    np.testing.assert_allclose(lean.forward(flux), exact.forward(flux), atol=1e-7)
    np.testing.assert_allclose(lean.adjoint(many.stokes_i), exact.adjoint(many.stokes_i), atol=1e-3)
    np.testing.assert_allclose(lean.gram(weights), exact.gram(weights), atol=0.01 * weights.sum())
    gains = SelfCalibration.of(many, exact.forward(flux)).learned()
    rough, true = lean.curvature(gains), exact.curvature(gains)
    np.testing.assert_allclose(np.diag(rough), np.diag(true), rtol=0.25)
    assert flux @ rough @ flux == pytest.approx(flux @ true @ flux, rel=0.1)


def test_thinning_keeps_whole_time_stamps_and_a_station_that_is_seldom_there(many):
    rare = (many.station1 == many.station1[-1]) | (many.station2 == many.station1[-1])
    data = many.take(~rare | (many.stamp == many.stamp[-1]))
    kept = thin_samples(data, 300)
    assert 200 < len(kept) < 400
    assert data.take(kept).stations == data.stations
    assert np.isin(data.stamp, data.stamp[kept]).sum() == len(kept)


def test_samples_too_many_for_any_matrix_give_the_same_image(monkeypatch):
    scans = observed(bandwidth="16MHz", cadence="20s", integration="20s")
    scans = scans.take((scans.hours * 180).round() % 180 < 6)
    options = {"polarization": False}
    usual = reconstruct(scans, **options)
    monkeypatch.setattr(location, "_MOST_SAMPLES", len(scans) // 3)
    monkeypatch.setattr(cell_transform, "MOST_ENTRIES", 200 * len(scans))
    found = reconstruct(scans, average_time=0, **options)
    assert len(found.data) == len(scans) > 3 * len(usual.data)
    assert compare(found.image, usual.image, beam=usual.beam).nrmse_i < 0.01
    assert compare(found.image, replace(jet(), p=None), beam=usual.beam).nrmse_i < 0.02
    assert not found.warnings


@pytest.mark.parametrize("polarized", [False, True])
def test_the_gradient_on_frames(steady, polarized):
    (cells, flux), random = meshed(steady), np.random.default_rng(0)
    still, place = CellTransform(cells, steady), np.linspace(-0.5, 2.5, len(steady))
    transform, precision = CellFrameTransform(still, place, 3), inverse(cells.correlation())
    prior = departures.DeparturePrior.of(np.ones(len(cells)), cells.correlation(), 3)
    modes = prior.modes(still.gram(steady.sigma_i**-2) * np.outer(flux, flux))
    count = len(cells) + len(modes)
    root = np.eye(count) + np.triu(random.normal(0, 0.01, (count, count)))
    if polarized:
        frames = CellFrames(np.outer([1, 2, 3], flux), GRID, transform, mesh=cells)
        sky = Polarization(frames, MovingField(precision, modes, root), 0.8)
    else:
        about = CellPrior(np.log(flux), precision, 1.4, 0.1, 50, np.ones(len(cells)))
        sky = MovingCellSky(cells, transform, about, flux, modes, root)
    chi2 = data_terms.pol_visibility(steady) if polarized else data_terms.visibility(steady)
    problem = Problem(sky, [chi2.times(1e-3), Squares()])
    x = random.normal(0, 0.5, count * (1 + polarized))
    assert check_derivatives(sky, x) < 1e-6
    assert check_derivatives(problem, x) < 1e-6


class Squares(polmem.imaging.Regularizer):
    weight = 1e4

    def evaluate(self, planes, grid):
        return np.sum(planes**2), 2 * planes


def test_the_frames_of_a_steady_jet_are_its_still_image(steady, with_station_errors):
    raw = with_station_errors(steady, log_amplitude=0.1)
    still, found = reconstruct(raw), reconstruct(raw, frames=3)
    assert len(found.movie) == 3
    for frame in found.movie.frames:
        np.testing.assert_allclose(frame.i, still.image.i, atol=1e-9)
        np.testing.assert_allclose(frame.p, still.image.p, atol=1e-9)
    assert not found.warnings


@pytest.mark.slow
def test_frames_follow_a_flare_and_a_turning_polarization(steady, with_station_errors):
    def at(time):
        share = (time - steady.time[0]) / np.ptp(steady.time)
        return jet(core=0.8 + 0.4 * share, angle=share)

    correlations = steady.correlations - steady.predicted(jet()).correlations
    for time in np.unique(steady.time):
        now = steady.time == time
        correlations[now] += steady.take(now).predicted(at(time)).correlations
    raw = with_station_errors(replace(steady, correlations=correlations), log_amplitude=0.05)
    with pytest.warns(polmem.PolmemWarning):
        found = reconstruct(raw, frames=4)
    (warning,) = found.warnings  # The source has set at most stations for four of the hours.
    assert "sparse in 1 of the 4 frames, first in frame 2" in warning
    for number in (0, 2, 3):
        errors = compare(found.movie.frames[number], at(found.movie.time[number]), beam=found.beam)
        assert errors.nrmse_i < 0.04
        assert errors.nrmse_p < 0.2
    first, *_, last = found.movie.frames
    rise = at(found.movie.time[-1]).flux - at(found.movie.time[0]).flux
    assert last.flux - first.flux == pytest.approx(rise, rel=0.25)
    assert max(found.chi2.values()) < 1.5
    assert movies.shown(found)[1]["stretch"] == "log"
