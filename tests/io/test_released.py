"""Files that polmem has written must go on opening whole."""

import json
import runpy
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import polmem
from polmem.io.fits_reading import read_hdus
from polmem.io.fits_writing import record_hdu, write_hdus
from polmem.io.records import Packer, Unpacker

RELEASED = Path(__file__).parent / "released"
CONTENTS = runpy.run_path(str(RELEASED / "write.py"))["CONTENTS"]
READERS = {"image": polmem.read_image, "observation": polmem.read_observation}
READERS |= {"result": polmem.read_result, "movie": polmem.read_movie}


def laid_out(value):
    """Return every number and name in a tree of objects, in a form that == compares."""
    if is_dataclass(value):
        return type(value), {f.name: laid_out(getattr(value, f.name)) for f in fields(value)}
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tolist()
    if isinstance(value, Mapping):
        return {key: laid_out(item) for key, item in value.items()}
    return [laid_out(item) for item in value] if isinstance(value, tuple) else value


@pytest.mark.parametrize("name", CONTENTS)
def test_released_and_fresh_files_open_whole(name, tmp_path):
    expected = CONTENTS[name]()
    expected.write(tmp_path / name)
    for folder in (RELEASED, tmp_path):
        found = READERS[name.partition("-")[0]](folder / name)
        if isinstance(found, polmem.Observation):
            found = replace(found, provenance=replace(found.provenance, files=(), code=""))
        assert laid_out(found) == laid_out(expected)


@pytest.fixture
def result():
    return CONTENTS["result-1.fits"]()


def test_a_result_is_an_ordinary_cube_to_other_readers(result, awkward_name, tmp_path):
    settings = replace(result.settings, gain_scatter={awkward_name: 0.5})
    replace(result, settings=settings).write(path := tmp_path / "r.fits")
    with fits.open(path) as hdus:
        hdus.verify("exception")
        header = hdus[0].header
        assert (hdus[0].data[1, 0] == result.image.p.real).all()
    assert (header["BUNIT"], header["FITBMAJ"] * 3.6e9) == ("JY/PIXEL", pytest.approx(25))
    assert "BMAJ" not in header, "other programs would take the pixels for blurred already"
    shown = json.loads(header["SETTINGS"])
    assert (shown["fov"], shown["gain_scatter"]) == ("80uas", {awkward_name: 0.5})
    assert laid_out(polmem.read_image(path)) == laid_out(result.image)
    assert polmem.read_result(path).settings.gain_scatter == {awkward_name: 0.5}


def test_stokes_i_alone_comes_back_alone(result, tmp_path):
    replace(result, image=replace(result.image, p=None, v=None)).write(path := tmp_path / "r.fits")
    assert fits.getdata(path).shape == (4, 1, 3, 4)
    assert polmem.read_result(path).image.p is None
    assert polmem.read_image(path).p is None


def test_what_is_not_a_result_of_this_version_is_refused(result, tmp_path):
    with pytest.raises(polmem.FileError, match="not a polmem result"):
        polmem.read_result(RELEASED / "image-1.fits")
    result.write(path := tmp_path / "r.fits")
    path.write_bytes(path.read_bytes().replace(b'"evaluations": 42', b'"evaluations": 43'))
    with pytest.raises(polmem.FileError, match="RESULT extension is damaged"):
        polmem.read_result(path)
    result.write(path, overwrite=True)
    path.write_bytes(path.read_bytes().replace(np.array(57854.75, ">f8").tobytes(), bytes(8), 1))
    with pytest.raises(polmem.FileError, match=r"DATA\.TIME extension is damaged"):
        polmem.read_result(path)
    fits.setval(path, "PMRESULT", value=5)
    with pytest.raises(polmem.FileError, match="version 5 of the result format"):
        polmem.read_result(path)


def test_a_record_holds_any_listed_dataclass_and_builds_no_other(tmp_path):
    @dataclass
    class Extra:
        arrays: tuple
        number: complex

    value = Extra((np.ones((2, 3), complex), np.eye(2) > 0, np.empty((0, 3)), np.array(4)), 1j)
    packer = Packer([Extra])
    record = record_hdu("R", packer.pack(value, "extra"))
    write_hdus([fits.PrimaryHDU(), record, *packer.hdus], tmp_path / "x", False)
    hdus = read_hdus((tmp_path / "x").read_bytes())
    assert laid_out(Unpacker([Extra], hdus).unpack(hdus[1].record())) == laid_out(value)
    with pytest.raises(KeyError, match="Extra"):
        Unpacker([], hdus).unpack(hdus[1].record())
