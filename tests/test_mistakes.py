"""The slips of a newcomer, which get a sentence and no traceback from deep inside."""

import pytest

import polmem
from polmem import analysis, calibration, plots


@pytest.fixture(scope="module")
def result():
    obs = polmem.simulate("ring", "EHT2017", cadence="2h")
    return polmem.reconstruct(obs, method="clean", fov="120uas", npix=21, callback=lambda _: True)


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        (lambda fit: analysis.compare(fit, fit.image), "image must be a polmem.Image, not Result"),
        (lambda fit: analysis.align(fit.image, fit), "reference must be a polmem.Image"),
        (analysis.measure_ring, "image must be a polmem.Image"),
        (lambda fit: analysis.dirty_image(fit.data, "1mas"), "grid must be a polmem.Grid"),
        (lambda fit: calibration.solve_gains(fit.data, fit), "image must be a polmem.Image"),
        (lambda fit: fit.data.predicted(fit), "image must be a polmem.Image"),
        (lambda fit: fit.image.restore("20uas"), "beam must be a polmem.Beam, not str"),
        (lambda fit: fit.image.regrid("1mas"), "grid must be a polmem.Grid"),
        (lambda fit: plots.result(fit.image), "must be a polmem.Result, not Image"),
        (lambda fit: plots.image(fit.data), "polmem.Image or polmem.Result"),
        (plots.amplitudes, "obs must be a polmem.Observation"),
        (lambda fit: plots.amplitudes(fit.data, model=fit), "model must be an image"),
        (lambda fit: plots.gallery([fit]), "title: image"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(result, slip, cause):
    with pytest.raises(polmem.OptionError, match=cause):
        slip(result)


def test_an_empty_image_is_drawn_without_dividing_by_it(result):
    assert not result.image.i.any()
    assert plots.result(result).axes
