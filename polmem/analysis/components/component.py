"""One component of a model, as a person gives it."""

from collections.abc import Iterable
from dataclasses import dataclass

from polmem.core.columns import assign
from polmem.core.errors import OptionError
from polmem.core.parsers import number, positive, within
from polmem.core.units import AngleLike, QuantityLike, Radians, to_jansky, to_radians

PARAMETERS = ("flux", "distance", "direction", "major", "ratio", "angle")
"""In Difmap's order. The distance and the direction are those from the origin."""


@dataclass(frozen=True, init=False)
class Component:
    """A point or a Gaussian, as one component of a model to start a fit from.

    Angles need a unit, and are kept in radians.

    Parameters
    ----------
    flux : float, str or Quantity
        The flux density, which must be positive. A bare number is in Jy.
    east, north : str or Quantity, default "0mas"
        The offset from the origin.
    major : str or Quantity, optional
        The FWHM along the major axis. Without it the component is a point.
    ratio : float, optional
        The minor axis over the major, from 0 to 1. Without it the component is round.
    angle : str or Quantity, default "0deg"
        The position angle of the major axis, east of north.
    fixed : str or list of str, optional
        The parameters that a fit must not change, from ``"flux"``, ``"distance"``, ``"direction"``,
        ``"major"``, ``"ratio"`` and ``"angle"``. The distance and the direction are those from the
        origin. By default all are free.

    Examples
    --------
    >>> import polmem
    >>> knot = polmem.analysis.Component("0.5Jy", "1mas", "-0.3mas", major="0.2mas", fixed="major")
    >>> knot.shape, knot.free
    ('round', ('flux', 'distance', 'direction'))
    """

    flux: float
    east: Radians
    north: Radians
    major: Radians | None
    ratio: float | None
    angle: Radians
    fixed: tuple[str, ...]

    def __init__(
        self,
        flux: QuantityLike,
        east: AngleLike = "0mas",
        north: AngleLike = "0mas",
        major: AngleLike | None = None,
        ratio: float | None = None,
        angle: AngleLike = "0deg",
        fixed: Iterable[str] | str = (),
    ) -> None:
        names = {fixed} if isinstance(fixed, str) else set(fixed)
        for name in names - set(PARAMETERS):
            raise OptionError(f"fixed may name {', '.join(PARAMETERS)}, but not {name!r}.")
        if major is None and ratio is not None:
            raise OptionError("A component with a ratio needs a major axis.")
        assign(
            self,
            flux=positive(to_jansky)(flux, "flux"),
            east=to_radians(east, "east"),
            north=to_radians(north, "north"),
            major=None if major is None else within(to_radians, 0)(major, "major"),
            ratio=None if ratio is None else within(number, 0, 1)(ratio, "ratio"),
            angle=to_radians(angle, "angle"),
            fixed=tuple(name for name in PARAMETERS if name in names),
        )

    @property
    def shape(self) -> str:
        """One of "point", "round" and "elliptical"."""
        return "point" if self.major is None else "round" if self.ratio is None else "elliptical"

    @property
    def free(self) -> tuple[str, ...]:
        """The parameters that a fit may change."""
        own = PARAMETERS[: {"point": 3, "round": 4, "elliptical": 6}[self.shape]]
        return tuple(name for name in own if name not in self.fixed)
