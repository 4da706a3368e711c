"""Numbers that describe one image: its ring and its polarization."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from polmem.core.beam import Beam
from polmem.core.beam_algebra import at_beam
from polmem.core.columns import Floats
from polmem.core.errors import DataError, OptionError, check_type, warn
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.units import AngleLike, Radians, to_radians
from polmem.fourier.alignment import widest
from polmem.threads import serial_blas

# A ring is measured on pixels of its own, 80 across the largest diameter. These are in such pixels.
_LARGEST_DIAMETER = 80
_BLUR = 5
_HOLE_RADIUS = 5
_SEARCH = 15
_RADII = np.arange(0, _LARGEST_DIAMETER / 2, 0.25)
_ANGLES = np.radians(np.arange(0, 360, 5))
_BRIGHT_FRACTION = 0.2
_MOST_CUT_OFF = 0.1  # of the rays: a jet beside a ring takes fewer


@dataclass(frozen=True, kw_only=True)
class Ring:
    """A ring, measured along rays from its centre.

    Attributes:
        centre: The (east, north) point from which the ridge is most nearly equidistant.
        diameter: Twice the mean distance to the ridge.
        width: The mean FWHM of the ridge, less any restoring beam and the measurement's blur.
        bright_angle: The direction of the bright side, east of north, from 0 to 2π.
        centre_to_ring: The brightness at the centre over that of the ridge; near 1 is no ring.
        beta2: Σ P·exp(−2iφ) / Σ I, with φ the angle about the centre: positive for radial
            polarization and negative for azimuthal. ``None`` without polarization.
    """

    centre: tuple[Radians, Radians]
    diameter: Radians
    width: Radians
    bright_angle: Radians
    centre_to_ring: float
    beta2: complex | None


@dataclass(frozen=True, kw_only=True)
class Polarization:
    """The polarization of a whole image.

    Attributes:
        m_net: |Σ P| / Σ I, which a telescope that does not resolve the source would see.
        evpa_net: The angle of Σ P, east of north.
        m_mean: Σ |P| / Σ I, which depends on the resolution.
    """

    m_net: float
    evpa_net: Radians
    m_mean: float


@serial_blas
def measure_ring(image: Image, *, max_diameter: AngleLike = "80uas") -> Ring:
    """Find the ring in an image, after blurring it by a sixteenth of ``max_diameter``."""
    _require_flux(image)
    pixel = to_radians(max_diameter, "max_diameter") / _LARGEST_DIAMETER
    if _LARGEST_DIAMETER * pixel < 4 * image.grid.pixel:
        raise OptionError(f"max_diameter must span at least four of the {image.grid.pixel} pixels.")
    blur = widest(Beam(Radians(_BLUR * pixel)), image.beam)
    whole = at_beam(image, blur)
    rows, columns = np.nonzero(whole.i > _BRIGHT_FRACTION * whole.i.max())
    middle = Radians(whole.grid.x[columns].mean()), Radians(whole.grid.y[rows].mean())
    count = _LARGEST_DIAMETER + 2 * (_SEARCH + _BLUR) + 1
    window = Grid(Radians(count * pixel), count, centre=middle)
    plane = at_beam(replace(image, p=None, v=None), blur, window).i

    coarse = _by_roundness(plane, np.full((1, 2), count // 2), _SEARCH, 3)
    centre = _by_roundness(plane, coarse[:4], 2, 1)[0]
    rays = _rays(plane, centre[None])[0]
    ridge, radii = rays.max(axis=1), _RADII[rays.argmax(axis=1)]
    if np.mean(radii == _RADII[-1]) > _MOST_CUT_OFF:
        warn(
            f"The source still brightens at a diameter of {Radians(_LARGEST_DIAMETER * pixel)}, "
            "so any ring is larger than was searched; give a larger max_diameter."
        )
    blur_squared = (blur.major**2 + blur.minor**2) / 2 / pixel**2
    east, north = middle + np.array([-1, 1]) * (centre[::-1] - count // 2) * pixel
    beta2 = None
    if whole.p is not None:
        azimuth = np.arctan2(whole.grid.x[None, :] - east, whole.grid.y[:, None] - north)
        beta2 = complex(np.sum(whole.p * np.exp(-2j * azimuth)) / whole.flux)
    return Ring(
        centre=(Radians(east), Radians(north)),
        diameter=Radians(2 * radii.mean() * pixel),
        width=Radians(np.sqrt(max(_widths(rays).mean() ** 2 - blur_squared, 0)) * pixel),
        bright_angle=Radians(np.angle(ridge @ np.exp(1j * _ANGLES)) % (2 * np.pi)),
        centre_to_ring=float(rays[:, _RADII < _HOLE_RADIUS].mean() / ridge.mean()),
        beta2=beta2,
    )


def measure_polarization(image: Image, *, beam: Beam | None = None) -> Polarization:
    """Return the net and mean polarization, the mean as ``beam`` shows it if one is given.

    The EHT quotes the mean at ``Beam("20uas")``. A restored image gets only the blur that it lacks.
    """
    _require_flux(image)
    blurred = image if beam is None else at_beam(image, beam)
    if image.p is None or blurred.p is None:
        raise DataError("The image has Stokes I only, and no polarization to measure.")
    net = image.p.sum() / image.flux
    return Polarization(
        m_net=float(abs(net)),
        evpa_net=Radians(np.angle(net) / 2),
        m_mean=float(np.abs(blurred.p).sum() / image.flux),
    )


def _require_flux(image: Image) -> None:
    check_type(image, "image", Image)
    if image.flux <= 0:
        raise DataError(f"The image holds {image.flux:g} Jy, so there is nothing to measure.")


def _rays(plane: Floats, centres: Floats) -> Floats:
    """Return the brightness as (centres, angles, radii), for centres given as (row, column)."""
    steps = np.multiply.outer([np.cos(_ANGLES), -np.sin(_ANGLES)], _RADII)
    return ndimage.map_coordinates(plane, centres.T[..., None, None] + steps[:, None], order=1)


def _by_roundness(plane: Floats, near: Floats, reach: int, step: int) -> Floats:
    """Try centres around each of ``near``, and sort them by how much the ridge's radius varies."""
    offsets = np.arange(-reach, reach + 1, step)
    around = np.stack(np.meshgrid(offsets, offsets), axis=-1)
    trials = np.unique((near[:, None, None] + around).reshape(-1, 2), axis=0)
    radii = _RADII[_rays(plane, trials).argmax(axis=2)]
    mean = radii.mean(axis=1)
    # From a bright spot every ray peaks at once, which is round but no ring.
    return trials[np.argsort(radii.std(axis=1) / np.maximum(mean, 1) + (mean < _HOLE_RADIUS))]


def _widths(rays: Floats) -> Floats:
    """Return the unbroken length of each ray, about its peak, that is above half the peak."""
    faint = rays < rays.max(axis=1, keepdims=True) / 2
    stretch = np.cumsum(faint, axis=1)
    of_peak = np.take_along_axis(stretch, rays.argmax(axis=1)[:, None], axis=1)
    return ((stretch == of_peak) & ~faint).sum(axis=1) * _RADII[1]
