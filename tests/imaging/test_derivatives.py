"""The checker finds wrong gradients, and finds none in the built-in terms."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import polmem
from polmem.calibration.leakage import LeakageFit, leakage_prior
from polmem.core.units import UAS
from polmem.imaging import DataTerm, Regularizer, check_derivatives
from polmem.imaging.derivatives import Probe, probes, random_like
from polmem.imaging.sky.base import Sky
from polmem.imaging.sky.gaussians import Gaussians
from polmem.imaging.terms import data_terms, regularizers
from polmem.imaging.terms.base import PythonTerm
from polmem.imaging.terms.gains import solved_gains_cost
from polmem.instrument.incidence import GainPrior
from polmem.instrument.selfcal import SelfCalibration
from polmem.kernels import objective

GRID = polmem.Grid("100uas", (10, 12))
PRIOR = np.random.default_rng(0).uniform(0.5, 1.5, GRID.shape) / 120
ON_DATA = {
    "visibility": data_terms.visibility,
    "bispectrum": data_terms.bispectrum,
    "pol_visibility": data_terms.pol_visibility,
    "ratio": data_terms.ratio,
    "leaky_ratio": lambda data: data_terms.leaky_ratio(
        data, LeakageFit.of(leakage_prior([data], None, [True]), None)
    ),
    "amplitude": lambda data: data_terms.amplitude(
        data, GainPrior(*np.full((2, len(data.stations)), 0.2)), 0.01
    ),
    "log_closure_amplitude": lambda data: data_terms.amplitude(data, None),
    "level": lambda data: data_terms.amplitude_level(np.full(len(data), 0.3), 0.1),
    "phase": lambda data: data_terms.phase(data, 0.1),
    "closure_phase": data_terms.closure_phase,
}
ON_IMAGE = [
    *(regularizers.entropy(name, PRIOR, 1.3) for name in ("relative", "log", "sqrt", "l1")),
    *(regularizers.pol_regularizer(name, GRID, 1.3, 0.8) for name in ("pnn", "log", "tv")),
    regularizers.flux_constraint(GRID, 1.3),
    regularizers.centroid_constraint(GRID, 1.3, (1e-11, -2e-11)),
    regularizers.extent(regularizers.squared_radii(GRID, (1e-11, 0), 0.5, 1), 1.3, 1e-10),
]
FAULTS = {
    "sign": np.negative,
    "factor": lambda gradient: 2 * gradient,
    "slight": lambda gradient: 1.0001 * gradient,
    "forgotten": np.zeros_like,
    "conjugate": np.conj,
}
REAL_FAULTS = [name for name in FAULTS if name != "conjugate"]


@pytest.fixture(scope="module")
def data(observed):
    """Patchy and noisy, so that stations drop out and the softening of nulls matters."""
    keep = np.random.default_rng(3).random(len(observed)) < 0.8
    return observed.take(keep).with_noise_floor(0.3)


@pytest.mark.parametrize("name", ON_DATA)
def test_terms_on_the_visibilities(data, name):
    assert check_derivatives(ON_DATA[name](data).times(1.7), data) < 1e-7


@pytest.mark.parametrize("term", ON_IMAGE, ids=lambda term: term.name)
def test_terms_on_the_image(term):
    assert check_derivatives(term.times(1.7), GRID) < 1e-7


def test_the_term_that_solves_for_the_gains(data):
    term = solved_gains_cost(SelfCalibration.of(data, data.stokes_i))
    assert check_derivatives(term, data, tolerance=1e-3) < 1e-3  # The gains are found by iteration.


def test_every_kind_of_term_is_checked(data):
    terms = [*ON_IMAGE, *(build(data) for build in ON_DATA.values())]
    kinds = {v for name, v in vars(objective).items() if name.isupper() and isinstance(v, int)}
    assert {term.kind for term in terms} == kinds


def test_the_jacobian_of_gaussians_as_a_newly_registered_kind(data):
    @probes.register
    def _(sky: Gaussians, data, random):
        weights = random_like(data.stokes_i, random)

        def cost(x):
            moved = replace(sky, table=x.reshape(sky.table.shape))
            each = moved.visibilities(data)
            pulled = weights.conj() @ moved.jacobian(data, each)
            return np.vdot(weights, each.sum(axis=1)).real, pulled.real

        yield Probe("through its visibilities", cost, sky.table.ravel())

    table = np.random.default_rng(1).normal([0, 0, 0, -1.5, 0, 0], 0.4, (3, 6))
    assert check_derivatives(Gaussians(table, 25 * UAS), data) < 1e-7


@dataclass
class Misfit(DataTerm):
    spoil: object = np.positive

    def evaluate(self, model, data):
        left, gradient = (model[0] - data.stokes_i) / data.sigma_i, np.zeros_like(model)
        gradient[0] = self.spoil(2 * left / data.sigma_i)
        return np.vdot(left, left).real, gradient


@dataclass
class Power(Regularizer):
    """The sum of squares, in which U counts for very little."""

    spoil_u: object = np.positive

    def evaluate(self, planes, grid):
        weights = np.array([1, 1, 1e-3])[: len(planes), None, None]
        gradient = 2 * weights * planes
        gradient[2:] = self.spoil_u(gradient[2:])
        return np.sum(weights * planes**2), gradient


class Point(Sky):
    """A log flux, and an offset to the east in µas. It is drawn with the flux in every pixel."""

    grid = GRID

    def __init__(self, data, **spoilers):
        self.rates = 2j * np.pi * UAS * data.u
        self.spoil = dict.fromkeys(["prior", "visibilities", "image"], np.positive) | spoilers

    def predict(self, x):
        return np.exp(x[0] + self.rates * x[1])[None], x

    def draw(self, x):
        return np.full((1, *GRID.shape), np.exp(x[0]))

    def pull_back(self, x, on_model, on_planes):
        pull = self.spoil["visibilities"](on_model[0]).conj() * self.predict(x)[0][0]
        on_flux = pull.sum().real + np.exp(x[0]) * self.spoil["image"](on_planes).sum()
        return x @ x / 2, np.array([on_flux, (pull @ self.rates).real]) + self.spoil["prior"](x)


def test_right_gradients_pass_even_at_a_minimum(data, crescent):
    cases = [(Misfit(), data), (Power(), GRID), (Power(), crescent), (Point(data), [0.3, 2])]
    cases += [(Point(data), [0, 0]), (ON_IMAGE[0], polmem.Image(GRID, PRIOR / np.e))]
    for subject, at in cases:
        assert check_derivatives(subject, at) < 1e-6


@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_term_on_the_visibilities_is_named(data, fault):
    term = Misfit(FAULTS[fault])
    with pytest.raises(polmem.PolmemError, match="of Misfit on Stokes I is off by"):
        check_derivatives(term, data)
    with pytest.raises(polmem.PolmemError, match="of bound on Stokes I is off by"):
        check_derivatives(PythonTerm("bound", lambda model: term.evaluate(model, data)), data)


@pytest.mark.parametrize(
    ("fault", "size"), [("sign", "2"), ("factor", "0.5"), ("forgotten", "1"), ("slight", ".*")]
)
def test_a_fault_in_a_weak_part_of_a_regularizer_is_named_and_measured(fault, size):
    with pytest.raises(polmem.PolmemError, match=f"of Power on Stokes U is off by {size} of"):
        check_derivatives(Power(FAULTS[fault]), GRID)


@pytest.mark.parametrize(
    ("part", "fault"),
    [("visibilities", fault) for fault in FAULTS]
    + [(part, fault) for part in ("prior", "image") for fault in REAL_FAULTS],
)
def test_the_wrong_part_of_a_sky_is_named(data, part, fault):
    with pytest.raises(polmem.PolmemError, match=rf"of Point \w+ its {part} is off by"):
        check_derivatives(Point(data, **{part: FAULTS[fault]}), [0.3, 2])


def test_a_sky_may_refuse_a_regularizer(data):
    def refuse(on_planes):
        if on_planes.size:
            raise NotImplementedError
        return on_planes

    assert check_derivatives(Point(data, image=refuse), [0.3, 2]) < 1e-6


def test_the_seed_decides_the_directions_and_the_tolerance_the_verdict(data):
    term = Misfit(lambda gradient: gradient + 1e-3 * gradient.conj())
    found = [check_derivatives(term, data, tolerance=0.1, seed=seed) for seed in (1, 1, 2)]
    assert 0 < found[0] == found[1] != found[2]


def test_what_cannot_be_checked_is_refused(data):
    for subject, at, words in [
        (object(), data, "cannot be checked"),
        (Misfit(), GRID, "must be a polmem.Observation"),
        (Power(), data, "must be a polmem.Image or polmem.Grid"),
        (Point(data), 1.0, "flat vector"),
        (Misfit(lambda gradient: np.nan), data, "not finite"),
        (PythonTerm("flat", lambda model: (0.0, model[0])), data, "has the shape"),
    ]:
        with pytest.raises(polmem.PolmemError, match=words):
            check_derivatives(subject, at)
