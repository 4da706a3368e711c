import numpy as np
import pytest

from polmem import OptionError, simulate
from polmem.core.units import UAS
from polmem.simulation import MODELS, model


@pytest.mark.parametrize("name", MODELS)
def test_a_model_has_its_flux_and_polarization_and_fits_its_field(name):
    image = model(name, flux="600mJy", m=0.3)
    assert image.flux == pytest.approx(0.6)
    assert np.abs(image.p) == pytest.approx(0.3 * image.i)
    assert image.i[3:-3, 3:-3].sum() > 0.999 * image.flux


def test_a_gaussian_has_the_visibilities_of_the_closed_form():
    image = model("gaussian", size="30uas", width="15uas", angle="90deg", fov="150uas")
    obs = simulate(image, "EHT2017", ideal=True)
    spread = (30 * UAS * obs.u) ** 2 + (15 * UAS * obs.v) ** 2
    assert obs.stokes_i == pytest.approx(np.exp(-(np.pi**2) * spread / (4 * np.log(2))), abs=1e-7)


@pytest.mark.parametrize(("field", "evpa"), [("toroidal", 0), ("radial", 90), ("spiral", 135)])
def test_polarization_north_of_the_centre_is_across_the_field(field, evpa):
    image = model("ring", field=field, npix=129)
    assert np.exp(2j * image.evpa[86, 64]) == pytest.approx(np.exp(2j * np.radians(evpa)))


def test_a_jet_at_90_degrees_runs_east_from_its_core():
    image = model("jet", angle="90deg")
    core = image.grid.x[image.i.max(axis=0).argmax()]
    assert image.i.sum(axis=0) @ image.grid.x / image.flux > core + 15 * UAS


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("square", {}, "no model 'square'"),
        ("ring", {"field": "helical"}, "field must be"),
        ("ring", {"m": 1.5}, "m must be"),
        ("ring", {"size": 42}, "size must be"),
        ("ring", {"flux": -1}, "positive"),
        ("ring", {"npix": 8}, "cannot hold"),
        ("ring", {"fov": "20uas"}, "cannot hold"),
    ],
)
def test_bad_options_are_named(name, options, cause):
    with pytest.raises(OptionError, match=cause):
        model(name, **options)
