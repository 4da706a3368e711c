"""Imports point one way, so that each layer can be understood without those above it."""

import ast
from pathlib import Path

import pytest

import polmem

ROOT = Path(polmem.__file__).parent
LAYERS = [
    {"version", "kernels"},
    {"core"},
    {"io", "datasets"},
    {"simulation"},
    {"imaging"},
    {"calibration"},
    {"pipeline"},
    {"analysis"},
    {"plots"},
    {"widgets"},
    {"cli"},
    {"__init__", "__main__"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}
# Objects can write and show themselves, by an import inside the method that does so.
CONVENIENCES = {"write", "_repr_png_", "_repr_html_", "_repr_mimebundle_"}


def imported(node):
    """Yield the names of the top-level parts of polmem that the code imports."""
    if isinstance(node, ast.FunctionDef) and node.name in CONVENIENCES:
        return
    names = []
    if isinstance(node, ast.ImportFrom):
        assert node.level == 0, "imports are absolute"
        names = [f"{node.module}.{alias.name}" for alias in node.names]
    elif isinstance(node, ast.Import):
        names = [f"{alias.name}.__init__" for alias in node.names]
    yield from (name.split(".")[1] for name in names if name.startswith("polmem."))
    for child in ast.iter_child_nodes(node):
        yield from imported(child)


@pytest.mark.parametrize("path", [p.relative_to(ROOT) for p in sorted(ROOT.rglob("*.py"))], ids=str)
def test_imports_point_to_lower_layers(path):
    layer = path.parts[0].removesuffix(".py")
    uses = set(imported(ast.parse((ROOT / path).read_text(encoding="utf-8"))))
    assert {name for name in uses if RANK.get(name, len(LAYERS)) > RANK[layer]} == set()
    if layer == "kernels":
        assert uses <= {"kernels"}
