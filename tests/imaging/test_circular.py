"""Stokes V, saved and joint D-terms, and mixed feeds, through whole runs."""

import json
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import polmem
from polmem import PolmemWarning, analysis, plots
from polmem.calibration import effects, joint_leakage
from polmem.cli.main import main
from polmem.imaging.methods import circular
from polmem.plots.display import png_bytes
from polmem.simulation import corrupt, model

QUICK = {"fov": "128uas", "npix": 32, "starts": 6, "iterations": 300}
FLAGS = [word for name, value in QUICK.items() for word in (f"--{name}", str(value))]


@pytest.fixture(scope="module")
def image(quietly):
    return partial(quietly, **QUICK)


@pytest.fixture(scope="module")
def exact():
    return polmem.simulate(model("crescent", npix=64), "EHT2017", ideal=True, cadence="40min")


@pytest.fixture(scope="module")
def truth():
    return model("crescent", npix=64, v=0.05, flux=2)


@pytest.fixture(scope="module")
def seen(exact, truth):
    return corrupt(exact.predicted(truth), rl_error=0.05)


@pytest.fixture(scope="module")
def result(seen, image):
    return image(seen[0], circular=True)


def error_of_v(result, truth):
    """Return the NRMSE of V at the beam, less its best multiple of I."""
    found = analysis.align(result.image, truth, beam=result.beam)
    found, true = (each.restore(result.beam, grid=truth.grid) for each in (found, truth))
    ours, theirs = (
        v - true.i * np.vdot(true.i, v) / np.vdot(true.i, true.i) for v in (found.v, true.v)
    )
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def test_v_comes_back_through_r_l_gains(result, truth, seen, columns):
    assert result.circular.significance > 5
    assert error_of_v(result, truth) < 0.35
    assert 0.6 < result.chi2["stokes_v"] < 1.3
    found = np.log(result.rl_gains.value.mean(axis=0) / seen[1].rl_gains[columns(seen[0])])
    assert np.std(found) < 0.02


def test_the_net_v_lies_within_its_error(result, truth):
    assert abs(result.circular.net - truth.v.sum() / truth.flux) < 2.5 * result.circular.net_sigma


def test_no_v_is_claimed_where_there_is_none(exact, image):
    result = image(corrupt(exact, rl_error=0.05, seed=1)[0], circular=True)
    assert not result.circular.detected
    assert np.abs(result.image.v).sum() < 0.002 * result.image.flux
    assert "not detected" in result.summary()


def test_a_uniform_v_is_claimed_if_the_gains_are_good(exact, image):
    sky = model("crescent", npix=64, m=0.9)
    sky = replace(sky, v=-0.4 * sky.i)
    found = image(corrupt(exact.predicted(sky))[0], circular=True).image
    assert found.v.sum() / found.flux == pytest.approx(-0.4, abs=0.05)
    assert (np.abs(found.p) ** 2 + found.v**2 <= found.i**2 * (1 + 1e-9)).all()


def test_weights_in_other_units_and_even_gains_are_noticed(image):
    obs = polmem.simulate("double", "EHT2017", hours=(2, 3), cadence="2min", integration="2min")
    obs = replace(obs, sigma=1e4 * obs.sigma, provenance=replace(obs.provenance, simulated=False))
    result = image(obs, circular=True)
    assert not result.circular.detected
    assert any("R/L gains are all but equal" in sentence for sentence in result.warnings)


def test_raw_m87_has_the_published_d_terms_and_little_v(outside, quietly):
    obs = polmem.read_observation(outside("real/m87_2017_apr11_lo_raw.uvfits"))
    result = quietly(obs, fov="128uas", flux=0.6, starts=16, leakage=True, circular=True)
    published = {"AZ": [2.8 + 9j, -3.5 + 10j], "LM": [2.5 + 3.5j, -1 + 1.5j]}  # M87 Paper VII
    for name, pair in published.items():
        found = result.leakage.d_terms[result.leakage.array.index(name)]
        assert 100 * found == pytest.approx(pair, abs=1.5)
    assert 0 < np.abs(result.image.restore(polmem.Beam("20uas")).v).sum() / 0.6 < 0.037


def test_a_saved_result_keeps_v_and_its_gains(result, seen, tmp_path):
    result.write(tmp_path / "a.fits")
    read = polmem.read_result(tmp_path / "a.fits")
    assert read.summary() == result.summary()
    # These two see only each other, within one site, so the image did not use them.
    with pytest.warns(polmem.PolmemWarning, match="no solution for JCMT, SMA, so 4 of"):
        assert read.calibrate(seen[0]).checksum == result.calibrate(seen[0]).checksum
    assert (polmem.read_image(tmp_path / "a.fits").v == result.image.v).all()
    assert png_bytes(plots.circular(read))
    with pytest.raises(polmem.OptionError, match="circular=True"):
        plots.image(replace(result.image, v=None), style="circular")


def test_raw_mixed_feeds_give_all_four_stokes_parameters(exact, truth, image, result, tmp_path):
    linear = replace(exact, array=exact.array.change("ALMA", feeds="linear")).predicted(truth)
    faults = {"leakage": 0.05, "rl_error": 0.05, "xy_error": {"ALMA": 1.2 * np.exp(2.5j)}}
    corrupt(linear, field_rotation=True, **faults)[0].write(
        tmp_path / "a.uvfits", native_feeds=True
    )
    raw = image(polmem.read_observation(tmp_path / "a.uvfits"), leakage=True, circular=True)
    ours, best = (analysis.compare(r.image, truth, beam=r.beam.scaled(0.5)) for r in (raw, result))
    assert raw.settings.derotated is False
    assert ours.nrmse_p < 1.5 * best.nrmse_p + 0.03
    assert error_of_v(raw, truth) < 0.4


@pytest.fixture(scope="module")
def night(exact):
    """Return two short tracks of different skies, a third, and the D-terms in all of them."""
    d_terms = corrupt(exact, leakage=0.07)[1].d_terms
    leakage = dict(zip(exact.array.names, map(tuple, d_terms), strict=True))
    sources = [
        polmem.simulate(
            model(name, npix=64, m=m, flux=2, source=polmem.Source(name, ra=ra, dec=dec)),
            "EHT2017", cadence="40min", leakage=leakage, seed=seed,
        )
        for seed, (name, m, ra, dec) in enumerate(
            [("ring", 0.1, "194deg", "-6deg"), ("double", 0.05, "134deg", "20deg"),
             ("crescent", 0.2, "188deg", "12deg")]
        )
    ]  # fmt: skip
    return sources, leakage


@pytest.fixture(scope="module")
def shared(night):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PolmemWarning)
        return joint_leakage(night[0][:2], **QUICK)


def test_two_sources_give_better_d_terms_than_one(night, shared, image):
    true = np.array([night[1][name] for name in shared.stations])
    assert np.abs(shared.d_terms - true).max() < 0.01
    assert np.sqrt(np.mean(np.abs((shared.d_terms - true) / shared.sigma) ** 2) / 2) < 2
    alone = image(night[0][1], leakage=True).leakage
    rows = [shared.array.index(name) for name in alone.stations]
    assert (shared.sigma[rows] < alone.sigma).all()
    assert shared.sources == ("ring", "double")


def test_saved_d_terms_mend_another_source(night, shared, image, tmp_path):
    shared.write(tmp_path / "night.json")
    target, true = night[0][2], model("crescent", npix=64, flux=2)
    mended, ignored = image(target, dterms=tmp_path / "night.json"), image(target, leakage=False)
    good, bad = (analysis.compare(r.image, true, beam=r.beam).nrmse_p for r in (mended, ignored))
    assert good < 0.5 * bad
    expected = mended.gains.apply(shared.apply(target))
    assert mended.calibrate(target).correlations == pytest.approx(expected.correlations)
    later = replace(
        target, time=target.time + 1
    )  # The gains do not hold there, and were not asked for.
    assert mended.calibrate(later).correlations == pytest.approx(shared.apply(later).correlations)
    mended.write(tmp_path / "a.fits")
    namespace = {"obs": target}
    program = (
        polmem.read_result(tmp_path / "a.fits").code().replace("reconstruct(obs,", "Settings(")
    )
    exec(program, namespace)
    assert (namespace["result"].dterms.d_terms == shared.d_terms).all()


def test_saved_d_terms_are_the_prior_of_a_further_solution(night, shared, image):
    further = image(night[0][2], dterms=shared, leakage=True).leakage
    rows = [shared.array.index(name) for name in further.stations]
    assert (further.sigma < shared.sigma[rows]).all()
    assert np.abs(further.d_terms - [night[1][name] for name in further.stations]).max() < 0.01


def test_d_terms_that_do_not_suit_the_data_are_named(night, shared, image):
    target, clean = night[0][2], {"method": "clean", "iterations": 1, "starts": None}
    other = replace(shared, frequency=86e9, after_rl_gains=True, sigma=shared.sigma + 0.02)
    said = " ".join(image(target, dterms=other, **clean).warnings)
    assert "differ (86 and 230 GHz)" in said
    assert "solved with circular" in said
    assert "uncertain by over 1%" in said
    renamed = replace(shared, array=shared.array.change("SMT", name="SMZ"))
    with pytest.raises(polmem.DataError, match="not of SMT"):
        image(target, dterms=renamed)


def test_sources_that_cannot_share_d_terms_are_refused(night):
    first, second, _ = night[0]
    for others, cause in [
        (first, "twice"),
        (replace(second, frequency=second.frequency / 2), "one band"),
        (replace(second, array=second.array.change("LMT", mount="alt-az")), "disagree .* LMT"),
        (replace(second, sigma=second.sigma * [1, 1, np.inf, np.inf]), "double: .* no cross"),
    ]:
        with pytest.raises(polmem.PolmemError, match=cause):
            joint_leakage([first, others])


def test_the_commands_simulate_solve_save_and_apply(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    array = "--array EHT2017 --cadence 60min --linear ALMA --rl-error 0.03 --xy-error 0.3"
    assert main(f"simulate --model crescent -o a.uvfits --leakage 0.05 {array}".split()) == 0
    assert main([*["leakage", "a.uvfits", "-o", "night.json", "--circular"], *FLAGS]) == 0
    assert "ALMA has an X/Y gain" in capsys.readouterr().out
    words = f"simulate --model double --circular 0.1 -o b.uvfits --leakage 0.05 {array}"
    assert main(words.split()) == 0
    capsys.readouterr()
    words = "image b.uvfits -o b.fits --dterms night.json --circular --calibrated c.uvfits --json"
    assert main([*words.split(), *FLAGS]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["circular"]["detected"]
    assert facts["chi2_file"]["ratio"] < 3
    assert {"night.png", "b_circular.png", "c.uvfits"} < {path.name for path in tmp_path.iterdir()}


def test_stokes_v_stays_within_the_memory_of_a_matrix_and_says_so(image, seen, truth, monkeypatch):
    sizes, fit = [], circular.HandProblem.fit
    monkeypatch.setattr(circular, "MOST_ENTRIES", 20_000)
    monkeypatch.setattr(effects, "_ROWS_AT_ONCE", 50)
    monkeypatch.setattr(
        circular.HandProblem,
        "fit",
        lambda self, sky, sigma: sizes.append(sky[0].design.size) or fit(self, sky, sigma),
    )
    result = image(seen[0], circular=True)
    assert max(sizes) < 24_000
    assert any("Stokes V was fitted to" in each for each in result.warnings)
    assert result.circular.detected
