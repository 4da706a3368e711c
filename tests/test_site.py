"""Sphinx builds the manual with no warning. The notebooks are run by their own tests."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_site_has_every_name_and_flag_and_needs_no_network(tmp_path):
    for name in ("docs", "notebooks"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "CHANGELOG.md", tmp_path)
    build = "-m sphinx --quiet --fail-on-warning -D nb_execution_mode=off docs site"
    done = subprocess.run([sys.executable, *build.split()], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()

    pages = {path: path.read_text("utf-8") for path in (tmp_path / "site").rglob("*.html")}
    everything = "".join(pages.values())
    public = re.findall(r"^(polmem[\w.]+)", (ROOT / "tests/api.txt").read_text("utf-8"), re.M)
    assert len(public) > 100
    assert [name for name in public if name.rpartition(".")[2] not in everything] == []
    assert "--calibrated" in pages[tmp_path / "site/reference/commands.html"]
    assert "<math" in pages[tmp_path / "site/method.html"]
    assert re.findall(r'<(?:script|link|img)[^>]*(?:src|href)="(https?:[^"]+)', everything) == []
    assert not (tmp_path / "docs/notebooks").exists()
