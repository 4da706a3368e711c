"""Whether inputs belong together: the one check of their source, their date and their band."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple, Self

from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.source import Source, is_placed, offset
from polmem.core.units import ARCSEC, MJD_ZERO, format_angle

ONE_RECEIVER = 1.05
"""The ratio of frequencies over which gains, D-terms and R−L phases can be carried."""
ONE_SKY = 1.2
"""Over a wider ratio of frequencies, a jet changes by more than its calibration errs."""
ONE_NIGHT = 2.0
"""The days within which two tracks may be of one run, since a run can last a whole day."""
ONE_EPOCH = 14.0
"""The days in which a knot at 2 mas a year moves by a fifth of the VLBA's beam at 43 GHz."""
_ONE_SOURCE = 60 * ARCSEC  # Old catalogues err by arcseconds.


class Origin(NamedTuple):
    """What an input is of, as far as it says. ``label`` is its name in a message."""

    label: str
    source: Source | None = None
    mjd: float | None = None
    frequency: float | None = None

    @classmethod
    def of(cls, label: str, subject: Observation | Image) -> Self:
        """Return that of visibilities or of an image."""
        if isinstance(subject, Image):
            day = (datetime.fromisoformat(subject.date) - MJD_ZERO).days if subject.date else None
            return cls(label, subject.source, day, subject.frequency)
        return cls(label, subject.source, float(subject.time[0]), float(subject.frequency.mean()))


def mismatches(
    origins: Sequence[Origin],
    consequence: str,
    *,
    source: bool = False,
    days: float | None = None,
    band: float | None = None,
) -> Iterator[str]:
    """Yield a sentence, which ends in the ``consequence``, for each way that the inputs differ.

    They must be of one ``source`` if that is set, within so many ``days`` of each other, and
    within the ratio ``band`` in frequency. What an input does not state is not held against it.
    """
    found = (
        source and _other_source(origins),
        days and _other_date(origins, days),
        band and _other_band(origins, band),
    )
    return (f"{how[0].upper()}{how[1:]}, {consequence}." for how in found if how)


def _other_source(origins: Sequence[Origin]) -> str:
    stated = [(each.label, each.source) for each in origins if each.source is not None]
    stated.sort(key=lambda each: not is_placed(each[1]))  # A position says more than a name.
    for label, other in stated[1:]:
        first = stated[0][1]
        both = f"the sources of {stated[0][0]} and {label} differ"
        names = f"{first.name or 'unnamed'} and {other.name or 'unnamed'}"
        if is_placed(other):
            if (apart := abs(offset(other, first))) > _ONE_SOURCE:
                return f"{both} ({names}, {format_angle(apart)} apart)"
        elif first.name and other.name and first.name.casefold() != other.name.casefold():
            return f"{both} ({names})"
    return ""


def _other_date(origins: Sequence[Origin], most: float) -> str:
    dated = sorted((each.mjd, each.label) for each in origins if each.mjd is not None)
    if not dated or (days := dated[-1][0] - dated[0][0]) <= most:
        return ""
    return f"the dates of {dated[0][1]} and {dated[-1][1]} are {days:.0f} days apart"


def _other_band(origins: Sequence[Origin], most: float) -> str:
    tuned = sorted((each.frequency, each.label) for each in origins if each.frequency)
    if not tuned or tuned[-1][0] <= most * tuned[0][0]:
        return ""
    (low, lowest), (high, highest) = tuned[0], tuned[-1]
    return f"the bands of {lowest} and {highest} differ ({low / 1e9:.4g} and {high / 1e9:.4g} GHz)"
