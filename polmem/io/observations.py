"""Reading and writing visibilities."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from polmem.core.errors import OptionError
from polmem.core.observation import Observation
from polmem.core.provenance import call_text, doubt
from polmem.data.zeros import without_dead
from polmem.io.atomic import atomic_write
from polmem.io.combining import repeats
from polmem.io.fits_reading import is_fits, read_hdus
from polmem.io.fits_writing import write_hdus
from polmem.io.joining import join
from polmem.io.ms.reading import read_measurement_set
from polmem.io.ms.tables import is_measurement_set
from polmem.io.opening import PathLike, as_path, as_paths, naming, reading, sha256
from polmem.io.text.visibilities import read_visibility_table, visibility_table
from polmem.io.uvfits.reading import read_uvfits
from polmem.io.uvfits.writing import uvfits_hdus


def read_observation(
    paths: PathLike | Iterable[PathLike],
    *,
    source: str | None = None,
    data_column: str | None = None,
) -> Observation:
    """Read visibilities from UVFITS, a Measurement Set or a text table.

    The kind of file is told from its content, and a file may be gzipped. The tables are those of
    the EHT, of eht-imaging and of `Observation.write`.

    Parameters
    ----------
    paths : path-like or iterable of path-like
        One file, or several of one source, which are joined.
    source : str, optional
        The name of the source to take. It is needed only if a file holds several.
    data_column : str, optional
        The column of a Measurement Set to read. By default it is ``CORRECTED_DATA``, or ``DATA`` if
        there is no such column.

    Returns
    -------
    Observation
        The unflagged data. Its ``provenance.left_out`` counts the samples that were left out, and
        ``provenance.notes`` says what had to be assumed.

    Raises
    ------
    FileError
        If a file cannot be read.
    DataError
        If several files cannot be joined, as when they are of different sources.

    Examples
    --------
    >>> import polmem
    >>> polmem.simulate("crescent", "EHT2017", cadence="1h").write("crescent.uvfits")
    >>> polmem.read_observation("crescent.uvfits")
    <Observation of 'M87': 136 visibilities, 7 stations, 230 GHz>
    """
    files = as_paths(paths)
    if len(set(files)) < len(files):
        raise OptionError(f"{max(files, key=files.count)} is given twice.")
    if data_column is not None and not any(path.is_dir() for path in files):
        raise OptionError("data_column is for a Measurement Set, and none was given.")
    parts = {str(file): _read_one(file, source, data_column) for file in files}
    names = list(parts)
    obs = join(parts) if len(names) > 1 else parts[names[0]]
    given = {"source": source, "data_column": data_column}
    chosen = {key: str(value) for key, value in given.items() if value is not None}
    code = call_text("polmem.read_observation", names if names[1:] else names[0], **chosen)
    return replace(obs, provenance=replace(obs.provenance, code=code))


def write_observation(
    obs: Observation, path: PathLike, *, overwrite: bool = False, native_feeds: bool = False
) -> None:
    """Write UVFITS, or a table if the name ends in ``.csv``."""
    if as_path(path).suffix.lower() == ".csv":
        if native_feeds:
            raise OptionError("A table holds circular products only; native_feeds needs UVFITS.")
        with atomic_write(path, overwrite=overwrite) as file:
            file.writelines(visibility_table(obs))
    else:
        write_hdus(uvfits_hdus(obs, native_feeds=native_feeds), path, overwrite)


def _read_one(path: Path, source: str | None, data_column: str | None) -> Observation:
    with naming(path):
        folder = is_measurement_set(path)
        if folder:
            obs = _screened(read_measurement_set(path, source, data_column))
    if folder:
        checksum = obs.checksum  # The folder may be vast, and changes whenever CASA opens it.
    else:
        with reading(path) as content:
            if is_fits(content):
                obs = _screened(read_uvfits(read_hdus(content), source))
            else:
                obs = _screened(read_visibility_table(content, source))
            checksum = sha256(path)
    return replace(obs, provenance=replace(obs.provenance, files=((str(path), checksum),)))


def _screened(obs: Observation) -> Observation:
    """Leave out what only looks like data: dead samples, and copies of others."""
    simulated, notes = obs.provenance.simulated, list[str]()
    if obs.correlations.any():
        obs = without_dead(obs, cross_hands=not simulated)
    elif not simulated:
        doubt("Every visibility is exactly zero.", notes)
    obs, copies, rivals = repeats.merged(obs)
    if len(copies):
        doubt(f"{len(copies):,} samples were given twice, and their repeats were left out.", notes)
    if len(rivals):
        doubt(repeats.rivalry(len(rivals)), notes)
    provenance = obs.provenance.noting(*notes).leaving({"given twice": len(copies)})
    return replace(obs, provenance=provenance)
