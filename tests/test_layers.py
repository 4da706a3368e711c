"""Imports point one way, so that each layer can be understood without those above it."""

import ast
import re
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

import polmem

ROOT = Path(polmem.__file__).parent
PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix("__init__").strip("."): path
    for path in sorted(ROOT.rglob("*.py"))
}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in PATHS.items()}
FOLDERS = [name for name, path in PATHS.items() if name and path.name == "__init__.py"]
LAZY = [name for name, path in PATHS.items() if "= lazy_exports(" in path.read_text("utf-8")]
HOMES = {name: import_module(f"polmem.{name}".strip("."))._HOMES for name in LAZY}
LAYERS = [
    *("version", "limits", "threads", "startup", "lazy", "upward", "kernels", "core"),
    *("fourier", "data"),
    *("instrument", "variability", "io", "datasets", "simulation", "calibration"),
    *(f"imaging.{part}" for part in ("settings", "prepare", "terms", "sky", "solve", "methods")),
    *("imaging.result", "imaging", "analysis", "studies", "plots", "widgets", "cli", "__main__"),
]


def rank(module):
    return next(k for k, layer in enumerate(LAYERS) if f"{module}.".startswith(f"{layer}."))


def behind(package, wanted=None):
    """Return the modules that give a lazy package its names, or one of them."""
    homes = HOMES[package].items()
    return {
        home or name for home, names in homes for name in names.split() if wanted in (None, name)
    }


def imported(module):
    """Return the modules that one imports: at its top, in functions, or for type checkers."""
    found = set()
    # The names that a lazy module offers count against those who ask for them.
    for node in ast.walk(TREES[module]) if module not in LAZY else ():
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("polmem") for alias in node.names)
        if not isinstance(node, ast.ImportFrom):
            continue
        assert node.level == 0, "imports are absolute"
        package, _, source = node.module.partition(".")
        for alias in node.names if package == "polmem" else ():
            if (whole := f"{source}.{alias.name}".strip(".")) in PATHS:
                found |= behind(whole) if whole in LAZY and whole != "upward" else {whole}
            else:
                found |= behind(source, alias.name) if source in LAZY else {source}
    return found


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: imported(module) for module in PATHS}
    order = list(TopologicalSorter(graph).static_order())
    assert sorted(order) == sorted(PATHS)
    assert "io.observations" in graph["cli.inputs"], "imports within functions are seen"


@pytest.mark.parametrize("module", [name for name in PATHS if name])
def test_imports_point_to_lower_layers(module):
    uses = imported(module)
    assert {name for name in uses if rank(name) > rank(module)} == set()
    if module.startswith("kernels"):
        assert all(name.startswith("kernels") for name in uses)
    if module not in ("lazy", "cli.main"):  # The command loads its subcommands by name.
        assert not re.search("import_module|__import__", PATHS[module].read_text("utf-8"))


@pytest.mark.parametrize("module", [name for name in PATHS if "upward" in imported(name)])
def test_only_a_method_reaches_upward_and_only_to_hand_itself_over(module):
    def calls(tree):
        found = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
        return [call for call in found if getattr(call.func, "value", None) in names]

    names = [node for node in ast.walk(TREES[module]) if getattr(node, "id", "") == "upward"]
    assert calls(TREES[module])
    for call in calls(TREES[module]):
        assert "self" in map(ast.unparse, call.args), ast.unparse(call)


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_is_named_for_its_subject_and_says_what_it_may_import(folder):
    assert "parts" not in folder.split(".")
    said = re.search(r"May import (?:up to `([\w.]+)`)?", ast.get_docstring(TREES[folder]))
    assert said
    if said[1]:
        below = [layer for layer in LAYERS[: rank(folder)] if not layer.startswith(f"{folder}.")]
        assert said[1] == below[-1]


@pytest.mark.parametrize("module", LAZY)
def test_type_checkers_see_the_names_that_load_on_first_use(module):
    (block,) = (node for node in TREES[module].body if isinstance(node, ast.If))
    seen = {line.module[7:]: {alias.name for alias in line.names} for line in block.body}
    assert seen == {home: set(names.split()) for home, names in HOMES[module].items()}


def test_the_package_works_from_a_zip_file_and_loads_nothing_before_it_is_needed(tmp_path):
    shutil.copytree(ROOT, tmp_path / "copy/polmem", ignore=shutil.ignore_patterns("__pycache__"))
    archive = shutil.make_archive(tmp_path / "packed", "zip", tmp_path / "copy")
    program = f"""
import sys
sys.path.insert(0, {archive!r})
import polmem
assert "packed.zip" in polmem.__file__ and "numpy" not in sys.modules
polmem.simulation.model("ring", npix=32).write("ring.fits")
print(polmem.read_image("ring.fits").grid.shape, len(polmem.datasets.catalog()) > 0)
"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "(32, 32) True\n", done.stderr
