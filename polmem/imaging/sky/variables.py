"""What the optimiser varies: pixels, as in the paper, or smooth modes with a Gaussian prior.

    field = offset + B (scale · x),

where B sums the cosine modes, or does nothing for pixels. The first field is log I. Any other two
are Re z and Im z, or the paper's κ and χ, which give Q and U.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from polmem.core.columns import Floats, for_kernel
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.imaging.sky.modes import Modes
from polmem.kernels import variables

DARK = -300.0
"""The log intensity of a pixel that may hold no flux."""
_MOST_SIGMAS = 30


@dataclass(frozen=True, eq=False)
class Variables:
    """A map from a flat vector x to the planes I, or I, Q and U. At x = 0 it gives its offset."""

    mapping: variables.Mapping

    @classmethod
    def of(
        cls,
        offset: Floats,
        scale: Floats,
        *,
        modes: Modes | None = None,
        first: int = 0,
        m_max: float = 1.0,
        arctan: bool = False,
    ) -> Self:
        """Let ``len(scale)`` of the fields in ``offset`` vary, from ``first`` on."""
        bases = (np.empty((0, 0)),) * 2 if modes is None else modes.bases(offset.shape[1:])
        arrays = [for_kernel(array, np.float64) for array in (offset, scale, *bases)]
        return cls(variables.Mapping._make([*arrays, first, float(m_max), arctan]))

    @classmethod
    def fixed(cls, log_i: Floats, modes: Modes) -> Self:
        """Hold Stokes I at the (1, rows, columns) field ``log_i``, for `with_polarization`."""
        return cls.of(log_i, np.empty((0, modes.count, modes.count)), modes=modes, first=1)

    @property
    def origin(self) -> Floats:
        """The vector x = 0."""
        return np.zeros(self.mapping.scale.size)

    def with_polarization(self, scale: Floats, m_max: float) -> Self:
        """Return Stokes I's variables followed by those of z, which is zero at the origin."""
        old = self.mapping
        offset = np.concatenate([old.offset, np.zeros((2, *old.offset.shape[1:]))])
        scales = np.concatenate([old.scale, [scale, scale]])
        return replace(self, mapping=old._replace(offset=offset, scale=scales, m_max=float(m_max)))

    def with_mapping(self, **arrays: Any) -> Self:
        """Return the same variables with another ``offset`` or ``scale``."""
        return replace(self, mapping=self.mapping._replace(**arrays))

    def nearest(self, fields: Floats, modes: Modes) -> Floats:
        """Return the amplitudes of ``modes`` that come closest to ``fields``, within reason."""
        first, scale = self.mapping.first, self.mapping.scale
        target = (fields - self.mapping.offset)[first : first + len(scale)]
        # Sharp edges and masked pixels would ask for amplitudes that the prior all but forbids.
        target = np.where(self.mapping.offset[0] > DARK / 2, target, 0)
        amplitudes = np.stack([modes.amplitudes(field) for field in target]) / scale
        return np.clip(amplitudes, -_MOST_SIGMAS, _MOST_SIGMAS).ravel()

    def fields_and_planes(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the fields at ``x`` and the planes that they give, (1 or 3, rows, columns)."""
        fields, planes = np.empty(self.mapping.offset.shape), np.empty(self.mapping.offset.shape)
        flat = fields.reshape(len(fields), -1), planes.reshape(len(planes), -1)
        variables.to_planes(self.mapping, x, *flat)
        return fields, planes


def to_image(grid: Grid, planes: Floats) -> Image:
    """Return the planes as an image, with exact zeros where it is dark."""
    planes = np.where(planes[0] > np.exp(DARK / 2), planes, 0)
    return Image(grid, planes[0], planes[1] + 1j * planes[2] if len(planes) == 3 else None)


def to_planes(image: Image) -> Floats:
    """Return I, or I, Q and U, as one array."""
    return np.stack([image.i] if image.p is None else [image.i, image.p.real, image.p.imag])


def to_fields(planes: Floats, *, m_max: float = 1.0, arctan: bool = False) -> Floats:
    """Return the fields that give ``planes``, as nearly as I > 0 and m < m_max allow."""
    log_i = np.log(np.maximum(planes[0], np.exp(DARK)))
    if len(planes) == 1:
        return log_i[None]
    p = planes[1] + 1j * planes[2]
    m = np.minimum(np.abs(p) / (m_max * np.exp(log_i)), 0.99)
    if arctan:
        return np.stack([log_i, np.tan(np.pi * (np.maximum(m, 0.01) - 0.5)), np.angle(p) / 2])
    z = m / np.sqrt(1 - m * m) * np.exp(1j * np.angle(p))
    return np.stack([log_i, z.real, z.imag])
