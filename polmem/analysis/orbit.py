"""The rotation that a movie shows."""

from dataclasses import dataclass

import numpy as np

from polmem.core.errors import DataError, check_type, warn
from polmem.variability.movie import Movie

_OVERSAMPLING = 64
_LEAST_COHERENCE = 0.5
_LEAST_TURNS = 0.9  # a period errs by several per cent, so one whole turn may read as less
_LEAST_FRAMES = 3  # to a turn: at two, the sense of the motion is lost


@dataclass(frozen=True)
class Orbit:
    """The rotation that a movie shows, as `measure_orbit` returns it.

    Attributes
    ----------
    period : float
        The period, in seconds.
    clockwise : bool
        Whether the motion is clockwise on the sky.
    coherence : float
        The fraction of the change that one steady rotation explains, from 0 to 1. Below about a
        half, the movie shows no clear orbit.
    """

    period: float
    clockwise: bool
    coherence: float

    def __str__(self) -> str:
        sense = "clockwise" if self.clockwise else "counterclockwise"
        return f"{self.period / 60:.3g} min, {sense}, with a coherence of {self.coherence:.2f}"


def measure_orbit(movie: Movie) -> Orbit:
    """Measure the period and the sense of a rotation in a movie.

    It follows the side of the source that is brighter than usual, about the centroid of the mean
    image. It warns if the movie is shorter than the orbit, or if its frames are too long to follow
    the orbit.

    Parameters
    ----------
    movie : Movie
        A movie of at least four frames, such as ``result.movie``.

    Returns
    -------
    Orbit
        The period in seconds, the sense, and how well a steady rotation fits.

    Raises
    ------
    DataError
        If there are too few frames, or if the source does not change shape.
    """
    check_type(movie, "movie", Movie)
    grid, mean = movie.mean.grid, movie.mean.i / movie.mean.flux
    place = grid.y[:, None] + 1j * grid.x
    direction = np.exp(1j * np.angle(place - np.sum(mean * place)))
    sides = np.array([np.sum(frame.i * direction) / frame.flux for frame in movie.frames])
    sides -= sides.mean()
    if len(movie) < 4 or np.abs(sides).max() < 1e-9:
        raise DataError("An orbit needs four frames or more, and a source that changes shape.")
    count = _OVERSAMPLING * len(movie)
    rates = np.fft.fftfreq(count, movie.step)[1:]
    # Over part of a turn a rotation has a mean of its own, which the sides have just lost.
    norms = len(movie) - np.abs(np.fft.fft(np.ones(len(movie)), count)[1:]) ** 2 / len(movie)
    power = np.abs(np.fft.fft(sides, count)[1:]) ** 2 / norms
    rate, coherence = rates[power.argmax()], power.max() / np.sum(np.abs(sides) ** 2)
    turns = abs(rate) * movie.step * len(movie)
    if coherence >= _LEAST_COHERENCE and turns < _LEAST_TURNS:
        warn(
            f"The movie is shorter than the orbit, of which it shows about {turns:.0%}, so the "
            "period is extrapolated and any other steady drift would fit as well."
        )
    if coherence >= _LEAST_COHERENCE and len(movie) < _LEAST_FRAMES * turns:
        warn(
            f"The orbit takes under {_LEAST_FRAMES} frames, so a faster one, or one in the other "
            "sense, would look the same; use shorter frames."
        )
    return Orbit(float(1 / abs(rate)), bool(rate < 0), float(coherence))
