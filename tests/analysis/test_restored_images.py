"""A function that takes an image honours the beam that it has, or refuses."""

import numpy as np
import pytest

import polmem
from polmem import Beam, OptionError, PolmemWarning, analysis, simulation

TRUTH = simulation.model("crescent", npix=96, fov="192uas")
RESTORED = TRUTH.restore(Beam("12uas"))


@pytest.mark.parametrize("fwhm", ["12uas", "20uas"])
def test_polarization_is_blurred_once(fwhm):
    found, right = (analysis.measure_polarization(x, beam=Beam(fwhm)) for x in (RESTORED, TRUTH))
    assert found.m_mean == pytest.approx(right.m_mean, rel=1e-4)


def test_an_image_has_no_error_against_itself_whichever_is_restored():
    for image, truth, beam in (
        (RESTORED, TRUTH, Beam("20uas")),
        (TRUTH, RESTORED, None),
        (TRUTH, RESTORED, Beam("20uas")),
        (RESTORED, TRUTH.restore(Beam("15uas")), None),
    ):
        assert analysis.compare(image, truth, beam=beam).nrmse_i < 1e-3


def test_no_measure_sharpens_an_image():
    with pytest.raises(OptionError, match="cannot be sharpened"):
        analysis.measure_polarization(RESTORED, beam=Beam("8uas"))
    with pytest.raises(OptionError, match="cannot be sharpened"):
        analysis.compare(RESTORED, TRUTH, beam=Beam("8uas"))


def test_a_rings_width_is_not_that_of_its_beam():
    ring = simulation.model("ring", size="50uas", width="10uas", npix=96)
    plain, blurred = (analysis.measure_ring(x).width for x in (ring, ring.restore(Beam("12uas"))))
    assert blurred == pytest.approx(plain, rel=0.08)


def test_a_prediction_says_that_its_sky_is_blurred(exact):
    with pytest.warns(PolmemWarning, match="restored with a beam of 12"):
        exact.predicted(RESTORED)


def test_frames_keep_their_own_beams_and_fluxes(tmp_path):
    beams = [Beam("10uas"), Beam("20uas", "12uas", "30deg"), Beam("20uas")]
    movie = polmem.Movie([TRUTH.restore(beam) for beam in beams], 57854, 600)
    movie.write(tmp_path / "m.fits")
    for found, frame in zip(
        polmem.read_movie(tmp_path / "m.fits").frames, movie.frames, strict=True
    ):
        np.testing.assert_allclose(found.p, frame.p, atol=1e-15)
        assert found.beam.area == pytest.approx(frame.beam.area, rel=1e-6)
    assert analysis.compare(movie.mean, TRUTH).nrmse_i < 1e-3
    with pytest.raises(polmem.DataError, match="restored frames"):
        polmem.Movie([TRUTH, RESTORED], 57854, 600).write(tmp_path / "mixed.fits")
