"""The one way in for every file: size limits, gzip, and errors that name the file."""

import gzip
import hashlib
import mmap
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import numpy as np

from polmem import limits
from polmem.core.errors import FileError, OptionError, PolmemError

PathLike: TypeAlias = str | os.PathLike[str]
Content: TypeAlias = bytes | mmap.mmap

FITS_START = b"SIMPLE  ="
_GZIP = b"\x1f\x8b"
_TAR, _TAR_PLACE = b"ustar", 257
_CHUNK = 2**22
_MOST_UNPACKED_IN_MEMORY = 2**24
_ARCHIVES = {
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    **{b"BZh%d" % level: "a bzip2 archive" for level in range(1, 10)},
    b"\x1f\x9d": "packed by Unix compress",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"\xfd7zXZ": "an xz archive",
    b"\x89HDF": "an HDF5 file",
    b"version https://git-lfs": "a Git LFS pointer",
}


def as_path(path: PathLike) -> Path:
    """Return ``path`` with any ``~`` expanded, or refuse what cannot be a path."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise OptionError(f"A file's path is needed, not {path!r}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own raises on an unknown user)


def as_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """Return one path or several as a list."""
    several = [paths] if isinstance(paths, str) or not isinstance(paths, Iterable) else list(paths)
    if not several:
        raise OptionError("The list of files is empty.")
    return [as_path(path) for path in several]


@contextmanager
def reading(path: PathLike) -> Iterator[Content]:
    """Yield a file's unpacked bytes. An error raised meanwhile comes out naming the file."""
    file = as_path(path)
    with naming(path):
        yield _content(file)


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Turn what goes wrong in reading a file or a folder into an error that names it."""
    try:
        # Damaged numbers overflow on their way to the checks that refuse them.
        with np.errstate(all="ignore"):
            yield
    except MemoryError:
        raise FileError(f"Cannot read {path}: there is not enough memory for it.") from None
    except PolmemError as error:
        cause = str(error).rstrip(".")
        cause = cause if cause[1:2].isupper() else cause[0].lower() + cause[1:]
        raise FileError(f"Cannot read {path}: {cause}.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise FileError(f"Cannot read {path}: its gzip data are cut short or damaged.") from error
    except OSError as error:
        raise FileError(f"Cannot read {path}: {(error.strerror or str(error)).lower()}.") from error


def check_text_size(size: int) -> None:
    """Refuse text that is too long to parse."""
    if size > limits.MAX_TEXT_BYTES:
        raise FileError(f"it is not FITS, and text is limited to {limits.MAX_TEXT_BYTES:,} bytes")


def sha256(path: Path) -> str:
    """Return the checksum of a file as it is stored."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_version(found: object, known: int, kind: str) -> None:
    """Refuse a file in one of polmem's own formats that a later release wrote."""
    if isinstance(found, float) and found.is_integer():  # Editors of JSON may write 1 as 1.0.
        found = int(found)
    if not isinstance(found, int) or found < 1:
        raise FileError(f"its {kind} format version, {found!r}, is damaged")
    if found > known:
        raise FileError(
            f"it is in version {found} of the {kind} format, and this polmem reads up to "
            f"version {known}; upgrade polmem"
        )


def _content(path: Path) -> Content:
    _check_size(size := path.stat().st_size, "it is")
    if not path.is_file():
        casa = (path / "table.dat").is_file()
        kind = "a CASA table or image" if casa else "a folder or a device"
        raise FileError(f"it is {kind}, not a file" + "; export it as FITS" * casa)
    if size == 0:
        raise FileError("it is empty")
    with path.open("rb") as file:
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    _refuse_archive(content)
    return _unpacked(path) if content[:2] == _GZIP else content


def _refuse_archive(head: Content) -> None:
    for signature, kind in _ARCHIVES.items():
        if head[: len(signature)] == signature:
            raise FileError(f"it is {kind}, not FITS or text")
    if head[_TAR_PLACE : _TAR_PLACE + len(_TAR) + 1] in (_TAR + b"\0", _TAR + b" "):
        raise FileError("it is a tar archive; unpack it first")


def _unpacked(path: Path) -> Content:
    with gzip.open(path) as file:
        if not (head := file.read(_CHUNK)):
            raise FileError("unpacked, it is empty")
        _refuse_archive(head)
        if head.startswith(_GZIP):
            raise FileError("it is gzipped twice; unpack it once")
        # Measure first and keep nothing, since gzip's own record of the size cannot be trusted.
        while True:
            _check_size(size := file.tell(), "unpacked, it is")
            if not head.startswith(FITS_START):
                check_text_size(size)
            if not file.read(_CHUNK):
                break
        file.seek(0)
        if size <= _MOST_UNPACKED_IN_MEMORY:
            return file.read(size)
        # On disk it is as any other file, whose header meets the limits before memory is taken.
        try:
            with tempfile.TemporaryFile() as copy:
                shutil.copyfileobj(file, copy, _CHUNK)
                copy.flush()
                return mmap.mmap(copy.fileno(), 0, access=mmap.ACCESS_READ)
        except OSError as error:
            raise FileError(f"it cannot be unpacked into the temporary folder ({error})") from None


def _check_size(size: int, subject: str) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise FileError(f"{subject} larger than the limit of {limits.MAX_FILE_BYTES:,} bytes")
