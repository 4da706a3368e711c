"""Section 5.2 of the paper: MEM beside CLEAN on real VLBA data."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

from polmem import datasets
from polmem.analysis.fidelity import compare
from polmem.core.errors import FileError
from polmem.core.observation import Observation
from polmem.core.units import UAS
from polmem.fourier.alignment import align
from polmem.io.observations import read_observation
from polmem.simulation import models
from polmem.simulation.observe import simulate
from polmem.studies import runs
from polmem.studies.experiment import Case, Experiment

# Each source's file, its note, and the angle of the built-in jet that can stand in for it.
_QUASARS = {
    "3C279": (
        "3C279_2013_apr",
        "3C279 is the source and month of the paper, which finds that the images match but gives "
        "no errors. The beam depends on the Briggs robustness, which the paper does not state.",
        "215deg",
    ),
    "3C273": (
        "3C273_2016_dec",
        "The paper's 86 GHz data on 3C273 are not public; these are at 43 GHz, from December 2016.",
        "240deg",
    ),
}
_PAPER_BEAMS = {"3C279": {"beam_major_uas": 384.0, "beam_minor_uas": 119.0}}


def quasars(
    observations: Mapping[str, Observation] | None = None,
    *,
    methods: Iterable[str] = ("paper", "robust"),
    workers: int | None = None,
    report: runs.Reporter | None = None,
    **options: Any,
) -> Experiment:
    """Compare maximum entropy images of real data with their CLEAN images.

    This repeats section 5.2 of Chael et al. 2016. Each source is imaged by CLEAN, and then by each
    of the methods on the same grid.

    Parameters
    ----------
    observations : mapping of str to Observation, optional
        Your own data by title, with calibrated phases. By default they are VLBA data of 3C 279 and
        3C 273; if those cannot be downloaded, simulated jets stand in and a note says so.
    methods : iterable of str, default ("paper", "robust")
        The methods of `polmem.reconstruct` to compare with CLEAN.
    workers : int, optional
        The number of images to make at once. By default there is one for each core.
    report : callable, optional
        Called as ``report(done, total)`` with the counts of the images made by ``methods``.
    **options
        Options of `polmem.reconstruct` for those methods. ``fov`` and ``npix`` apply to CLEAN too.

    Returns
    -------
    Experiment
        A case for each source and method, with ``flux_jy``, ``m_net`` and ``evpa_net_deg``. CLEAN's
        also has ``beam_major_uas`` and ``beam_minor_uas``. The others have their differences from
        the CLEAN image at its beam, as ``nrmse_i``, ``nrmse_p`` and ``angle_error_deg``.
    """
    notes = [
        "CLEAN uses the files' self-calibrated phases; MEM uses closure quantities and ratios P/I.",
        "Errors are differences from the CLEAN image, with both restored with its beam, aligned, "
        "and no residuals added.",
    ]
    data = (
        {name: _public(name, notes) for name in _QUASARS} if observations is None else observations
    )
    grid = {name: options.pop(name) for name in ("fov", "npix") if name in options}
    first = {name: (obs, grid | runs.PLAIN_CLEAN) for name, obs in data.items()}
    cleaned, methods = runs.image_all(first, workers, None, notes), list(methods)
    jobs = {}
    for name, method in product(data, methods):
        field = {"fov": cleaned[name].settings.fov, "npix": cleaned[name].settings.npix}
        jobs[name, method] = data[name], options | field | {"method": method}
    done = runs.image_all(jobs, workers, report, notes)

    cases, images = {}, []
    for name, clean in cleaned.items():
        beam = {"beam_major_uas": clean.beam.major / UAS, "beam_minor_uas": clean.beam.minor / UAS}
        public = observations is None and not data[name].provenance.simulated
        cases[f"{name.lower()}_clean"] = Case(
            label=f"{name}, CLEAN",
            values=runs.gathered([runs.totals(clean.image) | beam]),
            paper=_PAPER_BEAMS.get(name, {}) if public else {},
        )
        row = {f"{name}, CLEAN": clean.restored()}
        for method in methods:
            label = f"{name}, {method} method"
            image = align(done[name, method].image, clean.image, beam=clean.beam)
            errors = runs.error_columns(compare(image, clean.image, beam=clean.beam, slide=False))
            values = runs.gathered([runs.totals(image) | errors])
            cases[f"{name.lower()}_{method}"] = Case(label=label, values=values)
            row[label] = image.restore(clean.beam, grid=clean.image.grid)
        images.append(row)
    return Experiment(
        name="quasars",
        title="Quasars (section 5.2)",
        cases=cases,
        notes=tuple(dict.fromkeys(notes)),
        images=tuple(images),
        simulated=any(obs.provenance.simulated for obs in data.values()),
    )


def _public(name: str, notes: list[str]) -> Observation:
    dataset, note, angle = _QUASARS[name]
    try:
        obs = read_observation(datasets.fetch(dataset))
    except FileError as error:
        notes.append(f"The rows for {name} are of a simulated jet, not of that source. {error}")
        jet = models.model("jet", flux=10, size="1.2mas", angle=angle, m=0.1, frequency="43GHz")
        return simulate(jet, "VLBA", ideal=True, thermal_noise=True, bandwidth="128MHz")
    notes += [f"Data: {datasets.catalog()[dataset].credit}.", note]
    return obs
