import warnings
from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem import DataError, simulation
from polmem.calibration import solve_leakage
from polmem.calibration.leakage import LeakageFit, leakage_prior
from polmem.core.samples import LL, LR, RL, RR
from polmem.imaging import check_derivatives
from polmem.imaging.terms.base import pack
from polmem.imaging.terms.data_terms import leaky_ratio
from polmem.instrument import geometry
from polmem.instrument.sites import SITES
from polmem.simulation import corrupt

QUIET = {"thermal_noise": False, "gain_error": 0, "opacity": 0, "random_phases": False}


def test_the_term_is_the_gaussian_marginal_and_has_its_gradient(exact):
    data = corrupt(exact.select(uv_min=1e8, hours=(3, 6)), leakage=0.05)[0]
    term = leaky_ratio(data, LeakageFit.of(leakage_prior([data], 0.07, [True]), None))
    random = np.random.default_rng(0)
    model = random.normal(size=(3, len(data), 2)).view(complex)[..., 0] * 0.05 + [[1], [0], [0]]
    none = np.empty((0, 0, 0))
    value = pack([term.times(0.3)]).add(model, np.zeros_like(model), none, none)

    # RL/I and conj(LR/I) share the unknowns D_R and conj(D_L), with the stations' roles swapped.
    turn = np.exp(2j * geometry.field_rotation(data.array, data.source, data.time))
    first, second = (turn * np.eye(len(data.array))[end] for end in (data.station1, data.station2))
    design = np.block([[first, second], [second, first]])
    ratios, (i, q, u) = data.ratios(), model
    order = np.argsort(ratios.mirrored, kind="stable")
    i = (np.abs(i) ** 2 + data.sigma_i**2 / 4) / i.conj()  # The term softens nulls.
    residual = ratios.value[order] - np.append((q + 1j * u) / i, ((q - 1j * u) / i).conj())
    covariance = np.diag(ratios.sigma[order] ** 2) + 0.07**2 * design @ design.conj().T
    assert value == pytest.approx(
        0.3 * np.vdot(residual, np.linalg.solve(covariance, residual)).real
    )
    assert check_derivatives(term.times(0.3), data) < 1e-6


@pytest.mark.parametrize("rotating", [False, True])
def test_large_leakage_comes_back_and_off_beyond_first_order(truth, exact, columns, rotating):
    obs, injected = corrupt(exact, leakage=0.15, field_rotation=rotating, **QUIET)
    found = solve_leakage(replace(obs, sigma=obs.sigma / 100), truth, derotated=not rotating)
    assert found.d_terms == pytest.approx(injected.d_terms[columns(obs)], abs=1e-3)
    assert found.apply(obs).correlations == pytest.approx(exact.correlations, abs=1e-3)
    assert ("still in" if rotating else "already removed") in str(found)


def test_errors_match_the_scatter_whatever_the_gains(truth, exact, columns):
    deviations = []
    for seed in range(6):
        obs, injected = corrupt(exact, seed=seed, leakage=0.05)
        found = solve_leakage(obs, truth)
        deviations += [(found.d_terms - injected.d_terms[columns(obs)]) / found.sigma]
    assert np.std(np.array(deviations).view(float)) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("mount", ["alt-az", "equatorial", "nasmyth-left", "nasmyth-right"])
def test_every_mount_is_followed_and_one_that_does_not_turn_is_named(truth, columns, mount):
    array = simulation.array("EHT2017").change("LMT", mount=mount)
    obs, injected = corrupt(polmem.simulate(truth, array, ideal=True), leakage=0.05)
    found = solve_leakage(obs, truth)
    assert found.d_terms == pytest.approx(injected.d_terms[columns(obs)], abs=0.01)
    assert found.to_dict()["LMT"]["mount"] == mount
    assert ("LMT" in found.poorly_covered) == (mount == "equatorial")


def test_intra_site_baselines_may_see_another_polarization(truth, exact, columns):
    extended = np.outer(exact.uv_distance < 1e8, [1, 1, 0.2 + 0.1j, 0.2 - 0.1j])
    wider = replace(exact, correlations=exact.correlations + extended)
    obs, injected = corrupt(wider, leakage=0.05, **QUIET)
    found, without = (solve_leakage(data, truth) for data in (obs, obs.select(uv_min=1e8)))
    assert found.d_terms == pytest.approx(injected.d_terms[columns(obs)], abs=2e-3)
    for name in ("APEX", "JCMT", "SMA"):
        assert found.to_dict()[name]["sigma"][0] < without.to_dict()[name]["sigma"][0]


def test_a_station_with_one_feed_keeps_its_gaps_and_has_one_d_term(truth, exact):
    obs, injected = corrupt(exact, leakage=0.05, **QUIET)
    sigma, lone = obs.sigma.copy(), obs.array.index("JCMT")
    sigma[np.ix_(obs.station1 == lone, [LL, LR])] = np.inf
    sigma[np.ix_(obs.station2 == lone, [LL, RL])] = np.inf
    obs = replace(obs, sigma=sigma)
    found = solve_leakage(obs, truth)
    row = found.stations.index("JCMT")
    assert found.d_terms[row] == pytest.approx([injected.d_terms[lone, 0], 0], abs=5e-3)
    assert found.sigma[row, 1] == pytest.approx(0.1)
    corrected = found.apply(obs)
    assert np.array_equal(corrected.sigma, sigma)
    assert corrected.correlations[:, RR] == pytest.approx(exact.correlations[:, RR], abs=0.01)


def test_a_station_can_be_held_free_of_leakage(truth, exact):
    found = solve_leakage(corrupt(exact, leakage=0.05)[0], truth, scatter={"PV": 0})
    assert found.to_dict()["PV"]["d_r"] == pytest.approx([0, 0], abs=1e-6)


def test_what_cannot_be_solved_is_refused(truth, exact):
    with pytest.raises(DataError, match="no cross hands"):
        solve_leakage(replace(exact, sigma=exact.sigma * [1, 1, np.inf, np.inf]), truth)
    moved = exact.array.change("SMT", mount=None, position=(6.37e6, 0, 0))
    with pytest.raises(DataError, match="mount of SMT"):
        solve_leakage(replace(exact, array=moved), truth)
    with pytest.raises(DataError, match="which no feed has"):
        solve_leakage(corrupt(exact, leakage={"LMT": (0.95, 0.95)})[0], truth)


@pytest.mark.peers
@pytest.mark.parametrize("derotated", [False, True])
def test_leakage_that_ehtim_injects_comes_back(outside, require, tmp_path, derotated):
    require("ehtim")
    model = outside("models/jason_mad_eofn.txt")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import ehtim

        array = ehtim.array.load_txt(str(outside("arrays/EHT2017_m87.txt")))
        drawn = np.random.default_rng(0).normal(0, 0.04, (2, len(array.tarr), 2)).view(complex)
        array.tarr["dr"], array.tarr["dl"] = drawn[..., 0]
        sky = ehtim.image.load_txt(str(model), pulse=ehtim.observing.pulses.deltaPulse2D)
        sky.vvec = 0 * sky.ivec
        effects = {"jones": True, "dcal": False, "frcal": derotated, "dterm_offset": 0}
        made = sky.observe(
            array, 60, 1800, 0, 24, 4e9, ttype="direct", add_th_noise=False, **effects
        )
        made.save_uvfits(str(tmp_path / "ehtim.uvfits"))
    obs = polmem.read_observation(tmp_path / "ehtim.uvfits")
    obs = replace(obs, array=polmem.Array(SITES[name] for name in obs.array.names))
    found = solve_leakage(obs, polmem.read_image(model), derotated=derotated)
    injected = {row["site"]: [row["dr"], row["dl"]] for row in array.tarr}
    assert found.d_terms == pytest.approx(np.array([injected[n] for n in found.stations]), abs=5e-3)
