"""Epochs laid on their cores at one beam, and averaged."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike as AnyPath
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.table import QTable

from polmem import upward
from polmem.analysis.components.tables import aligned, cells, plain_rows
from polmem.analysis.jets.columns import PER_BEAM
from polmem.analysis.jets.maps import NoisyImage, Subject, noisy_hdu, opened_image
from polmem.analysis.jets.measurement import map_facts
from polmem.analysis.jets.places import PlaceLike, as_offsets, find_core, sampler
from polmem.analysis.jets.restoring import Restored, convolved, covered, restored, round_beam
from polmem.core.agreement import ONE_SKY, Origin, mismatches
from polmem.core.beam import Beam
from polmem.core.beam_algebra import BeamLike, as_beam
from polmem.core.columns import Complexes, Floats, Ints
from polmem.core.errors import DataError, OptionError, warn
from polmem.core.grid import Grid
from polmem.core.image import Image
from polmem.core.units import MAS, Radians
from polmem.imaging.result.residuals import jansky_text
from polmem.imaging.result.result import Result
from polmem.io.fits_writing import header_text, write_hdus
from polmem.io.images.cubes import map_cards
from polmem.io.opening import PathLike, as_path

_VERSION = 1
_PIXELS_PER_BEAM, _MOST_PIXELS = 8, 4096
_ANGLE_SIGMAS = 4.0  # Noise alone takes |P| this high in one beam of 3,000.
_FAINTEST = 1e-4  # of the peak of I: the least |P| that has an angle in a map with no noise


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Stack(NoisyImage):
    """The mean of several epochs aligned on their cores, as `stack` returns it.

    `restore`, `measure_regions`, `measure_ridge` and `measure_slice` take it as they take an image.
    It draws itself in Jupyter.

    Attributes
    ----------
    image : Image
        The mean I, Q and U at the common beam, with the core at the phase centre.
    noise : float
        The rms noise of the mean I in Jy per beam, where all the epochs count; 0 if it is unknown.
    pol_noise : float
        The same for Q and for U.
    coverage : int ndarray
        The number of epochs that count in each pixel.
    evpa_scatter : ndarray or None
        The standard deviation of the polarization angle in radians, among the epochs in which P is
        detected. It is NaN where fewer than two are, and ``None`` without polarization.
    table : astropy.table.QTable
        A row for each epoch, with these columns:

        - ``epoch``, ``date``: its file or number, and the day of its observation.
        - ``frequency`` (GHz): its observing frequency.
        - ``core_east``, ``core_north`` (mas): the offset of its core in its own image.
        - ``core`` (Jy/beam): the brightness of its core.
        - ``noise``, ``pol_noise`` (Jy/beam): the rms of its I, and of its Q and U.
    """

    coverage: Ints
    evpa_scatter: Floats | None
    table: QTable

    def __repr__(self) -> str:
        return f"<Stack of {len(self.table)} epochs at {self.image.beam}>"

    def summary(self) -> str:
        """Describe the stack as text.

        Returns
        -------
        str
            The beam, the noise and a line for each epoch.
        """
        shown = {"core_east": "mas", "core_north": "mas", "core": "mJy/beam", "noise": "mJy/beam"}
        columns = [list(self.table[name]) for name in ("epoch", "date")]
        columns += [cells(self.table, name, unit) for name, unit in shown.items()]
        header = ["epoch", "date", *(f"{name} ({unit})" for name, unit in shown.items())]
        noise = f"; noise {jansky_text(self.noise)}/beam" if self.noise else ""
        rows = [list(row) for row in zip(*columns, strict=True)]
        title = f"Mean of {len(rows)} epochs at {self.image.beam}{noise}"
        return "\n".join([title, *aligned(header, rows)])

    def to_dict(self) -> dict[str, Any]:
        """Return the facts of the stack in plain types, for JSON.

        Returns
        -------
        dict
            The source, the beam, the noise, and the table's rows under ``"epochs"``. The keys carry
            their units, as in ``noise_jy``.
        """
        return map_facts(self.image, self.noise, self.pol_noise) | {
            "epochs": plain_rows(self.table)
        }

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the mean image as a FITS cube in Jy per beam.

        The extensions are ``COVERAGE``, ``EPOCHS`` and, with polarization, ``EVPA_SCATTER`` in
        degrees.

        Parameters
        ----------
        path : path-like
            The file to write.
        overwrite : bool, default False
            Whether to replace a file that exists. Otherwise such a file raises `polmem.FileError`.
        """
        cube, epochs = noisy_hdu(self), self.table.copy()
        cube.header["PMSTACK"] = _VERSION, "version of polmem's stack format"
        planes: dict[str, tuple[Any, str]] = {"COVERAGE": (self.coverage.astype(np.int16), "")}
        if self.evpa_scatter is not None:
            planes["EVPA_SCATTER"] = np.degrees(self.evpa_scatter).astype(np.float32), "deg"
        hdus = [
            fits.ImageHDU(plane, fits.Header(map_cards(self.image, unit)), name)
            for name, (plane, unit) in planes.items()
        ]
        epochs["epoch"] = [header_text(name) for name in epochs["epoch"]]
        epochs.meta["EXTNAME"] = "EPOCHS"
        write_hdus([cube, *hdus, fits.table_to_hdu(epochs)], path, overwrite)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return upward.stack(self)._repr_png_()


def stack(
    epochs: Sequence[Subject],
    *,
    beam: BeamLike | None = None,
    cores: Sequence[PlaceLike | None] | None = None,
) -> Stack:
    """Average several epochs of a source at one beam, aligned on their cores.

    A stack shows the full width of a jet, of which only a part may be bright in any one epoch. I, Q
    and U are averaged with equal weights. Beyond its own field, a result or an unrestored image
    counts as empty sky, and a restored image is left out of the mean.

    Parameters
    ----------
    epochs : sequence of Result, Image or path-like
        Two or more epochs, or their files.
    beam : Beam, str or Quantity, optional
        The common beam, in any form that `restore` takes. By default it is round, with the mean
        width of the results' fitted beams, but no narrower than any restored image's beam.
        Unrestored images need it to be given.
    cores : sequence, optional
        For each epoch, the (east, north) offset of its core, or ``None`` to take its peak. By
        default every core is the peak.

    Returns
    -------
    Stack
        The mean image, with its noise and the scatter of the polarization angle.

    Examples
    --------
    >>> import polmem
    >>> faint = polmem.simulation.model("gaussian", flux=1)
    >>> bright = polmem.simulation.model("gaussian", flux=2).shift("5uas", "0uas")
    >>> stacked = polmem.analysis.stack([faint, bright], beam="15uas")
    >>> stacked
    <Stack of 2 epochs at 15 × 15 µas at 0°>
    >>> round(stacked.image.flux, 2)
    1.5
    """
    if isinstance(epochs, str) or not isinstance(epochs, Sequence) or len(epochs) < 2:
        raise OptionError("A stack needs a list of at least two epochs.")
    if cores is not None and len(cores) != len(epochs):
        raise OptionError(f"There are {len(epochs)} epochs, but {len(cores)} cores.")
    names = [_name(each, number) for number, each in enumerate(epochs, start=1)]
    found, skies = [], []
    for name, each in zip(names, epochs, strict=True):
        with _naming(name):
            found.append(opened_image(each))
    common = _common_beam(found, names) if beam is None else as_beam(beam)
    for name, each in zip(names, found, strict=True):
        with _naming(name):
            skies.append(restored(each, common))
    _check_alike([sky.image for sky in skies], names)
    places = np.array(list(map(find_core, skies, cores or [None] * len(skies), names)))
    fields = [_about(sky.image.grid, place) for sky, place in zip(skies, places, strict=True)]
    grid = _holding(fields, common)
    images = [
        convolved(replace(sky.image, grid=field, v=None), None, grid, common)
        for sky, field in zip(skies, fields, strict=True)
    ]
    coverage = np.sum(
        [np.maximum(covered(k, grid), _is_model(x)) for k, x in zip(fields, found, strict=True)], 0
    )
    polarized = [image.p for image in images if image.p is not None]
    p = np.array(polarized) if len(polarized) == len(images) else None
    hertz = [image.frequency for image in images if image.frequency]
    mean = Image(
        grid,
        np.sum([image.i for image in images], 0) / np.maximum(coverage, 1),
        None if p is None else p.sum(0) / np.maximum(coverage, 1),
        source=images[0].source,
        frequency=float(np.mean(hertz)) if hertz else None,
        beam=common,
    )
    return Stack(
        image=mean,
        noise=float(np.linalg.norm([sky.noise for sky in skies])) / len(skies),
        pol_noise=float(np.linalg.norm([sky.pol_noise for sky in skies]))
        / len(skies)
        * (p is not None),
        coverage=coverage.astype(int),
        evpa_scatter=None if p is None else _scatter(p * common.area / grid.pixel**2, skies),
        table=_table(skies, places, names),
    )


def _name(epoch: Subject, number: int) -> str:
    return str(as_path(epoch)) if isinstance(epoch, str | AnyPath) else f"epoch {number}"


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except (DataError, OptionError) as error:
        raise type(error)(f"{name}: {error}") from error


def _is_model(epoch: Image | Result | NoisyImage) -> bool:
    return isinstance(epoch, Result) or (isinstance(epoch, Image) and epoch.beam is None)


def _common_beam(epochs: list[Image | Result | NoisyImage], names: list[str]) -> Beam:
    fitted: list[float] = []
    fixed: list[float] = []
    for name, epoch in zip(names, epochs, strict=True):
        with _naming(name):
            (fitted if _is_model(epoch) else fixed).append(round_beam(epoch).major)
    return Beam(Radians(max([sum(fitted) / max(len(fitted), 1), *fixed])))


def _check_alike(images: list[Image], names: list[str]) -> None:
    origins = list(map(Origin.of, names, images))
    for sentence in mismatches(origins, "so they cannot be stacked", source=True):
        raise DataError(sentence)
    for name, image in zip(names, images, strict=True):
        if image.source.equinox != images[0].source.equinox:
            raise DataError(f"{name} and {names[0]} have the north of different equinoxes.")
    for sentence in mismatches(origins, "so the stack mixes bands", band=ONE_SKY):
        warn(sentence)
    plain = [name for name, image in zip(names, images, strict=True) if image.p is None]
    if 0 < len(plain) < len(images):
        warn(f"The stack is of Stokes I only, since there is no Q or U in {', '.join(plain)}.")


def _about(grid: Grid, core: complex) -> Grid:
    """Return the same pixels with their offsets measured from the core."""
    return Grid(grid.fov, grid.shape, centre=as_offsets(complex(*grid.centre[::-1]) - core))


def _holding(fields: list[Grid], beam: Beam) -> Grid:
    """Return the grid that holds all the fields, with a pixel on the core."""
    pixel = max(min(field.pixel for field in fields), beam.minor / _PIXELS_PER_BEAM)
    ends = np.array([[field.x[[0, -1]], field.y[[0, -1]]] for field in fields]) / pixel
    first, last = np.ceil(ends.min(axis=(0, 2)) - 0.01), np.floor(ends.max(axis=(0, 2)) + 0.01)
    columns, rows = (last - first + 1).astype(int)
    if max(columns, rows) > _MOST_PIXELS:
        raise DataError(f"The epochs' fields span {max(columns, rows)} pixels: use a wider beam.")
    east, north = map(Radians, pixel * (first + last) / 2)
    return Grid(Radians(columns * pixel), (rows, columns), centre=(east, north))


def _scatter(p: Complexes, skies: list[Restored]) -> Floats:
    """Return the standard deviation of χ about its mean, with each detection weighing alike."""
    least = [
        max(_ANGLE_SIGMAS * sky.pol_noise, _FAINTEST * sky.per_beam * sky.image.i.max())
        for sky in skies
    ]
    seen = np.abs(p) > np.reshape(least, (-1, 1, 1))
    turns, count = seen * np.exp(1j * np.angle(p)), seen.sum(axis=0)
    squares = np.sum(seen * (np.angle(turns * turns.sum(axis=0).conj()) / 2) ** 2, axis=0)
    return np.where(count > 1, np.sqrt(squares / np.maximum(count - 1, 1)), np.nan)


def _table(skies: list[Restored], cores: Complexes, names: list[str]) -> QTable:
    heights = [
        float(sampler(sky.image.i, sky.image.grid)(core)) * sky.per_beam
        for sky, core in zip(skies, cores, strict=True)
    ]
    return QTable(
        {
            "epoch": names,
            "date": [sky.image.date or "" for sky in skies],
            "frequency": [(sky.image.frequency or np.nan) / 1e9 for sky in skies] * units.GHz,
            "core_east": cores.imag / MAS * units.mas,
            "core_north": cores.real / MAS * units.mas,
            "core": heights * PER_BEAM,
            "noise": [sky.noise or np.nan for sky in skies] * PER_BEAM,
            "pol_noise": [sky.pol_noise or np.nan for sky in skies] * PER_BEAM,
        }
    )
