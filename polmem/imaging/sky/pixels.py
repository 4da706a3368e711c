"""The sky as pixels: M(u, v) = Σ I exp(2πi(ux + vy)), and likewise for Q and U.

The sum is over the pixels at (x, y), east and north. `Variables` gives their fluxes.
"""

from typing import cast

import numpy as np

from polmem.core.columns import Complexes, Floats
from polmem.fourier.operator import FourierOperator
from polmem.imaging.sky.base import Sky
from polmem.imaging.sky.variables import Variables
from polmem.kernels.dtft import Plan
from polmem.kernels.variables import Pixels, Work


class PixelSky(Sky):
    """The image that some ``variables`` give, seen through a Fourier ``operator``."""

    def __init__(self, variables: Variables, operator: FourierOperator) -> None:
        self.variables, self.operator, self.grid = variables, operator, operator.grid
        held = np.empty((0, operator.count), dtype=np.complex128)
        if variables.mapping.first:
            held = operator.forward(variables.fields_and_planes(variables.origin)[1][0])[None]
        self._pixels = Pixels(variables.mapping, cast(Plan, operator), held)
        if operator.plan is not None and operator.shift is None:
            self.compiled = self._pixels._replace(transform=operator.plan)

    def predict(self, x: Floats) -> tuple[Complexes, Work]:
        return self._pixels.predict(x)

    def draw(self, work: Work) -> Floats:
        return self._pixels.draw(work)

    def pull_back(self, work: Work, on_model: Complexes, on_planes: Floats) -> tuple[float, Floats]:
        return self._pixels.pull_back(work, on_model, on_planes)
