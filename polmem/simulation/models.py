"""Simple polarized sources that need no download."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from polmem import datasets
from polmem.core.columns import Floats
from polmem.core.errors import OptionError
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.source import Source
from polmem.core.units import (
    DEGREE,
    FWHM_PER_SIGMA,
    UAS,
    AngleLike,
    QuantityLike,
    Radians,
    to_hertz,
    to_jansky,
    to_radians,
)

M87 = Source("M87", ra="187.7059308deg", dec="12.3911233deg")
"""The position of M87."""
SGRA = Source("Sgr A*", ra="266.4168371deg", dec="-29.0078106deg")
"""The position of Sgr A*."""

# A shape takes offsets along and across its axis, and its width, all in units of its size.
Shape = Callable[[Floats, Floats, float], Floats]


def _bell(offset: Floats, fwhm: float) -> Floats:
    return np.exp(-0.5 * (offset * FWHM_PER_SIGMA / fwhm) ** 2)


def _blob(along: Floats, across: Floats, fwhm: float) -> Floats:
    return _bell(np.hypot(along, across), fwhm) / fwhm**2


def _ring(along: Floats, across: Floats, width: float) -> Floats:
    return _bell(np.hypot(along, across) - 0.5, width)


def _crescent(along: Floats, across: Floats, width: float) -> Floats:
    return _ring(along, across, width) * (1 + 0.7 * np.cos(np.arctan2(across, along)))


def _disk(along: Floats, across: Floats, width: float) -> Floats:
    return 1 - np.tanh((np.hypot(along, across) - 0.5) * 2 / width)


def _gaussian(along: Floats, across: Floats, width: float) -> Floats:
    return _bell(along, 1) * _bell(across, width)


def _double(along: Floats, across: Floats, width: float) -> Floats:
    return 2 * _blob(along + 0.5, across, width) + _blob(along - 0.5, across, width)


def _jet(along: Floats, across: Floats, width: float) -> Floats:
    """A core, then knots that fade, widen and stray from the axis."""
    knots = ((0, 0, 1), (0.3, 0.02, 0.7), (0.62, -0.04, 0.6), (1, 0.05, 0.5))
    blobs = [
        flux * _blob(along + 0.4 - out, across - off, width * (1 + 0.6 * out))
        for out, off, flux in knots
    ]
    return np.sum(blobs, axis=0)


class _Defaults(NamedTuple):
    shape: Shape
    size_uas: float
    width_in_sizes: float
    angle_deg: float
    field: str
    origin: float = 0  # of the field, along the axis; a jet's is upstream of its core


_MODELS = {
    "ring": _Defaults(_ring, 42, 0.25, 0, "toroidal"),
    "crescent": _Defaults(_crescent, 42, 0.25, 170, "spiral"),
    "disk": _Defaults(_disk, 50, 0.1, 0, "radial"),
    "gaussian": _Defaults(_gaussian, 35, 0.7, 30, "uniform"),
    "double": _Defaults(_double, 40, 0.35, 60, "uniform"),
    "jet": _Defaults(_jet, 70, 0.15, 290, "toroidal", origin=-0.8),
}
MODELS = tuple(_MODELS)
"""The names that `model` knows."""

# The magnetic field's angle from the outward direction; a uniform field has none.
_PITCH = {"radial": 0, "toroidal": 90 * DEGREE, "spiral": 45 * DEGREE, "uniform": None}
_FOV_IN_SIZES = 3
_V_REVERSAL = 0.2  # in sizes: V/I is near its full value on a ring, and in a jet's core

ModelLike = Image | str | PathLike[str]


def model(
    name: str,
    *,
    flux: QuantityLike = 1.0,
    size: AngleLike | None = None,
    width: AngleLike | None = None,
    angle: AngleLike | None = None,
    m: float = 0.2,
    v: float = 0.0,
    field: str | None = None,
    fov: AngleLike | None = None,
    npix: int = 128,
    source: Source = M87,
    frequency: QuantityLike = "230GHz",
) -> Image:
    """Return a simple polarized model image.

    The default sizes suit the Event Horizon Telescope.

    Parameters
    ----------
    name : str
        One of `MODELS`. Each is listed with the meanings and defaults of its arguments:

        - ``"ring"``: ``size`` is the diameter (42 µas) and ``width`` the FWHM of the ring (0.25 of
          the size). The field is toroidal.
        - ``"crescent"``: the same ring, brighter on the side towards ``angle`` (170°). The field is
          spiral.
        - ``"disk"``: ``size`` is the diameter (50 µas) and ``width`` that of the soft edge (0.1 of
          the size). The field is radial.
        - ``"gaussian"``: ``size`` is the FWHM (35 µas) along ``angle`` (30°), and ``width`` the
          FWHM across it (0.7 of the size). The field is uniform.
        - ``"double"``: two Gaussians, ``size`` apart (40 µas), each of FWHM ``width`` (0.35 of the
          size). The fainter has half the flux of the other, and lies towards ``angle`` (60°). The
          field is uniform.
        - ``"jet"``: a core of FWHM ``width`` (0.15 of the size) and three knots that fade and widen
          towards ``angle`` (290°). ``size`` is the distance from the core to the last knot (70
          µas). The field is toroidal.

    flux : float, str or Quantity, default 1
        The total flux density, in Jy if a number.
    size : str or Quantity, optional
        The overall angular size, as defined above.
    width : str or Quantity, optional
        The angular width of the model's features, as defined above.
    angle : str or Quantity, optional
        The direction of the bright side, the axis or the jet, east of north. For a ring or a disk
        it is 0° by default.
    m : float, default 0.2
        The fractional linear polarization of every pixel, from 0 to 1.
    v : float, default 0
        The fractional circular polarization V/I on the side towards ``angle``. It passes smoothly
        to the opposite value on the other side. With 0 the image has no Stokes V.
    field : {"radial", "toroidal", "spiral", "uniform"}, optional
        The pattern of the magnetic field, to which the polarization is perpendicular. The first
        three are about the centre, or a jet's apex, and a spiral is at 45° to the radius. A uniform
        field lies along ``angle``.
    fov : str or Quantity, optional
        The field of view. By default it is three times ``size``.
    npix : int, default 128
        The number of pixels along each side.
    source : Source, optional
        The position on the sky. By default it is `M87`.
    frequency : float, str or Quantity, default "230GHz"
        The observing frequency, in Hz if a number.

    Returns
    -------
    Image
        The unrestored model, in Jy per pixel.

    Examples
    --------
    >>> import polmem
    >>> polmem.simulation.model("crescent", flux=0.6)
    <Image: 128 × 128 over 126 µas, 0.6 Jy, polarized>
    >>> polmem.simulation.model("jet", size="4mas", angle="65deg", frequency="15GHz")
    <Image: 128 × 128 over 12 mas, 1 Jy, polarized>
    """
    if name not in _MODELS:
        raise OptionError(f"There is no model {name!r}, only {', '.join(MODELS)}.")
    usual = _MODELS[name]
    field = field or usual.field
    if field not in _PITCH:
        raise OptionError(f"field must be one of {', '.join(_PITCH)}, not {field!r}.")
    if not 0 <= m <= 1:
        raise OptionError(f"m must be from 0 to 1, not {m}.")
    if not m**2 + v**2 <= 1:
        raise OptionError(f"m² + v² must be at most 1, and m is {m} and v {v}.")
    extent = _angle(size, "size", usual.size_uas * UAS)
    thickness = _angle(width, "width", usual.width_in_sizes * extent)
    axis = _angle(angle, "angle", usual.angle_deg * DEGREE)
    total, hertz = to_jansky(flux, "flux"), to_hertz(frequency, "frequency")
    if min(extent, thickness, total, hertz) <= 0:
        raise OptionError("A model's size, width, flux and frequency must all be positive.")
    grid = Grid(_angle(fov, "fov", _FOV_IN_SIZES * extent), npix)
    if grid.pixel > min(extent, thickness) or grid.fov < extent:
        raise OptionError(
            f"A {grid.fov} field of {grid.pixel} pixels cannot hold a {name} of size {extent} and "
            f"width {thickness}; change fov or npix."
        )

    # As north + i·east, a position's argument is its position angle.
    place = (grid.y[:, None] + 1j * grid.x[None, :]) * np.exp(-1j * axis) / extent
    i = usual.shape(place.real, place.imag, thickness / extent)
    i *= total / i.sum()
    pitch = _PITCH[field]
    magnetic = axis if pitch is None else axis + np.angle(place - usual.origin) + pitch
    # The usual source only says where to observe it: against data, it lies at their centre.
    source = replace(source, rounding=Radians(np.pi)) if source is M87 else source
    circular = v * i * np.tanh(place.real / _V_REVERSAL) if v else None
    linear = -m * i * np.exp(2j * magnetic)
    return Image(grid, i, linear, v=circular, source=source, frequency=hertz)


def as_model(given: ModelLike) -> Image:
    """Accept an image, the name of a built-in or a public model, or the path of an image."""
    if isinstance(given, Image):
        return given
    if not isinstance(given, str | PathLike):
        raise OptionError(f"model must be an Image, a name or a path, not {type(given).__name__}.")
    if isinstance(given, str) and given in MODELS:
        return model(given)
    if not Path(given).exists() and given in datasets.catalog():
        given = datasets.fetch(str(given))
    if not Path(given).exists():
        raise OptionError(f"The model {given} is neither a file nor one of {', '.join(MODELS)}.")
    from polmem.io.images.files import read_image

    return read_image(given)


def _angle(given: AngleLike | None, name: str, default: float) -> Radians:
    return Radians(default) if given is None else to_radians(given, name)
