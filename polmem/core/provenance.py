"""Where an observation came from, and what has been done to it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from polmem.core.errors import warn


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """The record that lets a result name its input, and write the code that repeats it.

    ``files`` pairs each path with its SHA-256. ``code`` is a Python expression that makes the
    observation again, or empty if there is none. ``left_out`` counts, by reason, the samples that
    were not read, and ``notes`` are sentences on anything that the reader had to assume.
    ``history`` is the lines that the file's own HISTORY had, which go on into any UVFITS written.
    """

    files: tuple[tuple[str, str], ...] = ()
    code: str = ""
    left_out: tuple[tuple[str, int], ...] = ()
    notes: tuple[str, ...] = ()
    simulated: bool = False
    # AIPS writes thousands of lines, which a result has no need to repeat.
    history: tuple[str, ...] = field(
        default=(), repr=False, compare=False, metadata={"stored": False}
    )

    def then(self, method: str, *arguments: object, **options: object) -> Self:
        """Record a call of one of `Observation`'s methods, given plain Python values."""
        if not self.code:
            return self
        return replace(self, code=f"{self.code}.{call_text(method, *arguments, **options)}")

    def noting(self, *sentences: str) -> Self:
        """Add notes, each once."""
        return replace(self, notes=tuple(dict.fromkeys((*self.notes, *sentences))))

    def leaving(self, counts: Mapping[str, int]) -> Self:
        """Add to the counts of samples that were left out."""
        return replace(
            self, left_out=tuple((Counter(dict(self.left_out)) + Counter(counts)).items())
        )


def doubt(sentence: str, notes: list[str]) -> None:
    """Warn of something that a reader had to assume, and keep it among the ``notes``."""
    if sentence not in notes:
        warn(sentence)
        notes.append(sentence)


def call_text(function: str, *arguments: object, **options: object) -> str:
    """Write a call as Python, leaving out options that are ``None``. Names stay inert text."""
    given = [f"{name}={value!r}" for name, value in options.items() if value is not None]
    return f"{function}({', '.join([*map(repr, arguments), *given])})"
