"""The arguments by which every command takes visibilities."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from polmem.core.observation import Observation


def add_input_arguments(parser: ArgumentParser) -> None:
    """Add ``FILE...`` (as ``files``) and ``--source``."""
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="UVFITS or a visibility table; several are joined"
    )
    parser.add_argument(
        "--source", metavar="NAME", help="the source to take from a file of several"
    )


def read_input(arguments: Namespace) -> Observation:
    """Read what `add_input_arguments` asked for."""
    from polmem.io.observations import read_observation

    return read_observation(arguments.files, source=arguments.source)
