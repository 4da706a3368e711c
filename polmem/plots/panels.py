"""What a montage shows of each image: all at one beam, with one origin, view and set of levels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from astropy.time import Time

from polmem.analysis.components.model import Components, shift_onto
from polmem.analysis.motion.following import Motion
from polmem.analysis.motion.names import CORE, NONE
from polmem.core.beam import Beam
from polmem.core.beam_algebra import covering
from polmem.core.columns import Floats
from polmem.core.errors import OptionError, check_type
from polmem.core.image import Image
from polmem.core.units import DEGREE, MAS
from polmem.fourier.alignment import moved
from polmem.imaging.result.result import Result
from polmem.plots.knots import outlines
from polmem.plots.look import Look, date_and_band, look_of
from polmem.plots.significance import per_beam

_SAME_DAY = 1.5  # days: a track may pass midnight, and its first samples may have been cut
_SAME_BAND = 0.02  # of the frequency
_SPECK = 10 / 3  # an island with less flux than this many lowest contours may be noise
_MARGIN_BEAMS = 0.4


@dataclass(frozen=True, eq=False)
class Panel:
    """One image's ``look``, with the ``outlines`` of any components and each one's ``knot``.

    A component that is in no knot, or whose knot is not known, has an empty name.
    """

    look: Look
    date: str
    band: str
    outlines: Floats
    knots: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, subject: Image | Result, beam: Beam, fits: "Fits", *, ticks: bool, align: bool
    ) -> Self:
        """Restore, lay the components on, and move the core or else the peak to the origin."""
        look, (date, band) = look_of(subject, "log", ticks, None, beam), date_and_band(subject)
        shapes, origin = np.zeros((0, 5)), _peak_place(look.sky)
        knots: tuple[str, ...] = ()
        if fits.epochs:
            found = fits.matching(look.sky, date, band)
            # The fit's own beam would be narrower than that of a restored image.
            at_beam = found.table.copy()
            at_beam.meta["beam_mas_deg"] = _mas_deg(beam)
            shapes = outlines(found, shift_onto(Components(at_beam), look.sky))
            knots, core = fits.names(found)
            origin = shapes[core, :2]
        shift = -origin * align
        look = replace(look, sky=moved(look.sky, shift))
        return cls(look, date, band, shapes + np.pad(shift, (0, 3)), knots)


@dataclass(frozen=True, eq=False)
class Fits:
    """The components to be marked, and the ``motion`` that names them, if there is one."""

    epochs: tuple[Components, ...]
    motion: Motion | None = None

    @classmethod
    def checked(cls, given: Any) -> Self:
        """Accept a motion, a list of fits, or None."""
        if isinstance(given, Motion):
            return cls(given.epochs, given)
        if given is None:
            return cls(())
        fits = tuple(given) if isinstance(given, Iterable) else ()
        if not fits or not all(isinstance(f, Components) and "mjd" in f.table.meta for f in fits):
            raise OptionError("components must be a Motion, or a list of fits from fit_components.")
        return cls(fits)

    def matching(self, image: Image, date: str, band: str) -> Components:
        """Return the fit of the same day and band as an image."""
        if not date:
            raise OptionError("An image has no date, so its components cannot be chosen.")
        noon = Time(date).mjd + 0.5
        for found in sorted(self.epochs, key=lambda each: abs(each.table.meta["mjd"] - noon)):
            meta = found.table.meta
            apart = abs(image.frequency / meta["frequency_hz"] - 1) if image.frequency else 0
            if abs(meta["mjd"] - noon) < _SAME_DAY and apart < _SAME_BAND:
                return found
        raise OptionError(
            f"None of the components are of {' at '.join(filter(None, [date, band]))}."
        )

    def names(self, found: Components) -> tuple[tuple[str, ...], int]:
        """Return each component's knot, and the row of the core."""
        meta = found.table.meta
        if self.motion is None:
            return ("",) * len(found), list(found.table["component"]).index(meta["core"])
        names = list(self.motion.matching["knot"][self.motion.matching["date"] == meta["date"]])
        return tuple("" if name in (CORE, NONE) else str(name) for name in names), names.index(CORE)


def checked_images(given: Any) -> list[Image | Result]:
    """Accept a list of images and results."""
    skies = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if not skies:
        raise OptionError("A montage needs a list of one image or result, or more.")
    for each in skies:
        check_type(each, "each of skies", Image, Result)
    return skies


def common_beam(skies: Sequence[Image | Result]) -> Beam:
    """Return a beam that covers every fitted or restoring one."""
    if not (beams := [each.beam for each in skies if each.beam is not None]):
        raise OptionError("These images are unrestored and have no fitted beam, so give a beam.")
    return covering(beams)


def bounds(panels: Sequence[Panel], lowest: float) -> Floats:
    """Return the least and the greatest (east, north) of all the emission and the components."""
    from scipy import ndimage

    places = []
    for panel in panels:
        sky, shapes = panel.look.sky, panel.outlines
        assert sky.beam is not None
        islands, _ = ndimage.label(per_beam(sky) * sky.i > lowest)
        real = np.bincount(islands.ravel(), sky.i.ravel()) > _SPECK * lowest
        rows, columns = np.nonzero(real[islands] & (islands > 0))
        lit = np.vstack([np.stack([sky.grid.x[columns], sky.grid.y[rows]], 1), _peak_place(sky)])
        margin = _MARGIN_BEAMS * sky.beam.major
        for place, room in ((lit, margin), (shapes[:, :2], shapes[:, 2:3] / 2 + margin)):
            places += [place - room, place + room]
    return np.array([np.vstack(places).min(axis=0), np.vstack(places).max(axis=0)])


def _peak_place(sky: Image) -> Floats:
    """Return the (east, north) of the brightest point, by a parabola along each axis."""
    row, column = np.unravel_index(sky.i.argmax(), sky.i.shape)
    steps = []
    for line, at in ((sky.i[row], column), (sky.i[:, column], row)):
        before, middle, after = np.pad(line, 1, mode="reflect")[at : at + 3]
        steps.append((after - before) / (2 * (2 * middle - before - after) or 1))
    return (
        np.array([sky.grid.x[column], sky.grid.y[row]]) + np.array(steps) * [-1, 1] * sky.grid.pixel
    )


def _mas_deg(beam: Beam) -> list[float]:
    return [beam.major / MAS, beam.minor / MAS, beam.angle / DEGREE]
