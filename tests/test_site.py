"""docs/build.py, on a small project of its own; the real notebooks are run elsewhere."""

import subprocess
import sys
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook


def test_site_has_outputs_still_pictures_of_panels_and_working_links(tmp_path):
    (tmp_path / "docs/images").mkdir(parents=True)
    (tmp_path / "notebooks").mkdir()
    (tmp_path / "docs/images/a.png").write_bytes(b"picture")
    (tmp_path / "README.md").write_text("# Home\n[x](docs/a.md#top) [y](https://a.invalid/b.md)")
    (tmp_path / "docs/a.md").write_text("# A <page>\n[back](../README.md)")
    cells = [
        new_markdown_cell("# Lesson"),
        new_code_cell("import polmem\nprint(1234 * 5)\npolmem.widgets.ArrayExplorer(cadence='1h')"),
    ]
    nbformat.write(new_notebook(cells=cells), tmp_path / "notebooks/00.ipynb")

    script = Path(__file__).parents[1] / "docs/build.py"
    subprocess.run([sys.executable, script, "--root", tmp_path], check=True)

    home, page, lesson = (
        (tmp_path / f"site/{name}.html").read_text() for name in ("index", "docs/a", "notebooks/00")
    )
    assert 'href="docs/a.html#top"' in home
    assert 'href="https://a.invalid/b.md"' in home
    assert '<a href="../index.html">back' in page
    assert '<a href="../notebooks/00.html">Lesson' in page
    assert "6170" in lesson
    assert "live panel" in lesson
    assert 'src="data:image/png;base64,' in lesson
    assert (tmp_path / "site/docs/images/a.png").read_bytes() == b"picture"
