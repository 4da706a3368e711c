"""The changes of variable that keep I positive and m below m_max, and their chain rules.

The optimiser's variables give up to three fields, and the fields give the planes I, Q and U.
Field 0 is ξ, with I = exp ξ. Fields 1 and 2 are (Re z, Im z), with m·exp(2iχ) = m_max·z/√(1+|z|²),
or else the paper's (κ, χ), with m = m_max (½ + arctan(κ)/π).
"""

from typing import Any, NamedTuple

import numpy as np

from polmem.kernels.dtft import Plan
from polmem.kernels.elementary import add_to, exp
from polmem.kernels.jit import helper, inlined, shared_methods
from polmem.kernels.linking import linked
from polmem.kernels.types import Complexes, Complexes2, Floats, Floats1, Floats2, Floats3

Work = tuple[Floats, Floats, Floats]  # x, the fields and the planes


class Mapping(NamedTuple):
    """Field c is offset[c] + basis_yᵀ (scale[c − first] ∘ x) basis_x.

    ``offset`` is (1 or 3, rows, columns). The fields from ``first`` on vary, as many as ``scale``
    has planes. With empty bases the variables are pixels; otherwise they are the amplitudes of
    smooth modes, with a standard normal prior.
    """

    offset: Floats3
    scale: Floats3
    basis_y: Floats2
    basis_x: Floats2
    first: int
    m_max: float
    arctan: bool


@shared_methods
class Pixels(NamedTuple):
    """The methods of a `Sky`, for an image. In Python, ``transform`` may be an operator.

    ``held`` is (``mapping.first``, samples): the visibilities of a Stokes I that does not vary.
    """

    mapping: Mapping
    transform: Plan
    held: Complexes2

    def predict(self, x: Floats) -> tuple[Complexes, Work]:
        count, rows, columns = self.mapping.offset.shape
        fields, planes = np.empty((count, rows * columns)), np.empty((count, rows * columns))
        to_planes(self.mapping, x, fields, planes)
        model = np.zeros((count, self.held.shape[1]), dtype=np.complex128)
        add_to(model.ravel()[: self.held.size], self.held.ravel())
        for c in range(self.mapping.first, count):
            add_to(model[c], self.transform.forward(planes[c].reshape(rows, columns)))
        return model, (x, fields, planes)

    def draw(self, work: Work) -> Floats:
        return work[2].reshape(self.mapping.offset.shape)

    def pull_back(self, work: Work, on_model: Complexes, on_planes: Floats) -> tuple[float, Floats]:
        x, fields, planes = work
        pull = on_planes.reshape(planes.shape) if on_planes.size else np.zeros(planes.shape)
        for c in range(self.mapping.first, len(planes)):
            add_to(pull[c], self.transform.adjoint(on_model[c]).ravel())
        gradient = np.empty(len(x))
        return chain(self.mapping, x, fields, planes, pull, gradient), gradient


def p_of_z(most: Any, z: Any) -> tuple[Any, Any]:
    """Return Q and U, which stay below ``most``, from Re z and Im z: numbers, or arrays of them."""
    factor = most / np.sqrt(1 + z[0] * z[0] + z[1] * z[1])
    return factor * z[0], factor * z[1]


def chain_z(most: Any, z: Any, p: Any, on_p: Any) -> tuple[Any, Any]:
    """Return the gradient on z from that on ``p``, which `p_of_z` gave. All three are pairs."""
    inverse = 1 / (1 + z[0] * z[0] + z[1] * z[1])
    factor, outward = most * np.sqrt(inverse), on_p[0] * p[0] + on_p[1] * p[1]
    return factor * on_p[0] - outward * z[0] * inverse, factor * on_p[1] - outward * z[1] * inverse


_p_of_z, _chain_z = inlined(p_of_z), inlined(chain_z)


@linked
def to_planes(mapping: Mapping, x: Floats1, fields: Floats2, planes: Floats2) -> None:
    """Set ``fields`` and ``planes``, both (1 or 3, pixels), from the variables."""
    count = fields.shape[1]
    offset = mapping.offset.reshape(fields.shape)
    scale = mapping.scale.reshape(len(mapping.scale), -1)
    values = x.reshape(scale.shape)
    for c in range(len(fields)):
        free = c - mapping.first
        change = np.zeros(count)
        if 0 <= free < len(scale):
            change = np.empty(scale.shape[1])
            for k in range(len(change)):
                change[k] = scale[free, k] * values[free, k]
            if mapping.basis_y.size:
                modes = change.reshape(len(mapping.basis_y), len(mapping.basis_x))
                change = np.dot(mapping.basis_y.T, np.dot(modes, mapping.basis_x)).ravel()
        for k in range(count):
            fields[c, k] = offset[c, k] + change[k]
    for k in range(count):
        planes[0, k] = exp(fields[0, k])
    if len(fields) == 1:
        return
    if mapping.arctan:
        for k in range(count):
            p = planes[0, k] * mapping.m_max * (0.5 + np.arctan(fields[1, k]) / np.pi)
            planes[1, k], planes[2, k] = p * np.cos(2 * fields[2, k]), p * np.sin(2 * fields[2, k])
    else:
        for k in range(count):
            z = fields[1, k], fields[2, k]
            planes[1, k], planes[2, k] = _p_of_z(planes[0, k] * mapping.m_max, z)


@linked
def chain(
    mapping: Mapping, x: Floats1, fields: Floats2, planes: Floats2, pull: Floats2, gradient: Floats1
) -> float:
    """Turn ``pull``, the gradient on the planes, into ``gradient`` on x; ``pull`` is spent.

    Returns the cost of the modes' prior, ½|x|², whose gradient it includes.
    """
    for k in range(fields.shape[1]):
        pull[0, k] *= planes[0, k]
    if len(fields) > 1:
        _chain_polarization(mapping, fields, planes, pull)
    scale = mapping.scale.reshape(len(mapping.scale), -1)
    values, out = x.reshape(scale.shape), gradient.reshape(scale.shape)
    stiffness = 1.0 if mapping.basis_y.size else 0.0
    cost = 0.0
    for free in range(len(scale)):
        on_field = pull[mapping.first + free]
        if mapping.basis_y.size:
            plane = on_field.reshape(mapping.offset.shape[1:])
            on_field = np.dot(np.dot(mapping.basis_y, plane), mapping.basis_x.T).ravel()
        for k in range(scale.shape[1]):
            out[free, k] = scale[free, k] * on_field[k] + stiffness * values[free, k]
            cost += values[free, k] ** 2
    return stiffness * cost / 2


@helper
def _chain_polarization(mapping: Mapping, fields: Floats, planes: Floats, pull: Floats) -> None:
    if mapping.arctan:
        for k in range(fields.shape[1]):
            kappa, on_q, on_u = fields[1, k], pull[1, k], pull[2, k]
            outward = on_q * planes[1, k] + on_u * planes[2, k]
            pull[0, k] += outward
            pull[1, k] = outward / ((1 + kappa * kappa) * (np.pi / 2 + np.arctan(kappa)) + 1e-300)
            pull[2, k] = 2 * (on_u * planes[1, k] - on_q * planes[2, k])
    else:
        for k in range(fields.shape[1]):
            z, p = (fields[1, k], fields[2, k]), (planes[1, k], planes[2, k])
            on_p, most = (pull[1, k], pull[2, k]), planes[0, k] * mapping.m_max
            pull[0, k] += on_p[0] * p[0] + on_p[1] * p[1]
            pull[1, k], pull[2, k] = _chain_z(most, z, p, on_p)
