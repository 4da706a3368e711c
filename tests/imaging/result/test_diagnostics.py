from dataclasses import replace

import pytest

import polmem
from polmem.imaging.result.diagnostics import coverage_warnings, warnings_for

BEAM = polmem.Beam("20uas")


def warned(image, rivals=(), chi2=1.0, **chosen):
    return list(warnings_for(image, BEAM, {"x": chi2}, polmem.Settings(**chosen), chosen, rivals))


def test_a_good_image_has_no_warning_even_if_its_rival_is_shifted(crescent):
    assert warned(crescent, [crescent.shift("12uas", "-7uas")], noise_floor=0.02) == []


def test_good_starts_that_disagree_are_reported(crescent):
    (sentence,) = warned(crescent, [replace(crescent, i=crescent.i[::-1, ::-1])])
    assert "Two starts" in sentence


def test_a_high_chi2_and_a_high_floor_are_each_a_poor_fit(crescent):
    assert "reduced χ² of 12 for x" in warned(crescent, chi2=12)[0]
    assert "noise_floor of 20%" in warned(crescent, noise_floor=0.2)[0]


@pytest.mark.parametrize(
    ("stations", "scans", "cause"),
    [(3, 40, "only 3 stations"), (4, 40, "only 4 stations"), (5, 2, "only 12 closure phases")],
)
def test_few_stations_or_closures_are_too_little_coverage(observe, stations, scans, cause):
    (sentence,) = coverage_warnings(observe(range(0, 1000 * scans, 1000), stations=stations))
    assert "coverage" in sentence
    assert cause in sentence


def test_more_samples_of_the_same_scan_add_no_coverage(observe):
    assert list(coverage_warnings(observe(range(0, 200, 10), stations=5)))
    assert not list(coverage_warnings(observe(range(0, 20_000, 1000), stations=5)))
    assert not list(coverage_warnings(observe(range(0, 200, 10), stations=10)))
