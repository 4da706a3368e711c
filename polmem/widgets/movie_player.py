"""Play the frames of a movie, or step through them."""

from functools import cache, partial

import ipywidgets as w

from polmem.imaging.result.result import Result
from polmem.plots import movies
from polmem.variability.movie import Movie
from polmem.widgets import controls
from polmem.widgets.panel import Panel


class MoviePlayer(Panel):
    """A panel that plays a movie, or steps through its frames.

    Each frame is drawn once, when it is first shown, and all share one colour scale.

    Parameters
    ----------
    movie : Movie or Result
        A movie, or a result that was made with ``frames``, whose frames are shown restored.

    Attributes
    ----------
    controls : dict
        The widgets by name: ``"play"``, and the slider ``"frame"``, which counts from 1.
    error : str
        The error message on show, or an empty string.
    """

    def __init__(self, movie: Movie | Result) -> None:
        self._movie, look = movies.shown(movie)
        super().__init__()
        self._drawn = cache(partial(movies.frame_png, self._movie, look=look))
        self._screen = w.Image(format="png", layout={"width": "440px", "max_width": "100%"})
        count = len(self._movie)
        (frame,) = self._watch(frame=controls.slider("Frame", "The time shown", 1, (1, count, 1)))
        play = self.controls["play"] = w.Play(
            1, min=1, max=count, interval=movies.FRAME_MILLISECONDS, repeat=True
        )
        play.tooltip = "Play or pause"
        w.link((play, "value"), (frame, "value"), transform=(float, round))
        self._open(controls.row(play, frame), self._alert, self._screen, self._caption)

    @property
    def picture(self) -> bytes:
        """The frame on show, as the bytes of a PNG file."""
        return bytes(self._screen.value)

    def _render(self) -> None:
        number = round(self.controls["frame"].value) - 1
        self._screen.value = self._drawn(number)
        self._caption.value = (
            f"{self._movie.frames[number].flux:.3g} Jy; "
            f"a frame lasts {self._movie.step / 60:.3g} min."
        )
