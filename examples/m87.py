"""Image the EHT's M87 data into a folder, or a simulated ring if they cannot be had."""

import sys
from pathlib import Path

import polmem
from polmem.cli.main import main

NAME = "m87_2017_apr11_lo"

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
folder.mkdir(parents=True, exist_ok=True)
try:
    data, stem = polmem.datasets.fetch(NAME), "m87"
    origin = f"These are real data: {polmem.datasets.catalog()[NAME].credit}."
except polmem.FileError as error:
    print(error)
    data, stem = folder / "simulated_ring.uvfits", "simulated_ring"
    ring = polmem.simulation.model("ring", flux=0.6)
    polmem.simulate(ring, "EHT2017").write(data, overwrite=True)
    origin = "This is a SIMULATED ring, not M87: the public file could not be had."

print(origin, "The first run compiles the kernels, which takes about half a minute.", flush=True)
options = ["--fov", "128uas", "--flux", "0.6", "--overwrite"]
status = main(["image", str(data), "-o", str(folder / f"{stem}.fits"), *options])
print(origin)
raise SystemExit(status)
