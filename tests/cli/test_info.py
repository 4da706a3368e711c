import json
from dataclasses import replace
from pathlib import Path

import pytest

import polmem
from polmem.cli.main import main

SAMPLE = Path(__file__).parents[1] / "io" / "released" / "observation-1.uvfits"


def test_json(capsys):
    assert main(["info", str(SAMPLE), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["n_visibilities"], found["n_stations"], found["n_scans"]) == (12, 3, 2)
    assert found["uv_max_lambda"] == pytest.approx(13**0.5 / 256 * (2 + 1 / 64) * 2**37)
    assert (found["start_utc"], found["end_utc"]) == ("2017-04-11 18:00:00", "2017-04-12 06:00:00")


def test_a_person_is_told_what_was_left_out_and_assumed(outside, capsys):
    assert main(["info", str(outside("real/3C111_43GHz.uvf"))]) == 0
    printed = capsys.readouterr().out
    for fact in (
        "3C111",
        "32,296",
        "flagged (2,384)",
        "1.097 Gλ",
        "8 channels",
        "integration time",
    ):
        assert fact in printed


def test_one_visibility_with_a_name_that_would_steer_a_terminal(tmp_path, capsys):
    obs = replace(polmem.read_observation(SAMPLE).take([0]), source=polmem.Source("\x1b[2J{0}"))
    obs.write(tmp_path / "one.uvfits")
    assert main(["info", str(tmp_path / "one.uvfits")]) == 0
    assert r"\x1b[2J{0}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["absent"], "no such file"), ([str(SAMPLE), "--source", "M87"], "no source")],
)
def test_bad_input_is_one_sentence_and_status_2(words, cause, capsys):
    assert main(["info", *words]) == 2
    printed = capsys.readouterr()
    (line,) = printed.err.splitlines()
    assert (words[0] in line, cause in line, printed.out) == (True, True, "")
