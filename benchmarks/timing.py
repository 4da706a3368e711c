"""What the speed benchmarks share: one thread, fair timing, and Markdown tables."""

import json
import os
import platform
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from time import perf_counter

from threadpoolctl import threadpool_limits


def best_times(*works: Callable[[], object], seconds: float = 1.0) -> list[float]:
    """Return each work's least time. They take turns, so that drift in the machine is shared."""
    best, end, turns = [float("inf")] * len(works), perf_counter() + seconds * len(works), 0
    with threadpool_limits(1):
        while perf_counter() < end or turns < 3:
            turns += 1
            for number, work in enumerate(works):
                for _ in range(3):  # The first finds the cache full of its rivals' data.
                    began = perf_counter()
                    work()
                    best[number] = min(best[number], perf_counter() - began)
    return best


def timed(work: Callable[[], object]) -> tuple[float, object]:
    """Return the time of one call, and what it returned."""
    began = perf_counter()
    result = work()
    return perf_counter() - began, result


def process(*words: object, **environment: str) -> tuple[float, float, str]:
    """Run Python with these arguments; return the seconds, the peak memory in MB and the output."""
    # A small go-between, since a child's peak memory starts from its parent's.
    program = (
        "import json, resource, subprocess, sys, time; t = time.perf_counter(); "
        "out = subprocess.run(sys.argv[1:], check=True, stdout=subprocess.PIPE, text=True).stdout; "
        "peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss; "
        "print(json.dumps([time.perf_counter() - t, peak, out]))"
    )
    command = [sys.executable, "-c", program, sys.executable, *map(str, words)]
    seconds, peak, out = json.loads(subprocess.check_output(command, env=os.environ | environment))
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024), out


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, a row as soon as it is known."""
    print("\n|", " | ".join(header), "|\n|" + " --- |" * len(header))
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)


def machine() -> str:
    """Describe the processor."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores"
