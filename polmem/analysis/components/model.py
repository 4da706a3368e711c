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

    ``table`` is an Astropy table with units and a row for each, numbered from 1. Its ``meta`` has
    the date, the frequency, the beam, the core's number, χ² and the settings. A loop yields each
    as a `Component`, so ``[*found, Component(...)]`` is a start with one more.
    """

    table: QTable

    @classmethod
    def of(cls, model: Iterable[Component]) -> Components:
        """Tabulate components that have not been fitted, and so have no errors."""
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
        """Sentences on what deserves a second look."""
        return tuple(self.table.meta.get("warnings", ()))

    @property
    def beam(self) -> Beam | None:
        """That of the data. A model from Difmap has none."""
        if "beam_mas_deg" not in self.table.meta:
            return None
        sizes = np.multiply(self.table.meta["beam_mas_deg"], [MAS, MAS, DEGREE])
        return Beam(*map(Radians, sizes))

    def image(self, grid: Grid | None = None) -> Image:
        """Draw them in Jy per pixel, unrestored, by default on a grid that holds them all."""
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
        """Return the main columns with their errors, how well they fit, and any warnings."""
        return upward.components_summary(self)

    def to_dict(self) -> dict[str, Any]:
        """Return ``components``, with units in their names, and the table's ``meta``, for JSON."""
        return {"components": plain_rows(self.table), **self.table.meta}

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the table as ``.ecsv``, or the model for Difmap as ``.mod`` or ``.mfit``."""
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
