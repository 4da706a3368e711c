import warnings

import pytest

import polmem


@pytest.fixture(scope="module")
def truth():
    return polmem.simulation.model("crescent", npix=64)


@pytest.fixture(scope="module")
def obs(truth):
    return polmem.simulate(truth, "EHT2017", ideal=True, cadence="30min")


@pytest.fixture(scope="module")
def result(obs):
    with warnings.catch_warnings(action="ignore", category=polmem.PolmemWarning):
        return polmem.reconstruct(obs, method="paper", npix=32, starts=1, rounds=1, iterations=20)
