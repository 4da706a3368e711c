"""The conda and Binder environments agree with pyproject.toml."""

import os
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PYTHON = PROJECT["requires-python"].replace(">=", "python=")


def requirements(path):
    """Return what an environment file asks of conda and of pip, by PyPI's names."""
    entries = yaml.safe_load((ROOT / path).read_text())["dependencies"]
    flat = [e for entry in entries for e in (entry["pip"] if isinstance(entry, dict) else [entry])]
    return {entry.replace("matplotlib-base", "matplotlib") for entry in flat}


def test_conda_environment_has_exactly_the_dependencies_and_installs_the_package():
    # A requirement with a marker only keeps pip to the releases that have wheels.
    expected = {
        *(each for each in PROJECT["dependencies"] if ";" not in each),
        PYTHON,
        "pip",
        "--editable .",
    }
    assert requirements("environment.yml") == expected


def test_binder_pins_python_and_asks_for_nothing_else_that_the_project_does_not():
    assert requirements("binder/environment.yml") - {*PROJECT["dependencies"]} == {PYTHON, "pip"}


@pytest.mark.parametrize("script", ["postBuild", "start"])
def test_binder_scripts_are_executable_and_parse(script):
    assert os.access(ROOT / "binder" / script, os.X_OK)
    assert subprocess.run(["bash", "-n", ROOT / "binder" / script]).returncode == 0
