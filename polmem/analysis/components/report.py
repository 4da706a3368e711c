"""Components in words and figures, for a person."""

import re

import numpy as np
from astropy.table import QTable

from polmem.analysis.components.model import Components
from polmem.analysis.components.tables import Cells, aligned, cells, cells_or_limits


def components_summary(found: Components) -> str:
    """Return what `Components.summary` describes."""
    warnings = [f"Warning: {sentence}" for sentence in found.warnings]
    return "\n".join([title(found), "", *aligned(*columns(found)), "", *notes(found), *warnings])


def title(found: Components) -> str:
    """Say what was observed, and when."""
    meta, flux = found.table.meta, found.table["flux"].sum()
    counted = f"{len(found)} component{'s' * (len(found) > 1)}, {flux:.3g}"
    if "date" not in meta:
        return counted
    name, band = meta["source"] or "Unnamed source", f"{meta['frequency_hz'] / 1e9:.3g} GHz"
    simulated = " (simulated data)" * meta["simulated"]
    return f"{name}, {meta['date']}, {band}: {counted}, beam {found.beam}{simulated}"


def columns(found: Components) -> tuple[list[str], Cells]:
    """Return the header and the rows of the columns that papers print."""
    table = found.table
    shown = {
        "": [f"{n}{'*' if n == table.meta.get('core') else ' '}" for n in table["component"]],
        "flux (mJy)": cells(table, "flux", "mJy"),
    }
    if "distance" in table.colnames:
        shown["distance (mas)"] = cells(table, "distance", "mas")
        shown["direction (°)"] = cells(table, "direction", "deg")
    else:
        shown |= {f"{name} (mas)": cells(table, name, "mas") for name in ("east", "north")}
    shown["FWHM (mas)"] = cells_or_limits(table, "major", "mas")
    if (elliptical := table["shape"] == "elliptical").any():
        shown["minor (mas)"] = np.where(
            elliptical, cells_or_limits(table, "minor", "mas"), ""
        ).tolist()
        shown["angle (°)"] = cells(table, "angle", "deg")
    if "brightness_temperature" in table.colnames:
        shown["Tb (K)"] = _temperatures(table)
    if "polarization" in table.colnames:
        shown["m (%)"] = cells(table, "polarization", "%")
        shown["EVPA (°)"] = cells(table, "evpa", "deg")
    return list(shown), [list(row) for row in zip(*shown.values(), strict=True)]


def notes(found: Components) -> list[str]:
    """Say how well they fit, and what the errors hold."""
    meta = found.table.meta
    if "chi2" not in meta:
        return []
    terms = sorted(meta["chi2"].items(), reverse=True)
    chi2 = " and ".join(f"{value:.2f} for the {name}" for name, value in terms)
    frame = "" if meta["redshift"] is None else f" Tb is in the frame of z = {meta['redshift']:g}."
    solved = [f"{name} ({size})" for name, size in meta.get("instrument", {}).items()]
    removed = [f"Divided out beside the gains: {', '.join(solved)}."] * bool(solved)
    if count := meta.get("outliers"):
        removed.append(f"Outliers given no weight: {count:,}.")
    return [
        *removed,
        f"* The core, from which the others are measured. Errors are 1σ, and limits 2σ.{frame}",
        f"Reduced χ² is {chi2}. Misfit widens the errors {meta['error_inflation']:.1f} times.",
        f"The fluxes' errors hold {meta['flux_scale_error']:.1%} for the stations' gains, "
        "and nothing for the flux scale of the whole array.",
    ]


def _temperatures(table: QTable) -> list[str]:
    def text(value: float, error: float, limit: float) -> str:
        if not value > 0:
            return re.sub(r"e\+0?", "e", f"> {limit:.1e}") if limit > 0 else ""
        power = int(np.floor(np.log10(value)))
        return f"({value / 10**power:.2f} ± {error / 10**power:.2f})e{power}"

    ends = ("", "_error", "_limit")
    return list(map(text, *(table[f"brightness_temperature{end}"].to_value("K") for end in ends)))
