"""Sparse coverage, where a high floor may or may not mean that the source is wide."""

import numpy as np
import pytest

import polmem
from polmem import analysis
from polmem.core.units import UAS


@pytest.mark.slow
def test_a_double_ten_beams_apart_is_given_room(quietly):
    grid = polmem.Grid("600uas", 400)
    x, y = grid.x / UAS, grid.y[:, None] / UAS
    parts = [np.exp(-(x**2 + y**2) / 50), np.exp(-((x - 150) ** 2 + (y - 120) ** 2) / 128)]
    plane = 0.6 * parts[0] / parts[0].sum() + 0.3 * parts[1] / parts[1].sum()
    truth = polmem.Image(grid, plane, source=polmem.Source("Double", ra="60deg", dec="35deg"))
    obs = polmem.simulate(truth, "EHT2017", cadence="15min")
    result = quietly(obs, polarization=False)
    assert analysis.compare(result.image, truth, beam=result.beam).nrmse_i < 0.15


def test_a_few_gaussians_do_not_displace_a_ring_that_fits_as_well(outside, quietly):
    obs = polmem.read_observation(outside("real/m87_2017_apr11_hi.uvfits"))
    early = obs.take(obs.scan <= obs.scan.max() - 6)
    image = quietly(early, fov="128uas", flux=0.6, polarization=False).image
    assert analysis.measure_ring(image).centre_to_ring < 0.3
