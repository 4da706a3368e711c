"""Named arrays: which telescopes, how sensitive, and at what frequency."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from polmem.core.array import Array
from polmem.core.errors import OptionError
from polmem.instrument.sites import SITES

# Each array's frequency in Hz and its SEFDs in Jy. The manual's page on simulation has the sources.
_EHT2016 = {"LMT": 560, "PV": 2900, "SMA": 4900, "SMT": 11900}
_VLBA_3MM = ("BR", "FD", "KP", "LA", "MK", "NL", "OV", "PT")
_TABLES: dict[str, tuple[float, dict[str, int]]] = {
    "EHT2016": (230e9, _EHT2016),
    "EHT2017_planned": (230e9, _EHT2016 | {"ALMA": 220, "NOEMA": 1600, "SPT": 1600}),
    "EHT2017": (
        230e9,
        {"ALMA": 70, "APEX": 4900, "JCMT": 10000, "LMT": 3600}
        | {"PV": 3600, "SMA": 6000, "SMT": 14400, "SPT": 16900},
    ),
    "EHT2025": (
        230e9,
        {"ALMA": 90, "APEX": 3500, "GLT": 10000, "JCMT": 6000, "KP": 10000, "LMT": 600}
        | {"NOEMA": 1500, "PV": 1400, "SMA": 4900, "SMT": 5000, "SPT": 5000},
    ),
    "VLBA": (43e9, dict.fromkeys((*_VLBA_3MM, "HN", "SC"), 1181)),
    "GMVA": (
        86e9,
        dict.fromkeys(_VLBA_3MM, 2500)
        | {"ALMA": 75, "EB": 1500, "GBT": 250, "LMT": 1714, "PV": 1400, "YS": 1200},
    ),
}
ARRAYS = tuple(_TABLES)
"""The names that `array` knows."""

ArrayLike = Array | str | PathLike[str]


def array(name: str) -> Array:
    """Return a built-in array, with its stations' positions, SEFDs and mounts.

    The SEFDs are those at the frequency listed below, and are not scaled to any other.

    Parameters
    ----------
    name : str
        One of `ARRAYS`, in upper or lower case:

        - ``"EHT2016"`` (230 GHz): LMT, PV, SMA and SMT, as in Chael et al. 2016.
        - ``"EHT2017_planned"`` (230 GHz): those, with ALMA, NOEMA and SPT, as in that paper.
        - ``"EHT2017"`` (230 GHz): ALMA, APEX, JCMT, LMT, PV, SMA, SMT and SPT, as they observed in
          2017.
        - ``"EHT2025"`` (230 GHz): those eight, with GLT, KP and NOEMA.
        - ``"VLBA"`` (43 GHz): the ten stations of the VLBA.
        - ``"GMVA"`` (86 GHz): eight VLBA stations, with ALMA, EB, GBT, LMT, PV and YS.

    Returns
    -------
    Array
        The stations. Its methods ``add``, ``drop`` and ``change`` make variants of it.

    Examples
    --------
    >>> import polmem
    >>> array = polmem.simulation.array("EHT2016")
    >>> array.names
    ('LMT', 'PV', 'SMA', 'SMT')
    >>> array["LMT"].sefd
    560.0
    >>> array.drop("PV").change("LMT", sefd=1200)
    <Array EHT2016: LMT, SMA, SMT>
    """
    known = _known(name)
    if known is None:
        raise OptionError(f"There is no array {name!r}, only {', '.join(ARRAYS)}.")
    sefds = _TABLES[known][1]
    return Array((replace(SITES[site], sefd=sefd) for site, sefd in sefds.items()), name=known)


def as_array(given: ArrayLike) -> Array:
    """Accept an array, the name of one, or the path of a station table."""
    if isinstance(given, Array):
        return given
    if not isinstance(given, str | PathLike):
        raise OptionError(f"array must be an Array, a name or a path, not {type(given).__name__}.")
    if isinstance(given, str) and _known(given):
        return array(given)
    if not Path(given).exists():
        raise OptionError(f"The array {given} is neither a file nor one of {', '.join(ARRAYS)}.")
    from polmem.io.arrays import read_array

    return read_array(given)


def usual_frequency(stations: Array) -> float | None:
    """Return the frequency at which a named array's SEFDs hold."""
    return _TABLES[stations.name][0] if stations.name in _TABLES else None


def _known(name: str) -> str | None:
    return {known.lower(): known for known in ARRAYS}.get(name.lower().replace("-", "_"))
