"""Print the tables of docs/evidence/calibration.md: ``feeds.py [PART...]``."""

import sys
import warnings
from dataclasses import replace

import numpy as np

import polmem
from polmem import analysis, calibration, simulation
from polmem.calibration.ratios import Design
from polmem.instrument.sites import with_known_mounts
from polmem.simulation.corruption import NO_CORRUPTION

JET = {"name": "jet", "flux": 5, "size": "1.5mas", "frequency": "43GHz"}
CASES = {
    "crescent, EHT2017": ({"name": "crescent"}, "EHT2017", "20min", "128uas"),
    "ring, EHT2025": ({"name": "ring"}, "EHT2025", "30min", "128uas"),
    "jet, VLBA": (JET, "VLBA", "30min", "4mas"),
}
EHT = {"fov": "128uas", "npix": 48, "starts": 24}
NIGHT = {"ring": ("194deg", "-6deg"), "double": ("134deg", "20deg"), "disk": ("260deg", "4deg")}


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def error_of_v(result, truth):
    """Return the NRMSE of V at the beam, less its best multiple of I."""
    found = analysis.align(result.image, truth, beam=result.beam)
    found, true = (each.restore(result.beam, grid=truth.grid) for each in (found, truth))
    shape = true.i / np.linalg.norm(true.i)
    ours, theirs = (v - shape * np.vdot(shape, v) for v in (found.v, true.v))
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def error_of_p(result, truth):
    return analysis.compare(result.image, truth, beam=result.beam.scaled(0.5)).nrmse_p


def v():
    for title, (sky, array, cadence, fov) in CASES.items():
        runs = {}
        for fraction, seeds in ((0.03, range(3)), (0, range(3, 10))):
            truth = simulation.model(**sky, v=fraction)
            nights = (
                polmem.simulate(truth, array, cadence=cadence, rl_error=0.05, seed=seed)
                for seed in seeds
            )
            fits = [polmem.reconstruct(obs, fov=fov, circular=True) for obs in nights]
            runs[fraction] = truth, fits
        (truth, with_v), (_, without) = runs.values()
        print(
            f"| {title} | {np.median([error_of_v(fit, truth) for fit in with_v]):.0%} "
            f"| {min(fit.circular.significance for fit in with_v):.0f}σ "
            f"| {sum(fit.circular.detected for fit in without)} of {len(without)} "
            f"| {np.median([fit.circular.rms_limit for fit in without]):.1%} "
            f"| {rms([fit.circular.net / fit.circular.net_sigma for fit in without]):.1f} |",
            flush=True,
        )


def night():
    """One calibrator or three, and then a target."""
    array, rows, target = simulation.array("EHT2017"), [], simulation.model("crescent", m=0.1)
    for seed in range(3):
        drawn = np.random.default_rng(seed).normal(0, 0.05 / np.sqrt(2), (len(array), 2, 2))
        true = dict(zip(array.names, drawn @ [1, 1j], strict=True))
        calibrators = [
            polmem.simulate(
                simulation.model(name, m=0.1, flux=2, source=polmem.Source(name, ra=ra, dec=dec)),
                array, cadence="60min", leakage=true, seed=10 * seed + k,
            )
            for k, (name, (ra, dec)) in enumerate(NIGHT.items())
        ]  # fmt: skip
        obs = polmem.simulate(target, array, cadence="20min", leakage=true, seed=seed)
        row = []
        for used in (calibrators[:1], calibrators):
            found = calibration.joint_leakage(used, **EHT)
            missed = found.d_terms - [true[name] for name in found.stations]
            fit = polmem.reconstruct(obs.select(stations=found.stations), dterms=found, **EHT)
            row += [rms(missed), rms(missed / found.sigma) / np.sqrt(2), error_of_p(fit, target)]
        clean = polmem.simulate(target, array, cadence="20min", seed=seed)
        plain = (polmem.reconstruct(each, leakage=False, **EHT) for each in (obs, clean))
        rows.append(row + [error_of_p(fit, target) for fit in plain])
    form = "| one | {:.2%} | {:.2f} | {:.1%} |\n| three | {:.2%} | {:.2f} | {:.1%} |\n"
    print((form + "P ignored {:.1%}, none injected {:.1%}").format(*np.median(rows, axis=0)))


def vlba():
    """Known D-terms put into two calibrated VLBA sources of one night."""
    names = "1156_43GHz", "3C273_43GHz"
    real = [polmem.read_observation(polmem.datasets.fetch(name)) for name in names]
    drawn = np.random.default_rng(0).normal(0, 0.05 / np.sqrt(2), (len(real[0].stations), 2, 2))
    true = dict(zip(real[0].stations, drawn @ [1, 1j], strict=True))
    leaky = [
        simulation.corrupt(
            replace(obs, array=with_known_mounts(obs.array)), leakage=true, **NO_CORRUPTION
        )[0]
        for obs in real
    ]
    for used in (leaky[:1], leaky[1:], leaky):
        found = calibration.joint_leakage(used)
        missed = found.d_terms - [true[name] for name in found.stations]
        ratio = rms(missed / found.sigma) / np.sqrt(2)
        print(f"| {', '.join(found.sources)} | {rms(missed):.2%} | {ratio:.2f} |")


def mixed():
    truth, circular = simulation.model("crescent", v=0.03), simulation.array("EHT2017")
    faults = {"leakage": 0.05, "rl_error": 0.05, "field_rotation": True, "cadence": "20min"}
    for title, linear, xy in (
        ("circular", [], 0),
        ("ALMA linear", ["ALMA"], {"ALMA": 1.2 * np.exp(2j)}),
        ("all linear", circular.names, 0.05),
    ):
        array = circular
        for name in linear:
            array = array.change(name, feeds="linear")
        nights = (polmem.simulate(truth, array, xy_error=xy, seed=k, **faults) for k in range(3))
        fits = [polmem.reconstruct(obs, leakage=True, circular=True, **EHT) for obs in nights]
        errors = np.median(
            [(error_of_p(fit, truth), error_of_v(fit, truth)) for fit in fits], axis=0
        )
        print(f"| {title} | {errors[0]:.1%} | {errors[1]:.0%} |", flush=True)


def removed(raw, corrected):
    """Return the D-terms that make one file's ratios P/I into another's, by least squares."""
    parts = []
    for obs in (raw.average("scan"), corrected.average("scan")):
        design, names = Design.of(obs, raw.array), np.array(obs.array.names)
        ratios = design.ratios
        ends = names[[obs.station1, obs.station2]][:, ratios.samples]
        keys = np.char.add(np.char.add(*ends), ratios.mirrored.astype(str))
        parts.append((design, keys, obs.hours[ratios.samples]))
    (ours, keys, hours), (theirs, other_keys, other_hours) = parts
    a, b = np.nonzero((keys[:, None] == other_keys) & (abs(hours[:, None] - other_hours) < 0.03))
    weights = 1 / np.hypot(ours.ratios.sigma, 0.003 + 0.05 * abs(ours.ratios.value))[a]
    change = ours.ratios.value[a] - theirs.ratios.value[b]
    unknowns = np.linalg.lstsq(ours.rows()[a] * weights[:, None], change * weights, rcond=1e-6)[0]
    return np.stack([unknowns[::2], unknowns[1::2].conj()], axis=1)


def m87():
    files = {}
    for name in ("lo_raw", "lo_leaky", "lo"):
        obs = polmem.read_observation(polmem.datasets.fetch(f"m87_2017_apr11_{name}"))
        # Two of the files leave out the SMA's feed angle, which sets the phases of its D-terms.
        sma = obs.array.change("SM", mount="nasmyth-left", feed_angle="45deg")
        files[name] = obs = replace(obs, array=sma)
        fit = polmem.reconstruct(obs, fov="128uas", flux=0.6, leakage=True, circular=True)
        ring, smooth = analysis.measure_ring(fit.image), fit.image.restore(polmem.Beam("20uas"))
        polarization = analysis.measure_polarization(fit.image, beam=polmem.Beam("20uas"))
        print(
            f"\n| {name} | {ring.diameter} | {polarization.m_net:.1%} | {polarization.m_mean:.1%} "
            f"| {abs(ring.beta2):.3f} | {np.angle(ring.beta2, deg=True):.0f}° "
            f"| {np.abs(smooth.v).sum() / smooth.flux:.1%} |",
            *(fit.leakage, fit.circular, *fit.warnings),
            sep="\n",
        )
    for name in ("lo_leaky", "lo"):
        print(f"\nRemoved from {name}, in per cent:")
        found = np.round(100 * removed(files["lo_raw"], files[name]), 1)
        print(*map("  {} {}".format, files["lo_raw"].array.names, found), sep="\n")


warnings.simplefilter("ignore", polmem.PolmemWarning)
for part in (v, night, vlba, mixed, m87):
    if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
        part()
