import csv
import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import polmem
from polmem import analysis, plots
from polmem.cli.main import main
from polmem.studies.processes import LocalProcesses

PLAN = """version = 1
files = ["data/a.uvfits"]
seeds = 2
[settings]
fov = "128uas"
starts = 8
iterations = 150
[grid]
npix = [32, 8]
flux = [1.0, 0.9, 0.1]
"""
QUICK = {"method": "clean", "fov": "128uas", "npix": 32, "iterations": 20}


class Serial(ThreadPoolExecutor):
    """Runs one call at a time, and counts them."""

    def __init__(self):
        super().__init__(1)
        self.calls = 0

    def submit(self, *call):
        self.calls += 1
        return super().submit(*call)


def run_serially(plan, folder, **options):
    with Serial() as executor:
        return analysis.survey(plan, folder, executor=executor, **options), executor.calls


@pytest.fixture(scope="module")
def obs():
    return polmem.simulate("crescent", "EHT2017", cadence="40min")


@pytest.fixture(scope="module")
def plan(obs, tmp_path_factory):
    home = tmp_path_factory.mktemp("survey")
    (home / "data").mkdir()
    obs.write(home / "data/a.uvfits")
    (home / "plan.toml").write_text(PLAN)
    return home / "plan.toml"


@pytest.fixture(scope="module")
def serial(plan):
    return run_serially(plan, plan.parent / "serial")[0]


def table_of(folder):
    return (Path(folder) / "table.csv").read_text()


def test_every_combination_runs_and_a_failure_ends_no_other(serial):
    rows = list(csv.DictReader(table_of(serial.folder).splitlines()))
    assert len({(row["npix"], row["flux"], row["seed"]) for row in rows}) == len(rows) == 12
    for row in rows:
        assert (row["status"] == "failed") == (row["npix"] == "8")
        assert ("too coarse" in row["message"]) == (row["npix"] == "8")


def test_the_images_that_fit_are_those_of_a_possible_flux(serial):
    fluxes = {run.varied["flux"] for run in serial.fitting}
    assert "1.0" in fluxes
    assert "0.1" not in fluxes
    listed = (serial.folder / "fitting.txt").read_text().split()
    assert listed == [f"runs/{run.name}.fits" for run in serial.fitting]


@pytest.mark.filterwarnings("ignore::polmem.PolmemWarning")
def test_a_run_is_the_reconstruction_that_its_row_describes(serial, plan):
    run, options = serial.runs[3], {"fov": "128uas", "starts": 8, "iterations": 150}
    obs = polmem.read_observation(plan.parent / "data/a.uvfits")
    expected = polmem.reconstruct(obs, **options, **run.varied)
    assert (serial.result(run).image.p == expected.image.p).all()
    assert run.chi2 == pytest.approx(expected.chi2, rel=1e-3)


def test_the_command_on_local_processes_gives_the_serial_table(serial, plan, tmp_path, capsys):
    assert main(["survey", str(plan), "-o", str(tmp_path), "--workers", "2", "--json"]) == 1
    assert table_of(tmp_path) == table_of(serial.folder)
    assert json.loads(capsys.readouterr().out)["runs"] == serial.table()
    assert (tmp_path / "gallery.png").read_bytes().startswith(b"\x89PNG")


@pytest.fixture
def cluster(require, tmp_path):
    require("distributed")
    from distributed import LocalCluster

    loopback = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=loopback,
        local_directory=str(tmp_path / "dask"),
    ) as started:
        yield started


@pytest.mark.slow
def test_dask_gives_the_serial_table_though_a_worker_is_killed(serial, plan, cluster, tmp_path):
    killed = []
    with cluster.get_client() as client:
        pids = client.run(os.getpid)

        def kill_a_busy_worker(done, total):
            busy = [worker for worker, tasks in client.processing().items() if tasks]
            if done and busy and not killed:
                killed.append(pids[busy[0]])
                os.kill(killed[0], signal.SIGKILL)

        executor = client.get_executor()
        analysis.survey(plan, tmp_path / "out", executor=executor, report=kill_a_busy_worker)
    assert killed
    assert table_of(tmp_path / "out") == table_of(serial.folder)

    (tmp_path / "out/runs" / f"{serial.runs[0].name}.fits").unlink()
    address = cluster.scheduler_address
    assert main(["survey", str(plan), "-o", str(tmp_path / "out"), "--scheduler", address]) == 1
    assert table_of(tmp_path / "out") == table_of(serial.folder)


def test_a_scheduler_that_does_not_answer_is_named(plan, require, tmp_path, monkeypatch, capsys):
    require("distributed")
    monkeypatch.setattr("polmem.cli.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert main(["survey", str(plan), "-o", str(tmp_path / "o"), "--scheduler", address]) == 2
    assert address in capsys.readouterr().err
    assert not (tmp_path / "o").exists()


def test_a_rerun_does_only_what_is_missing_changed_or_damaged(obs, tmp_path):
    plan = {"files": {"a": obs}, "settings": QUICK, "grid": {"loop_gain": [0.1, 0.2, 0.3]}}

    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_serially(plan, tmp_path, report=interrupt, workers=1)
    whole, calls = run_serially(plan, tmp_path)
    assert calls == 1
    assert run_serially(plan, tmp_path) == (whole, 0)
    assert analysis.read_survey(tmp_path) == whole

    lenient, calls = run_serially(plan | {"max_chi2": 1e9}, tmp_path)
    assert (len(whole.fitting), len(lenient.fitting), calls) == (0, 3, 0)
    assert run_serially(plan | {"files": {"a": obs.flag(stations=["LMT"])}}, tmp_path)[1] == 3

    damaged = tmp_path / "runs" / f"{whole.runs[0].name}.fits"
    damaged.write_bytes(damaged.read_bytes()[:5000])
    with pytest.warns(polmem.PolmemWarning, match="will be run again"):
        assert run_serially(plan, tmp_path) == (whole, 1)


def test_an_option_is_left_out_of_the_runs_that_have_no_use_for_it(obs, tmp_path):
    grid = {"method": ["clean", "paper"], "entropy": ["log", "auto"]}
    plan = {"files": {"a": obs}, "settings": {"fov": "128uas", "npix": 8}, "grid": grid}
    outcome, _ = run_serially(plan, tmp_path)
    assert [tuple(run.varied.values()) for run in outcome.runs] == [
        ("clean", ""),
        ("paper", "log"),
        ("paper", "auto"),
    ]
    with pytest.raises(polmem.DataError, match="No run"):
        plots.survey(outcome)


def test_masks_on_the_grid_are_told_apart_by_their_pixels(obs, tmp_path):
    masks = [polmem.Image(polmem.Grid("128uas", 32), np.tri(32, k=k)) for k in (0, 1)]
    plan = {"files": {"a": obs}, "settings": QUICK, "grid": {"mask": masks}}
    outcome, _ = run_serially(plan, tmp_path)
    assert [outcome.label(run) for run in outcome.runs] == ["mask image 1", "mask image 2"]


@pytest.mark.parametrize("name", ["=1+1", "@x;=y", "../../$a^$<b>\n-1"])
def test_names_stay_inert(obs, name, tmp_path):
    outcome, _ = run_serially({"files": {name: obs}, "settings": QUICK}, tmp_path / "out")
    header, row = csv.reader(table_of(outcome.folder).splitlines())
    assert all(part[0] not in "=+-@" for part in row[header.index("file")].split(";"))
    assert analysis.read_survey(outcome.folder).runs[0].file == name
    assert [path.parent for path in tmp_path.rglob("*.fits")] == [tmp_path / "out/runs"]
    assert "<b>" not in outcome._repr_html_()
    plots.survey(outcome).savefig(tmp_path / "gallery.png")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "", "version = 1"),
        ("version = 1", "version = 2", "upgrade polmem"),
        ("seeds = 2", "seeds = ", "not TOML"),
        ("seeds = 2", "seeds = 0", "seeds must be"),
        ("seeds = 2", "seeds = 99999", "the limit is"),
        ("seeds = 2", "sedes = 2", "no key 'sedes'"),
        ("starts = 8", "max_chi2 = 3", "above the first table"),
        ("starts = 8", "stars = 8", "no imaging option 'stars'"),
        ("starts = 8", "seed = 8", "either seeds or a seed"),
        ("starts = 8", "flux = 1", "both the settings and the grid"),
        ("starts = 8", "loop_gain = 0.1", "belongs to method clean"),
        ("starts = 8", 'mask = "none.fits"', "none.fits"),
        ("[32, 8]", "32", "must be a list"),
        ("[32, 8]", '[32, "many"]', "npix must be a whole number"),
        ('["data/a.uvfits"]', "[]", "needs a list of files"),
        ('["data/a.uvfits"]', "[3]", "path is needed"),
        ("a.uvfits", "b.uvfits", "b.uvfits"),
    ],
)
def test_a_bad_plan_is_refused_before_any_work(plan, old, new, cause, tmp_path, capsys):
    (bad := plan.with_name(f"{tmp_path.name}.toml")).write_text(PLAN.replace(old, new))
    assert main(["survey", str(bad), "-o", str(tmp_path / "out")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_folder_of_other_files_is_left_alone(plan, tmp_path):
    (tmp_path / "table.csv").write_text("mine")
    with pytest.raises(polmem.FileError, match="holds other files"):
        analysis.survey(plan, tmp_path)
    assert table_of(tmp_path) == "mine"


def test_a_local_process_that_dies_costs_only_its_own_call():
    with LocalProcesses(1) as pool:
        died, raised, noisy = pool.submit(os._exit, 1), pool.submit(int, "x"), pool.submit(print)
        assert pool.submit(abs, -2).result() == 2
        assert "process died" in str(died.exception())
        assert isinstance(raised.exception(), ValueError)
        assert noisy.result() is None


def test_a_script_needs_no_main_guard(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "from polmem.studies.processes import LocalProcesses\n"
        "with LocalProcesses(2) as pool:\n    print(*pool.map(abs, [-1, -2]))"
    )
    assert subprocess.check_output([sys.executable, script], text=True) == "1 2\n"
