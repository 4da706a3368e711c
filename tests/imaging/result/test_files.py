"""A result's file holds each array once, and gives each back exactly."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import polmem
from polmem.imaging.result.residuals import Residuals
from polmem.imaging.settings.plan import Plan
from polmem.io.fits_reading import read_hdus
from polmem.io.fits_writing import record_hdu

GRID = polmem.Grid("400uas", (300, 400))


@pytest.fixture(scope="module")
def result():
    contents = runpy.run_path(str(Path(__file__).parents[2] / "io/released/write.py"))["CONTENTS"]
    small = contents["result-2.fits"]()
    i, q, u, start = np.random.default_rng(0).random((4, *GRID.shape))
    data = polmem.simulate("crescent", "EHT2017", cadence="2h")
    left = Residuals(data, np.zeros((3, len(data)), complex), np.ones(len(data), complex))
    images = {"start": start, "prior": start, "mask": 1.0 * (start > 0.5)}
    requested, settings = (
        polmem.Settings(**{name: polmem.Image(GRID, plane) for name, plane in images.items()})
        for _ in range(2)
    )
    return replace(
        small,
        image=polmem.Image(GRID, i, q + 1j * u),
        residual=left.image(GRID, small.beam, polarized=True),
        requested=requested,
        settings=settings,
        plan=Plan(start=polmem.Image(GRID, start)),
        samples=(),
    )


def planes(result):
    images = [result.image, result.residual, result.plan.start, *result.samples]
    for settings in (result.requested, result.settings):
        images += [settings.start, settings.prior, settings.mask]
    arrays = [plane for image in images for plane in (image.i, image.p, image.v)]
    return [None if plane is None else plane.tobytes() for plane in arrays]


def test_each_array_is_stored_once_and_comes_back_bit_for_bit(result, tmp_path):
    result.write(path := tmp_path / "r.fits")
    assert planes(polmem.read_result(path)) == planes(result)
    # The cube, the residual and one start, with 300 kB for the mask, the data and the headers.
    assert path.stat().st_size < (32 + 12 + 8) * result.image.i.size + 3e5
    assert (fits.getdata(path)[2, 0] == result.image.p.imag).all()


def test_what_the_cubes_would_round_is_still_exact(result, tmp_path):
    precise = replace(result.image, v=-0.0 * result.image.i, beam=result.beam)
    result = replace(result, image=precise, residual=replace(precise, i=precise.i / 3))
    result.write(path := tmp_path / "r.fits")
    assert planes(polmem.read_result(path)) == planes(result)


@pytest.mark.parametrize(
    ("name", "said"),
    [(0, "primary cube"), ("RESIDUAL", "RESIDUAL extension"), ("REQUESTED.MASK.I", "MASK.I ext")],
)
def test_damage_to_any_kind_of_array_is_found(result, tmp_path, name, said):
    result.write(path := tmp_path / "r.fits")
    with fits.open(path) as hdus:
        start = hdus[name].fileinfo()["datLoc"]
    content = bytearray(path.read_bytes())
    content[start + 101] ^= 1
    path.write_bytes(content)
    with pytest.raises(polmem.FileError, match=f"{said}.* is damaged"):
        polmem.read_result(path)


@pytest.mark.parametrize(("shape", "said"), [([10**6] * 2, "promises an array"), ([9], "damaged")])
def test_a_compressed_array_of_another_size_than_its_record_is_refused(
    result, tmp_path, shape, said
):
    result.write(path := tmp_path / "r.fits")
    record = next(hdu for hdu in read_hdus(path.read_bytes()) if hdu.name == "RESULT").record()
    record["requested"]["Settings"]["mask"]["Image"]["i"]["array"]["shape"] = shape
    with fits.open(path, lazy_load_hdus=False) as hdus:
        hdus["RESULT"] = record_hdu("RESULT", record)
        hdus.writeto(tmp_path / "changed.fits")
    with pytest.raises(polmem.FileError, match=said):
        polmem.read_result(tmp_path / "changed.fits")
