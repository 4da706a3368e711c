"""Intervals on the numbers that describe an image, from the samples of its result."""

from dataclasses import dataclass

import numpy as np

from polmem.analysis.measures import measure_polarization, measure_ring
from polmem.core.beam import Beam
from polmem.core.errors import OptionError, collected_warnings
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.units import DEGREE, UAS, AngleLike, Radians, to_radians
from polmem.imaging.result.error_maps import NO_SAMPLES
from polmem.imaging.result.result import Result

_PERIODS = {"evpa_net_deg": 180, "bright_angle_deg": 360, "beta2_phase_deg": 360}
# The compact sky's prior lays a bed of faint, unpolarized flux in every sample alike. Its share of
# the flux is about the flux's scatter, within these limits: see docs/how/judging.md.
_BED = 0.01, 0.1
# Each of these is pulled by that share of its value, and by so much more from smoothing.
_SHARES = {"flux_jy": 0.0, "m_mean": 0.025, "ring_width_uas": 0.02, "beta2_amplitude": 0.04}
_FILLED_HOLE, _NET_PULL = 0.015, 0.002
_DEEPEST_DISK = 0.7  # the centre of anything that counts as a ring is darker than this
_FAINTEST_RIDGE = 0.15
_LEAST_PIXELS = 8


@dataclass(frozen=True)
class Interval:
    """A measured value with its error, as `intervals` returns it.

    Attributes
    ----------
    value : float
        The value in the image, in the unit that its key in `intervals` names.
    error : float
        Its error in the same unit, such that value ± error is a 68% interval.
    """

    value: float
    error: float

    def __str__(self) -> str:
        digits = max(0, 1 - int(np.floor(np.log10(self.error)))) if self.error > 1e-9 else 4
        return f"{self.value:.{digits}f} ± {self.error:.{digits}f}"


def intervals(
    result: Result, *, beam: Beam | None = None, max_diameter: AngleLike = "80uas"
) -> dict[str, Interval]:
    """Measure the flux, the polarization and any ring of a result, with errors.

    An error is the rms distance of the result's samples from its image. Unless the result's sky is
    ``"wide"``, the bias that the prior usually causes is added in quadrature.

    Parameters
    ----------
    result : Result
        A result that was made with ``samples``.
    beam : Beam, optional
        The resolution at which ``m_mean`` is taken. By default it is the beam of
        ``result.restored()``.
    max_diameter : str or Quantity, default "80uas"
        The largest ring to search for, as in `measure_ring`.

    Returns
    -------
    dict of str to Interval
        The quantities, whose names carry their units; those with none are fractions. `Polarization`
        and `Ring` define them. It is empty if the image has no flux.

        - Always: ``flux_jy``.
        - With linear polarization: ``m_net``, ``evpa_net_deg`` and ``m_mean``.
        - With Stokes V: ``v_net``, the total V over the total I.
        - If the image shows a ring: ``ring_diameter_uas``, ``ring_width_uas``, ``bright_angle_deg``
          and ``centre_to_ring``.
        - For a polarized ring: ``beta2_amplitude`` and ``beta2_phase_deg``.

    Raises
    ------
    OptionError
        If the result has no samples.
    """
    if not result.samples:
        raise OptionError(NO_SAMPLES)
    beam, image = beam or result.restored().beam, result.image
    if image.flux <= 0:
        return {}
    ringed = _shows_ring(image, max_diameter)
    best, *others = (
        measures(each, beam, max_diameter if ringed else None)
        for each in (image, *result.samples)
        if each.flux > 0
    )
    scatters = {
        name: _rms([distance(name, other[name], value) for other in others])
        for name, value in best.items()
        if all(name in other for other in others)  # The samples of older files have no V.
    }
    wide = result.plan is not None and result.plan.sky == "wide"
    pulls = {} if wide else _pulls(best, scatters["flux_jy"] / image.flux)
    return {
        name: Interval(best[name], float(np.hypot(scatter, pulls.get(name, 0))))
        for name, scatter in scatters.items()
    }


def _pulls(values: dict[str, float], flux_scatter: float) -> dict[str, float]:
    """Return how far a bed of faint flux moves each measure. It fills what room there is."""
    bed = float(np.clip(flux_scatter, *_BED))
    pulls = {name: (bed + more) * values[name] for name, more in _SHARES.items() if name in values}
    pulls |= {"centre_to_ring": bed + _FILLED_HOLE, "m_net": _NET_PULL}
    if "m_net" in values:  # Across the net polarization, the same pull turns it.
        pulls["evpa_net_deg"] = np.arctan2(_NET_PULL, values["m_net"]) / 2 / DEGREE
    return pulls


def measures(image: Image, beam: Beam | None, max_diameter: AngleLike | None) -> dict[str, float]:
    """Return the quantities of `intervals` for one image; with no ``max_diameter``, no ring."""
    found = {"flux_jy": image.flux}
    if image.p is not None:
        net = measure_polarization(image, beam=beam)
        found |= {"m_net": net.m_net, "evpa_net_deg": net.evpa_net / DEGREE, "m_mean": net.m_mean}
    if image.v is not None:
        found["v_net"] = float(image.v.sum() / image.flux)
    if max_diameter is not None:
        ring = measure_ring(image, max_diameter=max_diameter)
        found |= {"ring_diameter_uas": ring.diameter / UAS, "ring_width_uas": ring.width / UAS}
        found |= {"bright_angle_deg": ring.bright_angle / DEGREE}
        found |= {"centre_to_ring": ring.centre_to_ring}
        if ring.beta2 is not None:
            phase = float(np.angle(ring.beta2, deg=True))
            found |= {"beta2_amplitude": abs(ring.beta2), "beta2_phase_deg": phase}
    return found


def distance(name: str, first: float, second: float) -> float:
    """Return how far apart two values of a quantity are; for an angle, the short way round."""
    gap, period = abs(first - second), _PERIODS.get(name)
    return gap if period is None else min(gap % period, -gap % period)


def _shows_ring(image: Image, max_diameter: AngleLike) -> bool:
    """Whether the ridge has a hole, and goes most of the way round, as a double's does not."""
    if to_radians(max_diameter, "max_diameter") < _LEAST_PIXELS * image.grid.pixel:
        return False
    with collected_warnings() as doubts:
        ring = measure_ring(image, max_diameter=max_diameter)
    angles = np.radians(np.arange(0, 360, 10))
    if doubts or not ring.diameter or ring.centre_to_ring > _DEEPEST_DISK:
        return False
    # On this grid, the ridge is 10 pixels from the middle one.
    around = Grid(Radians(1.05 * ring.diameter), 21, centre=ring.centre)
    plane = image.restore(Beam(Radians(ring.diameter / 4)), grid=around).i
    ridge = plane[tuple(np.rint(10 + 10 * np.array([np.cos(angles), np.sin(angles)])).astype(int))]
    return bool(np.quantile(ridge, 0.25) > _FAINTEST_RIDGE * ridge.max())


def _rms(values: list[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if values else np.nan
