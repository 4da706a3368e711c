"""Several observations of one source as one."""

from dataclasses import replace

import numpy as np

from polmem import limits
from polmem.core.agreement import ONE_EPOCH, ONE_SKY, Origin, mismatches
from polmem.core.errors import DataError, warn
from polmem.core.observation import Observation
from polmem.core.provenance import Provenance, doubt
from polmem.core.samples import COLUMNS, PARALLEL
from polmem.core.source import Source, is_placed, offset
from polmem.core.units import ARCSEC, SECONDS_PER_DAY, format_angle
from polmem.io import timing
from polmem.io.combining import repeats
from polmem.io.combining.centres import recentred
from polmem.io.combining.stations import Listing, gathered

# Further than this, the errors of u and v would spoil a shift of the phases.
_MOST_SHIFT = ARCSEC


def join(parts: dict[str, Observation]) -> Observation:
    """Join observations, keyed by the names that messages give them. Stations match by name."""
    if (count := sum(map(len, parts.values()))) > limits.MAX_SAMPLES:
        raise DataError(f"The files have {count:,} samples; the limit is {limits.MAX_SAMPLES:,}.")
    notes = [note for obs in parts.values() for note in obs.provenance.notes]
    source = common_source(parts, [])
    listings = [
        Listing(station, label, station.name in busy)
        for label, obs in parts.items()
        for busy in [set(obs.stations)]
        for station in obs.array
    ]
    names = dict.fromkeys(obs.array.name for obs in parts.values() if obs.array.name)
    array, places = gathered(listings, "+".join(names), notes, refuse=True)
    each = [recentred(obs, source, label, notes) for label, obs in parts.items()]
    columns = {name: np.concatenate([getattr(obs, name) for obs in each]) for name in COLUMNS}
    starts = np.cumsum([0, *(len(obs.array) for obs in each[:-1])])
    for end in ("station1", "station2"):
        columns[end] = places[columns[end] + np.repeat(starts, [len(obs) for obs in each])]
    frequencies, band = np.unique(columns["frequency"], return_inverse=True)
    hands = np.isfinite(columns["sigma"][:, PARALLEL]) @ [1, 2]
    track = timing.tracks(columns["station1"], columns["station2"]) * len(frequencies) + band
    columns["time"] = timing.aligned(columns["time"], 4 * track + hands, columns["duration"], notes)
    stacked = Observation(source=source, array=array, **columns)
    joined, copies, rivals = repeats.merged(stacked)
    if len(copies):
        raise DataError(
            f"{_holders(parts, stacked, copies[0])} hold the same visibilities, which would "
            "count twice."
        )
    if len(rivals):
        doubt(repeats.rivalry(len(rivals)), notes)
    origins = [Origin.of(label, obs) for label, obs in parts.items()]
    consequence = "and one image cannot show how the source changes between them"
    for sentence in mismatches(origins, consequence, days=ONE_EPOCH, band=ONE_SKY):
        warn(sentence)
    records = [obs.provenance for obs in each]
    provenance = Provenance(
        files=tuple(file for record in records for file in record.files),
        history=tuple(line for record in records for line in record.history),
        simulated=any(record.simulated for record in records),
    )
    for record in records:
        provenance = provenance.leaving(dict(record.left_out))
    return replace(joined, provenance=provenance.noting(*notes))


def common_source(parts: dict[str, Observation], notes: list[str]) -> Source:
    """Return the source of them all, or refuse observations of different ones."""
    # Text tables give no position, so a file that has one speaks for the rest.
    sources = {label: obs.source for label, obs in parts.items()}
    label = max(sources, key=lambda k: (is_placed(sources[k]), sources[k].rounding is None))
    first = sources[label]
    for other_label, other in sources.items():
        apart = abs(offset(other, first)) if is_placed(other) else 0.0
        named_alike = other.name.casefold() == first.name.casefold()
        if apart > _MOST_SHIFT or not (is_placed(other) or named_alike):
            distance = f", {format_angle(apart)} apart" if apart else ""
            raise DataError(
                f"{label} and {other_label} are of different sources or phase centres "
                f"({first.name!r} and {other.name!r}{distance}), and cannot be joined."
            )
        if apart > 1e-6 * ARCSEC:
            notes.append(f"The phase centres differ by {format_angle(apart)}; none was shifted.")
    return first


def _holders(parts: dict[str, Observation], stacked: Observation, sample: int) -> str:
    """Name the two files whose data come nearest to a sample in time and in baseline."""

    def distance(label: str) -> float:
        obs = parts[label]
        late = np.abs(obs.time - stacked.time[sample]) * SECONDS_PER_DAY > stacked.duration[sample]
        longer = np.abs(obs.uv_distance - stacked.uv_distance[sample])
        return float(np.min(longer + late * stacked.uv_distance.max()))

    nearest = sorted(parts, key=distance)[:2]
    return " and ".join(label for label in parts if label in nearest)
