from dataclasses import replace

import pytest

import polmem
from polmem import widgets


@pytest.fixture(scope="module")
def sampled():
    obs = polmem.simulate("crescent", "EHT2017", ideal=True, thermal_noise=True, cadence="1h")
    with pytest.warns(polmem.PolmemWarning, match="understate"):
        return polmem.reconstruct(obs, method="clean", fov="128uas", npix=32, samples=3)


def test_every_control_changes_the_picture(sampled):
    panel = widgets.ErrorExplorer(sampled)
    for name, value in {"sample": 3, "sigmas": 10, "scale": 1, "quantity": "χ"}.items():
        before = panel.picture
        panel.controls[name].value = value
        panel.wait()
        assert not panel.error
        assert panel.picture != before


def test_it_needs_samples(sampled):
    with pytest.raises(polmem.OptionError, match="no samples"):
        widgets.ErrorExplorer(replace(sampled, samples=()))


def test_the_caption_says_what_is_known_and_the_slider_shows_its_whole_value(sampled, words):
    panel = widgets.ErrorExplorer(sampled)
    assert "both I and the polarization angle are known to 3σ" in words(panel)
    assert format(0.25, panel.controls["scale"].readout_format) == "0.25"
    plain = [replace(image, p=None) for image in (sampled.image, *sampled.samples)]
    panel = widgets.ErrorExplorer(replace(sampled, image=plain[0], samples=tuple(plain[1:])))
    assert "Stokes I is known to 3σ" in words(panel)
