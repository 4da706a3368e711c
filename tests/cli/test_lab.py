import re
from pathlib import Path

from polmem.cli.main import main

ORIGINALS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


def test_copies_every_notebook_and_the_manual_with_links_that_stay_inside(tmp_path):
    folder = tmp_path / "new/folder"
    assert main(["lab", str(folder), "--copy-only"]) == 0
    assert [path.name for path in sorted(folder.glob("*.ipynb"))] == [p.name for p in ORIGINALS]
    targets = [
        (page.parent / name).resolve()
        for page in [*folder.rglob("*.md"), *folder.glob("*.ipynb")]
        for name in re.findall(r'(?:\]\(|src=")([\w./-]+\.\w+)[#)"]', page.read_text("utf-8"))
    ]
    assert len(targets) > 100
    assert [path for path in targets if not (path.exists() and path.is_relative_to(folder))] == []


def test_a_clones_own_notebooks_are_served_beside_its_manual(monkeypatch):
    started = []
    monkeypatch.setattr("os.execv", lambda _, command: started.extend(command) or 0)
    assert main(["lab", str(ORIGINALS[0].parent)]) == 0
    assert f"--ServerApp.root_dir={ORIGINALS[0].resolve().parents[1]}" in started
    assert not (ORIGINALS[0].parent / "polmem-manual").exists()


def test_keeps_a_changed_notebook_and_says_so_but_restores_a_missing_one(tmp_path, capsys):
    main(["lab", str(tmp_path), "--copy-only"])
    changed, missing = (tmp_path / path.name for path in ORIGINALS[:2])
    changed.write_text("my work")
    fresh = missing.read_bytes()
    missing.unlink()
    assert main(["lab", str(tmp_path), "--copy-only"]) == 0
    assert changed.read_text() == "my work"
    assert missing.read_bytes() == fresh
    assert f"Kept your own {changed.name};" in capsys.readouterr().err


def test_a_file_in_place_of_the_folder_is_one_sentence(tmp_path, capsys):
    (tmp_path / "taken").write_text("data")
    assert main(["lab", str(tmp_path / "taken")]) == 2
    assert "cannot be put in" in capsys.readouterr().err
    assert (tmp_path / "taken").read_text() == "data"
