"""Make the gallery from the notebooks that ``make docs`` ran: ``python docs/gallery.py``.

Each is the output of the cell that is tagged ``gallery``.
"""

import re
from base64 import b64decode
from io import BytesIO
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from PIL import Image

REPOSITORY = Path(__file__).resolve().parents[1]
SIZE = (480, 220)


def thumbnail(notebook: NotebookNode) -> Image.Image:
    """Return the small picture of a notebook that has been run."""
    (cell,) = (cell for cell in notebook.cells if "gallery" in cell.metadata.get("tags", ()))
    shown = [output.data for output in cell.outputs if "data" in output]
    encoded = [data["image/png"] for data in shown if "image/png" in data]
    for data in shown:
        encoded += re.findall(r"data:image/png;base64,([\w+/=]+)", data.get("text/html", ""))
    picture = Image.open(BytesIO(b64decode(encoded[0]))).convert("RGB")
    picture.thumbnail(SIZE, Image.Resampling.LANCZOS)
    return picture


def destination(path: Path) -> Path:
    """Return where a notebook's picture is kept."""
    return REPOSITORY / "docs/images/notebooks" / f"{path.stem}.jpg"


if __name__ == "__main__":
    for path in sorted(REPOSITORY.glob("jupyter_execute/notebooks/*.ipynb")):
        thumbnail(nbformat.read(path, as_version=4)).save(destination(path), quality=88)
