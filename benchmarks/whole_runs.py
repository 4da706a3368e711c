"""`polmem image` as a user runs it, in ratios of whole processes that take turns.

python benchmarks/whole_runs.py PART [FILE ...] [--release FOLDER] [--turns N]

release   processor time, over that of the checkout in FOLDER
cores     two cores against one, by the clock: each file alone, and all of them with --each
beside    each file's time over that of the first
frames    three frames over one image, for each file and for a simulated jet whose core flares
first     a first run, which compiles the kernels, over the next
faults    a simulated jet with many faults at once, over the same jet with none
ifs       ten times the samples, in IFs whose phases are unrelated and so cannot be averaged

The files are by default the five public epochs of TXS 0506+056. `cores` needs Linux.
"""

import os
import resource
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from timing import machine, print_table, process

import polmem
from polmem.core.samples import COLUMNS

OURS = Path(polmem.__file__).parents[1]
SOURCE = polmem.Source("Jet", ra="60deg", dec="35deg")
JET = polmem.simulation.model("jet", size="5mas", m=0.1, source=SOURCE, frequency="15GHz", npix=256)


class Cost(NamedTuple):
    clock: float
    processor: float
    megabytes: float


def image(*words: object, checkout: Path = OURS, output: str = "out.fits", **env: str) -> Cost:
    """Run the command of a ``checkout`` in the present folder."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = "-P", "-m", "polmem", "image", *words, "-o", output, "--overwrite"
    clock, megabytes, _ = process(*command, PYTHONPATH=str(checkout), **env)
    return Cost(clock, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, megabytes)


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def least(given: Namespace, cost: Callable[[Any], float], *sides: object) -> list[float]:
    """Return each side's least cost. They take turns, so that drift in the machine is shared."""
    return list(np.min([[cost(side) for side in sides] for _ in range(given.turns)], axis=0))


def with_median(rows: Iterator[tuple[str, float, float]]) -> Iterator[list[str]]:
    ratios = []
    for name, first, second in rows:
        ratios.append(first / second)
        yield [name, f"{first:.1f}", f"{second:.1f}", f"{first / second:.2f}"]
    yield ["Median", "", "", f"{np.median(ratios):.2f}"]


def release(given: Namespace) -> None:
    image(given.files[0], checkout=given.release)  # It compiles the kernels.
    rows = (
        (
            path.stem,
            *least(
                given,
                lambda side, path=path: image(path, checkout=side).processor,
                OURS,
                given.release,
            ),
        )
        for path in given.files
    )
    print_table(["File", "Processor seconds", "The release's", "Ratio"], with_median(rows))


def cores(given: Namespace) -> None:
    def clock(count: int, *words: object, output: str = "out.fits") -> float:
        with on_cores(count):
            return image(*words, output=output).clock

    rows = (
        (path.stem, *least(given, lambda count, path=path: clock(count, path), 1, 2))
        for path in given.files
    )
    print_table(["File", "Seconds on one core", "On two", "Ratio"], with_median(rows))
    one, two = (clock(count, *given.files, "--each", output="each") for count in (1, 2))
    print(f"| All, with `--each` | {one:.1f} | {two:.1f} | {one / two:.2f} |")


def beside(given: Namespace) -> None:
    first, *others = given.files
    rows = ((path.stem, image(path).processor, image(first).processor) for path in others)
    print_table(["File", "Processor seconds", f"Those of {first.stem}", "Ratio"], with_median(rows))


def frames(given: Namespace) -> None:
    flare = replace(JET, i=JET.i * (1 + 0.5 * JET.i / JET.i.max()))
    parts = [
        in_ifs(1, sky=sky, hours=hours) for sky, hours in ((JET, (14, 22)), (flare, (22.1, 30)))
    ]
    joined(parts).write(flaring := Path("flaring.uvfits"), overwrite=True)
    rows = (
        (path.stem, image(path, "--frames", 3).processor, image(path).processor)
        for path in (*given.files, flaring)
    )
    print_table(
        ["File", "Processor seconds of 3 frames", "Of one image", "Ratio"], with_median(rows)
    )


def first(given: Namespace) -> None:
    rows = (
        (path.stem, *(image(path, NUMBA_CACHE_DIR=f"cache{number}").clock for _ in range(2)))
        for number, path in enumerate(given.files)
    )
    print_table(["File", "Seconds of a first run", "Of the next", "Ratio"], with_median(rows))


def joined(parts: list[polmem.Observation]) -> polmem.Observation:
    columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in COLUMNS}
    return replace(parts[0], **columns)


def in_ifs(count: int, sky: polmem.Image = JET, **options: object) -> polmem.Observation:
    """Observe with the VLBA for a scan an hour. The IFs share a band, but not their phases."""
    options = {"cadence": "30s", "integration": "30s", "bandwidth": 64e6 / count} | options
    obs = joined(
        [
            polmem.simulate(sky, "VLBA", frequency=15e9 + 64e6 * k / count, seed=k, **options)
            for k in range(count)
        ]
    )
    return obs.take(obs.hours % 1 < 1 / 12)


def judged(name: str, obs: polmem.Observation) -> tuple[list[str], Cost]:
    obs.write("simulated.uvfits", overwrite=True)
    cost, result = image("simulated.uvfits"), polmem.read_result("out.fits")
    error = polmem.analysis.compare(result.image, JET, beam=result.beam).nrmse_i
    figures = f"{cost.processor:.1f}", f"{cost.megabytes:.0f}", f"{error:.2%}"
    return [name, f"{len(result.data):,}", *figures], cost


def print_pair(*cases: tuple[str, polmem.Observation]) -> None:
    (first, plain), (second, hard) = (judged(*case) for case in cases)
    header = ["Data", "Samples fitted", "Processor seconds", "Memory (MB)", "Error of I", "Ratio"]
    print_table(header, [[*first, ""], [*second, f"{hard.processor / plain.processor:.2f}"]])


def ifs(_: Namespace) -> None:
    print_pair(("One IF", in_ifs(1)), ("Ten IFs", in_ifs(10)))


def faults(_: Namespace) -> None:
    sound = in_ifs(4, ideal=True, thermal_noise=True)
    effects = {"gain_error": 0, "opacity": 0, "random_phases": False, "thermal_noise": False}
    jones = {"ifs": (0.1, 1), "hands": (0.1, 1)}
    faulty = polmem.simulation.corrupt(sound, jones=jones, leakage=0.05, **effects)[0]
    random, values = np.random.default_rng(0), faulty.correlations.copy()
    moment = np.unique(sound.time, return_inverse=True)[1]
    walk = random.normal(0, 0.5, (moment[-1] + 1, len(sound.array))).cumsum(axis=0)
    values *= np.exp(1j * (walk[moment, sound.station1] - walk[moment, sound.station2]))[:, None]
    values[random.random(len(values)) < 0.01] *= 1e-3
    spikes = random.random(len(values)) < 0.01
    values[spikes] += 3 * np.exp(2j * np.pi * random.random((spikes.sum(), 4)))
    print_pair(("No faults", sound), ("All the faults", replace(faulty, correlations=values)))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (release, cores, beside, frames, first, faults, ifs)}
    parser = ArgumentParser(usage=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("files", nargs="*", type=lambda name: Path(name).resolve())
    parser.add_argument("--release", type=lambda name: Path(name).resolve(), default=OURS)
    parser.add_argument("--turns", type=int, default=2, help="of release and cores")
    given = parser.parse_args()
    epochs = [name for name in polmem.datasets.catalog() if name.startswith("0506_20")]
    given.files = given.files or [polmem.datasets.fetch(name).resolve() for name in epochs]
    warnings.simplefilter("ignore")
    print(machine())
    with TemporaryDirectory() as folder, chdir(folder):
        image(given.files[0])  # It compiles the kernels.
        parts[given.part](given)
