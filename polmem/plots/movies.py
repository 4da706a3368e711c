"""A movie as a sheet of frames, and as an animation."""

from base64 import b64encode
from io import BytesIO
from math import ceil
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from polmem.core.errors import OptionError, check_type
from polmem.core.grid import Grid
from polmem.core.parsers import integer, within
from polmem.imaging.result.result import Result
from polmem.io.atomic import atomic_write
from polmem.io.opening import PathLike
from polmem.plots import sky
from polmem.plots.figures import SCREEN_DPI, png_bytes
from polmem.plots.significance import Significance, per_beam
from polmem.variability.movie import Movie, each_frame

FRAME_MILLISECONDS = 150
_COLUMNS = 6
_MOST_PIXELS = 400  # about as many as a frame has on the screen


def shown(source: Movie | Result) -> tuple[Movie, dict[str, Any]]:
    """Return the frames, restored if they are a result's, and a look that suits all of them."""
    check_type(source, "movie", Movie, Result)
    if isinstance(source, Result):
        if source.movie is None:
            raise OptionError("The result has no movie: image with frames=24 or so.")
        frames, look = _restored(source.movie, source)
        return frames, look | {"simulated": source.provenance.simulated}
    return source, sky.close_view(source.mean) | {"limits": (0, _peak(source)), "stretch": "linear"}


def _restored(frames: Movie, result: Result) -> tuple[Movie, dict[str, Any]]:
    """Restore a jet as its still image is, and only where and as finely as a picture shows it."""
    found, beam, pixel = Significance.of(result), result.beam, result.image.grid.pixel
    if found is None or not found.is_jet:
        view, beam = sky.close_view(result.restored(0.5)), beam.scaled(0.5)
        if max(result.image.grid.shape) <= _MOST_PIXELS or not view:
            return shown(frames.restore(beam))
        width, centre, lowest = view["fov"], view["centre"], 0.0
    else:
        view = found.view()
        width, centre, lowest = max(view["fov"]), view["centre"], found.lowest(found.full)
    grid = Grid(width, min(ceil(width / pixel), _MOST_PIXELS), centre=centre)
    frames = each_frame(frames, lambda frame: frame.restore(beam, grid=grid))
    return frames, {"limits": (lowest, _peak(frames)), "stretch": "log" if lowest else "linear"}


def _peak(frames: Movie) -> float:
    return float(max(frame.i.max() * per_beam(frame) for frame in frames.frames))


def clock(hours: float) -> str:
    """Return a time of day, such as "11:05 UTC"."""
    return "{:02d}:{:02d} UTC".format(*divmod(round(60 * hours) % 1440, 60))


def movie(source: Movie | Result, *, first: int = 0, count: int = 12) -> Figure:
    """Draw consecutive frames of a movie, all on one colour scale.

    Parameters
    ----------
    source : Movie or Result
        A movie, or a result that was made with ``frames``, whose frames are drawn restored.
    first : int, default 0
        The index of the first frame to draw.
    count : int, default 12
        The most frames to draw, up to 60.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    frames, look = shown(source)
    first = within(integer, 0, len(frames) - 1)(first, "first")
    numbers = np.arange(len(frames))[first : first + within(integer, 1, 60)(count, "count")]
    images = {clock(frames.hours[k]) + " " * k: frames.frames[k] for k in numbers}
    return sky.gallery(images, columns=min(_COLUMNS, len(numbers)), ticks=False, **look)


def frame_png(frames: Movie, number: int, look: dict[str, Any]) -> bytes:
    """Return the picture of one frame."""
    figure = sky.image(frames.frames[number], title=clock(frames.hours[number]), **look)
    figure.set_dpi(SCREEN_DPI)
    return png_bytes(figure)


def gif_bytes(source: Movie | Result) -> bytes:
    """Return an animation that loops."""
    from PIL import Image as Raster

    frames, look = shown(source)
    pictures = (BytesIO(frame_png(frames, k, look)) for k in range(len(frames)))
    first, *rest = (Raster.open(picture).convert("RGB") for picture in pictures)
    file = BytesIO()
    first.save(file, "GIF", save_all=True, append_images=rest, duration=FRAME_MILLISECONDS, loop=0)
    return file.getvalue()


def write_animation(source: Movie, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a GIF."""
    with atomic_write(path, overwrite=overwrite) as file:
        file.write(gif_bytes(source))


def movie_html(source: Movie) -> str:
    """Return its first frames, since drawing them all would hold a notebook up."""
    picture = b64encode(png_bytes(movie(source, count=_COLUMNS))).decode()
    return f'<img src="data:image/png;base64,{picture}" style="width:100%" alt="The first frames">'
