"""What the UVFITS reader leaves out, says and refuses, and how it fares on public files."""

import json

import numpy as np
import pytest

import polmem
from polmem.core.units import SPEED_OF_LIGHT
from polmem.data.facts import facts
from polmem.instrument.geometry import station_uvw


def test_flags_nans_and_autocorrelations_are_left_out_and_counted(experiment, read, plain):
    e = experiment
    e.weights[0, 0, 0], e.values[0, 0, 0] = -3, np.nan
    e.weights[1, 0, 0] = np.nan
    e.values[2, 0, 0] = np.inf
    e.weights[3, 0, 0, :2] = 0
    e.weights[4, 0, 0, [0, 2]] = 0
    e.set("BASELINE", np.append((256 * e.first + e.second)[:-1], 257))
    e.set("WW", np.where(np.arange(24) == 22, np.nan, e.uvw[2]))
    obs = read(e)
    left_out = dict(obs.provenance.left_out)
    assert left_out == {
        "flagged": 3,
        "cross hands without Stokes I": 1,
        "autocorrelations": 6,
        "no time or baseline": 6,
    }
    assert len(obs) + sum(left_out.values()) == len(plain)
    assert obs.stokes_i[0] == e.values[4, 0, 0, 1]
    assert np.isinf(obs.sigma[0]).tolist() == [True, False, True, False]


def test_flag_table_is_applied(experiment, read, plain):
    experiment.header["DATE-OBS"] = "2017-04-10"
    experiment.extra(
        "FG",
        ANTS=("2J", [[2, 0], [1, 4]]),
        TIME_RANGE=("2E", [[1, 2], [0, 9999]]),
        IFS=("2J", [[1, 0], [2, 2]]),
        CHANS=("2J", [[0, 0], [2, 3]]),
        PFLAGS=("4X", [[True] * 4, [False, False, True, False]]),
    )
    obs, expected = read(experiment), plain.flag(stations=["AZ"], hours=(24, 25))
    assert obs.stokes_i == pytest.approx(expected.stokes_i)
    no_rl = (obs.station1 == 0) & (obs.station2 == 3) & (obs.frequency > 43.07e9)
    assert (np.isinf(obs.sigma) == np.outer(no_rl, [False, False, True, False])).all()


@pytest.fixture
def two_sources(experiment):
    experiment.add("SOURCE", np.where(experiment.days < 0, 7, 2))
    experiment.extra(
        "SU",
        **{"ID._NO.": ("1J", [2, 5, 7])},
        SOURCE=("16A", ["OJ287", "UNSEEN", "3C279"]),
        RAEPO=("1D", [133.7, 0, 194.0]),
        DECEPO=("1D", [20.1, 0, -5.8]),
        FREQOFF=("2D", [[0, 1e6], [0, 0], [0, 0]]),
    )
    return experiment


def test_several_sources_are_listed(two_sources, read):
    with pytest.raises(
        polmem.FileError, match=r"sources 'OJ287', '3C279'; choose one with source="
    ):
        read(two_sources)
    with pytest.raises(polmem.FileError, match="no source 'M87', only 'OJ287', '3C279'"):
        read(two_sources, source="M87")


def test_a_source_is_chosen_with_its_own_position_and_frequencies(two_sources, read, plain):
    obs = read(two_sources, source="oj287")
    assert (obs.source.name, np.degrees(obs.source.dec)) == ("OJ287", pytest.approx(20.1))
    assert obs.correlations == pytest.approx(plain.correlations[72:])
    assert obs.frequency.max() == plain.frequency.max() + 1e6
    assert obs.provenance.left_out == (("other sources", 72),)
    assert obs.provenance.code.endswith("source='oj287')")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda e: e.weights.fill(0), "all 144 .* flagged"),
        (lambda e: e.weights[..., :2].fill(0), "only its cross hands are unflagged"),
        (lambda e: e.tables.pop("FQ"), "2 IFs, but no AIPS FQ"),
        (lambda e: e.drop("DATE"), "no DATE"),
        (lambda e: e.set("DATE", e.days), "Julian date"),
        (lambda e: e.set("UU", e.uvw[0] * 43e9), "too large to be in seconds"),
        (lambda e: e.drop("UU").add("UU---NCP", e.uvw[0]), "NCP"),
        (lambda e: e.set("BASELINE", 257), "no cross-correlations"),
        (lambda e: e.set("BASELINE", 256 + 9), "station 9"),
        (lambda e: e.add("SOURCE", e.first), "several sources"),
        (lambda e: e.tables.update(AN=e.stations([1, 2, 3, 3])), "same number"),
        (lambda e: setattr(e, "stokes", (7, 1)), "STOKES axis"),
    ],
)
def test_refusals_name_the_file_and_the_cause(change, cause, experiment, read):
    change(experiment)
    with pytest.raises(polmem.FileError, match=rf"x\.uvf: .*{cause}"):
        read(experiment)


@pytest.mark.parametrize(
    ("change", "doubt"),
    [
        (lambda e: e.extra("CL", TIME=("1D", [0])), r"calibration tables \(CL\)"),
        (lambda e: e.tables.update(AN=e.stations(POLTYA=("1A", list("XRRR")))), "AA linear"),
        (lambda e: e.header.update(BUNIT="K"), "in 'K'"),
    ],
)
def test_doubts_are_warned_of_and_noted(change, doubt, experiment, read):
    change(experiment)
    with pytest.warns(polmem.PolmemWarning, match=doubt) as caught:
        obs = read(experiment)
    assert obs.provenance.notes == (str(caught[0].message),)
    assert caught[0].filename.endswith("conftest.py")


def test_stations_without_distinct_names_stay_distinct(experiment, read):
    experiment.tables["AN"] = experiment.stations(ANNAME=("8A", ["OUT", "OUT", "", "PV"]))
    assert read(experiment).stations == ("#3", "OUT#1", "OUT#2", "PV")
    del experiment.tables["AN"]
    assert read(experiment).stations == ("1", "2", "3", "4")


@pytest.mark.parametrize(("frequency", "kept"), [(43e9, ["AA"]), (230e9, [])])
def test_mounts_that_are_all_zero_mean_nothing_at_nasmyth_foci(frequency, kept, experiment, read):
    experiment.frequency = (frequency, 8e6, 1)
    experiment.tables["AN"] = experiment.stations(MNTSTA=("1J", [0] * 4))
    assert [station.name for station in read(experiment).array if station.mount] == kept


def test_samples_far_apart_with_no_integration_time_are_scans(experiment, read):
    experiment.set("INTTIM", 0.0).set("DATE", experiment.days * 60, zero=2457854.5)
    assert read(experiment).scan[-1] == 3


def test_a_short_integration_is_believed(experiment, read):
    stated = np.linspace(1, 10, 24)
    assert np.unique(read(experiment.set("INTTIM", stated)).duration) == pytest.approx(stated)


def test_public_files_match_the_facts_that_astropy_reads(outside):
    for name, expected in json.loads(outside("uvfits_expected.json").read_text()).items():
        if not expected.get("refused"):
            found = facts(polmem.read_observation(outside(name)))
            for key, value in expected.items():
                slack = {"uv_max_lambda": 1e-5, "median_amplitude_jy": 0.02}.get(key, 0)
                assert found[key] == pytest.approx(value, rel=slack), (name, key)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("miriad_paper_XY.uvfits", "no Stokes I, only XY, from linear feeds"),
        ("pyuvdata_mwa_linear.uvfits", "samples are flagged"),
        ("smili_3C273_I.fits", "a FITS image, not UVFITS"),
    ],
)
def test_public_files_that_cannot_be_imaged(name, cause, outside):
    with pytest.raises(polmem.FileError, match=cause):
        polmem.read_observation(outside(f"formats/{name}"))


@pytest.mark.parametrize(
    "name",
    [
        "real/3C111_43GHz.uvf",
        "real/m87_2017_apr11_lo_leaky.uvfits",
        "formats/casa_0235+164_15GHz.uvf",
        "formats/multichan.vis",  # Its stations are mirrored.
        "formats/obit_table_form.uvtab",  # Offsets from the array's centre, and B1950.
    ],
)
def test_dates_stations_and_source_reproduce_the_files_own_baselines(name, outside):
    obs = polmem.read_observation(outside(name))
    obs = obs.take(np.arange(0, len(obs), 97))
    places, each = station_uvw(obs.array, obs.source, obs.time), np.arange(len(obs))
    u, v, _ = (places[each, obs.station1] - places[each, obs.station2]).T
    expected = (u + 1j * v) * obs.frequency / SPEED_OF_LIGHT
    assert np.abs(obs.u + 1j * obs.v - expected).max() < 0.01 * obs.uv_distance.max()


@pytest.mark.parametrize(
    ("name", "seconds", "scans"),
    [
        ("m87_2017_apr11_lo.uvfits", 10, 22),
        ("3C279_2013_apr.UVP", 30, 9),
        ("3C111_43GHz.uvf", 120, 18),
    ],
)
def test_scans_are_found_although_the_integration_times_are_wrong(name, seconds, scans, outside):
    obs = polmem.read_observation(outside(f"real/{name}"))
    gaps = np.diff(np.unique(obs.time)) * 86400
    assert set(obs.duration) == {seconds}
    assert obs.scan[-1] + 1 == 1 + (gaps > seconds + 31).sum() == scans
