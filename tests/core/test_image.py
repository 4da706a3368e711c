import numpy as np
import pytest

import polmem
from polmem import Beam, Grid, Image
from polmem.core.beam import fit_beam
from polmem.core.units import FWHM_PER_SIGMA, UAS

SHAPES = pytest.mark.parametrize("shape", [(48, 48), (45, 45), (41, 60), (62, 47)], ids=str)
BEAM = Beam("12uas", "8uas", "30deg")


def gaussian(grid, beam, east=9, north=-6):
    x, y = grid.x - east * UAS, grid.y[:, None] - north * UAS
    along = x * np.sin(beam.angle) + y * np.cos(beam.angle)
    across = x * np.cos(beam.angle) - y * np.sin(beam.angle)
    spread = (along / beam.major) ** 2 + (across / beam.minor) ** 2
    return np.exp(-4 * np.log(2) * spread) * grid.pixel**2 / beam.area


def blob(shape):
    grid = Grid(f"{2 * shape[1]}uas", shape)
    i = gaussian(grid, BEAM)
    return Image(grid, i, 0.3j * i, v=0.1 * i)


def centroid(image):
    moments = image.i.sum(axis=0) @ image.grid.x, image.i.sum(axis=1) @ image.grid.y
    return np.divide(moments, image.flux * UAS)


def assert_planes(image, i):
    for plane, factor in ((image.i, 1), (image.p, 0.3j), (image.v, 0.1)):
        np.testing.assert_allclose(plane, factor * i, atol=1e-6)


def test_row_zero_is_south_and_column_zero_east():
    grid = Grid("30uas", (2, 3), centre=("1uas", "0uas"))
    assert np.r_[grid.x, grid.y] / UAS == pytest.approx([11, 1, -9, -5, 5])


@SHAPES
@pytest.mark.parametrize("grid", [None, Grid("90uas", (35, 28), centre=("7uas", "-3uas"))])
def test_restoring_a_gaussian_gives_the_wider_gaussian(shape, grid):
    restored = blob(shape).restore(Beam("9uas"), grid=grid)
    wider = Beam("15uas", f"{np.hypot(8, 9)}uas", "30deg")
    assert_planes(restored, gaussian(restored.grid, wider))
    assert restored.flux == pytest.approx(1)


def test_restoring_twice_is_restoring_with_the_combined_beam():
    twice = blob((48, 48)).restore(BEAM).restore(Beam("10uas", "5uas", "100deg"))
    assert_planes(twice, blob((48, 48)).restore(twice.beam).i)


@SHAPES
def test_a_shift_by_a_fraction_of_a_pixel(shape):
    moved = blob(shape).shift("-14.3uas", "2.5uas")
    assert_planes(moved, gaussian(moved.grid, BEAM, 9 - 14.3, -6 + 2.5))


@SHAPES
@pytest.mark.parametrize("npix", [17, 32, (90, 111)], ids=str)
def test_regridding_keeps_flux_and_place(shape, npix):
    moved = blob(shape).regrid(Grid("100uas", npix, centre=("4uas", "1uas")))
    assert (moved.flux, *centroid(moved)) == pytest.approx((1, 9, -6), abs=0.02, rel=1e-6)
    assert moved.flux == pytest.approx(1)
    assert_planes(moved, moved.i)


@pytest.mark.parametrize("npix", [(2, 3), (6, 9), (16, 24)])
def test_a_flat_field_stays_flat_to_its_edges(npix):
    flat = Image(Grid("60uas", (4, 6)), np.ones((4, 6))).regrid(Grid("60uas", npix))
    assert flat.i == pytest.approx(24 / flat.i.size)


def test_flux_that_leaves_the_field_is_warned_of():
    with pytest.warns(polmem.PolmemWarning, match="50% of the image's flux"):
        blob((48, 48)).regrid(Grid("100uas", 20, centre=("59uas", "0uas")))
    with pytest.warns(polmem.PolmemWarning, match="100% of the image's flux"):
        assert blob((48, 48)).shift("1deg", "0deg").flux == 0


def test_restoring_onto_a_vast_field_stays_small():
    restored = blob((48, 48)).restore(BEAM, grid=Grid("1deg", 9))
    assert np.flatnonzero(restored.i).tolist() == [40]


def test_fraction_and_angle():
    image = Image(Grid("1mas", (1, 3)), [[2, 4, 0]], [[1j, -1, 1]])
    assert image.m.tolist() == [[0.5, 0.25, 0]]
    assert np.degrees(image.evpa).tolist() == [[45, 90, 0]]
    with pytest.raises(polmem.DataError, match="Stokes I only"):
        _ = Image(image.grid, image.i).m


def test_an_image_owns_its_planes_and_checks_them():
    plane = np.ones((2, 3))
    image = Image(Grid("1mas", (2, 3)), plane)
    plane[0, 0] = np.nan
    assert (image.flux, image.i.flags.writeable) == (6, False)
    for bad, cause in ((plane, "not finite"), (image.i.T, "but the grid")):
        with pytest.raises(polmem.DataError, match=cause):
            Image(image.grid, bad)


def test_the_beam_fitted_to_a_gaussian_taper_is_that_gaussian():
    u, v = np.mgrid[-60:61, -60:61].reshape(2, -1) * 1e9
    fitted = fit_beam(u, v, BEAM.taper(u, v))
    assert np.divide(
        [fitted.major, fitted.minor, fitted.angle], [BEAM.major, BEAM.minor, BEAM.angle]
    ) == pytest.approx(1)


def test_the_fitted_beam_has_the_curvature_of_the_dirty_beam(observe):
    obs = observe(stations=6)
    step = 0.01 * obs.beam.major
    east, north = step * np.sin(obs.beam.angle), step * np.cos(obs.beam.angle)
    fall = 1 - np.cos(2 * np.pi * (obs.u * east + obs.v * north)).mean()
    assert fall == pytest.approx((0.01 * FWHM_PER_SIGMA) ** 2 / 2, rel=1e-3)
    with pytest.raises(polmem.DataError, match="one line"):
        fit_beam(obs.u, 2 * obs.u)
