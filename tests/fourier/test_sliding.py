import numpy as np
import pytest
from scipy import signal

from polmem.core.resampling import waves
from polmem.fourier.sliding import overlaps


@pytest.mark.parametrize("unit", [1, 1 + 2j])
@pytest.mark.parametrize("shape", [(1, 1), (4, 7), (11, 13)], ids=str)
def test_overlaps_are_scipys_direct_sums(shape, unit):
    random = np.random.default_rng(0)
    plane, other = random.normal(size=(11, 13)), unit * random.normal(size=shape)
    for mode in ("full", "valid"):
        expected = signal.correlate(plane, other.conj(), mode, method="direct")
        assert overlaps(plane, other, inside=mode == "valid") == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("count", [1, 2, 9, 10, 500])
def test_waves_are_the_exponentials(count):
    even, other = np.linspace(3, -40, count), np.random.default_rng(0).normal(size=6)
    assert waves(even, other) == pytest.approx(np.exp(1j * np.outer(even, other)), abs=1e-13)
