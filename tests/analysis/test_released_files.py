"""Surveys, maps and components that polmem has written must go on opening."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable

import polmem
from polmem import analysis
from polmem.cli.main import main
from polmem.core.units import MAS

RELEASED = Path(__file__).parent / "released"


def test_a_released_survey_opens_and_its_plan_runs_again_in_its_folder(tmp_path):
    home = shutil.copytree(RELEASED / "survey-1", tmp_path / "survey")
    old = analysis.read_survey(home / "out")
    assert [run.status for run in old.runs] == ["failed", "fits"]
    assert old.result(old.fitting[0]).image.grid == polmem.Grid("256uas", 32)
    header = (home / "out/table.csv").read_text().splitlines()[0]

    new = analysis.survey(home / "plan.toml", home / "out")
    assert [(run.varied, run.status) for run in new.runs] == [
        (run.varied, run.status) for run in old.runs
    ]
    assert (home / "out/table.csv").read_text().splitlines()[0] == header


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [('"version": 1', '"version": 2', "upgrade"), ('"name": "', '"name": "../', "name of a run")],
)
def test_a_newer_or_altered_survey_is_refused(old, new, cause, tmp_path):
    record = (RELEASED / "survey-1/out/survey.json").read_text()
    (tmp_path / "survey.json").write_text(record.replace(old, new))
    with pytest.raises(polmem.FileError, match=cause):
        analysis.read_survey(tmp_path)


def test_released_and_fresh_rotation_maps_open_whole(tmp_path):
    expected = runpy.run_path(str(RELEASED / "write.py"))["rotation_map"]()
    expected.write(fresh := tmp_path / "rm.fits")
    for path in (RELEASED / "rotation-1.fits", fresh):
        found = analysis.read_rotation_measure(path)
        for name in ("rm", "rm_error", "evpa0", "evpa0_error", "mask", "evpa_errors", "warnings"):
            np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))
        assert found.summary() == expected.summary()
        assert (found.images[1].p == expected.images[1].p).all()
    fits.setval(fresh, "PMRM", value=3)
    with pytest.raises(polmem.FileError, match="version 3 of the rotation-measure format"):
        analysis.read_rotation_measure(fresh)


@pytest.mark.parametrize(
    ("name", "read"),
    [("rotation", analysis.read_rotation_measure), ("spectrum", analysis.read_spectral_index)],
)
def test_maps_of_version_2_say_how_they_were_aligned(name, read):
    old, new = (read(RELEASED / f"{name}-{version}.fits") for version in (1, 2))
    assert (old.shifts, old.notes) == (None, ())
    assert new.notes == ("The bands were aligned by given shifts.",)
    assert "213 GHz by +0.0100, -0.0200" in new.summary()


def test_a_released_spectral_map_opens_whole():
    expected = runpy.run_path(str(RELEASED / "write.py"))["spectral_map"]()
    found = analysis.read_spectral_index(RELEASED / "spectrum-1.fits")
    assert found.summary() == expected.summary()
    np.testing.assert_array_equal(found.index, expected.index)
    assert found.core_shift["shift"][0].to_value("rad") == pytest.approx(5e-11, abs=1e-20)
    assert found.core_shift["shift_error"][0].to_value("rad") == pytest.approx(1e-11, abs=1e-20)
    assert found.restored(1).flux == pytest.approx(np.exp(-1))


@pytest.mark.parametrize("name", ["2023.ecsv", "2023.mod"])
def test_released_components_are_the_sky_that_was_observed(name):
    found = analysis.read_components(RELEASED / "components-1" / name)
    rows = [(one.flux, one.east / MAS, one.north / MAS, one.major / MAS) for one in found]
    assert np.array(rows) == pytest.approx(np.array([[1, 0, 0, 0.1], [0.3, 4, 0, 0.1]]), abs=0.03)


def test_released_epochs_and_their_matching_give_the_released_motion():
    folder = RELEASED / "components-1"
    epochs, matching = sorted(folder.glob("20*.ecsv")), folder / "motion_matching.ecsv"
    found, stored = analysis.read_components(epochs[0]).table, QTable.read(epochs[0])
    assert found.pformat() == stored.pformat()
    assert {"polmem": "components", "version": 1, **found.meta} == stored.meta

    (new,) = analysis.follow_components(epochs, redshift=0.05, matching=matching).table
    (old,) = QTable.read(folder / "motion.ecsv")
    assert set(old.colnames) <= set(new.colnames)
    for knot in (old, new):
        assert knot["knot"] == "B"
        assert knot["proper_motion"].value == pytest.approx(1, abs=0.01)
        assert knot["ejection"].value == pytest.approx(2019, abs=0.02)


PRODUCTS = RELEASED / "products-1"


@pytest.mark.parametrize(("name", "beam"), [("restored", 1), ("stack", 2)])
def test_released_maps_in_jansky_per_beam_open_and_can_be_measured(name, beam):
    sky = polmem.read_image(path := PRODUCTS / f"{name}.fits")
    assert (sky.flux, sky.beam.major / MAS) == pytest.approx((1.5, beam), rel=0.02)
    assert sky.p.sum() == pytest.approx(0.1j * sky.i.sum())
    assert analysis.restore(path, "2.5mas").flux == pytest.approx(1.5, rel=0.05)


@pytest.mark.parametrize(
    ("name", "version", "column", "first"),
    [
        ("regions", 1, "flux", 1.5),
        ("ridge", 1, "position_angle", 90),
        ("slice", 1, "evpa", 45),
        ("turns", 1, "turn", 10),
        ("core_shifts", 1, "shift", 0.0103),
        ("motion", 2, "proper_motion", 1),
        ("images", 1, "polarized_flux", 0.15),
    ],
)
def test_released_tables_open_and_can_be_typeset(name, version, column, first, tmp_path):
    table = QTable.read(path := PRODUCTS / f"{name}.ecsv")
    assert table.meta["version"] == version
    assert table[column][0].value == pytest.approx(first, rel=0.05)
    assert main(["table", str(path), "-o", str(tmp_path / "table.tex")]) == 0


def test_released_turns_still_turn_the_angle(observe):
    obs = observe(np.arange(3) - 146 * 86400, frequencies=(15e9,))  # on the day of the turns
    turned = obs.turn_evpa(analysis.read_evpa_turns(PRODUCTS / "turns.ecsv"))
    turn = np.angle(turned.correlations[0, 2] / obs.correlations[0, 2], deg=True) / 2
    assert turn == pytest.approx(9.71, abs=0.01)
