"""What `help()` shows of a public name is in NumPy's form, is complete, and its examples run."""

import doctest
import inspect
import re
import runpy
from pathlib import Path

import pytest

import polmem

OBJECTS = dict(runpy.run_path(str(Path(__file__).with_name("test_api.py")))["public_objects"]())
CLASSES = {name: item for name, item in OBJECTS.items() if inspect.isclass(item)}
FUNCTIONS = {name: item for name, item in OBJECTS.items() if inspect.isfunction(item)} | {
    f"{name}.{key}": getattr(kind, key)
    for name, kind in CLASSES.items()
    for key, member in vars(kind).items()
    if not key.startswith("_") and (inspect.isfunction(member) or isinstance(member, classmethod))
}
MAIN = """read_observation reconstruct simulate read_image Observation Image Result Grid Beam
Observation.average Observation.select Observation.flag Image.restore Result.restored
calibration.solve_gains calibration.solve_leakage analysis.compare analysis.measure_ring
analysis.measure_polarization analysis.fit_components analysis.restore analysis.measure_ridge
analysis.stack simulation.model simulation.array plots.image"""


def section(item, *titles):
    """Return the text under those headings of a docstring."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(item), flags=re.M)
    return "".join(
        text for title, text in zip(parts[1::2], parts[2::2], strict=True) if title in titles
    )


def undescribed(item, *titles):
    heads = re.findall(r"^([\w*\\, ]+?)(?: : .*)?\n    \S", section(item, *titles), flags=re.M)
    described = set(re.findall(r"\w+", " ".join(heads)))
    wanted = inspect.signature(item).parameters
    return [name for name in wanted if name not in described | {"self"} and name[0] != "_"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_arguments_and_its_result(name):
    function = FUNCTIONS[name]
    assert undescribed(function, "Parameters", "Other Parameters") == []
    returned = inspect.signature(function).return_annotation
    assert bool(section(function, "Returns", "Yields")) == (returned not in (None, "None"))


@pytest.mark.parametrize("name", [k for k, v in CLASSES.items() if not issubclass(v, Exception)])
def test_a_class_describes_what_it_is_made_of(name):
    assert undescribed(CLASSES[name], "Parameters", "Attributes") == []


def test_the_main_names_have_examples():
    items = {name: (CLASSES | FUNCTIONS)[f"polmem.{name}"] for name in MAIN.split()}
    assert [name for name, item in items.items() if ">>>" not in section(item, "Examples")] == []


@pytest.mark.parametrize(
    "name", [name for name, item in (CLASSES | FUNCTIONS).items() if ">>>" in inspect.getdoc(item)]
)
def test_an_example_prints_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc((CLASSES | FUNCTIONS)[name])
    example = doctest.DocTestParser().get_doctest(text, {"polmem": polmem}, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
