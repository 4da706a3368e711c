"""The one call that fits components.

1. Prepare the data as imaging does.
2. Find or refit the components, correct for smearing, and merge any that split one feature.
3. Remove any leakage, and fit again.
4. Choose the core, and number the components.
5. Find the covariance, fit the polarizations, and make the table.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.table import QTable

from polmem.analysis.components import finding
from polmem.analysis.components.component import Component
from polmem.analysis.components.errors import Uncertainty
from polmem.analysis.components.files import read_components
from polmem.analysis.components.finding import Fit
from polmem.analysis.components.measures import component_table, core_of
from polmem.analysis.components.merging import merge_split_pairs
from polmem.analysis.components.model import Components
from polmem.analysis.components.options import SHAPES, SHARED_OPTIONS
from polmem.analysis.components.polarization import Polarizations, fit_polarizations
from polmem.analysis.components.smearing import correct_smearing
from polmem.calibration.leakage import LeakageFit
from polmem.core.errors import OptionError, check_type, collected_warnings, warn
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.parsers import integer, number, switch, within
from polmem.core.units import DEGREE, MAS, Radians
from polmem.data.times import date_of
from polmem.imaging.methods.driver import solved_leakage
from polmem.imaging.methods.wide.location import watcher
from polmem.imaging.methods.wide.search import MOST_GAUSSIANS
from polmem.imaging.prepare.cleaning import Prepared, prepare_data
from polmem.imaging.prepare.coverage import sees_wide_fields
from polmem.imaging.progress_bar import progress_bar
from polmem.imaging.result.diagnostics import gain_warnings
from polmem.imaging.result.instrument import term_sizes
from polmem.imaging.result.residuals import Residuals
from polmem.imaging.settings.requested import Settings, plain
from polmem.imaging.settings.resolved import merged
from polmem.imaging.solve.progress import Callback
from polmem.imaging.solve.solver import Solver
from polmem.imaging.terms.gains import MarginalGains
from polmem.io.opening import PathLike
from polmem.threads import serial_blas

_MOST_COMPONENTS = 60  # the derivatives of more would fill the memory, and they would be an image
_POOR_CHI2 = 2.0  # real jets, which are not quite Gaussians, stay under this
_POOR_POL_CHI2 = 3.0  # times that of Stokes I, by which the number of components is chosen
_LEAST_GAIN_SNR = 3.0  # a point that is fitted to pure noise reaches about 2
_NEEDED_SIGMAS = 3.0
_PIXELS_PER_FRINGE, _MOST_PIXELS = 5, 1024  # of the picture that leakage is solved against


def fit_components(
    obs: Observation,
    components: int | None = None,
    *,
    start: Iterable[Component] | PathLike | None = None,
    shape: str = "auto",
    core: int | None = None,
    redshift: float | None = None,
    progress: bool = True,
    **options: Any,
) -> Components:
    """Fit points and Gaussians to the visibilities, solving the stations' gains as imaging does.

    The data need no self-calibration, and the errors allow for the gains.

    Parameters
    ----------
    obs : Observation
        The visibilities.
    components : int, optional
        How many to fit, up to 60. By default it is the number in ``start``, or else as many as the
        data support, up to 36.
    start : Components, list of Component, str or path-like, optional
        A model to start from: an earlier fit, a list, or the path of a Difmap model or a table. Its
        order and shapes are kept, and what it fixes stays fixed. By default the components are
        searched for, and are numbered outward from the core.
    shape : {"auto", "point", "round", "elliptical"}, default "auto"
        The shape of the components that are found. With ``"auto"`` they are round, unless the data
        call for an ellipse.
    core : int, optional
        The number of the component from which distances are measured. By default it is the furthest
        upstream of the bright and compact ones.
    redshift : float, optional
        The source's redshift, which puts the brightness temperatures in its frame. By default they
        are in the observer's.
    progress : bool, default True
        Whether a notebook or a terminal shows a progress bar.
    **options
        Some of the fields of `polmem.Settings`: ``polarization``, ``deblur``, ``uv_min``,
        ``uv_max``, ``average_time``, ``average_channels``, ``noise_scale``, ``noise_floor``,
        ``pol_noise_floor``, ``gain_scatter``, ``instrument``, ``outliers``, ``starts`` and
        ``seed``.

    Returns
    -------
    Components
        Its ``table`` has each one's ``flux`` in Jy; ``east``, ``north``, ``distance``, ``major``
        and ``minor`` in mas; ``direction``, ``angle`` and ``evpa`` in degrees;
        ``brightness_temperature`` in K; and ``polarization`` in per cent. `Components` defines
        these, with their errors and limits.

    Examples
    --------
    >>> import polmem
    >>> core = polmem.simulation.model(
    ...     "gaussian", flux=2, size="0.3mas", width="0.3mas", frequency="43GHz"
    ... )
    >>> obs = polmem.simulate(core, "VLBA", cadence="60min")
    >>> found = polmem.analysis.fit_components(obs, 1, shape="round", polarization=False)
    >>> print(f"{found.table['major'][0]:.1f}")
    0.3 mas
    >>> found.write("core.mod")
    """
    check_type(obs, "obs", Observation)
    request = Request.checked(components, start, shape, core, redshift, **options)
    with progress_bar() if switch(progress, "progress") else nullcontext() as report:
        found = fitted(obs, request, report)
    for sentence in found.warnings:
        warn(sentence)
    return found


@dataclass(frozen=True)
class Request:
    """The arguments of `fit_components`, once they are known to be sound."""

    count: int | None
    start: tuple[Component, ...]
    shape: str
    core: int | None
    redshift: float | None
    settings: Settings

    @classmethod
    def checked(
        cls,
        count: Any = None,
        start: Any = None,
        shape: Any = "auto",
        core: Any = None,
        redshift: Any = None,
        **options: Any,
    ) -> "Request":
        """Refuse whatever can be refused before the work."""
        for name in options.keys() - set(SHARED_OPTIONS):
            raise OptionError(f"There is no option {name!r}, only {', '.join(SHARED_OPTIONS)}.")
        if not isinstance(shape, str) or shape not in SHAPES:
            raise OptionError(f"shape must be one of {', '.join(SHAPES)}, not {shape!r}.")
        model = () if start is None else _checked_start(start)
        if count is not None:
            count = within(integer, max(len(model), 1), _MOST_COMPONENTS)(count, "components")
        if model and (count or len(model)) == len(model) and not any(one.free for one in model):
            raise OptionError("Everything in start is fixed; in Difmap's format a v frees a value.")
        if core is not None:
            core = within(integer, 1, count or len(model) or MOST_GAUSSIANS)(core, "core")
        redshift = None if redshift is None else within(number, 0)(redshift, "redshift")
        return cls(count, model, shape, core, redshift, Settings(**options))


@serial_blas
def fitted(obs: Observation, request: Request, callback: Callback | None) -> Components:
    """Fit, and keep the warnings in the result. It raises `Stopped` if the callback says so."""
    with collected_warnings() as warnings:
        unaveraged = prepare_data(obs, request.settings)
        MarginalGains.of(unaveraged.data, request.settings.gain_scatter)  # It refuses too few data.
        with Solver(unaveraged, callback, 1) as solver:
            prepared, fit = _find_best_fit(unaveraged, request, solver)
        prepared, fit, leakage = _without_leakage(prepared, fit)
        fit, core = _order_and_centre(fit, request)
        uncertainty = Uncertainty.of(fit)
        pol = fit_polarizations(unaveraged, prepared, uncertainty) if prepared.polarized else None
        table = component_table(uncertainty, pol, core, request.redshift)
    chi2 = {"visibilities": fit.gains.excess(fit.sky.parameters)}
    table.meta = _metadata(obs, prepared) | {
        "core": core + 1,
        "redshift": request.redshift,
        "absolute_positions": fit.gains.phased,
        "chi2": {
            k: float(v) for k, v in (chi2 | ({"polarization": pol.chi2} if pol else {})).items()
        },
        "instrument": term_sizes(prepared, leakage),
        "outliers": len(prepared.calibration.outliers or ()),
        "error_inflation": uncertainty.inflation,
        "flux_scale_error": uncertainty.flux_scale,
        "warnings": [*warnings, *_fit_warnings(uncertainty, pol, table, request)],
    }
    return Components(table)


def _checked_start(start: Any) -> tuple[Component, ...]:
    given = read_components(start) if isinstance(start, str | os.PathLike) else start
    model = tuple(given) if isinstance(given, Iterable) else (given,)
    if not model or not all(isinstance(one, Component) for one in model):
        raise OptionError("start must be an earlier fit, a list of Component, or a model's path.")
    if len(model) > _MOST_COMPONENTS:
        raise OptionError(
            f"start has {len(model)} components, and at most {_MOST_COMPONENTS} can be fitted: "
            "is it a CLEAN model?"
        )
    return model


def _find_best_fit(unaveraged: Prepared, request: Request, solver: Solver) -> tuple[Prepared, Fit]:
    watch = watcher(solver)
    if request.start:
        prepared, fit = finding.fit_from_start(unaveraged, request.start, request.shape, watch)
        fit = finding.with_count(fit, request.count or len(fit.sky), watch)
    else:
        prepared, fit = finding.search_components(
            unaveraged, request.count, request.shape, solver, watch
        )
    fit = finding.converge(correct_smearing(unaveraged, prepared, fit))
    chosen_by_user = request.start or request.count
    return prepared, fit if chosen_by_user else merge_split_pairs(fit, request.shape, watch)


def _without_leakage(prepared: Prepared, fit: Fit) -> tuple[Prepared, Fit, LeakageFit | None]:
    """Remove any leakage that the data show, as imaging does, and settle the fit again."""
    if not prepared.calibration.feeds.solved:
        return prepared, fit, None
    sky = fit.sky
    width = 2 * np.max(np.abs(sky.place).T + 3 * (sky.size + sky.fringe))
    grid = Grid(Radians(width), int(min(_PIXELS_PER_FRINGE * width / sky.fringe, _MOST_PIXELS)))
    if (leakage := solved_leakage(prepared, Image(grid, sky.draw(grid)))) is None:
        return prepared, fit, None
    # The fit's own data have been corrected for smearing, and keep that correction.
    gains = replace(fit.gains, data=leakage.corrected(fit.gains.data)).at(fit.gains.model)
    return (
        prepared.corrected(leakage.corrected),
        finding.converge(replace(fit, gains=gains)),
        leakage,
    )


def _order_and_centre(fit: Fit, request: Request) -> tuple[Fit, int]:
    """Number them outward from the core, and give free phases the origin that a user expects."""
    sky, core, origin = fit.sky, core_of(fit.sky), np.zeros(2)
    if not request.start:
        sky, core = sky[np.argsort(np.hypot(*(sky.place - sky.place[core]).T))], 0
    if request.core is not None:
        core = within(integer, 1, len(sky))(request.core, "core") - 1
    if core < len(request.start):
        origin = np.array([request.start[core].east, request.start[core].north])
    fit = fit.with_sky(sky if fit.gains.phased else sky.moved(origin - sky.place[core]))
    return replace(fit, gains=fit.gains if fit.gains.phased else fit.gains.restart_phases()), core


def _metadata(obs: Observation, prepared: Prepared) -> dict[str, Any]:
    data, settings = prepared.data, merged(prepared.given, prepared.choices)[0].given()
    middle, beam = float(obs.time[0] + obs.time[-1]) / 2, data.beam
    return {
        "source": obs.source.name,
        "ra_deg": obs.source.ra / DEGREE,
        "dec_deg": obs.source.dec / DEGREE,
        "equinox": obs.source.equinox,
        "date": date_of(obs.time[0]),
        "mjd": middle,
        "frequency_hz": float(data.frequency.mean()),
        "beam_mas_deg": [beam.major / MAS, beam.minor / MAS, beam.angle / DEGREE],
        "simulated": obs.provenance.simulated,
        "checksum": obs.checksum,
        "settings": {name: plain(settings[name]) for name in SHARED_OPTIONS if name in settings},
    }


def _fit_warnings(
    uncertainty: Uncertainty, pol: Polarizations | None, table: QTable, request: Request
) -> Iterator[str]:
    fit, gains = uncertainty.fit, uncertainty.fit.gains
    if fit.excess > _POOR_CHI2:
        yield (
            f"The components fit poorly, with a reduced χ² of {fit.excess:.3g}, which the errors "
            "allow for only roughly: try more of them, look for bad data, or make an image."
        )
    if pol and pol.chi2 > _POOR_POL_CHI2 * fit.excess:
        yield (
            f"The polarization fits poorly, with a reduced χ² of {pol.chi2:.3g}: it may change "
            "across a component, or the stations may leak."
        )
    power = 2 * gains.model_weights @ np.abs(gains.model) ** 2 / np.count_nonzero(gains.logs[:, 0])
    if not gains.phased and power < _LEAST_GAIN_SNR**2:
        yield (
            f"The stations' phases have a signal-to-noise of only {np.sqrt(power):.1f}, "
            "so solving for them can make flux out of noise: trust no component."
        )
    if len(fit.sky) >= MOST_GAUSSIANS and not (request.count or request.start):
        yield f"The search stops at {MOST_GAUSSIANS} components, and the data may hold more."
    weak = table["component"][table["flux"] < _NEEDED_SIGMAS * table["flux_error"]]
    if len(weak):
        yield (
            f"The flux is under three times its error for component{'s' * (len(weak) > 1)} "
            f"{', '.join(map(str, weak))}: too faint, or not to be told from a neighbour."
        )
    if not request.start and len(fit.sky) > 2 and not sees_wide_fields(gains.data):
        yield "The array is sparse, so quite other components may fit as well: compare other seeds."
    residuals = Residuals(gains.data, gains.model[None], gains.factors)
    yield from gain_warnings(residuals, request.settings)
