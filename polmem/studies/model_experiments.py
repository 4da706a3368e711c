"""Section 5.4 of the paper: models of Sgr A* and M87, observed with every corruption."""

from collections.abc import Iterable, Mapping
from itertools import product
from os import PathLike
from typing import Any

from polmem.analysis.fidelity import compare
from polmem.core.array import Array
from polmem.core.beam import Beam
from polmem.core.errors import OptionError
from polmem.core.image import Image
from polmem.fourier.alignment import align
from polmem.simulation.arrays import ARRAYS, ArrayLike, as_array
from polmem.simulation.corruption import scattering_kernel
from polmem.simulation.models import ModelLike
from polmem.simulation.observe import as_observed, simulate
from polmem.studies import runs
from polmem.studies.experiment import QUANTITIES, Case, Experiment

_PLANNED = "EHT2017_planned"
# The paper's 2 GHz in 2016 is that of both hands together; its 4 GHz in 2017 is the default.
_SCHEDULES: dict[str, dict[str, Any]] = {"EHT2016": {"bandwidth": "1GHz"}}

# The paper's errors against the smoothed model and then the raw one: I (%), P (%), angle (deg).
_COLUMNS = [f"{raw}{q}" for raw in ("", "raw_") for q in ("nrmse_i", "nrmse_p", "angle_error_deg")]
_PAPER = {
    ("riaf", _PLANNED, "pnn"): (25.1, 46.7, 13.7, 28.7, 47.9, 14.9),
    ("riaf", _PLANNED, "tv"): (24.8, 47.0, 13.5, 28.53, 48.2, 14.7),
    ("mri", _PLANNED, "pnn"): (22.6, 39.9, 17.2, 30.4, 74.23, 34.1),
    ("mri", _PLANNED, "tv"): (24.8, 46.0, 18.5, 32.0, 76.0, 34.3),
    ("mad", "EHT2016", "paper"): (24.0, 59.0, 20.0, 52.3, 77.3, 29.3),
    ("mad", _PLANNED, "paper"): (19.8, 61.9, 21.6, 36.06, 66.9, 28.3),
    ("jet", "EHT2016", "paper"): (21.3, 34.5, 21.6, 55.61, 77.34, 23.5),
    ("jet", _PLANNED, "paper"): (18.3, 27.7, 14.8, 36.71, 54.4, 17.9),
}
_REGULARIZERS = {
    "pnn": ("PNN", {"entropy": "relative", "pol_regularizer": "pnn"}),
    "tv": ("TV", {"entropy": "relative", "pol_regularizer": "tv"}),
    "log_p": ("log for P", {"entropy": "relative", "pol_regularizer": "log"}),
    "log_i": ("log for I", {"entropy": "log", "pol_regularizer": "pnn"}),
    "sqrt_i": ("sqrt for I", {"entropy": "sqrt", "pol_regularizer": "pnn"}),
    "l1_i": ("l1 for I", {"entropy": "l1", "pol_regularizer": "pnn"}),
}

Recipes = Mapping[str, tuple[str, Mapping[str, Any]]]


def regularizers(
    models: Mapping[str, ModelLike] | None = None,
    array: ArrayLike = _PLANNED,
    *,
    seeds: int = 5,
    workers: int | None = None,
    report: runs.Reporter | None = None,
    **options: Any,
) -> Experiment:
    """Image the same simulated data with each entropy and each polarimetric regularizer.

    This repeats part of section 5.4 of Chael et al. 2016, with the paper's method and the default
    corruptions of `polmem.simulate`.

    Parameters
    ----------
    models : mapping, optional
        Your own models by title, each in a form that `polmem.simulate` takes. By default they are
        the paper's accretion flow (RIAF) and a GRMHD image of Sgr A*.
    array : Array, str or path-like, default "EHT2017_planned"
        The array, as for `polmem.simulate`.
    seeds : int, default 5
        The number of times to repeat each case, with new random numbers.
    workers : int, optional
        The number of images to make at once. By default there is one for each core.
    report : callable, optional
        Called as ``report(done, total)`` with the number of images that are done, and the number in
        all.
    **options
        Options of `polmem.reconstruct` for all the images.

    Returns
    -------
    Experiment
        A case for each model and regularizer, with the errors that `arrays` describes.
    """
    study = _Study(models, ("riaf", "mri"), [array])
    recipes = {k: (label, {"method": "paper"} | how) for k, (label, how) in _REGULARIZERS.items()}
    study.notes.append(
        "All are made by the paper's method. I has the relative entropy and P the PNN entropy, "
        "except for the one that a row names."
    )
    if "mri" in study.published:
        study.notes.append(
            "The paper's GRMHD model, by R. Gold, is not public. One by J. Dexter stands in, so "
            "the paper's figures for it are those of another image."
        )
    return study.run("regularizers", recipes, options, seeds, workers, report)


def arrays(
    models: Mapping[str, ModelLike] | None = None,
    arrays: Iterable[ArrayLike] = ("EHT2016", _PLANNED),
    *,
    methods: Iterable[str] = ("paper", "robust"),
    seeds: int = 5,
    workers: int | None = None,
    report: runs.Reporter | None = None,
    **options: Any,
) -> Experiment:
    """Image each model with each array, to see how the array limits the image.

    This repeats part of section 5.4 of Chael et al. 2016, with the default corruptions of
    `polmem.simulate`.

    Parameters
    ----------
    models : mapping, optional
        Your own models by title, each in a form that `polmem.simulate` takes. By default they are
        the paper's Sgr A* disk and M87 jet.
    arrays : iterable of Array, str or path-like, default ("EHT2016", "EHT2017_planned")
        The arrays, each as for `polmem.simulate`.
    methods : iterable of str, default ("paper", "robust")
        The methods of `polmem.reconstruct` with which to image.
    seeds : int, default 5
        The number of times to repeat each case, with new random numbers.
    workers : int, optional
        The number of images to make at once. By default there is one for each core.
    report : callable, optional
        Called as ``report(done, total)`` with the number of images that are done, and the number in
        all.
    **options
        Options of `polmem.reconstruct` for all the images.

    Returns
    -------
    Experiment
        A case for each model, array and method. Each has ``nrmse_i``, ``nrmse_p`` and
        ``angle_error_deg``, with the image and the model both restored at half the fitted beam. The
        same names with ``raw_`` in front are against the unblurred model.
    """
    study = _Study(models, ("mad", "jet"), arrays)
    recipes = {method: (f"{method} method", {"method": method}) for method in methods}
    if study.published:
        study.notes.append(
            "The paper's beams are 93 × 32 and 27 × 14 µas for Sgr A*, and 72 × 36 and 28 × 20 µas "
            "for M87. Those of 2016 are rounder than ours, for a reason that is not known, so the "
            "smoothed errors of that year are not quite comparable."
        )
    return study.run("arrays", recipes, options, seeds, workers, report)


class _Study:
    """Some models and arrays, to be observed many times and imaged in several ways."""

    def __init__(
        self,
        models: Mapping[str, ModelLike] | None,
        paper_models: tuple[str, ...],
        arrays: Iterable[ArrayLike],
    ) -> None:
        if models is not None and not isinstance(models, Mapping):
            raise OptionError("models must map titles to models, as in {'My ring': 'ring'}.")
        self.notes: list[str] = []
        self.models = {title: (title, model) for title, model in (models or {}).items()}
        self.published: set[str] = set()
        for key in paper_models if models is None else ():
            title, image, public = runs.paper_model(key, self.notes)
            self.models[key] = title, image
            self.published |= {key} if public else set()
        self.arrays: dict[str, Array] = {}
        several = [arrays] if isinstance(arrays, Array | str | PathLike) else arrays
        for number, given in enumerate(several, 1):
            array = as_array(given)
            # An array that was changed keeps its name, but is no longer the paper's.
            changed = array.name in ARRAYS and array != as_array(array.name)
            name = (array.name or "Array") + " changed" * changed
            self.arrays[f"{name} ({number})" if name in self.arrays else name] = array

    def run(
        self,
        name: str,
        recipes: Recipes,
        options: Mapping[str, Any],
        seeds: int,
        workers: int | None,
        report: runs.Reporter | None,
    ) -> Experiment:
        pairs = list(product(self.models, self.arrays))
        truths = {(m, a): as_observed(self.models[m][1], self.arrays[a]) for m, a in pairs}

        draws, jobs = runs.seed_list(seeds), {}
        for pair, seed in product(pairs, draws):
            stations = self.arrays[pair[1]]
            obs = simulate(truths[pair], stations, seed=seed, **_SCHEDULES.get(stations.name, {}))
            for recipe, (_, how) in recipes.items():
                jobs[pair, recipe, seed] = obs, _informed(truths[pair], {**how, **options})
        done = {
            key: _judged(result.image, truths[key[0]], jobs[key][0].beam.scaled(0.5))
            for key, result in runs.image_all(jobs, workers, report, self.notes).items()
        }

        cases, images, beams = {}, [], []
        for pair in pairs:
            model, array = pair
            subject = self.models[model][0] + f", {array}" * (len(self.arrays) > 1)
            for recipe, (label, _) in recipes.items():
                key = f"{model}_{array}_{recipe}" if len(self.arrays) > 1 else f"{model}_{recipe}"
                cases[key.lower()] = Case(
                    label=f"{subject}, {label}",
                    values=runs.gathered(done[pair, recipe, seed][0] for seed in draws),
                    paper=_paper_errors(model, array, recipe) if model in self.published else {},
                )
            made = {label: done[pair, recipe, 0][1] for recipe, (label, _) in recipes.items()}
            beam = jobs[pair, next(iter(recipes)), 0][0].beam
            images.append({f"{subject}: truth": truths[pair].restore(beam.scaled(0.5))} | made)
            beams.append(f"{beam} ({subject})")
        method = (
            f"The data, from {' and '.join(self.arrays)}, have thermal noise, 10% gain errors, "
            "opacity, random phases and, for Sgr A*, scattering. Imaging is told the field of view "
            "and the total flux.",
            "Errors are of the image restored with half the fitted beam and aligned, against the "
            "model restored alike; raw ones are against the model itself.",
            runs.seeds_note(seeds),
            f"The fitted beams are {'; '.join(beams)}.",
        )
        title, notes = f"{name.capitalize()} (section 5.4)", (*method, *self.notes)
        return Experiment(name=name, title=title, cases=cases, notes=notes, images=tuple(images))


def _informed(truth: Image, options: dict[str, Any]) -> dict[str, Any]:
    """Add what the paper's imaging also knew of the source."""
    known = runs.PLAIN_CLEAN if options["method"] == "clean" else {"flux": truth.flux}
    chosen = {"fov": truth.grid.fov, **known, "deblur": scattering_kernel(truth.source)} | options
    # As in the paper, the data are only blurred, and have no refractive noise to allow for.
    return {"refraction": False} | chosen if chosen["deblur"] else chosen


def _judged(image: Image, truth: Image, half: Beam) -> tuple[dict[str, float], Image]:
    image = align(image, truth, beam=half)
    smoothed, raw = (compare(image, truth, beam=half, smooth=s, slide=False) for s in (True, False))
    errors = runs.error_columns(smoothed) | runs.error_columns(raw, "raw_")
    return errors, image.restore(half, grid=truth.grid)


def _paper_errors(model: str, array: str, recipe: str) -> dict[str, float]:
    figures = zip(_COLUMNS, _PAPER.get((model, array, recipe), ()), strict=False)
    return {name: round(value / QUANTITIES[name][1], 4) for name, value in figures}
