import json
import shlex

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable
from astropy.wcs import WCS
from PIL import Image as Picture

from polmem import read_image
from polmem.cli.main import main


@pytest.fixture
def folder(skies, ds9, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, core, seed in (("a.fits", (0.1, 0.1), 0), ("b.fits", (1, -1), 1)):
        left = skies.noise(1e-4, seed)[0]
        skies.result(skies.jet(core=core), residual=left, noise=2e-4).write(name)
    skies.jet().restore(skies.beam).write("map.fits")
    ds9(skies.circle(0, 0, 15.5))
    return tmp_path


@pytest.fixture
def run(folder, capsys):
    def facts(line):
        assert main([*shlex.split(line), "--json", "--picture", "out.png", "--overwrite"]) == 0
        with Picture.open("out.png") as picture:
            assert np.std(picture) > 10
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return facts


def test_a_restored_map_has_its_unit_beam_noise_and_coordinates(run, skies):
    facts = run("restore a.fits -o out.fits --beam 1.2mas,1mas,30deg")
    cube, header = fits.getdata("out.fits", header=True)
    assert header["BUNIT"] == "JY/BEAM"
    assert [header["BMAJ"] * 3.6e6, header["BMIN"] * 3.6e6, header["BPA"]] == pytest.approx(
        [1.2, 1, 30]
    )
    assert cube[0].sum() / (1.2 * skies.per_beam) == pytest.approx(2, rel=0.01)
    assert facts["peak_jy"] == pytest.approx(cube.max())
    assert header["NOISE"] == pytest.approx(2e-4, rel=0.05)
    row, column = np.unravel_index(cube[0, 0].argmax(), cube.shape[2:])
    place = WCS(header).celestial.pixel_to_world_values(column, row)
    assert place == pytest.approx(skies.position(0.1, 0.1), abs=1e-3 / 3.6e6)


def test_the_suffix_asks_for_a_difmap_model(run):
    assert run("restore a.fits -o out.mod")["warnings"] == []
    assert np.loadtxt("out.mod", comments="!")[:, 0].sum() == pytest.approx(2)


def test_a_result_and_its_restored_map_measure_alike(run):
    run("restore a.fits -o out.fits")
    (one,), (other,) = (
        run(f"measure {name} -o out.ecsv --regions areas.reg")["regions"]
        for name in ("a.fits", "out.fits")
    )
    assert one == pytest.approx(other)
    assert abs(one["flux_jy"] - 2) < 3 * one["flux_jy_error"] < 0.03
    table = QTable.read("out.ecsv")
    assert (table.meta["polmem"], table.meta["version"]) == ("regions", 1)
    assert table["flux"][0].to_value("Jy") == other["flux_jy"]


def test_a_stack_and_its_ridge_and_slices(run):
    assert len(run("stack a.fits b.fits -o out.fits --cores auto 1mas,-1mas")["epochs"]) == 2
    assert read_image("out.fits").flux == pytest.approx(2, rel=0.01)
    point = run("measure out.fits -o out.ecsv --ridge")["ridge"][20]
    assert np.degrees(np.arctan2(point["east_mas"], point["north_mas"])) == pytest.approx(
        120, abs=1
    )
    assert point["distance_mas"] == pytest.approx(5.5, abs=0.01)
    assert run("measure out.fits -o out.ecsv --slice 5mas")["across_mas"] == pytest.approx(5)
    cut = run("measure out.fits -o out.ecsv --slice -3mas,0mas,0mas,4mas")["slice"]
    assert cut[-1]["offset_mas"] == pytest.approx(5)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("restore none.fits -o out.fits", "none.fits: no such file"),
        ("restore areas.reg -o out.fits", "areas.reg"),
        ("restore a.fits -o b.fits", "b.fits already exists"),
        ("restore a.fits -o a.fits --overwrite", "a.fits is also an input"),
        ("restore a.fits -o out.txt", "out.txt must end in .fits"),
        ("restore a.fits -o out.fits --beam 1", "a.fits: "),
        ("restore a.fits -o out.mod --beam 1mas", "out.mod is to be a Difmap model"),
        ("restore map.fits -o out.mod", "map.fits: The image is restored"),
        ("measure a.fits -o out.ecsv", "--regions --ridge --slice"),
        ("measure a.fits -o out.csv --ridge", "out.csv must end in .ecsv"),
        ("measure a.fits -o out.ecsv --regions b.fits", "b.fits"),
        ("measure a.fits -o out.ecsv --regions areas.reg --core 0mas,0mas", "not for regions"),
        ("measure a.fits -o out.ecsv --ridge --core 1deg,0mas", "a.fits: The core at"),
        ("measure a.fits -o out.ecsv --slice 1mas,2mas", "--slice must be"),
        ("stack a.fits -o out.fits", "at least two"),
        ("stack a.fits map.fits -o out.fits --beam 0.7mas", "map.fits: The image is restored"),
    ],
)
def test_bad_input_gives_one_sentence_and_no_file(folder, capsys, line, said):
    before = sorted(folder.iterdir())
    assert main([*line.split(), "--picture", "out.png"]) == 2
    printed = capsys.readouterr()
    assert said in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert sorted(folder.iterdir()) == before


def test_a_ridge_on_difmaps_own_map_of_3c111(outside, run):
    facts = run(f"measure {outside('real/3C111_43GHz_I.fits')} -o out.ecsv --ridge")
    angles = [each["position_angle_deg"] for each in facts["ridge"] if each["distance_mas"] > 1]
    assert np.median(angles) == pytest.approx(65, abs=6)  # as is its jet on every scale
