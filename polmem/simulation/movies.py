"""Models that vary: a hot spot in orbit, and turbulence."""

from dataclasses import replace

import numpy as np

from polmem.core.errors import OptionError
from polmem.core.parsers import integer, number, positive, within
from polmem.core.units import (
    FWHM_PER_SIGMA,
    SECONDS_PER_DAY,
    AngleLike,
    QuantityLike,
    to_radians,
    to_seconds,
)
from polmem.simulation.models import ModelLike, as_model
from polmem.variability.movie import Movie

_START = 57854.0  # midnight on 2017-04-11, the day that `tracks` takes; movies repeat
_FRAMES_PER_ORBIT = 72
_FRAMES_PER_TIMESCALE, _MOST_FRAMES = 3, 288


def with_hot_spot(
    model: ModelLike,
    period: QuantityLike = "60min",
    *,
    share: float = 0.15,
    radius: AngleLike = "25uas",
    width: AngleLike = "15uas",
    clockwise: bool = False,
) -> Movie:
    """Return a movie of a Gaussian spot that orbits the middle of a model.

    The spot starts in the north. If the model is polarized, the spot has the polarization of a
    toroidal field.

    Parameters
    ----------
    model : Image, str or path-like
        The steady source, as an image, the path of one, or the name of a built-in or public model.
    period : float, str or Quantity, default "60min"
        The period of the orbit, in seconds if a number.
    share : float, default 0.15
        The spot's fraction of the total flux. The spot is added to the model's own flux.
    radius : str or Quantity, default "25uas"
        The radius of the orbit.
    width : str or Quantity, default "15uas"
        The FWHM of the spot.
    clockwise : bool, default False
        Whether the spot moves clockwise on the sky. By default it passes from north to east.

    Returns
    -------
    Movie
        One orbit, which repeats for as long as `polmem.simulate` observes it.
    """
    still, seconds = as_model(model), positive(to_seconds)(period, "period")
    flux = positive(number, 0.99)(share, "share") / (1 - share) * still.flux
    orbit, sigma = to_radians(radius, "radius"), to_radians(width, "width") / FWHM_PER_SIGMA
    grid, frames = still.grid, []
    if not grid.pixel / 2 < sigma < (grid.fov / 2 - abs(orbit)) / 2:
        raise OptionError(f"A field of {grid.fov} in {grid.pixel} pixels cannot hold that spot.")
    place = grid.y[:, None] - grid.centre[1] + 1j * (grid.x - grid.centre[0])
    for phase in (np.arange(_FRAMES_PER_ORBIT) + 0.5) / _FRAMES_PER_ORBIT:
        direction = np.exp((-2j if clockwise else 2j) * np.pi * phase)
        spot = np.exp(-0.5 * np.abs((place - orbit * direction) / sigma) ** 2)
        spot *= flux / spot.sum()
        p = None if still.p is None else still.p + 0.4 * spot * direction**2
        frames.append(replace(still, i=still.i + spot, p=p))
    return Movie(tuple(frames), _START, seconds / _FRAMES_PER_ORBIT)


def flickering(
    model: ModelLike,
    rms: float = 0.25,
    *,
    timescale: QuantityLike = "30min",
    length: AngleLike = "15uas",
    seed: int = 0,
) -> Movie:
    """Return a movie of a model whose brightness and polarization vary at random.

    The model is multiplied by a log-normal random field of mean 1, which imitates turbulence. A
    second field also turns the polarization angle, with an rms of half of ``rms`` in radians.

    Parameters
    ----------
    model : Image, str or path-like
        The steady source, as an image, the path of one, or the name of a built-in or public model.
    rms : float, default 0.25
        The rms of the natural logarithm of the field, at most 2.
    timescale : float, str or Quantity, default "30min"
        The time over which the field's correlation falls by a factor e, in seconds if a number.
    length : str or Quantity, default "15uas"
        The FWHM of the field's patches.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    Movie
        One day of frames, which then repeats.
    """
    from scipy import ndimage

    still, rms = as_model(model), positive(number, 2)(rms, "rms")
    seconds = positive(to_seconds)(timescale, "timescale")
    count = int(np.clip(_FRAMES_PER_TIMESCALE * SECONDS_PER_DAY / seconds, 2, _MOST_FRAMES))
    step = SECONDS_PER_DAY / count
    pixels = positive(to_radians)(length, "length") / FWHM_PER_SIGMA / still.grid.pixel
    random, memory = (
        np.random.default_rng(within(integer, 0)(seed, "seed")),
        np.exp(-step / seconds),
    )

    def patches() -> np.ndarray:
        smooth = ndimage.gaussian_filter(
            random.normal(size=(2, *still.grid.shape)), (0, pixels, pixels), mode="wrap"
        )
        return rms * smooth / np.sqrt(np.mean(smooth**2))

    fields, frames = patches(), []
    for _ in range(count):
        fields = memory * fields + np.sqrt(1 - memory**2) * patches()
        factor = np.exp(fields[0] - rms**2 / 2)
        p = None if still.p is None else still.p * factor * np.exp(1j * fields[1])
        v = None if still.v is None else still.v * factor
        frames.append(replace(still, i=still.i * factor, p=p, v=v))
    return Movie(tuple(frames), _START, step)
