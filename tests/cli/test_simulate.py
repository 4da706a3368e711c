import warnings

import numpy as np
import pytest

from polmem import read_image, read_observation, simulate
from polmem.cli.main import main


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words, model="crescent", array="EHT2017"):
        files = ["--model", str(model), "--array", str(array), "-o", "out.uvfits"]
        return main(["simulate", *files, *words])

    return run


def test_the_file_holds_what_the_library_simulates(command, capsys):
    assert (
        command("--seed", "3", "--hours", "1", "5", "--leakage", "0.02", "--no-random-phases") == 0
    )
    expected = simulate(
        "crescent", "EHT2017", seed=3, hours=(1, 5), leakage=0.02, random_phases=False
    )
    written = read_observation("out.uvfits")
    assert written.correlations == pytest.approx(expected.correlations, abs=1e-6)
    assert written.provenance.simulated
    assert "No data from" in capsys.readouterr().out


def test_stations_and_position_can_be_changed_and_the_truth_kept(command):
    changes = "--drop", "APEX", "--sefd", "LMT=36", "--dec", "-40deg", "--truth", "truth.fits"
    assert command("--ideal", *changes) == 0
    obs, truth = read_observation("out.uvfits"), read_image("truth.fits")
    assert "APEX" not in obs.stations
    assert np.degrees([obs.source.dec, truth.source.dec]) == pytest.approx(-40)
    assert obs.sigma.min() == pytest.approx(np.sqrt(70 * 36 / 2.4e11) / 0.88)
    assert obs.correlations == pytest.approx(obs.predicted(truth).correlations, abs=1e-5)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--drop", "GBT"], "no station 'GBT'"),
        (["--sefd", "LMT"], "STATION=JY"),
        (["--dec=-89deg", "--drop", "SPT", "ALMA", "APEX"], "never rises"),
        (["--frequency", "23000GHz"], "too coarse"),
        (["--frequency", "230"], "frequency of 230 Hz"),
        (["--truth", "out.uvfits"], "named twice"),
    ],
)
def test_bad_input_gets_one_sentence_and_no_file(command, capsys, tmp_path, words, cause):
    assert command(*words) == 2
    (sentence,) = capsys.readouterr().err.splitlines()
    assert cause in sentence
    assert not list(tmp_path.iterdir())


def test_a_malformed_array_file_is_named(command, capsys, tmp_path):
    (tmp_path / "array.txt").write_text("PV 5088967.9 -301681.6\n")
    assert command(array="array.txt") == 2
    assert "array.txt" in capsys.readouterr().err


def test_a_file_is_replaced_only_on_request(command, tmp_path):
    (tmp_path / "out.uvfits").write_text("precious")
    assert command() == 2
    assert (tmp_path / "out.uvfits").read_text() == "precious"
    assert command("--overwrite") == 0


@pytest.mark.peers
def test_ehtim_finds_the_same_tracks_amplitudes_and_ratios(command, outside, require):
    require("ehtim")
    model, array = outside("models/avery_m87_1_eofn.txt"), outside("arrays/EHT2017_planned.txt")
    assert command("--ideal", model=model, array=array) == 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import ehtim

        ours = ehtim.obsdata.load_uvfits("out.uvfits")
        image = ehtim.image.load_txt(str(model), pulse=ehtim.observing.pulses.deltaPulse2D)
        theirs = image.observe_same_nonoise(ours, ttype="direct").data
        sites = [ours.tarr[[ours.tkey[name] for name in ours.data[end]]] for end in ("t1", "t2")]
        vectors = [np.stack([site[axis] for axis in "xyz"], axis=1) for site in sites]
        sidereal = ehtim.observing.obs_helpers.utc_to_gmst(ours.data["time"], ours.mjd)
        hour = (sidereal - ours.ra) * np.pi / 12
    x, y, z = (vectors[0] - vectors[1]).T * ours.rf / 299792458
    dec, data = np.radians(ours.dec), ours.data
    u = np.sin(hour) * x + np.cos(hour) * y
    v = np.sin(dec) * (np.sin(hour) * y - np.cos(hour) * x) + np.cos(dec) * z
    assert (np.hypot(data["u"] - u, data["v"] - v) < 0.01 * np.hypot(u, v)).all()
    assert np.abs(data["vis"]) == pytest.approx(np.abs(theirs["vis"]), rel=1e-3)
    ratios = [(table["qvis"] + 1j * table["uvis"]) / table["vis"] for table in (data, theirs)]
    assert ratios[0] == pytest.approx(ratios[1], rel=1e-3)


@pytest.mark.peers
def test_pyuvdata_reads_the_output(command, require):
    require("pyuvdata")
    assert command() == 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from astropy.utils import iers
        from pyuvdata import UVData

        with iers.conf.set_temp("auto_download", False):
            theirs = UVData.from_file("out.uvfits")
    ours = np.abs(read_observation("out.uvfits").correlations)
    assert np.sort(np.abs(theirs.data_array), axis=None) == pytest.approx(np.sort(ours, axis=None))
