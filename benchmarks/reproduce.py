"""Time ``polmem reproduce``, and put its tables and one of its figures into the manual."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from PIL import Image

from polmem.cli.reproduce import EXPERIMENTS

DOCS = Path(__file__).resolve().parents[1] / "docs"
MARKER = "<!-- benchmarks/reproduce.py writes the rest of this page. -->\n"

with tempfile.TemporaryDirectory() as folder:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "polmem", "reproduce", "-o", folder], check=True)
    print(f"polmem reproduce took {time.perf_counter() - start:.0f} s")

    tables = {name: Path(folder, f"{name}.md").read_text("utf-8") for name in EXPERIMENTS}
    with Image.open(Path(folder, "superresolution.png")) as figure:
        figure.thumbnail((1400, 1400), Image.Resampling.LANCZOS)
        figure.save(DOCS / "images/superresolution.png", optimize=True)

tables["superresolution"] += "\n![Error against restoring beam](images/superresolution.png)\n"
page = DOCS / "results.md"
introduction = page.read_text("utf-8").partition(MARKER)[0]
page.write_text("\n".join([introduction + MARKER, *tables.values()]), "utf-8")
