"""From what a method found to a `Result`."""

from collections.abc import Iterable

import numpy as np

from polmem.core.observation import Observation
from polmem.data.noise import rescaled
from polmem.fourier.operator import FourierOperator
from polmem.imaging.methods.fit import Fit
from polmem.imaging.result.circular import with_stokes_v
from polmem.imaging.result.cross_hands import cross_hand_warnings
from polmem.imaging.result.detection import detection_warnings
from polmem.imaging.result.diagnostics import gain_warnings, warnings_for
from polmem.imaging.result.instrument import selfcal_choices, station_gains, with_instrument
from polmem.imaging.result.residuals import Residuals, statistics
from polmem.imaging.result.result import Result
from polmem.imaging.result.tables import residual_tables
from polmem.imaging.result.variation import variation_warnings
from polmem.imaging.settings.requested import Settings
from polmem.imaging.settings.resolved import merged
from polmem.imaging.sky.variables import to_planes
from polmem.imaging.solve.islands import separate_islands
from polmem.imaging.solve.linearised import Linearised
from polmem.imaging.solve.prediction import cross_validate, prediction_warnings
from polmem.imaging.solve.solver import Solver, labelled
from polmem.imaging.terms.base import reduced
from polmem.instrument.solutions import without_d_terms


def build_result(obs: Observation, fit: Fit, solver: Solver) -> Result:
    """Judge the image of ``obs`` by an exact transform, and record how it was made."""
    given, thermal = fit.prepared.given, fit.prepared.data
    settings, reasons = merged(given, [*fit.prepared.choices, *fit.choices])
    if fit.unremoved is not None:
        thermal = without_d_terms(thermal, fit.unremoved)
    data = _with_floors(thermal, settings)
    as_filed = rescaled(
        fit.prepared.thermal or fit.prepared.data, settings.noise_scale or 1.0, power=-1
    )
    image, beam = labelled(fit.image, data), fit.beam or data.beam
    operator = FourierOperator(image.grid, data.u, data.v, once=True)
    model = np.zeros((3, len(data)), dtype=np.complex128)
    found = [operator.forward(p) for p in to_planes(image)] if fit.model is None else fit.model
    model[: len(found)] = found
    # These terms marginalise what is left of the leakage, and so take the data as they were fitted.
    fitted = data if fit.unremoved is None else _with_floors(fit.prepared.data, settings)
    chi2, gains = reduced(fit.chi2(fitted), model), station_gains(fit, model[0], settings)
    settings, reasons = merged(
        given, [*fit.prepared.choices, *fit.choices, *selfcal_choices(fit, gains, settings)]
    )
    warnings: Iterable[str] = (
        () if fit.stopped else warnings_for(image, beam, chi2, settings, reasons, fit.alternatives)
    )
    residuals = Residuals(
        thermal, model, np.broadcast_to(gains.factors if gains else 1 + 0j, len(data))
    )
    polarized = image.p is not None
    residual, noise = fit.residual or (
        residuals.image(image.grid, beam, polarized=polarized),
        residuals.thermal_rms,
    )
    figures = statistics(residual, image, noise, residuals, data, gains)
    prediction, islands = None, None
    if not fit.stopped:
        linear = Linearised.of(thermal, model[0], gains, image, settings.smoothness or 1.0)
        prediction, islands = cross_validate(linear), separate_islands(linear, beam, figures.noise)
        leakage_solved = fit.leakage is not None and not given.varies
        varying = variation_warnings(fit.prepared, settings.noise_floor or 0, chi2)
        warnings = (
            *varying,
            *residuals.warnings(image, given),
            *gain_warnings(residuals, settings),
            *prediction_warnings(prediction),
            *(cross_hand_warnings(residuals) if polarized and leakage_solved else ()),
            *warnings,
        )
        # With no source, the other warnings would only describe noise.
        warnings = tuple(detection_warnings(fit.prepared.thermal or thermal)) or warnings
    result = Result(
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
        warnings=(*fit.warnings, *warnings),
        stopped=solver.stopped,
        residual=labelled(residual, data),
        residual_statistics=figures,
        residual_tables=residual_tables(residuals, data, as_filed, fit),
        prediction=prediction,
        islands=islands,
        movie=fit.movie,
        provenance=obs.provenance,
        checksum=obs.checksum,
    )
    result = with_instrument(result, obs, fit, gains)
    return (
        with_stokes_v(result, fit, residuals.factors)
        if given.circular and not fit.stopped
        else result
    )


def _with_floors(data: Observation, settings: Settings) -> Observation:
    return data.with_noise_floor(settings.noise_floor or 0, cross_hands=settings.pol_noise_floor)
