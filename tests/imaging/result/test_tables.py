"""An error that is put on one baseline, or on one station, shows there."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem import plots
from polmem.cli.main import main

FACTOR = 1.06 * np.exp(1j * np.radians(4))
POINT = {"fov": "2mas", "npix": 32, "sky": "compact", "starts": 1, "average_time": 0}


@pytest.fixture(scope="module")
def clean():
    """Faint enough that noise limits the image, and not the least noise floor."""
    core = polmem.simulation.model("gaussian", flux=0.4, size="0.15mas", frequency="43GHz")
    core = replace(core, p=(0.05 + 0.1j) * core.i)
    return polmem.simulate(core, "VLBA", ideal=True, thermal_noise=True, cadence="30min")


def imaged(obs, **options):
    with warnings.catch_warnings(action="ignore", category=polmem.PolmemWarning):
        return polmem.reconstruct(obs, **POINT | options)


def on(obs, *names):
    places = [obs.array.index(name) for name in names]
    return np.isin([obs.station1, obs.station2], places).sum(axis=0) == len(names)


def times(obs, factors):
    return replace(obs, correlations=obs.correlations * factors[:, None])


def pair(row):
    return {row["station1"], row["station2"]}


@pytest.fixture(scope="module")
def bad_baseline(clean):
    """It also has station gains, which must not show."""
    random = np.random.default_rng(0).normal(size=(2, clean.scan.max() + 1, len(clean.array)))
    gains = np.exp(0.05 * random[0] + 2j * random[1])
    factors = gains[clean.scan, clean.station1] * gains[clean.scan, clean.station2].conj()
    return imaged(times(clean, factors * np.where(on(clean, "FD", "NL"), FACTOR, 1)))


def test_good_data_leave_noise_of_the_stated_size(clean):
    result = imaged(clean, selfcal=False)
    pairs, stations = result.residual_tables.by_baseline(), result.residual_tables.by_station()
    assert tuple(stations["station"]) == clean.stations
    assert 2 * pairs["samples"].sum() == stations["samples"].sum() == 2 * len(result.data)
    for name in ("chi2", "chi2_cross"):
        assert np.average(pairs[name], weights=pairs["samples"]) == pytest.approx(1, abs=0.12)
    for off, name in ((pairs["amplitude"] - 1, "amplitude"), (pairs["phase"], "phase")):
        assert 0.6 < np.std(off / pairs[f"{name}_error"]) < 1.2


def test_a_steady_error_shows_on_its_baseline(bad_baseline):
    pairs = bad_baseline.residual_tables.by_baseline()
    phases = pairs["phase"] / pairs["phase_error"]
    for measure in (pairs["chi2"], (pairs["amplitude"] - 1) / pairs["amplitude_error"], phases):
        assert pair(worst := pairs[np.argmax(measure)]) == {"FD", "NL"}
    # The gains and the image take up a part.
    assert 1.03 < worst["amplitude"] < abs(FACTOR)
    assert 2 < worst["phase"] < 4


def test_a_noisy_station_shows_with_the_files_errors_whatever_the_fit_assumed(clean):
    noise = np.random.default_rng(1).normal(size=(len(clean), 4, 2)) @ [1, 1j] * clean.sigma
    noisy = replace(clean, correlations=clean.correlations + 3 * noise * on(clean, "OV")[:, None])
    result = imaged(noisy, noise_scale="OV=10", noise_floor=0.05, outliers=False, selfcal=False)
    stations = result.residual_tables.by_station()
    own = stations["station"] == "OV"
    assert stations["chi2_cross"][own][0] == pytest.approx(1 + 3**2, rel=0.2)
    assert stations["chi2"][own][0] == pytest.approx(1 + 3**2, rel=0.25)
    assert stations["chi2"][~own].max() < 3


def test_a_gain_that_is_not_solved_shows_at_its_station_with_its_sign(clean):
    k = clean.array.index("LA")
    factors = np.where(clean.station1 == k, FACTOR, np.where(clean.station2 == k, FACTOR.conj(), 1))
    result = imaged(times(clean, factors), method="clean", sky=None, starts=None)
    stations = result.residual_tables.by_station()
    (row,) = stations[stations["station"] == "LA"]
    assert (row["amplitude"], row["phase"]) == (
        stations["amplitude"].max(),
        stations["phase"].max(),
    )
    assert row["amplitude"] > 1.03
    assert row["phase"] == pytest.approx(4, abs=1)


def test_outliers_are_counted_even_on_a_baseline_that_was_not_fitted():
    obs = polmem.simulate("crescent", "EHT2017", ideal=True, thermal_noise=True, cadence="20min")
    hit = [
        *np.flatnonzero(on(obs, "ALMA", "APEX"))[:1],
        *np.flatnonzero(on(obs, "ALMA", "LMT"))[:2],
    ]
    values = obs.correlations.copy()
    values[hit, 0] += 5
    result = imaged(replace(obs, correlations=values), fov="128uas", polarization=False)
    pairs, stations = result.residual_tables.by_baseline(), result.residual_tables.by_station()
    counts = {f"{a}-{b}": n for a, b, n in pairs.iterrows("station1", "station2", "outliers") if n}
    assert counts == result.outliers.to_dict() == {"ALMA-APEX": 1, "ALMA-LMT": 2}
    assert stations["outliers"][stations["station"] == "ALMA"] == [3]
    assert "chi2_cross" not in pairs.colnames
    rows = json.loads(json.dumps(result.residual_tables.to_dict(), allow_nan=False))["baselines"]
    (within,) = (row for row in rows if pair(row) == {"ALMA", "APEX"})
    assert (within["samples"], within["chi2"], within["phase"]) == (0, None, None)
    assert "Outliers" in [ax.get_title("left") for ax in plots.baselines(result).axes]


def test_a_saved_result_has_the_same_tables(bad_baseline, tmp_path):
    bad_baseline.write(tmp_path / "a.fits")
    again = polmem.read_result(tmp_path / "a.fits")
    assert again.residual_tables.to_dict() == bad_baseline.residual_tables.to_dict()


def test_the_figure_is_darkest_on_the_bad_baseline(bad_baseline):
    squares = {ax.get_title("left"): ax for ax in plots.baselines(bad_baseline).axes}
    for title in ("Reduced χ² of Stokes I", "Mean amplitude above the model’s (%)"):
        names = [label.get_text() for label in squares[title].get_yticklabels()]
        light = squares[title].images[0].get_array().sum(axis=-1)
        assert {names[k] for k in np.unravel_index(light.argmin(), light.shape)} == {"FD", "NL"}
    with pytest.raises(polmem.OptionError, match="saved before"):
        plots.baselines(replace(bad_baseline, residual_tables=None))


def test_the_command_prints_and_draws_them(clean, tmp_path, capsys):
    clean.write(data := tmp_path / "a.csv")
    command = ["image", str(data), "-o", str(tmp_path / "a.fits"), "--method", "clean"]
    main([*command, "--fov", "2mas", "--baselines"])
    assert "the 10 of 45 with the highest χ² first" in capsys.readouterr().out
    assert (tmp_path / "a_baselines.png").read_bytes().startswith(b"\x89PNG")
    main([*command, "--fov", "2mas", "--baselines", "--json", "--overwrite"])
    printed = json.loads(capsys.readouterr().out)
    saved = polmem.read_result(tmp_path / "a.fits").residual_tables.to_dict()
    assert {name: printed[name] for name in ("baselines", "stations")} == saved
