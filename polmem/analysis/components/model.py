"""A model of components as the user holds it: a table, and what can be made of that."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy import units
from astropy.table import QTable

from polmem import upward
from polmem.analysis.components.component import Component
from polmem.analysis.components.pinned import Pinned
from polmem.analysis.components.tables import plain_rows
from polmem.core.beam import Beam
from polmem.core.columns import Floats
from polmem.core.errors import OptionError, check_type
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.source import J2000, Source
from polmem.core.units import DEGREE, FWHM_PER_SIGMA, MAS, Radians
from polmem.fourier.alignment import align
from polmem.io.opening import PathLike

_PIXELS_PER_BEAM, _MARGIN_BEAMS, _MOST_PIXELS = 12, 3, 1024


@dataclass(frozen=True, eq=False, repr=False)
class Components:
    """Points and Gaussians, as `fit_components` and `read_components` return them.

    A loop over them yields each as a `Component`, so ``[*found, Component(...)]`` is a start with
    one more.

    Attributes
    ----------
    table : astropy.table.QTable
        A row for each component, with units. A fit's ``meta`` has the source, the date, the
        frequency, the beam, the core's number, χ², the settings and the warnings.

    Notes
    -----
    A fit's table has these columns. Each measured number has its 1σ error in a column such as
    ``flux_error``, and NaN stands for what was not measured. A model that was not fitted has only
    ``component``, ``flux``, ``east``, ``north``, ``major``, ``minor``, ``angle``, ``shape`` and
    ``fixed``.

    ``component``
        Its number, from 1.
    ``flux`` (Jy)
        The flux density in Stokes I.
    ``east``, ``north`` (mas)
        The position. It is from the phase centre if ``meta["absolute_positions"]`` is true.
        Otherwise the core is at the origin, or where the start had it.
    ``distance`` (mas), ``direction`` (degrees)
        The position from the core, with the direction east of north.
    ``major``, ``minor`` (mas), ``angle`` (degrees)
        The FWHMs, and the position angle of the major axis east of north.
    ``major_limit``, ``minor_limit`` (mas)
        A 2σ upper limit, given only where that axis is unresolved.
    ``brightness_temperature`` (K)
        The value at the peak. Where an axis is unresolved there is only
        ``brightness_temperature_limit``, a lower limit.
    ``polarization`` (%), ``evpa`` (degrees)
        ``|Q + iU|/I`` less the noise's bias, and its angle where it is over 2σ. They are there only
        if the polarization was fitted.
    ``shape``
        One of ``"point"``, ``"round"`` and ``"elliptical"``.
    ``fixed``
        The parameters that were fixed, with commas between them, or ``"none"``.
    """

    table: QTable

    @classmethod
    def of(cls, model: Iterable[Component]) -> Components:
        """Tabulate components that have not been fitted, and so have no errors.

        Parameters
        ----------
        model : list of Component
            One component or more.

        Returns
        -------
        Components
            The model, with the components numbered in the order given.
        """
        model = list(model) if isinstance(model, Iterable) else []
        if not model or not all(isinstance(one, Component) for one in model):
            raise OptionError("A model must be a list of one Component or more.")
        flux, east, north, major, ratio, angle = np.array(
            [(c.flux, c.east, c.north, c.major or 0, c.ratio, c.angle) for c in model], dtype=float
        ).T
        lengths = {"east": east, "north": north, "major": major, "minor": major * np.fmin(ratio, 1)}
        columns = {
            "component": np.arange(1, len(model) + 1),
            "flux": flux * units.Jy,
            **{name: values / MAS * units.mas for name, values in lengths.items()},
            "angle": np.where(np.isnan(ratio), np.nan, angle / DEGREE) * units.deg,
            "shape": [one.shape for one in model],
            "fixed": [",".join(one.fixed) or "none" for one in model],
        }
        return cls(QTable(columns))

    def __len__(self) -> int:
        return len(self.table)

    def __iter__(self) -> Iterator[Component]:
        for row in self.table:
            elliptical = row["shape"] == "elliptical"
            ratio = (
                min(float(row["minor"] / row["major"]), 1)
                if elliptical and row["major"].value
                else 1
            )
            yield Component(
                row["flux"],
                row["east"],
                row["north"],
                major=None if row["shape"] == "point" else row["major"],
                ratio=ratio if elliptical else None,
                angle=row["angle"] if elliptical else "0deg",
                fixed=() if row["fixed"] == "none" else row["fixed"].split(","),
            )

    def __repr__(self) -> str:
        return f"<{len(self)} components, {self.table['flux'].sum():.3g}>"

    def _repr_html_(self) -> str:
        return upward.components_html(self)

    @property
    def warnings(self) -> tuple[str, ...]:
        """A sentence on each thing in the fit that deserves a second look."""
        return tuple(self.table.meta.get("warnings", ()))

    @property
    def beam(self) -> Beam | None:
        """The fitted beam of the data, or None for a model that was not fitted here."""
        if "beam_mas_deg" not in self.table.meta:
            return None
        sizes = np.multiply(self.table.meta["beam_mas_deg"], [MAS, MAS, DEGREE])
        return Beam(*map(Radians, sizes))

    def image(self, grid: Grid | None = None) -> Image:
        """Draw the components.

        Parameters
        ----------
        grid : Grid, optional
            The pixels to draw on. By default they suit the beam and hold all the components. A
            model with no beam, such as one from Difmap, needs a grid.

        Returns
        -------
        Image
            The unrestored image in Jy per pixel, with Q and U if they were fitted.
        """
        meta, beam, sky = self.table.meta, self.beam, Pinned.of(list(self), MAS)
        if grid is None:
            if beam is None:
                raise OptionError("This model has no beam to choose pixels by, so give a grid.")
            room = (sky.size * FWHM_PER_SIGMA)[:, None] + _MARGIN_BEAMS * beam.major
            low, high = (sky.place - room).min(axis=0), (sky.place + room).max(axis=0)
            pixel = max(beam.minor / _PIXELS_PER_BEAM, (high - low).max() / _MOST_PIXELS)
            (columns, rows), (east, north) = np.ceil((high - low) / pixel), (high + low) / 2
            centre = Radians(east), Radians(north)
            grid = Grid(Radians(columns * pixel), (int(rows), int(columns)), centre=centre)
        check_type(grid, "grid", Grid)
        planes, p = np.array([sky[k].draw(grid) for k in range(len(sky))]), None
        if "polarization" in self.table.colnames:
            turn = np.exp(2j * self.table["evpa"].to_value("rad"))
            p = np.tensordot(
                np.nan_to_num(self.table["polarization"].to_value("") * turn), planes, 1
            )
        about = {"frequency": meta.get("frequency_hz"), "date": meta.get("date")}
        return Image(grid, planes.sum(axis=0), p, source=source_of(self), **about)

    def summary(self) -> str:
        """Describe the components in words and figures.

        Returns
        -------
        str
            The main columns with their errors, how well they fit, and any warnings.
        """
        return upward.components_summary(self)

    def to_dict(self) -> dict[str, Any]:
        """Convert the table to JSON's types.

        Returns
        -------
        dict
            The table's ``meta``, and ``components``, a list with a dict for each row. Its keys have
            their units in them, as ``flux_jy`` and ``flux_jy_error`` do. None stands for NaN.
        """
        return {"components": plain_rows(self.table), **self.table.meta}

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the table, or a model for Difmap.

        Parameters
        ----------
        path : str or path-like
            The file to write. A name that ends in ``.ecsv`` gets the whole table, and one that ends
            in ``.mod`` or ``.mfit`` gets Difmap's model, which has no errors.
        overwrite : bool, default False
            Whether to replace a file that exists.
        """
        upward.write_components(self, path, overwrite=overwrite)


def source_of(found: Components) -> Source:
    """Return the source that was fitted, at the phase centre."""
    meta = found.table.meta
    ra, dec = (Radians(meta.get(key, 0) * DEGREE) for key in ("ra_deg", "dec_deg"))
    return Source(meta.get("source", ""), ra=ra, dec=dec, equinox=meta.get("equinox", J2000))


def shift_onto(found: Components, image: Image) -> Floats:
    """Return the (east, north) that lays a fit on an image, if free phases have parted them."""
    if found.beam is None:
        return np.zeros(2)
    drawn = replace(found.image(), source=image.source)
    return np.subtract(align(drawn, image, beam=found.beam).grid.centre, drawn.grid.centre)
