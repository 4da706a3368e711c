from datetime import UTC, datetime

import pytest

import polmem
from polmem import widgets


@pytest.fixture
def picker(tmp_path):
    return widgets.FilePicker(folder=tmp_path)


@pytest.fixture
def content(data, tmp_path_factory):
    path = tmp_path_factory.mktemp("source") / "a.uvfits"
    data.write(path)
    return path.read_bytes()


def upload(picker, name, content):
    facts = {"type": "", "size": len(content), "last_modified": datetime.now(UTC)}
    picker.controls["upload"].value = [{"name": name, "content": memoryview(content), **facts}]
    picker.wait()


def test_an_upload_is_kept_in_its_folder_where_its_code_finds_it(picker, content, data, tmp_path):
    upload(picker, "../night/a.uvfits", content)
    assert (tmp_path / "uploads/a.uvfits").read_bytes() == content
    assert len(picker.observation) == len(data)
    assert eval(picker.observation.provenance.code).checksum == picker.observation.checksum


def test_a_bad_upload_of_the_same_name_costs_neither_the_file_nor_the_data(
    picker, content, tmp_path
):
    upload(picker, "a.uvfits", content)
    good = picker.observation
    upload(picker, "a.uvfits", content[:5000])
    assert "2-a.uvfits" in picker.error
    assert picker.observation is good
    assert (tmp_path / "uploads/a.uvfits").read_bytes() == content
    upload(picker, "a.uvfits", content)
    assert not picker.error
    assert len(list((tmp_path / "uploads").iterdir())) == 2


def test_the_same_upload_opens_again_after_another_file(picker, content, data):
    facts = {"type": "", "size": len(content), "last_modified": datetime.now(UTC)}
    for _ in range(2):
        picker.observation = data
        picker.controls["upload"].value = [{"name": "a.uvfits", "content": content, **facts}]
        picker.wait()
        assert picker.observation.provenance.files[0][0].endswith("a.uvfits")


@pytest.mark.parametrize(("path", "cause"), [(" ", "Type the path"), ("absent.uvf", "absent.uvf")])
def test_a_bad_path_is_a_sentence(picker, change, path, cause):
    change(picker, path=path)
    picker.controls["open"].click()
    picker.wait()
    assert cause in picker.error
    change(picker, path="another")
    assert not picker.error


def test_files_in_the_folder_are_suggested(tmp_path):
    for name in ("a.UVP", "notes.txt"):
        (tmp_path / name).touch()
    assert widgets.FilePicker(folder=tmp_path).controls["path"].options == (
        f"{tmp_path / 'a.UVP'}",
    )


def test_public_data_are_picked_by_name(picker, change, outside):
    expected = polmem.read_observation(outside("real/3C279_2013_apr.UVP"))
    change(picker, public="3C279_2013_apr")
    assert picker.observation.checksum == expected.checksum
