"""What a reconstruction tells its callback while it runs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from polmem.core.image import Image


@dataclass(frozen=True, kw_only=True)
class Step:
    """One point of a run's history."""

    stage: str
    evaluations: int
    chi2: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class Progress:
    """The state of a run, as the ``callback`` of `polmem.reconstruct` receives it.

    Attributes
    ----------
    stage : str
        What is being fitted, such as ``"search"``, ``"Stokes I"`` or ``"polarization"``.
    fraction : float
        Roughly how much of the run is done, from 0 to 1. It begins again for any samples.
    evaluations : int
        How often the objective has been evaluated so far.
    chi2 : dict of str to float
        The reduced χ² of each data term that is being fitted.
    image : Image
        The best image so far, unrestored and in Jy per pixel.
    """

    stage: str
    fraction: float
    evaluations: int
    chi2: Mapping[str, float]
    image: Image


Callback = Callable[[Progress], bool | None]
"""Called several times a second, on the thread that started the run. Returning True stops it."""

Reporter = Callable[[int, int], None]
"""Told how many of several images are done, and of how many."""
