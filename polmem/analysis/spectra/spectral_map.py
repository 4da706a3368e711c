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
    """What `spectral_index` returns. Bands go by rising frequency, and the last's core is at 0, 0.

    Attributes:
        index: α, with I ∝ ν^α; NaN wherever ``mask`` is not 0.
        index_error: Its 1σ error, without that of the bands' flux scales.
        mask: 0 where measured; 1 where fewer than two bands see the source; 2 where the error is
            too large.
        images: Each band's Stokes I from the joint fit, on the maps' grid and at one beam.
        noise: Each band's rms at that beam, in Jy per beam.
        beams: Each band's own fitted beam.
        cores: Each band's core, as (east, north) in radians. `core_shift` is their table.
        core_covariance: The (bands, 2, 2) covariance of those.
        gaussians: The unrestored sky, (bands, count, 6), which `restored` draws.
        misfit: Each band's χ², over what noise would leave, or its own image if that leaves more.
        shifts: The (east, north) move, in radians, that laid each band's own image on the highest.
        notes: How the bands were aligned, and any cut of their baselines.
        rotation: The rotation measure, if it was asked for.
        warnings: What deserves a second look.
        simulated: Whether any of the data were simulated.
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
        """Each band's, in Hz."""
        return np.array([image.frequency for image in self.images])

    @property
    def core_shift(self) -> QTable:
        """A row for each band: where its core lies from that of the highest, with 1σ errors."""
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
        """Return one band, counted from 0, at its own fitted beam or at another."""
        if not isinstance(band, int | np.integer) or not -len(self.beams) <= band < len(self.beams):
            raise OptionError(f"band must be from 0 to {len(self.beams) - 1}, not {band!r}.")
        sky, like = Gaussians(self.gaussians[band], MAS), self.images[band]
        check_type(beam := beam or self.beams[band], "beam", Beam)
        # Flow that just shows at the maps' beam is fainter, for each beam, at a sharper one.
        least = self.noise[[band]] * min(beam.area / (like.beam or beam).area, 1)
        check_type(grid := grid or field_of([sky], least, beam), "grid", Grid)
        return replace(like, grid=grid, i=restored(sky, beam, grid), beam=beam)

    def counts(self) -> dict[str, int]:
        """Return the number of pixels that are measured, faint and uncertain."""
        return {name: int((self.mask == code).sum()) for code, name in enumerate(MASK)}

    def core_and_jet(self) -> tuple[float | None, float | None]:
        """Return the index at the highest band's core, and its median over 1.5 beams from there."""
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
        """Return the indices of the core and the jet, and the core shift, as text."""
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
        """Write it all as one FITS file, or `core_shift` alone if the name ends in ``.ecsv``."""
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
    """Read the FITS file that `SpectralMap.write` or ``polmem spectrum`` wrote."""
    otherwise = "it is not a spectral-index map of polmem's"
    return read_record(path, SpectralMap, _CLASSES, _MARK, otherwise)
