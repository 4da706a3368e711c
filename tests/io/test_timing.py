"""Integration times and stamps as CASA can leave them."""

import numpy as np
import pytest

from polmem.io import timing

DAY = 86400


def test_a_nominal_interval_gives_way_to_the_cadence_and_scattered_stamps_are_joined():
    step, track, _ = np.indices((20, 6, 3)).reshape(3, -1)
    seconds = 40.0 * step + np.random.default_rng(0).uniform(0, 0.04, len(step))
    time, notes = 56000 + seconds / DAY, []
    duration = timing.durations(time, track, np.full(len(time), 0.01), notes)
    assert duration == pytest.approx(40, abs=0.1)
    joined = timing.aligned(time, track, duration, notes)
    np.testing.assert_array_equal(np.unique(joined, return_inverse=True)[1], step)
    assert "integration time is missing or impossible" in notes[0]


@pytest.mark.parametrize(("cadence", "stated"), [(0.03, 0.03), (600, 1.0), (30, 0.5)])
def test_short_integrations_are_believed(cadence, stated):
    step, track = np.indices((20, 6)).reshape(2, -1)
    time, notes = 56000 + cadence * step / DAY, []
    duration = timing.durations(time, track, np.full(len(time), stated), notes)
    np.testing.assert_array_equal(timing.aligned(time, track, duration, notes), time)
    assert (set(duration), notes) == ({stated}, [])
