"""From what a method found to a `Result`."""

from collections.abc import Iterable

import numpy as np

from polmem.core.observation import Observation
from polmem.data.noise import rescaled
from polmem.fourier.operator import FourierOperator
from polmem.imaging.methods.fit import Fit
from polmem.imaging.result.diagnostics import gain_warnings, warnings_for
from polmem.imaging.result.residuals import Residuals, statistics
from polmem.imaging.result.result import Result
from polmem.imaging.result.variation import variation_warnings
from polmem.imaging.settings.resolved import merged
from polmem.imaging.sky.variables import to_planes
from polmem.imaging.solve.solver import Solver, labelled
from polmem.imaging.terms.base import reduced


def build_result(obs: Observation, fit: Fit, solver: Solver) -> Result:
    """Judge the image of ``obs`` by an exact transform, and record how it was made."""
    given, thermal = fit.prepared.given, fit.prepared.data
    settings, reasons = merged(given, [*fit.prepared.choices, *fit.choices])
    data = thermal.with_noise_floor(settings.noise_floor or 0, cross_hands=settings.pol_noise_floor)
    as_filed = rescaled(fit.prepared.thermal or thermal, settings.noise_scale or 1.0, power=-1)
    image, beam = labelled(fit.image, data), fit.beam or data.beam
    operator = FourierOperator(image.grid, data.u, data.v, once=True)
    model = np.zeros((3, len(data)), dtype=np.complex128)
    found = [operator.forward(p) for p in to_planes(image)] if fit.model is None else fit.model
    model[: len(found)] = found
    chi2 = reduced(fit.chi2(data), model)
    doubts: Iterable[str] = (
        () if fit.stopped else warnings_for(image, beam, chi2, settings, reasons, fit.rivals)
    )
    left = (
        Residuals.after_gains(thermal, model)
        if fit.factors is None
        else Residuals(thermal, model, fit.factors)
    )
    polarized = image.p is not None
    residual, noise = fit.residual or (
        left.image(image.grid, beam, polarized=polarized),
        left.thermal_rms,
    )
    if not fit.stopped:
        varying = variation_warnings(fit.prepared, settings.noise_floor or 0, chi2)
        doubts = (
            *varying,
            *left.warnings(image, given),
            *gain_warnings(left, settings),
            *doubts,
        )
    return Result(
        image=image,
        beam=beam,
        data=data,
        requested=given,
        settings=settings,
        reasons=reasons,
        chi2=chi2,
        chi2_file=reduced(fit.chi2(as_filed), model),
        history=tuple(solver.history),
        evaluations=solver.evaluations,
        seconds=solver.seconds,
        warnings=(*fit.warnings, *doubts),
        stopped=solver.stopped,
        residual=labelled(residual, data),
        residual_statistics=statistics(residual, image, noise),
        movie=fit.movie,
        provenance=obs.provenance,
        checksum=obs.checksum,
    )
