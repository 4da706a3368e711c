"""Any image or result as a map at one beam, with the noise and the samples that go with it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polmem.analysis.jets.maps import NoisyImage, Subject, opened_image
from polmem.core import resampling
from polmem.core.beam import Beam
from polmem.core.beam_algebra import BeamLike, as_beam, blur_to, excess, widened
from polmem.core.columns import Floats
from polmem.core.errors import DataError, OptionError, warn
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.parsers import positive, switch
from polmem.core.units import QuantityLike, Radians, to_jansky
from polmem.imaging.result.result import Result

_PIXELS_PER_BEAM = 2.5  # A Gaussian that is sampled more coarsely rings when it is interpolated.
_MOST_PIXELS = 4096
_SPILL = 0.002  # of the flux: if the beam would carry more past the edge, the field grows
_ROUNDING = 1e-6  # of the peak: anything fainter is left by the arithmetic, and is no noise
_MEDIAN_PER_SIGMA = 0.6745


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Restored(NoisyImage):
    """A map at ``beam``, whose noise is correlated as ``grain`` is.

    ``samples`` makes the result's other images in the same way, one at a time. ``sharpening`` is
    how much more area the noise's own beam has than the map's.
    """

    beam: Beam
    grain: Beam
    samples: Callable[[], Iterable[Image]] = tuple
    sample_count: int = 0
    sharpening: float = 1.0
    simulated: bool = False

    @property
    def per_beam(self) -> float:
        """What turns the image's values into Jy per beam."""
        return self.beam.area / self.image.grid.pixel**2


def restore(subject: Subject, beam: BeamLike | None = None, *, residuals: bool = True) -> Image:
    """Return a result or an image as a map at a chosen beam.

    A result is restored with the beam, and its residuals are added. An image that is restored
    already is smoothed to the beam, which cannot be narrower than its own. A result or an
    unrestored image gets finer pixels or a wider field if the beam needs them.

    Parameters
    ----------
    subject : Result, Image, Stack or path-like
        What to restore, or its file.
    beam : Beam, str or Quantity, optional
        The beam of the map, as a `polmem.Beam`, the FWHM of a round one, or text such as
        ``"1.2mas,0.5mas,-5deg"``. By default it is a result's fitted beam, or a restored image's
        own. An unrestored image has no default.
    residuals : bool, default True
        Whether to add a result's residual image. The residuals keep their flux, and are smoothed
        where the beam is wider than the fitted one.

    Returns
    -------
    Image
        The map. Its arrays are in Jy per pixel, and its ``write`` method writes Jy per beam.

    Examples
    --------
    >>> import polmem
    >>> restored = polmem.analysis.restore(polmem.simulation.model("jet"), "15uas")
    >>> print(restored.beam)
    15 × 15 µas at 0°

    A restored image gets only the extra blur that it needs:

    >>> print(polmem.analysis.restore(restored, "25uas,20uas,30deg").beam)
    25 × 20 µas at 30°
    """
    return restored(subject, beam, residuals=switch(residuals, "residuals")).image


def restored(
    subject: Subject,
    beam: BeamLike | None = None,
    *,
    residuals: bool = True,
    noise: QuantityLike | None = None,
) -> Restored:
    """Do what `restore` describes. A ``noise`` that is given replaces the map's own."""
    found = opened_image(subject)
    beam = own_beam(found) if beam is None else as_beam(beam)
    if isinstance(found, Result):
        sky = _of_result(found, beam, residuals)
    elif isinstance(found, NoisyImage):
        sky = _smoothed(found, beam)
    elif found.beam is not None:
        sky = _smoothed(NoisyImage(image=found, noise=0, pol_noise=0), beam)
    else:
        image = _restorer(found, beam)(found)
        sky = Restored(image=image, noise=0, pol_noise=0, beam=beam, grain=beam)
    if noise is None:
        return sky
    given = positive(to_jansky)(noise, "noise")
    return replace(sky, noise=given, pol_noise=given)


def own_beam(subject: Image | Result | NoisyImage) -> Beam:
    """Return a result's fitted beam, or that with which an image was restored."""
    if (beam := (subject.image if isinstance(subject, NoisyImage) else subject).beam) is None:
        raise OptionError("The image is a model with no beam, so give one to restore it with.")
    return beam


def round_beam(subject: Image | Result | NoisyImage) -> Beam:
    """Return the round beam of a result's area, or the least to which an image can be smoothed."""
    own = own_beam(subject)
    return Beam(
        Radians(np.sqrt(own.major * own.minor)) if isinstance(subject, Result) else own.major
    )


def _of_result(result: Result, beam: Beam, residuals: bool) -> Restored:
    restorer, kernel = _restorer(result.image, beam), excess(beam, result.beam)
    image, left = restorer(result.image), result.residual if residuals else None
    if residuals and left is None:
        warn("This result was saved before results had residuals, so none are added.")
    # Residuals cannot be sharpened, so they are smoothed only where the beam is the wider. They
    # keep their flux, which adding them in Jy per beam would multiply at a narrower one.
    if left is not None:
        left = convolved(left, kernel, image.grid, beam)
    stated = result.residual_statistics
    noises = (stated.noise, stated.pol_noise or 0) if stated else (0, 0)
    return replace(
        _with_noise(_added(image, left), beam, noises, result.beam, kernel),
        samples=lambda: (_added(restorer(each), left) for each in result.samples),
        sample_count=len(result.samples),
        sharpening=widened(result.beam, kernel).area / beam.area,
        simulated=result.provenance.simulated,
    )


def _smoothed(sky: NoisyImage, beam: Beam) -> Restored:
    image, own = sky.image, own_beam(sky)
    if (kernel := blur_to(beam, own)) is not None:
        _check_fits(beam, image.grid)
        smooth = convolved(image, kernel, image.grid, beam)
        brightest = Image(image.grid, image.i * (image.i > 5 * _rms(image.i[image.i < 0])))
        if (lost := _spill(brightest, kernel)) > 0.01:
            warn(f"A beam of {beam} carries {lost:.0%} of the flux past the edge of the image.")
        image = smooth
    return _with_noise(image, beam, (sky.noise, sky.pol_noise), own, kernel)


def convolved(image: Image, kernel: Beam | None, grid: Grid, beam: Beam) -> Image:
    """Return a smooth image on ``grid``, which ``kernel`` brings to ``beam``."""

    def change(plane: NDArray[Any]) -> NDArray[Any]:
        if kernel is not None:
            plane = resampling.convolve(plane, image.grid, image.grid, kernel)
        if grid != image.grid:
            plane = resampling.convolve(plane, image.grid, grid, None) * covered(image.grid, grid)
        return plane

    return replace(_each_plane(image, change, grid), beam=beam)


def covered(field: Grid, grid: Grid) -> Floats:
    """Return 1 for the pixels of ``grid`` that lie in ``field``, and 0 for the rest."""
    rows, columns = (
        np.abs(axis - middle) <= count * field.pixel / 2
        for axis, middle, count in zip(
            (grid.y, grid.x), field.centre[::-1], field.shape, strict=True
        )
    )
    return np.outer(rows, columns).astype(float)


def _each_plane(image: Image, change: Callable[[NDArray[Any]], NDArray[Any]], grid: Grid) -> Image:
    planes = {k: change(plane) for k in "ipv" if (plane := getattr(image, k)) is not None}
    return replace(image, grid=grid, **planes)  # type: ignore[arg-type]


def _restorer(model: Image, beam: Beam) -> Callable[[Image], Image]:
    """Return what restores ``model``, and its samples, on pixels and a field that suit ``beam``."""
    old = model.grid
    if model.beam is not None:
        raise DataError("The result's image is restored already, and so is no model.")
    split = int(np.ceil(_PIXELS_PER_BEAM * old.pixel / beam.minor))
    pixel = old.pixel / split
    rim = int(np.ceil(1.5 * beam.major / pixel))
    if max(old.shape) * split + 2 * rim > max(_MOST_PIXELS, 1.5 * max(old.shape)):
        raise OptionError(f"A beam of {beam} does not suit a model on pixels of {old.pixel}.")
    if max(old.shape) > 1 and beam.minor < old.pixel:
        warn(f"The model's pixels of {old.pixel} show as points at a beam of only {beam}.")
    rim *= split > 1 or _spill(model, beam) > _SPILL
    rows, columns = ((count - 1) * split + 1 + 2 * rim for count in old.shape)
    grid = Grid(Radians(columns * pixel), (rows, columns), centre=old.centre) if rim else old

    def spread(plane: NDArray[Any]) -> NDArray[Any]:
        points = np.zeros(grid.shape, plane.dtype)  # A model's pixels are points, not tiles.
        points[rim : rows - rim : split, rim : columns - rim : split] = plane
        return points

    return lambda image: _each_plane(image.regrid(old), spread, grid).restore(beam)


def _spill(image: Image, beam: Beam) -> float:
    """Return the share of the flux that convolving with ``beam`` carries out of the field."""
    size = np.abs(image.i)
    kept = resampling.convolve(size, image.grid, image.grid, beam).sum()
    return float(1 - kept / size.sum()) if size.any() else 0.0


def _check_fits(beam: Beam, grid: Grid) -> None:
    if beam.major > (width := Radians(grid.pixel * max(grid.shape))):
        raise OptionError(f"A beam of {beam} is wider than the image, which spans {width}.")


def _added(image: Image, residual: Image | None) -> Image:
    if residual is None:
        return image
    pairs = {k: (getattr(image, k), getattr(residual, k)) for k in "ipv"}
    return replace(
        image, **{k: a + b for k, (a, b) in pairs.items() if a is not None and b is not None}
    )


def _with_noise(
    image: Image, beam: Beam, stated: tuple[float, float], own: Beam, kernel: Beam | None
) -> Restored:
    """Take the greater of the noise that shows, and that ``stated`` before the smoothing."""
    grain = widened(own, kernel, 2)
    scale = widened(own, kernel).area / np.sqrt(own.area * grain.area)
    # Emission is positive, so the negative pixels are noise however much of the field it fills.
    empty = image.i < -_ROUNDING * np.abs(image.i).max()
    p = np.zeros(0) if image.p is None else image.p[empty]
    per_beam = beam.area / image.grid.pixel**2
    noise, pol_noise = (
        float(max(scale * figure, per_beam * _rms(values)))
        for figure, values in zip(stated, (image.i[empty], np.append(p.real, p.imag)), strict=True)
    )
    return Restored(image=image, noise=noise, pol_noise=pol_noise, beam=beam, grain=grain)


def _rms(values: Floats) -> float:
    return float(np.median(np.abs(values))) / _MEDIAN_PER_SIGMA if values.size else 0.0
