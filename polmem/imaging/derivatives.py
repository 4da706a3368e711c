"""Checking gradients against finite differences.

Each kind of object is turned into scalar costs by `probes`. Register another kind with that.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, singledispatch
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from polmem.core.columns import Complexes, Floats
from polmem.core.errors import OptionError, PolmemError, check_type
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.imaging.sky.base import Sky
from polmem.imaging.solve.problem import Problem
from polmem.imaging.terms.base import CompiledTerm, PythonTerm, pack
from polmem.imaging.terms.custom import DataTerm, Regularizer
from polmem.instrument.terms import JonesTerm
from polmem.threads import serial_blas

Cost = Callable[[NDArray[Any]], tuple[float, NDArray[Any]]]

_DIRECTIONS = 4
# Curvature spoils long steps and rounding spoils short ones, but a wrong gradient fails at all.
_STEPS = 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8
_ROUNDING = 8 * np.finfo(float).eps  # of a cost, over its value
_SHORTEST_ROUNDING_STEP = (
    1e-6  # for shorter steps, an allowance for rounding would hide real errors
)
_MISFIT = 0.2  # of a trial model, over the data: where it fits exactly, any χ² is flat


@dataclass(frozen=True)
class Probe:
    """A ``cost`` that returns its value and gradient, and the ``point`` at which to check it.

    At a complex point the gradient is ∂/∂Re + i ∂/∂Im. ``scale`` is each entry's typical size, or
    zero to hold it. ``part`` follows "The gradient of X" in a message.
    """

    part: str
    cost: Cost
    point: NDArray[Any]
    scale: ArrayLike = 1.0


@serial_blas
def check_derivatives(subject: Any, at: Any, *, tolerance: float = 1e-6, seed: int = 0) -> float:
    """Compare a gradient with finite differences along random directions.

    A wrong gradient makes a fit stop early, so check any term that you write.

    Parameters
    ----------
    subject : DataTerm, Regularizer or JonesTerm
        The object whose derivatives are checked. It may also be a sky, a built-in term or a
        problem.
    at : Observation, Image, Grid or array_like
        Where to check them. For a term on the visibilities it is an `~polmem.Observation`, and the
        trial model lies near its data. For a term on the image it is an `~polmem.Image`, or a
        `~polmem.Grid` on which to draw one at random. For a Jones term, a sky or a problem, it is
        the vector of parameters.
    tolerance : float, default 1e-6
        The largest disagreement allowed, as a fraction of the slope. Code that works in single
        precision needs about 1e-3.
    seed : int, default 0
        The seed of the directions, and of the trial model or image.

    Returns
    -------
    float
        The largest disagreement found, as a fraction of the slope.

    Raises
    ------
    PolmemError
        If that is over the ``tolerance``. The message names the part that is wrong.

    Examples
    --------
    >>> import polmem
    >>> class Squares(polmem.imaging.Regularizer):
    ...     def evaluate(self, planes, grid):
    ...         return (planes**2).sum(), 2 * planes
    >>> polmem.imaging.check_derivatives(Squares(), polmem.Grid("100uas", 16)) < 1e-6
    True
    """
    random, largest = np.random.default_rng(seed), 0.0
    name = subject.name if isinstance(subject, CompiledTerm | PythonTerm) else None
    for probe in probes(subject, at, random):
        title = f"The gradient of {name or type(subject).__name__} {probe.part}"
        error, claimed, measured = _compare_slopes(probe, random, title)
        if error > tolerance:
            raise PolmemError(
                f"{title} is off by {error:.2g} of its size, where {tolerance:g} is allowed: it "
                f"gives a slope of {claimed:.7g}, and finite differences give {measured:.7g}."
            )
        largest = max(largest, error)
    return largest


def _compare_slopes(probe: Probe, random: Generator, title: str) -> tuple[float, float, float]:
    """Return the disagreement at the best step, and both slopes along the worst direction."""
    point = probe.point
    value, gradient = probe.cost(point.copy())
    if (shape := np.shape(gradient)) != point.shape:
        raise PolmemError(f"{title} has the shape {shape}, not {point.shape}.")
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        raise PolmemError(f"{title}, or the value, is not finite at the point checked.")
    directions = [random_like(point, random) * probe.scale for _ in range(_DIRECTIONS)]
    claimed = np.array([np.vdot(gradient, direction).real for direction in directions])

    found = []
    for step in _STEPS:
        with np.errstate(all="ignore"):  # A long step may leave the cost's domain.
            ahead, behind = (
                np.array([probe.cost(point + way * direction)[0] for direction in directions])
                for way in (step, -step)
            )
            measured, bend = (ahead - behind) / (2 * step), (ahead + behind - 2 * value) / step
        if not np.isfinite([measured, bend]).all():
            continue
        gaps = np.abs(claimed - measured)
        excess = gaps.max() - _ROUNDING * abs(value) / max(step, _SHORTEST_ROUNDING_STEP)
        # At a minimum there is no slope, so its change over the step sets the size.
        error = excess / np.abs([claimed, measured, bend]).max() if excess > 0 else 0.0
        found.append((float(error), claimed[gaps.argmax()], measured[gaps.argmax()]))
    if not found:
        raise PolmemError(f"{title} cannot be checked, since the value is not finite nearby.")
    return min(found)


def random_like(array: NDArray[Any], random: Generator) -> NDArray[Any]:
    """Return standard normal numbers in the shape of ``array``, complex if it is."""
    real = random.normal(size=array.shape)
    return real + 1j * random.normal(size=array.shape) if np.iscomplexobj(array) else real


@singledispatch
def probes(subject: Any, at: Any, random: Generator) -> Iterator[Probe]:
    """Yield costs that together use all of an object's derivatives.

    For a map to an array, take the cost Re Σ conj(w) · array with `random_like` weights w. Its
    gradient is w pulled back. Give each part a probe, so that a large one hides no small one.
    """
    raise OptionError(f"The derivatives of a {type(subject).__name__} cannot be checked.")


@probes.register
def _of_problem(problem: Problem, x: ArrayLike, random: Generator) -> Iterator[Probe]:
    yield Probe("on its parameters", problem, _parameters(x))


@probes.register
def _of_sky(sky: Sky, at: ArrayLike, random: Generator) -> Iterator[Probe]:
    x, no_planes = _parameters(at), np.empty((0, 0, 0))
    model, work = sky.predict(x)
    no_model, planes = np.zeros(model.shape, dtype=np.complex128), sky.draw(work)

    def pulled(x: Floats, on_model: Complexes, on_planes: Floats) -> tuple[float, Floats]:
        # A sky may use its work and these gradients as scratch space.
        return sky.pull_back(sky.predict(x)[1], on_model.copy(), on_planes.copy())

    def projected(x: Floats, on_model: Complexes, on_planes: Floats) -> tuple[float, Floats]:
        model, work = sky.predict(x)
        value = np.vdot(on_planes, sky.draw(work)) if on_planes.size else np.vdot(on_model, model)
        return float(value.real), pulled(x, on_model, on_planes)[1] - prior(x)[1]

    prior = partial(pulled, on_model=no_model, on_planes=no_planes)
    yield Probe("for its prior", prior, x)
    on_model = random_like(no_model, random) / (np.abs(model).max(initial=0) or 1)
    cost = partial(projected, on_model=on_model, on_planes=no_planes)
    yield Probe("through its visibilities", cost, x)

    on_planes = random_like(planes, random) / (np.abs(planes).max() or 1)
    try:
        pulled(x, no_model, on_planes)
    except (AssertionError, NotImplementedError):  # A sky may refuse to be regularized.
        return
    yield Probe("through its image", partial(projected, on_model=no_model, on_planes=on_planes), x)


@probes.register
def _of_data_term(term: DataTerm, data: Observation, random: Generator) -> Iterator[Probe]:
    model = _trial_model(data, random)
    for count in (3,) if term.polarized else (1, 3):
        yield from _by_stokes(lambda model: term.evaluate(model, data), model[:count])


@probes.register
def _of_regularizer(term: Regularizer, at: Image | Grid, random: Generator) -> Iterator[Probe]:
    planes, grid = _trial_planes(at, random), at if isinstance(at, Grid) else at.grid
    for count in (3,) if term.polarized else (1, 3):
        yield from _by_stokes(lambda planes: term.evaluate(planes, grid), planes[:count])


@probes.register
def _of_python_term(term: PythonTerm, data: Observation, random: Generator) -> Iterator[Probe]:
    yield from _by_stokes(term.evaluate, _trial_model(data, random))


@probes.register
def _of_compiled_term(term: CompiledTerm, at: Any, random: Generator) -> Iterator[Probe]:
    packed = pack([term])  # with its weight, which each kernel applies to the gradient itself
    no_model, no_planes = np.empty((0, 0), dtype=np.complex128), np.empty((0, 0, 0))

    def cost(point: NDArray[Any]) -> tuple[float, NDArray[Any]]:
        gradient = np.zeros_like(point)
        if packed.need_planes:
            return packed.add(no_model, no_model, point, gradient), gradient
        return packed.add(point, gradient, no_planes, no_planes), gradient

    trial = _trial_planes if packed.need_planes else _trial_model
    yield from _by_stokes(cost, trial(at, random))


@probes.register
def _of_jones_term(term: JonesTerm, at: ArrayLike, random: Generator) -> Iterator[Probe]:
    values, weights = _parameters(at), random_like(np.zeros((2, 2), complex), random)
    if len(values) != len(term.parameters):
        raise OptionError(f"at must have a value for each of {len(term.parameters)} parameters.")

    def cost(x: Floats) -> tuple[float, Floats]:
        slopes = np.einsum("kij,ij->k", term.slopes(x[None])[0], weights.conj())
        return float(np.vdot(weights, term.matrices(x[None])[0]).real), slopes.real

    for parameter, scale in zip(term.parameters, np.eye(len(values)), strict=True):
        yield Probe(f"on its {parameter.name}", cost, values, scale)


def _by_stokes(cost: Cost, point: NDArray[Any]) -> Iterator[Probe]:
    """Move I, Q and U in turn, by steps in proportion to I, which so stays positive."""
    size = np.abs(point[0])
    for k, name in enumerate("IQU"[: len(point)]):
        scale = np.zeros(point.shape)
        scale[k] = np.where(size > 0, size, size.mean() or 1)
        yield Probe(f"on Stokes {name}", cost, point, scale)


def _parameters(x: ArrayLike) -> Floats:
    if np.ndim(x) != 1:
        raise OptionError("at must be a flat vector of parameters.")
    return np.array(x, dtype=np.float64)


def _trial_model(data: Observation, random: Generator) -> Complexes:
    check_type(data, "at", Observation)
    model = np.zeros((3, len(data)), dtype=np.complex128)
    model[0] = data.stokes_i
    return model + _MISFIT * np.abs(data.stokes_i) * random_like(model, random)


def _trial_planes(at: Image | Grid, random: Generator) -> Floats:
    """Return I, Q and U, of which any that are not given are drawn at random."""
    check_type(at, "at", Image, Grid)
    if isinstance(at, Grid):
        at = Image(at, random.uniform(0.5, 1.5, at.shape) / np.prod(at.shape))
    m, turns = random.uniform(0.1, 0.3, at.i.shape), random.random(at.i.shape)
    p = at.i * m * np.exp(2j * np.pi * turns) if at.p is None else at.p
    return np.stack([at.i, p.real, p.imag])
