"""The files that ``polmem image`` writes: all checked before the work, and written together."""

from __future__ import annotations

from argparse import Namespace
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from polmem.cli.painter import Painter, paint_here
from polmem.core.errors import OptionError
from polmem.imaging.settings.requested import Settings
from polmem.io.atomic import atomic_write, check_writable

if TYPE_CHECKING:
    from polmem.core.observation import Observation
    from polmem.imaging.result.result import Result


@dataclass(frozen=True)
class Outputs:
    """The cube, its pictures by the name of the plot that draws each, any calibrated data,
    any movie as a cube and an animation, and any ``flags`` of the outliers.
    """

    cube: Path
    pictures: dict[str, Path]
    calibrated: Path | None
    overwrite: bool
    movie: tuple[Path, ...] = ()
    flags: Path | None = None

    @classmethod
    def checked(cls, arguments: Namespace, settings: Settings) -> Outputs:
        """Name the files, and raise whatever writing them would."""
        cube = arguments.output
        pictures = {"result": picture_beside(cube)}
        extra = {"gains": settings.selfcal, "leakage": settings.leakage, "errors": settings.samples}
        extra |= {"circular": settings.circular, "baselines": arguments.baselines}
        for name, wanted in extra.items():
            if wanted:
                pictures[name] = cube.parent / f"{cube.stem}_{name}.png"
        corrected = settings.selfcal or settings.leakage or settings.derotated is False
        corrected = corrected or settings.circular or settings.dterms is not None
        if arguments.calibrated and not corrected and settings.method != "robust":
            raise OptionError(
                f"With method {settings.method}, --calibrated needs --selfcal, --leakage, "
                "--dterms, --circular or --no-derotated."
            )
        kinds = ("fits", "gif") if settings.frames else ()
        movie = tuple(cube.parent / f"{cube.stem}_movie.{kind}" for kind in kinds)
        outputs = cls(
            cube, pictures, arguments.calibrated, arguments.overwrite, movie, arguments.save_flags
        )
        check_outputs(outputs.paths, arguments)
        return outputs

    def __str__(self) -> str:
        *others, last = map(str, self.paths)
        return f"{', '.join(others)} and {last}"

    @property
    def paths(self) -> list[Path]:
        """Every file."""
        return [
            self.cube,
            *self.pictures.values(),
            *self.movie,
            *filter(None, [self.calibrated, self.flags]),
        ]

    def moved(self, folder: Path) -> Outputs:
        """Return files of the same names in another folder."""
        return Outputs(
            folder / self.cube.name,
            {name: folder / path.name for name, path in self.pictures.items()},
            self.calibrated and folder / self.calibrated.name,
            self.overwrite,
            tuple(folder / path.name for path in self.movie),
            self.flags and folder / self.flags.name,
        )

    def write(self, obs: Observation, result: Result, paint: Painter = paint_here) -> None:
        """Write the files, none of which takes its name until all are complete."""
        from astropy.io import fits

        from polmem.imaging.result.files import result_hdus
        from polmem.io.images.movies import movie_hdus
        from polmem.io.text.flags import flags_text

        pictures = paint(result, list(self.pictures))
        with ExitStack() as stack:

            def opened(path: Path) -> BinaryIO:
                return stack.enter_context(atomic_write(path, overwrite=self.overwrite))

            def write(hdus: list[Any], path: Path) -> None:
                fits.HDUList(hdus).writeto(opened(path), output_verify="exception")

            write(result_hdus(result, self.cube), self.cube)
            if self.movie and result.movie is not None:
                from polmem.plots.movies import gif_bytes

                write(movie_hdus(result.movie), self.movie[0])
                opened(self.movie[1]).write(gif_bytes(result))
            if self.calibrated:
                from polmem.io.uvfits.writing import uvfits_hdus

                kept = obs.take(~result.outliers.among(obs)) if result.outliers else obs
                write(uvfits_hdus(result.calibrate(kept)), self.calibrated)
            if self.flags:
                found = result.outliers.flags(obs) if result.outliers else []
                opened(self.flags).write(flags_text(found).encode())
            for path, png in zip(self.pictures.values(), pictures(), strict=True):
                opened(path).write(png)


def picture_beside(output: Path) -> Path:
    """Return the name of the PNG that goes with a FITS file."""
    if (picture := output.parent / f"{output.stem}.png") == output:
        raise OptionError(f"The output is a FITS file, so it cannot be named {output}.")
    return picture


def check_outputs(paths: list[Path], arguments: Namespace) -> None:
    """Raise whatever writing the files would, and refuse to replace an input."""
    turns = vars(arguments).get("evpa_turn") or []
    inputs = [
        *arguments.files,
        *([turns] if isinstance(turns, str) else turns),
        *filter(None, [vars(arguments).get(k) for k in ("flags", "dterms")]),
    ]
    read, written = {Path(file).resolve() for file in inputs}, Counter(map(Path.resolve, paths))
    for path in paths:
        if path.resolve() in read:
            raise OptionError(f"The output {path} is also an input.")
        if written[path.resolve()] > 1:
            raise OptionError(f"Two of the outputs would be named {path}.")
        check_writable(path, overwrite=arguments.overwrite)
