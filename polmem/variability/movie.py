"""A sequence of images, evenly spaced in time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Self, TypeVar, cast

import numpy as np

from polmem import upward
from polmem.core.beam import Beam
from polmem.core.beam_algebra import at_beam, covering
from polmem.core.columns import Floats, Ints, assign
from polmem.core.errors import DataError, check_type
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.provenance import Provenance
from polmem.core.units import SECONDS_PER_DAY


@dataclass(frozen=True, eq=False, repr=False)
class Movie:
    """A sequence of images that are evenly spaced in time.

    After its last frame, the movie repeats. ``len(movie)`` counts the frames.

    Parameters
    ----------
    frames : sequence of Image
        The images, which must all have one grid and the same Stokes planes.
    start : float
        The UTC Modified Julian Date at which the first frame begins.
    step : float
        The duration of each frame, in seconds.
    """

    frames: tuple[Image, ...]
    start: float
    step: float

    def __post_init__(self) -> None:
        assign(self, frames=tuple(self.frames), start=float(self.start), step=float(self.step))
        for frame in self.frames:
            check_type(frame, "Each frame", Image)
        if len({(each.grid, each.p is None, each.v is None) for each in self.frames}) != 1:
            raise DataError("A movie needs frames that all have one grid and one set of planes.")
        if not (np.isfinite(self.start) and 0 < self.step < np.inf):
            raise DataError(f"A movie cannot start at {self.start} with steps of {self.step} s.")

    def __len__(self) -> int:
        return len(self.frames)

    def __repr__(self) -> str:
        return f"<Movie: {len(self)} frames of {self.step / 60:.3g} min, whose mean is {self.mean}>"

    @property
    def time(self) -> Floats:
        """The Modified Julian Date of the middle of each frame."""
        return self.start + (np.arange(len(self)) + 0.5) * self.step / SECONDS_PER_DAY

    @property
    def hours(self) -> Floats:
        """The middle of each frame, in UTC hours since the first day began."""
        return (self.time - np.floor(self.time[0])) * 24

    @cached_property
    def mean(self) -> Image:
        """The mean `Image`. Frames of different beams are first brought to one that covers all."""
        frames = self.frames
        if len({each.beam for each in frames}) > 1:
            beam = covering([each.beam for each in frames if each.beam is not None])
            frames = tuple(at_beam(each, beam) for each in frames)
        first = frames[0]
        names = [name for name in "ipv" if getattr(first, name) is not None]
        means = {name: sum(getattr(f, name) for f in frames) / len(self) for name in names}
        return replace(first, **means)  # type: ignore[arg-type]

    def at(self, time: float) -> Image:
        """Return the frame that shows at a given time.

        Parameters
        ----------
        time : float
            The UTC Modified Julian Date. It may lie outside the movie, which repeats.

        Returns
        -------
        Image
            The frame, with no interpolation.
        """
        return self.frames[frame_numbers(np.array([time]), self.start, self.step)[0] % len(self)]

    def restore(self, beam: Beam) -> Self:
        """Convolve every frame with a Gaussian beam, as `Image.restore` does.

        Parameters
        ----------
        beam : Beam
            The beam to convolve with.

        Returns
        -------
        Movie
            The restored frames, still in Jy per pixel.
        """
        return replace(self, frames=tuple(frame.restore(beam) for frame in self.frames))

    def write(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the movie as a FITS cube with a time axis, or as an animation.

        Parameters
        ----------
        path : path-like
            The file to write. A name that ends in ``.gif`` gives an animation, and any other a cube
            that `read_movie` reads.
        overwrite : bool, default False
            Whether to replace a file that exists. Otherwise such a file raises `polmem.FileError`.
        """
        gif = str(path).lower().endswith(".gif")
        (upward.write_animation if gif else upward.write_movie)(self, path, overwrite=overwrite)

    def _repr_html_(self) -> str:
        return upward.movie_html(self)


Sky = TypeVar("Sky", bound=Image | Movie)


def each_frame(sky: Sky, change: Callable[[Image], Image]) -> Sky:
    """Change an image, or each frame of a movie."""
    if isinstance(sky, Movie):
        return cast(Sky, Movie(tuple(map(change, sky.frames)), sky.start, sky.step))
    return cast(Sky, change(sky))


def first_frame(sky: Image | Movie) -> Image:
    """Return an image, or the first frame of a movie."""
    return sky.frames[0] if isinstance(sky, Movie) else sky


def frame_numbers(time: Floats, start: float, step: float) -> Ints:
    """Return the frame in which each Modified Julian Date falls."""
    return np.floor((time - start) * SECONDS_PER_DAY / step + 1e-6).astype(np.int64)


def predict(sky: Image | Movie, obs: Observation) -> Observation:
    """Return ``obs`` with the exact visibilities of the frame that shows at each time."""
    if not isinstance(sky, Movie):
        return obs.predicted(sky)
    numbers, exact = frame_numbers(obs.time, sky.start, sky.step) % len(sky), obs.correlations * 0
    for number in np.unique(numbers):
        now = numbers == number
        exact[now] = obs.take(now).predicted(sky.frames[number]).correlations
    return replace(obs, correlations=exact, provenance=Provenance(simulated=True))
