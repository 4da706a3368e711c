"""How often the 68% intervals hold the truth, on simulations: ``python benchmarks/intervals.py``.

Pixels count where the truth, at the restoring beam, is above a tenth of its peak. Each sky is seen
by its whole array, and by four of its stations.
"""

import argparse
import warnings
from collections import defaultdict
from itertools import product

import numpy as np

import polmem
from polmem import analysis, simulation
from polmem.analysis.uncertainty import distance, measures

# The sampler, and the pulls that are added to the errors of the measures, were tuned on these.
TUNED = [
    ("crescent", "EHT2017"),
    ("ring", "EHT2017_planned"),
    ("double", "EHT2017"),
    ("jet", "EHT2025"),
    ("avery_m87_1_eofn", "EHT2017_planned"),
    ("avery_sgra_eofn", "EHT2017"),
    ("jason_mad_eofn", "EHT2017_planned"),
]
JET = {"frequency": "43GHz", "m": 0.1}
SKIES = {
    "rings": [
        ("avery_m87_2_eofn", "EHT2017"),
        ("jason_mri_eofn", "EHT2025"),
        ("crescent", "EHT2025", {"size": "55uas", "width": "20uas", "m": 0.1, "field": "radial"}),
        ("ring", "EHT2017", {"size": "50uas", "width": "16uas", "m": 0.35, "field": "spiral"}),
    ],
    "jets": [
        ("jet", "VLBA", JET | {"size": "3mas"}),
        ("jet", "VLBA", JET | {"size": "1mas", "angle": "20deg", "field": "spiral"}),
        ("jet", "VLBA", JET | {"size": "2mas", "width": "0.1mas", "angle": "130deg", "flux": 3}),
        ("jet", "VLBA", JET | {"size": "3.5mas", "width": "0.25mas", "angle": "240deg", "m": 0.2}),
    ],
    "others": [
        ("disk", "EHT2017_planned"),
        ("gaussian", "EHT2017"),
        ("double", "EHT2017_planned", {"size": "55uas", "angle": "140deg", "m": 0.05, "flux": 2}),
    ],
    "tuned": TUNED,
}


def four_of(array, seed):
    """Return four stations: any of the VLBA, or those of the EHT that see a source at once."""
    kept = ["ALMA", "LMT", "SMT", ("SMA", "PV")[seed % 2]]
    if array.name == "VLBA":
        kept = np.random.default_rng(seed).permutation(array.names)[:4]
    return array.drop(*(name for name in array.names if name not in kept))


def pixels_held(result, truth):
    """Return the share of the bright pixels whose I, m and χ are within their errors."""
    errors = result.errors()
    seen = errors.image
    true = analysis.align(truth, result.image, beam=seen.beam).restore(seen.beam, grid=seen.grid)
    bright = true.i > 0.1 * true.i.max()
    misses = true.i - seen.i, true.m - seen.m, np.angle(true.p * seen.p.conj()) / 2
    pairs = zip(misses, (errors.i, errors.m, errors.evpa), strict=True)
    return [np.mean(np.abs(miss[bright]) <= error[bright]) for miss, error in pairs]


def measures_held(result, truth, ringed):
    """Yield each measure's name, and whether its interval holds the true value."""
    true = measures(truth, result.restored().beam, "80uas" if ringed else None)
    for name, found in analysis.intervals(result).items():
        # The direction of the bright side of an even ring, or of no net polarization, is no truth.
        if name in true and not (name in ("bright_angle_deg", "evpa_net_deg") and even(true)):
            yield name, distance(name, found.value, true[name]) <= found.error


def even(true):
    return true["m_net"] < 1e-3


def trial(case, sparse, seed, given):
    """Image one simulation, and return what `pixels_held` and `measures_held` say of it."""
    name, array, *shape = case
    truth = (
        simulation.model(name, **dict(*shape))
        if name in simulation.MODELS
        else polmem.read_image(polmem.datasets.fetch(name))
    )
    stations = four_of(simulation.array(array), seed) if sparse else array
    calibrated = {"ideal": True, "thermal_noise": True} if given.method == "clean" else {}
    obs = polmem.simulate(
        truth, stations, seed=seed, scattering="none", cadence="20min", **calibrated
    )
    # A jet's field is left to the data, as a user would leave it.
    fov = None if array == "VLBA" and given.method == "robust" else truth.grid.fov
    result = polmem.reconstruct(
        obs, method=given.method, fov=fov, samples=given.samples, workers=given.workers
    )
    ringed = name in ("crescent", "ring")
    return pixels_held(result, truth), dict(measures_held(result, truth, ringed))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="robust")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--samples", type=int, default=10)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--skies", nargs="+", choices=SKIES, default=["rings", "jets"])
    given = parser.parse_args()
    warnings.simplefilter("ignore", polmem.PolmemWarning)

    print("| Skies | Coverage | I | m | χ | Measures | Of which |\n|---|---|---|---|---|---|---|")
    for kind, sparse in product(given.skies, (False, True)):
        shares, held = [], defaultdict(list)
        for seed, case in enumerate(SKIES[kind] * given.seeds):
            pixels, numbers = trial(case, sparse, seed, given)
            shares.append(pixels)
            for measure, inside in numbers.items():
                held[measure].append(inside)
        means = *np.mean(shares, axis=0), np.mean(np.concatenate(list(held.values())))
        counts = ", ".join(f"{name} {sum(found)} of {len(found)}" for name, found in held.items())
        cells = kind, "four stations" if sparse else "full", *(f"{x:.0%}" for x in means), counts
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
