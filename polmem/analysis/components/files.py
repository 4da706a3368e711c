"""Components in files: polmem's table, and Difmap's model."""

import numpy as np

from polmem.analysis.components.component import PARAMETERS, Component
from polmem.analysis.components.model import Components, source_of
from polmem.analysis.components.tables import ecsv_bytes, is_ecsv, parse_ecsv
from polmem.core.errors import FileError, OptionError, warn
from polmem.core.source import is_placed, stated_position
from polmem.core.units import DEGREE, MAS, Radians
from polmem.io.atomic import atomic_write
from polmem.io.opening import PathLike, as_path, reading
from polmem.io.text.difmap import FIELDS, Row, Shape, parse_model

KIND, VERSION = "components", 1
SUFFIXES = ".mod", ".mfit", ".ecsv"

_NEEDED = {"component": None, "flux": "Jy", "angle": "deg", "shape": None, "fixed": None}
_NEEDED |= dict.fromkeys(("east", "north", "major", "minor"), "mas")
_IN_DIFMAP = dict(zip(PARAMETERS, FIELDS, strict=False))
# Difmap varies all of a group, or none: a "v" on one parameter frees the others too.
_GROUPS = {"point": [PARAMETERS[:1], PARAMETERS[1:3]]}
_GROUPS |= {
    "round": [*_GROUPS["point"], PARAMETERS[3:4]],
    "elliptical": [*_GROUPS["point"], PARAMETERS[3:]],
}
_HEADER = (
    "! Flux (Jy)    Radius (mas)     Theta (deg)     Major (mas)     Axial ratio       Phi (deg) T"
)


def read_components(path: PathLike) -> Components:
    """Read a table that `Components.write` wrote, or a Difmap model of points and Gaussians.

    Parameters
    ----------
    path : str or path-like
        The file. Its content decides the format.

    Returns
    -------
    Components
        The components. Those from Difmap have no errors, and the flux, the position and the shape
        of each are fixed unless they have a ``v``.
    """
    with reading(path) as content:
        if is_ecsv(content):
            found = Components(parse_ecsv(content, KIND, VERSION, _NEEDED))
            list(found)  # Each row is checked here, where the error can name the file.
            return found
        rows = parse_model(content).rows
        if any(row.index for row in rows):
            warn(f"The spectral indices in {path} are left out: components are flat in the band.")
        return Components.of(_component(row, k) for k, row in enumerate(rows, start=1))


def write_components(found: Components, path: PathLike, *, overwrite: bool = False) -> None:
    """Do what `Components.write` describes."""
    table = checked_suffix(path) == ".ecsv"
    content = ecsv_bytes(found.table, KIND, VERSION) if table else _difmap_text(found).encode()
    with atomic_write(path, overwrite=overwrite) as file:
        file.write(content)


def checked_suffix(path: PathLike) -> str:
    """Return the suffix that chooses the format."""
    if (suffix := as_path(path).suffix.lower()) not in SUFFIXES:
        raise OptionError(
            f"{path} must end in .mod or .mfit, for Difmap, or in .ecsv, for a table."
        )
    return suffix


def _component(row: Row, number: int) -> Component:
    if row.shape not in (Shape.POINT, Shape.GAUSSIAN):
        kind = row.shape.name.lower().replace("_", "-")
        raise FileError(f"component {number} is a {kind}, and only points and Gaussians are fitted")
    if row.flux <= 0 or row.major < 0 or row.ratio < 0:
        raise FileError(f"component {number} needs a positive flux, and no negative size")
    major, ratio, phi = row.major, row.ratio, row.phi
    if ratio > 1:
        major, ratio, phi = major * ratio, 1 / ratio, phi + 90
    point = row.shape == Shape.POINT and "major" not in row.variable
    circle = point or (ratio == 1 and row.variable.isdisjoint(("ratio", "phi")))
    groups = _GROUPS["point" if point else "round" if circle else "elliptical"]
    still = [group for group in groups if row.variable.isdisjoint(map(_IN_DIFMAP.get, group))]
    return Component(
        row.flux,
        east=Radians(row.radius * MAS * np.sin(row.theta * DEGREE)),
        north=Radians(row.radius * MAS * np.cos(row.theta * DEGREE)),
        major=None if point else Radians(major * MAS),
        ratio=None if circle else ratio,
        angle=Radians(0 if circle else phi * DEGREE),
        fixed=[name for group in still for name in group],
    )


def _difmap_text(found: Components) -> str:
    from astropy.coordinates import Angle

    source, lines = source_of(found), [f"! polmem {KIND}, version {VERSION}", _HEADER]
    if is_placed(source):
        (ra, dec), style = stated_position(source), {"sep": " ", "precision": 5, "pad": True}
        hours = Angle(ra % 360, "deg").to_string("hourangle", **style)
        degrees = Angle(dec, "deg").to_string("deg", alwayssign=True, **style)
        lines.insert(0, f"! Center RA: {hours},  Dec: {degrees} ({source.equinox:.1f})")
    for number, one in enumerate(found, start=1):
        whole = (group for group in _GROUPS[one.shape] if set(group) <= set(one.free))
        free = [name for group in whole for name in group]
        if held := [name for name in one.free if name not in free]:
            warn(
                "Difmap cannot fix only a part of a position or of a shape, so the model fixes the "
                f"{' and '.join(held)} of component {number} too."
            )
        place = np.hypot(one.east, one.north) / MAS, np.arctan2(one.east, one.north) / DEGREE
        shape = (one.major or 0) / MAS, 1 if one.ratio is None else one.ratio, one.angle / DEGREE
        values = zip(PARAMETERS, (one.flux, *place, *shape), strict=True)
        fields = (f"{value:#14.8g}{'v' if name in free else ' '}" for name, value in values)
        lines.append(f"{' '.join(fields)} {Shape.POINT if one.major is None else Shape.GAUSSIAN:d}")
    return "\n".join(lines) + "\n"
