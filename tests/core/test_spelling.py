import pytest

import polmem
from polmem.cli.main import main


def test_a_message_names_the_flag_to_a_command_and_the_keyword_to_python(tmp_path, capsys):
    path = tmp_path / "taken.uvfits"
    path.touch()
    assert main(["simulate", "--model", "ring", "--array", "EHT2017", "-o", str(path)]) == 2
    assert "use --overwrite to replace it" in capsys.readouterr().err
    with pytest.raises(polmem.FileError, match="use overwrite=True to replace it"):
        polmem.simulate("ring", "EHT2017", cadence="2h").write(path)
