"""The significance of separate islands, and the removal of those that lack it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import polmem
from polmem.core.units import MAS
from polmem.imaging.solve.islands import separate_islands
from polmem.imaging.solve.linearised import Linearised
from polmem.instrument.selfcal import SelfCalibration

GRID = polmem.Grid("32mas", 256)
SOURCE = polmem.Source("Pair", ra="60deg", dec="35deg")


def pair(flux, pixels=48):
    """Return a core of 1 Jy, and a point to its north."""
    plane = np.zeros(GRID.shape)
    plane[128, 128], plane[128 + pixels, 128] = 1, flux
    return polmem.Image(GRID, plane, source=SOURCE, frequency=15e9)


@pytest.fixture(scope="module")
def track():
    return polmem.simulate(pair(0), "VLBA", cadence="60min", bandwidth="64MHz", ideal=True)


@pytest.fixture(scope="module")
def noise(track):
    return np.sum(track.sigma_i**-2) ** -0.5


def judged(track, image, noise, *, free_gains=False):
    data = replace(track, correlations=track.predicted(image).correlations)
    gains = SelfCalibration.of(data, data.stokes_i) if free_gains else None
    return separate_islands(Linearised.of(data, data.stokes_i, gains, image), data.beam, noise)


@pytest.mark.parametrize("pixels", [24, 96])
def test_with_known_gains_it_is_that_of_a_point_among_the_beams_searched(track, noise, pixels):
    (island,) = judged(track, pair(7 * noise, pixels), noise)
    beams = np.pi * (pixels * GRID.pixel) ** 2 / track.beam.area
    assert island.significance == pytest.approx(stats.norm.isf(beams * stats.norm.sf(7)), abs=0.3)
    assert island.flux == pytest.approx(7 * noise, rel=0.05)
    assert (island.east, island.north) == (GRID.x[128], GRID.y[128 + pixels])


def test_with_free_gains_it_is_the_rise_in_chi2_that_a_refit_finds(track, noise):
    image = pair(40 * noise)
    (island,) = judged(track, image, noise, free_gains=True)
    data = replace(track, correlations=track.predicted(image).correlations)
    rise = 2 * SelfCalibration.of(data, track.predicted(pair(0)).stokes_i).cost
    assert rise < 0.9 * 40**2
    assert island.significance == pytest.approx(np.sqrt(rise), rel=0.05)


def test_a_bright_island_is_significant_though_one_scan_leaves_the_flux_scale_open(track):
    scan = track.take(track.stamp == np.bincount(track.stamp).argmax())
    (island,) = judged(scan, pair(0.3), np.sum(scan.sigma_i**-2) ** -0.5, free_gains=True)
    assert island.significance > 50


def test_a_source_in_one_piece_has_none(track, noise):
    assert judged(track, pair(0.5, pixels=2), noise) == ()


@pytest.fixture(scope="module")
def imaged(noise):
    obs = polmem.simulate(pair(30 * noise), "VLBA", cadence="60min", bandwidth="64MHz")
    return polmem.reconstruct(obs, polarization=False)


def test_a_real_companion_is_kept_and_nothing_else_is(imaged, noise):
    (island,) = imaged.islands
    assert island.significant
    full = imaged.restored(1)
    peak = full.i[full.grid.y > 4 * MAS].max() * full.beam.area / full.grid.pixel**2
    assert peak == pytest.approx(30 * noise, abs=3 * imaged.residual_statistics.noise)
    assert island.north == pytest.approx(48 * GRID.pixel, abs=0.3 * MAS)


def test_they_are_in_the_summary_the_page_and_the_file(imaged, tmp_path):
    imaged.write(tmp_path / "a.fits")
    assert polmem.read_result(tmp_path / "a.fits").islands == imaged.islands
    for text in imaged._repr_mimebundle_().values():
        assert f"{imaged.islands[0].significance:.1f}σ" in text
        assert str(imaged.prediction) in text


def test_an_island_that_a_start_puts_in_and_the_data_hardly_support_is_removed(noise):
    obs = polmem.simulate(pair(4 * noise), "VLBA", cadence="60min", bandwidth="64MHz")
    result = polmem.reconstruct(obs, start=pair(50 * noise), polarization=False)
    far = np.hypot(result.image.grid.x, result.image.grid.y[:, None] - 6 * MAS) < 0.5 * MAS
    assert result.islands == ()
    assert result.image.i[far].sum() < noise
