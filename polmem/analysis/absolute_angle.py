"""The absolute polarization angle, from a calibrator whose own is known."""

from typing import Any

import numpy as np
from astropy import units
from astropy.table import QTable

from polmem.analysis.components.tables import ecsv_bytes, parse_ecsv
from polmem.analysis.faraday import RotationFit
from polmem.analysis.faraday_fit import wrapped
from polmem.analysis.spectra import inputs
from polmem.core.errors import DataError, OptionError, check_type, warn
from polmem.core.observation import Observation
from polmem.core.parsers import integer, number, positive
from polmem.core.units import SPEED_OF_LIGHT, AngleLike, to_radians
from polmem.data.turning import if_groups
from polmem.imaging.result.result import Result
from polmem.imaging.settings.requested import Settings
from polmem.imaging.solve.progress import Reporter
from polmem.io.opening import PathLike, reading

_KIND, _VERSION = "EVPA turns", 1
_MOST_IFS = 16  # more frequencies than this are channels
_SIGMAS = 5  # of the net polarization: the angle is then known to 6°


def evpa_turns(
    calibrator: Observation,
    known: AngleLike,
    settings: Settings | None = None,
    *,
    rm: float = 0.0,
    ifs: int | None = None,
    workers: int | None = None,
    report: Reporter | None = None,
    **options: Any,
) -> QTable:
    """Find the corrections to the polarization angle from a calibrator whose angle is known.

    Each IF of the calibrator is imaged alone. Its turn is the known angle less that of the image's
    net polarization. `polmem.Observation.turn_evpa` applies the table to any source of the same
    night.

    Parameters
    ----------
    calibrator : Observation
        The data of a polarized source.
    known : str or Quantity
        The angle χ of its net polarization, east of north, at the data's mean frequency.
    settings : Settings, optional
        The options of `polmem.reconstruct`. Unless they say otherwise, 12 ``samples`` are drawn to
        give the errors.
    rm : float, default 0
        The calibrator's rotation measure in rad/m², from which its angle in each IF follows.
    ifs : int, optional
        The number of IFs, each of which gets a turn of its own. By default there is one for each
        frequency, so give it if the IFs have several channels.
    workers : int, optional
        The number of threads. By default there is one for each core.
    report : callable, optional
        Called as ``report(done, total)`` with the number of IFs that are imaged, and the number in
        all.
    **options
        Options of `polmem.reconstruct`, which override ``settings``.

    Returns
    -------
    astropy.table.QTable
        A row for each IF, with these columns:

        - ``frequency`` (GHz): the middle of the IF.
        - ``measured`` (deg): the angle of the image's net polarization.
        - ``known`` (deg): the calibrator's true angle at that frequency.
        - ``turn`` (deg): the angle to add to the data.
        - ``turn_error`` (deg): its 1σ error, which leaves out that of the known angle.
        - ``polarized_flux`` (Jy): the net polarized flux density.

    Raises
    ------
    DataError
        If the data have no cross hands, or if the net polarization of an IF is below 5σ.
    """
    check_type(calibrator, "calibrator", Observation)
    known, rm = to_radians(known, "known"), number(rm, "rm")
    if not calibrator.has_polarization:
        raise DataError("The data have no cross hands (RL or LR), so no angle to measure.")
    frequencies = np.unique(calibrator.frequency)
    if ifs is None and len(frequencies) > _MOST_IFS:
        raise OptionError(f"The data have {len(frequencies)} frequencies: give the number of ifs.")
    count = len(frequencies) if ifs is None else positive(integer)(ifs, "ifs")
    groups = if_groups(frequencies, count)
    options = (settings or Settings()).given() | options | {"workers": workers}
    parts = [calibrator.select(frequencies=(group[0], group[-1])) for group in groups]
    results = inputs.imaged(parts, RotationFit.options(options, "The angle"), report, len(parts))
    net, errors = map(np.array, zip(*map(_net_polarization, results), strict=True))
    centres = groups.mean(axis=1)
    wanted = known + rm * SPEED_OF_LIGHT**2 * (centres**-2 - centres.mean() ** -2)
    angles = {"measured": np.angle(net) / 2, "known": wrapped(wanted)}
    angles |= {"turn": wrapped(wanted - angles["measured"]), "turn_error": errors}
    table = QTable({"frequency": centres / 1e9 * units.GHz})
    table.update({name: np.degrees(column) * units.deg for name, column in angles.items()})
    table["polarized_flux"] = np.abs(net) * units.Jy
    doubts = list(inputs.band_warnings(results))
    table.meta.update(source=calibrator.source.name, rm=rm, warnings=doubts)
    table.meta.update(date=results[0].image.date, simulated=calibrator.provenance.simulated)
    for sentence in doubts:
        warn(sentence)
    return table


def turns_bytes(table: QTable) -> bytes:
    """Return the ECSV file of the turns."""
    return ecsv_bytes(table, _KIND, _VERSION)


def read_evpa_turns(path: PathLike) -> QTable:
    """Read the table of turns that ``polmem evpa`` wrote.

    Parameters
    ----------
    path : path-like
        The ECSV file.

    Returns
    -------
    astropy.table.QTable
        The table that `evpa_turns` describes, for `polmem.Observation.turn_evpa`.
    """
    with reading(path) as content:
        return parse_ecsv(content, _KIND, _VERSION, {"frequency": "GHz", "turn": "deg"})


def _net_polarization(result: Result) -> tuple[complex, float]:
    """Return Q + iU of the whole image, and the error of its angle among the samples."""
    images = result.image, *result.samples
    net, *drawn = (0j if image.p is None else complex(image.p.sum()) for image in images)
    # Q and U err alike, so the scatter of both measures that of the angle.
    noise = float(np.sqrt(np.mean(np.abs(np.subtract(drawn, net)) ** 2) / 2))
    if not abs(net) > _SIGMAS * noise:
        raise DataError(
            f"At {inputs.name_of(result)} the calibrator's net polarization is {abs(net):.2g} ± "
            f"{noise:.2g} Jy, too little to give an angle: try fewer ifs, or another source."
        )
    return net, noise / abs(net) / 2
