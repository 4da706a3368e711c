"""``polmem lab``: put the notebooks in a folder, and open JupyterLab on the first."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from polmem.core.errors import FileError, warn
from polmem.io.atomic import atomic_write

_PACKAGE = Path(__file__).resolve().parents[1]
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
        help="where to keep the notebooks (default: %(default)s); none there is replaced",
    )
    parser.add_argument("--port", type=int, help="the port to serve on")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.add_argument("--copy-only", action="store_true", help="do not start JupyterLab")


def run(arguments: argparse.Namespace) -> int:
    """Copy the notebooks, and become JupyterLab."""
    folder = arguments.folder.resolve()
    first = copy_notebooks(folder)[0]
    print(f"The notebooks are in {folder}.", flush=True)
    if arguments.copy_only:
        return 0
    command = [
        sys.executable,
        "-m",
        "jupyterlab",
        f"--ServerApp.root_dir={folder}",
        f"--LabApp.default_url=/lab/tree/{first.name}",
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


def copy_notebooks(folder: Path) -> list[Path]:
    """Copy the notebooks that ``folder`` lacks, and return the paths of all of them, in order."""
    # A wheel carries them inside the package; a clone has them beside it.
    home = _PACKAGE / "notebooks"
    originals = sorted((home if home.is_dir() else _PACKAGE.parent / "notebooks").glob("*.ipynb"))
    if not originals:
        raise FileError("This installation of polmem has no notebooks; install it again.")
    changed = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for original in originals:
            copy = folder / original.name
            if not os.path.lexists(copy):
                with atomic_write(copy, overwrite=False) as file:
                    file.write(original.read_bytes())
            elif copy.read_bytes() != original.read_bytes():
                changed.append(copy.name)
    except OSError as error:
        raise FileError(f"The notebooks cannot be put in {folder}: {error.strerror}.") from None
    if changed:
        warn(f"Kept your own {', '.join(changed)}; rename one to get a fresh copy.")
    return [folder / original.name for original in originals]
