"""Which stations' products are in X and Y, and turning those into R and L.

The STOKES axis cannot describe a mixed array. Its files keep one set of labels, with X in the
place of R and Y in that of L, and name each station's feeds in the AIPS AN table. But that table
is often left as it was when the products are converted, so the data have the last word.
"""

from dataclasses import replace

import numpy as np

from polmem.core.array import Array
from polmem.core.columns import Bools
from polmem.core.errors import FileError, warn
from polmem.core.observation import Observation
from polmem.core.samples import CROSS, PARALLEL
from polmem.data.zeros import without_dead
from polmem.instrument.feeds import convert_basis, from_first_end

# X and Y each receive all of a circular wave. R receives of L only the source's polarization.
_MIXED_SHARE, _SIGMAS = 0.5, 3.0


def in_circular_basis(obs: Observation, labelled_linear: bool, listed: set[str]) -> Observation:
    """Convert products that were read as they stood. The AN table has ``listed`` linear feeds."""
    listed = listed & set(obs.stations)
    if not (labelled_linear or listed):
        return obs
    obs = without_dead(obs)  # Once mixed with live products, a zero would no longer show.
    names, notes = np.array(obs.array.names), list(obs.provenance.notes)
    suspects = np.isin(names, list(listed))
    linear = np.array([each and _looks_mixed(obs, suspects, k) for k, each in enumerate(suspects)])
    if labelled_linear:
        linear = suspects if linear.any() else np.ones(len(names), bool)
    elif doubted := ", ".join(names[suspects & ~linear]):
        notes.append(
            "The products are labelled circular and were read so, but the AIPS AN table gives "
            f"{doubted} linear feeds."
        )
        warn(notes[-1])

    ends = np.stack([linear[obs.station1], linear[obs.station2]])
    values, sigma = convert_basis(obs.correlations, obs.sigma, ends)
    kept, left_out = np.isfinite(sigma[:, PARALLEL]).any(axis=1), obs.provenance.left_out
    if not kept.any():
        raise FileError("none of its samples has both X and Y of the linear feeds, for Stokes I")
    if not kept.all():
        left_out += (("one linear feed without the other", int((~kept).sum())),)
        obs, values, sigma = obs.take(np.flatnonzero(kept)), values[kept], sigma[kept]
    if labelled_linear and np.isinf(sigma[:, CROSS]).all():
        notes.append("The feeds are linear and XY or YX is missing, so only Stokes I was read.")
        warn(notes[-1])
    elif linear.any():
        which = ", ".join(names[linear]) if not linear.all() else "every station"
        notes.append(f"The linear feeds of {which} were converted to circular.")
    stations = zip(obs.array, linear, strict=True)
    return replace(
        obs,
        array=Array(
            (replace(s, feeds="linear") if x else s for s, x in stations), name=obs.array.name
        ),
        correlations=values,
        sigma=sigma,
        provenance=replace(obs.provenance, notes=tuple(notes), left_out=left_out),
    )


def _looks_mixed(obs: Observation, suspects: Bools, station: int) -> bool:
    """Whether each hand of the other stations is seen alike by both feeds of this one."""
    first, second = obs.station1, obs.station2
    chosen = (suspects[first] != suspects[second]) & ((first == station) | (second == station))
    values, sigma = from_first_end(
        obs.correlations[chosen], obs.sigma[chosen], second[chosen] == station
    )
    signal = values / sigma * np.isfinite(sigma).all(axis=1, keepdims=True)
    products = signal[:, 0] * signal[:, 1].conj()
    steady, parallel = np.abs(products.sum(axis=0)).sum(), np.einsum("sii->si", signal)
    power = np.sum(np.abs(parallel) ** 2 - 2 * (parallel != 0))  # less that of the noise
    return bool(steady > max(_MIXED_SHARE * power, _SIGMAS * np.linalg.norm(products)))
