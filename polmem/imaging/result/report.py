"""A result in words, and as the program that makes it again."""

from typing import Any

from polmem.core.errors import printable
from polmem.core.image import Image
from polmem.core.provenance import call_text
from polmem.imaging.result.residuals import jansky_text, offset_text
from polmem.imaging.result.result import Result
from polmem.imaging.settings.requested import plain
from polmem.imaging.settings.resolved import why_unused
from polmem.imaging.solve.islands import Island
from polmem.instrument.solutions import Leakage

_MOST_LISTED = 16  # stations: any VLBI array, but not ALMA
_MOST_ISLANDS = 8


def summary(result: Result) -> str:
    """Return what `Result.summary` describes."""
    image, data = result.image, result.data
    kind = "Stokes I only" if image.p is None else "I, Q and U"
    if image.v is not None:
        kind = "I and V" if image.p is None else "I, Q, U and V"
    lines = [
        f"{data.source.name or 'Unnamed source'}: {kind}, {image.flux:.3g} Jy, beam {result.beam}"
        + (" (simulated data)" if result.provenance.simulated else "")
        + (", stopped early" if result.stopped else ""),
        "",
    ]
    if plan := str(result.plan or ""):
        lines += [plan, ""]
    for name, value in result.settings.given().items():
        unused = why_unused(name, result.settings)
        reason = result.reasons.get(name, f"given, but unused: {unused}" if unused else "given")
        reason = "the default" if (name, value) == ("method", "robust") else reason
        lines.append(f"  {name:<18}{setting_text(value):<11} {reason}")
    if result.residual_statistics is not None:
        lines += ["", f"  Residual image: {result.residual_statistics}"]
    lines += ["", f"  {'reduced χ²':<24}{'with the file’s errors':>22}{'as fitted':>13}"]
    for name, value in result.chi2.items():
        lines.append(f"  {name:<24}{result.chi2_file[name]:>22.2f}{value:>13.2f}")
    if result.prediction is not None:
        lines += ["", f"  Prediction: errors of {result.prediction}."]
    if result.islands:
        lines += ["", "  Separate islands:"]
        lines += [f"    {', '.join(island_words(each))}" for each in result.islands[:_MOST_ISLANDS]]
        if (more := len(result.islands) - _MOST_ISLANDS) > 0:
            lines.append(f"    and {more} less significant")
    if result.outliers is not None:
        lines += ["", f"  Outliers: {result.outliers}."]
    used = result.settings
    tables = (
        (result.gains, used.selfcal),
        (result.leakage, used.leakage or used.dterms),
        (result.rl_gains, used.circular),
    )
    lines += [f"\n{found}" for found, asked in tables if found and asked]
    if result.circular is not None:
        lines += ["", f"  Stokes V: {result.circular}."]
    lines += ["", f"{result.evaluations:,} evaluations in {result.seconds:.2f} s"]
    return printable("\n".join(lines + [f"Warning: {sentence}" for sentence in result.warnings]))


def island_words(island: Island) -> tuple[str, str, str]:
    """Return its place, its flux and its significance."""
    sure = f"{island.significance:.1f}σ" + " (not significant)" * (not island.significant)
    return offset_text(island.east, island.north), jansky_text(island.flux), sure


def setting_text(value: Any) -> str:
    """Write a setting's value for a person."""
    if isinstance(value, Leakage):
        return f"{len(value.array)} stations"
    if isinstance(value, Image):
        return "an image"
    if isinstance(value, tuple) and value and all(isinstance(each, tuple) for each in value):
        return ";".join(",".join(map(str, circle)) for circle in value)
    if isinstance(value, tuple) and all(isinstance(each, str) for each in value):
        return ",".join(value) or "none"
    if isinstance(value, dict) and len(value) > _MOST_LISTED:
        least, most = (f"{pick(value.values()):.2g}" for pick in (min, max))
        return f"{least}{f' to {most}' * (most != least)} at {len(value)} stations"
    if isinstance(value, dict):
        return ",".join(f"{name}={size:.2g}" for name, size in value.items())
    return f"{value:.4g}" if type(value) is float else str(value)


def program(result: Result) -> str:
    """Return what `Result.code` describes. What code cannot hold is left as a named variable."""
    given = result.requested.given()
    images = [name for name, value in given.items() if isinstance(value, Image)]
    options = {name: plain(value) for name, value in given.items() if name not in images}
    options |= {name: _Variable(name) for name in images}
    lines = ["import polmem", ""]
    if result.provenance.code:
        lines.append(f"obs = {result.provenance.code}")
    else:
        lines.append(f"# Supply obs, the observation whose checksum begins {result.checksum[:12]}.")
    lines += [f"# Supply {name}: it is the saved result's requested.{name}." for name in images]
    if result.custom_terms:
        lines.append(f"# Supply terms, which were {list(result.custom_terms)!r}.")
        options["terms"] = _Variable("terms")
    lines.append(f"result = {call_text('polmem.reconstruct', _Variable('obs'), **options)}")
    return "\n".join(lines) + "\n"


class _Variable(str):
    def __repr__(self) -> str:
        return str(self)
