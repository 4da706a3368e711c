"""Writing that leaves either the whole new file or the old one."""

import os
import platform
import shutil
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from secrets import token_hex
from typing import BinaryIO

from polmem.core.errors import FileError
from polmem.core.spelling import spelled
from polmem.io.opening import PathLike, as_path

if sys.platform != "win32":
    import fcntl

_HOST = f"{zlib.crc32(platform.node().encode()):08x}"
_ABANDONED_SECONDS = 86400


def check_writable(path: PathLike, *, overwrite: bool = False) -> None:
    """Raise the `FileError` that writing ``path`` would, before any work is spent."""
    target = as_path(path)
    with _writing(path):
        if target.exists() and not target.is_file():
            raise OSError("it is a folder or a device, not a file")
        if target.exists() and not overwrite:
            raise FileExistsError
        folder = Path(os.path.realpath(target)).parent
        if not folder.is_dir():
            raise OSError(f"the folder {folder} does not exist")
        if not os.access(folder, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
            raise OSError("permission denied")


@contextmanager
def atomic_write(path: PathLike, *, overwrite: bool = False) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the name ``path`` only once it is complete and on disk."""
    check_writable(path, overwrite=overwrite)
    target = Path(os.path.realpath(as_path(path)))
    with _writing(path), _partial_file(target.parent) as partial:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            if not overwrite:  # It appeared while we were writing.
                raise FileExistsError
            shutil.copymode(target, partial)
        partial.replace(target)


@contextmanager
def _partial_file(folder: Path) -> Iterator[Path]:
    """Yield a new file, locked so that others can tell it from one that a kill has left."""
    _remove_abandoned(folder)
    with ExitStack() as stack:
        while True:
            partial = folder / f".polmem-{_HOST}-{token_hex(8)}.part"
            stack.callback(partial.unlink, missing_ok=True)
            if sys.platform == "win32":
                break
            with suppress(OSError):  # Some file systems have no locks.
                fcntl.flock(stack.enter_context(partial.open("wb")), fcntl.LOCK_EX)
                if not partial.exists():  # Another writer removed it just before the lock.
                    continue
            break
        yield partial


def _remove_abandoned(folder: Path) -> None:
    """Remove what killed writers have left. A lock on another machine may not show here."""
    for partial in folder.glob(".polmem-*.part"):
        with suppress(OSError):
            if time.time() - partial.stat().st_mtime > _ABANDONED_SECONDS:
                partial.unlink()
            elif sys.platform != "win32" and partial.name.startswith(f".polmem-{_HOST}-"):
                with partial.open("r+b") as file:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    partial.unlink()


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except FileExistsError:
        advice = f"use {spelled('overwrite=True', '--overwrite')} to replace it"
        raise FileError(f"{path} already exists; {advice}.") from None
    except OSError as error:
        cause = error.strerror.lower() if error.strerror else str(error).rstrip(".")
        raise FileError(f"Cannot write {path}: {cause}.") from error
