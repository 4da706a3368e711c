"""The arguments by which every command takes visibilities."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from polmem.core.errors import DataError, OptionError, PolmemError, warn

if TYPE_CHECKING:
    from polmem.core.observation import Observation


def add_input_arguments(parser: ArgumentParser) -> None:
    """Add ``FILE...`` (as ``files``), and the options that choose among their data."""
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="UVFITS, a Measurement Set or a table; several are joined",
    )
    parser.add_argument(
        "--source", metavar="NAME", help="the source to take from a file of several"
    )
    add_selection_arguments(parser)


def add_selection_arguments(parser: ArgumentParser) -> None:
    """Add the options that `read_input` needs beside the files and the source."""
    add_column_argument(parser)
    parser.add_argument("--flags", metavar="FILE", help="a flags file: data to leave out")
    parser.add_argument(
        "--frequencies", nargs=2, metavar=("FROM", "TO"), help="a band to keep, such as 8GHz 9GHz"
    )
    add_turn_argument(parser)


def add_turn_argument(parser: ArgumentParser, *, each: bool = False) -> None:
    """Add the turn of the polarization angle, given once or for ``each`` file."""
    parser.add_argument(
        "--evpa-turn",
        action="append" if each else "store",
        metavar="ANGLES|TURNS.ecsv",
        help="add to χ: one angle, one for each IF as 12deg,15deg, or what 'polmem evpa' wrote"
        + "; give it once for each file" * each,
    )


def add_column_argument(parser: ArgumentParser) -> None:
    """Add the choice of a Measurement Set's column."""
    parser.add_argument(
        "--data-column", metavar="NAME", help="of a Measurement Set; CORRECTED_DATA, or else DATA"
    )


def read_input(arguments: Namespace) -> Observation:
    """Read what `add_input_arguments` asked for."""
    from polmem.io.observations import read_observation
    from polmem.io.text.flags import read_flags

    flags = [] if arguments.flags is None else read_flags(arguments.flags)
    obs = read_observation(
        arguments.files, source=arguments.source, data_column=arguments.data_column
    )
    try:
        obs = obs.flag(flags=flags)
    except PolmemError as error:
        raise DataError(f"{arguments.flags}: {error}") from error
    obs = obs.select(frequencies=arguments.frequencies) if arguments.frequencies else obs
    return turned(obs, arguments.evpa_turn, arguments.files, vars(arguments).get("dterms"))


def turned(obs: Observation, text: str | None, files: list[str], dterms: Any) -> Observation:
    """Apply what ``--evpa-turn`` asked for to the data of some ``files``."""
    if text is None:
        return obs
    from polmem.analysis.absolute_angle import read_evpa_turns

    turns = read_evpa_turns(text) if text.lower().endswith(".ecsv") else text.split(",")
    try:
        obs = obs.turn_evpa(turns)
    except (DataError, OptionError) as error:
        raise type(error)(f"{', '.join(files)}: {error}") from error
    if dterms is not None:
        warn("D-terms turn with χ, so these must have been solved with the same --evpa-turn.")
    return obs
