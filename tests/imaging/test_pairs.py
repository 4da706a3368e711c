"""Options together give a right image. `benchmarks/option_pairs.py` runs all the pairs."""

import runpy
from itertools import combinations
from pathlib import Path

import pytest

import polmem
from polmem.core.units import UAS
from polmem.imaging.settings.requested import OPTIONS

PAIRS = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/option_pairs.py"))


def test_every_option_is_among_the_pairs():
    tried = {name for route in PAIRS["ROUTES"] for name in PAIRS["values"](route)}
    assert tried == OPTIONS.keys() - {"method"}, "give the new option a value in option_pairs.py"


def test_the_runs_hold_every_pair_that_is_allowed():
    runs, table = list(PAIRS["runs"]("clean", 0)), PAIRS["values"]("clean")
    for pair in combinations(table, 2):
        options = {"method": "clean"} | {name: table[name][-1] for name in pair}
        if PAIRS["allowed"](options):
            assert any(all(str(run.get(k)) == str(options[k]) for k in pair) for run in runs), pair


@pytest.mark.parametrize("route", PAIRS["ROUTES"])
@pytest.mark.slow
def test_a_run_of_many_pairs(route):
    assert PAIRS["faults"](route, next(PAIRS["runs"](route, 0)), uncalibrated=True)[1] == []


@pytest.mark.parametrize(
    ("route", "names"),
    [("clean", ["selfcal", "windows"]), ("robust", ["variable", "variability"])],
)
def test_pairs_that_can_quarrel(route, names):
    table = PAIRS["values"](route)
    options = {name: table[name][0] for name in (*PAIRS["always"](route), *names)}
    found, wrong = PAIRS["faults"](route, {"method": route} | options, uncalibrated=True)
    assert (found.nrmse_i, wrong) == (pytest.approx(0, abs=0.05), [])


def test_the_field_holds_windows_that_lie_beyond_the_usual_one(calibrated, quietly):
    result = quietly(calibrated, method="clean", windows="300uas,0uas,20uas", iterations=1)
    assert 640 * UAS <= result.image.grid.fov < 700 * UAS
    plain, whole = (
        quietly(calibrated, method="clean", windows=each, iterations=1).image.grid
        for each in (None, "0deg,0deg,90deg")
    )
    assert whole == plain


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"leakage": True, "polarization": False}, "needs polarization"),
        ({"method": "paper", "selfcal": True, "selfcal_rounds": 2}, "needs a visibility data term"),
    ],
)
def test_the_pairs_that_are_left_out_are_refused(calibrated, options, cause):
    assert not PAIRS["allowed"]({"method": "robust"} | options)
    with pytest.raises(polmem.OptionError, match=cause):
        polmem.reconstruct(calibrated, **options)
