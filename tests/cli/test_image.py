import json
import os
import pty
import runpy
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import polmem
from polmem.cli.main import main

QUICK = ["--fov", "126uas", "--npix", "32", "--starts", "12"]


@pytest.fixture(scope="module")
def obs():
    return polmem.simulate("ring", "EHT2017_planned", cadence="40min")


@pytest.fixture
def folder(obs, tmp_path, monkeypatch):
    obs.write(tmp_path / "in.uvfits")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_writes_a_cube_and_a_picture_and_prints_its_choices(folder, capsys):
    assert main(["image", "in.uvfits", "-o", "out.fits", *QUICK]) == 0
    assert names(folder) == ["in.uvfits", "out.fits", "out.png"]
    assert "noise_floor" in capsys.readouterr().out
    with fits.open("out.fits") as hdus:
        hdus.verify("exception")
        header = hdus[0].header
        assert hdus[0].data.shape == (4, 1, 32, 32)
        assert (header["BUNIT"], header["CDELT1"] < 0) == ("JY/PIXEL", True)
        assert list(WCS(header, fix=False).wcs.ctype) == ["RA---SIN", "DEC--SIN", "FREQ", "STOKES"]


def test_json_is_one_object_and_flags_reach_the_settings(folder, capsys):
    flags = ["--method", "paper", "--no-polarization", "--entropy", "sqrt", "--json"]
    assert main(["image", "in.uvfits", "-o", "out.fits", *QUICK, *flags]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert list(facts["chi2"]) == ["bispectrum"]
    assert facts["evaluations"] > 0 < facts["seconds"]
    assert polmem.Settings(**facts["settings"]) == polmem.read_result("out.fits").settings
    assert (facts["settings"]["entropy"], facts["settings"]["fov"]) == ("sqrt", "126uas")


@pytest.mark.parametrize("existing", ["out.fits", "out.png"])
def test_nothing_is_replaced_without_overwrite(folder, capsys, existing):
    (folder / existing).write_text("mine")
    assert main(["image", "in.uvfits", "-o", "out.fits", *QUICK]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert names(folder) == ["in.uvfits", existing]
    assert (folder / existing).read_text() == "mine"
    assert main(["image", "in.uvfits", "-o", "out.fits", "--overwrite", *QUICK]) == 0
    assert (folder / existing).stat().st_size > 1000


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["missing.uvfits"], "missing.uvfits"),
        (["cut.uvfits"], "cut.uvfits"),
        (["foreign.png"], "foreign.png"),
        (["open.uvfits"], "open.uvfits: No three stations"),
        (["in.uvfits", "--uv-min", "1e12"], "in.uvfits: "),
        (["in.uvfits", "--fov", "128"], "fov must be"),
        (["in.uvfits", "--npix", "many"], "npix must be"),
        (["in.uvfits", "--method", "clean", "--starts", "3"], "starts belongs to"),
        (["in.uvfits", "--frobnicate"], "--frobnicate"),
        (["in.uvfits", "--prior", "missing.fits"], "missing.fits"),
        (["in.uvfits", "-o", "nowhere/out.fits"], "nowhere"),
        (["in.uvfits", "-o", "in.uvfits", "--overwrite"], "also an input"),
    ],
)
def test_bad_input_gives_status_2_one_sentence_and_no_file(obs, folder, capsys, words, cause):
    (folder / "cut.uvfits").write_bytes((folder / "in.uvfits").read_bytes()[:9000])
    (folder / "foreign.png").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(3000))
    obs.take(obs.station1 == 0).write(folder / "open.uvfits")
    before = names(folder)
    assert main(["image", "-o", "out.fits", *words]) == 2
    printed = capsys.readouterr()
    assert cause in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert names(folder) == before


def test_a_terminal_shows_progress_and_ctrl_c_leaves_no_file(folder):
    import termios

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 120))
    command = [sys.executable, "-m", "polmem", "image", "in.uvfits", "-o", "out.fits"]
    # A suite that runs as a background job inherits SIGINT as ignored.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    command += ["--starts", "5000"]
    with subprocess.Popen(command, stderr=theirs, preexec_fn=heed) as process:
        os.close(theirs)
        shown = b""
        while b"search" not in shown:
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        while b"interrupted" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert process.returncode == 130
    assert b"%" in shown
    assert b"Traceback" not in shown
    assert names(folder) == ["in.uvfits"]


def test_help_loads_no_heavy_library():
    program = (
        "import sys; from polmem.cli.main import COMMANDS, build_parser; build_parser(COMMANDS); "
        "print(*sorted({'numba', 'astropy', 'matplotlib', 'scipy'} & sys.modules.keys()))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == ""


@pytest.mark.slow
def test_the_demo_says_plainly_when_it_has_to_simulate(tmp_path, monkeypatch, capsys):
    def offline(name):
        raise polmem.FileError(f"{name} cannot be had.")

    monkeypatch.setattr(polmem.datasets, "fetch", offline)
    monkeypatch.setattr(sys, "argv", ["m87.py", str(tmp_path)])
    with pytest.raises(SystemExit) as ended:
        runpy.run_path(Path(__file__).parents[2] / "examples/m87.py")
    assert ended.value.code == 0
    assert "SIMULATED" in capsys.readouterr().out.splitlines()[-1]
    ring = polmem.analysis.measure_ring(polmem.read_image(tmp_path / "simulated_ring.fits"))
    assert np.degrees(ring.diameter) * 3.6e9 == pytest.approx(42, abs=3)
    assert (tmp_path / "simulated_ring.png").exists()
