"""Section 5.3 of the paper: how small a restoring beam MEM and CLEAN can bear."""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np

from polmem.analysis.sweeps import Sweep, sweep_beam, with_thermal_noise
from polmem.core.image import Image
from polmem.fourier.alignment import align
from polmem.simulation.arrays import ArrayLike, as_array
from polmem.simulation.models import ModelLike
from polmem.simulation.observe import as_observed, simulate
from polmem.studies import runs
from polmem.studies.experiment import Case, Experiment

_PAPER_ARRAY = "EHT2017_planned"
# Deeper than the default: with no residuals added, that lowers CLEAN's errors.
_CLEAN_THRESHOLD = 1
_PAPER_SCALES = {"mem_i": 0.25, "clean_i": 0.78, "mem_p": 0.70, "clean_p": 0.95}


def superresolution(
    model: ModelLike | None = None,
    array: ArrayLike = _PAPER_ARRAY,
    *,
    seeds: int = 5,
    snr_factors: Iterable[float] = (0.1, 10),
    workers: int | None = None,
    report: runs.Reporter | None = None,
    **options: Any,
) -> Experiment:
    """Find the best restoring beam for maximum entropy (MEM) and for CLEAN.

    This repeats section 5.3 of Chael et al. 2016. A model is observed with calibrated phases and
    thermal noise, and imaged by both methods. Each image is then passed to `sweep_beam`.

    Parameters
    ----------
    model : Image, str or path-like, optional
        The model, as for `polmem.simulate`. By default it is the paper's accretion flow (RIAF) for
        Sgr A*; if that cannot be downloaded, a built-in model stands in and a note says so.
    array : Array, str or path-like, default "EHT2017_planned"
        The array, as for `polmem.simulate`.
    seeds : int, default 5
        The number of draws of the noise to image.
    snr_factors : iterable of float, default (0.1, 10)
        Multiples of the signal-to-noise ratio at which to repeat the experiment, besides 1.
    workers : int, optional
        The number of images to make at once. By default there is one for each core.
    report : callable, optional
        Called as ``report(done, total)`` with the number of images that are done, and the number in
        all.
    **options
        Options of `polmem.reconstruct` for the MEM images. ``fov`` and ``npix`` apply to CLEAN too.

    Returns
    -------
    Experiment
        Cases such as ``"mem_i"`` and ``"clean_p"``. Each has ``best_scale``, the best restoring
        beam as a fraction of the fitted one, and ``nrmse``, the error at that beam.
    """
    notes: list[str] = []
    title, published, stations = "The model", False, as_array(array)
    if model is None:
        title, model, published = runs.paper_model("riaf", notes)
    published = published and array == _PAPER_ARRAY
    truth = as_observed(model, stations)
    exact = simulate(truth, stations, ideal=True)
    mem = {"method": "paper", "fov": truth.grid.fov, "flux": truth.flux} | options
    if mem["method"] == "paper":
        mem = {"data_term": "visibility"} | mem
    grid = {name: mem[name] for name in ("fov", "npix") if name in mem}
    recipes = {"MEM": mem, "CLEAN": runs.PLAIN_CLEAN | {"threshold": _CLEAN_THRESHOLD} | grid}

    factors, draws = list(dict.fromkeys([1, *snr_factors])), runs.seed_list(seeds)
    jobs = {
        (factor, name, seed): (with_thermal_noise(truth, exact, factor, seed), recipes[name])
        for factor, name, seed in product(factors, recipes, draws)
    }
    images = {
        key: align(result.image, truth, beam=exact.beam.scaled(0.5))
        for key, result in runs.image_all(jobs, workers, report, notes).items()
    }
    swept = {key: sweep_beam(images[key], truth, exact.beam, slide=False) for key in images}
    planes = "i" if swept[1, "MEM", 0].nrmse_p is None else "ip"

    cases = {}
    for factor, plane, name in product(factors, planes, recipes):
        key = f"{name.lower()}_{plane}" + f"_snr_x{factor:g}" * (factor != 1)
        scales, errors = zip(*(swept[factor, name, s].best(plane) for s in draws), strict=True)
        cases[key] = Case(
            label=f"{name}, {plane.upper()}" + f", SNR × {factor:g}" * (factor != 1),
            values={"best_scale": scales, "nrmse": errors},
            paper={"best_scale": _PAPER_SCALES[key]} if published and factor == 1 else {},
        )

    def pictures(plane: str) -> dict[str, Image]:
        scales = {name: cases[f"{name.lower()}_{plane}"].median("best_scale") for name in recipes}
        return {f"{title}: truth": truth} | {
            f"{name} at {scale:.2f} of the beam": images[1, name, 0].restore(
                exact.beam.scaled(scale), grid=truth.grid
            )
            for name, scale in scales.items()
        }

    snr = np.abs(exact.stokes_i) / exact.sigma_i
    method = (
        f"{title} on {stations.name or 'the array'}, with thermal noise only: the signal-to-noise "
        f"ratio is {snr.mean():.0f} on average and at least {snr.min():.0f}"
        + " (the paper has 178 and 13)" * published
        + ".",
        f"Scales are fractions of the fitted beam, {exact.beam}, tried from 0.05 to 1.5; "
        "an image that is best at 0.05 gains nothing from restoring. "
        "Errors are against the unblurred model, and CLEAN's residuals are not added.",
        f"MEM is the {mem['method']} method, and is told the total flux. CLEAN goes down to the "
        f"noise; its components hold {images[1, 'CLEAN', 0].flux / truth.flux:.0%} of the flux.",
        runs.seeds_note(seeds),
    )
    medians = {name: _median([swept[1, name, seed] for seed in draws]) for name in recipes}
    lead = medians["MEM"].nrmse_i - medians["CLEAN"].nrmse_i
    if published and lead.max() > 0:
        notes.append(
            "In the paper MEM errs less at every scale. Here CLEAN errs less in I at some, the "
            f"smallest being {medians['MEM'].scales[lead > 0][0]:.2f}, by up to "
            f"{100 * lead.max():.1f} percentage points."
        )
    return Experiment(
        name="superresolution",
        title="Superresolution (section 5.3)",
        cases=cases,
        notes=(*method, *notes),
        images=tuple(map(pictures, planes)),
        sweeps=medians | {"Blurred model": sweep_beam(truth, truth, exact.beam, slide=False)},
    )


def _median(sweeps: list[Sweep]) -> Sweep:
    of_p = [sweep.nrmse_p for sweep in sweeps if sweep.nrmse_p is not None]
    return Sweep(
        scales=sweeps[0].scales,
        nrmse_i=np.median([sweep.nrmse_i for sweep in sweeps], axis=0),
        nrmse_p=np.median(of_p, axis=0) if of_p else None,
    )
