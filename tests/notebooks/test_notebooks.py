"""Every notebook has the same parts, and runs from an empty folder with and without the data."""

import re
from pathlib import Path

import claims  # noqa: F401
import nbformat
import pytest
from claiming import CLAIMS, answers_of, prose_of
from nbclient import NotebookClient

import polmem

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
WIDGET = "application/vnd.jupyter.widget-view+json"
# An image depends only on its data and its options, so one that both runs need is made once.
FIRST_CELL = """
import polmem

def remembering(reconstruct):
    made = {}

    def remembered(obs, **options):
        if not all(isinstance(value, str | int | float | None) for value in options.values()):
            return reconstruct(obs, **options)
        if (key := (obs.checksum, repr(options))) not in made:
            made[key] = reconstruct(obs, **options)
        return made[key]

    return remembered

polmem.reconstruct = remembering(polmem.reconstruct)
"""
OFFLINE = """
import polmem, unittest.mock

unreachable = polmem.FileError("Cannot fetch the file.")
unittest.mock.patch("polmem.datasets.fetch", side_effect=unreachable).start()
"""
ONLINE = "import unittest.mock; unittest.mock.patch.stopall()"
NO_PANEL_HAS_AN_ERROR = """
import gc
from polmem.widgets.panel import Panel

errors = [item.error for item in gc.get_objects() if issubclass(type(item), Panel) and item.error]
assert not errors, errors
"""
THE_TEXT_IS_TRUE = """
import pathlib, sys

sys.path.insert(0, {here!r})
import claims, claiming

claiming.check_all(pathlib.Path({path!r}), globals())
"""


def sources(path, kind):
    return [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == kind]


def public_files(path):
    code = "\n".join(sources(path, "code"))
    return [entry.file for name, entry in polmem.datasets.catalog().items() if f'"{name}"' in code]


@pytest.fixture
def client():
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(FIRST_CELL)])
    client = NotebookClient(notebook, timeout=900, store_widget_state=False)
    with client.setup_kernel():
        client.execute_cell(notebook.cells[0], 0)
        yield client


def run(path, client, folder, prelude):
    """Execute a notebook with no names defined; check what all must show, and return it."""
    folder.mkdir()
    client.nb = notebook = nbformat.read(path, 4)
    first = f"import os\nos.chdir({str(folder)!r})\n{prelude}\n%reset -f"
    first, last = map(nbformat.v4.new_code_cell, (first, NO_PANEL_HAS_AN_ERROR))
    notebook.cells = [first, *notebook.cells, last]
    client.reset_execution_trackers()
    for index, cell in enumerate(notebook.cells):
        client.execute_cell(cell, index)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output.data for output in outputs if "data" in output]
    assert any(WIDGET in data for data in shown), "no live panel"
    assert any("image/png" in data and WIDGET not in data for data in shown), "no static figure"
    errors = "".join(output.text for output in outputs if output.get("name") == "stderr")
    assert set(re.findall(r"\w+Warning", errors)) <= {"PolmemWarning"}, errors
    return outputs


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_has_its_parts_and_no_outputs(path):
    notebook = nbformat.read(path, 4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    assert sum("gallery" in cell.metadata.get("tags", ()) for cell in notebook.cells) == 1
    assert f"{path.stem}.jpg" in (path.parent / "README.md").read_text(encoding="utf-8")
    assert (path.parents[1] / f"docs/images/notebooks/{path.stem}.jpg").exists()
    assert "widgets" not in notebook.metadata
    prose = sources(path, "markdown")
    assert "you will learn" in prose[0].lower()
    assert "paper" in prose[0].lower()
    assert "<details>" in "".join(prose).partition("## Exercises")[2]
    for link in re.findall(r"\]\(([^):#]+\.ipynb)", "".join(prose)):
        assert (path.parent / link).exists()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_its_claims_quote_it_and_its_answers_are_python(path):
    prose, quoted = prose_of(path), [text for texts, _ in CLAIMS[path.name[:2]] for text in texts]
    assert quoted
    assert [text for text in quoted if text not in prose] == []
    assert len(answers_of(path)) == prose.count("```python")
    for code in answers_of(path).values():
        compile(code, path.name, "exec")


def test_the_first_notebook_leads_to_all_the_others():
    assert [path.name for path in NOTEBOOKS[1:] if path.name not in prose_of(NOTEBOOKS[0])] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
@pytest.mark.slow
def test_runs_offline_and_says_so_first_and_then_on_its_data(path, client, tmp_path, outside):
    if public_files(path):
        offline = run(path, client, tmp_path / "offline", OFFLINE)
        assert offline[0].text.startswith("SIMULATED STAND-IN")
    for file in public_files(path):
        outside(file)
    online = run(path, client, tmp_path / "online", ONLINE)
    assert not any("STAND-IN" in output.get("text", "") for output in online)
    code = THE_TEXT_IS_TRUE.format(here=str(Path(__file__).parent), path=str(path))
    client.nb.cells.append(nbformat.v4.new_code_cell(code))
    client.execute_cell(client.nb.cells[-1], len(client.nb.cells) - 1)
