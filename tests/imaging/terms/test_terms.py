"""The terms' values against the formulae, written out plainly."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space

import polmem
from polmem.imaging.terms import data_terms, regularizers
from polmem.imaging.terms.base import pack, reduced
from polmem.instrument.gains import fit_gain_scatter, reset_gains
from polmem.instrument.incidence import GainPrior

GRID = polmem.Grid("80uas", (6, 8))


def incidence(obs, sign):
    """The matrix from one error per station and stamp to the samples, and the same for stations."""
    ends = np.searchsorted(np.union1d(obs.station1, obs.station2), [obs.station1, obs.station2])
    by_station = np.eye(len(obs.stations))[ends[0]] + sign * np.eye(len(obs.stations))[ends[1]]
    by_slot = np.eye(obs.stamp[-1] + 1)[obs.stamp][:, :, None] * by_station[:, None, :]
    return by_slot.reshape(len(obs), -1), by_station


def per_datum(term, model):
    return reduced([term], model)[term.name]


def stokes(obs):
    _, _, rl, lr = obs.correlations.T
    return np.stack([obs.stokes_i, (rl + lr) / 2, (rl - lr) / 2j])


@pytest.fixture(scope="module")
def strong(calibrated):
    """Patchy data so far above the noise that the softening of nulls has no say."""
    obs = calibrated.select(snr_min=100)
    return obs.take(np.random.default_rng(0).random(len(obs)) < 0.9)


def test_the_true_sky_has_a_reduced_chi2_near_one(crescent):
    obs = polmem.simulate(crescent, "EHT2017_planned", ideal=True, thermal_noise=True)
    obs = obs.select(snr_min=8)
    model = stokes(obs.predicted(crescent))
    terms = [data_terms.amplitude(obs, None), data_terms.closure_phase(obs), data_terms.ratio(obs)]
    terms += [
        data_terms.visibility(obs),
        data_terms.pol_visibility(obs),
        data_terms.bispectrum(obs),
    ]
    for term in terms:
        assert per_datum(term, model) == pytest.approx(1, abs=4 * np.sqrt(4 / term.count)), (
            term.name
        )


def test_bispectrum_and_ratio_are_equations_8_and_12(strong, crescent):
    model = strong.predicted(
        replace(crescent.shift("3uas", "0uas").restore(polmem.Beam("5uas")), beam=None)
    )
    bispectra, ratios = strong.bispectra(), strong.ratios()
    for term, found, predicted in [
        (data_terms.bispectrum(strong), bispectra, bispectra.predict(model.stokes_i)),
        (data_terms.ratio(strong), ratios, ratios.predict(model)),
    ]:
        expected = np.mean(np.abs((found.value - predicted) / found.sigma) ** 2) / 2
        assert per_datum(term, stokes(model)) == pytest.approx(expected, rel=1e-3)


def test_amplitude_is_the_gaussian_with_gains_in_its_covariance(strong):
    random = np.random.default_rng(1)
    gains = GainPrior(*random.uniform(0.05, 0.3, (2, len(strong.stations))))
    model = strong.stokes_i * np.exp(random.normal(0, 0.1, len(strong)))
    residual = np.log(np.hypot(abs(model), np.sqrt(3) * strong.sigma_i) / abs(strong.stokes_i))
    by_slot, by_station = incidence(strong, +1)
    covariance = np.diag((strong.sigma_i / np.abs(strong.stokes_i)) ** 2)
    covariance += by_slot * np.resize(gains.scatter**2, by_slot.shape[1]) @ by_slot.T
    covariance += by_station * gains.offset**2 @ by_station.T
    expected = residual @ np.linalg.solve(covariance, residual) / len(strong)
    assert per_datum(data_terms.amplitude(strong, gains), model[None]) == pytest.approx(
        expected, 1e-6
    )


@pytest.mark.parametrize("sign", [+1, -1], ids=["amplitude", "phase"])
def test_closure_terms_are_the_chi2_of_a_complete_set_with_its_covariance(strong, sign):
    residual = np.random.default_rng(2).normal(0, 0.01, len(strong))
    closing = null_space(incidence(strong, sign)[0].T).T
    covariance = closing * (strong.sigma_i / np.abs(strong.stokes_i)) ** 2 @ closing.T
    expected = closing @ residual @ np.linalg.solve(covariance, closing @ residual)
    term = data_terms.amplitude(strong, None) if sign > 0 else data_terms.closure_phase(strong)
    model = strong.stokes_i * np.exp(residual if sign > 0 else 1j * residual)
    assert term.count == len(closing)
    assert per_datum(term, model[None]) * term.count == pytest.approx(expected, rel=0.01)


def test_station_errors_do_not_change_the_closure_terms(calibrated, crescent, with_station_errors):
    model = stokes(calibrated.predicted(replace(crescent.restore(polmem.Beam("15uas")), beam=None)))
    turned = with_station_errors(calibrated)
    for build in (data_terms.closure_phase, data_terms.bispectrum, data_terms.ratio):
        assert per_datum(build(turned), model) == pytest.approx(
            per_datum(build(calibrated), model), 1e-9
        )

    flat = np.ones(len(calibrated))
    scaled = with_station_errors(calibrated, log_amplitude=1.0, phase=0.0)
    reset, also_reset = reset_gains(scaled, flat), reset_gains(calibrated, flat)
    np.testing.assert_allclose(reset.correlations, also_reset.correlations, rtol=1e-8)


def test_gain_scatter_is_recovered_for_each_station(crescent, with_station_errors):
    obs = polmem.simulate(crescent, "EHT2017_planned", ideal=True, thermal_noise=True)
    wanted = np.where(np.array(obs.array.names) == "LMT", 0.4, 0.05)
    noisy = with_station_errors(obs, log_amplitude=wanted)
    found = fit_gain_scatter(noisy, obs.predicted(crescent).stokes_i)
    expected = [wanted[obs.array.index(name)] for name in obs.stations]
    np.testing.assert_allclose(found, expected, rtol=0.3, atol=0.01)


def value_of(term, planes):
    nothing = np.empty((0, 0), dtype=complex)
    return pack([term]).add(nothing, nothing, planes, np.zeros_like(planes))


def test_regularizers_are_the_papers():
    random = np.random.default_rng(3)
    i, prior, m, angle = random.uniform(0.1, 0.7, (4, *GRID.shape))
    p, flux = i * m * np.exp(9j * angle), 2.0
    a, b = (0.75 + m) / 2, (0.75 - m) / 2
    steps = [np.diff(p, axis=axis, append=np.take(p, [-1], axis)) for axis in (0, 1)]
    moments = np.sum(i * GRID.x), np.sum(i * GRID.y[:, None])
    entropies = {
        "relative": np.sum(i * np.log(i / prior)) / flux,
        "log": -np.mean(np.log(i * i.size / flux)),
        "sqrt": -np.sum(np.sqrt(i / flux / i.size)),
        "l1": i.sum() / flux,
    }
    polarimetric = {
        "pnn": np.sum(i * (a * np.log(a) + b * np.log(b))) / flux,
        "log": np.sum(abs(p) / flux * np.log(abs(p) / (0.1 * flux / p.size))),
        "tv": np.hypot(*np.abs(steps)).sum() / flux,
    }
    cases = [(regularizers.entropy(k, prior, flux), v) for k, v in entropies.items()]
    cases += [
        (regularizers.pol_regularizer(k, GRID, flux, 0.75), v) for k, v in polarimetric.items()
    ]
    cases += [
        (regularizers.flux_constraint(GRID, flux), (i.sum() / flux - 1) ** 2),
        (
            regularizers.centroid_constraint(GRID, flux, (0, 0)),
            np.sum(np.square(moments)) / (flux * GRID.fov) ** 2,
        ),
    ]
    for term, expected in cases:
        assert value_of(term, np.stack([i, p.real, p.imag])) == pytest.approx(expected, rel=1e-5)
