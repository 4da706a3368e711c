import pickle
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest

import polmem
from polmem.core.provenance import Provenance
from polmem.core.samples import COLUMNS
from polmem.core.units import MAS

OPERATIONS = {
    "select": lambda obs: obs.select(uv_min="1Glambda", snr_min=np.float64(3), hours=(0, 1)),
    "flag": lambda obs: obs.flag(stations="B", hours=np.array([0, 0.005])),
    "average": lambda obs: obs.average(30 * u.s, channels=True),
    "floor": lambda obs: obs.with_noise_floor(np.float64(0.1), cross_hands=0.01),
    "deblur": lambda obs: obs.deblur(),
}


@pytest.fixture
def obs(observe):
    sigma = np.random.default_rng(0).uniform(0.05, 0.2, (72, 4))
    return observe(frequencies=(228e9, 230e9), sigma=sigma, noise=1)


def columns(obs):
    return {name: getattr(obs, name).copy() for name in COLUMNS}


def turned_and_shuffled(obs):
    turned = columns(obs) | {
        "station1": obs.station2,
        "station2": obs.station1,
        "correlations": obs.correlations[:, [0, 1, 3, 2]].conj(),
        "sigma": obs.sigma[:, [0, 1, 3, 2]],
        **{axis: -getattr(obs, axis) for axis in "uv"},
    }
    order = np.random.default_rng(2).permutation(len(obs))
    return replace(obs, **{name: column[order] for name, column in turned.items()})


def test_baseline_direction_and_row_order_leave_no_trace(obs):
    assert turned_and_shuffled(obs).checksum == obs.checksum
    assert replace(obs, u=obs.u * (1 + 1e-15)).checksum != obs.checksum


@pytest.mark.parametrize("name", ["select", "average", "floor", "deblur"])
def test_results_do_not_depend_on_the_order_of_the_stations(name, obs):
    """With the names in reverse order, every baseline is held the other way round."""
    other = replace(obs, station1=3 - obs.station1, station2=3 - obs.station2)
    first, second = OPERATIONS[name](obs), OPERATIONS[name](other)
    back = replace(second, station1=3 - second.station1, station2=3 - second.station2)
    for column in COLUMNS:
        assert getattr(back, column) == pytest.approx(getattr(first, column)), column
    assert np.sort(second.ratios().value) == pytest.approx(np.sort(first.ratios().value))
    assert np.sort(second.bispectra().value.conj()) == pytest.approx(
        np.sort(first.bispectra().value)
    )
    assert str(second.beam) == str(first.beam)


def test_scans_do_not_depend_on_which_baseline_integrates_longest(observe):
    obs = observe([0, 60])
    for longest in (6, 11):
        assert replace(obs, duration=np.where(np.arange(12) == longest, 60, 10)).scan[-1] == 0


@pytest.mark.parametrize("name", OPERATIONS)
def test_operations_keep_their_input_and_record_code_that_repeats_them(name, obs):
    obs = replace(obs, provenance=Provenance(code="obs"))
    before = columns(obs)
    result = OPERATIONS[name](obs)
    assert result.checksum != obs.checksum
    assert all((getattr(obs, key) == column).all() for key, column in before.items())
    assert eval(result.provenance.code, {"obs": obs}).checksum == result.checksum


def test_columns_are_neither_shared_nor_writable(obs):
    mine = obs.u.copy()
    made = replace(obs, u=mine)
    mine[0] = 0
    assert made.u[0] == obs.u[0]
    with pytest.raises(ValueError, match="read-only"):
        made.correlations[0] = 0
    assert pickle.loads(pickle.dumps(obs)).checksum == obs.checksum


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda o: {"u": o.u[1:]}, "shape"),
        (lambda o: {"v": o.v * np.nan}, "not finite"),
        (lambda o: {"time": o.time + 2400000.5}, "too large"),
        (lambda o: {"sigma": o.sigma * 1e200}, "too large"),
        (lambda o: {"sigma": o.sigma * 0}, "not positive"),
        (lambda o: {"duration": -o.duration}, "negative"),
        (lambda o: {"sigma": o.sigma * [np.inf, np.inf, 1, 1]}, "no Stokes I"),
        (lambda o: {"station2": o.station1}, "autocorrelation"),
        (lambda o: {"station2": o.station2 + 1}, "does not have"),
    ],
)
def test_impossible_columns(change, cause, obs):
    with pytest.raises(polmem.DataError, match=cause):
        replace(obs, **change(obs))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"stations": ["A", "C", "D"]}, lambda o: (o.station1 != 1) & (o.station2 != 1)),
        ({"hours": (0.004, 0.01)}, lambda o: np.isin(o.stamp // 2, [2, 3])),
        ({"frequencies": (229 * u.GHz, "231GHz")}, lambda o: o.frequency == 230e9),
        ({"uv_min": "1.5Glambda"}, lambda o: o.u**2 + o.v**2 > 2.25e18),
        ({"uv_max": 1.5e9}, lambda o: o.u**2 + o.v**2 < 2.25e18),
        ({"snr_min": 22}, lambda o: np.abs(o.stokes_i) / o.sigma_i > 22),
    ],
)
def test_a_selection_reaches_every_product(options, expected, obs):
    kept = obs.select(**options)
    assert 0 < len(kept) < len(obs)
    assert (kept.correlations == obs.correlations[expected(obs)]).all()
    assert len(kept.ratios()) == 2 * len(kept)


def test_flagging(obs):
    assert obs.flag(stations=["B"]).stations == ("A", "C", "D")
    assert len(obs.flag(baselines=[("D", "A")])) == 60
    assert len(obs.flag(stations="B", baselines=[("A", "D")], hours=(0, 0.004))) == 72 - 4 * 4
    assert len(obs.flag(hours=(0, 0.004))) == 48


@pytest.mark.parametrize(
    "empty",
    [
        lambda o: o.select(stations=["A"]),
        lambda o: o.select(stations=[]),
        lambda o: o.select(hours=(5, 6)),
        lambda o: o.select(uv_min=1e12),
        lambda o: o.flag(stations="A").flag(stations=["B", "C"]),
        lambda o: o.take([]),
        lambda o: o.take(o.u > 1e20),
    ],
)
def test_an_empty_selection_says_so(empty, obs):
    with pytest.raises(polmem.DataError, match="visibilities"):
        empty(obs)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda o: o.select(stations=["Z"]),
        lambda o: o.select(hours=(2, 1)),
        lambda o: o.select(hours=3),
        lambda o: o.select(frequencies="230GHz"),
        lambda o: o.select(snr_min="high"),
        lambda o: o.flag(),
        lambda o: o.flag(baselines=("A", "B")),
        lambda o: o.take([True]),
        lambda o: o.take([1000]),
        lambda o: o.with_noise_floor(-0.1),
        lambda o: o.with_noise_floor(0.1, cross_hands=np.nan),
        lambda o: o.deblur("m87"),
    ],
)
def test_impossible_options(mistake, obs):
    with pytest.raises(polmem.OptionError):
        mistake(obs)


@pytest.mark.parametrize("ll", [0.1, np.inf], ids=["both hands", "one hand"])
def test_a_noise_floor_reaches_stokes_i_and_the_cross_hands(ll, observe):
    obs = observe(sigma=[0.1, ll, 0.3, np.inf])
    floored = obs.with_noise_floor(0.2)
    assert floored.sigma_i == pytest.approx(np.hypot(obs.sigma_i, 0.4))
    assert floored.sigma[0, 2:].tolist() == pytest.approx([0.5, np.inf])
    assert obs.with_noise_floor(0.2, cross_hands=0).sigma[:, 2] == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("kernel", "angle", "fwhm"),
    [("sgra", 78, 1.309), ("sgra", 168, 0.64), ("sgra2018", 81.9, 1.38)],
)
def test_deblurring_reaches_every_product_and_error(kernel, angle, fwhm, obs):
    """A Gaussian's visibility falls to a half at a baseline of 2 ln 2 / (π FWHM)."""
    half = 2 * np.log(2) / (np.pi * fwhm * MAS * (29.9792458e9 / obs.frequency) ** 2)
    obs = replace(obs, u=half * np.sin(np.radians(angle)), v=half * np.cos(np.radians(angle)))
    assert obs.deblur(kernel).correlations == pytest.approx(2 * obs.correlations)
    assert obs.deblur(kernel).sigma == pytest.approx(2 * obs.sigma)


def test_deblurring_at_long_wavelengths_is_refused(obs):
    with pytest.raises(polmem.DataError, match="no signal"):
        replace(obs, frequency=obs.frequency / 100).deblur()
