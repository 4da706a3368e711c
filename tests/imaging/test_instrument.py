"""Faults that real data have, on a jet seen in four IFs, are mended with no options."""

from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem import analysis
from polmem.calibration.outliers import find_bad_averages
from polmem.core.samples import COLUMNS
from polmem.core.units import MAS
from polmem.imaging.prepare.cleaning import prepare_data
from polmem.imaging.prepare.weights import smooth_errors
from polmem.simulation import corrupt
from polmem.simulation.corruption import NO_CORRUPTION

QUIET = {"gain_error": 0, "opacity": 0, "random_phases": False}
FAULTS = {
    "hands": (0.1, 1),
    "hands_by_if": (0.1, 1),
    "hands_by_scan": (0.2, 0.2),
    "ifs": (0.1, 1),
    "ifs_by_scan": (0.1, 0.5),
    "leakage_by_if": 0.05,
}


@pytest.fixture(scope="module")
def jet():
    grid = polmem.Grid("12mas", 160)
    place = (grid.x + 1j * grid.y[:, None]) / MAS
    core, knot = (
        np.exp(-(abs(place - at) ** 2) / width) for at, width in [(0, 0.02), (2 + 1j, 0.3)]
    )
    core, knot = core / core.sum(), 0.3 * knot / knot.sum()
    source = polmem.Source("Jet", ra="60deg", dec="35deg")
    return polmem.Image(grid, core + knot, 0.03 * core + 0.2j * knot, source=source, frequency=15e9)


@pytest.fixture(scope="module")
def exact(jet):
    """Scans of four integrations, every 150 minutes."""
    one = polmem.simulate(
        jet, "VLBA", ideal=True, cadence="150min", integration="30s", bandwidth="16MHz"
    )
    seconds, band = (np.repeat(each.ravel(), len(one)) for each in np.mgrid[:120:30, :4])
    columns = {name: np.concatenate([getattr(one, name)] * 16) for name in COLUMNS}
    columns["time"] = columns["time"] + seconds / 86400
    for name in ("frequency", "u", "v", "w"):
        columns[name] = columns[name] * (1 + 0.001 * band)
    return replace(one, **columns).predicted(jet)


def prepared(obs, **options):
    with polmem.core.errors.collected_warnings():
        return prepare_data(obs, polmem.Settings(**options))


def names(found):
    return [each.name for each in found.calibration.solutions]


def levelled(data, exact):
    """Take out the amplitude that all baselines share, which could be the sky's V or spectrum."""
    _, cell = np.unique(np.stack([data.scan, data.frequency]), axis=1, return_inverse=True)
    logs = np.log(np.abs(data.correlations / exact.correlations))[:, :2]
    right, left = (np.exp(np.bincount(cell, each) / np.bincount(cell))[cell] for each in logs.T)
    levels = np.stack([right, left, *[np.sqrt(right * left)] * 2], axis=1)
    return replace(data, correlations=data.correlations / levels, sigma=data.sigma / levels)


def spread(data):
    """Return χ² of the products about their means over the IFs, and of RR about LL."""
    group = polmem.data.averaging.sample_groups(data, 0.0, True)
    means = polmem.data.averaging.merge(data, 0.0, True).correlations[group]
    means[:, :2] = means[:, :2].mean(axis=1, keepdims=True)
    return np.mean(np.abs((data.correlations - means) / data.sigma) ** 2) / 2


@pytest.mark.parametrize("seed", range(3))
def test_calibrated_data_need_no_term_and_are_left_as_they_are(exact, seed):
    obs = corrupt(exact, seed=seed, **QUIET)[0]
    found = prepared(obs, noise_scale=1)
    assert (names(found), found.calibration.outliers) == ([], None)
    assert found.data.checksum == obs.checksum


@pytest.mark.parametrize("name", FAULTS)
def test_each_term_is_found_and_brings_the_samples_to_agree_within_the_noise(exact, name):
    obs = corrupt(exact, **QUIET, jones={name: FAULTS[name]})[0]
    found = prepared(obs)
    assert name in names(found)
    assert spread(levelled(found.data, exact)) < 1 < spread(levelled(obs, exact)) / 1.5


def test_the_sizes_that_are_reported_are_those_injected(exact):
    obs, instrument = corrupt(exact, **QUIET, jones={"hands_by_scan": (0.1, 0.2)})
    found = prepared(obs, instrument=["hands_by_scan"]).calibration
    assert found.solutions[0].sizes == pytest.approx(instrument.jones[0].sizes, rel=0.2)


def test_a_turn_of_the_polarization_across_calibrated_ifs_is_left_in_the_data(exact):
    turn = np.exp(1j * (exact.frequency / 15e9 - 1) * 400)[:, None] ** np.array([0, 0, 1, -1])
    obs = corrupt(replace(exact, correlations=exact.correlations * turn), **QUIET)[0]
    found = prepared(
        corrupt(obs, **NO_CORRUPTION, jones={"hands_by_if": (0.05, 0)})[0], leakage=False
    )
    assert "hands_by_if" in names(found)
    assert "cross_phase" not in names(found)
    change = found.data.correlations[:, 2] * obs.correlations[:, 2].conj()
    turns = [np.angle(change[obs.frequency == each].sum()) for each in np.unique(obs.frequency)]
    assert turns == pytest.approx([0] * 4, abs=0.02)


def test_a_hand_that_dies_for_a_scan_loses_its_weight_and_is_named(exact):
    dead = (exact.scan == 3) & (exact.station1 == exact.array.index("BR"))
    sky = replace(
        exact, correlations=exact.correlations * np.where(dead[:, None], [1, 0.01, 1, 0.01], 1)
    )
    with pytest.warns(polmem.PolmemWarning, match="L hand of station BR .* in 1 scan"):
        data = prepare_data(corrupt(sky, **QUIET)[0], polmem.Settings()).data
    assert np.abs(data.stokes_i[dead] / exact.stokes_i[dead]).mean() == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(
    ("options", "left"),
    [({"circular": False}, ["ifs"]), ({"selfcal": False}, ["hands"]), ({"instrument": "none"}, [])],
)
def test_a_term_can_be_turned_off(exact, options, left):
    obs = corrupt(exact, **QUIET, jones={"hands": 0.1, "ifs": 0.1})[0]
    assert names(prepared(obs, **options)) == left


def spoiled(obs):
    """Return the data with interference in some integrations and no signal in others, and which."""
    random, row = np.random.default_rng(0), polmem.data.averaging.sample_groups(obs, 0.0, True)
    spiked, lost = (random.random((2, row.max() + 1)) < 0.01)[:, row]
    values = np.where(
        lost[:, None],
        obs.sigma * (random.normal(size=(len(obs), 4, 2)) @ [1, 1j]),
        obs.correlations,
    )
    values = values + 4 * spiked[:, None] * np.exp(2j * np.pi * random.random(values.shape))
    return replace(obs, correlations=values), spiked | lost


def test_outliers_are_the_spoiled_samples_and_become_flags(exact, tmp_path):
    obs, bad = spoiled(corrupt(exact, **QUIET)[0])
    found = prepared(obs)
    outliers = found.calibration.outliers
    assert (outliers.among(obs) == bad).all()
    assert sum(outliers.to_dict().values()) == bad.sum()
    polmem.write_flags(outliers.flags(obs), tmp_path / "a.flags")
    assert (
        obs.flag(flags=polmem.read_flags(tmp_path / "a.flags")).checksum == obs.take(~bad).checksum
    )
    assert prepared(obs, outliers=False).calibration.outliers is None


def test_weights_from_a_few_readings_are_smoothed_and_true_ones_are_not(exact):
    columns = {name: np.concatenate([getattr(exact, name)] * 2) for name in COLUMNS}
    eight = replace(exact, **columns | {"time": np.append(exact.time, exact.time + 120 / 86400)})
    jitter = np.exp(np.random.default_rng(0).normal(0, 0.3, eight.sigma.shape))
    true = corrupt(replace(eight, sigma=eight.sigma * jitter), **QUIET)[0]
    assert smooth_errors(true) is true
    noisy = corrupt(eight, **QUIET)[0]
    assert (
        np.log(smooth_errors(replace(noisy, sigma=noisy.sigma * jitter)).sigma / noisy.sigma).std()
        < 0.13
    )


@pytest.fixture(scope="module")
def faulty(exact):
    jones = {"hands": (0.1, 1), "ifs": (0.1, 1), "leakage_by_if": 0.01, "gains": (0, 0.4)}
    # The stations' gains are the same in every IF, as they are not by default.
    obs, instrument = corrupt(exact, **QUIET, leakage=0.05, jones=jones)
    return spoiled(obs)[0], instrument


@pytest.fixture(scope="module")
def mended(faulty, quietly):
    return quietly(faulty[0])


def test_all_the_faults_together_hardly_change_the_image(mended, jet):
    assert {"gains", "hands", "ifs", "wander", "leakage"} <= set(mended.plan.terms)
    found = analysis.align(mended.image, jet, beam=mended.beam)
    ours, true = (each.restore(mended.beam, grid=jet.grid) for each in (found, jet))
    assert np.linalg.norm(ours.i - true.i) < 0.06 * np.linalg.norm(true.i)
    # Only a calibrator can give the angle that all the stations' R−L phases share.
    turned = ours.p * np.exp(1j * np.angle(np.vdot(ours.p, true.p)))
    assert np.linalg.norm(turned - true.p) < 0.12 * np.linalg.norm(true.p)
    assert [sentence[:28] for sentence in mended.warnings] == ["The stations' R−L phases wer"]


def test_the_solutions_take_every_sample_to_the_image(mended, faulty):
    obs = faulty[0]
    data = mended.calibrate(obs).take(~mended.outliers.among(obs))
    model = data.predicted(mended.image)
    data = levelled(data, model)
    left = (data.correlations - model.correlations) / data.sigma
    assert np.mean(np.abs(left) ** 2, axis=0) / 2 == pytest.approx([1] * 4, abs=0.15)


def test_the_summary_and_the_file_have_the_plan_the_terms_and_the_outliers(
    mended, faulty, tmp_path
):
    mended.write(tmp_path / "a.fits")
    read = polmem.read_result(tmp_path / "a.fits")
    assert (read.plan, read.summary()) == (mended.plan, mended.summary())
    assert read.calibrate(faulty[0]).checksum == mended.calibrate(faulty[0]).checksum
    for words in (*mended.plan.reasons.values(), str(mended.outliers), *map(str, mended.jones)):
        assert words in mended.summary()


def test_components_are_fitted_through_the_same_instrument(faulty):
    with pytest.warns(polmem.PolmemWarning, match="R−L phases"):
        found = analysis.fit_components(faulty[0], 2)
    assert found.table["polarization"].to_value("") == pytest.approx([0.03, 0.2], abs=0.01)
    assert {"hands", "ifs", "leakage"} <= found.table.meta["instrument"].keys()


def test_an_average_that_has_lost_its_signal_is_found_against_the_image(exact, jet):
    means = corrupt(exact, **QUIET)[0].average("scan", channels=True)
    lost = np.arange(len(means)) % 90 == 40
    result = polmem.reconstruct(
        replace(means, correlations=means.correlations * np.where(lost, 0.01, 1)[:, None]),
        polarization=False,
    )
    assert (result.outliers.among(means) == lost).all()
    assert analysis.compare(result.image, replace(jet, p=None), beam=result.beam).nrmse_i < 0.02


@pytest.mark.parametrize("sky", ["wide", "compact"])
def test_amplitudes_can_hold_for_longer_than_phases(exact, sky, quietly):
    obs = corrupt(exact, **QUIET, jones={"gains": (0.02, 1)})[0].select(frequencies=(15e9, 15e9))
    options = {"sky": sky, "polarization": False, "fov": "8mas", "starts": 1, "iterations": 40}
    gains = quietly(obs, **options, solution_interval=0, amplitude_interval="scan").gains
    logs = np.log(gains.value).reshape(-1, 4, len(gains.stations))
    assert np.ptp(logs.real, axis=1).max() < 1e-9 < 0.5 < np.median(np.ptp(logs.imag, axis=1))


def test_a_sample_that_stands_apart_from_its_scan_is_found_against_the_image(exact):
    obs = corrupt(exact, **QUIET)[0]
    spike = np.arange(len(obs)) % 500 == 250
    data = replace(obs, correlations=obs.correlations + 2 * spike[:, None])
    assert (find_bad_averages(data, exact.stokes_i) == spike).all()
    whole_scan = (obs.scan == 3) & (obs.station1 == 0) & (obs.station2 == 1)
    data = replace(obs, correlations=obs.correlations + 2 * whole_scan[:, None])
    assert whole_scan.any()
    assert not find_bad_averages(data, exact.stokes_i).any()


def test_leakage_that_changes_from_scan_to_scan_is_named(exact, quietly):
    obs, random = corrupt(exact, **QUIET, leakage=0.05)[0], np.random.default_rng(0)
    right, left = random.normal(0, 0.03, (2, obs.scan.max() + 1, len(obs.array), 2)) @ [1, 1j]
    first, second = ((obs.scan, ends) for ends in (obs.station1, obs.station2))
    leaked = np.zeros_like(obs.correlations)
    leaked[:, 2], leaked[:, 3] = (
        right[first] + left[second].conj(),
        left[first] + right[second].conj(),
    )
    result = quietly(replace(obs, correlations=obs.correlations + leaked * exact.stokes_i[:, None]))
    assert any("leakage changes from scan to scan" in each for each in result.warnings)
