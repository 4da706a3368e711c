"""Make the README's pictures from the public data: ``python docs/pictures.py [FOLDER]``."""

import sys
from io import BytesIO
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import polmem
from polmem import plots
from polmem.plots.figures import Picture, png_bytes
from polmem.plots.look import look_of
from polmem.plots.sky import aspect_of

HEIGHT, LEFT, BELOW, ABOVE, RIGHT = 4.2, 0.7, 1.1, 0.35, 0.15  # inches


def side_by_side(results: dict[str, polmem.Result]) -> Figure:
    """Draw each result at one height, and as wide as its emission asks."""
    widths = [HEIGHT * aspect_of(look_of(fit, "auto", False, None)) for fit in results.values()]
    figure, left = Picture(sum(widths) + LEFT * len(widths) + RIGHT, BELOW + HEIGHT + ABOVE), LEFT
    for (title, fit), width in zip(results.items(), widths, strict=True):
        plots.image(fit, ax=figure.place(left, BELOW, width, HEIGHT), title=title, axes=True)
        left += width + LEFT
    return figure


def save(figure: Figure, path: Path) -> None:
    """Write a small PNG."""
    figure.set_dpi(100)
    Image.open(BytesIO(png_bytes(figure))).save(path, optimize=True)


def imaged(name: str, **options: str | float) -> polmem.Result:
    """Image a public data set."""
    return polmem.reconstruct(polmem.read_observation(polmem.datasets.fetch(name)), **options)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "images"
    jet, ring = imaged("3C111_15GHz"), imaged("m87_2017_apr11_lo", fov="128uas", flux=0.6)
    pair = {"3C 111: VLBA, 15 GHz": jet, "M87: EHT, 230 GHz": ring}
    save(side_by_side(pair), folder / "sources.png")
