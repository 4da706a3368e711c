"""The default method against published images."""

import numpy as np
import pytest

import polmem
from polmem import analysis, reconstruct
from polmem.core.units import UAS


@pytest.mark.parametrize("band", ["lo", "hi"])
def test_m87_has_the_published_ring_and_polarization(outside, band):
    obs = polmem.read_observation(outside(f"real/m87_2017_apr11_{band}.uvfits"))
    image = reconstruct(obs, fov="128uas", flux=0.6).image
    ring = analysis.measure_ring(image)
    polarization = analysis.measure_polarization(image, beam=polmem.Beam("20uas"))
    # EHT M87 Papers VI and VII.
    assert 39 < ring.diameter / UAS < 45
    assert 135 < np.degrees(ring.bright_angle) % 360 < 200
    assert polarization.m_net < 0.037
    assert 0.057 < polarization.m_mean < 0.107
    assert 0.04 < abs(ring.beta2) < 0.07
    assert -163 < np.degrees(np.angle(ring.beta2)) < -129


@pytest.mark.slow
def test_3c111_matches_difmap_in_orientation_and_polarization_angle(outside):
    files = [outside(f"real/3C111_43GHz_{stokes}.fits") for stokes in "IQU"]
    difmap, beam = polmem.read_image(files, components=True), polmem.read_image(files[0]).beam
    obs = polmem.read_observation(outside("real/3C111_43GHz.uvf"))
    image = reconstruct(obs, fov="6mas", npix=96, iterations=200).image
    found = analysis.compare(image, difmap, beam=beam)
    assert found.nrmse_i < 0.1
    assert found.nrmse_p < 0.3


def test_bl_lac_has_the_outer_jet_of_its_observers_model(outside):
    rows = outside("jets/BLLAC_43GHz.mod").read_text().replace("v", "").splitlines()
    flux, radius, _ = np.array([r.split()[:3] for r in rows if not r.startswith("!")], float).T
    result = reconstruct(polmem.read_observation(outside("jets/BLLAC_43GHz.uvfits")))
    grid = result.image.grid
    mas = np.hypot(grid.x, grid.y[:, None]) / (1000 * UAS)
    outer = result.image.i[(mas > 1) & (mas < 4)].sum()
    assert outer == pytest.approx(flux[(radius > 1) & (radius < 4)].sum(), rel=0.25)
    assert result.image.flux == pytest.approx(flux.sum(), rel=0.08)


@pytest.mark.slow
def test_the_gains_do_not_swallow_cen_a(outside, quietly):
    result = quietly(polmem.read_observation(outside("real/cena_2017_lo.uvfits")))
    strong = result.data.select(snr_min=10)
    ratios = np.abs(strong.predicted(result.image).stokes_i / strong.stokes_i)
    assert 0.75 < np.median(ratios) < 1.3
