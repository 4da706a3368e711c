"""Every command, and every option of `polmem image`, in a process that has run nothing else.

Within one process, a test can pass only because an earlier one left something ready. To cover a new
option, add it to a row of `IMAGES` or give it a row. `{name}` is a file that `inputs` writes.
"""

import json
import os
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import polmem
from polmem.cli.main import COMMANDS, build_parser
from polmem.core.units import MAS
from polmem.imaging.prepare.coverage import sees_wide_fields
from polmem.imaging.settings.requested import OPTIONS

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")]

QUICK = "--iterations 3 --starts 1"
EHT, JET = f"{{eht}} {QUICK} --fov 128uas --npix 16", f"{{jet}} {QUICK}"
PAPER, CLEAN = f"{EHT} --method paper --rounds 1", "{eht} --method clean --iterations 20 --npix 32"
# The default method takes one route for a jet and another for the EHT.
ON_BOTH_ROUTES = [
    "--leakage",
    "--circular",
    "--selfcal",
    "--samples 2",
    "--start {truth}",
    "--prior {truth}",
    "--frames 2",
]
IMAGES = [
    *(f"{EHT} {option}".replace("{truth}", "{ring}") for option in ON_BOTH_ROUTES),
    *(f"{JET} {option}".replace("{truth}", "{knots}") for option in ON_BOTH_ROUTES),
    f"{EHT} --method robust --optimizer scipy --mask {{ring}} --flux 1 --seed 2 --m-max 0.8"
    " --smoothness 2 --pol-smoothness 5 --primary-beam 1mas --deblur sgra --refraction",
    f"{EHT} --sky compact --no-selfcal --no-circular --no-leakage --no-outliers --evpa-turn 10deg",
    f"{JET} --sky wide --instrument gains,hands,leakage --outliers --save-flags out.flags"
    " --solution-interval 0 --amplitude-interval scan --calibrated out.uvfits --baselines",
    "{alma} --sky connected --fov 8arcsec --npix 36 --iterations 5 --leakage",
    f"{EHT} --variable --light-curve {{curve}} --variability 0.1 --no-polarization"
    " --deblur sgra2018 --optimizer numba",
    f"{EHT} --method closure --source M87 --flags {{flags}} --frequencies 200GHz 300GHz"
    " --uv-min 1e6 --uv-max 8e9 --average-time 60 --average-channels all --noise-scale 1.1"
    " --noise-floor 0.02 --pol-noise-floor 0.01 --overwrite",
    f"{PAPER} --entropy relative --pol-regularizer pnn --order two-step --pol-variables arctan"
    " --data-term bispectrum --pol-data-term ratio --leakage --leakage-scatter 0.05"
    " --dterms {dterms} --derotated",
    f"{PAPER} --entropy log --pol-regularizer log --order joint --pol-variables disk"
    " --data-weight 10 --pol-data-weight 10 --flux-weight 100 --centroid-weight 100",
    f"{PAPER} --entropy sqrt --pol-regularizer tv --order alternating"
    " --data-term visibility --pol-data-term visibility",
    f"{PAPER} --entropy l1 --no-polarization",
    f"{CLEAN} --weighting natural --selfcal --selfcal-rounds 1 --solution-interval scan"
    " --gain-scatter 0.1 --calibrated out.uvfits",
    f"{CLEAN} --weighting uniform --loop-gain 0.2 --threshold 2 --windows 0uas,0uas,40uas",
    f"{CLEAN} --weighting briggs --briggs 0.5 --no-polarization",
]
IMAGE = "image -o out.fits --json --workers 1"
NOT_RUN = {"--help", "--data-column"}  # The second needs a Measurement Set, and only reads it.
RUN_IN_TEST_EACH = {"--each", "--scheduler"}  # in fresh processes too

# Each command's arguments, and a file that it must write.
OTHER_COMMANDS = {
    "info": ("{jet}", "stdout.txt"),
    "datasets": ("", "stdout.txt"),
    "lab": ("copies --copy-only", "copies/00_quick_start.ipynb"),
    "simulate": ("--model ring --array EHT2017 --cadence 2h -o out.uvfits", "out.uvfits"),
    "fit": ("{jet} --components 2 --starts 1 -o out.ecsv", "out.ecsv"),
    "motion": ("{jet} {jet_later} {jet_last} -o out.ecsv", "out.ecsv"),
    "leakage": (f"{EHT} --workers 1 -o out.json", "out.json"),
    "spectrum": (f"{{jet_high}} {JET} --cells 300 --workers 1 -o out.fits", "out.fits"),
    "faraday": (f"{{jet_high}} {{jet_mid}} {JET} --workers 1 -o out.fits", "out.fits"),
    "restore": ("{knots} --beam 1mas -o out.fits", "out.fits"),
    "measure": ("{knots} --beam 0.5mas --slice 0mas,0mas,2mas,0mas -o out.ecsv", "out.ecsv"),
    "stack": ("{knots} {knots_later} --beam 1mas -o out.fits", "out.fits"),
    "evpa": ("{jet} --known 10deg -o out.ecsv", "out.ecsv"),
    "table": ("{table} -o out.tex", "out.tex"),
    "survey": ("{plan} --workers 1 -o out", "out/table.csv"),
    "reproduce": ("superresolution --seeds 1 --workers 1 -o out", "out/superresolution.md"),
}
PLAN = """
version = 1
files = ["eht.uvfits"]
settings = { method = "paper", npix = 16, iterations = 3, rounds = 1, starts = 1 }
grid = { fov = ["128uas"] }
"""


def knots(frequency=15e9, distance=1.5):
    """Return a polarized core, and a knot at a distance in mas."""
    grid = polmem.Grid("8mas", 64)
    places = (grid.x + 1j * grid.y[:, None]) / MAS
    core, knot = (np.exp(-(abs((places - at) / 0.25) ** 2)) for at in (0, distance))
    i, p = np.array([core + 0.4 * knot, 0.05 * core + 0.08j * knot]) / core.sum()
    source = polmem.Source("Jet", ra="60deg", dec="35deg")
    return polmem.Image(grid, i.real, p, source=source, frequency=frequency)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Write the small files that the commands read, and return their paths by stem."""
    folder, ring = tmp_path_factory.mktemp("inputs"), polmem.simulation.model("crescent", npix=32)
    ring.write(folder / "ring.fits")
    knots().write(folder / "knots.fits")
    knots(distance=1.7).write(folder / "knots_later.fits")
    Table({"flux": [1.234], "flux_error": [0.05]}).write(folder / "table.ecsv")
    eht = polmem.simulate(ring, "EHT2017", cadence="1h", ideal=True, thermal_noise=True)
    eht.write(folder / "eht.uvfits")
    schedule = {"cadence": "4h", "bandwidth": "8MHz", "ideal": True, "thermal_noise": True}
    for name, sky, years in [
        ("jet", knots(), 0),
        ("jet_mid", knots(17e9), 0),
        ("jet_high", knots(22e9), 0),
        ("jet_later", knots(distance=1.7), 1),
        ("jet_last", knots(distance=1.9), 2),
    ]:
        jet = polmem.simulate(sky, "VLBA", date=f"{2020 + years}-01-01", **schedule)
        jet.write(folder / f"{name}.uvfits")
    assert sees_wide_fields(jet)
    assert not sees_wide_fields(eht)
    site, spiral = np.array([2225061, -5440057, -2481681]), np.arange(1, 9) ** 1.5 * 8
    places = site + spiral[:, None] * np.random.default_rng(0).normal(size=(8, 3))
    alma = (polmem.Station(f"A{k}", at, sefd=3500, mount="alt-az") for k, at in enumerate(places))
    blob = polmem.simulation.model("gaussian", size="2arcsec", width="2arcsec", npix=32)
    polmem.simulate(blob, polmem.Array(alma), **schedule | {"cadence": "1h"}).write(
        folder / "alma.uvfits"
    )
    polmem.calibration.solve_leakage(eht, ring).write(folder / "dterms.json")
    (folder / "curve.txt").write_text(f"{eht.time[0]} 1.0\n{eht.time[-1]} 1.1\n")
    (folder / "flags.flags").write_text("# polmem flags version: 1\nbaseline ALMA APEX\n")
    (folder / "plan.toml").write_text(PLAN)
    return {path.stem: path for path in folder.iterdir()}


@pytest.fixture(scope="module")
def server():
    command = [sys.executable, Path(__file__).with_name("fork_server.py")]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # Threads do not survive a fork.
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as process:
        yield process


@pytest.fixture
def run(server, inputs, tmp_path):
    """Return a function that runs a command in ``tmp_path``, and fails unless that succeeds."""

    def run(command):
        words = [word.format(**inputs) for word in command.split()]
        print(json.dumps([str(tmp_path), words]), file=server.stdin, flush=True)
        status = server.stdout.readline()
        assert status, "the server has died"
        assert int(status) == 0, (tmp_path / "stderr.txt").read_text("utf-8")

    return run


def label(row):
    return row.replace(EHT, "eht").replace(JET, "jet").replace("{eht}", "eht")[:60]


@pytest.mark.parametrize("row", IMAGES, ids=label)
def test_image(run, row, tmp_path):
    run(f"{IMAGE} {row}")
    said = json.loads((tmp_path / "stdout.txt").read_text("utf-8"))
    assert said["flux_jy"] > 0
    assert said["chi2"]
    assert np.isfinite(list(said["chi2"].values())).all()
    assert polmem.read_image(tmp_path / "out.fits").flux == pytest.approx(said["flux_jy"], 1e-5)


@pytest.mark.parametrize("command", OTHER_COMMANDS)
def test_other_command(run, command, tmp_path, outside):
    if command == "reproduce":
        outside("models/avery_sgra_eofn.txt")  # It would otherwise be downloaded.
    arguments, written = OTHER_COMMANDS[command]
    run(f"{command} {arguments}")
    assert (tmp_path / written).stat().st_size


def test_every_command_is_run():
    assert {"image", *OTHER_COMMANDS} == set(COMMANDS)


def test_every_option_of_image_and_each_of_its_choices_is_run():
    words = " ".join([IMAGE, *IMAGES]).split()
    (commands,) = build_parser(["image"])._subparsers._group_actions
    flags = [action.option_strings for action in commands.choices["image"]._actions]
    covered = {*words, *NOT_RUN, *RUN_IN_TEST_EACH}
    assert [names for names in flags if names and not {*names} & covered] == []
    choices = {
        (f"--{name.replace('_', '-')}", choice)
        for name, option in OPTIONS.items()
        for choice in option.choices
    }
    assert choices - set(pairwise(words)) == set()
