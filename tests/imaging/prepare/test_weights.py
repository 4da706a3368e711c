"""The errors are found from the data, whatever the weights, or a warning says that they are not."""

from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem.core.errors import collected_warnings
from polmem.core.provenance import Provenance
from polmem.imaging.prepare.cleaning import prepare_data

SCHEDULES = {
    "one point a scan": {"cadence": "10min"},
    "ten seconds": {"hours": (5, 5.3), "cadence": "10s", "integration": "10s"},
}


def observed(crescent, schedule, *, polarized=True, **options):
    """Data with random gains, from which the mark of a simulation is gone."""
    obs = polmem.simulate(crescent, "EHT2017_planned", seed=2, **SCHEDULES[schedule] | options)
    if not polarized:
        both = np.outer(obs.stokes_i, [1, 1, 0, 0])
        obs = replace(obs, correlations=both, sigma=obs.sigma * [1, 1, np.inf, np.inf])
    return replace(obs, provenance=Provenance())


def found_over_true(obs, sigma, **options):
    with collected_warnings() as said:
        stated = replace(obs, sigma=np.where(np.isfinite(obs.sigma), sigma, np.inf))
        return prepare_data(stated, polmem.Settings(**options)).data.sigma_i / obs.sigma_i, said


@pytest.mark.parametrize("factor", [1e-4, 1, 400])
@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("polarized", [True, False])
def test_weights_of_any_scale(crescent, schedule, polarized, factor):
    obs = observed(crescent, schedule, polarized=polarized)
    ratio, said = found_over_true(obs, factor * obs.sigma)
    if schedule == "one point a scan" and not polarized and factor < 1:
        assert "could not be found" in said[0], "the source may be what changes between scans"
        assert ratio == pytest.approx(factor)
    else:
        assert (ratio, said) == (pytest.approx(1, abs=0.2), [])


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("sigma", [1e-6, 1.0])
def test_weights_that_are_all_alike_are_found_station_by_station(crescent, schedule, sigma):
    obs = observed(crescent, schedule)
    ratio, said = found_over_true(obs, sigma)
    assert np.std(np.log(obs.sigma_i)) > 0.6
    assert (np.sqrt(np.mean(np.log(ratio) ** 2)), said) == (pytest.approx(0, abs=0.25), [])


def test_a_snapshot_is_tested_between_its_channels(observe):
    obs = observe([0], stations=6, frequencies=230e9 + 1e8 * np.arange(16), noise=0)
    ratio, said = found_over_true(obs, 30 * obs.sigma)
    assert (ratio, said) == (pytest.approx(1, abs=0.2), [])


def test_stations_that_are_truly_alike_get_one_factor(observe):
    ratio, _ = found_over_true(observe(range(0, 9000, 600), stations=6, noise=1), 1.0)
    assert np.ptp(ratio) == 0
    assert ratio[0] == pytest.approx(1, abs=0.15)


def test_data_that_cannot_tell_say_so_unless_their_errors_are_simulated(observe, exact):
    for obs in (observe([0], noise=0), observe(range(0, 9000, 600))):
        ratio, said = found_over_true(obs, 5 * obs.sigma)
        assert ratio == pytest.approx(5)
        assert "could not be tested" in said[0]
        assert not found_over_true(obs, 5 * obs.sigma, noise_scale=1)[1]
    assert not found_over_true(exact, exact.sigma, uv_min=0)[1]
    assert "weights are not 1/σ²" in found_over_true(exact, 1.0, uv_min=0)[1][0]


def test_unit_weights_give_the_flux_and_the_factors_repeat_the_run(crescent, quietly):
    obs = observed(crescent, "one point a scan", cadence="20min")
    obs = replace(obs, sigma=np.ones(obs.sigma.shape))
    options = {"fov": "128uas", "npix": 32, "starts": 2, "iterations": 60, "polarization": False}
    result = quietly(obs, **options)
    assert result.image.flux == pytest.approx(crescent.flux, rel=0.1)
    again = prepare_data(obs, polmem.Settings(noise_scale=result.settings.noise_scale))
    floored = again.data.with_noise_floor(result.settings.noise_floor)
    np.testing.assert_allclose(floored.sigma_i, result.data.sigma_i)


def test_a_factor_for_one_station_reaches_its_baselines(observe):
    obs = observe()
    ratio, _ = found_over_true(obs, obs.sigma, noise_scale="A=4")
    np.testing.assert_allclose(ratio, np.where(obs.station1 == 0, 2, 1))
    for scale, cause in (("Z=4", "no station 'Z'"), ("A=0", "must be positive")):
        with pytest.raises(polmem.PolmemError, match=cause):
            found_over_true(obs, obs.sigma, noise_scale=scale)


@pytest.mark.parametrize("hand", [0, 1])
@pytest.mark.parametrize("factor", [3, 1e3])
def test_one_weak_hand_is_as_one_that_is_flagged(observe, hand, factor):
    weak = observe(sigma=0.1 * np.where(np.arange(4) == hand, factor, 1), noise=0)
    flagged = replace(weak, sigma=np.where(np.arange(4) == hand, np.inf, weak.sigma))
    for step in (lambda o: o, lambda o: o.average("scan"), lambda o: o.with_noise_floor(0.5)):
        np.testing.assert_allclose(step(weak).stokes_i, step(flagged).stokes_i)
        np.testing.assert_allclose(step(weak).sigma_i, step(flagged).sigma_i)


def test_hands_of_like_weight_are_averaged_plainly_so_that_stokes_v_cancels(observe):
    obs = observe(sigma=[0.1, 0.2, 0.1, 0.1])
    assert replace(obs, correlations=obs.correlations * [1.1, 0.9, 1, 1]).stokes_i == pytest.approx(
        2
    )
