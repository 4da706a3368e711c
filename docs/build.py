"""Render the README, the manual and the executed notebooks as HTML: ``python docs/build.py``.

The site has the repository's layout, so a link that works in one works in the other.
"""

import argparse
import re
import shutil
from html import escape
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient
from nbconvert import HTMLExporter

REPOSITORY = Path(__file__).resolve().parents[1]
WIDGET = "application/vnd.jupyter.widget-view+json"
STYLE = """<style>
body.jp-Notebook { margin: 0 0 0 250px !important; padding: 16px 32px 80px; max-width: 1050px; }
:root { --jp-content-font-size1: 15px; }
nav { position: fixed; inset: 0 auto 0 0; width: 214px; padding: 18px; overflow-y: auto;
  background: #f4f6f8; font: 14px/1.4 var(--jp-ui-font-family); }
nav b { display: block; margin: 16px 0 4px; color: #66727f; }
nav a { display: block; padding: 3px 0; color: #1f2933; }
nav a[aria-current] { color: #2b6cb0; font-weight: 600; }
.jp-RenderedMarkdown table { margin-left: 0; table-layout: auto; font-size: 14px; }
.jp-RenderedMarkdown :is(td, th) { text-align: left; max-width: none; }
.jp-RenderedMarkdown pre { margin: 0 0 1em; padding: 8px 12px; background: #f4f6f8; }
@media (max-width: 800px) {
  nav { position: static; width: auto; } body.jp-Notebook { margin: 0 !important; padding: 8px; }
}
</style>"""


def build(root: Path, site: Path) -> None:
    """Write a page for each source, and copy the pictures."""
    groups = {
        "": [root / "README.md"],
        "Notebooks": [*root.glob("notebooks/README.md"), *sorted(root.glob("notebooks/*.ipynb"))],
        "Manual": sorted(root.glob("docs/*.md")),
    }
    pages = {path: load(path) for paths in groups.values() for path in paths}
    exporter = HTMLExporter(exclude_input_prompt=True, exclude_output_prompt=True)
    for path, notebook in pages.items():
        print("Rendering", path.relative_to(root), flush=True)
        if path.suffix == ".ipynb":
            execute(notebook)
        up = "../" * (len(path.relative_to(root).parts) - 1)
        menu = "".join(
            f"<b>{heading}</b>"
            + "".join(
                f'<a href="{up}{other.relative_to(root).as_posix()}"'
                f"{' aria-current=page' * (other == path)}>{escape(title(pages[other]))}</a>"
                for other in paths
            )
            for heading, paths in groups.items()
        )
        page, _ = exporter.from_notebook_node(notebook, {"metadata": {"name": title(notebook)}})
        page = page.replace("</head>", f"{STYLE}</head>", 1)
        page = page.replace("<main>", f"<nav>{menu}</nav><main>", 1)
        page = re.sub(r'href="([^":#]+\.(?:md|ipynb))', lambda m: f'href="{rendered(m[1])}', page)
        target = site / rendered(path.relative_to(root).as_posix())
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(page, encoding="utf-8")
    shutil.copytree(root / "docs/images", site / "docs/images", dirs_exist_ok=True)


def load(path: Path) -> nbformat.NotebookNode:
    """Read a notebook, or a Markdown page as a notebook of one cell."""
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".ipynb":
        return nbformat.reads(text, as_version=4)
    return nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell(text)])


def execute(notebook: nbformat.NotebookNode) -> None:
    """Run a notebook in an empty folder. A page has no kernel, so a panel becomes its picture."""
    with TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=600, store_widget_state=False).execute(cwd=folder)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [out for out in cell.outputs if WIDGET not in out.get("data", ())]


def title(notebook: nbformat.NotebookNode) -> str:
    """Return the first heading."""
    return re.search(r"^# (.*)", notebook.cells[0].source, re.MULTILINE)[1]


def rendered(source: str) -> str:
    """Return the path of a source's page."""
    return re.sub(r"\.(md|ipynb)$", ".html", re.sub(r"README\.md$", "index.md", source))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--root", type=Path, default=REPOSITORY, help="where the sources are")
    root = parser.parse_args().root
    build(root, root / "site")
    print("Open", root / "site/index.html")
