"""Signs that no round trip can catch, against Difmap's CLEAN components of 3C 111."""

from dataclasses import replace

import numpy as np
import pytest

import polmem


@pytest.fixture(scope="module")
def obs(outside):
    return polmem.read_observation(outside("real/3C111_43GHz.uvf"))


@pytest.fixture(scope="module")
def model(outside):
    return polmem.read_image(
        [outside(f"real/3C111_43GHz_{s}.fits") for s in "IQU"], components=True
    )


def test_the_fourier_sign(obs, model):
    def chi2(data):
        residual = (data.predicted(model).stokes_i - obs.stokes_i) / obs.sigma_i
        return np.mean(np.abs(residual) ** 2) / 2

    assert chi2(obs) < 5
    for u, v in ((-obs.u, -obs.v), (-obs.u, obs.v), (obs.u, -obs.v), (obs.v, obs.u)):
        assert chi2(replace(obs, u=u, v=v)) > 5 * chi2(obs)


@pytest.mark.parametrize("hand", [2, 3], ids=["RL", "LR"])
def test_the_polarization_angle(hand, obs, model):
    def slope(image):
        """The complex factor that best takes the model to the data."""
        predicted = obs.predicted(image).correlations[:, hand] / obs.sigma[:, hand]
        measured = obs.correlations[:, hand] / obs.sigma[:, hand]
        return np.vdot(predicted, measured) / np.vdot(predicted, predicted)

    assert abs(slope(model) - 1) < 0.15
    assert abs(slope(replace(model, p=model.p.conj())) - 1) > 0.5


def test_the_fitted_beam_is_near_difmaps(obs, outside):
    theirs = polmem.read_image(outside("real/3C111_43GHz_I.fits")).beam
    assert np.divide(
        [obs.beam.major, obs.beam.minor], [theirs.major, theirs.minor]
    ) == pytest.approx(1, abs=0.15)
    assert np.degrees(obs.beam.angle - theirs.angle) % 180 < 5
