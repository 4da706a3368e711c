"""One set of D-terms from several sources, each with its own unknown sky.

Each source is imaged in turn, with what the others say of the D-terms as its prior. What it adds
to that belief replaces what it added before (expectation propagation, Minka 2001).
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from polmem.calibration.feeds import is_derotated
from polmem.calibration.leakage import LeakageFit, leakage_prior
from polmem.calibration.ratios import Belief
from polmem.core.agreement import ONE_NIGHT, ONE_RECEIVER, Origin, mismatches
from polmem.core.errors import DataError, OptionError, check_type, warn
from polmem.core.observation import Observation
from polmem.core.parsers import worker_count
from polmem.imaging.prepare.feeds import check_cross_hands, leakage_warnings
from polmem.imaging.reconstruction import with_options
from polmem.imaging.run import run
from polmem.imaging.settings.requested import ROBUST, Settings, plain
from polmem.instrument.solutions import Leakage
from polmem.threads import serial_blas

_ROUNDS = 2  # by the second, every source begins from nearly the final D-terms
_SHARED = ("leakage_scatter", "dterms", "circular")


@serial_blas
def joint_leakage(
    observations: Sequence[Observation],
    settings: Settings | Sequence[Settings] | None = None,
    *,
    workers: int | None = None,
    report: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Leakage:
    """Solve for the D-terms that several observations of one night share.

    Each is imaged as by `polmem.reconstruct` with ``leakage=True``, with what the others say of the
    D-terms as its prior. No source need be unpolarized or unresolved.

    Parameters
    ----------
    observations : list of Observation
        One for each source, all in one band. Stations are matched by name.
    settings : Settings or list of Settings, optional
        The options for imaging all the sources, or a list with those of each. By default they are
        chosen from the data. The method must be robust or closure, without ``selfcal`` or
        ``samples``, and the sources must agree in ``leakage_scatter``, ``dterms`` and ``circular``.
    workers : int, optional
        The number of threads, by default one for each core.
    report : callable, optional
        A function that is called after each image, with the number made and the number planned.
    **options
        Any of the fields of `polmem.Settings`. They override the ``settings`` of every source.

    Returns
    -------
    Leakage
        The D-terms of all the stations, with their errors.
    """
    night, given = _checked(observations, settings, options)
    derotated = []
    for obs, own in zip(night, given, strict=True):
        with _naming(obs):
            check_cross_hands(obs, own)
        derotated.append(is_derotated(obs) is not False if own.derotated is None else own.derotated)
    prior = leakage_prior(night, given[0].leakage_scatter, derotated, given[0].dterms)
    belief, count = Belief.about(prior.d_terms, prior.sigma), len(night)
    shares, warnings = [belief.plus(belief, -1)] * count, [tuple[str, ...]()] * count
    planned, with_hands = _ROUNDS * count if count > 1 else 1, False
    for step in range(planned):
        k = step % count
        others = belief.plus(shares[k], -1)
        believed = LeakageFit(belief.solution(prior), others, belief, None)
        with _naming(night[k]):
            result, _, fit = run(night[k], given[k], (), None, worker_count(workers), believed)
        assert fit is not None
        belief, with_hands = fit.after, with_hands or result.rl_gains is not None
        later = set(
            leakage_warnings(fit.leakage, night[k].stations)
        )  # Those of the whole night follow.
        shares[k], warnings[k] = (
            belief.plus(others, -1),
            tuple(each for each in result.warnings if each not in later),
        )
        if report is not None:
            report(step + 1, planned)

    found = replace(belief.solution(prior), after_rl_gains=with_hands)
    for obs, sentences in zip(night, warnings, strict=True):
        for sentence in sentences:
            warn(f"{_name(obs)}: {sentence}")
    for sentence in leakage_warnings(found, found.stations):
        warn(sentence)
    return found


def _checked(
    observations: Sequence[Observation],
    settings: Settings | Sequence[Settings] | None,
    options: dict[str, Any],
) -> tuple[list[Observation], list[Settings]]:
    if not isinstance(observations, Sequence) or not observations:
        raise OptionError("observations must be a list of at least one Observation.")
    for obs in observations:
        check_type(obs, "Each of the observations", Observation)
    if len({obs.checksum for obs in observations}) < len(observations):
        raise OptionError("The same data are given twice, which would understate the errors.")
    origins = [
        Origin.of(obs.source.name or f"file {k + 1}", obs) for k, obs in enumerate(observations)
    ]
    advice = "and D-terms hold within one band only; solve for each band apart"
    for sentence in mismatches(origins, advice, band=ONE_RECEIVER):
        raise DataError(sentence)
    for sentence in mismatches(origins, "and D-terms may change between runs", days=ONE_NIGHT):
        warn(sentence)
    each = settings if isinstance(settings, Sequence) else [settings] * len(observations)
    if len(each) != len(observations):
        raise OptionError(f"There are {len(observations)} observations, but {len(each)} settings.")
    given = [with_options(own, options | {"leakage": True}) for own in each]
    if any(own.method not in ROBUST or own.selfcal or own.samples for own in given):
        raise OptionError(
            "Joint leakage takes the robust or closure method, and neither selfcal nor samples."
        )
    for name in _SHARED:
        if any(plain(getattr(own, name)) != plain(getattr(given[0], name)) for own in given):
            raise OptionError(f"{name} must be the same for every source.")
    return list(observations), given


def _name(obs: Observation) -> str:
    return obs.source.name or "An unnamed source"


@contextmanager
def _naming(obs: Observation) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"{_name(obs)}: {error}") from error
