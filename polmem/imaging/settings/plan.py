"""How an image is made: where the fit starts, which sky it has, and which Jones terms."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from polmem.core.image import Image
from polmem.imaging.settings.requested import ROBUST, Settings
from polmem.instrument import terms

_HANDS = tuple(name for name, term in terms.TERMS.items() if isinstance(term, terms.HandRatio))
_GAINS = tuple(name for name, term in terms.TERMS.items() if isinstance(term, terms.Gain))
_LEAKAGE = tuple(name for name, term in terms.TERMS.items() if term.on_feeds)
_SWITCHES = {"selfcal": _GAINS, "circular": _HANDS, "leakage": _LEAKAGE}


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The three decisions behind an image: its start, its sky and its Jones terms.

    Each result has one. Give one to `polmem.reconstruct` to make the decisions yourself.

    Parameters
    ----------
    start : Image, optional
        The image that the fit starts from. By default it searches for the source.
    sky : {"compact", "wide", "connected"}, optional
        The kind of sky. By default the data decide. A result has None if its method has a sky of
        its own, or if it was stopped before the data had decided.
    terms : tuple of str, optional
        The names of the instrument's Jones terms. A result lists those that were needed. In a plan
        that you give, no other built-in term is solved. By default any may be.
    reasons : dict of str to str, optional
        In a result, the reason for ``"start"``, for ``"sky"``, and for each term that was used or
        not.

    Examples
    --------
    >>> import polmem
    >>> plan = polmem.Plan(sky="compact", terms=("gains", "leakage"))
    >>> plan.to_dict()["start"]
    'search'
    """

    start: Image | None = None
    sky: str | None = None
    terms: tuple[str, ...] | None = None
    reasons: Mapping[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        rows = [("start", "image" if self.start else "search"), ("sky", self.sky or "undecided")]
        rows = [(name, value) for name, value in rows if name in self.reasons]
        rows += [(name, "used") for name in self.terms or ()]
        lines = [
            f"  {name:<18}{value:<11} {self.reasons.get(name, 'given')}" for name, value in rows
        ]
        unused: dict[str, list[str]] = {}
        for name in self.reasons:
            if name not in dict(rows):
                unused.setdefault(self.reasons[name], []).append(name)
        lines += [f"  {'not used':<18}{', '.join(names)}: {why}" for why, names in unused.items()]
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        """Convert the plan to JSON's types.

        Returns
        -------
        dict
            ``start``, which is ``"image"`` or ``"search"``, and ``sky``, ``terms`` and ``reasons``.
        """
        start = "image" if self.start else "search"
        return {"start": start, "sky": self.sky, "terms": self.terms, "reasons": dict(self.reasons)}


def plan_options(plan: Plan, method: str) -> dict[str, Any]:
    """Return the settings that carry out a plan. Terms of the user's own must be given again."""
    custom = plan.reasons.keys() - terms.TERMS.keys()
    named = plan.terms and [name for name in plan.terms if name not in custom]
    options = {"start": plan.start, "sky": plan.sky, "instrument": named}
    if method not in ROBUST:  # Their terms follow from selfcal, leakage and circular.
        del options["instrument"]
    return {name: value for name, value in options.items() if value is not None}


def ruled_out(given: Settings) -> dict[str, str]:
    """Return the built-in Jones terms that the settings leave out, each with the reason."""
    found = {}
    for switch, names in _SWITCHES.items():
        for name in names:
            asked = getattr(given, switch)
            if asked is False:
                found[name] = f"{switch} is off"
            elif given.instrument is not None and name not in given.instrument:
                if not (asked and name in forced(given)):
                    found[name] = "left out of the instrument that was given"
            elif given.method not in ROBUST and not (asked and name in forced(given)):
                found[name] = f"method {given.method} solves only what is asked for"
    if given.method == "closure":
        found |= dict.fromkeys(_GAINS, "closure quantities do not depend on them")
    if given.solution_interval is not None:
        found.setdefault(terms.Wander.name, "solution_interval is given")
    return found


def forced(given: Settings) -> tuple[str, ...]:
    """Return the terms that are to be solved even if the data do not call for them."""
    asked = {
        "selfcal": (terms.StationGains.name,),
        "circular": (terms.Hands.name, terms.HandsByScan.name),
        "leakage": (terms.MeanLeakage.name,),
    }
    return tuple(
        name for switch, names in asked.items() if getattr(given, switch) for name in names
    )
