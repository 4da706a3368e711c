from pathlib import Path

from polmem.cli.main import main

ORIGINALS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


def test_copies_every_notebook(tmp_path):
    assert main(["lab", str(tmp_path / "new/folder"), "--copy-only"]) == 0
    copies = sorted((tmp_path / "new/folder").iterdir())
    assert len(copies) >= 9
    assert [path.read_bytes() for path in copies] == [path.read_bytes() for path in ORIGINALS]


def test_keeps_a_changed_notebook_and_says_so_but_restores_a_missing_one(tmp_path, capsys):
    main(["lab", str(tmp_path), "--copy-only"])
    changed, missing = (tmp_path / path.name for path in ORIGINALS[:2])
    changed.write_text("my work")
    missing.unlink()
    assert main(["lab", str(tmp_path), "--copy-only"]) == 0
    assert changed.read_text() == "my work"
    assert missing.read_bytes() == ORIGINALS[1].read_bytes()
    assert f"Kept your own {changed.name};" in capsys.readouterr().err


def test_a_file_in_place_of_the_folder_is_one_sentence(tmp_path, capsys):
    (tmp_path / "taken").write_text("data")
    assert main(["lab", str(tmp_path / "taken")]) == 2
    assert "cannot be put in" in capsys.readouterr().err
    assert (tmp_path / "taken").read_text() == "data"
