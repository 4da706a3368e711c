"""The one call that makes an image."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

from polmem.core.errors import OptionError, check_type, warn
from polmem.core.observation import Observation
from polmem.core.parsers import switch, worker_count
from polmem.imaging.calibrated import calibrated_run
from polmem.imaging.progress_bar import progress_bar
from polmem.imaging.result.correction import without_primary_beam
from polmem.imaging.result.result import Result
from polmem.imaging.run import OwnTerm
from polmem.imaging.settings.plan import Plan, plan_options
from polmem.imaging.settings.requested import OPTIONS, Settings
from polmem.imaging.solve.progress import Callback
from polmem.instrument.terms import JonesTerm, check_own
from polmem.threads import helped, serial_blas


@serial_blas
def reconstruct(
    obs: Observation,
    settings: Settings | None = None,
    *,
    callback: Callback | None = None,
    workers: int | None = None,
    terms: Sequence[OwnTerm] = (),
    plan: Plan | None = None,
    progress: bool = True,
    **options: Any,
) -> Result:
    """Make an image in total intensity and, if the data have cross hands, in polarization.

    The data need a fringe fit and an amplitude scale, but no self-calibration. Any option that you
    do not give is chosen from the data, and `Result.summary` prints it with its reason.

    Parameters
    ----------
    obs : Observation
        The visibilities.
    settings : Settings, optional
        The options as one object. By default none is set.
    callback : callable, optional
        A function that receives a `Progress` several times a second. It stops the run by returning
        True, and the result then has the image so far.
    workers : int, optional
        The number of threads, by default one for each core. It never changes the image.
    terms : list of DataTerm, Regularizer or JonesTerm, optional
        Terms of your own. A `polmem.imaging.DataTerm` or `polmem.imaging.Regularizer` is added to
        the objective, by the default method once the starts have been searched. A
        `polmem.calibration.JonesTerm` is added to the instrument. CLEAN takes only Jones terms.
    plan : Plan, optional
        It sets the options ``start``, ``sky`` and ``instrument``, unless ``options`` give them. By
        default the data decide all three.
    progress : bool, default True
        Whether a notebook or a terminal shows a progress bar. A ``callback`` takes the bar's place.
    **options
        Any of the fields of `Settings`, such as ``fov="128uas"`` or ``method="paper"``. They
        override those of ``settings``. A `Result` as the ``start`` is continued, with its settings,
        sky, field and position.

    Returns
    -------
    Result
        The unrestored image, with its beam, χ², calibration and settings.

    Raises
    ------
    OptionError
        If an option is unknown, has a bad value, or belongs to another method.
    DataError
        If the data cannot be imaged, as when no three stations observed together.

    Examples
    --------
    >>> import polmem
    >>> obs = polmem.simulate("crescent", "EHT2017", cadence="40min")
    >>> result = polmem.reconstruct(obs, fov="128uas", npix=32, flux=1.0, starts=8)
    >>> result.image.i.shape
    (32, 32)
    >>> print(f"{result.image.flux:.1f} Jy on the {result.plan.sky} sky")
    1.0 Jy on the compact sky
    """
    check_type(obs, "obs", Observation)
    if plan is not None:
        check_type(plan, "plan", Plan)
        options = (
            plan_options(plan, options.get("method") or with_options(settings, {}).method) | options
        )
    if isinstance(earlier := options.get("start"), Result):
        same = options.get("method", earlier.requested.method) == earlier.requested.method
        settings = settings or (earlier.requested if same else None)
        options = continuation_options(
            earlier,
            with_options(settings, {k: v for k, v in options.items() if k != "start"}).given(),
        )
    settings = with_options(settings, options)
    if callback is not None and not callable(callback):
        raise OptionError(f"callback must be a function of a Progress, not {callback!r}.")
    if not isinstance(terms, Sequence):
        raise OptionError(f"terms must be a list, not {type(terms).__name__}.")
    if not all(isinstance(term, OwnTerm) for term in terms):
        raise OptionError(
            "Each of the terms must be a polmem.imaging.DataTerm or Regularizer, or a "
            "polmem.calibration.JonesTerm."
        )
    if settings.method == "clean" and not all(isinstance(term, JonesTerm) for term in terms):
        raise OptionError("CLEAN has no objective to which terms could be added.")
    check_own([term for term in terms if isinstance(term, JonesTerm)])
    workers = worker_count(workers)

    shown = switch(progress, "progress") and callback is None
    with helped(workers), progress_bar() if shown else nullcontext(callback) as report:
        result = calibrated_run(obs, settings, callback=report, workers=workers, terms=terms)
    result = without_primary_beam(result)
    for sentence in result.warnings:
        warn(sentence)
    return result


def continuation_options(earlier: Result, options: dict[str, Any]) -> dict[str, Any]:
    """Add to the ``options`` of a run those with which it goes on from an ``earlier`` result.

    One that was stopped before it had settled its sky and field is begun again, since its rough
    image would settle them otherwise.
    """
    used, sky = earlier.settings, earlier.plan and earlier.plan.sky
    searching = not earlier.history or earlier.history[-1].stage.endswith("search")
    if earlier.stopped and (searching or (used.method == "robust" and sky is None)):
        return options
    kept = {"start": earlier.apparent, "starts": None}
    if options.get("method", "robust") != used.method:
        return options | kept
    same = {
        "sky": sky,
        "average_time": used.average_time,
        "average_channels": used.average_channels,
    }
    return same | ({} if sky == "wide" else {"npix": used.npix}) | options | kept


def with_options(settings: Settings | None, options: dict[str, Any]) -> Settings:
    """Return the settings, if any, with the ``options`` overriding them."""
    settings = Settings() if settings is None else settings
    check_type(settings, "settings", Settings)
    for name in options.keys() - OPTIONS.keys():
        hint = "".join(f"; did you mean {near}" for near in get_close_matches(name, OPTIONS, 1))
        raise OptionError(f"There is no option {name!r}{hint}{'?' if hint else '.'}")
    return replace(settings, **options)
