from dataclasses import replace

import numpy as np
import pytest

from polmem import Beam, DataError, OptionError
from polmem.analysis import measure_polarization, measure_ring
from polmem.core.units import MAS, UAS
from polmem.simulation import model


def test_a_shifted_crescent_gives_back_its_parameters():
    image = model("crescent", size="44uas", width="12uas", angle="250deg").shift("9uas", "-6uas")
    ring = measure_ring(image)
    assert np.array(ring.centre) / UAS == pytest.approx([9, -6], abs=0.7)
    assert ring.diameter / UAS == pytest.approx(44, abs=0.5)
    assert ring.width / UAS == pytest.approx(12, abs=0.3)
    assert np.degrees(ring.bright_angle) == pytest.approx(250, abs=2)
    assert ring.centre_to_ring < 0.02


@pytest.mark.parametrize(
    ("field", "beta2"), [("toroidal", 0.3), ("radial", -0.3), ("spiral", -0.3j)]
)
def test_beta2_tells_the_field(field, beta2):
    assert measure_ring(model("ring", field=field, m=0.3)).beta2 == pytest.approx(beta2, abs=0.012)


def test_a_ring_of_any_size_is_measured_given_its_scale():
    image = replace(model("ring", size="4mas"), p=None)
    ring = measure_ring(image, max_diameter="8mas")
    assert ring.diameter / MAS == pytest.approx(4, abs=0.06)
    assert ring.beta2 is None
    with pytest.raises(OptionError, match="max_diameter"):
        measure_ring(image)


def test_a_gaussian_is_seen_to_be_no_ring():
    assert measure_ring(model("gaussian")).centre_to_ring > 0.7


def test_an_ordered_field_has_net_polarization_and_a_ring_only_a_mean():
    uniform = measure_polarization(model("gaussian", m=0.3, angle="120deg"))
    assert (uniform.m_net, uniform.m_mean) == pytest.approx((0.3, 0.3))
    assert np.degrees(uniform.evpa_net) == pytest.approx(30)
    sharp, blurred = (measure_polarization(model("ring"), beam=b) for b in (None, Beam("20uas")))
    assert (sharp.m_net, sharp.m_mean) == pytest.approx((0, 0.2))
    assert blurred.m_mean < 0.16


def test_nothing_to_measure_is_said():
    ring = model("ring")
    with pytest.raises(DataError, match="no polarization"):
        measure_polarization(replace(ring, p=None))
    with pytest.raises(DataError, match="0 Jy"):
        measure_ring(replace(ring, i=0 * ring.i))
