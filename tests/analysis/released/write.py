"""Write a small survey, maps, knots, and tables of measurements: ``python write.py FOLDER``.

The files beside this script stand for what users have on disk. When a format's version rises,
add the new files and keep the old ones.
"""

import shutil
import sys
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import polmem
from polmem import analysis
from polmem.analysis.spectra.spectral_map import core_shift_bytes
from polmem.cli.main import main
from polmem.core.units import MAS

PRODUCTS = (
    "restored.fits",
    "stack.fits",
    *(f"{name}.ecsv" for name in ("regions", "ridge", "slice", "turns", "motion", "images")),
)
PLAN = """version = 1
files = ["three.csv"]
source = "M87"
seeds = [3]
max_chi2 = 1000
max_noise_floor = 0.1

[settings]
fov = "256uas"
polarization = false

[grid]
method = ["paper"]
npix = [8, 32]
"""


def write_survey(folder):
    folder.mkdir()
    (folder / "plan.toml").write_text(PLAN)
    obs = polmem.simulate("gaussian", "EHT2017", cadence="2h")
    obs.select(stations=["ALMA", "LMT", "SMT"]).write(folder / "three.csv")
    analysis.survey(folder / "plan.toml", folder / "out")


def rotation_map():
    i = np.arange(1.0, 7).reshape(2, 3) / 8
    image = polmem.Image(polmem.Grid("60uas", (2, 3)), i, 0.25j * i, beam=polmem.Beam("30uas"))
    mask = np.array([[0, 0, 0], [1, 2, 3]])
    values = np.where(mask == 0, i, np.nan)
    return analysis.RotationMap(
        rm=-8e5 * values,
        rm_error=1e4 * values,
        evpa0=values,
        evpa0_error=values / 16,
        mask=mask,
        images=(replace(image, frequency=213e9), replace(image, frequency=230e9)),
        evpa_errors=np.stack([i, i]) / 32,
        max_rm=5e6,
        warnings=("At 213 GHz: The fit is poor.",),
        simulated=True,
    )


def spectral_map():
    rotation = rotation_map()
    return analysis.SpectralMap(
        index=-rotation.evpa0,
        index_error=rotation.evpa0_error,
        mask=np.minimum(rotation.mask, 2),
        images=tuple(replace(image, p=None) for image in rotation.images),
        noise=np.array([0.01, 0.02]),
        beams=(polmem.Beam("30uas"), polmem.Beam("25uas")),
        cores=np.array([[3e-11, -4e-11], [0, 0]]),
        core_covariance=np.array([1e-22 * np.eye(2), np.zeros((2, 2))]),
        gaussians=np.array([[[0.0, 0.01, 0, -5, 0, 0]], [[-1, 0, 0, -5, 0.5, 0]]]),
        misfit=np.array([1.0, 1.25]),
        rotation=rotation,
        warnings=rotation.warnings,
    )


def write_maps(folder):
    shifts = MAS * np.array([[0.01, -0.02], [0, 0]])
    notes = ("The bands were aligned by given shifts.",)
    for name, found in (("rotation", rotation_map()), ("spectrum", spectral_map())):
        replace(found, shifts=shifts, notes=notes).write(folder / f"{name}-2.fits", overwrite=True)


def write_knots(folder):
    """A core of 1 Jy, and a knot of 0.3 Jy that goes east from it by 1 mas a year from 2019."""
    folder.mkdir()
    grid, source = polmem.Grid("10mas", 500), polmem.Source("Jet", ra="60deg", dec="38deg")
    for year in range(2020, 2024):
        squares = [(grid.x - east * MAS) ** 2 + grid.y[:, None] ** 2 for east in (0, year - 2019)]
        blobs = [np.exp(-4 * np.log(2) * each / (0.1 * MAS) ** 2) for each in squares]
        i = sum(flux * blob / blob.sum() for flux, blob in zip((1, 0.3), blobs, strict=True))
        sky = polmem.Image(grid, i, 0.1j * i, source=source, frequency=43e9)
        obs = polmem.simulate(sky, "VLBA", date=f"{year}-01-01", cadence="2h", seed=year)
        found = analysis.fit_components(obs, 2, shape="round")
        found.write(folder / f"{year}.ecsv")
    found.write(folder / "2023.mod")
    epochs, names = sorted(folder.glob("*.ecsv")), {("2020-01-01", 2): "B"}
    analysis.follow_components(epochs, redshift=0.05, matching=names).write(folder / "motion.ecsv")


def write_products(folder, knots):
    """A core of 1 Jy and a straight jet of 0.5 Jy to its east, both 10% polarized at 45°."""
    folder.mkdir()
    grid, source = polmem.Grid("12mas", 56), polmem.Source("Jet", ra="60deg", dec="38deg")
    east, north = grid.x / MAS, grid.y[:, None] / MAS
    core, jet = np.exp(-(east**2 + north**2) * 16), np.exp(-(north**2) * 8) * (abs(east - 2) < 2)
    i = core / core.sum() + 0.5 * jet / jet.sum()
    sky = polmem.Image(grid, i, 0.1j * i, source=source, frequency=15e9, date="2020-01-01")
    with TemporaryDirectory() as scratch, chdir(scratch):
        sky.write("sky.fits")
        replace(sky, date="2021-01-01").write("later.fits")
        polmem.simulate(sky, "VLBA", cadence="2h", bandwidth="16MHz").write("jet.uvfits")
        Path("all.reg").write_text('icrs\ncircle(60,38,0.0058")\n')
        shutil.copytree(knots, "knots")
        epochs = " ".join(f"knots/{year}.ecsv" for year in range(2020, 2024))
        for command in [
            "restore sky.fits --beam 1mas -o restored.fits",
            "stack sky.fits later.fits --beam 2mas -o stack.fits",
            "measure restored.fits --regions all.reg -o regions.ecsv",
            "measure restored.fits --ridge -o ridge.ecsv",
            "measure restored.fits --slice 0mas,0mas,4mas,0mas -o slice.ecsv",
            "evpa jet.uvfits --known 55deg -o turns.ecsv",
            f"motion {epochs} --redshift 0.05 -o motion.ecsv",
            "image --each jet.uvfits -o .",
        ]:
            assert main(command.split()) == 0
        for name in PRODUCTS:
            shutil.copyfile(name, folder / name)
    (folder / "core_shifts.ecsv").write_bytes(core_shift_bytes(spectral_map()))


if __name__ == "__main__":
    write_knots(Path(sys.argv[1]) / "components-1")
    write_survey(Path(sys.argv[1]) / "survey-1")
    write_maps(Path(sys.argv[1]))
    write_products(
        Path(sys.argv[1]).resolve() / "products-1", Path(sys.argv[1]).resolve() / "components-1"
    )
