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
    """The measures of a ring, as `measure_ring` returns them.

    The ridge is the brightest point on each ray from the centre. Angles are floats in radians that
    print with a unit.

    Attributes
    ----------
    centre : (float, float)
        The (east, north) offset of the point from which the ridge is most nearly equidistant.
    diameter : float
        Twice the mean distance from the centre to the ridge.
    width : float
        The mean FWHM across the ridge, with any restoring beam and the blur of the measurement
        taken out in quadrature.
    bright_angle : float
        The brightness-weighted mean direction of the ridge, east of north, from 0 to 2π.
    centre_to_ring : float
        The brightness at the centre over that of the ridge. A value near 1 means that there is no
        ring.
    beta2 : complex or None
        Σ P·exp(−2iφ) / Σ I, where φ is the position angle about the centre. It is positive for
        radial polarization and negative for azimuthal, and ``None`` without polarization.
    """

    centre: tuple[Radians, Radians]
    diameter: Radians
    width: Radians
    bright_angle: Radians
    centre_to_ring: float
    beta2: complex | None


@dataclass(frozen=True, kw_only=True)
class Polarization:
    """The linear polarization of a whole image, as `measure_polarization` returns it.

    Attributes
    ----------
    m_net : float
        The net fraction ``|Σ P| / Σ I``, which a telescope that does not resolve the source would
        see.
    evpa_net : float
        The polarization angle of Σ P, in radians east of north.
    m_mean : float
        The mean fraction ``Σ |P| / Σ I``, which depends on the resolution.
    """

    m_net: float
    evpa_net: Radians
    m_mean: float


@serial_blas
def measure_ring(image: Image, *, max_diameter: AngleLike = "80uas") -> Ring:
    """Measure the diameter, width, asymmetry and polarization pattern of a ring.

    The image is blurred by a sixteenth of ``max_diameter``, and then followed along rays from the
    centre about which it is roundest. Any image gives numbers, so check ``centre_to_ring`` to see
    whether it shows a ring.

    Parameters
    ----------
    image : Image
        The image, restored or not, such as ``result.image``.
    max_diameter : str or Quantity, default "80uas"
        The largest diameter to search. A warning says if the ring seems to be larger.

    Returns
    -------
    Ring
        The measures, with angles in radians.

    Examples
    --------
    >>> import polmem
    >>> ring = polmem.analysis.measure_ring(polmem.simulation.model("ring", size="42uas"))
    >>> print(ring.diameter)
    41.9... µas
    >>> round(abs(ring.beta2), 1)
    0.2
    """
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
    """Measure the net and the mean linear polarization of an image.

    Parameters
    ----------
    image : Image
        A polarized image, such as ``result.image``.
    beam : Beam, optional
        The resolution at which the mean fraction is taken; the EHT quotes it at ``Beam("20uas")``.
        A restored image gets only the extra blur that brings it to this beam. By default the image
        is not blurred.

    Returns
    -------
    Polarization
        The net fraction and its angle, and the mean fraction.

    Raises
    ------
    DataError
        If the image has no polarization, or no positive flux.

    Examples
    --------
    The polarization of a symmetric ring cancels in the sum, though each pixel has 20%:

    >>> import polmem
    >>> found = polmem.analysis.measure_polarization(polmem.simulation.model("ring", m=0.2))
    >>> round(found.m_net, 2), round(found.m_mean, 2)
    (0.0, 0.2)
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
