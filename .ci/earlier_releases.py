"""Run what each earlier release gave its users, each piece in a fresh process, on today's polmem.

python .ci/earlier_releases.py [WORD]     only the pieces whose names hold the word

The pieces are its notebooks, its example, and the Python and the commands on each page of its
manual. They are taken from git, as is its list of public names. Small simulations stand in for
the files that the commands name.
"""

import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import numpy as np

import polmem
from polmem.core.samples import COLUMNS

RELEASES = {"1.0.0": "e0bf845", "1.1.0": "11fb42d"}
ROOT = Path(__file__).parents[1]
KNOTS = ROOT / "tests/analysis/released/components-1"
PYTHON = [sys.executable, "-P"]
RUN_NOTEBOOK = (
    "import sys, nbclient, nbformat; nbclient.execute(nbformat.read(sys.argv[1], 4), timeout=900)"
)
PLAN = 'version = 1\nfiles = ["lo.uvfits"]\nsettings = {fov = "128uas"}\ngrid = {flux = [0.6]}\n'

Commands = list[list[str]]


def jet(*gigahertz: float, name: str = "1848+283", **options: object) -> polmem.Observation:
    source, bands = polmem.Source(name, ra="60deg", dec="38deg"), []
    for seed, frequency in enumerate(gigahertz):
        sky = polmem.simulation.model("jet", size="3mas", source=source, frequency=1e9 * frequency)
        bands.append(
            polmem.simulate(sky, "VLBA", cadence="1h", bandwidth="32MHz", seed=seed, **options)
        )
    columns = {name: np.concatenate([getattr(band, name) for band in bands]) for name in COLUMNS}
    return replace(bands[0], **columns)


def write_stand_ins(folder: Path) -> None:
    made = {f"{band}GHz": jet(band) for band in (5, 15, 24, 43)}
    made |= {
        name: jet(15, name=name, leakage=0.03, elevation=(f"{10 + k}deg", "85deg"))
        for k, name in enumerate(["3C279", "OJ287", "target"])
    }
    made |= {f"one_file_of_{n}_IFs": jet(*np.linspace(12, 16, n)) for n in (4, 8)}
    made |= {"data": made["target"], "3C111": made["15GHz"]}
    made["spot"] = polmem.simulate("crescent", "EHT2017")
    for name, obs in made.items():
        obs.write(folder / f"{name}.uvfits")
    public = {
        name: f"m87_2017_apr11_{band}" for name, band in [("m87", "lo"), ("lo", "lo"), ("hi", "hi")]
    }
    for name, dataset in (public | {"sgra_2017_apr07_lo": "sgra_2017_apr07_lo"}).items():
        shutil.copyfile(polmem.datasets.fetch(dataset), folder / f"{name}.uvfits")
    for name in ("disk.ms", "n14c3.ms"):  # A file's kind is told from its content.
        shutil.copyfile(folder / "15GHz.uvfits", folder / name)
    shutil.copytree(KNOTS, folder / "epochs", ignore=shutil.ignore_patterns("motion*"))
    shutil.copyfile(KNOTS / "2023.mod", folder / "observer.mfit")
    polmem.simulation.model("ring").write(folder / "my_model.fits")
    stations = polmem.simulation.array("EHT2017")
    lines = (f"{s.name} {' '.join(map(str, s.position))} {s.sefd}\n" for s in stations)
    (folder / "my_array.txt").write_text("".join(lines))
    (folder / "m87.toml").write_text(PLAN)


def blocks(page: Path, kinds: str) -> list[str]:
    return re.findall(rf"^```(?:{kinds})\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pieces(release: Path) -> Iterator[tuple[Path, Commands]]:
    for notebook in sorted(release.glob("notebooks/*.ipynb")):
        yield notebook, [[*PYTHON, "-c", RUN_NOTEBOOK, str(notebook)]]
    for example in release.glob("examples/*.py"):
        yield example, [[*PYTHON, str(example), "output"]]
    for page in (release / "README.md", *sorted(release.glob("docs/*.md"))):
        code = "\n".join(blocks(page, "python"))
        lines = re.findall(r"^(?:\$ )?(polmem .*)", "".join(blocks(page, "sh|console")), re.M)
        # Those that name a cluster or open a browser need more than a file.
        lines = [line for line in lines if not re.search(r"--scheduler|^polmem lab", line)]
        commands = [[*PYTHON, "-m", *shlex.split(line, comments=True)] for line in lines]
        if code:
            yield page, [[*PYTHON, "-c", code]]
        if commands:
            yield page, commands


def withdrawn(commit: str) -> list[str]:
    """Return the lines of a release's list of public names that today's list does not cover."""

    def parts(line: str) -> tuple[str, list[str]]:
        name, *rest = re.split(r"\(|: | (?=-)", line, maxsplit=1)
        words = re.findall(r"[-\w]+(?:=[^,)]*)?", "".join(rest))
        return name + "".join(f" {flag}" for flag in words[:1] if flag.startswith("-")), words

    today = dict(map(parts, (ROOT / "tests/api.txt").read_text("utf-8").splitlines()))
    then = subprocess.check_output(["git", "show", f"{commit}:tests/api.txt"], cwd=ROOT, text=True)

    def kept(name: str, words: list[str]) -> bool:
        now = today.get(name)
        return now is not None and {*words} <= {*now, *(word.partition("=")[0] for word in now)}

    return [line for line in then.splitlines() if not kept(*parts(line))]


def expanded(word: str, folder: Path) -> list[str]:
    return sorted(map(str, folder.glob(word))) if "*" in word else [word]


def failures(scratch: Path, piece: tuple[Path, Commands]) -> int:
    """Run a piece in a folder of its own, and count the commands that fail."""
    (path, commands), folder, count = piece, Path(mkdtemp(dir=scratch)), 0
    for command in commands:
        if "-m" in command:
            shutil.copytree(scratch / "stand-ins", folder, dirs_exist_ok=True)
            for earlier in folder.glob("*"):  # A page may give several commands one output.
                if re.fullmatch(r"(out|rm|index).*\.(fits|png|ecsv)|3C111\.png", earlier.name):
                    earlier.unlink()
            command = [name for word in command for name in expanded(word, folder)]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            count += 1
            print(f"FAILED {shlex.join(command)[:200]}\n{done.stderr[-1500:]}")
    print(
        f"{len(commands) - count} of {len(commands)} ran: {path.relative_to(scratch)}", flush=True
    )
    return count


def main(scratch: Path, word: str) -> int:
    (scratch / "stand-ins").mkdir()
    write_stand_ins(scratch / "stand-ins")
    for version, commit in RELEASES.items():
        parts = "README.md", "docs", "examples", "notebooks"
        packed = subprocess.check_output(["git", "archive", commit, *parts], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(scratch / version, filter="data")
    every = (piece for version in RELEASES for piece in pieces(scratch / version))
    chosen = [piece for piece in every if word in str(piece[0].relative_to(scratch))]
    lost = [line for commit in RELEASES.values() for line in withdrawn(commit)]
    print(f"{len(lost)} public names or arguments are lost", *lost, sep="\n")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return len(lost) + sum(pool.map(partial(failures, scratch), chosen))


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        sys.exit(bool(main(Path(name), "".join(sys.argv[1:2]))))
