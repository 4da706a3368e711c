from dataclasses import replace

import numpy as np
import pytest

from polmem import Beam, DataError, Grid
from polmem.analysis import align, compare
from polmem.core.units import UAS
from polmem.simulation import model

TRUTH = model("crescent", npix=64)
BEAM = Beam("14uas", "8uas", "40deg")


def test_errors_of_a_scaled_and_turned_image_have_their_closed_forms():
    wrong = replace(TRUTH, i=1.1 * TRUTH.i, p=TRUTH.p * np.exp(2j * np.radians(170)))
    errors = compare(wrong, TRUTH, slide=False)
    assert errors.nrmse_i == pytest.approx(0.1)
    assert errors.nrmse_p == pytest.approx(2 * np.sin(np.radians(10)))
    assert np.degrees(errors.angle_error) == pytest.approx(10)
    assert str(errors) == "NRMSE 10.0% in I and 34.7% in P, angle error 10.0°"


def test_blurring_a_gaussian_costs_what_the_overlap_integrals_say():
    truth = model("gaussian", size="20uas", width="20uas", fov="120uas")
    # With widths² of 1 and 2, ∫(g₁ − g₂)² / ∫g₁² = 1 + 1/2 − 4/3.
    assert compare(truth, truth, beam=Beam("20uas"), smooth=False).nrmse_i == pytest.approx(6**-0.5)
    assert compare(truth, truth, beam=Beam("20uas")).nrmse_i < 1e-6


@pytest.mark.parametrize("beam", [None, BEAM])
def test_a_shift_on_other_pixels_is_found_to_a_hundredth_of_a_pixel(beam):
    image = model("crescent", fov="200uas", npix=90).shift("31.3uas", "-12.6uas")
    centre = np.array(align(image, TRUTH, beam=beam).grid.centre) / UAS
    assert centre == pytest.approx([-31.3, 12.6], abs=0.02)
    assert compare(image, TRUTH, beam=beam).nrmse_p < 0.01
    assert compare(image, TRUTH, beam=beam, slide=False).nrmse_i > 1


def test_a_restored_image_is_judged_at_its_own_beam_and_nothing_is_blurred_twice():
    restored = TRUTH.restore(BEAM, grid=Grid("150uas", 60))
    assert compare(restored, TRUTH).nrmse_i < 1e-3
    assert compare(TRUTH, restored, beam=BEAM).nrmse_i < 1e-3


def test_light_that_restoring_spills_over_the_edge_is_no_error_of_angle():
    tight = model("crescent", fov="60uas", npix=40)
    truth = tight.regrid(Grid("120uas", 80))
    turned = replace(tight, p=tight.p * np.exp(2j * np.radians(3)))
    assert turned.restore(BEAM).flux < 0.99 * turned.flux
    for errors in (compare(turned.restore(BEAM), truth), compare(turned, truth, beam=BEAM)):
        assert np.degrees(errors.angle_error) == pytest.approx(3, abs=0.1)


def test_stokes_i_alone_has_no_polarization_errors():
    errors = compare(replace(TRUTH, p=None), TRUTH)
    assert (errors.nrmse_p, errors.angle_error, str(errors)) == (None, None, "NRMSE 0.0% in I")


def test_an_empty_image_is_wholly_wrong_and_an_empty_truth_is_refused():
    empty = replace(TRUTH, i=0 * TRUTH.i)
    assert compare(empty, TRUTH).nrmse_i == 1
    with pytest.raises(DataError, match="empty"):
        compare(TRUTH, empty)
