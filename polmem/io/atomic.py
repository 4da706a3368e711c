"""Writing that leaves either the whole new file or the old one."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from secrets import token_hex
from typing import BinaryIO

from polmem.core.errors import FileError
from polmem.core.spelling import spelled
from polmem.io.opening import PathLike, as_path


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
    partial = target.with_name(f".polmem-{token_hex(8)}.part")
    with _writing(path):
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                if not overwrite:  # It appeared while we were writing.
                    raise FileExistsError
                shutil.copymode(target, partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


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
