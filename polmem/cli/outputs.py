"""The files that ``polmem image`` writes: all checked before the work, and written together."""

from __future__ import annotations

from argparse import Namespace
from contextlib import ExitStack
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

from polmem.core.errors import OptionError
from polmem.imaging.settings import Settings
from polmem.io.atomic import atomic_write, check_writable

if TYPE_CHECKING:
    from polmem.core.observation import Observation
    from polmem.imaging.result import Result


@dataclass(frozen=True)
class Outputs:
    """The cube, its pictures by the name of the plot that draws each, and any calibrated data."""

    cube: Path
    pictures: dict[str, Path]
    calibrated: Path | None
    overwrite: bool

    @classmethod
    def checked(cls, arguments: Namespace, settings: Settings) -> Outputs:
        """Name the files, and raise whatever writing them would."""
        cube = arguments.output
        pictures = {"result": cube.parent / f"{cube.stem}.png"}
        if pictures["result"] == cube:
            raise OptionError(f"The output is a FITS file, so it cannot be named {cube}.")
        for name, wanted in {"gains": settings.selfcal, "leakage": settings.leakage}.items():
            if wanted:
                pictures[name] = cube.parent / f"{cube.stem}_{name}.png"
        corrected = settings.selfcal or settings.leakage or settings.derotated is False
        if arguments.calibrated and not corrected:
            raise OptionError("--calibrated needs --selfcal, --leakage or --no-derotated.")
        outputs = cls(cube, pictures, arguments.calibrated, arguments.overwrite)
        for path in outputs.paths:
            if any(path.resolve() == Path(file).resolve() for file in arguments.files):
                raise OptionError(f"The output {path} is also an input.")
            if sum(path.resolve() == other.resolve() for other in outputs.paths) > 1:
                raise OptionError(f"Two of the outputs would be named {path}.")
            check_writable(path, overwrite=arguments.overwrite)
        return outputs

    def __str__(self) -> str:
        *others, last = map(str, self.paths)
        return f"{', '.join(others)} and {last}"

    @property
    def paths(self) -> list[Path]:
        """Every file."""
        return [self.cube, *self.pictures.values(), *filter(None, [self.calibrated])]

    def write(self, obs: Observation, result: Result) -> None:
        """Write the files, none of which takes its name until all are complete."""
        from polmem import plots
        from polmem.plots.display import png_bytes

        contents = {
            path: png_bytes(getattr(plots, name)(result)) for name, path in self.pictures.items()
        }
        if self.calibrated:
            contents[self.calibrated] = _uvfits_bytes(result.calibrate(obs))
        with ExitStack() as stack:
            for path, content in contents.items():
                file = stack.enter_context(atomic_write(path, overwrite=self.overwrite))
                file.write(content)
                file.flush()
            result.write(self.cube, overwrite=self.overwrite)


def _uvfits_bytes(obs: Observation) -> bytes:
    from astropy.io import fits

    from polmem.io.uvfits.writing import uvfits_hdus

    buffer = BytesIO()
    fits.HDUList(uvfits_hdus(obs)).writeto(buffer)
    return buffer.getvalue()
