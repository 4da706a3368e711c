"""A measure says when the data cannot give it."""

from dataclasses import replace

import pytest

from polmem import PolmemWarning, analysis, simulation

ORBIT = simulation.with_hot_spot(simulation.model("ring", size="50uas", npix=32), "120min")


def test_a_whole_orbit_gives_its_period():
    assert analysis.measure_orbit(ORBIT).period == pytest.approx(7200, rel=0.02)


@pytest.mark.parametrize("share", [0.3, 0.5, 0.75])
def test_part_of_an_orbit_is_called_that(share):
    part = replace(ORBIT, frames=ORBIT.frames[: round(share * len(ORBIT))])
    with pytest.warns(PolmemWarning, match="shorter than the orbit"):
        assert analysis.measure_orbit(part).period == pytest.approx(7200, rel=0.2)


def test_frames_too_long_for_an_orbit_are_called_that():
    every = round(0.4 * len(ORBIT))
    sparse = replace(ORBIT, frames=(ORBIT.frames * 4)[::every], step=every * ORBIT.step)
    with pytest.warns(PolmemWarning, match="use shorter frames"):
        analysis.measure_orbit(sparse)


def test_a_ring_beyond_the_search_is_called_that():
    ring = simulation.model("ring", size="110uas", npix=64)
    with pytest.warns(PolmemWarning, match="larger max_diameter"):
        analysis.measure_ring(ring)
    found = analysis.measure_ring(ring, max_diameter="160uas")
    assert found.diameter == pytest.approx(5.33e-10, rel=0.05)
