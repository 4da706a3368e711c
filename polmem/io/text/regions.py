"""DS9 and CASA region files, read by the ``regions`` package, as areas on an image's pixels."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from polmem.core.columns import Floats
from polmem.core.errors import FileError, warn
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.source import J2000, Source, offset
from polmem.core.units import DEGREE, MAS, Radians, format_angle
from polmem.io.images.cubes import map_cards
from polmem.io.opening import Content, PathLike, as_path, reading
from polmem.io.text.tables import decoded

_SUFFIXES = {".reg", ".ds9", ".crtf"}
_SIGNATURE = re.compile(rb"(?:\xef\xbb\xbf)?\s*#\s*(?:CRTF|Region file format)")
_SPLIT, _MOST_POINTS = 7, 4e6  # points per side of a pixel, and in all, that test a region
_MASK_RIM = 1.25  # A mask sets the field, whose edge must be free of flux.
_MASK_PIXELS, _MOST_MASK_PIXELS, _PIXELS_PER_REGION = 256, 2048, 16


@dataclass(frozen=True)
class _Shapes:
    """The regions on the sky that are ``kept``, by their names, and those ``excluded`` from all."""

    kept: list[tuple[str, Any]]
    excluded: list[Any]

    def areas(self, like: Image) -> list[Floats]:
        holes = [_shares(_in_pixels(each, like), like.grid) for each in self.excluded]
        hole = np.max(holes, axis=0) if holes else 0
        shares = (_shares(_in_pixels(each, like), like.grid) for _, each in self.kept)
        return [np.maximum(each - hole, 0) for each in shares]


def is_region_file(path: PathLike) -> bool:
    """Tell a region file by its name or by its first line."""
    with reading(path) as content:
        return as_path(path).suffix.lower() in _SUFFIXES or bool(_SIGNATURE.match(content))


def read_areas(path: PathLike, image: Image) -> list[tuple[str, Floats]]:
    """Return each region's name, and the share of each of the image's pixels that lies in it."""
    with reading(path) as content:
        shapes = _parsed(content, path)
    found, (rows, columns) = [], image.grid.shape
    for name, region in shapes.kept:
        if (apart := abs(offset(_position(region), image.source))) > 10 * DEGREE:
            raise FileError(f"Region {name} of {path} is {format_angle(apart)} from the image.")
    for (name, region), area in zip(shapes.kept, shapes.areas(image), strict=True):
        box = _in_pixels(region, image).bounding_box
        beyond = min(box.ixmin, box.iymin) < 0 or box.ixmax > columns or box.iymax > rows
        if not area.any():
            apart = abs(offset(_position(region), image.source))
            why = f"is {format_angle(apart)} from the phase centre, and outside the image"
            raise FileError(
                f"Region {name} of {path} {why if beyond else 'is too small, or all excluded'}."
            )
        if beyond:
            warn(f"Region {name} of {path} reaches beyond the image; the part inside is measured.")
        found.append((name, area))
    return found


def read_mask(path: PathLike) -> Image:
    """Return an image that is 1 in the regions, and that its coordinates place on the sky."""
    with reading(path) as content:
        shapes = _parsed(content, path)
        source = _position(shapes.kept[0][1])
        if any(abs(offset(_position(each), source)) > DEGREE for _, each in shapes.kept):
            raise FileError("its regions are over a degree apart")
        # On these pixels, whose middle one is at 0, 0, a box is known to 0.1 µas.
        fine = Image(Grid(Radians(1e-4 * MAS), 1), np.zeros((1, 1)), source=source)
        boxes = np.array([_in_pixels(each, fine).bounding_box.extent for _, each in shapes.kept])
        low, high = boxes[:, ::2].min(axis=0), boxes[:, 1::2].max(axis=0)
        width, (west, north) = _MASK_RIM * max(high - low), fine.grid.pixel * (low + high) / 2
        count = _PIXELS_PER_REGION * width / (boxes[:, 1::2] - boxes[:, ::2]).min()
        grid = Grid(
            Radians(width * fine.grid.pixel),
            int(np.clip(count, _MASK_PIXELS, _MOST_MASK_PIXELS)),
            centre=(Radians(-west), Radians(north)),
        )
        areas = shapes.areas(Image(grid, np.zeros(grid.shape), source=source))
        if not (inside := np.sum(areas, axis=0) >= 0.5).any():
            raise FileError("its regions are too small, or all excluded")
        return Image(grid, inside.astype(float), source=source)


def _parsed(content: Content, path: PathLike) -> _Shapes:
    from regions import PixelRegion, Regions

    text = decoded(content, "a region file")
    casa = text.lstrip().startswith("#CRTF") or as_path(path).suffix.lower() == ".crtf"
    # The package warns of a line that it skips, and a region must not be lost so.
    with warnings.catch_warnings(action="error", category=UserWarning):
        try:
            regions = Regions.parse(text, format="crtf" if casa else "ds9")
        except Exception as error:  # It lets through whatever its parts raise.
            cause = re.sub(r",? skipping.*", "", " ".join(str(error).split()))[:120].rstrip(".")
            raise FileError(
                f"it is not a sound {'CASA' if casa else 'DS9'} region file ({cause})"
            ) from None
    shapes, marks = _Shapes([], []), 0
    for number, region in enumerate(regions, start=1):
        if re.match("Point|Line|Text", type(region).__name__) or region.meta.get("type") == "ann":
            marks += 1
        elif isinstance(region, PixelRegion):
            raise FileError(f"region {number} is in pixels; save it in sky coordinates")
        elif region.meta.get("include", True):
            name = region.meta.get("text") or region.meta.get("label") or number
            shapes.kept.append((str(name), region))
        else:
            shapes.excluded.append(region)
    if not shapes.kept:
        raise FileError("it includes no region that has an area")
    if marks:
        warn(f"Points, lines and annotations have no area, so {marks} in {path} are passed over.")
    return shapes


def _anchor(region: Any) -> Any:
    return region.vertices[0] if hasattr(region, "vertices") else region.center


def _position(region: Any) -> Source:
    place = _anchor(region)
    if place.frame.name != "icrs":
        from astropy.coordinates import FK5

        place = place.transform_to(FK5(equinox="J2000"), merge_attributes=False)
    return Source(ra=Radians(place.ra.rad), dec=Radians(place.dec.rad))


def _in_pixels(region: Any, like: Image) -> Any:
    from astropy.wcs import WCS

    cards = {k: v for k, v in map_cards(like, "").items() if not k.endswith("-OBS")}
    # VLBI's J2000 is the ICRS, and a conversion between them would move a region by some 20 mas.
    if _anchor(region).frame.name == "icrs" and like.source.equinox == J2000:
        cards["RADESYS"] = "ICRS"
    wcs = WCS(naxis=2)
    for key in ("ctype", "crval", "cdelt", "crpix"):
        setattr(wcs.wcs, key, [cards[f"{key.upper()}{axis}"] for axis in (1, 2)])
    wcs.wcs.radesys, wcs.wcs.equinox = cards["RADESYS"], cards["EQUINOX"]
    pixels = region.to_pixel(wcs)
    pixels.meta["include"] = True  # Otherwise an excluded region contains all that is outside it.
    return pixels


def _shares(region: Any, grid: Grid) -> Floats:
    from regions import PixCoord

    shares, (window, _) = np.zeros(grid.shape), region.bounding_box.get_overlap_slices(grid.shape)
    if window is None:
        return shares
    rows, columns = np.mgrid[window]
    split = int(np.clip(np.sqrt(_MOST_POINTS / max(rows.size, 1)), 1, _SPLIT))
    for up, right in (np.array(list(np.ndindex(split, split))) + 0.5) / split - 0.5:
        shares[window] += region.contains(PixCoord(columns + right, rows + up))
    return shares / split**2
