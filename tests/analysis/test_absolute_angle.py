import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import polmem
from polmem import analysis, simulation
from polmem.cli.main import main

C = 299_792_458.0
QUICK = ["--method", "clean", "--fov", "128uas", "--npix", "32"]
IFS, ERRORS = np.array([228e9, 230e9]), np.radians([25, -70])


def test_a_turn_adds_to_the_angle_of_each_if_and_is_recorded(observe):
    obs = observe(frequencies=[8.1e9, 8.11e9, 8.4e9, 8.41e9])
    wanted = np.angle(0.3 + 0.4j) / 2 + np.radians(np.where(obs.frequency < 8.2e9, 10, -35))
    for turn in (["10deg", "-35deg"], {"8.405GHz": "-35deg", 8.105e9: "10deg"}):
        turned = obs.turn_evpa(turn)
        np.testing.assert_allclose(turned.correlations[:, 2], 0.5 * np.exp(2j * wanted))
        np.testing.assert_allclose(turned.correlations[:, 3], 0.5 * np.exp(-2j * wanted))
        np.testing.assert_array_equal(turned.stokes_i, obs.stokes_i)
        assert "+10.00° at 8.105 GHz, -35.00° at 8.405 GHz" in turned.provenance.notes[-1]
    for turn, cause in [
        (["1deg"] * 3, "4 frequencies, which do not make 3 equal IFs"),
        (10, "A turn must be"),
        ({"15GHz": "1deg"}, "No turn is given for 8.1 GHz"),
        ({8.1e9: "1deg", 8.11e9: "1deg"}, "No turn is given for 8.4 GHz"),
        ({}, "at least one frequency"),
    ]:
        with pytest.raises(polmem.PolmemError, match=cause):
            obs.turn_evpa(turn)


def write_night(name, sky, rm=0.0):
    """Observe two IFs, each of whose angles is wrong by one of the ERRORS."""
    for k, (hertz, error) in enumerate(zip(IFS, ERRORS, strict=True)):
        turn = error + rm * C**2 * (hertz**-2 - IFS.mean() ** -2)
        seen = replace(sky, p=sky.p * np.exp(2j * turn))
        options = {"ideal": True, "thermal_noise": True, "cadence": "40min", "seed": k}
        polmem.simulate(seen, "EHT2017", frequency=hertz, **options).write(
            f"{k}.uvfits", overwrite=True
        )
    polmem.read_observation(["0.uvfits", "1.uvfits"]).write(name)


def test_a_calibrator_gives_a_target_its_true_angle(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    point, target = (
        simulation.model("gaussian", size="15uas", width="15uas"),
        simulation.model("crescent", field="uniform"),
    )
    write_night("cal.uvfits", replace(point, p=0.1 * point.i * np.exp(2j * np.radians(33))), 5e6)
    write_night("target.uvfits", target)
    known = ["--known", "33deg", "--rm", "5e6", "--samples", "4", "--json"]
    assert main(["evpa", "cal.uvfits", "-o", "turns.ecsv", *known, *QUICK]) == 0
    rows = json.loads(capsys.readouterr().out)["turns"]
    assert [row["turn_deg"] for row in rows] == pytest.approx(-np.degrees(ERRORS), abs=1)
    assert all(0 < row["turn_deg_error"] < 1 for row in rows)

    assert (
        main(["image", "target.uvfits", "-o", "out.fits", "--evpa-turn", "turns.ecsv", *QUICK]) == 0
    )
    assert "χ has been turned by" in capsys.readouterr().out
    result = polmem.read_result("out.fits")
    assert abs(np.degrees(np.angle(result.image.p.sum() / target.p.sum()))) / 2 < 2
    again = eval(result.provenance.code, {"polmem": polmem})
    assert again.checksum == result.checksum
    again.write("turned.uvfits")
    assert "angle has been turned by" in str(fits.getheader("turned.uvfits")["HISTORY"])


@pytest.mark.filterwarnings("ignore::polmem.PolmemWarning")
@pytest.mark.slow
def test_an_unpolarized_calibrator_is_refused():
    point = simulation.model("gaussian", size="15uas", width="15uas")
    obs = polmem.simulate(
        replace(point, p=0j * point.i), "EHT2017", ideal=True, thermal_noise=True, cadence="40min"
    )
    with pytest.raises(polmem.DataError, match="too little to give an angle"):
        analysis.evpa_turns(obs, "0deg", fov="128uas", npix=32, samples=4)
