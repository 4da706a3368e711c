"""How a reconstruction's time and memory grow with ten times the visibilities or the pixels."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from timing import machine, print_table, process

import polmem

CASES = [(600, 128), (60, 128), (6, 128), (600, 405)]


def rows(folder: Path) -> Iterator[list[str]]:
    for cadence, npix in CASES:
        obs = polmem.simulate("crescent", "EHT2017_planned", cadence=cadence, integration=6)
        obs.write(folder / "in.uvfits", overwrite=True)
        words = ["-m", "polmem", "image", folder / "in.uvfits", "-o", folder / "out.fits"]
        words += ["--fov", "128uas", "--npix", npix, "--average-time", 0, "--starts", 24]
        seconds, peak, printed = process(*words, "--overwrite", "--json")
        facts = json.loads(printed)
        step = facts["seconds"] / facts["evaluations"]
        yield [f"{len(obs):,}", f"{npix}²", f"{1e3 * step:.2f}", f"{seconds:.1f}", f"{peak:.0f}"]


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        header = ["Visibilities", "Pixels", "Per evaluation (ms)", "Process (s)", "Memory (MB)"]
        print_table(header, rows(Path(scratch)))
