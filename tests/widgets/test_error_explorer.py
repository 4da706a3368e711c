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
