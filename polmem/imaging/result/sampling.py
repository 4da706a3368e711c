"""Other images that the data allow: each is a fit to the data with a new draw of their errors."""

import threading
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Self

import numpy as np

from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.imaging.methods.circular import CircularPosterior
from polmem.imaging.methods.fit import Fit
from polmem.imaging.result.circular import stokes_v_of, with_drawn_v
from polmem.imaging.result.instrument import station_gains
from polmem.imaging.result.result import Result
from polmem.imaging.result.unmeasured import UnmeasuredFlux
from polmem.imaging.settings.requested import Settings
from polmem.imaging.solve.solver import Solver, Stopped, labelled
from polmem.threads import serial_blas

_PAUSE_SECONDS = 0.1
_NOISE_ONLY = (
    "This method's samples show only its response to noise, and so understate the errors: "
    "take error bars from the robust or closure method."
)


@dataclass(frozen=True, eq=False)
class _ExtraDraws:
    """What a sample has besides its refit: any ``unmeasured`` flux, and any ``fractions`` of V."""

    unmeasured: UnmeasuredFlux | None = None
    fractions: CircularPosterior | None = None

    @classmethod
    def of(cls, result: Result, fit: Fit) -> Self:
        image, prepared, data = result.image, fit.prepared, fit.prepared.data
        # A connected array is calibrated, and its sky holds no total.
        settled = fit.noise_only or prepared.given.flux or fit.plan.sky == "connected"
        if settled and image.v is None:
            return cls()
        fitted = fit.coarse or image  # Finer pixels must not change the samples.
        gains = station_gains(fit, data.predicted(fitted).stokes_i, result.settings)
        factors = gains.factors if gains else np.ones(len(data), complex)
        return cls(
            None if settled or gains is None else UnmeasuredFlux.of(fitted, gains, prepared),
            None if image.v is None else stokes_v_of(image, prepared, factors).fractions,
        )


def with_samples(result: Result, fit: Fit, solver: Solver, workers: int) -> Result:
    """Add the samples to the result of a finished fit. If it is stopped, it keeps those made.

    Each has a seed and a thread of its own, so they do not depend on ``workers``.
    """
    count, halt, began = result.settings.samples or 0, threading.Event(), perf_counter()
    made: list[tuple[Image, int]] = []
    extra_draws, pool = (
        _ExtraDraws.of(result, fit),
        ThreadPoolExecutor(workers, thread_name_prefix="polmem"),
    )

    def report() -> None:
        if solver.report("samples", len(made) / count, lambda: result.image, result.chi2):
            raise Stopped

    try:
        for future in [
            pool.submit(_sample, result, fit, extra_draws, k, halt) for k in range(count)
        ]:
            while wait([future], _PAUSE_SECONDS).not_done:
                report()
            made.append(future.result())
            if len(made) < count:
                report()
    except Stopped:
        result = replace(result, stopped=True)
    finally:
        halt.set()
        pool.shutdown(cancel_futures=True)
    if fit.noise_only and made:
        result = replace(result, warnings=(*result.warnings, _NOISE_ONLY))
    return replace(
        result,
        samples=tuple(sample for sample, _ in made),
        evaluations=result.evaluations + sum(spent for _, spent in made),
        seconds=result.seconds + perf_counter() - began,
    )


@serial_blas
def _sample(
    result: Result, fit: Fit, extra_draws: _ExtraDraws, number: int, halt: threading.Event
) -> tuple[Image, int]:
    """Return one sample, aligned with the image, and the evaluations that it took."""
    from polmem.fourier.alignment import align

    assert fit.sample is not None
    random = np.random.default_rng([result.settings.seed or 0, number, 1])
    data = perturbed(fit.prepared.data, result.settings, random)
    if extra_draws.unmeasured is not None:
        data = extra_draws.unmeasured.taken_from(data, number)
    with Solver(fit.prepared, lambda _: halt.is_set(), 1) as solver:
        found = labelled(fit.sample(data, random, solver), data)
    if not fit.placed:
        found = align(found, result.image, beam=result.beam.scaled(0.5))
    if extra_draws.unmeasured is not None:
        found = extra_draws.unmeasured.added_to(found, number)
    if extra_draws.fractions is not None:
        found = with_drawn_v(found, extra_draws.fractions, random)
    return _rounded(found), solver.evaluations


def _rounded(sample: Image) -> Image:
    """Keep single precision, which a file compresses to about half the size."""
    p = None if sample.p is None else sample.p.astype(np.complex64).astype(complex)
    v = None if sample.v is None else sample.v.astype(np.float32).astype(float)
    return replace(sample, i=sample.i.astype(np.float32).astype(float), p=p, v=v)


def perturbed(data: Observation, settings: Settings, random: np.random.Generator) -> Observation:
    """Add a draw of the thermal noise, and of the floors that the fit allowed for."""
    floors = data.with_noise_floor(settings.noise_floor or 0, cross_hands=settings.pol_noise_floor)
    real, imaginary = np.nan_to_num(floors.sigma, posinf=0) * random.normal(size=(2, len(data), 4))
    return replace(data, correlations=data.correlations + real + 1j * imaginary)
