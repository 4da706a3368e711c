from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem import DataError, Grid, Image, OptionError, simulate
from polmem.core.units import UAS
from polmem.simulation import M87, corrupt, model


def test_an_ideal_point_east_of_the_centre_has_the_phase_of_the_convention():
    plane = np.array([[2.0, 0, 0]])
    point = Image(Grid("3uas", (1, 3)), plane, 0.1j * plane, source=M87, frequency=230e9)
    obs = simulate(point, "EHT2017", ideal=True)
    fringe = 2 * np.exp(2j * np.pi * obs.u * UAS)
    assert obs.correlations == pytest.approx(np.outer(fringe, [1, 1, 0.1j, -0.1j]))


def test_corrupting_ideal_data_repeats_a_simulation_and_reveals_its_gains():
    obs, _ = corrupt(simulate("ring", "EHT2016", ideal=True), seed=4, leakage=0.05)
    assert obs.checksum == simulate("ring", "EHT2016", seed=4, leakage=0.05).checksum


def test_the_recorded_code_makes_the_same_data():
    obs = simulate("jet", "EHT2016", ideal=True, thermal_noise=True, seed=3, hours=(0, 6))
    assert obs.provenance.simulated
    assert eval(obs.provenance.code, {"polmem": polmem}).checksum == obs.checksum
    assert simulate(model("jet"), "EHT2016").provenance.code == ""


def test_a_built_in_model_takes_the_band_of_the_array_and_an_image_keeps_its_own():
    assert simulate("jet", "VLBA").frequency[0] == 43e9
    obs = simulate(model("jet"), "VLBA")
    assert obs.frequency[0] == 230e9
    assert obs.provenance.notes == ("The SEFDs of VLBA are those at 43 GHz.",)


def test_a_model_file_gives_its_position_and_the_signal_to_noise_of_the_paper(outside):
    riaf = outside("models/avery_sgra_eofn.txt")
    obs = simulate(riaf, "EHT2017_planned", ideal=True)
    assert np.degrees(obs.source.dec) == pytest.approx(-29, abs=0.01)
    assert np.mean(np.abs(obs.stokes_i) / obs.sigma_i) == pytest.approx(178, rel=0.03)
    assert simulate("avery_sgra_eofn", "EHT2017_planned", ideal=True).checksum == obs.checksum


def test_a_model_too_coarse_for_the_baselines_is_refused():
    with pytest.raises(DataError, match=r"too coarse .* pixels are 23\.44 µas"):
        simulate(model("ring", size="1mas"), "EHT2017")


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (("rng", "VLBA"), {}, "model rng is neither"),
        (("ring", "VLB"), {}, "array VLB is neither"),
        ((np.ones((4, 4)), "VLBA"), {}, "model must be"),
        (("ring", 7), {}, "array must be"),
        (("ring", "VLBA"), {"noise": False}, "no option 'noise'"),
        (("ring", "VLBA"), {"source": "M87"}, "source must be"),
    ],
)
def test_bad_arguments_are_named(arguments, options, cause):
    with pytest.raises(OptionError, match=cause):
        simulate(*arguments, **options)


def test_a_frequency_is_asked_for_when_nothing_gives_one():
    stations = polmem.Array(polmem.simulation.array("EHT2016"))
    with pytest.raises(OptionError, match="no frequency"):
        simulate(replace(model("ring"), frequency=None), stations)
