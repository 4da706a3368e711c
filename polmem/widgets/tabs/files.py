"""The files that the studio saves: all are checked first, and take their names together."""

from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

from matplotlib.figure import Figure

from polmem.analysis import Components
from polmem.core.errors import DataError, OptionError
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.data.flags import Flag
from polmem.imaging.result.result import Result
from polmem.io.atomic import atomic_write, check_writable
from polmem.io.opening import as_path
from polmem.io.text.flags import write_flags
from polmem.plots.stations import baselines

EXTRAS = {
    "restored": "_restored.fits",
    "png": ".png",
    "pdf": ".pdf",
    "uvfits": "_edited.uvfits",
    "baselines": "_baselines.png",
}

_PRINT_DPI = 300

Writers = dict[Path, Callable[[Path], object]]


@dataclass(frozen=True, kw_only=True)
class Work:
    """What there is to save. ``scale`` is that of the restoring beam."""

    result: Result | None
    scale: float
    flags: Sequence[Flag]
    mask: Image | None
    components: Components | None
    data: Callable[[], Observation]
    figure: Callable[[], Figure]

    def writers(self, path: str | PathLike[str], extras: Collection[str]) -> Writers:
        """Name each file after ``path``, and give the function that writes it."""
        target, result = as_path(path), self.result
        if target.suffix.lower() not in (".fits", ".fit"):
            raise OptionError(f"The name of the file must end in .fits, unlike {str(path)!r}.")
        if isinstance(extras, str) or set(extras) - set(EXTRAS):
            raise OptionError(f"also must list some of {', '.join(EXTRAS)}, not {extras!r}.")
        found: dict[str, Callable[[Path], object]] = {}
        if result is not None:
            found[target.suffix] = result.write
            found[".py"] = lambda to: to.write_text(script(result, target.name), encoding="utf-8")
            if "restored" in extras:
                found[EXTRAS["restored"]] = lambda to: result.restored(self.scale).write(to)
            if "baselines" in extras:
                found[EXTRAS["baselines"]] = lambda to: baselines(result).savefig(to)
        if self.flags:
            found[".flags"] = partial(write_flags, self.flags)
        if self.mask is not None:
            found["_mask.fits"] = self.mask.write
        if self.components is not None:
            found[".mod"] = found["_components.ecsv"] = self.components.write
        for kind in sorted({"png", "pdf"}.intersection(extras), reverse=True):
            found[EXTRAS[kind]] = lambda to: self.figure().savefig(to, dpi=_PRINT_DPI)
        if "uvfits" in extras:
            found[EXTRAS["uvfits"]] = lambda to: self.data().write(to)
        if not found:
            raise DataError("There is no image yet; press Start first.")
        return {target.with_name(target.stem + ending): write for ending, write in found.items()}


def write_all(writers: Writers, inputs: Collection[str], *, overwrite: bool) -> None:
    """Write every file or none, and never over one of the ``inputs``."""
    for path in writers:
        if any(path.resolve() == Path(name).resolve() for name in inputs):
            raise OptionError(f"{path} is the file that was read; save under another name.")
        check_writable(path, overwrite=overwrite)
    with TemporaryDirectory() as folder, ExitStack() as stack:
        for path, write in writers.items():
            write(draft := Path(folder, path.name))
            stack.enter_context(atomic_write(path, overwrite=overwrite)).write(draft.read_bytes())


def script(result: Result, name: str) -> str:
    """Return a result's code, which reads any image that it needs from the file ``name``."""
    *opening, call = result.code().splitlines()
    images = [key for key, value in result.requested.given().items() if isinstance(value, Image)]
    if not images:
        return result.code()
    opening = [
        line for line in opening if not line.startswith(tuple(f"# Supply {key}:" for key in images))
    ]
    reads = [
        f"saved = polmem.read_result(Path(__file__).with_name({name!r}))",
        *(f"{key} = saved.requested.{key}" for key in images),
    ]
    return "\n".join(["from pathlib import Path", "", *opening, *reads, call, ""])
