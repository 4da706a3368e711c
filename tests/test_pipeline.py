"""`reconstruct` as a user meets it."""

import threading
import warnings
from dataclasses import replace

import numpy as np
import pytest
from astropy import units

import polmem
from polmem import analysis, reconstruct
from polmem.core.samples import CROSS
from polmem.core.units import UAS

FIELD = {"fov": "126uas", "npix": 32}
QUICK = FIELD | {"flux": 1, "starts": 6, "iterations": 60}
MEM = ["robust", "closure", "paper"]


@pytest.fixture(scope="module")
def truth():
    return polmem.simulation.model("crescent")


@pytest.fixture(scope="module")
def obs(truth):
    return polmem.simulate(truth, "EHT2017_planned", cadence="30min", seed=1)


@pytest.fixture(scope="module")
def result(obs):
    return reconstruct(obs)


def quietly(obs, **options):
    """For runs that are cut short or misled on purpose, and so may warn."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", polmem.PolmemWarning)
        return reconstruct(obs, **options)


def errors(result, truth):
    return analysis.compare(result.image, truth, beam=result.beam.scaled(0.5))


def test_with_no_options_the_truth_comes_back(result, truth):
    found = errors(result, truth)
    assert found.nrmse_i < 0.1
    assert found.nrmse_p < 0.15
    assert result.image.flux == pytest.approx(truth.flux, rel=0.07)
    assert all(0.5 < chi2 < 1.5 for chi2 in result.chi2.values())


def test_every_choice_is_stored_and_printed_with_its_reason(result):
    chosen = {"fov", "npix", "flux", "average_time", "noise_floor", "gain_scatter", "smoothness"}
    assert chosen <= result.reasons.keys() == result.settings.given().keys() - {"method"}
    assert all(reason in result.summary() for reason in result.reasons.values())
    assert all(result.chi2_file[name] > chi2 for name, chi2 in result.chi2.items())
    # The simulator's 10% errors of the SEFDs are 5% of the voltage gains.
    assert np.median(list(result.settings.gain_scatter.values())) == pytest.approx(0.05, rel=0.3)


def test_the_chosen_settings_can_all_be_given_back(result, obs, truth):
    again = reconstruct(obs, result.settings)
    assert again.settings == result.settings
    assert errors(again, truth).nrmse_i < 0.1


def test_a_saved_result_repeats_exactly_by_its_settings_and_its_code(obs, tmp_path):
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
def test_the_seed_decides_the_image_and_the_cores_do_not(obs, method):
    one, many, other = (
        quietly(obs, method=method, workers=workers, seed=seed, **QUICK).image
        for workers, seed in [(1, 0), (3, 0), (3, 1)]
    )
    np.testing.assert_array_equal(one.i, many.i)
    np.testing.assert_array_equal(one.p, many.p)
    assert not np.array_equal(one.i, other.i)


def test_the_closure_image_is_unchanged_by_any_station_gains(obs, truth):
    random, shape = np.random.default_rng(0), (obs.stamp[-1] + 1, len(obs.array))
    gains = np.exp(random.normal(0, 1, shape) + 1j * random.uniform(-np.pi, np.pi, shape))
    both = (gains[obs.stamp, obs.station1] * gains[obs.stamp, obs.station2].conj())[:, None]
    wild = replace(obs, correlations=obs.correlations * both, sigma=obs.sigma * np.abs(both))
    before, after = (reconstruct(o, method="closure", flux=1, **FIELD) for o in (obs, wild))
    assert set(before.chi2) == {"log_closure_amplitude", "closure_phase", "ratio"}
    assert errors(before, truth).nrmse_i < 0.15
    np.testing.assert_array_equal(after.image.i, before.image.i)
    np.testing.assert_array_equal(after.image.p, before.image.p)


def test_the_closure_method_keeps_the_flux_of_the_short_baselines(obs, truth):
    result = quietly(obs, method="closure", starts=2, iterations=30, **FIELD)
    assert result.image.flux == pytest.approx(truth.flux, rel=0.1)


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


def test_each_part_of_the_paper_recovers_the_truth_in_its_own_way(truth):
    obs = polmem.simulate(truth, "EHT2025", ideal=True, thermal_noise=True, cadence="90min")
    common = FIELD | {"method": "paper", "data_term": "visibility", "iterations": 100, "rounds": 3}
    seen = set()
    for part in PAPER_PARTS:
        result = quietly(obs, flux=1, **(common | part))
        found = errors(result, truth)
        assert found.nrmse_i < 0.15, part
        assert found.nrmse_p < 0.25, part
        seen.add(result.image.p.tobytes())
    assert len(seen) == len(PAPER_PARTS)


@pytest.mark.parametrize("method", MEM)
def test_m_max_bounds_the_polarization(obs, method):
    assert quietly(obs, method=method, m_max=0.1, **QUICK).image.m.max() < 0.1


@pytest.mark.parametrize("method", [*MEM, "clean"])
def test_a_mask_holds_for_intensity_and_polarization(obs, method):
    grid = polmem.Grid(**FIELD)
    inside = np.hypot(grid.x - 5 * UAS, grid.y[:, None]) < 40 * UAS
    options = FIELD if method == "clean" else QUICK
    image = quietly(obs, method=method, mask=polmem.Image(grid, inside), **options).image
    for plane in (image.i, image.p):
        assert plane[inside].any()
        assert not plane[~inside].any()


@pytest.mark.parametrize("method", [*MEM, "clean"])
@pytest.mark.parametrize(
    ("option", "by_hand"),
    [
        ({"uv_max": 6e9}, lambda obs: obs.select(uv_max=6e9)),
        ({"uv_min": 2e9}, lambda obs: obs.select(uv_min=2e9)),
        ({"deblur": "sgra"}, lambda obs: obs.deblur("sgra")),
        ({"noise_scale": 4}, lambda obs: replace(obs, sigma=4 * obs.sigma)),
    ],
    ids=["uv_max", "uv_min", "deblur", "noise_scale"],
)
def test_data_options_reach_intensity_and_polarization(obs, method, option, by_hand):
    options = {"method": method} | (FIELD if method == "clean" else QUICK) | {"iterations": 20}
    found, expected = quietly(obs, **options, **option), quietly(by_hand(obs), **options)
    np.testing.assert_array_equal(found.image.i, expected.image.i)
    np.testing.assert_array_equal(found.image.p, expected.image.p)


@pytest.mark.parametrize("method", MEM)
def test_each_noise_floor_reaches_its_own_products(obs, method):
    options = QUICK | {"method": method, "noise_floor": 0.05, "pol_noise_floor": 0.01}
    base = quietly(obs, **options)
    for name, plane in [("noise_floor", "i"), ("pol_noise_floor", "p")]:
        other = quietly(obs, **(options | {name: 0.2}))
        assert not np.array_equal(getattr(other.image, plane), getattr(base.image, plane))
    expected = obs.with_noise_floor(0.05, cross_hands=0.01).sigma
    np.testing.assert_allclose(base.data.sigma, expected)


def test_station_names_and_baseline_direction_do_not_matter(obs, truth):
    count = len(obs.array)
    stations = [replace(s, name=f"S{count - k}") for k, s in enumerate(obs.array)]
    ends = {name: count - 1 - getattr(obs, name) for name in ("station1", "station2")}
    renamed = replace(obs, array=polmem.Array(stations), **ends)
    assert (np.sort(renamed.u) == np.sort(-obs.u)).all()
    first, second = (reconstruct(each, flux=1, **FIELD) for each in (obs, renamed))
    change = errors(second, first.image)
    assert change.nrmse_i < 0.02
    assert change.nrmse_p < 0.02


def test_data_with_no_cross_hands_give_stokes_i_and_say_so(obs):
    sigma = obs.sigma.copy()
    sigma[:, CROSS] = np.inf
    parallel = replace(obs, sigma=sigma)
    result = quietly(parallel, **QUICK)
    assert result.image.p is None
    assert "no cross hands: Stokes I only" in result.summary()
    with pytest.raises(polmem.DataError, match="no cross hands"):
        reconstruct(parallel, polarization=True)


def test_flux_that_only_intra_site_baselines_see_stays_out_of_the_image(truth):
    obs = polmem.simulate(truth, "EHT2017", cadence="30min")
    extended = np.where(obs.uv_distance < 1e7, 2.5, 1)[:, None]
    result = reconstruct(replace(obs, correlations=obs.correlations * extended), **FIELD)
    assert "intra-site" in result.reasons["uv_min"]
    assert result.image.flux == pytest.approx(truth.flux, rel=0.15)
    assert errors(result, truth).nrmse_i < 0.15


def test_polarization_survives_the_nulls_of_a_knotty_jet():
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


def test_a_field_that_is_too_small_is_noticed(obs):
    warned = quietly(obs, **(QUICK | {"fov": "45uas"})).warnings
    assert any("edge of the field" in sentence for sentence in warned)


@pytest.mark.parametrize("method", [*MEM, "clean"])
@pytest.mark.parametrize("after", [1, 2])
def test_the_callback_sees_the_run_and_can_stop_it(obs, method, after):
    seen, threads = [], threading.active_count()

    def watch(progress):
        seen.append((progress, threading.current_thread()))
        return len(seen) == after

    endless = {"threshold": 0, "iterations": 10**8} if method == "clean" else {"starts": 2000}
    result = quietly(obs, method=method, callback=watch, **FIELD, **endless)
    assert result.stopped
    assert result.image.grid == polmem.Grid(**FIELD)
    assert [thread for _, thread in seen] == [threading.current_thread()] * after
    assert all(0 <= progress.fraction < 1 for progress, _ in seen)
    assert threading.active_count() == threads


def test_an_error_in_the_callback_ends_the_run(obs):
    with pytest.raises(ZeroDivisionError):
        reconstruct(obs, callback=lambda progress: progress.evaluations and 1 / 0, starts=2000)


@pytest.mark.parametrize("method", MEM)
def test_a_start_is_continued_from(obs, result, truth, method):
    again = quietly(obs, method=method, start=result.image, flux=1, iterations=30)
    assert again.image.grid.fov == pytest.approx(result.image.grid.fov)
    assert again.evaluations < 500
    assert errors(again, truth).nrmse_i < 0.12
    assert errors(again, truth).nrmse_p < 0.25


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_a_prior_places_the_image(obs, truth, method):
    prior = truth.shift("15uas", "0uas").restore(polmem.Beam("20uas"))
    image = quietly(obs, method=method, prior=prior, **QUICK).image
    east, wanted = (each.i.sum(axis=0) @ each.grid.x / each.flux for each in (image, prior))
    assert east == pytest.approx(wanted, abs=4 * UAS)


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_terms_of_ones_own_are_obeyed(obs, method):
    class NoStokesQ(polmem.imaging.Regularizer):
        polarized, weight = True, 1e12

        def evaluate(self, planes, grid):
            return np.sum(planes[1] ** 2), 2 * planes * [[[0]], [[1]], [[0]]]

    class Faint(polmem.imaging.DataTerm):
        weight = 1e6

        def evaluate(self, model, data):
            gradient = np.zeros_like(model)
            gradient[0] = 2 * model[0] * (data.uv_distance > 4e9)
            return np.sum(np.abs(gradient) ** 2) / 4, gradient

    plain = quietly(obs, method=method, **QUICK)
    no_q, faint = (quietly(obs, method=method, terms=[t], **QUICK) for t in (NoStokesQ(), Faint()))
    assert np.abs(no_q.image.p.real).sum() < 0.2 * np.abs(plain.image.p.real).sum()
    long = obs.select(uv_min=4e9)
    before, after = (np.abs(long.predicted(each.image).stokes_i).sum() for each in (plain, faint))
    assert after < 0.5 * before
    assert "terms=terms" in faint.code()


def test_quantities_and_strings_are_the_same():
    by_quantity = polmem.Settings(fov=128 * units.uas, flux=600 * units.mJy, average_time="2min")
    assert by_quantity.fov == pytest.approx(polmem.Settings(fov="0.128 mas").fov)
    assert (by_quantity.flux, by_quantity.average_time) == (pytest.approx(0.6), 120)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fov": 128}, "fov must be a finite number with one of the units"),
        ({"fov": "-1mas"}, "fov must be positive"),
        ({"fov": "1uas"}, "smaller than the finest fringe"),
        ({"fov": "1deg"}, "too coarse .*: use a smaller fov"),
        ({"fov": "1mas", "npix": 8}, "too coarse .*: use an npix of at least"),
        ({"settings": {"npix": 32}}, "settings must be a polmem.Settings, not dict"),
        ({"callback": True}, "callback must be a function"),
        ({"terms": len}, "terms must be a list"),
        ({"npix": 3}, "npix must be from 8"),
        ({"npix": 64.5}, "whole number"),
        ({"flux": float("nan")}, "flux must be a finite number"),
        ({"method": "magic"}, "method must be one of"),
        ({"entropy": "log"}, "belongs to method paper"),
        ({"fvo": "1mas"}, "did you mean fov"),
        ({"gain_scatter": {"Moon": 0.1}}, "no station 'Moon'"),
        ({"uv_min": 1e12}, "leaves none"),
        ({"workers": 0}, "workers must be positive"),
        ({"terms": [len]}, "DataTerm or Regularizer"),
        ({"mask": polmem.Image(polmem.Grid("1mas", 4), np.zeros((4, 4)))}, "nowhere"),
    ],
)
def test_an_impossible_option_is_refused_by_name(obs, options, cause):
    with pytest.raises(polmem.PolmemError, match=cause):
        reconstruct(obs, **options)


@pytest.mark.parametrize("method", MEM)
def test_data_that_close_no_triangle_are_refused(obs, method):
    hub = obs.array.index("LMT")
    with pytest.raises(polmem.DataError, match="no triangle"):
        reconstruct(obs.take((obs.station1 == hub) | (obs.station2 == hub)), method=method)


@pytest.mark.parametrize("band", ["lo", "hi"])
def test_m87_has_the_published_ring_and_polarization(outside, band):
    obs = polmem.read_observation(outside(f"real/m87_2017_apr11_{band}.uvfits"))
    image = reconstruct(obs, fov="128uas", flux=0.6).image
    ring = analysis.measure_ring(image)
    polarization = analysis.measure_polarization(image, beam=polmem.Beam("20uas"))
    # EHT M87 Papers VI and VII.
    assert 39 < ring.diameter / UAS < 45
    assert 135 < np.degrees(ring.bright_angle) % 360 < 200
    assert polarization.m_net < 0.037
    assert 0.057 < polarization.m_mean < 0.107
    assert 0.04 < abs(ring.beta2) < 0.07
    assert -163 < np.degrees(np.angle(ring.beta2)) < -129


def test_3c111_matches_difmap_in_orientation_and_polarization_angle(outside):
    files = [outside(f"real/3C111_43GHz_{stokes}.fits") for stokes in "IQU"]
    difmap, beam = polmem.read_image(files, components=True), polmem.read_image(files[0]).beam
    obs = polmem.read_observation(outside("real/3C111_43GHz.uvf"))
    image = reconstruct(obs, fov="6mas", npix=96, iterations=200).image
    found = analysis.compare(image, difmap, beam=beam)
    assert found.nrmse_i < 0.1
    assert found.nrmse_p < 0.3
