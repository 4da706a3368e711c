"""The Stokes planes of FITS images, from any program."""

import re
from functools import partial
from urllib.parse import unquote

import numpy as np

from polmem.core.beam import Beam
from polmem.core.columns import Floats
from polmem.core.errors import FileError, warn
from polmem.core.image import Image
from polmem.data.times import date_of
from polmem.io.fits_reading import Hdu, tables
from polmem.io.images.axes import SkyAxes, axis_names, axis_values, sky_axes
from polmem.io.images.brightness import jansky_per_pixel, plane_beam, unit_size
from polmem.io.images.components import gridded_components
from polmem.io.images.cubes import UNKNOWN_FREQUENCY, VERSION
from polmem.io.opening import check_version
from polmem.io.sky import header_equinox, j2000_source

# An image of one circular hand is the usual stand-in for Stokes I.
_STOKES = {1: "I", 2: "Q", 3: "U", 4: "V", -1: "I", -2: "I"}
_OWN_KEYS = ("BSCALE", "BZERO", "BLANK", "STOKES", "EXTNAME")


def read_planes(hdus: list[Hdu], components: bool) -> list[tuple[str, Image]]:
    """Return each Stokes plane by name, as an image of its own."""
    if hdus[0].cards.get("GROUPS") is True or tables(hdus, "AIPS UV"):
        raise FileError("it holds visibilities, not an image")
    images = [hdu for hdu in hdus if hdu.text("XTENSION") in ("", "IMAGE") and hdu.data]
    if not images:
        raise FileError("it is FITS with no image, or with a tile-compressed one")
    main = images[0]
    check_version(main.cards.get("PMIMAGE", VERSION), VERSION, "image")
    # An extension takes from the first image whatever its own header leaves out.
    inherited = {key: value for key, value in main.cards.items() if key not in _OWN_KEYS}
    others = [
        Hdu(inherited | h.cards, main.history, h.data) for h in images[1:] if _named_stokes(h)
    ]
    if components:
        return [_component_plane(main, hdus)]
    beams = next(iter(tables(hdus, "BEAMS")), None)
    return [plane for hdu in (main, *others) for plane in _planes(hdu, beams)]


def _planes(hdu: Hdu, beams: Hdu | None) -> list[tuple[str, Image]]:
    axes, names = sky_axes(hdu), axis_names(hdu)
    stokes = _stokes_names(hdu)
    stokes_axis = names.index("STOKES") if "STOKES" in names else None
    for k, (name, length) in enumerate(zip(names, hdu.shape, strict=True)):
        # Obit's SPECLOGF axis holds the intensity first, and then spectral terms.
        if length > 1 and k not in (*axes.numbers, stokes_axis) and name != "SPECLOGF":
            raise FileError(f"it has {length} planes along its axis {k + 1} ({name or 'unnamed'})")
    if not (unit := hdu.text("BUNIT")):
        warn("The image has no BUNIT, and is taken to be in Jy per pixel.")
    planes, blank = [], 0
    for number, name in enumerate(stokes):
        if name not in (hdu.text("PMSTOKES") or name):
            continue
        factor, beam = jansky_per_pixel(
            unit or "Jy", axes.pixel_area, partial(plane_beam, hdu, beams, number), _frequency(hdu)
        )
        index = [
            slice(None) if k in axes.numbers else number * (k == stokes_axis)
            for k in range(len(names))
        ]
        values = hdu.scaled(hdu.pixels().T[tuple(index)].T)
        blank += int(np.isnan(values).sum())
        factor *= _sign_of_u(hdu) if name == "U" else 1
        values = axes.on_grid(np.where(np.isnan(values), 0, values) * factor)
        planes.append((name, _image(hdu, axes, values, beam)))
    if blank:
        warn(f"{blank:,} blank pixels of the image were read as zero.")
    return planes


def _component_plane(hdu: Hdu, hdus: list[Hdu]) -> tuple[str, Image]:
    found, stokes = tables(hdus, "AIPS CC"), _stokes_names(hdu)
    if not found:
        raise FileError("it has no AIPS CC table of CLEAN components")
    if len(stokes) > 1:
        raise FileError("it is a Stokes cube, and does not say which plane its components are of")
    axes = sky_axes(hdu)
    sign = _sign_of_u(hdu) if stokes == ["U"] else 1
    return stokes[0], _image(hdu, axes, sign * gridded_components(found[-1], axes.grid), None)


def _sign_of_u(hdu: Hdu) -> int:
    """Return what brings U to the IAU's convention. Cosmologists count angles the other way."""
    stated = (hdu.text("POLCCONV") or hdu.text("POL_CONV") or "IAU").upper()
    if stated not in ("IAU", "COSMO"):
        warn(f"The image's polarization convention, {stated!r}, is unknown; the IAU's is assumed.")
    return -1 if stated == "COSMO" else 1


def _image(hdu: Hdu, axes: SkyAxes, values: Floats, beam: Beam | None) -> Image:
    name = unquote(hdu.text("OBJECT")) if "PMIMAGE" in hdu.cards else hdu.text("OBJECT")
    source = j2000_source(name, *axes.position, header_equinox(hdu), [])
    return Image(
        axes.grid, values, source=source, frequency=_frequency(hdu), beam=beam, date=_date(hdu)
    )


def _named_stokes(hdu: Hdu) -> str:
    for key in ("STOKES", "EXTNAME"):
        if match := re.fullmatch(r"(?:STOKES[ _-]?)?([IQUV])", hdu.text(key).upper()):
            return match[1]
    return ""


def _stokes_names(hdu: Hdu) -> list[str]:
    names = axis_names(hdu)
    axis = names.index("STOKES") if "STOKES" in names else None
    if axis is None or (_named_stokes(hdu) and hdu.shape[axis] == 1):
        if hdu.text("STOKES").upper() in ("RL", "LR"):
            raise FileError("it is an image of a cross hand, not of a Stokes parameter")
        return [_named_stokes(hdu) or "I"]
    codes = axis_values(hdu, axis).round(3).tolist() if hdu.shape[axis] <= 4 else []
    if not codes or not set(codes) <= set(_STOKES) or (len(codes) > 1 and min(codes) < 0):
        raise FileError("its STOKES axis holds something other than I, Q, U and V")
    return [_STOKES[code] for code in codes]


def _frequency(hdu: Hdu) -> float | None:
    frequency = hdu.number("FREQ", 0)
    for k, name in enumerate(axis_names(hdu)):
        if name in ("FREQ", "SPECLOGF"):
            frequency = axis_values(hdu, k)[0] * unit_size(hdu.text(f"CUNIT{k + 1}") or "Hz", "Hz")
    return float(frequency) if UNKNOWN_FREQUENCY < frequency < np.inf else None


def _date(hdu: Hdu) -> str | None:
    if (date := hdu.date("DATE-OBS")) is not None:
        return date.isoformat()
    days = (hdu.cards.get(key) for key in ("MJD-OBS", "MJD"))
    return next((date_of(d) for d in days if isinstance(d, int | float) and 0 < d < 1e5), None)
