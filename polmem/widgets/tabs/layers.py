"""The pictures that the image tab can show, and how each is coloured."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from polmem.analysis import dirty_beam, dirty_image
from polmem.core.beam import Beam
from polmem.core.columns import Bools, Floats
from polmem.core.errors import DataError, OptionError
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.units import Radians
from polmem.data.estimates import intra_site_limit
from polmem.imaging.result.result import Result
from polmem.plots.look import Look, date_text, look_of
from polmem.plots.significance import doublings, per_beam
from polmem.plots.sky import close_view
from polmem.plots.stretch import faintest, peak_of
from polmem.widgets.tabs.state import State

VIEWS = ("image", "polarized intensity", "residual", "dirty image", "dirty beam")

_LEAST_PIXELS = 160  # fewer would give the contours corners
_BEAM_FRINGES = 24
_MOST_CONTOURS = 30


@dataclass(frozen=True, eq=False, kw_only=True)
class Layer:
    """A ``plane`` in Jy per beam, to show in colour.

    ``sky`` is the restored image, in Jy per pixel, that gives the contours and the ticks, which go
    where it is ``ticked``. ``floor`` is the fraction of its peak below which there is only noise.
    ``stretch`` is the one that suits it, and ``noise`` is the plane's, in Jy per beam. ``home`` is
    the (east, west, south, north) edges of the first view.
    """

    title: str
    name: str
    grid: Grid
    plane: Floats
    beam: Beam | None
    home: Floats
    signed: bool = False
    stretch: str = "linear"
    floor: float = 0.01
    sky: Image | None = None
    ticked: Bools | None = None
    noise: float | None = None
    date: str | None = None

    @cached_property
    def unit(self) -> tuple[str, float]:
        """The name of the unit in which the plane reads best, and its size."""
        if self.name == "beam":
            return "", 1.0
        return ("Jy/beam", 1.0) if peak_of(self.plane) >= 2 else ("mJy/beam", 1e-3)

    @cached_property
    def stokes_i(self) -> Floats:
        """The plane that is contoured."""
        return self.plane if self.sky is None else per_beam(self.sky) * self.sky.i

    @property
    def tick_power(self) -> float:
        """The power of |P| that a tick's length follows."""
        return 0.2 if self.stretch == "log" else 0.6


@dataclass(frozen=True, kw_only=True)
class Style:
    """Colours from ``low`` to ``high``, and contour ``levels``, all in Jy per beam."""

    stretch: str
    low: float
    high: float
    levels: tuple[float, ...]
    ticks: bool

    @classmethod
    def of(
        cls, layer: Layer, stretch: str, percents: dict[str, float], *, contours: bool, ticks: bool
    ) -> tuple["Style", dict[str, float]]:
        """Fill in what was left open; also return the percentages of the peak that are used."""
        stretch = stretch or ("linear" if layer.signed else layer.stretch)
        high = percents.get("high", 100.0)
        low = 100 * min(layer.floor, 1) / 3 if stretch == "log" else -high if layer.signed else 0.0
        used = {"low": low, "high": high, "lowest": 100 * layer.floor} | percents
        if used["low"] >= used["high"]:
            raise OptionError("The colour scale's minimum must be below its maximum.")
        if used["lowest"] <= 0 or (stretch == "log" and used["low"] <= 0):
            raise OptionError("The lowest contour, and a log scale's minimum, must be above zero.")
        peak = peak_of(layer.stokes_i)
        levels = (
            doublings(peak * used["lowest"] / 100, peak)[-_MOST_CONTOURS:]
            if contours
            else np.empty(0)
        )
        low, high = (used[name] / 100 * peak_of(layer.plane) for name in ("low", "high"))
        return cls(stretch=stretch, low=low, high=high, levels=tuple(levels), ticks=ticks), used


def usual_scale(result: Result) -> float:
    """Return the restoring beam, over the fitted one, at which a result is best seen."""
    beam = look_of(result, "auto", False, None).sky.beam or result.beam
    return round(beam.major / result.beam.major, 2)


def running_layer(image: Image, beam: Beam, title: str) -> Layer:
    """Return the layer of an unrestored image whose noise is not yet known."""
    return _restored(image, look_of(image.restore(beam), "auto", True, None), title)


def layer_of(state: State, view: str, scale: float) -> Layer:
    """Return one of the `VIEWS`. Until there is an image, the dirty image stands for it."""
    obs, result = state.obs, state.result
    if view == "dirty beam":
        grid = Grid(Radians(_BEAM_FRINGES / obs.uv_distance.max()), 193)
        return _dirty(dirty_beam(obs, grid), "Dirty beam", "beam", None)
    if view == "dirty image" or (view == "image" and result is None):
        grid = _first_grid(obs) if result is None else result.image.grid
        return _dirty(dirty_image(state.shown, grid), "Dirty image", "I", obs.beam)
    if result is None:
        raise DataError("There is no image yet; press Start.")
    layer = _restored(result.image, look_of(result, "auto", True, scale), obs.source.name)
    found = result.residual_statistics
    layer = replace(layer, noise=found.noise if found else None, date=date_text(result))
    if view == "residual":
        if (left := result.residual) is None:
            raise DataError("This result was saved before results had residuals.")
        layer = replace(layer, title="Residual", name="residual", signed=True, ticked=None)
        return replace(layer, grid=left.grid, plane=per_beam(left) * left.i, beam=left.beam)
    if view == "polarized intensity":
        if layer.sky is None or layer.sky.p is None:
            raise DataError("The image has Stokes I only.")
        plane = per_beam(layer.sky) * np.abs(layer.sky.p)
        return replace(layer, name="|P|", plane=plane, noise=found.pol_noise if found else None)
    return layer


def _restored(image: Image, look: Look, title: str) -> Layer:
    """Follow the choices that a figure would make, on pixels fine enough for smooth contours."""
    sky, ticked, grid = look.sky, look.ticks, image.grid
    view = look.view or close_view(sky)
    if (finer := -(-_LEAST_PIXELS // max(grid.shape))) > 1 and sky.beam is not None:
        shape = finer * grid.shape[0], finer * grid.shape[1]
        sky = image.restore(sky.beam, grid=Grid(grid.fov, shape, centre=grid.centre))
        ticked = None if ticked is None else ticked.repeat(finer, axis=0).repeat(finer, axis=1)
    plane = per_beam(sky) * sky.i
    return Layer(
        title=title,
        name="I",
        grid=sky.grid,
        plane=plane,
        beam=sky.beam,
        home=_edges(grid, view),
        stretch=look.stretch.replace("signed", "linear"),
        floor=faintest(plane) if look.lowest is None else look.lowest / peak_of(plane),
        sky=sky,
        ticked=ticked,
    )


def _dirty(image: Image, title: str, name: str, beam: Beam | None) -> Layer:
    grid, home = image.grid, _edges(image.grid, {})
    return Layer(
        title=title, name=name, grid=grid, plane=image.i, beam=beam, home=home, signed=True
    )


def _edges(grid: Grid, view: dict[str, Any]) -> Floats:
    width, height = np.broadcast_to(view.get("fov", (grid.fov, grid.pixel * grid.shape[0])), 2)
    return (
        np.repeat(view.get("centre", grid.centre), 2)
        + np.array([width, -width, -height, height]) / 2
    )


def _first_grid(obs: Observation) -> Grid:
    """Return a field twice as wide as the short baselines' fringes."""
    lengths = obs.uv_distance[obs.uv_distance > intra_site_limit(obs)]
    fringes = np.clip(2 * lengths.max() / np.percentile(lengths, 2), 8, 64)
    return Grid(Radians(fringes / lengths.max()), 257)
