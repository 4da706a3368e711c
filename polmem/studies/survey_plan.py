"""From a survey's TOML file to the list of its runs."""

import hashlib
import json
import math
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from polmem.core.errors import FileError, OptionError
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.parsers import integer, number, positive, within
from polmem.imaging.settings import options as kinds
from polmem.imaging.settings.requested import OPTIONS, Settings, applies, plain
from polmem.io.observations import read_observation
from polmem.io.opening import PathLike, as_path, as_paths, check_version, reading
from polmem.version import __version__

VERSION = 1
MAX_RUNS = 100_000
_KEYS = ("version", "files", "source", "seeds", "max_chi2", "max_noise_floor", "settings", "grid")


@dataclass(frozen=True, eq=False)
class Task:
    """One reconstruction. ``varied`` holds its seed and its values on the grid, as text."""

    file: str
    obs: Observation
    settings: Settings
    varied: dict[str, str]

    @cached_property
    def name(self) -> str:
        """A digest of all that decides the image, so that a kept run is never a stale one."""
        given = {name: plain(value) for name, value in self.settings.given().items()}
        text = json.dumps([__version__, self.obs.checksum, given], sort_keys=True, default=_digest)
        return hashlib.sha256(text.encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Plan:
    """The runs of a survey, and the limits within which an image counts as fitting the data."""

    tasks: tuple[Task, ...]
    max_chi2: float
    max_noise_floor: float


def read_plan(plan: PathLike | Mapping[str, Any]) -> Plan:
    """Check a TOML file, or a mapping with the same keys, and read the data that it names."""
    if isinstance(plan, Mapping):
        return _plan({"version": VERSION, **plan}, Path())
    with reading(plan) as content:
        try:
            keys = tomllib.loads(bytes(content).decode("utf-8-sig"))
        except (ValueError, RecursionError) as error:
            raise FileError(f"it is not TOML ({error})") from None
        if "version" not in keys:
            raise FileError(f"it needs the line 'version = {VERSION}' at the top")
        check_version(keys["version"], VERSION, "survey")
    try:
        return _plan(keys, as_path(plan).parent)
    except OptionError as error:
        raise OptionError(f"{plan}: {error}") from None


def _plan(keys: Mapping[str, Any], home: Path) -> Plan:
    if unknown := [key for key in keys if key not in _KEYS]:
        raise OptionError(f"A survey has no key {unknown[0]!r}, only {', '.join(_KEYS)}.")
    max_chi2 = positive(number)(keys.get("max_chi2", 2), "max_chi2")
    max_floor = within(number, 0)(keys.get("max_noise_floor", 0.05), "max_noise_floor")
    fixed, grid = _options(keys, "settings"), _options(keys, "grid")
    for name, values in grid.items():
        if not isinstance(values, list | tuple) or not values:
            raise OptionError(f"{name} in the grid must be a list of values, not {values!r}.")
        if name in fixed:
            raise OptionError(f"{name} is in both the settings and the grid.")
    if "seeds" in keys:
        if "seed" in fixed | grid:
            raise OptionError("Give either seeds or a seed, not both.")
        grid["seed"] = _seeds(keys["seeds"])
    files = _files(keys.get("files"))
    if (count := len(files) * math.prod(map(len, grid.values()))) > MAX_RUNS:
        raise OptionError(f"The survey has {count:,} runs; the limit is {MAX_RUNS:,}.")

    points = list(_points(fixed, grid, home))
    tasks: dict[str, Task] = {}
    for file, given in files.items():
        if not isinstance(given, Observation):
            paths = [home / path for path in as_paths(given)]
            given = read_observation(paths, source=keys.get("source"))
        for settings, varied in points:
            task = Task(file, given, settings, varied)
            tasks.setdefault(task.name, task)
    return Plan(tuple(tasks.values()), max_chi2, max_floor)


def _options(keys: Mapping[str, Any], table: str) -> dict[str, Any]:
    given = keys.get(table, {})
    if not isinstance(given, Mapping):
        raise OptionError(f"{table} must be a table of imaging options, not {given!r}.")
    for name in given:
        if name in _KEYS:
            raise OptionError(f"{name} must stand above the first table, not in [{table}].")
        if name not in OPTIONS:
            raise OptionError(f"There is no imaging option {name!r}, which is in [{table}].")
    return dict(given)


def _seeds(seeds: Any) -> Any:
    if isinstance(seeds, list | tuple) and seeds:
        return seeds
    return range(within(integer, 1, MAX_RUNS)(seeds, "seeds"))


def _files(files: Any) -> dict[str, Any]:
    """Return each input under the name that the table gives it."""
    if not files or not isinstance(files, Mapping | list | tuple):
        raise OptionError('A survey needs a list of files, such as files = ["a.uvfits"].')
    if isinstance(files, Mapping):
        return {str(name): given for name, given in files.items()}
    if any(isinstance(given, Observation) for given in files):
        raise OptionError('Observations need names, as in {"files": {"night 1": obs}}.')
    return {" + ".join(map(str, as_paths(given))): given for given in files}


def _points(
    fixed: Mapping[str, Any], grid: Mapping[str, Any], home: Path
) -> Iterator[tuple[Settings, dict[str, str]]]:
    """Yield every combination. Each leaves out the options that it has no use for."""
    axes = {name: [value] for name, value in fixed.items()} | dict(grid)
    choices = [
        [_choice(name, value, place, home) for place, value in enumerate(values, 1)]
        for name, values in axes.items()
    ]
    idle: dict[str, Any] = axes
    for combination in product(*choices):
        given = {name: value for name, (value, _) in zip(axes, combination, strict=True)}
        texts = {name: text for name, (_, text) in zip(axes, combination, strict=True)}
        used = {name: value for name, value in given.items() if applies(name, given)}
        idle = {name: given[name] for name in idle if name not in used}
        yield Settings(**used), {name: texts[name] if name in used else "" for name in grid}
    # An option that no run uses is a mistake, which Settings knows how to name.
    Settings(**used | idle)


def _choice(name: str, value: Any, place: int, home: Path) -> tuple[Any, str]:
    """Return an option's value, with any image read, and its text in the table."""
    if value is None or (isinstance(value, str) and value == "auto"):
        return None, "auto"
    text = f"image {place}" if isinstance(value, Image) else str(value)
    if OPTIONS[name].parse in (kinds.image, kinds.mask) and isinstance(value, str):
        value = home / as_path(value)
    return OPTIONS[name].parse(value, name), text


def _digest(image: Image) -> str:
    planes = (plane.tobytes() for plane in (image.i, image.p) if plane is not None)
    return hashlib.sha256(b"".join([repr(image.grid).encode(), *planes])).hexdigest()
