"""A hot spot in orbit, from the simulator to the files and the panel."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from PIL import Image as Raster

import polmem
from polmem import analysis, simulation, widgets
from polmem.cli.main import main
from polmem.fourier.frames import FrameTransform
from polmem.imaging import check_derivatives
from polmem.imaging.sky.frames import Drift, MovingFlux
from polmem.imaging.sky.modes import CosineField, Modes

FRAMES = 20


@pytest.fixture(scope="module")
def truth():
    still = simulation.model("crescent", size="50uas", flux=2, source=simulation.SGRA, npix=48)
    return simulation.with_hot_spot(still, "80min", share=0.12, clockwise=True)


@pytest.fixture(scope="module")
def folder(truth, tmp_path_factory):
    folder = tmp_path_factory.mktemp("movie")
    obs = polmem.simulate(truth, "EHT2025", hours=(11.5, 14), cadence="225s", scattering="none")
    obs.write(folder / "spot.uvfits")
    options = "--frames", str(FRAMES), "--fov", "130uas", "--npix", "32"
    assert not main(["image", str(folder / "spot.uvfits"), "-o", str(folder / "o.fits"), *options])
    return folder


@pytest.fixture(scope="module")
def result(folder):
    return polmem.read_result(folder / "o.fits")


def test_the_frames_give_the_direction_and_the_period_and_beat_the_still_image(result, truth):
    movie, beam = result.movie, result.beam.scaled(0.5)
    orbit = analysis.measure_orbit(movie)
    assert orbit.clockwise
    assert orbit.period == pytest.approx(80 * 60, rel=0.1)
    pairs = [(frame, truth.at(time)) for frame, time in zip(movie.frames, movie.time, strict=True)]
    moving = [analysis.compare(frame, true, beam=beam) for frame, true in pairs[::4]]
    still = [analysis.compare(truth.mean, true, beam=beam) for _, true in pairs[::4]]
    for name in ("nrmse_i", "nrmse_p"):
        assert sum(getattr(f, name) for f in moving) < 0.8 * sum(getattr(f, name) for f in still)


def test_the_simulated_spot_goes_from_north_to_west(truth):
    spot = truth.frames[len(truth) // 4].i - truth.mean.i
    row, column = np.unravel_index(spot.argmax(), spot.shape)
    assert truth.mean.grid.x[column] < -4 * abs(truth.mean.grid.y[row])
    assert analysis.measure_orbit(truth).clockwise


def test_the_cube_has_a_time_axis_that_astropy_reads(folder, result):
    with fits.open(folder / "o_movie.fits") as hdus:
        assert hdus[0].data.shape == (4, FRAMES, 32, 32)
        times = WCS(hdus[0].header, fix=False).sub([3]).pixel_to_world(np.arange(FRAMES))
    np.testing.assert_allclose(times.mjd, result.movie.time, rtol=0, atol=1e-6)
    again = polmem.read_movie(folder / "o_movie.fits")
    np.testing.assert_allclose(again.time, result.movie.time, rtol=0, atol=1e-9)
    np.testing.assert_array_equal(again.frames[7].p, result.movie.frames[7].p)
    with Raster.open(folder / "o_movie.gif") as animation:
        assert animation.n_frames == FRAMES
    with pytest.raises(polmem.FileError, match="not a polmem movie"):
        polmem.read_movie(folder / "o.fits")


def test_the_panel_plays_it(result):
    player = widgets.MoviePlayer(result)
    first = player.picture
    player.controls["play"].value = 6
    player.wait()
    assert player.controls["frame"].value == 6
    assert not player.error
    assert player.picture != first


def test_more_frames_than_times_are_refused(exact):
    with pytest.raises(polmem.DataError, match="too few for 400 frames"):
        polmem.reconstruct(exact, frames=400)


def test_the_command_simulates_a_movie(tmp_path):
    files = "-o", str(tmp_path / "a.uvfits"), "--truth", str(tmp_path / "a.fits")
    main(["simulate", "--model", "ring", "--array", "EHT2017", "--hot-spot", "45min", *files])
    orbit = analysis.measure_orbit(polmem.read_movie(tmp_path / "a.fits"))
    assert (orbit.period, orbit.clockwise) == (pytest.approx(2700, rel=0.01), False)


def test_the_gradient_agrees_with_finite_differences(exact):
    grid, random = polmem.Grid("120uas", 16), np.random.default_rng(0)
    transform = FrameTransform(grid, exact, np.linspace(-0.4, 2.4, len(exact)), 3)
    frame = CosineField(Modes(grid.fov, 4), np.full((4, 4), 0.2), grid)
    drift = Drift.of(frame, 3, 2.0).with_static_field(0.5)
    sky = MovingFlux(np.zeros(grid.shape), drift, transform, 2.0, 0.3, (0, 0), grid.pixel)
    x = random.normal(size=drift.mixing.shape[1] * 4 * 4)
    assert check_derivatives(sky, x, tolerance=1e-3) < 1e-3  # Frames are in single precision.
