"""Time the whole of ``polmem survey`` with one worker and with two. The target is a ratio of 1.7.

With ``--dask`` the workers are those of a local Dask cluster, whose start is not timed.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import polmem

PLAN = """version = 1
files = ["crescent.uvfits"]
seeds = {seeds}
[grid]
flux = [0.9, 1.0, 1.1]
smoothness = [0.7, 1.4]
"""


@contextmanager
def flags(workers, dask):
    if not dask:
        yield ["--workers", str(workers)]
        return
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield ["--scheduler", cluster.scheduler_address]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dask", action="store_true")
    parser.add_argument("--seeds", type=int, default=10, help="there are six runs for each")
    given = parser.parse_args()
    obs = polmem.simulate("crescent", "EHT2017")
    polmem.reconstruct(obs)  # Compile first.

    seconds, tables = {}, set()
    with tempfile.TemporaryDirectory() as folder:
        obs.write(Path(folder, "crescent.uvfits"))
        Path(folder, "plan.toml").write_text(PLAN.format(seeds=given.seeds))
        for workers in (1, 2):
            command = [sys.executable, "-m", "polmem", "survey", "plan.toml", "-o", str(workers)]
            with flags(workers, given.dask) as extra:
                start = time.perf_counter()
                subprocess.run(command + extra, cwd=folder, check=True)
                seconds[workers] = time.perf_counter() - start
            tables.add(Path(folder, str(workers), "table.csv").read_text())
    print(f"{6 * given.seeds} runs: {seconds[1]:.1f} s on one worker, {seconds[2]:.1f} s on two")
    print(f"Ratio {seconds[1] / seconds[2]:.2f}; the tables are equal: {len(tables) == 1}")


if __name__ == "__main__":
    main()
