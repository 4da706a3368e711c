"""Calls between kernels, each case in a process whose slots are all empty."""

import os
import subprocess
import sys

import pytest

KERNELS = """
from polmem.kernels.linking import linked
from polmem.kernels.types import Floats1

@linked
def total(values: Floats1, scale: float) -> float:
    if not len(values):
        raise ValueError("empty")
    return scale * (values[0] + values[-1])

@linked
def doubled(values: Floats1) -> float:
    return total(values, 2)

@linked
def misdeclared(values: Floats1) -> float:
    return len(values)

@linked
def either(values: Floats1, first: bool) -> float:
    return doubled(values) if first else misdeclared(values)
"""
START = """
import numpy as np, pytest
from polmem.kernels.linking import CALLEES, calls_by_address
from polmem.kernels.precompiling import precompile
from chain import doubled, either, misdeclared, total
values = np.array([1.0, 2.5])
def compiled(function):
    return bool(CALLEES[function].dispatcher.stats.cache_misses)
"""
CALLS = """
assert either(values, True) == 7
with pytest.raises(ValueError, match="empty"):
    either(np.empty(0), True)
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "chain.py").write_text(KERNELS)

    def run(program, **variables):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        command = [sys.executable, "-c", START + program]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout.decode()

    return run


def test_a_call_links_what_it_reaches_and_no_more_whoever_compiled_it(run):
    run(f"""
precompile([either, doubled], 2)
assert calls_by_address()
{CALLS}
assert compiled(either) and compiled(total) and not compiled(doubled)
assert not CALLEES[misdeclared].dispatcher.signatures
""")
    run(f"""
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch
with patch.object(CALLEES[total], "compile", side_effect=KeyboardInterrupt):
    with pytest.raises(KeyboardInterrupt):
        doubled(values)
with ThreadPoolExecutor(4) as pool:
    assert list(pool.map(either, [values] * 8, [True] * 8)) == [7] * 8
{CALLS}
assert not any(map(compiled, [either, doubled, total]))
with pytest.raises(TypeError, match="chain.misdeclared is .* -> int64, not .* -> float64"):
    either(values, False)
""")


@pytest.mark.parametrize(
    "internal",
    ["pythonapi.PythonAPI.call_method", "funcdesc.FunctionDescriptor.llvm_func_name"],
    ids=["to compile the call", "to find the address"],
)
def test_calls_are_plain_if_numba_lacks_what_linking_needs(run, internal):
    # numba itself uses these, so they are withdrawn from polmem alone.
    run(f"""
import sys
from numba.core import funcdesc, pythonapi
original = {internal}
def withdrawn(self):
    if sys._getframe(1).f_globals["__name__"].startswith("polmem"):
        raise AttributeError
    return original.__get__(self)
{internal} = property(withdrawn)
precompile([either, doubled], 2)
assert not calls_by_address()
{CALLS}
assert compiled(either) and not CALLEES[doubled].slot.value
""")


DESCENT = """
import polmem
from polmem.fourier.operator import FourierOperator
from polmem.imaging.sky.pixels import PixelSky
from polmem.imaging.sky.variables import Variables
from polmem.imaging.solve.problem import Descent, Problem
from polmem.imaging.terms import data_terms
data, grid = polmem.read_observation("data.uvfits"), polmem.Grid("80uas", 8)
fields = np.random.default_rng(0).normal([[[-4]], [[0]], [[0]]], 0.3, (3, 8, 8))
variables = Variables.of(fields, np.full((3, 8, 8), 0.1), m_max=0.8)
terms = [data_terms.amplitude(data, None), data_terms.closure_phase(data), data_terms.ratio(data)]
sky = PixelSky(variables, FourierOperator(grid, data.u, data.v))
descent = Descent(Problem(sky, terms), variables.origin)
descent.advance(4)
"""


@pytest.mark.slow
def test_python_alone_descends_as_the_compiled_kernels_do(run, exact, tmp_path, monkeypatch):
    exact.take(exact.stamp % 8 == 0).write(tmp_path / "data.uvfits")
    program = f"precompile([either], 2)\nassert not CALLEES{CALLS}{DESCENT}print(descent.value)"
    interpreted = float(run(program, NUMBA_DISABLE_JIT="1"))
    monkeypatch.chdir(tmp_path)
    exec(f"import numpy as np{DESCENT}", compiled := {})
    assert interpreted == pytest.approx(compiled["descent"].value, rel=1e-6)
