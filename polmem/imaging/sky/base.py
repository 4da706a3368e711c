"""What every sky does: it takes parameters x to visibilities M(x), and has a prior on x.

A fit minimises prior(x) + terms(M(x)). The terms give G = ∂/∂Re M + i ∂/∂Im M, and `pull_back`
applies the chain rule: the gradient on x is ∇prior + Re Jᴴ G, where J = ∂M/∂x.
"""

from abc import ABC, abstractmethod
from typing import Any

from polmem.core.columns import Complexes, Floats
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.imaging.sky.variables import to_image


class Sky(ABC):
    """A map from a flat vector of parameters x to visibilities on fixed baselines, with a prior.

    It knows nothing of stations or noise. Threads share it, so it must change nothing.
    """

    grid: Grid
    compiled: Any = None
    """A NamedTuple whose ``shared_methods`` are the three below, if a kernel can do all three."""

    @abstractmethod
    def predict(self, x: Floats) -> tuple[Complexes, Any]:
        """Return the (1 or 3, samples) visibilities, and any ``work`` that the other two need."""

    @abstractmethod
    def draw(self, work: Any) -> Floats:
        """Return I, or I, Q and U, on `grid`. A descent asks only for the sake of a regularizer."""

    @abstractmethod
    def pull_back(self, work: Any, on_model: Complexes, on_planes: Floats) -> tuple[float, Floats]:
        """Return the prior's cost, and the gradient on x of the prior and the terms together.

        ``on_model`` is the terms' ∂/∂Re + i ∂/∂Im on the visibilities. ``on_planes`` is their
        gradient on the planes, and is empty unless there is a regularizer.
        """

    def image(self, x: Floats) -> Image:
        """Return the sky at ``x``."""
        return to_image(self.grid, self.draw(self.predict(x)[1]))
