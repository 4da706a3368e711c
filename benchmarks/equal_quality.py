"""The processor time that polmem and ehtim take to reach a polarized image of the same error.

Both get one UVFITS file, the true field and flux, and the same pixels. ehtim fits amplitudes and
closure phases in rounds, once for each start and weight; its least error after any round, plus a
tenth, is the goal in I. From its quickest image that meets that, it fits the ratios likewise, which
sets the goal in P. Each program is charged only for its quickest run that meets both goals, and not
for the others, nor for importing or compiling.

ehtim takes the quicker of its direct transform and its NFFT. Install pyNFFT for that, from
conda-forge or from source: without it ehtim is several times slower than it need be.
"""

import contextlib
import io
import sys
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits
from timing import machine, print_table

import polmem

EHT_MODELS = ("avery_sgra_eofn", "jason_mad_eofn", "avery_m87_2_eofn")
ROUNDS, STEPS, WEIGHTS = 8, 100, {"I": (10, 100), "P": (1, 10)}
RATIO_FLOOR, FIRST_M = 0.02, 0.2  # the best of those tried
FIRST_WIDTHS, FIRST_ANGLES = (0.4, 0.25), (0.3, 1.3, 2.3)  # Some starts end in false minima.
FIRST_FRINGES = 5  # a wider start has no amplitude on any of the baselines, and so no gradient
FALSE_MINIMUM = 0.3  # An image that errs by more has the wrong shape, and is no goal.
# Like ehtim's, the quick runs solve for nothing but the gains, and look for no outliers.
GAINS_ALONE = {"instrument": ("gains",), "outliers": False}
OURS = {
    f"starts={starts}, iterations={steps}": {"starts": starts, "iterations": steps} | GAINS_ALONE
    for starts, steps in ((1, 10), (4, 10), (8, 10), (8, 30), (8, 200), (24, 1000))
} | {"defaults": {}}


class Run(NamedTuple):
    seconds: float
    recipe: str
    i: float
    p: float
    image: Any = None

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.i:.1%} / {self.p:.1%} ({self.recipe})"


class Case:
    """One simulated file, and the judge of its images."""

    def __init__(self, name: str, path: Path) -> None:
        if name == "jet":
            truth = polmem.simulation.model(name, size="1.5mas", frequency="43GHz", m=0.1)
            obs, pixels = polmem.simulate(truth, "VLBA", cadence="30min", scattering="none"), 64
        else:
            truth = polmem.read_image(polmem.datasets.fetch(name))
            obs, pixels = polmem.simulate(truth, "EHT2017_planned", scattering="none"), 32
        obs.write(path, overwrite=True)
        self.path, self.truth, self.grid = path, truth, polmem.Grid(truth.grid.fov, pixels)
        self.obs = polmem.read_observation(path)

    def judged(self, seconds: float, recipe: str, image: polmem.Image, own: Any = None) -> Run:
        errors = polmem.analysis.compare(image, self.truth, beam=self.obs.beam.scaled(0.5))
        run = Run(seconds, recipe, errors.nrmse_i, errors.nrmse_p or 1.0, own)
        print(" ", run, file=sys.stderr)
        return run


def rounds(
    case: Case, obs: Any, first: Any, before: float, stokes: str, transform: str
) -> Iterator[Run]:
    """Yield ehtim's image after each round of Stokes I or of P, for each weight."""
    import ehtim

    for weight in WEIGHTS[stokes]:
        terms = {"amp": weight, "cphase": weight}, {"simple": 1, "tv2": 1, "flux": 100, "cm": 10}
        terms = terms if stokes == "I" else ({"m": weight}, {"hw": 1, "ptv": 1})
        image, seconds = first, before
        for number in range(ROUNDS):
            began, blur = process_time(), obs.res() / 2 * bool(number)
            start = image.blur_circ(blur) if stokes == "I" else image.blur_circ(0, blur)
            imager = ehtim.imager.Imager(
                obs,
                start,
                start,
                case.truth.flux if stokes == "I" else image.total_flux(),  # or it rescales I
                data_term=terms[0],
                reg_term=terms[1],
                # about the simulator's errors of amplitude, which the ratios do not have
                systematic_noise=0.05 * (stokes == "I"),
                ttype=transform,
                maxit=STEPS,
                norm_reg=True,
                pol=stokes,
                transform=["log"] if stokes == "I" else ["mcv"],
            )
            image = imager.make_image(pol=stokes, show_updates=False)
            seconds += process_time() - began
            i, q, u = (
                np.resize(vector, case.grid.shape)[::-1]
                for vector in (image.imvec, image.qvec, image.uvec)
            )
            found = polmem.Image(case.grid, i, q + 1j * u if stokes == "P" else None)
            recipe = f"{transform}, weight {weight}, round {number + 1}"
            yield case.judged(seconds, recipe, found, image)


def by_ehtim(case: Case) -> tuple[Run, float, float]:
    """Return its quickest run that is nearly its best, and the goals in I and P."""
    import ehtim
    from ehtim.observing.pulses import deltaPulse2D

    obs, fov = ehtim.obsdata.load_uvfits(str(case.path)), case.grid.fov
    blank = ehtim.image.make_square(obs, case.grid.shape[0], fov, pulse=deltaPulse2D)
    priors = [blank.add_gauss(case.truth.flux, (w * fov, w * fov, 0, 0, 0)) for w in FIRST_WIDTHS]
    if (core := FIRST_FRINGES * obs.res()) < min(FIRST_WIDTHS) * fov:
        prior = blank.add_gauss(0.9 * case.truth.flux, (core, core, 0, 0, 0))
        priors = [prior.add_gauss(0.1 * case.truth.flux, (fov / 2, fov / 2, 0, 0, 0))]
    transforms = ["direct", "nfft"] if find_spec("pynfft") else ["direct"]
    transform = min(transforms, key=lambda t: next(rounds(case, obs, priors[0], 0, "I", t)).seconds)
    runs = [run for prior in priors for run in rounds(case, obs, prior, 0, "I", transform)]
    goal_i = 1.1 * min(run.i for run in runs)
    first, floored = min(r for r in runs if r.i <= goal_i), obs.add_fractional_noise(RATIO_FLOOR)
    starts = [first.image.add_const_pol(FIRST_M, angle) for angle in FIRST_ANGLES]
    runs = [
        r for start in starts for r in rounds(case, floored, start, first.seconds, "P", transform)
    ]
    goal_p = 1.1 * min(run.p for run in runs)
    return min(run for run in runs if run.p <= goal_p), goal_i, goal_p


def by_polmem(case: Case) -> Iterator[Run]:
    given = {"fov": case.grid.fov, "npix": case.grid.shape[0], "flux": case.truth.flux}
    polmem.reconstruct(case.obs, **given, starts=1, iterations=5)  # It loads the kernels.
    for name, options in OURS.items():
        began = process_time()
        image = polmem.reconstruct(case.obs, workers=1, **given, **options).image
        yield case.judged(process_time() - began, name, image)


def row(name: str, path: Path) -> list[object]:
    case = Case(name, path)
    with contextlib.redirect_stdout(io.StringIO()):
        (slow, goal_i, goal_p), ours = by_ehtim(case), list(by_polmem(case))
    quick = min((run for run in ours if run.i <= goal_i and run.p <= goal_p), default=None)
    ratio = f"{slow.seconds / quick.seconds:.0f}×" if quick and goal_i < FALSE_MINIMUM else "none"
    return [f"`{name}`", slow, quick or "not reached", ratio, ours[-1]]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine())
    with TemporaryDirectory() as folder, threadpool_limits(1):
        names = sys.argv[1:] or (*EHT_MODELS, "jet")
        rows = (row(name, Path(folder, "data.uvfits")) for name in names)
        print_table(["Model", "ehtim", "polmem", "Ratio", "polmem's defaults"], rows)
