"""Run commands, each in a fork of a process that has imported polmem but has run none of it.

A line of input is a folder and a command's words, as JSON. The answer is a line with the exit
status. What the command prints is left in that folder, in stdout.txt and stderr.txt.
"""

import gc
import io
import json
import os
import pkgutil
import signal
import sys
import traceback
from importlib import import_module

import numba
import PIL.Image
from matplotlib.figure import Figure

import polmem
from polmem.cli.main import main
from polmem.kernels.linking import CALLEES
from polmem.plots import figures

MOST_SECONDS = 600  # so that a command that hangs fails, with time to compile on a busy machine


def preload():
    for module in pkgutil.walk_packages(polmem.__path__, "polmem."):
        if not module.name.startswith(("polmem.__main__", "polmem.widgets", "polmem.io.ms")):
            import_module(module.name)
    # These libraries put off most of their loading until they are first used.
    numba.njit(lambda: 0)()
    figure = Figure()
    figure.suptitle(r"$10^2 \chi$")
    figure.savefig(io.BytesIO())
    gc.freeze()
    assert not any(each.slot.value or each.dispatcher.signatures for each in CALLEES.values())


def run_and_exit(folder, words):
    status = 1
    try:
        signal.alarm(MOST_SECONDS)
        os.chdir(folder)
        for number, name in enumerate([os.devnull, "stdout.txt", "stderr.txt"]):
            os.dup2(os.open(name, os.O_RDWR | os.O_CREAT), number)
        if words[0] == "image":  # Its figures are built, but rendering would be most of each run.
            figures.pixels_of = lambda figure: PIL.Image.new("RGB", (1, 1))
        status = main(words)
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)


if __name__ == "__main__":
    preload()
    for line in sys.stdin:
        if not (child := os.fork()):
            run_and_exit(*json.loads(line))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
