"""The mean image of a source that varies, on the EHT's own tracks."""

from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem import analysis, simulation
from polmem.core.units import UAS
from polmem.data import estimates
from polmem.variability.light_curve import LightCurve
from polmem.variability.movie import predict
from polmem.variability.noise import VariabilityNoise, _blocks

OPTIONS = {"variable": True, "deblur": "sgra2018", "fov": "150uas"}
BEAM = polmem.Beam("20uas")


@pytest.fixture(scope="module")
def sgra(outside):
    return polmem.read_observation(outside("real/sgra_2017_apr07_lo.uvfits"))


def model(name, source=simulation.SGRA, **shape):
    place = {"source": source, "frequency": "227GHz", "fov": "150uas", "npix": 48}
    return simulation.model(name, flux=2.3, m=0.35, **place, **shape)


@pytest.mark.slow
def test_sgr_a_gives_the_published_ring_and_polarization(sgra):
    result = polmem.reconstruct(sgra, **OPTIONS)
    ring = analysis.measure_ring(result.image)
    assert 46 < ring.diameter / UAS < 57
    assert ring.centre_to_ring < 0.5
    assert 0.1 < abs(ring.beta2) < 0.28
    assert 0.18 < analysis.measure_polarization(result.image, beam=BEAM).m_mean < 0.32
    assert result.chi2_file["closure_phase"] > 3 > result.chi2["closure_phase"]


def test_without_the_option_a_warning_names_it(sgra):
    with pytest.warns(polmem.PolmemWarning) as caught:
        polmem.reconstruct(sgra, fov="150uas", polarization=False, starts=8, iterations=200)
    assert any("variable=True" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("name", "shape"),
    [("disk", {"size": "70uas"}), ("double", {"size": "45uas", "width": "22uas"})],
)
def test_a_disk_and_a_double_come_back_as_they_are_and_not_as_a_ring(sgra, name, shape):
    truth = simulation.flickering(model(name, sgra.source, **shape))
    exact = predict(simulation.scattered(truth), sgra.average("120s"))
    effects = {"scattering": "none", "random_phases": False, "opacity": 0, "gain_error": 0.03}
    image = polmem.reconstruct(simulation.corrupt(exact, **effects)[0], **OPTIONS).image
    ring = model("ring", size="52uas", width="20uas")
    errors = [analysis.compare(image, sky, beam=BEAM).nrmse_i for sky in (truth.mean, ring)]
    assert errors[0] < min(0.2, errors[1] / 1.5)
    found, true = (analysis.measure_polarization(x, beam=BEAM).m_mean for x in (image, truth.mean))
    assert found == pytest.approx(true, rel=0.15)


@pytest.mark.parametrize("rms", [0, 0.3])
def test_the_noise_that_is_measured_is_the_true_scatter_and_not_the_gains(rms):
    still = model("double", size="45uas", width="22uas")
    truth = simulation.flickering(still, rms) if rms else still
    schedule = {"scattering": "none", "cadence": "10min"}
    data = polmem.simulate(truth, "EHT2017", gain_error=0.2, **schedule).select(uv_min=1e8)
    exact = polmem.simulate(truth, "EHT2017", ideal=True, **schedule).select(uv_min=1e8)
    noise = VariabilityNoise.measured(data, still.flux, estimates.outline(data).size)
    strays = (exact.stokes_i - exact.predicted(still).stokes_i)[exact.uv_distance > 3e9]
    measured = noise.size * noise.shape(exact.uv_distance[exact.uv_distance > 3e9])
    true = np.sqrt(np.mean(np.abs(strays) ** 2) / 2) / still.flux
    assert np.sqrt(np.mean(measured**2)) == pytest.approx(true, rel=0.3, abs=0.005)


def test_the_likelihood_of_the_noise_has_the_gradient_of_finite_differences():
    data = polmem.simulate("double", "EHT2017", cadence="20min").select(uv_min=1e8)
    block = _blocks(data, np.abs(data.stokes_i), data.sigma_i, estimates.outline(data).size)[0]
    logs = np.log([0.03, 0.3, 2.2, 0.5, 0.05, 0.01, 0.9])
    changes = [block.cost(logs + step)[0] - block.cost(logs - step)[0] for step in 1e-4 * np.eye(7)]
    assert block.cost(logs)[1] == pytest.approx(np.array(changes) / 2e-4, rel=1e-4)


def test_a_light_curve_comes_from_within_a_site_or_from_a_file(exact, tmp_path):
    level = 1 + 0.2 * np.sin(exact.hours)
    obs = replace(exact, correlations=exact.correlations * level[:, None])
    hours = np.arange(0, 25, 0.05)
    path = tmp_path / "curve.csv"
    rows = (f"{1 + 0.2 * np.sin(hour):.5f},{hour:.2f}" for hour in hours)
    path.write_text("\n".join(["Flux (Jy),Time (h)", *rows]))
    points = polmem.Settings(variable=True, light_curve=path).light_curve
    dated = tuple((np.floor(obs.time[0]) + hour / 24, flux) for hour, flux in points)
    for given in (points, dated):
        steady = LightCurve.of_points(given, obs).divide(obs)
        ratio = np.abs(steady.stokes_i / exact.stokes_i)
        np.testing.assert_allclose(ratio, ratio.mean(), rtol=1e-3)
    own = LightCurve.of_intra_site(obs)
    np.testing.assert_allclose(own.flux, 1 + 0.2 * np.sin(own.time % 1 * 24), rtol=1e-3)


def test_a_light_curve_of_another_day_is_refused(exact):
    with pytest.raises(polmem.DataError, match="light curve runs from"):
        polmem.reconstruct(exact, variable=True, light_curve=[(58000, 1), (58000.2, 1)])


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"light_curve": [(1, 2)]}, "needs variable"),
        ({"variable": True, "light_curve": [(1, -2)]}, "positive"),
        ({"variable": True, "light_curve": [1, 2]}, "pairs"),
        ({"variable": True, "selfcal": True}, "take in the variability"),
        ({"frames": 4, "samples": 4}, "no error bars"),
    ],
)
def test_options_that_cannot_work_say_why(options, said):
    with pytest.raises(polmem.OptionError, match=said):
        polmem.Settings(**options)
