"""Reading and writing images."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from polmem.core import resampling
from polmem.core.beam import Beam
from polmem.core.columns import Floats
from polmem.core.errors import FileError, collected_warnings, warn
from polmem.core.image import Image
from polmem.core.source import is_placed, offset
from polmem.core.units import format_angle
from polmem.io.fits_reading import is_fits, read_hdus
from polmem.io.fits_writing import write_hdus
from polmem.io.images.cubes import cube_hdu
from polmem.io.images.difmap_models import read_difmap_image, write_difmap_image
from polmem.io.images.fits_planes import read_planes
from polmem.io.opening import PathLike, as_path, as_paths, reading
from polmem.io.text.difmap import is_model_file
from polmem.io.text.images import read_text_planes

_SAME_PLACE = 0.01  # of a pixel
_ALIKE = 0.02  # Planes made from the same data, with slightly other flags, differ by less.


def read_image(paths: PathLike | Iterable[PathLike], *, components: bool = False) -> Image:
    """Read an image from FITS, a Difmap model or a text table of pixels.

    The Stokes planes may lie in a cube, in extensions, or in several files given together.

    Parameters
    ----------
    paths : path-like or iterable of path-like
        One file, or the files of several Stokes planes, of which one must be I.
    components : bool, default False
        Whether to make the image from the CLEAN components in a FITS file's AIPS CC table, in place
        of its pixels.

    Returns
    -------
    Image
        The image in Jy per pixel, whatever the file's unit, with north up and east to the left. It
        keeps the restoring beam of a restored file.

    Raises
    ------
    FileError
        If a file cannot be read, or if the planes do not make one image.

    Examples
    --------
    >>> import polmem
    >>> polmem.simulation.model("ring", flux=0.6).write("ring.fits")
    >>> polmem.read_image("ring.fits")
    <Image: 128 × 128 over 126 µas, 0.6 Jy, polarized>
    """
    files = as_paths(paths)
    planes: list[tuple[str, Image]] = []
    for file in files:
        with reading(file) as content:
            if not is_fits(content) and is_model_file(file, content):
                planes.append(("I", read_difmap_image(content)))
            elif is_fits(content) or components:
                planes += read_planes(read_hdus(content), components)
            else:
                planes += read_text_planes(content)
    try:
        return assemble(planes)
    except FileError as error:
        raise FileError(f"Cannot read {' with '.join(map(str, files))}: {error}.") from None


def write_image(image: Image, path: PathLike, *, overwrite: bool = False) -> None:
    """Do what `Image.write` describes."""
    if is_model_name(path):
        write_difmap_image(image, path, overwrite)
    else:
        write_hdus([cube_hdu(image)], path, overwrite)


def is_model_name(path: PathLike) -> bool:
    """Whether a name asks for a Difmap model."""
    return as_path(path).suffix.lower() in (".mod", ".mfit")


def assemble(planes: list[tuple[str, Image]]) -> Image:
    """Make one image of named Stokes planes, each held as the ``i`` of an image of its own."""
    named, names = dict(planes), [name for name, _ in planes]
    if len(named) < len(planes):
        raise FileError(f"Stokes {max(names, key=names.count)} is there twice")
    if "I" not in named:
        raise FileError(f"there is no Stokes I, only {' and '.join(names)}; give its file too")
    if ("Q" in named) != ("U" in named):
        raise FileError("there is only one of Stokes Q and U; give the files of both")
    first = named["I"]
    values = {name: _on_pixels_of(first, plane, name) for name, plane in named.items()}
    for sentence in _mismatches(named):
        warn(sentence)
    p = values["Q"] + 1j * values["U"] if "Q" in named else None
    return replace(first, p=p, v=values.get("V"))


def _on_pixels_of(first: Image, plane: Image, name: str) -> Floats:
    """Return a plane where its coordinates put it among the pixels of Stokes I."""
    grid = first.grid
    if abs(plane.grid.pixel / grid.pixel - 1) * max(grid.shape) > _SAME_PLACE:
        raise FileError(
            f"the Stokes planes do not have the same pixels: those of I are {grid.pixel}, "
            f"and those of {name} {plane.grid.pixel}"
        )
    apart = complex(*np.subtract(plane.grid.centre, grid.centre)[::-1])
    if is_placed(first.source) and is_placed(plane.source):
        apart += offset(plane.source, first.source)
    if max(abs(apart.real) / grid.shape[0], abs(apart.imag) / grid.shape[1]) > grid.pixel / 2:
        raise FileError(f"the centre of Stokes {name} is {format_angle(abs(apart))} from that of I")
    with collected_warnings():
        plane = plane.referred_to(first.source)
    steps = np.array([plane.grid.x[0] - grid.x[0], plane.grid.y[0] - grid.y[0]]) / grid.pixel
    whole = np.abs(steps - np.rint(steps)).max() < _SAME_PLACE
    if whole and plane.grid.shape == grid.shape and not np.rint(steps).any():
        return plane.i
    # A restored plane is smooth, and so can be moved by part of a pixel without a blur.
    if plane.beam is not None and not whole:
        return resampling.convolve(plane.i, plane.grid, grid, None)
    return plane.regrid(grid).i


def _mismatches(planes: dict[str, Image]) -> Iterator[str]:
    """Say how other planes differ from Stokes I, whose beam, frequency and date are kept."""
    first = planes["I"]
    for what, alike, shown in (
        ("beam", _alike_beams, lambda beam: f"{beam or 'none'}"),
        ("frequency", _alike_frequencies, lambda hertz: f"{hertz / 1e9:.4g} GHz"),
        ("date", lambda a, b: a == b or not (a and b), str),
    ):
        own = getattr(first, what)
        others = {name: getattr(plane, what) for name, plane in planes.items()}
        if odd := [
            f"{name} {shown(each)}" for name, each in others.items() if not alike(own, each)
        ]:
            yield (
                f"The Stokes planes differ in {what} (I {shown(own)}; {'; '.join(odd)}), so ratios "
                f"of them may mislead. The image records the {what} of I."
            )


def _alike_beams(a: Beam | None, b: Beam | None) -> bool:
    if a is None or b is None:
        return a is b
    stretches = [(each.major - each.minor) * np.exp(2j * each.angle) for each in (a, b)]
    return max(abs(a.major - b.major), abs(stretches[0] - stretches[1])) < _ALIKE * a.major


def _alike_frequencies(a: float | None, b: float | None) -> bool:
    return a is None or b is None or abs(a / b - 1) < _ALIKE
