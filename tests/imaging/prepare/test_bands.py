"""Bands far apart are never taken for one sky without a word."""

import json

import numpy as np
import pytest

import polmem
from polmem.cli.main import main
from polmem.imaging.prepare.averaging import averaged
from polmem.imaging.prepare.cleaning import prepare_data

NAMED = r"from 2\.2 to 8\.5 GHz"


@pytest.fixture(scope="module")
def geodetic(observe):
    return observe(frequencies=(2.2e9, 2.3e9, 8.4e9, 8.5e9), noise=0)


def test_averaging_warns_only_if_it_merges_them(geodetic):
    assert len(np.unique(geodetic.average("scan", channels="1GHz").frequency)) == 2
    for channels in (True, "7GHz"):
        with pytest.warns(polmem.PolmemWarning, match=f"{NAMED} were averaged"):
            geodetic.average(channels=channels)


def test_imaging_warns_and_keeps_them_apart_however_small_the_field(geodetic):
    with pytest.warns(polmem.PolmemWarning, match=f"{NAMED} are imaged as one sky"):
        prepared = prepare_data(geodetic, polmem.Settings())
    assert np.unique(averaged(prepared, 1e-12).data.frequency) == pytest.approx([2.25e9, 8.45e9])
    prepare_data(geodetic.select(frequencies=("8GHz", "9GHz")), polmem.Settings())


def test_calibration_and_the_dirty_image_warn(geodetic):
    grid = polmem.Grid("1mas", 1)
    with pytest.warns(polmem.PolmemWarning, match=NAMED):
        polmem.calibration.solve_gains(geodetic, polmem.Image(grid, [[2.0]]))
    with pytest.warns(polmem.PolmemWarning, match=NAMED):
        polmem.analysis.dirty_image(geodetic, grid)


def test_the_command_takes_one_band(geodetic, tmp_path, capsys):
    geodetic.write(tmp_path / "sx.csv")
    main(["info", str(tmp_path / "sx.csv"), "--frequencies", "8GHz", "9GHz", "--json"])
    assert json.loads(capsys.readouterr().out)["frequency_min_hz"] == 8.4e9
