"""``polmem lab``: put the notebooks and the manual in a folder, and open JupyterLab there."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from polmem.core.errors import FileError, warn
from polmem.io.atomic import atomic_write

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the notebooks and the manual inside the package; a clone has them beside it.
_HOME = _PACKAGE if (_PACKAGE / "notebooks").is_dir() else _PACKAGE.parent
_MANUAL = "polmem-manual"
_MANUAL_SUFFIXES = {".md", ".png", ".jpg", ".svg"}
# An upload reaches a panel as one websocket message, which by default may hold only 10 MB.
_LARGE_UPLOADS = f"--ServerApp.tornado_settings={{'websocket_max_message_size': {2**29}}}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        default=Path("polmem-notebooks"),
        metavar="DIR",
        help="where to keep the notebooks (default: %(default)s); none there is replaced, but "
        f"the manual in DIR/{_MANUAL} is brought up to date",
    )
    parser.add_argument("--port", type=int, help="the port to serve on")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.add_argument("--copy-only", action="store_true", help="do not start JupyterLab")


def run(arguments: argparse.Namespace) -> int:
    """Copy the notebooks, and become JupyterLab."""
    folder = arguments.folder.resolve()
    originals = sorted(_HOME.glob("notebooks/*.ipynb"))
    if not originals:
        raise FileError("This installation of polmem has no notebooks; install it again.")
    if folder == _HOME / "notebooks":
        root, manual = _HOME, _HOME / "docs"  # JupyterLab follows no link that leaves its root.
    else:
        root, manual = folder, folder / _MANUAL
        try:
            copy_notebooks([*originals, _HOME / "notebooks/README.md"], folder)
            copy_manual(manual)
        except OSError as error:
            raise FileError(f"The notebooks cannot be put in {folder}: {error.strerror}.") from None
    first = (folder / originals[0].name).relative_to(root).as_posix()
    print(f"The notebooks are in {folder}, and the manual starts at {manual / 'index.md'}.")
    sys.stdout.flush()
    if arguments.copy_only:
        return 0
    command = [
        sys.executable,
        "-m",
        "jupyterlab",
        f"--ServerApp.root_dir={root}",
        f"--LabApp.default_url=/lab/tree/{first}",
        _LARGE_UPLOADS,
    ]
    if arguments.port is not None:
        command.append(f"--port={arguments.port}")
    if arguments.no_browser:
        command.append("--no-browser")
    if os.name != "posix":
        return subprocess.call(command)
    if os.geteuid() == 0:  # as in a container, where Jupyter would refuse to start
        command.append("--allow-root")
    return os.execv(sys.executable, command)  # so that Ctrl-C reaches Jupyter alone


def copy_notebooks(originals: list[Path], folder: Path) -> None:
    """Copy the files that ``folder`` lacks, with their links led to the manual's copy."""
    folder.mkdir(parents=True, exist_ok=True)
    changed = []
    for original in originals:
        copy = folder / original.name
        content = original.read_bytes().replace(b"../docs/", f"{_MANUAL}/".encode())
        if not os.path.lexists(copy):
            with atomic_write(copy, overwrite=False) as file:
                file.write(content)
        elif copy.read_bytes() != content:
            changed.append(copy.name)
    if changed:
        warn(f"Kept your own {', '.join(changed)}; rename one to get a fresh copy.")


def copy_manual(folder: Path) -> None:
    """Write this release's pages and pictures, with their links led to the notebooks' copies."""
    for original in (_HOME / "docs").rglob("*"):
        if original.suffix in _MANUAL_SUFFIXES:
            copy, content = folder / original.relative_to(_HOME / "docs"), original.read_bytes()
            if original.suffix == ".md":
                content = content.replace(b"../notebooks/", b"../")
            if not copy.exists() or copy.read_bytes() != content:
                copy.parent.mkdir(parents=True, exist_ok=True)
                with atomic_write(copy, overwrite=True) as file:
                    file.write(content)
