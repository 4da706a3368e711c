"""Every gradient against finite differences, and the compiled descent against its two oracles."""

import numpy as np
import pytest

import polmem
from polmem.core.units import UAS
from polmem.fourier.operator import FourierOperator
from polmem.imaging.prepare.cleaning import prepare_data
from polmem.imaging.sky.base import Sky
from polmem.imaging.sky.modes import Modes
from polmem.imaging.sky.pixels import PixelSky
from polmem.imaging.sky.variables import Variables, to_fields
from polmem.imaging.solve.problem import Descent, Problem
from polmem.imaging.solve.solver import Solver
from polmem.imaging.terms import data_terms, regularizers
from polmem.imaging.terms.gains import KnownGains, MarginalGains
from polmem.instrument.incidence import GainPrior

GRID = polmem.Grid("100uas", 12)
PRIOR = np.random.default_rng(0).uniform(0.5, 1.5, GRID.shape) / 144
M_MAX = 0.8


def gain_prior(data):
    return GainPrior(*np.random.default_rng(1).uniform(0.05, 0.3, (2, len(data.stations))))


TERMS = {
    "visibility": data_terms.visibility,
    "bispectrum": data_terms.bispectrum,
    "pol_visibility": data_terms.pol_visibility,
    "ratio": data_terms.ratio,
    "amplitude": lambda data: data_terms.amplitude(data, gain_prior(data), 0.01),
    "log_closure_amplitude": lambda data: data_terms.amplitude(data, None),
    "closure_phase": data_terms.closure_phase,
    "flux": lambda _: regularizers.flux_constraint(GRID, 1.3),
    "centroid": lambda _: regularizers.centroid_constraint(GRID, 1.3, (1e-11, -2e-11)),
    "extent": lambda _: regularizers.extent(
        regularizers.squared_radii(GRID, (1e-11, 0), 0.5, 1), 1.3, 1e-10
    ),
    **{
        f"{name} entropy": lambda _, name=name: regularizers.entropy(name, PRIOR, 1.3)
        for name in ("relative", "log", "sqrt", "l1")
    },
    **{
        f"{name} of P": lambda _, name=name: regularizers.pol_regularizer(name, GRID, 1.3, M_MAX)
        for name in ("pnn", "log", "tv")
    },
}
SPACES = {
    "disk": {},
    "arctan": {"arctan": True},
    "modes": {"modes": Modes(GRID.fov, 8)},
    "fixed I": {"first": 1},
}


def problem(data, terms, **space):
    random = np.random.default_rng(2)
    offset = random.normal(0, 0.7, (3, *GRID.shape))
    offset[0] += np.log(PRIOR)
    shape = (8, 8) if "modes" in space else GRID.shape
    scale = random.uniform(0.1, 0.3, (3 - space.get("first", 0), *shape))
    variables = Variables.of(offset, scale, m_max=M_MAX, **space)
    return Problem(PixelSky(variables, FourierOperator(GRID, data.u, data.v)), terms)


@pytest.fixture(scope="module")
def data(observed):
    """Patchy and noisy, so that stations drop out and the softening of nulls matters."""
    keep = np.random.default_rng(3).random(len(observed)) < 0.8
    return observed.take(keep).with_noise_floor(0.3)


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("name", TERMS)
def test_gradient_matches_finite_differences(data, name, space):
    goal = problem(data, [TERMS[name](data).times(1.7)], **SPACES[space])
    x = np.random.default_rng(4).normal(0, 0.3, goal.sky.variables.origin.size)
    assert polmem.imaging.check_derivatives(goal, x) < 1e-6


@pytest.mark.parametrize("space", SPACES)
def test_each_part_of_the_pixels_has_its_gradient(data, space):
    sky = problem(data, [data_terms.visibility(data)], **SPACES[space]).sky
    x = np.random.default_rng(4).normal(0, 0.3, sky.variables.origin.size)
    assert polmem.imaging.check_derivatives(sky, x) < 1e-6


@pytest.mark.parametrize("space", SPACES)
def test_compiled_descent_follows_the_python_one(data, space):
    class Nothing(polmem.imaging.Regularizer):
        def evaluate(self, planes, grid):
            return 0.0, np.zeros_like(planes)

    terms = [build(data) for build in TERMS.values()]
    goals = [problem(data, terms + extra, **SPACES[space]) for extra in ([], [Nothing()])]
    compiled, python = (Descent(goal, goal.sky.variables.origin) for goal in goals)
    compiled.advance(8)
    python.advance(8)
    assert compiled.value < goals[0](goals[0].sky.variables.origin)[0]
    np.testing.assert_allclose(compiled.x, python.x, atol=1e-6)


def test_pausing_does_not_change_the_path(data):
    goal = problem(data, [data_terms.bispectrum(data), data_terms.ratio(data)])
    straight, halting = (
        Descent(goal, goal.sky.variables.origin),
        Descent(goal, goal.sky.variables.origin),
    )
    straight.advance(40)
    for stretch in (1, 7, 2, 30):
        halting.advance(stretch)
    np.testing.assert_array_equal(straight.x, halting.x)


def test_reaches_the_minimum_that_scipy_reaches(calibrated):
    data = calibrated.with_noise_floor(0.1)
    terms = [data_terms.visibility(data), data_terms.pol_visibility(data)]
    terms += [TERMS[name](data).times(1e3) for name in ("relative entropy", "pnn of P")]
    goal = problem(data, terms)
    ours, theirs = (Descent(goal, goal.sky.variables.origin, 1e-12) for _ in range(2))
    ours.advance(20_000)
    theirs.advance_with_scipy(20_000, lambda: False)
    assert ours.value == pytest.approx(theirs.value, rel=1e-6)
    np.testing.assert_allclose(ours.planes, theirs.planes, atol=1e-3 * theirs.planes.max())


@pytest.mark.parametrize("arctan", [False, True])
def test_variables_keep_the_image_physical_and_can_be_inverted(data, arctan):
    space = problem(data, [], arctan=arctan).sky.variables
    i, q, u = space.fields_and_planes(np.random.default_rng(5).normal(0, 100, 3 * 144))[1]
    assert (i > 0).all()
    assert (np.hypot(q, u) < M_MAX * i).all()

    planes = space.fields_and_planes(space.origin)[1]
    fields = to_fields(planes, m_max=M_MAX, arctan=arctan)
    again = Variables.of(fields, space.mapping.scale, m_max=M_MAX, arctan=arctan)
    np.testing.assert_allclose(again.fields_and_planes(again.origin)[1], planes, atol=1e-15)


class Point(Sky):
    """A flux, and an offset to the east in µas. It is drawn as if it lay in the first pixel."""

    grid = GRID

    def __init__(self, data):
        self.rates, self.drawings = 2j * np.pi * UAS * data.u, 0

    def predict(self, x):
        return x[0] * np.exp(self.rates * x[1])[None], x

    def draw(self, x):
        self.drawings += 1
        return np.pad([[[x[0]]]], [(0, 0), (0, 11), (0, 11)])

    def pull_back(self, x, on_model, on_planes):
        pull = on_model[0].conj() * np.exp(self.rates * x[1])
        on_flux = pull.sum().real + (on_planes[0, 0, 0] if on_planes.size else 0)
        return 0.0, np.array([on_flux, x[0] * (pull @ self.rates).real])


@pytest.fixture(scope="module")
def point():
    grid = polmem.Grid("1uas", 1, centre=("3uas", "0uas"))
    sky = polmem.Image(grid, np.full((1, 1), 2.0), source=polmem.simulation.M87)
    return polmem.simulate(sky, "EHT2017", ideal=True, cadence="1h")


@pytest.mark.parametrize("optimizer", ["numba", "scipy"])
def test_a_sky_without_pixels_is_solved_in_rounds_and_never_drawn(point, optimizer):
    sky = Point(point)
    fit = Descent(Problem(sky, KnownGains().likelihood(point)), [1.0, 0.0])
    with Solver(prepare_data(point, polmem.Settings(optimizer=optimizer)), None, 1) as solver:
        solver.race("first", [fit], 2, until=0.5)
        assert not fit.converged
        solver.race("second", [fit], 500, until=1)
    assert fit.converged
    assert fit.x == pytest.approx([2, 3], abs=1e-4)
    assert solver.evaluations == fit.evaluations
    assert sky.drawings == 0


def test_a_regularizer_reaches_a_sky_without_pixels(point):
    terms = [*MarginalGains.of(point).likelihood(point), regularizers.flux_constraint(GRID, 0.1)]
    with_it, without = (Problem(Point(point), each)(np.ones(2)) for each in (terms, terms[:-1]))
    assert with_it[0] - without[0] == pytest.approx(81)
    assert with_it[1] - without[1] == pytest.approx([180, 0])
