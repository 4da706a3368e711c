"""A stopped run keeps all that it had, and a finished one records all that it fitted."""

import numpy as np
import pytest

import polmem
from polmem.imaging.solve import solver

QUICK = {"fov": "128uas", "npix": 32, "starts": 2, "iterations": 30}
CLEAN = {"fov": "128uas", "npix": 32, "method": "clean", "selfcal": True, "iterations": 200}


@pytest.fixture(scope="module")
def short(crescent):
    return polmem.simulate(crescent, "EHT2017_planned", cadence="90min", leakage=0.03, seed=1)


@pytest.fixture(autouse=True)
def every_step_is_reported(monkeypatch):
    monkeypatch.setattr(solver, "_REPORT_SECONDS", 0)
    monkeypatch.setattr(solver, "_REST_PER_DRAWING", 0)


def at(words):
    return lambda progress: words in progress.stage


def test_a_stop_among_the_samples_keeps_the_image_the_gains_and_the_leakage(short, quietly):
    options = QUICK | {"selfcal": True, "leakage": True}
    whole = quietly(short, **options)
    cut = quietly(short, **options, samples=200, callback=at("samples"))
    assert cut.stopped
    assert len(cut.samples) < 200
    np.testing.assert_array_equal(cut.image.p, whole.image.p)
    np.testing.assert_array_equal(cut.gains.value, whole.gains.value)
    np.testing.assert_array_equal(cut.leakage.d_terms, whole.leakage.d_terms)


def test_a_stop_in_a_later_pass_returns_the_last_finished_image(short, quietly):
    options = QUICK | {"selfcal": True, "leakage": True}
    cut = quietly(short, **options, method="paper", callback=at("pass 2"))
    assert cut.stopped
    assert cut.leakage is not None
    assert cut.gains is not None
    first = quietly(short, **options | {"iterations": None}, instrument=["gains", "leakage"])
    np.testing.assert_allclose(cut.image.p, first.image.p)


def test_a_stop_in_a_round_of_selfcal_returns_the_round_before_with_its_own_gains(short, quietly):
    one = quietly(short, **CLEAN, polarization=False, selfcal_rounds=1)
    cut = quietly(short, **CLEAN, polarization=False, callback=at("pass 3"))
    assert cut.stopped
    np.testing.assert_array_equal(cut.image.i, one.image.i)
    np.testing.assert_array_equal(cut.gains.value, one.gains.value)


@pytest.mark.parametrize("options", [{}, {"method": "paper", "selfcal": True}])
def test_a_scatter_given_for_one_station_is_recorded_with_the_rest(short, quietly, options):
    result = quietly(short, **QUICK, **options, gain_scatter={"LMT": 0.4})
    assert set(result.settings.gain_scatter) == set(short.stations)
    assert result.settings.gain_scatter["LMT"] == 0.4
    assert result.requested.gain_scatter == {"LMT": 0.4}
    assert result.reasons["gain_scatter"].startswith("given for LMT; otherwise the scatter")
