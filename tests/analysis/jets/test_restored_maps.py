from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from polmem import Beam, Grid, Image, OptionError, PolmemWarning, analysis, read_image
from polmem.core.units import MAS


def peak(image):
    return image.i.max() * image.beam.area / image.grid.pixel**2


def test_a_restored_image_is_smoothed_to_the_beam_and_never_blurred_twice(skies):
    model = skies.jet()
    again = analysis.restore(model.restore(Beam("1.2mas", "0.6mas", "30deg")), "1.5mas")
    direct = model.restore(Beam("1.5mas"))
    assert again.beam == direct.beam
    assert np.abs(again.i - direct.i).max() < 1e-3 * direct.i.max()
    assert np.abs(again.p - direct.p).max() < 0.02 * np.abs(direct.p).max()
    assert analysis.restore(direct).i == pytest.approx(direct.i)


def test_a_beam_that_cannot_be_had_is_refused(skies):
    model = skies.jet()
    for subject, beam, cause in (
        (model.restore(Beam("1.2mas", "0.6mas")), "1mas", "cannot be sharpened"),
        (model.restore(skies.beam), "1deg", "wider than the image"),
        (model, None, "no beam"),
        (model, "1uas", "does not suit"),
        (model, "1deg", "does not suit"),
        (model, "1mas,2mas", "one width"),
    ):
        with pytest.raises(OptionError, match=cause):
            analysis.restore(subject, beam)


@pytest.mark.parametrize("beam", [None, "0.5mas", "1mas", "2mas", "2mas,0.5mas,80deg"])
def test_a_point_that_is_left_in_the_residuals_keeps_its_flux_at_any_beam(skies, beam):
    fitted, point = Beam("1.4mas", "0.7mas", "20deg"), np.zeros(skies.grid.shape)
    point[40, 50] = 0.3
    left = skies.image(point).restore(fitted).i
    result = skies.result(skies.image(0 * point), beam=fitted, residual=left)
    found = analysis.restore(result, beam)
    assert found.flux == pytest.approx(0.3, rel=1e-3)
    if beam in (None, "2mas"):  # Only these are nowhere narrower than the fitted beam.
        assert peak(found) == pytest.approx(0.3, rel=1e-3)
    assert not analysis.restore(result, beam, residuals=False).i.any()


def test_at_the_fitted_beam_it_is_the_results_own_restored_image(skies):
    result = skies.result(skies.image(skies.blob(1)), residual=skies.noise(1e-3, 0)[0])
    assert analysis.restore(result).i == pytest.approx(result.restored(1, residuals=True).i)


@pytest.mark.parametrize("width", [1.0, 6.0])
def test_coarse_pixels_are_split_and_a_tight_field_grows(width):
    point = np.zeros((8, 8))
    point[1, 2] = 2
    model = Image(Grid("8mas", 8), point)
    found = analysis.restore(model, f"{width}mas")
    apart = np.hypot(found.grid.x - model.grid.x[2], found.grid.y[:, None] - model.grid.y[1]) / MAS
    expected = 2 * np.exp(-4 * np.log(2) * (apart / width) ** 2)
    assert found.i * found.beam.area / found.grid.pixel**2 == pytest.approx(expected, abs=2e-3)
    assert found.flux == pytest.approx(2, rel=1e-3)


def test_a_result_of_the_first_release_on_pixels_wider_than_its_beam():
    path = Path(__file__).parents[2] / "io/released/result-1.fits"
    with pytest.warns(PolmemWarning, match="show as points"):
        found = analysis.restore(path, residuals=False)
    assert found.flux == pytest.approx(read_image(path).flux, rel=1e-3)


def test_a_result_without_residuals_says_so(skies):
    with pytest.warns(PolmemWarning, match="before results had residuals"):
        found = analysis.restore(replace(skies.result(skies.jet()), residual=None))
    assert found.flux == pytest.approx(2, rel=2e-3)


def test_smoothing_flux_out_of_a_map_is_reported(skies):
    with pytest.warns(PolmemWarning, match="past the edge"):
        analysis.restore(skies.image(skies.blob(1, 14), beam=skies.beam), "5mas")


def test_a_difmap_model_has_the_visibilities_of_the_image(skies, tmp_path):
    model = replace(skies.jet(core=(1, -2)), p=None)
    model.write(tmp_path / "m.mod")
    flux, radius, theta = np.loadtxt(tmp_path / "m.mod", comments="!").T
    east, north = radius * np.sin(np.radians(theta)), radius * np.cos(np.radians(theta))
    for u, v in ((0, 0), (0.3, -0.2), (-0.7, 0.1)):
        expected = np.sum(model.i * np.exp(2j * np.pi * (u * skies.east + v * skies.north)))
        assert flux @ np.exp(2j * np.pi * (u * east + v * north)) == pytest.approx(
            expected, abs=1e-6
        )
    back = read_image(tmp_path / "m.mod")
    assert back.flux == pytest.approx(2)
    assert (back.source.ra, back.source.dec) == pytest.approx(
        (model.source.ra, model.source.dec), abs=0.1 * MAS
    )


def test_a_difmap_model_is_of_unrestored_stokes_i(skies, tmp_path):
    with pytest.raises(OptionError, match="no model"):
        skies.jet().restore(skies.beam).write(tmp_path / "m.mod")
    assert not list(tmp_path.iterdir())
    with pytest.warns(PolmemWarning, match="Stokes I only"):
        skies.jet().write(tmp_path / "m.mod")
