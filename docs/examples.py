"""Run the manual's examples, and keep their figures: ``python docs/examples.py [PAGE...]``.

The blocks of a page that are marked ``sh`` or ``python`` run in order, in one empty folder. A
``text`` block straight after one is what it prints, where "…" stands for anything left out.
Blocks that need the reader's own files are marked ``console`` or ``py``, and do not run.
"""

import io
import os
import re
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

import polmem

DOCS = Path(__file__).resolve().parent
_BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)
_WIDEST = 1100  # pixels


def blocks(page: Path) -> list[tuple[str, str, str]]:
    """Return each example's language, its code, and what the page says that it prints."""
    return _BLOCK.findall(page.read_text("utf-8"))


def figures(page: Path) -> list[str]:
    """Return the names of the pictures that the page's examples should make."""
    return re.findall(r"images/guides/([\w-]+\.png)", page.read_text("utf-8"))


def run(page: Path) -> Iterator[tuple[str, str]]:
    """Run the examples in the working folder. Yield what each printed, and what it should have."""
    names: dict[str, object] = {}
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for language, code, promised in blocks(page):
        if language == "sh":
            done = subprocess.run(
                ["bash", "-ec", code],
                env=os.environ | {"PATH": path},
                capture_output=True,
                text=True,
            )
            if done.returncode:
                raise RuntimeError(f"{page.name}: {code}{done.stderr}")
            yield done.stdout + done.stderr, promised
            continue
        with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("default", polmem.PolmemWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"PolmemWarning: {message}")
            exec(compile(code, page.name, "exec"), names)
        yield printed.getvalue(), promised


if __name__ == "__main__":
    (DOCS / "images/guides").mkdir(exist_ok=True)
    for page in [Path(name).resolve() for name in sys.argv[1:]] or sorted(DOCS.rglob("*.md")):
        with TemporaryDirectory() as folder, chdir(folder):
            for printed, _ in run(page):
                print(f"--- {page.name}\n{printed}", flush=True)
            for name in figures(page):
                with Image.open(name) as picture:
                    picture.thumbnail((_WIDEST, _WIDEST), Image.Resampling.LANCZOS)
                    picture.convert("RGB").save(DOCS / "images/guides" / name, optimize=True)
