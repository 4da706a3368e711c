"""Print the tables of docs/evidence/calibration.md: injected gains and D-terms, and M87.

python benchmarks/calibration.py [SEEDS]     the number of simulated nights a case; 5 by default
"""

import sys
import warnings

import numpy as np

import polmem
from polmem import analysis, calibration, simulation

SEEDS = range(int(sys.argv[1]) if sys.argv[1:] else 5)
JET = simulation.model("jet", flux=5, size="1.5mas", frequency="43GHz")
CASES = {
    "crescent, EHT2017": (simulation.model("crescent"), "EHT2017", "10min", "128uas"),
    "ring, EHT2025": (simulation.model("ring"), "EHT2025", "10min", "128uas"),
    "jet, VLBA": (JET, "VLBA", "30min", "4mas"),
}


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def trial(truth, exact, fov, seed):
    """Return the errors of one simulated night, by name."""
    obs, injected = simulation.corrupt(exact, seed=seed, leakage=0.05)
    rows = [obs.array.index(name) for name in obs.stations]
    result = polmem.reconstruct(obs, fov=fov, leakage=True, selfcal=True)
    covered = [name not in result.leakage.poorly_covered for name in obs.stations]
    missed = (result.leakage.d_terms - injected.d_terms[rows])[covered]

    clean = simulation.corrupt(exact, seed=seed)[0]
    known = calibration.solve_gains(clean, truth)
    of_known, of_imaged = (
        (gains.value / injected.gains[:, rows], gains.solved) for gains in (known, result.gains)
    )
    phases = np.angle(of_known[0] / np.take_along_axis(of_known[0], known.reference[:, None], 1))
    others = known.solved & (known.phase_sigma > 0)
    ignored = polmem.reconstruct(obs, fov=fov, leakage=False)
    fits = [ignored, result, polmem.reconstruct(clean, fov=fov)]
    beam = result.beam.scaled(0.5)
    return {
        "amplitude": rms((np.log(np.abs(of_known[0])) / known.amplitude_sigma)[known.solved]),
        "phase": rms(phases[others] / known.phase_sigma[others]),
        "imaged": rms(np.log(np.abs(of_imaged[0][of_imaged[1]]))),
        "d_rms": rms(missed),
        "d_most": np.abs(missed).max(),
        "d_sigmas": rms(missed / result.leakage.sigma[covered]) / np.sqrt(2),
        "p": [analysis.compare(fit.image, truth, beam=beam).nrmse_p for fit in fits],
    }


def simulations():
    for title, (truth, array, cadence, fov) in CASES.items():
        exact = polmem.simulate(truth, array, ideal=True, cadence=cadence)
        trials = [trial(truth, exact, fov, seed) for seed in SEEDS]
        each = {name: np.array([errors[name] for errors in trials]) for name in trials[0]}
        print(
            f"Gains   | {title} | {rms(each['amplitude']):.2f} | {rms(each['phase']):.2f} "
            f"| {rms(each['imaged']):.1%} |\n"
            f"D-terms | {title} | {rms(each['d_rms']):.2%} | {each['d_most'].max():.2%} "
            f"| {rms(each['d_sigmas']):.2f} |",
            *(f"{error:.1%} |" for error in np.median(each["p"], axis=0)),
        )


def m87():
    obs = polmem.read_observation(polmem.datasets.fetch("m87_2017_apr11_lo_leaky"))
    for leakage in (False, True):
        result = polmem.reconstruct(obs, fov="128uas", leakage=leakage)
        ring = analysis.measure_ring(result.image)
        polarization = analysis.measure_polarization(result.image, beam=polmem.Beam("20uas"))
        print(
            f"leakage={leakage} | {ring.diameter} | {polarization.m_net:.1%} "
            f"| {polarization.m_mean:.1%} | {abs(ring.beta2):.3f} "
            f"| {np.angle(ring.beta2, deg=True):.0f}° | {result.chi2_file['ratio']:.2f} |"
        )


warnings.simplefilter("ignore", polmem.PolmemWarning)
simulations()
m87()
