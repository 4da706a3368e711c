"""What only looks like data, and weights and times that do not mean what they say."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import polmem
from polmem import PolmemWarning


def with_history(path, *lines):
    with fits.open(path, mode="update") as hdus:
        for line in lines:
            hdus[0].header.add_history(line)
    return path


@pytest.mark.parametrize(
    ("scale", "lines"),
    [
        (400, ["AIPS WTSCAL =  4.00000000000E+02 / CMPLX WTS=WTSCAL*(TAPE*BSCALE+BZERO)"]),
        (0.025, ["AIPS WTSCAL = 7", "FITLD", "AIPS   WTSCAL=2.5D-02"]),
        (-2, ["AIPS WTSCAL = -2."]),
        (1, ["AIPS WTSCAL = 400", "AIPS WTSCAL=1"]),
        (1, ["AIPS WTSCAL = 0.0", "WTMOD WTSCAL = 3"]),
    ],
)
def test_the_last_wtscal_scales_the_weights(scale, lines, experiment, plain, assert_same, tmp_path):
    experiment.weights /= scale
    path = with_history(experiment.write(tmp_path / "w"), *lines)
    assert_same(polmem.read_observation(path), plain)


def test_the_table_form_has_no_wtscal_of_its_own(experiment, plain, assert_same, tmp_path):
    experiment.write_table_form(tmp_path / "t")
    with pytest.warns(PolmemWarning, match="WTSCAL of 9 "):
        obs = polmem.read_observation(with_history(tmp_path / "t", "AIPS WTSCAL = 9"))
    assert_same(obs, plain)


def test_zeros_are_dead_product_by_product(experiment, read, plain):
    e = experiment
    e.values[0], e.values[1, 0, 0, 1], e.values[2, 0, 0, 2] = 0, 0, 0
    with pytest.warns(PolmemWarning, match=r"zero .*\(6 RR, 7 LL, 7 RL, 6 LR\)"):
        obs = read(e)
    assert obs.provenance.left_out == (("exactly zero", 6),)
    assert obs.stokes_i[0] == e.values[1, 0, 0, 0]
    assert np.argwhere(np.isinf(obs.sigma)).tolist() == [[0, 1], [1, 2]]


def test_a_dead_linear_feed_does_not_halve_stokes_i(experiment, read):
    experiment.stokes = (-5, -1)
    experiment.values[0, 0, 0, 1] = 0
    with pytest.warns(PolmemWarning, match="exactly zero"):
        assert len(read(experiment)) == 143


def test_cross_hands_that_are_all_zero(experiment, read):
    experiment.values[..., 2:] = 0
    with pytest.warns(PolmemWarning, match="144 RL, 144 LR"):
        assert not read(experiment).has_polarization
    experiment.values[..., 1] = experiment.values[..., 0]  # as in a model with no noise
    with pytest.warns(PolmemWarning, match="polarization=False"):
        assert read(experiment).has_polarization


def test_rows_with_no_baseline_are_dead(experiment, read):
    for name, values in zip(("UU", "VV", "WW"), experiment.uvw, strict=True):
        experiment.set(name, values * (np.arange(24) != 5))
    with pytest.warns(PolmemWarning, match="6 samples whose u, v and w are zero"):
        assert read(experiment).uv_distance.min() > 0


def test_an_empty_track_is_read_back_whole(tmp_path):
    track = polmem.simulation.tracks("EHT2017", polmem.simulation.M87, "230GHz", cadence="3h")
    track.write(tmp_path / "t.uvfits")
    assert len(polmem.read_observation(tmp_path / "t.uvfits")) == len(track)


def doubled(e, rows, *, reverse=False, seconds=0.0):
    """Append the rows again."""
    turn, hands = (-1, [0, 1, 3, 2]) if reverse else (1, [0, 1, 2, 3])
    again = e.values[rows][..., hands]
    e.values = np.concatenate([e.values, again.conj() if reverse else again])
    e.weights = np.concatenate([e.weights, e.weights[rows][..., hands]])
    changes = dict.fromkeys(("UU", "VV", "WW"), lambda x: turn * x)
    changes["DATE"] = lambda x: x + seconds / 86400
    changes["BASELINE"] = lambda x: x % 256 * 256 + x // 256 if reverse else x
    e.parameters = [
        (name, np.append(x, changes.get(name, np.copy)(x[rows])), *scaling)
        for name, x, *scaling in e.parameters
    ]


@pytest.mark.parametrize(
    ("rows", "options"),
    [(range(24), {}), (range(24), {"reverse": True}), ([3] * 40, {}), ([7, 9], {"seconds": 0.004})],
)
def test_rows_given_twice_count_once(rows, options, experiment, read, plain, assert_same):
    doubled(experiment, list(rows), **options)
    with pytest.warns(PolmemWarning, match="given twice"):
        obs = read(experiment)
    assert obs.provenance.left_out == (("given twice", 6 * len(rows)),)
    assert_same(obs, plain)


def test_a_row_for_each_hand_makes_one_sample(experiment, read, plain, assert_same):
    doubled(experiment, list(range(24)))
    experiment.weights[:24, ..., 1::2] = experiment.weights[24:, ..., ::2] = 0
    assert_same(read(experiment), plain)


def test_rivals_are_kept_with_a_warning_and_their_copies_are_not(experiment, read):
    doubled(experiment, [0, 0])
    experiment.values[24:] *= 1.01
    with pytest.warns(PolmemWarning) as caught:
        assert len(read(experiment)) == 150
    assert [str(w.message)[:16] for w in caught] == ["6 samples were g", "6 samples repeat"]


@pytest.fixture(scope="module")
def nights():
    def night(date, hours):
        return polmem.simulate("ring", "EHT2017", date=date, hours=hours, cadence="30min")

    return night


def concatenated(path, parts, days, dates, history):
    """Write each part as a subarray whose times are late by ``days``."""
    for k, part in enumerate(parts):
        part.write(path.with_name(f"{k}.csv"))
    whole = polmem.read_observation([path.with_name(f"{k}.csv") for k in range(len(parts))])
    whole.write(path)
    with fits.open(path, mode="update") as hdus:
        rows, first = hdus[0].data, hdus["AIPS AN"]
        time = rows.par("DATE") - 2400000.5
        for k, part in enumerate(parts[1:], start=1):
            own = (time > part.time[0] - 1e-4) & (time < part.time[-1] + 1e-4)
            rows.field("BASELINE")[own] += k / 100
            rows.field("_DATE")[own] += days[k - 1]
            hdus.append(first.copy())
            hdus[-1].header.update(EXTVER=k + 1, RDATE=dates[k - 1])
        hdus[0].header.add_history(history)
    return whole


@pytest.mark.parametrize(
    ("observed", "days", "dates", "history"),
    [
        (["2017-04-11", "2017-04-11"], [5, 10], ["2017-04-11", "2017-04-"], "DBCON"),
        (["2017-04-13", "2018-01-02"], [3, -256], ["13/04/17", "2018-01-02"], "DBCON"),
        (["2017-04-11"], [5], ["2017-04-16"], "no history"),
        (["2017-04-16"], [0], ["2017-04-11"], "DBCON"),  # It really was five days later.
        (["2017-04-11"], [0], ["2017-04-11"], "DBCON"),
    ],
)
@pytest.mark.filterwarnings("ignore:The dates of")  # The test itself joins epochs.
def test_subarrays_get_the_times_that_they_were_observed(
    observed, days, dates, history, nights, tmp_path
):
    parts = [
        nights(date, (2 * k + 1, 2 * k + 3)) for k, date in enumerate(["2017-04-11", *observed])
    ]
    whole = concatenated(tmp_path / "d", parts, days, dates, history)
    assert polmem.read_observation(tmp_path / "d").time == pytest.approx(whole.time, abs=1e-4)


@pytest.mark.parametrize(("history", "days"), [("DBCON RELEASE", 0), ("SPLIT", 5)])
def test_subarrays_whose_baselines_cannot_tell_are_warned_of(history, days, experiment, tmp_path):
    e = experiment
    e.tables["AN2"] = e.stations(version=2)
    e.set("BASELINE", 256 * e.first + e.second + 0.01 * (e.days > 0))
    e.set("DATE", e.days + 5 * (e.days > 0), zero=2457854.5)
    with pytest.warns(PolmemWarning, match="Subarray 2"):
        obs = polmem.read_observation(with_history(e.write(tmp_path / "d"), history))
    assert np.ptp(obs.time) == pytest.approx(days + 30 / 86400)


@pytest.mark.parametrize("dbcon", [True, False])
def test_each_subarray_has_its_own_clock_and_frequency(dbcon, experiment, plain, tmp_path):
    e, later = experiment, experiment.days > 0
    e.tables["AN"] = e.stations(header={"FREQ": 43e9})
    e.tables["AN2"] = e.stations(version=2, header={"FREQ": 44e9, "TIMSYS": "IAT"})
    e.set("BASELINE", 256 * e.first + e.second + 0.01 * later)
    e.set("DATE", e.days + 37 / 86400 * later, zero=2457854.5)
    obs = polmem.read_observation(with_history(e.write(tmp_path / "d"), "DBCON" * dbcon or "-"))
    assert obs.time == pytest.approx(plain.time, abs=1e-8, rel=0)
    assert obs.frequency == pytest.approx(plain.frequency + 1e9 * dbcon * (plain.hours > 24))
    assert obs.u == pytest.approx(plain.u)


@pytest.mark.parametrize(("kind", "adverb"), [("SN", "DOCALIB 1"), ("BP", "DOBAND 1")])
@pytest.mark.parametrize("rows", [0, 1])
def test_calibration_tables_say_how_to_apply_them(kind, adverb, rows, experiment, read):
    experiment.extra(kind, TIME=("1D", [0.0] * rows))
    advice = rf"\({kind}\) were not applied.* SPLIT with {adverb},"
    with pytest.warns(PolmemWarning, match=advice) if rows else nullcontext():
        assert len(read(experiment).provenance.notes) == rows


def test_zeros_in_memory_are_not_imaged(exact):
    from polmem.imaging.prepare.cleaning import prepare_data

    dropout = np.arange(len(exact)) % 7 == 0
    obs = replace(exact, correlations=exact.correlations * ~dropout[:, None])
    with pytest.warns(PolmemWarning, match="exactly zero"):
        data = prepare_data(obs, polmem.Settings(uv_min=0)).data
    assert len(data) == (~dropout).sum()
