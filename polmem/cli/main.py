"""The entry point: choose a subcommand, and turn errors and warnings into sentences."""

import argparse
import io
import os
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module
from typing import Any, NoReturn, TextIO, cast

from polmem.core.errors import OptionError, PolmemError, PolmemWarning, printable
from polmem.core.spelling import command_line
from polmem.startup import tune_process
from polmem.version import __version__

# Each is a module here with add_arguments(parser) and run(arguments), imported only when chosen.
COMMANDS = {
    "image": "make an image from visibilities",
    "restore": "write a result as a map in Jy per beam, or as a Difmap model",
    "measure": "measure regions, a jet's ridge line, or a slice",
    "stack": "average epochs on their cores",
    "fit": "fit Gaussian components to visibilities",
    "motion": "follow components from epoch to epoch",
    "table": "write a table as LaTeX",
    "info": "say what a visibility file holds",
    "datasets": "list or fetch the public data",
    "simulate": "observe a model with an array",
    "survey": "image a grid of settings, files and seeds",
    "leakage": "solve for the D-terms that several sources share",
    "evpa": "find the turn of the polarization angle from a calibrator",
    "spectrum": "map the spectral index and find the core shift",
    "faraday": "map the rotation measure from several frequencies",
    "reproduce": "repeat the experiments of the paper",
    "lab": "open the notebooks in JupyterLab",
}
BAD_INPUT = 2
_PIPE_CLOSED = 141  # as a shell reports SIGPIPE


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Otherwise argparse takes a negative quantity, as in --dec -29deg, for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise OptionError(f"{message} (see '{self.prog} --help').")


class _Inert:
    """Standard output, on which no name from a file can steer the terminal."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        return self._stream.write(printable(text))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def build_parser(chosen: Sequence[str]) -> argparse.ArgumentParser:
    """Return the parser, with the options of the ``chosen`` subcommands filled in."""
    parser = _Parser(
        prog="polmem", description="Polarimetric images from VLBI data.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"polmem {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            allow_abbrev=False,
        )
        if name in chosen:
            module = import_module(f"polmem.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(words: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if words is None:  # The process is ours alone.
        words = sys.argv[1:]
        if words[:1] != ["lab"]:  # Its notebooks would inherit the limit on BLAS.
            tune_process()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A locale may lack µ, χ or λ.
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), redirect_stdout(cast(TextIO, _Inert(sys.stdout))):
        warnings.simplefilter("default", PolmemWarning)
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        try:
            arguments = build_parser(words[:1]).parse_args(words)
            with command_line():
                return int(arguments.run(arguments) or 0)
        except PolmemError as error:
            _say(f"error: {error}")
        except MemoryError:
            _say("error: There is not enough memory for this; use fewer pixels or average more.")
        except BrokenPipeError:  # A reader such as head has had enough.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _PIPE_CLOSED
        except KeyboardInterrupt:
            _say("interrupted.")
            return 128 + signal.SIGINT
    return BAD_INPUT


def _say(sentence: str) -> None:
    print("polmem:", *printable(sentence).splitlines(), file=sys.stderr)
