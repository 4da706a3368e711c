"""Each notebook's time and memory on one core, against 60 s and 1 GB. For Linux.

Run ``python benchmarks/notebooks.py [NOTEBOOK...]`` twice if the kernels are not yet compiled.
"""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import nbformat
from nbclient import NotebookClient

SECONDS, MEGABYTES = 60, 1000
USAGE = "import resource as r; u = r.getrusage(r.RUSAGE_SELF); print(u[0] + u[1], u.ru_maxrss)"


def main() -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    shipped = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
    print(f"{'':24}{'wall s':>8}{'CPU s':>8}{'MB':>8}{'time/limit':>12}{'MB/limit':>10}")
    for path in list(map(Path, sys.argv[1:])) or shipped:
        notebook = nbformat.read(path, as_version=4)
        notebook.cells.append(nbformat.v4.new_code_cell(USAGE))
        began = perf_counter()
        with TemporaryDirectory() as folder:
            NotebookClient(notebook, timeout=600).execute(cwd=folder)
        wall = perf_counter() - began
        cpu, kilobytes = map(float, notebook.cells[-1].outputs[0].text.split())
        used = kilobytes * 1024 / 1e6
        ratios = f"{wall / SECONDS:12.2f}{used / MEGABYTES:10.2f}"
        print(f"{path.stem:24}{wall:8.1f}{cpu:8.1f}{used:8.0f}{ratios}", flush=True)


if __name__ == "__main__":
    main()
