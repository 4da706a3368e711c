from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem.core.units import FWHM_PER_SIGMA, UAS
from polmem.data import estimates
from polmem.imaging.prepare.cleaning import prepare_data
from polmem.imaging.prepare.field import on_square_field
from polmem.imaging.settings.resolved import merged


def prepared(obs, **options):
    found = prepare_data(obs, polmem.Settings(**options))
    found, _ = on_square_field(found, estimates.outline(found.data).size)
    return found, merged(found.given, found.choices)[0]


@pytest.fixture(scope="module")
def continuous(crescent):
    """Half an hour of 10 s samples with steady phases."""
    schedule = {"hours": (5, 5.5), "cadence": "10s", "integration": "10s"}
    return polmem.simulate(crescent, "EHT2017_planned", ideal=True, thermal_noise=True, **schedule)


def test_outline_of_a_gaussian():
    model = polmem.simulation.model("gaussian", size="40uas", flux=2)
    found = estimates.outline(polmem.simulate(model, "EHT2025", ideal=True, thermal_noise=True))
    assert found.flux == pytest.approx(2, rel=0.05)
    assert found.size == pytest.approx(40 * UAS / FWHM_PER_SIGMA, rel=0.15)


@pytest.mark.parametrize("factor", [0.01, 1, 30])
def test_errors_of_the_wrong_size_are_rescaled(continuous, with_station_errors, factor):
    obs = with_station_errors(continuous, log_amplitude=0.1)
    _, settings = prepared(replace(obs, sigma=obs.sigma / factor))
    assert settings.noise_scale == pytest.approx(factor, rel=0.1)


def test_steady_phases_are_averaged_and_wandering_ones_are_not(continuous, with_station_errors):
    steady, settings = prepared(continuous, fov="130uas")
    assert settings.average_time > 100
    assert len(steady.data) < len(continuous) / 10
    wandering, settings = prepared(with_station_errors(continuous), fov="130uas")
    assert settings.average_time == 0
    assert len(wandering.data) == len(continuous)


def test_weak_data_with_errors_a_little_too_small_are_still_averaged(continuous):
    sigma = np.broadcast_to(np.abs(continuous.stokes_i)[:, None] / 1.5, continuous.sigma.shape)
    noise = np.random.default_rng(0).normal(size=(*sigma.shape, 2)) @ [1, 1j] * 1.2 * sigma
    weak = replace(continuous, correlations=continuous.correlations + noise, sigma=sigma)
    assert prepared(weak, fov="130uas")[1].average_time > 100


def test_a_wider_field_is_averaged_less(continuous):
    narrow, wide = (prepared(continuous, fov=fov)[1].average_time for fov in ("130uas", "520uas"))
    assert wide == pytest.approx(narrow / 4, rel=0.1)


def test_channels_are_averaged_only_as_far_as_the_field_allows(calibrated):
    steps = np.repeat(1 + 0.02 * np.arange(8), len(calibrated))
    columns = ("time", "duration", "bandwidth", "station1", "station2", "correlations", "sigma")
    obs = replace(
        calibrated,
        **{name: np.concatenate([getattr(calibrated, name)] * 8) for name in columns},
        **{name: np.tile(getattr(calibrated, name), 8) * steps for name in ("frequency", *"uvw")},
    )
    assert prepared(obs, fov="40uas")[1].average_channels is True
    assert prepared(obs, fov="600uas")[1].average_channels is False
    # The IFs repeat one draw of noise, which the instrument's terms would take for a fault.
    partly = prepared(obs, fov="130uas", instrument="none")[0].data
    assert 1 < len(np.unique(partly.frequency)) < 8
    assert np.sum(partly.sigma_i**-2) == pytest.approx(np.sum(obs.sigma_i**-2))


def test_intra_site_baselines_are_left_out_unless_asked_for(crescent):
    obs = polmem.simulate(crescent, "EHT2017", cadence="1h")
    default, settings = prepared(obs)
    assert default.data.uv_distance.min() > settings.uv_min > obs.uv_distance.min()
    assert default.intra_site_flux == pytest.approx(crescent.flux, rel=0.05)
    assert len(prepared(obs, uv_min=0)[0].data) == len(obs)


def test_the_field_holds_a_mask_that_is_off_centre(observed):
    mask = polmem.Image(polmem.Grid("80uas", 8, centre=("0uas", "-30uas")), np.ones((8, 8)))
    _, grid = on_square_field(prepare_data(observed, polmem.Settings(mask=mask)))
    assert grid.fov == pytest.approx(140 * UAS)


def test_an_array_with_no_intra_site_baseline_loses_nothing(observed):
    found, settings = prepared(observed)
    assert settings.uv_min is None
    assert len(found.data) == len(observed)
