from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem import analysis, simulation
from polmem.imaging.result.unmeasured import _HALO_STEP, _SCALE_STEP, _size

SHAPE = {"fov": "6mas", "frequency": "43GHz", "m": 0}
CORE = simulation.model("double", size="0.4mas", **SHAPE)
SKY = replace(CORE, i=CORE.i + simulation.model("gaussian", size="1.5mas", flux=0.6, **SHAPE).i)
VLBA = simulation.array("VLBA")
FAR_APART = VLBA.drop("FD", "KP", "LA", "NL", "OV", "PT")


@pytest.fixture(scope="module")
def flux_of(quietly):
    def find(obs, **options):
        found = quietly(obs, samples=8, sky="wide", polarization=False, **options)
        return analysis.intervals(found)["flux_jy"], found

    return find


@pytest.fixture(scope="module")
def resolved_out():
    return polmem.simulate(SKY, FAR_APART, cadence="30min")


def test_the_error_holds_flux_that_no_baseline_sees(flux_of, resolved_out):
    flux, found = flux_of(resolved_out)
    assert flux.value < 0.8 * SKY.flux
    assert SKY.flux - flux.value < 2 * flux.error
    assert any("coverage" in sentence for sentence in found.warnings)
    fitted = np.abs(found.data.predicted(found.image).stokes_i)
    for sample in found.samples:
        ratio = np.abs(found.data.predicted(sample).stokes_i) / fitted
        assert np.median(np.abs(np.log(ratio))) < 0.15


@pytest.mark.slow
def test_short_baselines_leave_no_room_for_it(flux_of):
    flux, _ = flux_of(polmem.simulate(SKY, VLBA, cadence="90min"))
    assert abs(SKY.flux - flux.value) < 3 * flux.error < 0.15 * SKY.flux


def test_a_flux_that_is_given_is_kept(flux_of, resolved_out):
    assert flux_of(resolved_out, flux=1.0)[0].error < 0.02


@pytest.mark.slow
def test_gain_errors_that_last_leave_the_scale_open(flux_of):
    obs = polmem.simulate(CORE, VLBA, cadence="90min", gain_error=0.02)
    gains = np.exp(0.15 * (-1) ** np.arange(len(obs.array)))
    factors = (gains[obs.station1] * gains[obs.station2])[:, None]
    off = replace(obs, correlations=factors * obs.correlations, sigma=factors * obs.sigma)
    assert flux_of(obs)[0].error < 0.03
    assert flux_of(off)[0].error == pytest.approx(2 * 0.15 / np.sqrt(len(gains)), rel=0.4)


@pytest.mark.parametrize("step", [_HALO_STEP, _SCALE_STEP])
@pytest.mark.parametrize("count", [4, 8, 30, 1000])
def test_even_a_few_draws_have_about_unit_rms(step, count):
    assert np.mean([_size(k, step) ** 2 for k in range(count)]) ** 0.5 == pytest.approx(1, abs=0.25)
