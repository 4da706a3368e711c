"""``polmem image --each`` gives what the files give one at a time, and survives a bad one."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.table import QTable

import polmem
from polmem.cli.each import stems
from polmem.cli.main import main

QUICK = ["--fov", "128uas", "--npix", "24", "--starts", "2", "--iterations", "200"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("epochs")
    for name, flux in [("bright", 2.0), ("faint", 0.5)]:
        sky = polmem.simulation.model("crescent", flux=flux)
        polmem.simulate(sky, "EHT2017", cadence="1h").write(folder / f"{name}.uvfits")
    (folder / "cut.uvfits").write_bytes((folder / "faint.uvfits").read_bytes()[:4000])
    return [str(folder / f"{name}.uvfits") for name in ("bright", "cut", "faint")]


@pytest.mark.slow
def test_each_file_gives_its_own_image_and_a_bad_one_only_its_row(files, tmp_path, capsys):
    words = ["image", "--each", *files, "-o", "out", "--calibrated", "selfcal.uvfits", *QUICK]
    done = subprocess.run(
        [sys.executable, "-m", "polmem", *words], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 1, done.stderr
    assert f"Failed: {files[1]}" in done.stdout
    assert "2 of 3 files were imaged" in done.stdout
    endings = (".fits", ".png", "_selfcal.uvfits")
    expected = {name + ending for name in ("bright", "faint") for ending in endings}
    assert {path.name for path in (tmp_path / "out").iterdir()} == expected | {"images.ecsv"}

    assert main(["image", files[2], "-o", str(tmp_path / "alone.fits"), *QUICK]) == 0
    alone, among = (
        polmem.read_result(tmp_path / name) for name in ("alone.fits", "out/faint.fits")
    )
    np.testing.assert_array_equal(among.image.p, alone.image.p)
    table = QTable.read(tmp_path / "out/images.ecsv")
    assert list(table["file"]) == files
    np.testing.assert_allclose(table["flux"].to_value("Jy"), [2, np.nan, 0.5], rtol=0.15)
    assert table["noise"][2].value == alone.residual_statistics.noise
    assert all(warning in table["warnings"][2] for warning in alone.warnings)
    assert main(["table", str(tmp_path / "out/images.ecsv"), "--columns", "image,flux"]) == 0
    assert "faint.fits" in capsys.readouterr().out


@pytest.mark.slow
def test_a_cluster_does_the_same(files, require, tmp_path):
    require("distributed")
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=1, threads_per_worker=1, scheduler_kwargs=quiet, **local
    ) as cluster:
        where = ["-o", str(tmp_path / "out"), "--scheduler", cluster.scheduler_address]
        words = ["image", "--each", files[0], *where, "--json", *QUICK]
        printed = subprocess.check_output([sys.executable, "-m", "polmem", *words])
    (row,) = json.loads(printed)["images"]
    assert row["flux"] == pytest.approx(2, rel=0.15)
    assert polmem.read_result(tmp_path / "out" / row["image"]).image.flux == pytest.approx(
        row["flux"]
    )


def test_nothing_is_begun_if_an_output_would_replace_a_file(files, tmp_path, capsys):
    (tmp_path / "faint.png").write_text("mine")
    assert main(["image", "--each", *files, "-o", str(tmp_path)]) == 2
    assert "faint.png" in capsys.readouterr().err
    assert main(["image", "--each", files[0], files[0], "-o", str(tmp_path)]) == 2
    assert "Two of the outputs" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["faint.png"]


def test_an_interrupted_run_lists_what_it_did_not_do(files, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("polmem.cli.each.read_input", interrupt)
    assert main(["image", "--each", *files, "-o", str(tmp_path)]) == 130
    assert list(QTable.read(tmp_path / "images.ecsv")["error"]) == ["Not run."] * 3


def test_outputs_are_named_after_files_and_if_need_be_their_folders():
    assert stems(["0506+056.u.2013_02_28.uvf", "x/disc.ms.tar.gz"]) == [
        "0506+056.u.2013_02_28",
        "disc",
    ]
    assert stems([str(Path("data", year, "jet.uvf")) for year in ("2010", "2011")]) == [
        "2010_jet",
        "2011_jet",
    ]
