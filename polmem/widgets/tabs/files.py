"""The files that the studio saves: all are checked first, and take their names together."""

from collections.abc import Callable, Collection
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

from matplotlib.figure import Figure

from polmem.core.errors import DataError, FileError, OptionError
from polmem.core.image import Image
from polmem.imaging.result.result import Result
from polmem.io.atomic import atomic_write, check_writable
from polmem.io.opening import as_path
from polmem.io.text.flags import write_flags
from polmem.plots.stations import baselines
from polmem.widgets.tabs.marks import KINDS
from polmem.widgets.tabs.workspace import Workspace

EXTRAS = {
    "restored": "_restored.fits",
    "png": ".png",
    "pdf": ".pdf",
    "uvfits": "_edited.uvfits",
    "baselines": "_baselines.png",
}

_ENDINGS = (
    *(".py", ".flags", "_mask.fits", ".mod", "_components.ecsv", ".reg"),
    *(f"_{kind}.ecsv" for kind in KINDS),
    *EXTRAS.values(),
)
_PRINT_DPI = 300
_STOPPED = "# This run was stopped early. The script runs to the end, and so gives another image.\n"

Writers = dict[str, Callable[[Path], object]]


@dataclass(frozen=True)
class Receipt:
    """The files that a save has ``written`` and ``removed``, and its ``warnings``."""

    written: list[Path]
    removed: list[Path]
    warnings: list[str]


class Saver:
    """It remembers what it wrote, since only that may be removed once it no longer matches."""

    def __init__(self) -> None:
        self._digests: dict[Path, bytes] = {}

    def save(
        self,
        work: Workspace,
        path: str | PathLike[str],
        extras: Collection[str],
        scale: float,
        figure: Callable[[], Figure],
        *,
        inputs: Collection[str],
        overwrite: bool,
        hint: str = "",
    ) -> Receipt:
        """Write every file or none, each named after ``path``, and never over the ``inputs``.

        ``scale`` is that of the restoring beam. ``hint`` says how to replace a file that exists.
        """
        target = as_path(path)
        found = _writers(work, target, extras, scale, figure)
        named = {end: target.with_name(target.stem + end) for end in (target.suffix, *_ENDINGS)}
        read = {Path(name).resolve() for name in inputs}
        written = [named[ending] for ending in found]
        for each in written:
            if each.resolve() in read:
                raise OptionError(f"{each} is the file that was read; save under another name.")
            if hint and not overwrite and each.is_file():
                raise FileError(f"{each} already exists; {hint}.")
            check_writable(each, overwrite=overwrite)
        with TemporaryDirectory() as folder, ExitStack() as stack:
            for each, write in zip(written, found.values(), strict=True):
                write(draft := Path(folder, each.name))
                stack.enter_context(atomic_write(each, overwrite=overwrite)).write(
                    draft.read_bytes()
                )
        self._digests |= {each.resolve(): _digest(each) for each in written}
        old = [p for p in named.values() if p not in written and p.is_file()]
        old = [p for p in old if p.resolve() not in read]
        removed = [p for p in old if overwrite and self._digests.get(p.resolve()) == _digest(p)]
        for each in removed:
            each.unlink()
        left = ", ".join(str(each) for each in old if each not in removed)
        warning = f"Not part of this save, and so perhaps of another image: {left}."
        return Receipt(written, removed, [warning] * bool(left))


def _digest(path: Path) -> bytes:
    return sha256(path.read_bytes()).digest()


def _writers(
    work: Workspace,
    target: Path,
    extras: Collection[str],
    scale: float,
    figure: Callable[[], Figure],
) -> Writers:
    """Return the ending of each file's name, with the function that writes it."""
    if target.suffix.lower() not in (".fits", ".fit"):
        raise OptionError(f"The name of the file must end in .fits, unlike {str(target)!r}.")
    if isinstance(extras, str) or set(extras) - set(EXTRAS):
        raise OptionError(f"also must list some of {', '.join(EXTRAS)}, not {extras!r}.")
    found: Writers = {}
    if (result := work.result) is not None:
        found[target.suffix] = result.write
        found[".py"] = lambda to: to.write_text(script(result, target.name), encoding="utf-8")
        if "restored" in extras:
            found[EXTRAS["restored"]] = lambda to: result.restored(scale).write(to)
        if "baselines" in extras:
            found[EXTRAS["baselines"]] = lambda to: baselines(result).savefig(to)
        for kind in work.marks.kinds:
            found[f"_{kind}.ecsv"] = work.marks.measured(kind, result, scale)[0].write
        if work.marks.regions:
            regions = work.marks.region_file(result.image.source)
            found[".reg"] = lambda to: to.write_text(regions, encoding="utf-8")
    if work.flags:
        found[".flags"] = partial(write_flags, work.flags)
    if work.mask is not None:
        found["_mask.fits"] = work.mask.write
    if (components := work.modelling.components) is not None:
        found[".mod"] = found["_components.ecsv"] = components.write
    for kind in sorted({"png", "pdf"}.intersection(extras), reverse=True):
        found[EXTRAS[kind]] = lambda to: figure().savefig(to, dpi=_PRINT_DPI)
    if "uvfits" in extras:
        found[EXTRAS["uvfits"]] = lambda to: work.required_state().calibrated.write(to)
    if not found:
        raise DataError("There is no image yet; press Start first.")
    return found


def program(result: Result) -> str:
    """Return a result's code, which says so if it will not give that result."""
    return _STOPPED * result.stopped + result.code()


def script(result: Result, name: str) -> str:
    """Return a result's code, which reads any image that it needs from the file ``name``."""
    *opening, call = program(result).splitlines()
    images = [key for key, value in result.requested.given().items() if isinstance(value, Image)]
    if not images:
        return program(result)
    opening = [
        line for line in opening if not line.startswith(tuple(f"# Supply {key}:" for key in images))
    ]
    reads = [
        f"saved = polmem.read_result(Path(__file__).with_name({name!r}))",
        *(f"{key} = saved.requested.{key}" for key in images),
    ]
    return "\n".join(["from pathlib import Path", "", *opening, *reads, call, ""])
