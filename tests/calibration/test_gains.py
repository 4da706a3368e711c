from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

import polmem
from polmem import DataError, OptionError
from polmem.calibration import solve_gains
from polmem.core.samples import COLUMNS
from polmem.simulation import Instrument, corrupt


def with_gains(obs, gains):
    return Instrument(gains=gains, d_terms=np.zeros((len(obs.array), 2))).apply(obs)


def random_gains(rows, obs, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, rows, len(obs.array)))
    return np.exp(0.1 * real + 3j * imaginary)


def precise(obs):
    return replace(obs, sigma=obs.sigma * 1e-4)


def test_injected_gains_come_back_within_their_noise(truth, exact, columns):
    amplitude, phase = [], []
    for seed in range(4):
        obs, injected = corrupt(exact, seed=seed, gain_error=0.2)
        found = solve_gains(obs, truth)
        error = found.value / injected.gains[:, columns(obs)]
        error /= np.exp(1j * np.angle(np.take_along_axis(error, found.reference[:, None], 1)))
        others = found.solved & (found.phase_sigma > 0)
        amplitude += [*(np.log(np.abs(error)) / found.amplitude_sigma)[found.solved]]
        phase += [*(np.angle(error)[others] / found.phase_sigma[others])]
    for deviations in np.array(amplitude), np.array(phase):
        assert np.sqrt(np.mean(deviations**2)) == pytest.approx(1, abs=0.15)
        assert np.abs(deviations).max() < 4.5


def test_the_gains_are_those_of_a_general_optimiser(truth, exact):
    obs = corrupt(exact.select(uv_min=1e8), seed=2)[0]
    obs = obs.take(obs.stamp == np.bincount(obs.stamp).argmax())
    model, count = obs.predicted(truth).stokes_i, len(obs.stations)
    first, second = np.searchsorted(
        np.union1d(obs.station1, obs.station2), [obs.station1, obs.station2]
    )

    def products(x):
        gains = np.exp(x[:count] + 1j * x[count:])
        return gains[first] * gains[second].conj()

    def residuals(x):
        return ((obs.stokes_i - products(x) * model) / obs.sigma_i).view(float)

    random = np.random.default_rng(0)
    starts = [np.append(np.zeros(count), random.uniform(-3, 3, count)) for _ in range(5)]
    best = min((least_squares(residuals, x, ftol=1e-13) for x in starts), key=lambda fit: fit.cost)
    calibrated = solve_gains(obs, truth, scatter=1e3).apply(obs)
    assert calibrated.stokes_i == pytest.approx(obs.stokes_i / products(best.x), rel=1e-4)


def test_applying_restores_every_product_and_scales_the_errors(truth, exact):
    clean = precise(exact)
    obs = with_gains(clean, random_gains(exact.stamp[-1] + 1, exact))
    calibrated = solve_gains(obs, truth).apply(obs)
    assert calibrated.correlations == pytest.approx(clean.correlations, abs=1e-3)
    assert calibrated.stokes_i / calibrated.sigma_i == pytest.approx(
        obs.stokes_i / obs.sigma_i * np.exp(1j * np.angle(calibrated.stokes_i / obs.stokes_i))
    )
    assert "gains" in calibrated.provenance.notes[-1]


def test_intra_site_baselines_keep_the_flux_that_the_image_lacks(truth, exact):
    short = (exact.uv_distance < 1e8)[:, None]
    wider = precise(replace(exact, correlations=exact.correlations * np.where(short, 2, 1)))
    obs = with_gains(wider, random_gains(exact.stamp[-1] + 1, exact))
    assert solve_gains(obs, truth).apply(obs).stokes_i == pytest.approx(wider.stokes_i, rel=0.01)


def test_a_longer_interval_lowers_the_errors(truth):
    obs = polmem.simulate(truth, "EHT2017", ideal=True, hours=(3, 3.15), cadence="60s")
    each, whole = (solve_gains(obs, truth, interval=time, scatter=1) for time in (None, "scan"))
    assert whole.times == pytest.approx(obs.time[None, [0, -1]], abs=1e-9)
    assert len(solve_gains(obs, truth, interval="5min").value) == 2
    expected = np.sum(each.phase_sigma[:, -1] ** -2) ** -0.5
    assert whole.phase_sigma[0, -1] == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(
    ("channels", "bands"), [(False, [0, 1, 2, 3, 4]), ("4MHz", [0, 0, 0, 0, 1]), (True, [0] * 5)]
)
def test_each_band_has_its_own_gains(truth, exact, channels, bands):
    one = precise(exact.select(hours=(3, 5)))
    repeated = {name: np.concatenate([getattr(one, name)] * 5) for name in COLUMNS}
    repeated["frequency"] = repeated["frequency"] + np.repeat(1e6 * np.arange(5), len(one))
    clean = replace(one, **repeated)
    obs = with_gains(clean, np.tile(random_gains(5, one)[bands], (one.stamp[-1] + 1, 1)))
    found = solve_gains(obs, truth, channels=channels)
    assert len(found.value) == (one.stamp[-1] + 1) * (max(bands) + 1)
    assert found.apply(obs).stokes_i == pytest.approx(clean.stokes_i, abs=1e-3)


def test_a_station_with_no_scatter_gets_phases_only(truth, exact):
    found = solve_gains(corrupt(exact)[0], truth, scatter={"ALMA": 0})
    amplitudes = dict(zip(found.stations, np.abs(found.value.T), strict=True))
    assert amplitudes["ALMA"] == pytest.approx(1, abs=1e-5)
    assert np.std(amplitudes["LMT"]) > 0.02


def test_baselines_out_of_range_are_not_solved_on(truth, exact):
    far = (exact.uv_distance > 5e9)[:, None]
    obs = replace(exact, correlations=np.where(far, 3j, 1) * exact.correlations)
    found = solve_gains(obs, truth, uv_max=5e9)
    assert found.value == pytest.approx(1, abs=1e-3)
    assert not found.solved.all()


def test_gains_apply_to_a_file_read_back_and_to_no_other_times(truth, exact, tmp_path):
    obs = corrupt(exact.select(hours=(3, 6)))[0]
    found = solve_gains(obs, truth)
    obs.write(tmp_path / "a.uvfits")
    again = found.apply(polmem.read_observation(tmp_path / "a.uvfits"))
    assert again.stokes_i == pytest.approx(found.apply(obs).stokes_i, abs=1e-5)
    with pytest.raises(DataError, match="no solution at MJD"):
        found.apply(exact.flag(hours=(3, 6)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scatter": {"Nowhere": 0.1}}, "no station 'Nowhere'"),
        ({"scatter": -1}, "at least 0"),
        ({"interval": -5}, "solution interval"),
        ({"uv_min": 1e12}, "No baseline"),
    ],
)
def test_bad_options_are_named(truth, exact, options, cause):
    with pytest.raises(polmem.PolmemError, match=cause):
        solve_gains(exact, truth, **options)


def test_the_model_must_be_an_image_with_flux(truth, exact):
    with pytest.raises(OptionError, match=r"obs must be a polmem\.Observation, not Image"):
        solve_gains(truth, exact)
    with pytest.raises(OptionError, match="no flux"):
        solve_gains(exact, replace(truth, i=0 * truth.i))
