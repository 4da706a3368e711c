"""Write one small file in each format that polmem stores: ``python write.py FOLDER``.

The files beside this script stand for what users have on disk. When a format's version rises,
add the new file and keep the old one.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import polmem
from polmem.calibration.outliers import Outliers
from polmem.core.provenance import Provenance
from polmem.imaging.solve.progress import Step


def image():
    i = np.arange(1.0, 13).reshape(3, 4) / 64
    grid = polmem.Grid("80uas", (3, 4), centre=("10uas", "-20uas"))
    source = polmem.Source("Test ★", ra="187.5deg", dec="12.25deg")
    return polmem.Image(grid, i, i * (0.25 - 0.125j), v=i / 16, source=source, frequency=230e9)


def movie():
    return polmem.Movie((image(), replace(image(), i=2 * image().i)), start=57854.75, step=675.0)


def observation():
    """Three stations at two times and two frequencies, in numbers that single precision holds."""
    time, frequency, baseline = (index.ravel() for index in np.indices((2, 2, 3)))
    hertz = (2.0 + frequency / 64) * 2**37
    stations = [
        polmem.Station("Chajnantor", (2225061, -5440061, -2481681), sefd=70, mount="alt-az"),
        polmem.Station(
            "LM", (-768715, -5988507, 2063354), mount="nasmyth-left", feed_angle="45deg"
        ),
        polmem.Station("Nowhere"),
    ]
    return polmem.Observation(
        source=image().source,
        array=polmem.Array(stations, name="Three"),
        time=57854.75 + time / 2,
        duration=np.full(12, 10.0),
        frequency=hertz,
        bandwidth=np.full(12, 2e9),
        station1=np.array([0, 0, 1])[baseline],
        station2=np.array([1, 2, 2])[baseline],
        u=(baseline + 1) / 256 * hertz,
        v=(time - baseline) / 256 * hertz,
        w=hertz / 512,
        correlations=np.arange(48).reshape(12, 4) * (1 + 0.5j) / 32,
        sigma=np.where(np.eye(12, 4), np.inf, 0.125),
        provenance=Provenance(simulated=True),
    )


def gains():
    return polmem.calibration.Gains(
        stations=("Chajnantor", "LM", "Nowhere"),
        times=np.array([[57854.75, 57855.25]]),
        frequencies=np.array([[2.0**38, 2.0**39]]),
        value=np.array([[1, 0.75 + 0.25j, 1]]),
        amplitude_sigma=np.array([[0.125, 0.25, np.inf]]),
        phase_sigma=np.array([[0, 0.5, np.inf]]),
        reference=np.array([0]),
        scatter=np.array([0.125, 0.25, 0.5]),
    )


def leakage():
    return polmem.calibration.Leakage(
        array=observation().array,
        d_terms=np.arange(6).reshape(3, 2) * (1 - 0.5j) / 64,
        sigma=np.full((3, 2), 1 / 128),
        rotation=np.array([2, 1, 0.25]),
        derotated=True,
    )


def result():
    data = observation()
    requested = polmem.Settings(fov="80uas", prior=replace(image(), p=None, v=None))
    return polmem.Result(
        image=image(),
        beam=polmem.Beam("25uas", "15uas", "30deg"),
        data=data,
        requested=requested,
        settings=replace(requested, npix=8, flux=1.25, gain_scatter={"LM": 0.25}),
        reasons={"flux": "the shortest baseline"},
        chi2={"closure_phase": 1.5},
        chi2_file={"closure_phase": 2.5},
        history=(Step(stage="start", evaluations=1, chi2={"closure_phase": np.inf}),),
        evaluations=42,
        seconds=0.5,
        warnings=("The fit is poor.",),
        residual=replace(image(), beam=polmem.Beam("20uas")),
        gains=gains(),
        leakage=leakage(),
        samples=(replace(image(), i=image().i * 1.25), replace(image(), p=-image().p)),
        custom_terms=("SquaredVariation",),
        provenance=Provenance(files=(("a.uvfits", "0" * 64),), left_out=(("flagged", 3),)),
        checksum=data.checksum,
        versions={"polmem": "1.0.0"},
    )


def result_with_statistics():
    statistics = polmem.imaging.ResidualStatistics(
        rms=0.25,
        thermal_rms=0.125,
        pol_rms=0.0625,
        peak=-1.5,
        peak_east=image().grid.pixel,
        peak_north=image().grid.fov,
        dynamic_range=64.0,
    )
    return replace(result(), residual_statistics=statistics)


def result_with_stokes_v():
    rl_gains = polmem.calibration.RLGains(
        stations=gains().stations,
        times=gains().times,
        value=gains().value,
        amplitude_sigma=gains().amplitude_sigma,
        phase_sigma=gains().phase_sigma,
    )
    circular = polmem.imaging.CircularStatistics(
        significance=4.0,
        rms=0.03125,
        rms_limit=0.0625,
        net=-0.015625,
        net_sigma=0.015625,
        net_significance=1.0,
        noise_floor=0.001,
    )
    saved = replace(leakage(), xy_gains=np.array([1j, 1, 1]), sources=("3C279",), frequency=2.0**38)
    found = result_with_statistics()
    requested = replace(found.requested, circular=True, dterms=saved)
    return replace(found, requested=requested, leakage=saved, rl_gains=rl_gains, circular=circular)


def result_with_instrument():
    stations, found = gains().stations, result_with_stokes_v()
    term = polmem.calibration.JonesSolution(
        name="hands",
        stations=stations,
        times=gains().times,
        frequencies=gains().frequencies,
        matrices=np.arange(12).reshape(1, 1, 3, 2, 2) * (1 + 0.5j) / 8,
        errors=np.full((1, 1, 3, 2), 0.125),
        sizes={"phase": 0.25},
    )
    ends, rows = np.array([[0], [1]]), np.arange(32.0).reshape(4, 8)
    return replace(
        found,
        plan=polmem.Plan(sky="wide", terms=("gains", "hands"), reasons={"sky": "given"}),
        jones=(term,),
        outliers=Outliers(
            stations=stations,
            time=found.data.time[:1],
            frequency=found.data.frequency[:1],
            ends=ends,
            total=12,
        ),
        prediction=polmem.imaging.Prediction(unseen=1.5, seen=0.75),
        islands=(polmem.imaging.Island(east=2.0**-30, north=0.0, flux=0.25, significance=6.5),),
        residual_tables=polmem.imaging.ResidualTables(
            stations=stations, ends=ends, baseline_rows=rows[:1], station_rows=rows[1:]
        ),
        residual_statistics=replace(
            found.residual_statistics, point_error=0.5, pol_point_error=0.25
        ),
    )


CONTENTS = {
    "image-1.fits": image,
    "movie-1.fits": movie,
    "movie-2.fits": movie,
    "observation-1.csv": observation,
    "observation-1.uvfits": observation,
    "observation-2.csv": observation,
    "observation-2.uvfits": observation,
    "observation-3.uvfits": observation,
    "result-1.fits": result,
    "result-2.fits": result_with_statistics,
    "result-3.fits": result_with_stokes_v,
    "result-4.fits": result_with_instrument,
}

if __name__ == "__main__":
    for name, make in CONTENTS.items():
        make().write(Path(sys.argv[1]) / name, overwrite=True)
