"""What is known of the feeds before imaging: their rotation, X/Y gains and saved D-terms.

`Feeds` decides whether the field rotation is still in the data, and whether the D-terms are to be
solved, removed as given or ignored. It also words the warnings about them.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from polmem.calibration.feeds import LARGE_XY, feed_warnings, feeds_rotate_together, is_derotated
from polmem.calibration.leakage import NO_CROSS_HANDS, TYPICAL_LEAKAGE, leakage_prior
from polmem.core.errors import DataError, OptionError
from polmem.core.observation import Observation
from polmem.imaging.settings.plan import ruled_out
from polmem.imaging.settings.requested import Settings
from polmem.imaging.settings.resolved import Resolved, because
from polmem.instrument.feeds import is_linear
from polmem.instrument.solutions import Leakage, RLGains, of_another_band
from polmem.instrument.terms import CrossPhase, Hands, MeanLeakage

_LOOSE_LEAKAGE = 0.01  # about as far as D-terms from real data agree with published ones
_TURNED_DEGREES = 10  # of an R−L phase, which is twice that of the polarization
_LOST_HAND = 5.0  # receivers drift by tens of per cent, but not by this factor


@dataclass(frozen=True, kw_only=True)
class _Feeds(Resolved):
    derotated: bool | None = None
    leakage_scatter: float | dict[str, float] | None = None


@dataclass(frozen=True, eq=False)
class Feeds:
    """Whether the data show that they are derotated, and what is known of the ``leakage``.

    It is saved D-terms to remove; or, if it is to be ``solved``, their prior. If it is not,
    ``why_not`` says so.
    """

    given: Settings
    shown_derotated: bool | None
    leakage: Leakage | None = None
    why_not: str = ""
    needed: bool = False

    @classmethod
    def of(cls, obs: Observation, given: Settings, prior: Leakage | None = None) -> Self:
        """Find what needs no image. Any ``prior`` takes the place of the settings' own."""
        feeds = cls(given, is_derotated(obs), needed=bool(given.leakage))
        if given.leakage:
            check_cross_hands(obs, given)
            prior = prior or leakage_prior(
                [obs], given.leakage_scatter, [feeds.derotated], given.dterms
            )
            return replace(feeds, leakage=replace(prior, derotated=feeds.derotated))
        if given.dterms is not None:
            _check_stations(given.dterms, obs)
            saved = replace(given.dterms, derotated=feeds.derotated)
            return replace(feeds, leakage=saved, why_not="saved D-terms are removed")
        if given.polarization is False or not obs.has_polarization:
            return replace(feeds, why_not="only Stokes I is imaged")
        if why := ruled_out(given).get(MeanLeakage.name):
            return replace(feeds, why_not=why)
        try:
            prior = leakage_prior([obs], None, [feeds.derotated])
        except DataError:
            return replace(feeds, why_not="the stations' mounts are not known")
        # A small X/Y gain is mostly the source's polarization, and the D-terms take up the rest.
        if prior.xy_gains is not None and np.abs(np.log(prior.xy_gains)).max() > LARGE_XY:
            return replace(feeds, leakage=prior, needed=True)
        return replace(feeds, leakage=replace(prior, xy_gains=None))

    @property
    def solved(self) -> bool:
        """Whether D-terms are to be solved with the image: if ``needed``, even if none show."""
        return not self.why_not

    @property
    def derotated(self) -> bool:
        """Whether the field rotation is taken to have been removed from the data."""
        if self.given.derotated is None:
            return self.shown_derotated is not False
        return self.given.derotated

    @property
    def choices(self) -> Resolved:
        """The settings that follow, with their reasons."""
        reasons = {
            None: "assumed: field rotation has been removed",
            True: "the R−L phases hold still, so field rotation has been removed",
            False: "the R−L phases follow the field rotation, which is now removed",
        }
        chosen, given = _Feeds(self.given), self.given
        if given.leakage or given.dterms or not self.derotated:
            chosen = replace(
                chosen, derotated=because(self.derotated, reasons[self.shown_derotated])
            )
        if given.leakage and self.leakage is not None:
            each = dict.fromkeys(self.leakage.stations, TYPICAL_LEAKAGE)
            by_station = isinstance(given.leakage_scatter, dict)
            chosen = replace(chosen, leakage_scatter=each if by_station else TYPICAL_LEAKAGE)
        return chosen

    def warnings(
        self, corrected: Observation, hands: RLGains | None, solved: Collection[str]
    ) -> Iterator[str]:
        """Say what is doubtful about the feeds, given data without them and without ``hands``.

        ``solved`` names the terms that were needed.
        """
        given = self.given
        if self.shown_derotated not in (None, self.derotated):
            state = "has been removed" if self.shown_derotated else "is still in the data"
            yield f"The R−L phases show that the field rotation {state}: leave derotated out."
        polarized = given.polarization is not False and corrected.has_polarization
        unknown = self.shown_derotated is None and given.derotated is None
        if unknown and is_linear(corrected.array).any() and corrected.has_polarization:
            yield (
                "The data do not show whether the rotation of the linear feeds has been removed. "
                "It was taken to be; set derotated to say which."
            )
        elif (
            unknown
            and polarized
            and not corrected.provenance.simulated
            and feeds_rotate_together(corrected)
        ):
            yield (
                "The antennas all turn alike, so the data do not show whether their field rotation "
                "has been removed, as CASA does only with parang=True. It was taken to be; set "
                "derotated to say which."
            )
        yield from feed_warnings(corrected)
        phases = [abs(each["phase_deg"]) for each in hands.to_dict().values()] if hands else [0]
        turned = np.median(phases) > _TURNED_DEGREES
        if (turned or CrossPhase.name in solved) and polarized:
            yield (
                "The stations' R−L phases were not calibrated, so the polarization angles "
                "share an offset that only a source of known angle can give."
            )
        if hands is not None:
            yield from _lost_hands(hands)
        if given.dterms is not None:
            tried, plain = Hands.name not in ruled_out(given), bool(given.circular or turned)
            with_hands = tried if given.dterms.after_rl_gains else plain
            yield from _saved_warnings(given.dterms, corrected, with_hands)


def _lost_hands(hands: RLGains) -> Iterator[str]:
    for hand, sign in (("R", -1), ("L", 1)):
        counts = np.sum(sign * np.log(np.abs(hands.value)) > np.log(_LOST_HAND), axis=0)
        for name, count in zip(hands.stations, counts, strict=True):
            if count:
                yield (
                    f"The {hand} hand of station {name} has under {1 / _LOST_HAND:.0%} of the "
                    f"other's gain in {count} scan{'s' * int(count > 1)}; its weights "
                    "allow for that."
                )


def check_cross_hands(obs: Observation, given: Settings) -> None:
    """Refuse to solve for leakage without a polarized image."""
    if given.polarization is False:
        raise OptionError("Leakage is solved with the polarized image, so it needs polarization.")
    if not obs.has_polarization:
        raise DataError(NO_CROSS_HANDS)


def leakage_warnings(leakage: Leakage, stations: Sequence[str]) -> Iterator[str]:
    """Name those of the ``stations`` whose D-terms are not well measured."""
    sigma = {name: leakage.sigma[leakage.array.index(name)].max() for name in stations}
    if still := [name for name in leakage.poorly_covered if sigma.get(name, 0) > 1e-5]:
        yield (
            f"The field turns too little at {', '.join(still)} to tell leakage from the "
            "source's own polarization; those D-terms lean on the other stations."
        )
    if loose := loosely_known(leakage, stations):
        yield f"A D-term of {', '.join(loose)} is uncertain by over {_LOOSE_LEAKAGE:.0%}."


def loosely_known(leakage: Leakage, stations: Sequence[str]) -> list[str]:
    """Return those of the ``stations`` that have a D-term with an error of over 1%."""
    errors = dict(zip(leakage.stations, leakage.sigma.max(axis=1), strict=True))
    return [name for name in stations if errors[name] > _LOOSE_LEAKAGE]


def _check_stations(leakage: Leakage, obs: Observation) -> None:
    if absent := [name for name in obs.stations if name not in leakage.stations]:
        raise DataError(
            f"The D-terms are of {', '.join(leakage.stations)}, and not of {', '.join(absent)}; "
            "flag what they lack, or solve for it with leakage."
        )


def _saved_warnings(saved: Leakage, obs: Observation, circular: bool) -> Iterator[str]:
    yield from of_another_band(saved, obs)
    if saved.sources and saved.after_rl_gains != circular:
        yield (
            f"The D-terms were solved {'with' if saved.after_rl_gains else 'without'} circular and "
            "should be applied likewise, or each errs by its station's R/L gain."
        )
