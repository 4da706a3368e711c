"""Results and images, made ready to be shown beside each other at any restoring beam."""

from collections.abc import Mapping
from dataclasses import dataclass

from polmem.analysis import align
from polmem.core.beam import Beam
from polmem.core.errors import OptionError
from polmem.core.image import Image
from polmem.imaging.result.result import Result


@dataclass(frozen=True)
class Subject:
    """A result's unrestored image, moved onto a reference, since closure phases fix no position."""

    result: Result
    image: Image
    reference: Image

    def restored(self, beam: Beam) -> Image:
        """Return the image at ``beam``, on the pixels of the reference."""
        return self.image.restore(beam, grid=self.reference.grid)


def subjects(results: Result | Mapping[str, Result], truth: Image | None) -> dict[str, Subject]:
    """Name the results, and align them with the truth, or failing that with the first."""
    named = {str(results.settings.method): results} if isinstance(results, Result) else results
    if not (isinstance(named, Mapping) and named):
        raise OptionError("This panel needs a Result, or a dictionary of them by name.")
    if strangers := [name for name, result in named.items() if not isinstance(result, Result)]:
        raise OptionError(f"{strangers[0]!r} must be a Result, as polmem.reconstruct returns.")
    reference = next(iter(named.values())).image if truth is None else truth
    return {
        str(name): Subject(result, _aligned(result, reference), reference)
        for name, result in named.items()
    }


def _aligned(result: Result, reference: Image) -> Image:
    if result.image is reference:
        return reference
    return align(result.image, reference, beam=result.beam.scaled(0.5))
