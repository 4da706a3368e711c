"""A ring and a clump, seen by a small connected array."""

import tarfile
from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem.core.units import MAS
from polmem.fourier.dirty import DirtyImage
from polmem.imaging import check_derivatives
from polmem.imaging.methods import robust
from polmem.imaging.methods.connected.planes import FINE, descent, dirty_stokes_i, start_descent
from polmem.imaging.methods.connected.recipe import is_resolved
from polmem.imaging.sky.polarized import Elements, Polarization
from polmem.imaging.sky.stationary import Spectrum, StationaryField

GRID = polmem.Grid("6arcsec", 96)
SOURCE = polmem.Source("Disk", ra="165deg", dec="-35deg")


def antennas(count=16):
    site = np.array([2225061.0, -5440057.0, -2481681.0])
    east = np.cross([0, 0, 1], site) / np.hypot(*site[:2])
    north = np.cross(site, east) / np.linalg.norm(site)
    spiral = (12 + 450 * np.linspace(0, 1, count) ** 2) * np.exp(2.4j * np.arange(count))
    places = site + np.outer(spiral.real, east) + np.outer(spiral.imag, north)
    return polmem.Array(
        polmem.Station(f"A{k:02}", place, sefd=3500, mount="alt-az")
        for k, place in enumerate(places)
    )


def ring():
    place = (GRID.x + 1j * GRID.y[:, None]) / (1000 * MAS)
    i = np.exp(-(((abs(place) - 1.5) / 0.35) ** 2)) + 2 * np.exp(-(abs((place - 0.4) / 0.4) ** 2))
    i *= 0.3 / i.sum()
    return polmem.Image(GRID, i, 0.1 * i * np.exp(1j * place.real), source=SOURCE, frequency=230e9)


def seen(truth, **effects):
    schedule = {"hours": (0, 5), "cadence": "5min", "integration": "5min"}
    return polmem.simulate(truth, antennas(), ideal=True, thermal_noise=True, **schedule, **effects)


def errors(result, truth):
    found = result.restored(1)
    true = truth.restore(result.beam, grid=found.grid)
    pairs = [(found.i, true.i)] + [(found.p, true.p)] * (found.p is not None)
    return [np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs]


@pytest.fixture(scope="module")
def obs():
    return seen(ring())


def test_the_dirty_image_gives_the_chi2_of_the_plain_sum(obs):
    random, grid = np.random.default_rng(0), polmem.Grid("2arcsec", 15)
    sigma = obs.sigma * random.uniform(1, 3, obs.sigma.shape)
    sigma[::7, 2] = np.inf
    data = replace(obs, sigma=sigma).take(np.arange(0, len(obs), 9))
    i, q, u = 1e-3 * random.normal(size=(3, *grid.shape))
    phases = data.u[:, None, None] * grid.x + data.v[:, None, None] * grid.y[:, None]

    def summed(plane):
        return np.sum(plane * np.exp(2j * np.pi * phases), axis=(1, 2))

    dirty = DirtyImage.of_stokes_i(grid, data.u, data.v, data.stokes_i, data.sigma_i)
    plain = np.sum(abs((summed(i) - data.stokes_i) / data.sigma_i) ** 2)
    assert dirty.chi2(i)[0] == pytest.approx(plain, rel=1e-8)
    model = np.stack([summed(q + 1j * u), summed(q - 1j * u)], axis=1)
    plain = np.sum(abs(model - data.correlations[:, 2:]) ** 2 / data.sigma[:, 2:] ** 2)
    found = DirtyImage.of_polarization(grid, data).chi2(q + 1j * u)[0]
    assert found == pytest.approx(plain, rel=1e-8)


def test_both_skies_have_the_gradient_of_finite_differences(obs):
    random, truth = np.random.default_rng(1), ring()
    allowed, dirty = (truth.i > 1e-9).astype(float), DirtyImage.of_polarization(GRID, obs)
    z = StationaryField.of_z(dirty, Spectrum(0.5, 2), truth.i, 0.8)
    sky = Polarization(Elements(truth.i, GRID), z, 0.8)
    fits = [
        start_descent(dirty_stokes_i(GRID, obs, FINE), truth.i, allowed, 1 / obs.uv_distance.max()),
        descent(sky, dirty, [], 30 * random.normal(size=2 * truth.i.size)),
    ]
    for fit in fits:
        x = fit.x + random.normal(size=len(fit.x))
        assert check_derivatives(fit.sky, x) < 1e-6
        assert check_derivatives(fit.problem, x, tolerance=1e-3) < 1e-3


def test_a_ring_comes_back_with_no_options_and_better_than_by_clean(obs):
    result = polmem.reconstruct(obs, samples=2)
    assert set(result.chi2) == {"visibility", "pol_visibility"}
    assert all(0.9 < value < 1.1 for value in result.chi2_file.values())
    assert result.image.flux == pytest.approx(0.3, rel=0.01)
    assert result.settings.gain_scatter is None
    i, p = errors(result, ring())
    assert i < 0.04
    assert p < 0.15
    options = {"fov": "6arcsec", "windows": [("0mas", "0mas", "2.3arcsec")], "loop_gain": 0.1}
    with pytest.warns(polmem.PolmemWarning, match="residuals show flux"):
        clean = polmem.reconstruct(obs, method="clean", threshold=10, **options)
    assert i < errors(clean, ring())[0]
    true = ring().restore(result.beam, grid=result.image.grid).i
    bright = true > 0.1 * true.max()
    held = abs(result.restored(1).i - true) < 2 * result.errors(1).i
    assert 0.6 < held[bright].mean() < 0.99


def test_errors_of_gain_are_solved_for():
    result = polmem.reconstruct(seen(ring(), gain_error=0.05), polarization=False)
    assert 0.02 < np.median(list(result.settings.gain_scatter.values())) < 0.1
    assert errors(result, ring())[0] < 0.05


def test_a_mask_and_a_flux_are_obeyed(obs):
    mask = polmem.Image(GRID, 1.0 * (np.hypot(GRID.x, GRID.y[:, None]) < 2600 * MAS))
    faint = replace(obs, sigma=obs.sigma * 30)
    given = {"mask": mask, "flux": 0.31, "npix": 96, "noise_scale": 1, "polarization": False}
    image = polmem.reconstruct(faint, **given).image
    assert not image.i[mask.i == 0].any()
    assert image.flux > 0.302


def test_random_phases_or_a_bright_point_go_to_the_wide_field(monkeypatch):
    monkeypatch.setattr(robust, "fit_wide", lambda *_: pytest.fail("wide"))
    point = polmem.Image(GRID, np.pad([[1.0]], (47, 48)), source=SOURCE, frequency=230e9)
    for data in (seen(ring(), random_phases=True), seen(point)):
        with pytest.raises(pytest.fail.Exception, match="wide"):
            polmem.reconstruct(data)


@pytest.mark.parametrize(("size", "point", "resolved"), [(0.2, 0, True), (0.8, 0.2, False)])
def test_a_source_a_few_beams_wide_is_resolved_unless_it_has_a_bright_point(size, point, resolved):
    radius = np.hypot(GRID.x, GRID.y[:, None]) / (1000 * MAS)
    disk, core = np.exp(-((radius / size) ** 2)), radius == radius.min()
    i = (1 - point) * disk / disk.sum() + point * np.eye(1, core.size, core.argmax()).reshape(
        core.shape
    )
    assert is_resolved(seen(polmem.Image(GRID, i, source=SOURCE, frequency=230e9))) == resolved


@pytest.mark.slow
def test_a_real_alma_set_gives_the_lopsided_ring_of_hd_142527(outside, require, tmp_path):
    require("casacore")
    with tarfile.open(outside("untuned/hd142527_alma.ms.tar.gz")) as archive:
        archive.extractall(tmp_path, filter="data")
    with pytest.warns(polmem.PolmemWarning):
        result = polmem.reconstruct(polmem.read_observation(next(tmp_path.glob("*.ms"))))
    assert result.plan.sky == "connected"
    assert ["mislabelled" in sentence for sentence in result.warnings] == [True]
    assert result.prediction.unseen < 2

    # The disk is known as a horseshoe 1″ in radius, open to the south.
    sky = result.restored(1)
    place = (sky.grid.x + 1j * sky.grid.y[:, None]) / (1000 * MAS) + (0.25 + 0.2j)
    north, south, hole = (sky.i[abs(place - at) < 0.2].mean() for at in (1j, -1j, 0))
    assert north > 5 * max(south, hole)
    assert abs(place.flat[sky.i.argmax()]) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("stage", ["Stokes I", "polarization"])
def test_a_stop_returns_the_image_so_far(obs, stage):
    def stop(progress):
        return progress.stage == stage and progress.evaluations > 0

    result = polmem.reconstruct(obs, callback=stop)
    assert result.stopped
    assert result.image.flux > 0


def test_a_primary_beam_is_divided_out_and_saved(tmp_path):
    truth = ring()
    response = 0.5 ** ((GRID.x**2 + GRID.y[:, None] ** 2) / (2000 * MAS) ** 2)
    obs = seen(replace(truth, i=truth.i * response, p=truth.p * response))
    result = polmem.reconstruct(obs, primary_beam="4arcsec", polarization=False)
    assert errors(result, truth)[0] < 0.05
    assert result.image.flux == pytest.approx(0.3, rel=0.02)
    result.write(tmp_path / "out.fits")
    saved = polmem.read_result(tmp_path / "out.fits")
    assert saved.apparent.flux == pytest.approx(np.sum(truth.i * response), rel=0.01)
    with pytest.warns(polmem.PolmemWarning, match="primary beam is below 20%"):
        polmem.reconstruct(obs, primary_beam="1arcsec", polarization=False)
