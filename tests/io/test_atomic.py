import errno
import os
import signal
import subprocess
import sys

import pytest

from polmem import FileError
from polmem.io.atomic import atomic_write, check_writable


@pytest.fixture
def old(tmp_path):
    (tmp_path / "old").write_bytes(b"old")
    return tmp_path / "old"


def test_nothing_is_replaced_unasked(old, picture):
    with pytest.raises(FileError, match="use overwrite=True to"):
        picture.write(old)
    assert old.read_bytes() == b"old"


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    with pytest.raises(FileError, match="already exists"), atomic_write(tmp_path / "new"):
        (tmp_path / "new").write_bytes(b"theirs")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"theirs"]


def test_replacing_keeps_the_mode_and_follows_a_link(old, tmp_path):
    old.chmod(0o640)
    (tmp_path / "link").symlink_to(old)
    with atomic_write(tmp_path / "link", overwrite=True) as file:
        file.write(b"new")
    assert (old.read_bytes(), old.stat().st_mode & 0o777) == (b"new", 0o640)


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space left"), FileError)],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(failure, raised, old, picture, monkeypatch):
    def fail(_):
        raise failure

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        picture.write(old, overwrite=True)
    assert [path.read_bytes() for path in old.parent.iterdir()] == [b"old"]


def run(program, path):
    return subprocess.run([sys.executable, "-c", program, path], capture_output=True, text=True)


def test_a_disk_that_fills_midway_leaves_the_old_file(old):
    program = """
import resource, sys, numpy, polmem, polmem.io.images.files
resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))
polmem.Image(polmem.Grid("1mas", 64), numpy.ones((64, 64))).write(sys.argv[1], overwrite=True)
"""
    assert f"FileError: Cannot write {old}" in run(program, old).stderr
    assert [path.read_bytes() for path in old.parent.iterdir()] == [b"old"]


def test_a_kill_leaves_the_old_file(old):
    program = """
import signal, sys
from polmem.io.atomic import atomic_write
with atomic_write(sys.argv[1], overwrite=True) as file:
    file.write(b"new" * 100_000)
    signal.raise_signal(signal.SIGKILL)
"""
    assert run(program, old).returncode == -signal.SIGKILL
    assert old.read_bytes() == b"old"


@pytest.mark.parametrize(
    ("name", "cause"), [("", "a folder"), ("no/such", "does not exist"), ("x" * 300, "too long")]
)
def test_impossible_places_fail_early(name, cause, tmp_path):
    with pytest.raises(FileError, match=cause):
        check_writable(tmp_path / name, overwrite=True)


def test_what_a_killed_writer_left_goes_but_a_live_writers_file_stays(tmp_path):
    program = f"""
import os
from polmem.io.atomic import atomic_write
with atomic_write({str(tmp_path / "killed")!r}):
    os._exit(1)
"""
    subprocess.run([sys.executable, "-c", program])
    (left,) = tmp_path.iterdir()
    with atomic_write(tmp_path / "slow") as slow:
        assert not left.exists()
        with atomic_write(tmp_path / "quick"):
            slow.write(b"whole")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        "slow": b"whole",
        "quick": b"",
    }
