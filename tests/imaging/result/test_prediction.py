"""The error on unseen baselines, the floor that it chooses, and data with no source."""

from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem.core.units import MAS
from polmem.instrument.selfcal import SelfCalibration

STOKES_I = {"polarization": False}


@pytest.fixture(scope="module")
def jet():
    grid = polmem.Grid("16mas", 200)
    place = (grid.x + 1j * grid.y[:, None]) / MAS
    knots = [(0, 0.02, 1), (1 + 0.4j, 0.1, 0.3), (2.5 + 1j, 0.4, 0.2), (4 + 2.5j, 1, 0.1)]
    bells = [(flux, np.exp(-(abs(place - at) ** 2) / width)) for at, width, flux in knots]
    source = polmem.Source("Jet", ra="60deg", dec="35deg")
    plane = sum(flux * bell / bell.sum() for flux, bell in bells)
    return polmem.Image(grid, plane, source=source, frequency=15e9)


@pytest.fixture(scope="module")
def track(jet):
    return polmem.simulate(jet, "VLBA", cadence="100min", bandwidth="256MHz")


@pytest.mark.slow
def test_the_estimate_agrees_with_fits_from_which_baselines_were_hidden(track):
    fold, squares = np.random.default_rng(0).permutation(len(track)) % 12, []
    for hidden in (fold == k for k in range(5)):
        model = track.predicted(polmem.reconstruct(track.take(~hidden), **STOKES_I).image).stokes_i
        gains = SelfCalibration.of(track, model)
        gains = replace(gains, weights=gains.weights * np.where(hidden, 1e-9, 1)).restart_phases()
        squares += list(
            np.abs((track.stokes_i - gains.factors * model) / track.sigma_i)[hidden] ** 2
        )
    found = polmem.reconstruct(track, **STOKES_I).prediction
    assert found.seen < 1 < found.unseen
    assert found.unseen == pytest.approx(np.sqrt(np.mean(squares) / 2), rel=0.2)


@pytest.fixture(scope="module")
def with_baseline_errors(jet):
    obs = polmem.simulate(jet, "VLBA", cadence="180min", bandwidth="4GHz")
    errors = np.random.default_rng(0).normal(0, 0.02, (len(obs), 2)) @ [1, 1j]
    return replace(obs, correlations=obs.correlations * (1 + errors)[:, None])


@pytest.mark.slow
def test_a_fit_that_draws_errors_as_sky_says_so(with_baseline_errors, quietly):
    # So loose a prior follows the errors, whichever minimum the search has found.
    options = {"noise_floor": 0, "smoothness": 0.3, "fov": "16mas", "starts": 1}
    result = quietly(with_baseline_errors, **options, **STOKES_I)
    assert result.prediction.overfitted
    assert any("predicts far worse" in sentence for sentence in result.warnings)


def test_errors_of_baselines_do_not_become_flux(with_baseline_errors, jet, quietly):
    result = quietly(with_baseline_errors, **STOKES_I)
    assert not result.prediction.overfitted
    assert result.image.flux == pytest.approx(jet.flux, rel=0.08)


def test_it_is_in_the_summary_and_the_file(result, tmp_path):
    result.write(tmp_path / "a.fits")
    assert polmem.read_result(tmp_path / "a.fits").prediction == result.prediction
    assert str(result.prediction) in result.summary()


def test_three_stations_cannot_spare_a_baseline(track, quietly):
    few = track.select(stations=["BR", "HN", "SC"])
    assert quietly(few, iterations=20, starts=1, noise_floor=0.001, **STOKES_I).prediction is None


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("signal", "empty"), [(0, True), (1.5, False)])
def test_noise_is_called_no_source_and_a_weak_source_is_not(track, quietly, seed, signal, empty):
    scale = signal / np.median(np.abs(track.stokes_i) / track.sigma_i)
    noise = track.sigma * (np.random.default_rng(seed).normal(size=(len(track), 4, 2)) @ [1, 1j])
    result = quietly(replace(track, correlations=scale * track.correlations + noise), **STOKES_I)
    said = [each for each in result.warnings if "no source" in each and "upper limit" in each]
    assert bool(said) == empty
