"""A polarized disk with rings and gaps, seen by 43 antennas: time, memory and error.

python benchmarks/large.py [SEED]     the seed lays out the antennas and the rings
"""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.utils import iers
from numpy.linalg import norm
from timing import best_times, machine, print_table, process, timed

import polmem
from polmem.core.samples import COLUMNS
from polmem.core.units import MAS
from polmem.imaging.methods.connected.planes import FINE, dirty_stokes_i, start_descent

SOURCE = polmem.Source("Disk", ra="165deg", dec="-35deg")
SITE = np.array([2225061.0, -5440057.0, -2481681.0])  # Chajnantor
BANDS, INTEGRATIONS = (224e9, 226e9, 240e9, 242e9), 1385
WINDOW = {"windows": [("0mas", "0mas", "1400mas")], "loop_gain": 0.1, "threshold": 1}
CLEANS = {
    "CLEAN, Briggs weights, in the disk's true outline": WINDOW,
    "CLEAN, natural weights, likewise": WINDOW | {"weighting": "natural"},
}


def antennas(seed: int, count: int = 43, radius: float = 5500.0) -> polmem.Array:
    """Return a spiral of antennas that crowds its middle, on a plain, out to ``radius`` metres."""
    random, up = np.random.default_rng(seed), SITE / np.linalg.norm(SITE)
    east = np.cross([0, 0, 1], up) / np.hypot(*up[:2])
    distance = 15 + radius * np.linspace(0, 1, count) ** 2.5 * random.uniform(0.9, 1.1, count)
    angle = 2.4 * np.arange(count) + random.normal(0, 0.3, count)
    offsets = np.outer(np.sin(angle), east) + np.outer(np.cos(angle), np.cross(up, east))
    places = SITE + distance[:, None] * offsets
    return polmem.Array(
        polmem.Station(f"A{k:02}", place, sefd=3500, mount="alt-az")
        for k, place in enumerate(places)
    )


def disk(seed: int, pixels: int = 768) -> polmem.Image:
    """Return a tilted disk of 0.8 Jy with five gaps and a bright clump, polarized by up to 4%."""
    random, grid = np.random.default_rng(seed), polmem.Grid("3600mas", pixels)
    angle, tilt = random.uniform(0, np.pi), random.uniform(0.6, 0.9)
    turned = (grid.x + 1j * grid.y[:, None]) / MAS * np.exp(1j * angle)
    place = turned.real + 1j * turned.imag / tilt
    radius = np.abs(place)
    plane = np.exp(-((radius / 1100) ** 6)) / np.hypot(radius, 40)
    for gap in np.linspace(150, 950, 5) * random.uniform(0.93, 1.07, 5):
        width = random.uniform(15, 45)
        plane *= 1 - random.uniform(0.5, 0.98) * np.exp(-(((radius - gap) / width) ** 4) / 2)
    plane *= 1 + 1.5 * np.exp(-(np.abs((place - 650j) / 70) ** 2) / 2)
    plane *= 0.8 / plane.sum()
    # Scattering along the minor axis, and aligned grains round the rings.
    m = 0.015 + 0.025 * (place / np.hypot(radius, 200)) ** 2
    p = plane * m * np.exp(-2j * angle)
    return polmem.Image(grid, plane, p, source=SOURCE)


def observed(seed: int, integrations: int = INTEGRATIONS) -> polmem.Observation:
    """Return 2.3 hours in four bands, with calibrated phases, in so many integrations."""
    cadence, hours = 8310 / integrations, (1.0, 1.0 + 8309 / 3600)
    schedule = {"hours": hours, "cadence": cadence, "integration": cadence, "bandwidth": "1875MHz"}
    effects = {"ideal": True, "thermal_noise": True}
    bands = [
        polmem.simulate(disk(seed), antennas(seed), frequency=f, seed=k, **schedule, **effects)
        for k, f in enumerate(BANDS)
    ]
    columns = {name: np.concatenate([getattr(band, name) for band in bands]) for name in COLUMNS}
    return replace(bands[0], **columns)


def errors(result: polmem.Result, truth: polmem.Image, beam: polmem.Beam) -> list[str]:
    """Return the NRMSE of I and of P at the beam and at half of it; CLEAN has its residuals."""
    cells = []
    for each in (beam, beam.scaled(0.5)):
        seen = result.image.restore(each)
        if result.settings.method == "clean":
            left = result.residual
            share = 1.0 if each is beam else 0.0
            seen = replace(seen, i=seen.i + share * left.i, p=seen.p + share * left.p)
        true = truth.restore(each, grid=seen.grid)
        pairs = (seen.i, true.i), (seen.p, true.p)
        cells.append(" / ".join(f"{100 * norm(a - b) / norm(b):.1f}" for a, b in pairs))
    return cells


def peers_pair(obs: polmem.Observation, grid: polmem.Grid) -> float:
    """Return the seconds for the faster peer's planned forward and adjoint, to our sums' 1e-9."""
    import ducc0
    import finufft

    points = 2 * np.pi * grid.pixel * np.stack([obs.v, -obs.u])
    plane, values = np.ones(grid.shape, dtype=complex), obs.stokes_i.copy()
    fin = finufft.Plan(2, grid.shape, eps=1e-9, isign=1, nthreads=1)
    fin.setpts(*points)
    ducc = ducc0.nufft.plan(
        nu2u=False, coord=points.T.copy(), grid_shape=grid.shape, epsilon=1e-9, nthreads=1
    )
    works = [
        lambda: (fin.execute(plane), fin.execute_adjoint(values)),
        lambda: (ducc.u2nu(grid=plane, forward=False), ducc.nu2u(points=values, forward=True)),
    ]
    return min(best_times(*works, seconds=0))


def step_ratio(many: polmem.Observation, few: polmem.Observation, grid: polmem.Grid) -> float:
    """Return the time of one evaluation of Stokes I on many samples over that on few."""
    fringe, field = 1 / many.uv_distance.max(), np.zeros(grid.shape)
    dirty = (dirty_stokes_i(grid, obs, FINE) for obs in (many, few))
    fits = [start_descent(each, field, field + 1, fringe) for each in dirty]
    return np.divide(*best_times(*(lambda fit=fit: fit.problem(fit.x) for fit in fits)))


def files(obs: polmem.Observation, folder: Path) -> Iterator[tuple[str, Path]]:
    """Write the data with circular feeds, and with linear ones as ALMA has."""
    from pyuvdata import UVData

    obs.write(path := folder / "circular.uvfits")
    yield "UVFITS", path
    array = polmem.Array(replace(station, feeds="linear") for station in obs.array)
    replace(obs, array=array).write(path := folder / "linear.uvfits", native_feeds=True)
    yield "UVFITS, linear feeds", path
    with warnings.catch_warnings(action="ignore"), iers.conf.set_temp("auto_download", False):
        data = UVData.from_file(path, file_type="uvfits", run_check=False)
        data.write_ms(str(path := folder / "linear.ms"), run_check=False)
    yield "Measurement Set, linear feeds", path


def command(name: str, path: Path) -> list[str]:
    """Return the time and the memory of ``polmem image``, with reading and writing."""
    seconds, peak, _ = process("-m", "polmem", "image", path, "-o", f"{path}.fits")
    return [name, f"{seconds:.0f} s", f"{peak:.0f} MB"]


def main(seed: int, folder: Path) -> None:
    obs, truth = observed(seed), disk(seed)
    print_table(["File", "Time", "Memory"], (command(*each) for each in files(obs, folder)))
    seconds, ours = timed(lambda: polmem.reconstruct(obs))
    grid = ours.image.grid
    pair = peers_pair(obs, grid)
    print(f"{len(obs):,} visibilities on {grid.shape[0]}²; warnings: {ours.warnings}")
    print(f"Reading aside: {seconds:.0f} s, or {seconds / pair:.0f} pairs of {pair:.2f} s")
    print(f"A step, over one at 50,000: {step_ratio(obs, observed(seed, 14), grid):.2f}")

    def rows():
        yield ["Default", *errors(ours, truth, ours.beam)]
        field = {"method": "clean", "fov": grid.fov, "npix": grid.shape[0]}
        for name, options in CLEANS.items():
            found = polmem.reconstruct(obs, **field, **options)
            yield [name, *errors(found, truth, found.beam)]

    print_table(["Method", "I / P at its beam (%)", "At half of it"], rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore", polmem.PolmemWarning)
    print(machine())
    with TemporaryDirectory() as scratch:
        main(int(sys.argv[1]) if sys.argv[1:] else 2, Path(scratch))
