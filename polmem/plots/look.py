"""How an image or a result is to be shown: its beam, stretch, contours, ticks and view."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from polmem.core.beam import Beam
from polmem.core.beam_algebra import at_beam
from polmem.core.columns import Bools, Floats
from polmem.core.errors import OptionError
from polmem.core.image import Image
from polmem.data.times import date_of
from polmem.imaging.result.error_maps import error_maps
from polmem.imaging.result.result import Result
from polmem.plots.significance import TICK_P, Significance, doublings, per_beam
from polmem.plots.stretch import faintest, peak_of, resolve, stretch_text

_RIM = 0.1  # of the peak: higher contours would only clutter a ring


@dataclass(frozen=True, eq=False)
class Look:
    """An image, and the choices with which it is drawn.

    Attributes:
        stretch: Any but "auto".
        ticks: Where they go, if anywhere.
        tick_sigmas: The significance that they have, if it is known.
        levels: The contours of I, in Jy per beam, or per pixel if ``sky`` is unrestored.
        lowest: Where contours begin if a style needs some, in that unit, if the noise is known.
        limits: The ends of the colour scale of I, likewise.
        view: The ``fov`` and ``centre``, if not those of the whole image.
    """

    sky: Image
    stretch: str
    ticks: Bools | None = None
    tick_sigmas: int | None = None
    levels: Floats | None = None
    limits: tuple[float, float] | None = None
    view: dict[str, Any] = field(default_factory=dict)
    lowest: float | None = None

    @property
    def first_contour(self) -> float:
        """The level from which contours double: by the noise, or else by the image alone."""
        return self.lowest or faintest(self.sky.i) * per_beam(self.sky) * peak_of(self.sky.i)


def look_of(
    subject: Image | Result,
    stretch: str,
    ticks: bool | Bools,
    scale: float | None,
    beam: Beam | None = None,
) -> Look:
    """Choose from the image alone, or from a result's noise if it knows that."""
    if beam is not None and scale is not None:
        raise OptionError("Give either a beam or a scale, not both.")
    if isinstance(subject, Image):
        if scale is not None:
            raise OptionError("scale restores a result; for an image, use its restore method.")
        subject = subject if beam is None else at_beam(subject, beam)
        stretch = resolve(stretch, subject.i)
        return Look(subject, stretch, _chosen_ticks(subject, stretch, ticks))

    known = None if scale == 0 else Significance.of(subject)
    jet = known is not None and known.is_jet
    # Faint flow is four times brighter in the full beam than in half of it.
    scale = 1.0 if jet and scale is None else scale
    if beam is not None:
        sky = subject.image.restore(beam)
    else:
        sky = known.full if known and scale == 1 else subject.restored(scale)
    chosen = "log" if jet and stretch == "auto" else resolve(stretch, sky.i)
    # A ring amid faint flux: the root shows some of that, where the log would fill the hole.
    ring = known is not None and known.is_hollow and resolve("auto", sky.i) == "log"
    stretch = "sqrt" if ring and stretch == "auto" else chosen
    shown, sigmas = _chosen_ticks(sky, stretch, ticks), None
    if shown is not None and ticks is True:
        if known:
            shown, sigmas = known.ticks & (jet | shown), TICK_P
        if subject.samples and sky.beam is not None:
            errors = error_maps(subject.image, subject.samples, sky.beam)
            shown, sigmas = shown & errors.significant(), 3
    if known is None:
        return Look(sky, stretch, shown, sigmas)
    lowest, peak = known.lowest(sky), per_beam(sky) * peak_of(sky.i)
    # The colours start below the contours, so that the faintest flow is not black.
    limits = (min(lowest, peak) / 3, peak) if stretch == "log" else None
    if not (jet or ring):
        return Look(sky, stretch, shown, sigmas, limits=limits, lowest=lowest)
    levels = doublings(lowest, _RIM * peak if ring else peak)
    return Look(sky, stretch, shown, sigmas, levels, limits, known.view(), lowest)


def choices_text(look: Look, fitted: Beam) -> list[str]:
    """Say at which beam, and on which scale, a result is drawn."""
    beam = look.sky.beam
    if beam is None:
        restoring = "unrestored"
    else:
        scale = beam.major / fitted.major
        share = "" if beam == fitted else f"{scale:.2g} × "
        scaled = beam.angle == fitted.angle and np.isclose(beam.minor / fitted.minor, scale)
        restoring = f"restored at {beam}" + f" ({share}the fitted beam)" * bool(scaled)
    return [restoring, stretch_text(look.stretch)]


def date_text(fit: Result) -> str:
    """Return the day on which the observation began. Older results have it in their data alone."""
    return fit.image.date or date_of(fit.data.time[0])


def date_and_band(subject: Image | Result) -> tuple[str, str]:
    """Return the day and the frequency, as a title gives them. What is not known is empty."""
    if isinstance(subject, Result):
        date, hertz = date_text(subject), subject.image.frequency
    else:
        date, hertz = subject.date or "", subject.frequency
    return date, f"{float(f'{hertz / 1e9:.3g}'):g} GHz" if hertz else ""


def bright_enough(sky: Image, stretch: str) -> float:
    """Return the I above which ticks are drawn: the paper's 10% of the peak, or less for jets."""
    return peak_of(sky.i) * (min(0.1, 5 * faintest(sky.i)) if stretch == "log" else 0.1)


def polarized(sky: Image, stretch: str) -> Bools:
    """Return where I and |P| are bright, for an image whose noise is unknown."""
    bright = sky.i >= bright_enough(sky, stretch)
    strength = sky.m * sky.i * bright
    return bright & (strength >= (0.02 if stretch == "log" else 0.1) * strength.max())


def _chosen_ticks(sky: Image, stretch: str, ticks: bool | Bools) -> Bools | None:
    if sky.p is None or ticks is False:
        return None
    if ticks is True:
        return polarized(sky, stretch)
    if np.shape(ticks) != sky.grid.shape:
        raise OptionError(f"ticks must be True, False or a mask of shape {sky.grid.shape}.")
    return np.asarray(ticks, dtype=bool)
