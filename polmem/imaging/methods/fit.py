"""What a method returns, and what a sky gives the driver on the way.

A `SkyFit` is Stokes I alone, which the driver may still refit. A `Fit` is the finished image with
all that a `Result` is built from. `Unfinished` carries one out of a run that the callback stops.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from polmem.calibration.leakage import LeakageFit
from polmem.core.beam import Beam
from polmem.core.columns import Complexes
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.settings.plan import Plan
from polmem.imaging.settings.resolved import Resolved
from polmem.imaging.solve.solver import Solver
from polmem.imaging.terms.base import Chi2
from polmem.imaging.terms.extra_terms import ExtraTerms
from polmem.instrument.selfcal import SelfCalibration
from polmem.instrument.solutions import Leakage
from polmem.variability.movie import Movie

UNFINISHED = "The fit used all its steps before it converged: try more iterations."


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """All that a `Result` is built from.

    Attributes:
        image: The unrestored image.
        prepared: The data that were fitted, with the choices that led to them.
        choices: The method's own. Where two name an option, the later counts.
        chi2: Gives the terms to judge the image by, for those data with any errors.
        sample: Gives another image, from those data with a new draw of their noise.
        coarse: The image on the pixels of the fit, if it has been drawn on finer ones.
        noise_only: Whether samples show only the response to noise, and not the posterior.
        placed: Whether phases fix the position, so that samples need no aligning.
        gains: The stations', if the method has solved for them.
        calibrated: Whether the data's phases and amplitudes were fitted as they are, but for those.
        leakage: The D-terms, if they were solved.
        unremoved: The small part of those that the prepared data still have.
        plan: The start and the sky, with their reasons.
        alternatives: Other images that fit about as well.
        warnings: What the method itself found amiss.
        beam: The beam, if it is not that of the data weighted alike.
        residual: What is left of the dirty image, if the method has it, and its thermal rms.
        stopped: Whether the callback ended the method before this image was finished.
        movie: The frames, of which the image is the mean.
        model: With those, the (1 or 3, samples) visibilities, which the image does not give.
    """

    image: Image
    prepared: Prepared
    choices: Sequence[Resolved]
    chi2: Callable[[Observation], Sequence[Chi2]]
    sample: Callable[[Observation, np.random.Generator, Solver], Image] | None = None
    coarse: Image | None = None
    noise_only: bool = False
    placed: bool = False
    gains: SelfCalibration | None = None
    calibrated: bool = False
    leakage: LeakageFit | None = None
    unremoved: Leakage | None = None
    plan: Plan = field(default_factory=Plan)
    alternatives: Sequence[Image] = ()
    warnings: Sequence[str] = ()
    beam: Beam | None = None
    residual: tuple[Image, float] | None = None
    stopped: bool = False
    movie: Movie | None = None
    model: Complexes | None = None


class Unfinished(Exception):
    """The callback has stopped a sky, and ``fit`` is what it had reached."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit


class SkyFit(ABC):
    """Stokes I of one kind of sky, fitted to the ``prepared`` data."""

    prepared: Prepared

    @property
    @abstractmethod
    def image(self) -> Image:
        """Stokes I."""

    @property
    @abstractmethod
    def model(self) -> Complexes:
        """Its visibilities."""

    @abstractmethod
    def refitted(self, prepared: Prepared, solver: Solver) -> Self:
        """Go on from here with the same samples, better calibrated. It may raise `Unfinished`."""

    def without_false_islands(self, solver: Solver) -> Self:
        """Fit again without the islands that are not significant. By default they are kept."""
        return self

    @abstractmethod
    def finished(self, extras: ExtraTerms, solver: Solver) -> Fit:
        """Add the polarization, with any leakage marginalised, and any frames."""
