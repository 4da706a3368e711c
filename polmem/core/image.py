"""A picture of the sky in total intensity and polarization."""

import datetime
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from os import PathLike
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from polmem import upward
from polmem.core import resampling
from polmem.core.beam import Beam
from polmem.core.columns import Complexes, Floats, assign, frozen
from polmem.core.errors import DataError, OptionError, check_type, warn
from polmem.core.grid import Grid
from polmem.core.source import Source, is_placed, north, offset
from polmem.core.units import AngleLike, Radians, format_angle, to_radians

_NO_OFFSET = 1e-3  # of a pixel: degrees in double precision, and their precession, err by less
_MOST_FIELDS_AWAY = 100  # an image further off is of another source, or from another catalogue


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """An image of the sky in total intensity and, optionally, polarization.

    Each pixel is a point sample in Jy per pixel, even after the image has been restored with a
    beam. An image cannot be changed: its methods return a new one. It draws itself in Jupyter.

    Parameters
    ----------
    grid : Grid
        The pixels. Each plane must have the shape ``grid.shape``.
    i : ndarray
        Stokes I, in Jy per pixel.
    p : complex ndarray, optional
        The linear polarization P = Q + iU, in Jy per pixel.
    v : ndarray, optional
        Stokes V, in Jy per pixel.
    source : Source, optional
        The name of the source and the position of the phase centre. By default it has neither.
    frequency : float, optional
        The observing frequency, in Hz.
    beam : Beam, optional
        The beam with which the image has been restored. ``None`` means that it is unrestored.
    date : str, optional
        The day on which the observation began, such as ``"2017-04-11"``.

    Examples
    --------
    >>> import numpy as np
    >>> import polmem
    >>> i = np.full((32, 32), 1 / 32**2)
    >>> image = polmem.Image(polmem.Grid("64uas", 32), i, 0.1j * i)
    >>> image
    <Image: 32 × 32 over 64 µas, 1 Jy, polarized>
    >>> print(f"m = {image.m[0, 0]:.2f}, EVPA = {np.degrees(image.evpa[0, 0]):.0f} deg")
    m = 0.10, EVPA = 45 deg
    """

    grid: Grid
    i: Floats
    p: Complexes | None = None
    _: KW_ONLY
    v: Floats | None = None
    source: Source = field(default_factory=Source)
    frequency: float | None = None
    beam: Beam | None = None
    date: str | None = None

    def __post_init__(self) -> None:
        for name, dtype in (("i", np.float64), ("p", np.complex128), ("v", np.float64)):
            if getattr(self, name) is None:
                continue
            plane = frozen(getattr(self, name), dtype)
            if plane.shape != self.grid.shape:
                raise DataError(f"Plane {name} is {plane.shape}, but the grid {self.grid.shape}.")
            if not np.isfinite(plane).all():
                raise DataError(f"Plane {name} of the image holds values that are not finite.")
            assign(self, **{name: plane})
        if self.date is not None:
            try:
                assign(self, date=datetime.date.fromisoformat(str(self.date)).isoformat())
            except ValueError:
                raise OptionError(f"date must be as '2017-04-11', not {self.date!r}.") from None

    def __repr__(self) -> str:
        rows, columns = self.grid.shape
        kind = "Stokes I" if self.p is None else "polarized"
        return f"<Image: {columns} × {rows} over {self.grid.fov}, {self.flux:.4g} Jy, {kind}>"

    @property
    def flux(self) -> float:
        """The total flux density of Stokes I, in Jy."""
        return float(self.i.sum())

    @property
    def m(self) -> Floats:
        """The fractional linear polarization ``|P|/I`` of each pixel, or 0 where I ≤ 0."""
        return np.divide(
            np.abs(self._polarization()), self.i, out=np.zeros(self.grid.shape), where=self.i > 0
        )

    @property
    def evpa(self) -> Floats:
        """The polarization angle χ of each pixel, in radians east of north, from −π/2 to π/2."""
        return np.angle(self._polarization()) / 2

    def restore(self, beam: Beam, *, grid: Grid | None = None) -> Self:
        """Convolve every plane with a Gaussian beam.

        An image that is restored already is blurred again, and records the combination of the two
        beams. To bring such an image to a given beam, use `polmem.analysis.restore`.

        Parameters
        ----------
        beam : Beam
            The beam to convolve with.
        grid : Grid, optional
            The pixels on which to sample the result. By default they are the image's own.

        Returns
        -------
        Image
            The restored image, still in Jy per pixel. Multiply by ``beam.area / grid.pixel**2`` for
            Jy per beam.

        Examples
        --------
        >>> import polmem
        >>> restored = polmem.simulation.model("ring").restore(polmem.Beam("20uas"))
        >>> print(restored.beam)
        20 × 20 µas at 0°
        >>> round(restored.flux, 2)
        1.0
        """
        grid = grid or self.grid
        check_type(beam, "beam", Beam)
        check_type(grid, "grid", Grid)
        blurred = self._map(lambda plane: resampling.convolve(plane, self.grid, grid, beam), grid)
        return replace(blurred, beam=beam if self.beam is None else _combined(self.beam, beam))

    def shift(self, east: AngleLike, north: AngleLike) -> Self:
        """Move the emission within the same grid, by any fraction of a pixel.

        It warns if over 1% of the flux leaves the field.

        Parameters
        ----------
        east, north : str or Quantity
            The angles by which to move the emission, such as ``"5uas"``.

        Returns
        -------
        Image
            The shifted image.
        """
        x, y = self.grid.centre
        centre = Radians(x + to_radians(east, "east")), Radians(y + to_radians(north, "north"))
        moved = Grid(self.grid.fov, self.grid.shape, centre=centre)
        _warn_of_loss(self.i, moved, self.grid)
        return self._map(
            lambda plane: resampling.convolve(plane, moved, self.grid, None), self.grid
        )

    def regrid(self, grid: Grid) -> Self:
        """Move the image to other pixels, conserving its flux.

        It warns if over 1% of the flux falls outside the new field.

        Parameters
        ----------
        grid : Grid
            The new pixels.

        Returns
        -------
        Image
            The image on ``grid``, in Jy per new pixel.
        """
        check_type(grid, "grid", Grid)
        if grid == self.grid:
            return self
        _warn_of_loss(self.i, self.grid, grid)
        return self._map(lambda plane: resampling.regrid(plane, self.grid, grid), grid)

    def referred_to(self, source: Source, *, name: str = "image") -> Self:
        """Return the same sky with its offsets measured from another phase centre.

        Only the centre of the grid changes, unless the equinoxes differ, when the image and its
        polarization angles are also rotated. The image stays as it is if it or ``source`` has no
        position. It also stays, with a warning, if it lies over a hundred times its own width away,
        since it cannot then be of the same field.

        Parameters
        ----------
        source : Source
            The new phase centre, such as ``obs.source``.
        name : str, default "image"
            What any warning calls the image.

        Returns
        -------
        Image
            The image, placed relative to ``source``.
        """
        check_type(source, "source", Source)
        if not (is_placed(self.source) and is_placed(source)):
            return self
        grid, apart = self.grid, offset(self.source, source)
        width, distance = grid.pixel * max(grid.shape), abs(apart)
        near = distance <= _MOST_FIELDS_AWAY * width
        said = f"The centre of the {name} is {format_angle(distance)} from the phase centre"
        if distance <= max(
            self.source.rounding or 0, source.rounding or 0, _NO_OFFSET * grid.pixel
        ):
            apart = 0
        elif not near:
            warn(f"{said}, too far to be of the same field, so the two are taken to coincide.")
        if not near or not (apart or self.source.equinox != source.equinox):
            return self
        image = self
        if self.source.equinox != source.equinox:
            image = _turned(self, north(self.source) / north(source))
        middle = complex(*image.grid.centre[::-1]) + apart
        if min(abs(apart), max(abs(middle.real), abs(middle.imag))) > width / 2:
            warn(f"{said}, which lies outside it; it was placed by its coordinates.")
        centre = Radians(middle.imag), Radians(middle.real)
        return replace(
            image,
            grid=Grid(image.grid.fov, image.grid.shape, centre=centre),
            source=replace(source, name=self.source.name),
        )

    def write(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the image as a FITS cube of Stokes I, Q, U and V, or as a Difmap model.

        The cube is in JY/PIXEL, or in JY/BEAM if the image is restored. `read_image` reads it.

        Parameters
        ----------
        path : path-like
            The file to write. A name that ends in ``.mod`` or ``.mfit`` gives a Difmap model of
            Stokes I, for which the image must be unrestored.
        overwrite : bool, default False
            Whether to replace a file that exists. Otherwise such a file raises `polmem.FileError`.
        """
        upward.write_image(self, path, overwrite=overwrite)

    def _repr_png_(self) -> bytes:
        return upward.image_png(self)

    def _polarization(self) -> Complexes:
        if self.p is None:
            raise DataError("The image has Stokes I only, and no polarization.")
        return self.p

    def _map(self, change: Callable[[NDArray[Any]], NDArray[Any]], grid: Grid) -> Self:
        p, v = (None if plane is None else change(plane) for plane in (self.p, self.v))
        return replace(self, grid=grid, i=change(self.i), p=p, v=v)


SomeImage = TypeVar("SomeImage", bound=Image)


def _turned(image: SomeImage, turn: complex) -> SomeImage:
    """Add the argument of ``turn`` to every position angle, on a grid that holds the corners."""
    old = image.grid
    places = (old.y[:, None] + 1j * old.x).ravel() * turn
    rows, columns = (int(np.ptp(axis) / old.pixel) + 3 for axis in (places.real, places.imag))
    # With counts of the old parity, the middle pixels fall on new ones and stay sharp.
    rows, columns = rows + (rows + old.shape[0]) % 2, columns + (columns + old.shape[1]) % 2
    centre = Radians(places.imag.mean()), Radians(places.real.mean())
    grid = Grid(Radians(columns * old.pixel), (rows, columns), centre=centre)

    def turned(plane: Floats) -> Floats:
        return resampling.deposit(plane.ravel(), places.imag, places.real, grid)

    p, v, beam = image.p, image.v, image.beam
    return replace(
        image,
        grid=grid,
        i=turned(image.i),
        p=None if p is None else (turned(p.real) + 1j * turned(p.imag)) * turn**2,
        v=None if v is None else turned(v),
        beam=beam and Beam(beam.major, beam.minor, Radians(beam.angle + np.angle(turn))),
    )


def _warn_of_loss(plane: Floats, old: Grid, new: Grid) -> None:
    total = np.abs(plane).sum()
    lost = total - resampling.regrid(np.abs(plane), old, new).sum()
    if lost > 0.01 * total:
        warn(f"{lost / total:.0%} of the image's flux lies outside the new {new.fov} field.")


def _combined(first: Beam, second: Beam) -> Beam:
    """Return the convolution of two beams: their second moments add."""
    total = sum((b.major**2 + b.minor**2) / 2 for b in (first, second))
    stretch = sum((b.major**2 - b.minor**2) / 2 * np.exp(2j * b.angle) for b in (first, second))
    major, minor = np.sqrt(total + abs(stretch)), np.sqrt(total - abs(stretch))
    return Beam(Radians(major), Radians(minor), Radians(np.angle(stretch) / 2 % np.pi))
