"""``polmem info``: say what a visibility file holds, and what was left out of it."""

import json
import textwrap
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import Any

from polmem.cli.inputs import add_input_arguments, read_input
from polmem.core.errors import printable
from polmem.core.units import UAS, format_angle


def add_arguments(parser: ArgumentParser) -> None:
    """Add the options of ``polmem info``."""
    add_input_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: Namespace) -> None:
    """Print the facts of the files."""
    from polmem.data.facts import facts

    found = facts(read_input(arguments))
    if arguments.json:
        print(json.dumps(found, indent=2))
        return
    for label, text in _lines(found):
        inert = printable(text).replace("\n", r"\n")
        print(textwrap.fill(inert, 100, initial_indent=f"{label:14}", subsequent_indent=" " * 14))


def _lines(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    place = "RA {ra_deg:.6f}°, Dec {dec_deg:+.6f}°" if found["ra_deg"] or found["dec_deg"] else ""
    yield "Source", "  ".join([found["source"] or "unnamed", place.format(**found)])
    if found["simulated"]:
        yield "Origin", "simulated"
    yield "Time", "{start_utc} to {end_utc} UTC".format(**found)
    yield "Scans", "{n_scans}, in integrations of {median_duration_s:.3g} s".format(**found)
    edges = dict.fromkeys(f"{found[f'frequency_{end}_hz'] / 1e9:.6g}" for end in ("min", "max"))
    count = found["n_frequencies"]
    yield "Frequency", f"{' to '.join(edges)} GHz" + f", in {count} channels" * (count > 1)
    yield "Visibilities", f"{found['n_visibilities']:,}"
    yield "Products", _counts(found["products"])
    yield "Stations", f"{found['n_stations']}: {_counts(found['stations'])}"
    yield "Baselines", f"{_length(found['uv_min_lambda'])} to {_length(found['uv_max_lambda'])}"
    if beam := found["beam"]:
        major, minor = (format_angle(beam[f"{axis}_uas"] * UAS) for axis in ("major", "minor"))
        yield "Fitted beam", f"{major} × {minor} at {beam['angle_deg']:.0f}°"
    signal = "median {median_amplitude_jy:.4g} Jy, at a median signal-to-noise of {median_snr:.3g}"
    yield "Amplitude", signal.format(**found)
    yield "Left out", _counts(found["left_out"]) or "nothing"
    for note in found["notes"]:
        yield "Note", note


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{name} ({count:,})" for name, count in counts.items() if count)


def _length(wavelengths: float) -> str:
    power = sum(wavelengths >= 1000**k for k in (1, 2, 3))
    return f"{wavelengths / 1000**power:.4g} {('', 'k', 'M', 'G')[power]}λ"
