"""Whole reconstructions: a step's cost, two cores, start-up and memory.

Give a UVFITS file of the RIAF model on the 2017 array to use it in place of a simulated one.
"""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

from timing import best_times, machine, print_table, process, timed
from transform import planned_finufft

import polmem

FIELD = {"fov": "160uas", "npix": 64, "deblur": "sgra"}


def one_step(path: Path, truth: polmem.Image) -> Iterator[list[str]]:
    obs = polmem.read_observation(path)
    options = FIELD | {"flux": truth.flux, "method": "paper", "starts": 1, "workers": 1}
    runs = [timed(lambda: polmem.reconstruct(obs, **options)) for _ in range(6)][1:]
    _, ours = min(runs, key=lambda run: run[0])

    plane, values = ours.image.i.astype(complex), ours.data.stokes_i.copy()
    plans = planned_finufft(ours.image.grid, ours.data.u, ours.data.v)
    pair = min(
        best_times(*(lambda p=p: (p.execute(plane), p.execute_adjoint(values)) for p in plans))
    )
    step = ours.seconds / ours.evaluations
    yield [
        "A step of the paper method",
        f"{1e6 * step:.0f} µs, {step / pair:.2f} of finufft's pair",
    ]


def on_two_cores(name: str, obs: polmem.Observation, **options: object) -> list[str]:
    works = [lambda n=n: polmem.reconstruct(obs, workers=n, **options) for n in (1, 2)]
    one, two = best_times(*works)
    return [
        f"Default method, two cores against one: {name}",
        f"{one / two:.2f}× ({one:.2f} s, {two:.2f} s)",
    ]


def whole_processes(m87: Path, folder: Path) -> Iterator[list[str]]:
    image = ["-m", "polmem", "image", m87, "-o", folder / "out.fits", "--overwrite"]
    image += ["--fov", "128uas", "--flux", 0.6]
    # First and warm runs take turns, three times, so that drift in the machine is shared.
    caches = (str(folder / f"cache{k}") for k in range(3))
    pairs = [[process(*image, NUMBA_CACHE_DIR=cache) for _ in range(2)] for cache in caches]
    yield ["First run over a warm one", ", ".join(f"{a[0] / b[0]:.1f}×" for a, b in pairs)]
    runs = dict(
        zip(("M87, with first compilation", "M87, warm"), zip(*pairs, strict=True), strict=True)
    )
    for label, words in [
        ("M87 on 500²", [*image, "--npix", 500]),
        ("`import polmem`", ["-c", "import polmem"]),
        ("`polmem --help`", ["-m", "polmem", "--help"]),
    ]:
        runs[label] = tuple(process(*words) for _ in range(3))
    for label, (seconds, peak, _) in zip(runs, map(min, runs.values()), strict=True):
        yield [f"Whole process: {label}", f"{seconds:.2f} s, {peak:.0f} MB"]


def rows(folder: Path) -> Iterator[list[str]]:
    truth = polmem.read_image(polmem.datasets.fetch("avery_sgra_eofn"))
    riaf = Path(sys.argv[1]) if len(sys.argv) > 1 else folder / "riaf.uvfits"
    if len(sys.argv) == 1:
        polmem.simulate(truth, "EHT2017_planned").write(riaf)
    m87 = polmem.datasets.fetch("m87_2017_apr11_lo")
    yield on_two_cores("RIAF", polmem.read_observation(riaf), flux=truth.flux, **FIELD)
    yield on_two_cores("M87", polmem.read_observation(m87), fov="128uas", flux=0.6)
    yield on_two_cores("3C 279", polmem.read_observation(polmem.datasets.fetch("3C279_2013_apr")))
    yield from whole_processes(m87, folder)
    yield from one_step(riaf, truth)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        print_table(["Work", "Measured"], rows(Path(scratch)))
