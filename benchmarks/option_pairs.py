"""Image a known sky under every allowed pair of options, and say which runs go wrong.

    python benchmarks/option_pairs.py [--seed N] [--lone] [ROUTE...]

A run sets many options at once, so that a few dozen runs hold all the pairs. Each must give the
sky, record what was asked, and come back whole from its file.
"""

import argparse
import tempfile
import time
import warnings
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np

import polmem
from polmem.core.units import Radians
from polmem.imaging.settings.requested import OPTIONS, plain

# Each route's method and array. The VLBA's short baselines call for the wide sky.
ROUTES = {name: (name, "EHT2017_planned") for name in ("robust", "closure", "paper", "clean")}
ROUTES |= {"robust-wide": ("robust", "VLBA"), "clean-wide": ("clean", "VLBA")}
SEPARATION_UAS = {"EHT2017_planned": 36, "VLBA": 180}
# The errors at the full beam. A sky that is mirrored, misplaced or turned errs by over 50%.
MOST_ERROR_I, MOST_ERROR_P = 0.15, 0.3
# These take work from the other options, so a run with one tests only the pairs that it is in.
EASING = {"start", "polarization", "frames"}
# Each of these has a say in where the image lies, and a third could hide a quarrel between two.
PLACING = {"mask", "windows", "prior", "start", "selfcal", "leakage", "samples", "centroid_weight"}
PLACING_WORDS = {"visibility", "joint"}
CANDIDATES = 10  # runs drawn at random, of which the one with the most new pairs is kept


@cache
def sky(array):
    """Return a polarized double, off the phase centre so that a lost position shows."""
    size = SEPARATION_UAS[array]
    double = polmem.simulation.model("double", size=f"{size}uas", width=f"{size / 2}uas", npix=48)
    grid = polmem.Grid(double.grid.fov, 48, centre=(f"{size / 2}uas", f"{size / 3}uas"))
    return polmem.Image(grid, double.i, double.p, source=double.source, frequency=double.frequency)


@cache
def observed(array, scattered=False, leaky=False, rotating=False, uncalibrated=False):
    effects = {"scattering": "sgra" if scattered else "none", "leakage": 0.03 * leaky}
    effects |= {"random_phases": uncalibrated, "gain_error": 0.03 * uncalibrated}
    effects |= {"ideal": True, "thermal_noise": True, "field_rotation": rotating}
    return polmem.simulate(sky(array), array, cadence="50min", **effects)


def values(route):
    """Return the values to try for each option: none is a default, and all suit the sky."""
    method, array = ROUTES[route]
    size, truth = SEPARATION_UAS[array], sky(array)
    longest = observed(array).uv_distance.max()
    blurred = truth.restore(polmem.Beam(Radians(1 / longest)))
    leakage = polmem.calibration.solve_leakage(observed(array, leaky=True), truth)
    chosen = {
        "fov": [f"{4 * size}uas"],
        "npix": [48, 51] if array == "VLBA" else [32, 35],
        "flux": [1.0],
        "mask": [polmem.Image(truth.grid, blurred.i > 0.01 * blurred.i.max())],
        "samples": [2],
        "deblur": ["sgra"] * (array != "VLBA"),  # At 86 GHz, scattering leaves nothing to image.
        "primary_beam": [f"{40 * size}uas"],
        "uv_min": [0.05 * longest],
        "uv_max": [0.85 * longest],
        "average_time": [0, "scan"],
        "average_channels": [True],
        "noise_scale": [1.5],
        "noise_floor": [0.01],
        "pol_noise_floor": [0.01],
        "solution_interval": ["scan"],
        "amplitude_interval": ["scan"],
        "sky": ["wide" if array == "VLBA" else "compact"],
        "instrument": [("gains", "hands", "leakage")],
        "outliers": [False],
        "selfcal_rounds": [2],
        "gain_scatter": [0.03],
        "leakage_scatter": [0.05],
        "prior": [blurred],
        "start": [blurred],
        "starts": [4],
        "seed": [7],
        "iterations": [20_000 if method == "clean" else 100],
        "optimizer": ["scipy"],
        "m_max": [0.6],
        "smoothness": [0.7],
        "pol_smoothness": [3],
        "data_weight": [3],
        "pol_data_weight": [1],
        "flux_weight": [300],
        "centroid_weight": [100],
        "rounds": [3],
        "briggs": [1],
        "loop_gain": [0.1],
        "threshold": [2],
        "windows": [f"{size / 2}uas,{size / 3}uas,{1.1 * size}uas"],
        "selfcal": [True],
        "circular": [True],
        "dterms": [leakage],
        "refraction": [False],
        "variable": [True],
        "light_curve": [[(0, 1.0), (48, 1.0)]],
        "variability": [0.01],
        "frames": [2],
        "leakage": [True],
        "polarization": [False],
        "derotated": [False],
    }
    return {
        name: tried
        for name, option in OPTIONS.items()
        if name != "method"
        and method in option.methods
        and (tried := chosen.get(name, list(option.choices)))
    }


def always(route):
    """Name the options that set the cost of a run, and the flux that closure cannot measure."""
    more = {"clean": (), "closure": ("starts", "flux")}.get(ROUTES[route][0], ("starts",))
    return ("fov", "npix", "iterations", *more)


def allowed(options):
    try:
        polmem.Settings(**options)
    except polmem.OptionError:
        return False
    direct = "visibility" in (options.get("data_term"), options.get("pol_data_term"))
    return not (
        (options.get("leakage") and options.get("polarization") is False)
        or (options.get("selfcal_rounds") and not direct and options["method"] != "clean")
    )


def runs(route, seed):
    """Yield the options of one run after another, until no allowed pair is found missing."""
    table, random, done = values(route), np.random.default_rng(seed), set()
    every = [(name, k) for name, tried in table.items() for k in range(len(tried))]
    pairs = [pair for pair in combinations(every, 2) if pair[0][0] != pair[1][0]]

    def options(picks):
        return {"method": ROUTES[route][0]} | {name: table[name][k] for name, k in picks.items()}

    def draw(pair):
        """Build a run round a pair, if need be with a switch or two that it depends on."""
        picks = {name: random.integers(len(table[name])) for name in always(route)}
        shuffled = [dict([every[k]]) for k in random.permutation(len(every))]
        switches = [each for each in shuffled if isinstance([*options(each).values()][1], bool)]
        switches += [each for each in shuffled if "visibility" in options(each).values()]
        helped = (a | b for a, b in combinations([{}, {}, *switches], 2))
        starts = (picks | each | dict(pair) for each in helped)
        if (picks := next((each for each in starts if allowed(options(each))), None)) is None:
            return None
        for each in shuffled:
            if random.random() < 0.7 and EASING.isdisjoint(each) and allowed(options(each | picks)):
                picks = each | picks
        return picks

    def held(picks):
        found = combinations([each for each in every if picks.get(each[0]) == each[1]], 2)
        easing = picks.keys() & EASING
        return {pair for pair in found if easing <= dict(pair).keys()}

    for k in random.permutation(len(pairs)):
        if pairs[k] not in done and draw(pairs[k]) is not None:
            best = max(
                (draw(pairs[k]) for _ in range(CANDIDATES)), key=lambda p: len(held(p) - done)
            )
            done |= held(best)
            yield options(best)


def lone_pairs(route):
    """Yield the options of runs that set two of those that place the image, and no others."""
    table = values(route)
    base = {"method": ROUTES[route][0]} | {name: table[name][0] for name in always(route)}
    placing = [
        (name, value)
        for name, tried in table.items()
        for value in tried
        if name in PLACING or value in PLACING_WORDS
    ]
    return filter(allowed, (base | dict(pair) for pair in combinations(placing, 2)))


def faults(route, options, uncalibrated):
    """Make one run, and return its errors in I and P and a list of what is wrong.

    The data have what the options remove, and if ``uncalibrated`` any gains that they allow for.
    """
    array, given = ROUTES[route][1], polmem.Settings(**options)
    direct = given.method == "clean" or "visibility" in (given.data_term, given.pol_data_term)
    uncalibrated &= bool(given.selfcal or not direct)
    leaky = bool(given.leakage or given.dterms)
    effects = bool(given.deblur), leaky, given.derotated is False, uncalibrated
    obs = observed(array, *effects)
    with warnings.catch_warnings(action="ignore", category=polmem.PolmemWarning):
        result = polmem.reconstruct(obs, given, progress=False, workers=1)
    placed = direct and not uncalibrated  # Closure phases leave the position free.
    found = polmem.analysis.compare(result.image, sky(array), beam=result.beam, slide=not placed)
    with tempfile.TemporaryDirectory() as folder:
        result.write(Path(folder) / "result.fits")
        back = polmem.read_result(Path(folder) / "result.fits")
    asked = {k: plain(v) for k, v in given.given().items() if not isinstance(v, polmem.Image)}
    kept = given.method == "robust" and (given.frames or not given.variable)
    checks = {
        "Stokes I": found.nrmse_i < MOST_ERROR_I,
        "polarization": (found.nrmse_p or 0) < MOST_ERROR_P
        and (result.image.p is None) == (given.polarization is False),
        "gains": (back.gains is not None) == bool(given.selfcal or kept or back.rl_gains),
        "Stokes V": (back.image.v is not None) == bool(given.circular),
        "leakage": (back.leakage is not None) == leaky,
        "samples": len(back.samples) == (given.samples or 0),
        "record": all(plain(getattr(back.settings, k)) == v for k, v in asked.items()),
        "summary": back.summary() == result.summary(),
    }
    return found, [name for name, right in checks.items() if not right]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("routes", nargs="*", metavar="ROUTE", help=", ".join(ROUTES))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--lone", action="store_true", help="pairs that place the image, alone")
    arguments, failed = parser.parse_args(), False
    for route in arguments.routes or ROUTES:
        for number, options in enumerate(
            lone_pairs(route) if arguments.lone else runs(route, arguments.seed)
        ):
            began = time.process_time()
            try:
                found, wrong = faults(
                    route, options, uncalibrated=arguments.lone or number % 2 == 0
                )
            except polmem.PolmemError as error:
                found, wrong = error, ["refused"]
            print(f"{route} {number}: {found} ({time.process_time() - began:.1f} s)", flush=True)
            if wrong:
                failed = True
                print(f"  WRONG: {', '.join(wrong)}: {polmem.Settings(**options)}", flush=True)
    raise SystemExit(failed)


if __name__ == "__main__":
    main()
