"""Time ``polmem reproduce``, and put its tables and one of its figures into the manual.

python benchmarks/reproduce.py [EXPERIMENT...]     those not named keep their tables
"""

import re
import sys
import tempfile
from pathlib import Path

from PIL import Image
from timing import process

from polmem.cli.reproduce import EXPERIMENTS

DOCS = Path(__file__).resolve().parents[1] / "docs"
MARKER = "<!-- benchmarks/reproduce.py writes the rest of this page. -->\n"

page = DOCS / "evidence/paper.md"
introduction, _, rest = page.read_text("utf-8").partition(MARKER)
sections = re.split(r"\n(?=## )", rest)[1:]
tables = dict(zip(EXPERIMENTS, sections, strict=True))

for name in sys.argv[1:] or EXPERIMENTS:
    with tempfile.TemporaryDirectory() as folder:
        seconds, _, _ = process("-m", "polmem", "reproduce", name, "-o", folder)
        print(f"polmem reproduce {name} took {seconds:.0f} s", flush=True)
        tables[name] = Path(folder, f"{name}.md").read_text("utf-8")
        if name == "superresolution":
            tables[name] += "\n![Error against restoring beam](../images/superresolution.png)\n"
            with Image.open(Path(folder, "superresolution.png")) as figure:
                figure.thumbnail((1400, 1400), Image.Resampling.LANCZOS)
                figure.save(DOCS / "images/superresolution.png", optimize=True)
    page.write_text("\n".join([introduction + MARKER, *tables.values()]), "utf-8")
