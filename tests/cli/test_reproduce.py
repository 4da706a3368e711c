import json

import pytest

from polmem.cli.main import main


@pytest.mark.slow
def test_mem_is_best_at_a_smaller_beam_than_clean_and_errs_less(outside, tmp_path, capsys):
    outside("models/avery_sgra_eofn.txt")
    folder = tmp_path / "new"
    assert main(["reproduce", "superresolution", "-o", str(folder), "--seeds", "1", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    for plane in "ip":
        mem, clean = found[f"mem_{plane}"], found[f"clean_{plane}"]
        assert mem["best_scale"] < clean["best_scale"]
        assert mem["nrmse"] < clean["nrmse"]
    assert found["mem_i"]["paper"] == {"best_scale": 0.25}
    assert (folder / "superresolution.png").read_bytes().startswith(b"\x89PNG")
    assert f"{100 * found['mem_i']['nrmse']:.1f}" in (folder / "superresolution.md").read_text(
        "utf-8"
    )


def test_earlier_results_are_kept_and_no_work_is_spent(tmp_path, capsys):
    (tmp_path / "arrays.md").write_text("precious")
    assert main(["reproduce", "-o", str(tmp_path)]) == 2
    assert "arrays.md already exists" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_a_file_in_place_of_the_folder_is_named(tmp_path, capsys):
    (tmp_path / "taken").touch()
    assert main(["reproduce", "-o", str(tmp_path / "taken")]) == 2
    assert "Cannot make the folder" in capsys.readouterr().err
