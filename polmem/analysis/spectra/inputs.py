"""From files or IFs to bands, each with its own image. Spectra and Faraday rotation share this."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from polmem.core.agreement import ONE_EPOCH, Origin, mismatches
from polmem.core.beam import Beam
from polmem.core.errors import DataError, OptionError, collected_warnings
from polmem.core.observation import Observation
from polmem.core.parsers import integer, positive, switch
from polmem.data.turning import TURNED
from polmem.imaging.reconstruction import reconstruct
from polmem.imaging.result.result import Result
from polmem.imaging.solve.progress import Reporter
from polmem.io.joining import common_source

Part = Observation | Result


def split_into_bands(data: Any, count: int | None, most: int, purpose: str) -> list[Part]:
    """Split each observation into ``count`` bands, or a lone one into ``most``, and sort them."""
    count = None if count is None else positive(integer)(count, "bands")
    given = [data] if isinstance(data, str) or not np.iterable(data) else list(data)
    parts: list[Part] = []
    for each in given:
        if isinstance(each, Result):
            parts.append(each)
        elif isinstance(each, Observation):
            parts += _split(each, count or (1 if len(given) > 1 else None), most)
        else:
            raise OptionError(f"Each band must be an Observation or a Result, not {each!r}.")
    parts.sort(key=frequency_of)
    if len(parts) < 2 or frequency_of(parts[-1]) < (1 + 1e-6) * frequency_of(parts[0]):
        raise DataError(f"{purpose} needs at least two frequencies, in files or in IFs.")
    common_source({f"the data at {name_of(part)}": data_of(part) for part in parts}, [])
    if len(years := sorted({data_of(part).source.equinox for part in parts})) > 1:
        raise DataError(
            f"The bands have the norths of {years[0]:g} and {years[-1]:g}; read their files "
            "together, which turns them to one equinox."
        )
    return parts


def on_shared_baselines(parts: Sequence[Part], match_uv: Any) -> tuple[list[Part], list[str]]:
    """If asked, cut the bands to the lengths of baseline that all have, and say what is left."""
    if not switch(match_uv, "match_uv"):
        return list(parts), []
    low = max(float(data_of(part).uv_distance.min()) for part in parts)
    high = min(float(data_of(part).uv_distance.max()) for part in parts)
    span = f"{low / 1e6:.4g} to {high / 1e6:.4g} Mλ"
    if low >= high:
        raise DataError(f"The bands share no lengths of baseline, which would run from {span}.")
    cut: list[Part] = []
    shares = []
    for part in parts:
        if isinstance(part, Result):
            raise OptionError(
                f"match_uv cannot cut the result at {name_of(part)}: give its observation, or "
                f"image each band with uv_min={low:.4g} and uv_max={high:.4g}."
            )
        cut.append(kept := part.select(uv_min=low, uv_max=high))
        shares.append(f"{len(kept) / len(part):.0%} at {name_of(part)}")
    return cut, [f"Only baselines of {span} were used: of the samples, {', '.join(shares)}."]


def turn_notes(results: Sequence[Result]) -> Iterator[str]:
    """Yield what each band's record says of turns of its polarization angle."""
    for result in results:
        for note in result.provenance.notes:
            if note.startswith(TURNED):
                yield f"At {name_of(result)}: {note}"


def imaged(
    parts: Sequence[Part], options: dict[str, Any], report: Reporter | None, steps: int
) -> list[Result]:
    """Image each band that is not yet a result. They are the first of so many ``steps``."""
    results: list[Result] = []
    options = {"progress": report is None, **options}
    for part in parts:
        if report is not None:
            report(len(results), steps)
        if isinstance(part, Observation):
            with collected_warnings():
                part = reconstruct(part, **options)
        results.append(part)
    return results


def check_beam(beam: Any) -> None:
    """Refuse what is neither a beam nor None."""
    if not isinstance(beam, Beam | None):
        raise OptionError(f"beam must be a Beam, such as Beam('20uas'), not {beam!r}.")


def largest_beam(results: Sequence[Result]) -> Beam:
    """Return the largest of the fitted beams."""
    return max((result.beam for result in results), key=lambda beam: beam.area)


def band_warnings(results: Sequence[Result]) -> Iterator[str]:
    """Yield each warning of the bands' own images once, with the bands that have it."""
    for sentence in dict.fromkeys(each for result in results for each in result.warnings):
        bands = (name_of(result) for result in results if sentence in result.warnings)
        yield f"At {', '.join(bands)}: {sentence}"


def far_dates(results: Sequence[Result]) -> Iterator[str]:
    """Say if the bands were not observed in one epoch."""
    origins = [Origin.of(f"the band at {name_of(each)}", each.data) for each in results]
    consequence = "so a change of the source will pass for a change with frequency"
    return mismatches(origins, consequence, days=ONE_EPOCH)


def data_of(part: Part) -> Observation:
    """Return a band's visibilities."""
    return part.data if isinstance(part, Result) else part


def frequency_of(part: Part) -> float:
    """Return a band's mean frequency in Hz."""
    return float(data_of(part).frequency.mean())


def name_of(part: Part) -> str:
    """Name a band by its frequency."""
    return f"{frequency_of(part) / 1e9:.5g} GHz"


def _split(obs: Observation, count: int | None, most: int) -> list[Observation]:
    frequencies = np.unique(obs.frequency)
    count = count or min(len(frequencies), most)
    if count > len(frequencies):
        raise OptionError(f"{count} bands cannot be made of {len(frequencies)} frequencies.")
    groups = np.array_split(frequencies, count)
    # Where the IFs lie in as many clusters as there are bands, as for S/X, the gaps part them.
    gaps = np.diff(np.log(frequencies))
    if len(wide := np.flatnonzero(gaps > 3 * gaps.min(initial=1))) == count - 1:
        groups = np.split(frequencies, wide + 1)
    return [obs.select(frequencies=(group[0], group[-1])) for group in groups]
