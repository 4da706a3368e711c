"""Time and peak memory of reading, averaging and closure quantities, for ten times the rows.

A cost in proportion to the data shows as a ratio near 10.
"""

import argparse
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np

import polmem

STATIONS = 10


def observation(rows):
    """Return a noisy point source on every baseline, in 10 s samples and 5 minute scans."""
    first, second = np.triu_indices(STATIONS, 1)
    stamp, baseline = np.divmod(np.arange(rows), len(first))
    random, ones = np.random.default_rng(0), np.ones(rows)
    return polmem.Observation(
        source=polmem.Source("point"),
        array=polmem.Array(polmem.Station(f"S{k}") for k in range(STATIONS)),
        time=60000 + (10 * stamp + 120 * (stamp // 30)) / 86400,
        duration=10 * ones,
        frequency=43e9 * ones,
        bandwidth=64e6 * ones,
        station1=first[baseline],
        station2=second[baseline],
        correlations=random.normal([1, 1, 0.1, 0.1], 0.1, (rows, 4)),
        sigma=np.full((rows, 4), 0.1),
        **dict(zip("uvw", random.normal(0, 1e8, (3, rows)), strict=True)),
    )


def costs(rows, folder):
    """Return the best of three times, and the peak of allocated bytes, for each step."""
    obs, path = observation(rows), folder / "data.uvfits"
    steps = {
        "write UVFITS": lambda fresh: fresh.write(path, overwrite=True),
        "read UVFITS": lambda _: polmem.read_observation(path),
        "average to 60 s": lambda fresh: fresh.average("60s"),
        "bispectra": lambda fresh: fresh.bispectra(),
        "ratios": lambda fresh: fresh.ratios(),
    }
    found = {}
    for name, step in steps.items():
        times = []
        for _ in range(3):
            fresh = replace(obs)  # Without the columns that an observation caches.
            start = time.perf_counter()
            step(fresh)
            times.append(time.perf_counter() - start)
        tracemalloc.start()
        step(replace(obs))
        found[name] = min(times), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000, help="the smaller size")
    rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as folder:
        small, large = (costs(count, Path(folder)) for count in (rows, 10 * rows))
    print(f"| Step | {rows:,} rows | {10 * rows:,} rows | Ratio of times | Ratio of memory |")
    print("|---|---|---|---|---|")
    for name in small:
        both = [
            f"{seconds:.3f} s, {peak / 1e6:.0f} MB" for seconds, peak in (small[name], large[name])
        ]
        ratios = [f"{ratio:.1f}" for ratio in np.divide(large[name], small[name])]
        print("|", " | ".join([name, *both, *ratios]), "|")


if __name__ == "__main__":
    main()
