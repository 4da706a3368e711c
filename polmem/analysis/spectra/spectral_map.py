"""A map of spectral indices with the core shift, and its files."""

from dataclasses import dataclass, replace

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.table import QTable

from polmem import upward
from polmem.analysis.components.tables import aligned, cells, ecsv_bytes
from polmem.analysis.rotation_map import UNITS as ROTATION_UNITS, RotationMap, shift_lines
from polmem.analysis.spectra.measures import field_of, restored
from polmem.core.beam import Beam
from polmem.core.columns import Floats, Ints
from polmem.core.errors import OptionError, check_type
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.units import MAS
from polmem.imaging.sky.gaussians import Gaussians
from polmem.io.atomic import atomic_write
from polmem.io.fits_writing import record_hdu, write_hdus
from polmem.io.images.cubes import map_cards
from polmem.io.opening import PathLike, as_path
from polmem.io.records import CORE_CLASSES, Mark, Packer, read_record

MASK = ("measured", "faint", "uncertain")
_MARK = Mark("spectral-index", card="PMSPEC", version=2, extension="SPECTRUM")
_TABLE_VERSION = 1
_CLASSES = (*CORE_CLASSES, RotationMap)
_MAPS = "INDEX", "INDEX_ERROR", "MASK"
_JET_BEAMS = 1.5  # from the core, in major axes: its light has then fallen to 0.2%
_FLUX_ERROR = 0.05  # what a careful amplitude calibration leaves


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SpectralMap:
    """A map of the spectral index with the core shift, as `spectral_index` returns it.

    The bands go by rising frequency, and the core of the highest is at the origin. The maps lie on
    ``images[0].grid``.

    Attributes
    ----------
    index : ndarray
        The index α, with I ∝ ν^α. It is NaN wherever ``mask`` is not 0.
    index_error : ndarray
        Its 1σ error, without that of the bands' flux scales.
    mask : ndarray of int
        It is 0 where the index is measured, 1 where fewer than two bands see the source, and 2
        where the error is over 0.3.
    images : tuple of Image
        Each band's Stokes I from the joint fit, on the maps' grid and at one beam.
    noise : ndarray
        Each band's rms at that beam, in Jy per beam.
    beams : tuple of Beam
        Each band's own fitted beam.
    cores : ndarray
        Each band's core, as (east, north) in radians. `core_shift` is their table.
    core_covariance : ndarray
        The covariance of those in square radians, as (bands, 2, 2).
    gaussians : ndarray
        The unrestored sky, as (bands, count, 6), which `restored` draws.
    misfit : ndarray
        Each band's χ² over what noise would leave, or over what its own image leaves if that is
        more.
    shifts : ndarray or None
        The (east, north) move, in radians, that laid each band's own image on the highest band's.
    notes : tuple of str
        How the bands were aligned, and any cut of their baselines.
    rotation : RotationMap or None
        The map of the rotation measure, if it was asked for.
    warnings : tuple of str
        A sentence on each thing that deserves a second look.
    simulated : bool
        Whether any of the data were simulated.
    """

    index: Floats
    index_error: Floats
    mask: Ints
    images: tuple[Image, ...]
    noise: Floats
    beams: tuple[Beam, ...]
    cores: Floats
    core_covariance: Floats
    gaussians: Floats
    misfit: Floats
    shifts: Floats | None = None
    notes: tuple[str, ...] = ()
    rotation: RotationMap | None = None
    warnings: tuple[str, ...] = ()
    simulated: bool = False

    def __repr__(self) -> str:
        return f"<SpectralMap: {len(self.images)} bands, {self.counts()['measured']} pixels>"

    @property
    def frequencies(self) -> Floats:
        """The frequency of each band, in Hz."""
        return np.array([image.frequency for image in self.images])

    @property
    def core_shift(self) -> QTable:
        """A table of where each band's core lies from that of the highest band.

        It is an Astropy ``QTable`` with a row for each band. Its columns are ``frequency`` in GHz;
        ``east``, ``north`` and the distance ``shift`` in mas, each with its 1σ error in a column
        such as ``shift_error``; and ``position_angle`` in degrees east of north.
        """
        places, covariance = self.cores / MAS, self.core_covariance / MAS**2
        angle = np.arctan2(*places.T)
        along = np.stack([np.sin(angle), np.cos(angle)], axis=1)
        lengths = {
            "east": places[:, 0],
            "east_error": np.sqrt(covariance[:, 0, 0]),
            "north": places[:, 1],
            "north_error": np.sqrt(covariance[:, 1, 1]),
            "shift": np.hypot(*places.T),
            "shift_error": np.sqrt(np.einsum("bi,bij,bj->b", along, covariance, along)),
        }
        table = QTable({"frequency": self.frequencies / 1e9 * units.GHz})
        table.update({name: column * units.mas for name, column in lengths.items()})
        table["position_angle"] = (
            np.where(places.any(axis=1), np.degrees(angle), np.nan) * units.deg
        )
        table.meta.update(source=self.images[0].source.name, simulated=self.simulated)
        return table

    def restored(self, band: int, beam: Beam | None = None, *, grid: Grid | None = None) -> Image:
        """Draw one band of the joint fit at any beam, in the frame that all the bands share.

        Parameters
        ----------
        band : int
            The band, counted from 0 at the lowest frequency.
        beam : Beam, optional
            The restoring beam. By default it is the band's own fitted beam.
        grid : Grid, optional
            The pixels to draw on. By default they suit the beam and hold the emission.

        Returns
        -------
        Image
            Stokes I, in Jy per pixel.
        """
        if not isinstance(band, int | np.integer) or not -len(self.beams) <= band < len(self.beams):
            raise OptionError(f"band must be from 0 to {len(self.beams) - 1}, not {band!r}.")
        sky, like = Gaussians(self.gaussians[band], MAS), self.images[band]
        check_type(beam := beam or self.beams[band], "beam", Beam)
        # Flow that just shows at the maps' beam is fainter, for each beam, at a sharper one.
        least = self.noise[[band]] * min(beam.area / (like.beam or beam).area, 1)
        check_type(grid := grid or field_of([sky], least, beam), "grid", Grid)
        return replace(like, grid=grid, i=restored(sky, beam, grid), beam=beam)

    def counts(self) -> dict[str, int]:
        """Count the pixels with each value of the mask.

        Returns
        -------
        dict of str to int
            The numbers that are ``measured``, ``faint`` and ``uncertain``.
        """
        return {name: int((self.mask == code).sum()) for code, name in enumerate(MASK)}

    def core_and_jet(self) -> tuple[float | None, float | None]:
        """Read the index of the core and of the jet off the map.

        Returns
        -------
        core : float or None
            The index at the highest band's core, or None if it is not measured there.
        jet : float or None
            The median index over 1.5 beams from there, or None if no such pixel is measured.
        """
        grid, beam = self.images[0].grid, self.images[0].beam or self.beams[0]
        jet = self.index[
            (self.mask == 0) & (np.hypot(grid.x, grid.y[:, None]) > _JET_BEAMS * beam.major)
        ]
        # The index changes quickly across a core that shifts, so it is read between the pixels.
        near = np.outer(
            *(np.maximum(1 - np.abs(axis) / grid.pixel, 0) for axis in (grid.y, grid.x))
        )
        core = np.sum(near * self.index, where=near > 0) if near.any() else np.nan
        return None if np.isnan(core) else float(core), float(np.median(jet)) if jet.size else None

    def summary(self) -> str:
        """Describe the map in words and figures.

        Returns
        -------
        str
            The indices of the core and the jet, the core shift, and how the bands were aligned.
        """
        table, logs = self.core_shift, np.log(self.frequencies)
        core, jet = ("not measured" if x is None else f"{x:+.2f}" for x in self.core_and_jet())
        offset = _FLUX_ERROR / np.linalg.norm(logs - logs.mean())
        lengths = [[*cells(table, name, "mas")[:-1], "0"] for name in ("east", "north", "shift")]
        columns = (
            [f"{hertz / 1e9:.5g}" for hertz in self.frequencies],
            [f"{image.flux:.3g}" for image in self.images],
            [f"{ratio:.2f}" for ratio in self.misfit],
            *lengths,
        )
        header = "GHz", "Jy", "misfit", "core east (mas)", "north (mas)", "shift (mas)"
        lines = [
            f"Spectral index (I ∝ ν^α) at {self.images[0].beam}"
            + " (simulated data)" * self.simulated,
            "Pixels: " + ", ".join(f"{count} {name}" for name, count in self.counts().items()),
            f"α of the core: {core}; median of the jet: {jet}",
            f"An error of {_FLUX_ERROR:.0%} in each flux scale would add ±{offset:.2f} to every α.",
            *aligned(header, list(map(list, zip(*columns, strict=True)))),
            *self.notes,
            *shift_lines(self.images, self.shifts),
        ]
        return "\n".join(lines + ([self.rotation.summary()] if self.rotation else []))

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write it all as one FITS file, or the core shift alone as a table.

        Parameters
        ----------
        path : str or path-like
            The file to write. A name that ends in ``.ecsv`` gets `core_shift`, and any other gets
            the FITS file that `read_spectral_index` reads.
        overwrite : bool, default False
            Whether to replace a file that exists.
        """
        if as_path(path).suffix.lower() == ".ecsv":
            with atomic_write(path, overwrite=overwrite) as file:
                file.write(core_shift_bytes(self))
            return
        packer, image = Packer(_CLASSES), self.images[0]
        record = record_hdu(_MARK.extension, packer.pack_fields(self))
        maps = dict.fromkeys(_MAPS, "") | {f"ROTATION.{k}": v for k, v in ROTATION_UNITS.items()}
        for hdu in packer.hdus:
            if hdu.name in maps:
                hdu.header.update(map_cards(image, maps[hdu.name]))
        primary = fits.PrimaryHDU(self.index, fits.Header(map_cards(image, "")))
        primary.header[_MARK.card] = _MARK.version, "version of polmem's spectral-index format"
        write_hdus([primary, *packer.hdus, record], path, overwrite)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return upward.spectral_index(self)._repr_png_()


def core_shift_bytes(found: SpectralMap) -> bytes:
    """Return the ECSV file of the core shift."""
    return ecsv_bytes(found.core_shift, "core shifts", _TABLE_VERSION)


def read_spectral_index(path: PathLike) -> SpectralMap:
    """Read the FITS file that `SpectralMap.write` or ``polmem spectrum`` wrote.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    SpectralMap
        The maps, the images and the core shift, as they were written.
    """
    otherwise = "it is not a spectral-index map of polmem's"
    return read_record(path, SpectralMap, _CLASSES, _MARK, otherwise)
