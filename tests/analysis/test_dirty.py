import numpy as np
import pytest

import polmem
from polmem.analysis.dirty import dirty_beam, dirty_image

GRID = polmem.Grid("132uas", 33)


def test_a_point_source_gives_the_dirty_beam_moved_and_scaled():
    i = np.zeros(GRID.shape)
    i[16 + 3, 16 + 5] = 2
    point = polmem.Image(GRID, i, source=polmem.simulation.M87, frequency=230e9)
    obs = polmem.simulate(point, "EHT2017", ideal=True, cadence="1h")
    beam = dirty_beam(obs, GRID).i
    assert beam[16, 16] == pytest.approx(1, abs=1e-5)
    assert np.allclose(dirty_image(obs, GRID).i[3:, 5:], 2 * beam[:-3, :-5], atol=1e-5)
