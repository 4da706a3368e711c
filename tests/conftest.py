import os
from importlib.util import find_spec
from pathlib import Path

import pytest


def _missing(reason):
    """Skip for a user who lacks something from outside; in CI that would hide a test, so fail."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def outside():
    """Return a function from a name such as "real/3C279_2013_apr.UVP" to its path."""
    folder = os.environ.get("POLMEM_DATA")

    def find(name):
        if not folder or not (Path(folder) / name).exists():
            _missing(f"needs the public file {name} in the folder that POLMEM_DATA names")
        return Path(folder).resolve() / name

    return find


@pytest.fixture(scope="session")
def require():
    """Return a function that asks for an optional package, or for any true condition."""

    def check(package, *, available=None):
        if not (find_spec(package) if available is None else available):
            _missing(f"needs {package}, which is not installed")

    return check
