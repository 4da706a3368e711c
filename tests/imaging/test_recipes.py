"""What the methods make of simulated data, as a user meets them."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem import reconstruct
from polmem.core.samples import CROSS

FIELD = {"fov": "126uas", "npix": 32}
QUICK = FIELD | {"flux": 1, "starts": 6, "iterations": 60}
MEM = ["robust", "closure", "paper"]


def test_with_no_options_the_truth_comes_back(result, crescent, errors):
    found = errors(result, crescent)
    assert found.nrmse_i < 0.1
    assert found.nrmse_p < 0.15
    assert result.image.flux == pytest.approx(crescent.flux, rel=0.07)
    assert all(0.5 < chi2 < 1.5 for chi2 in result.chi2.values())


def test_every_choice_is_stored_and_printed_with_its_reason(result):
    chosen = {"fov", "npix", "flux", "average_time", "noise_floor", "gain_scatter", "smoothness"}
    assert chosen <= result.reasons.keys() == result.settings.given().keys() - {"method"}
    assert all(reason in result.summary() for reason in result.reasons.values())
    assert all(result.chi2_file[name] > chi2 for name, chi2 in result.chi2.items())
    # The simulator's 10% errors of the SEFDs are 5% of the voltage gains.
    assert np.median(list(result.settings.gain_scatter.values())) == pytest.approx(0.05, rel=0.3)


@pytest.mark.slow
def test_the_chosen_settings_can_all_be_given_back(result, obs, crescent, errors):
    again = reconstruct(obs, result.settings)
    assert again.settings == result.settings
    assert errors(again, crescent).nrmse_i < 0.1


def test_a_saved_result_repeats_exactly_by_its_settings_and_its_code(obs, tmp_path, quietly):
    obs.write(tmp_path / "in.uvfits")
    obs = polmem.read_observation(tmp_path / "in.uvfits").flag(stations=["SMT"])
    first = quietly(obs, seed=3, **QUICK)
    first.write(tmp_path / "r.fits")
    saved, program = polmem.read_result(tmp_path / "r.fits"), {}
    with warnings.catch_warnings(action="ignore"):
        exec(saved.code(), program)
        repeats = program["result"], reconstruct(obs, saved.requested)
    for again in repeats:
        assert again.checksum == saved.checksum
        np.testing.assert_array_equal(again.image.p, first.image.p)


@pytest.mark.parametrize("method", MEM)
def test_the_seed_decides_the_image_and_the_cores_do_not(obs, method, quietly):
    one, many, other = (
        quietly(obs, method=method, workers=workers, seed=seed, **QUICK).image
        for workers, seed in [(1, 0), (3, 0), (3, 1)]
    )
    np.testing.assert_array_equal(one.i, many.i)
    np.testing.assert_array_equal(one.p, many.p)
    assert not np.array_equal(one.i, other.i)


def test_the_closure_image_is_unchanged_by_any_station_gains(
    obs, crescent, with_station_errors, errors
):
    wild = with_station_errors(obs, log_amplitude=1.0)
    before, after = (reconstruct(o, method="closure", flux=1, **FIELD) for o in (obs, wild))
    assert set(before.chi2) == {"log_closure_amplitude", "closure_phase", "ratio"}
    assert errors(before, crescent).nrmse_i < 0.15
    np.testing.assert_array_equal(after.image.i, before.image.i)
    np.testing.assert_array_equal(after.image.p, before.image.p)


def test_the_closure_method_keeps_the_flux_of_the_short_baselines(obs, crescent, quietly):
    result = quietly(obs, method="closure", starts=2, iterations=30, **FIELD)
    assert result.image.flux == pytest.approx(crescent.flux, rel=0.1)


PAPER_PARTS = [
    {},
    *({"entropy": name} for name in ("log", "sqrt", "l1")),
    *({"pol_regularizer": name} for name in ("log", "tv")),
    *({"order": name} for name in ("joint", "alternating")),
    {"pol_variables": "disk"},
    {"pol_data_term": "visibility"},
    {"optimizer": "scipy"},
    {"data_term": "bispectrum", "starts": 12},
]


def test_each_part_of_the_paper_recovers_the_truth_in_its_own_way(crescent, quietly, errors):
    obs = polmem.simulate(crescent, "EHT2025", ideal=True, thermal_noise=True, cadence="90min")
    common = FIELD | {"method": "paper", "data_term": "visibility", "iterations": 100, "rounds": 3}
    seen = set()
    for part in PAPER_PARTS:
        result = quietly(obs, flux=1, **(common | part))
        found = errors(result, crescent)
        assert found.nrmse_i < 0.15, part
        assert found.nrmse_p < 0.25, part
        seen.add(result.image.p.tobytes())
    assert len(seen) == len(PAPER_PARTS)


def test_station_names_and_baseline_direction_do_not_matter(obs, crescent, errors):
    count = len(obs.array)
    stations = [replace(s, name=f"S{count - k}") for k, s in enumerate(obs.array)]
    ends = {name: count - 1 - getattr(obs, name) for name in ("station1", "station2")}
    renamed = replace(obs, array=polmem.Array(stations), **ends)
    assert (np.sort(renamed.u) == np.sort(-obs.u)).all()
    first, second = (reconstruct(each, flux=1, **FIELD) for each in (obs, renamed))
    change = errors(second, first.image)
    assert change.nrmse_i < 0.02
    assert change.nrmse_p < 0.02


def test_data_with_no_cross_hands_give_stokes_i_and_say_so(obs, quietly):
    sigma = obs.sigma.copy()
    sigma[:, CROSS] = np.inf
    parallel = replace(obs, sigma=sigma)
    result = quietly(parallel, **QUICK)
    assert result.image.p is None
    assert "no cross hands: Stokes I only" in result.summary()
    with pytest.raises(polmem.DataError, match="no cross hands"):
        reconstruct(parallel, polarization=True)


def test_flux_that_only_intra_site_baselines_see_stays_out_of_the_image(crescent, errors):
    obs = polmem.simulate(crescent, "EHT2017", cadence="30min")
    extended = np.where(obs.uv_distance < 1e7, 2.5, 1)[:, None]
    result = reconstruct(replace(obs, correlations=obs.correlations * extended), **FIELD)
    assert "intra-site" in result.reasons["uv_min"]
    assert result.image.flux == pytest.approx(crescent.flux, rel=0.15)
    assert errors(result, crescent).nrmse_i < 0.15


def test_polarization_survives_the_nulls_of_a_knotty_jet(errors):
    jet = polmem.simulation.model("jet", flux=5, size="1.5mas", frequency="43GHz")
    schedule = {"bandwidth": "64MHz", "cadence": "30min"}
    obs = polmem.simulate(jet, "VLBA", ideal=True, thermal_noise=True, **schedule)
    assert errors(reconstruct(obs, fov="4mas", starts=12), jet).nrmse_p < 0.1


def test_a_noise_floor_cannot_hide_a_bad_fit(obs):
    noise = [1, 1j] @ np.random.default_rng(0).normal(0, 0.4, (2, len(obs)))
    broken = replace(obs, correlations=obs.correlations * np.exp(noise)[:, None])
    with pytest.warns(polmem.PolmemWarning) as caught:
        result = reconstruct(broken, **QUICK)
    assert [str(warning.message) for warning in caught] == list(result.warnings)
    assert any("The fit is poor" in sentence for sentence in result.warnings)
    assert result.chi2_file["closure_phase"] > 100


def test_a_field_that_is_too_small_is_noticed(obs, quietly):
    warned = quietly(obs, **(QUICK | {"fov": "45uas"})).warnings
    assert any("edge of the field" in sentence for sentence in warned)


@pytest.mark.parametrize("method", MEM)
def test_data_that_close_no_triangle_are_refused(obs, method):
    hub = obs.array.index("LMT")
    with pytest.raises(polmem.DataError, match="no triangle"):
        reconstruct(obs.take((obs.station1 == hub) | (obs.station2 == hub)), method=method)
