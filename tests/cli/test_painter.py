"""The pictures are the same whichever process draws them, and no process is left behind."""

import subprocess
import sys
from pathlib import Path

import pytest

RESULT = Path(__file__).parents[1] / "io/released/result-4.fits"
PROGRAM = f"""
import multiprocessing, sys
import polmem
from polmem.cli.painter import paint_here, painter

result = polmem.read_result({str(RESULT)!r})
with painter(2) as paint:
    (second,) = multiprocessing.active_children()
    pictures = paint(result, ["result"])()
    assert "matplotlib" not in sys.modules
assert not second.is_alive()
assert pictures == paint_here(result, ["result"])()

with painter(2) as paint:
    multiprocessing.active_children()[0].kill()
    assert pictures == paint(result, ["result"])()
with painter(1):
    assert not multiprocessing.active_children()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_a_second_process_draws_and_the_first_takes_over_if_it_dies():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_reader_that_leaves_early_causes_no_traceback():
    command = [sys.executable, "-u", "-m", "polmem", "datasets"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)
