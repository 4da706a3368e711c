import json
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable
from astropy.wcs import WCS

import polmem
from polmem import analysis, simulation
from polmem.analysis.spectra import inputs, measures
from polmem.analysis.spectra.band import align_bands
from polmem.analysis.spectra.matching import matches_of, peak_of
from polmem.analysis.spectra.mesh import SharedMesh
from polmem.analysis.spectra.posterior import LocalPosterior
from polmem.analysis.spectra.prior import SpectralPrior
from polmem.analysis.spectra.sky import BandModel
from polmem.cli.main import main
from polmem.core.units import MAS, Radians
from polmem.imaging.sky.gaussians import Gaussians

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/spectra.py"))
JET = BENCHMARK["Jet"](1, length=6.0, pixels=256, cadence="2h")
QUICK = ["--method", "clean", "--fov", "128uas", "--npix", "32"]


@pytest.fixture(scope="module")
def results():
    bands = (JET.observed(hertz, raw=True) for hertz in BENCHMARK["BANDS"]["8, 15, 24"])
    return [polmem.reconstruct(obs, polarization=False) for obs in bands]


@pytest.fixture(scope="module")
def found(results):
    return analysis.spectral_index(results[::-1], cells=400)


def test_a_jet_gives_back_its_index_and_its_core_shift_and_better_images(results, found):
    figures = BENCHMARK["judge"](JET, results, found)
    assert figures["index rms, 10σ in the lowest band"] < 0.1
    assert figures["share of those pixels measured"] > 0.8
    assert figures["true core shift / smallest beam"] > 0.5
    assert max(figures["its error / smallest beam"]) < 0.1
    assert max(figures["that in σ"]) < 3
    assert all(figures["that of √I, joint"] < figures["that of √I, alone"])
    core, jet = found.core_and_jet()
    assert core > 0 > -0.5 > jet
    assert (np.isnan(found.index) == (found.mask != 0)).all()


def test_given_shifts_are_kept_and_wrong_ones_are_gainsaid_by_the_images(results, found):
    wrong = found.shifts[0] + [0.6 * MAS, 0]
    shifts = {"8.1GHz": tuple(map(Radians, wrong)), "24GHz": ("0mas", "0mas")}
    with pytest.warns(polmem.PolmemWarning) as caught:
        held = analysis.spectral_index(results[::2], shifts=shifts, cells=300)
    assert held.shifts[0] / MAS == pytest.approx(wrong / MAS, abs=0.02)
    assert (held.cores[0] - found.cores[0]) / MAS == pytest.approx([0.6, 0], abs=0.1)
    assert any("from where they match best" in str(each.message) for each in caught)


def radii(result):
    """Return a grid, and the mas from a band's peak to each of its pixels."""
    grid, peak = polmem.Grid("40mas", 200), peak_of(result.image, result.beam)
    return grid, np.hypot(grid.x - peak[0], grid.y[:, None] - peak[1]) / MAS


def test_the_joint_fit_obeys_a_mask_and_says_that_it_then_fits_poorly(results, found):
    def outer_flux(fit):
        sky = Gaussians(fit.gaussians[1], MAS)
        return sky.flux[np.hypot(*sky.place.T) > 3.5 * MAS].sum()

    grid, apart = radii(results[1])
    with pytest.warns(polmem.PolmemWarning) as caught:
        masked = analysis.spectral_index(
            results[:2], cells=300, mask=polmem.Image(grid, 1.0 * (apart < 2.5))
        )
    assert outer_flux(masked) < 1e-9 < 0.03 < outer_flux(found)
    assert any("the joint fit leaves" in str(each.message) for each in caught)


def test_a_prior_is_the_envelope_of_the_joint_sky(results):
    grid, apart = radii(results[1])
    ring, pair = polmem.Image(grid, np.exp(-((apart - 3) ** 2))), results[:2]
    moves, shares = np.array([matches_of(pair)[0].jet, [0, 0]]), []
    for given in (polmem.Settings(), polmem.Settings(prior=ring)):
        bands = align_bands(pair, moves, given)
        mesh = SharedMesh.of(bands, 300)
        flux, radius = np.exp(SpectralPrior.of(bands, mesh).mean[1]), np.hypot(*mesh.middle) / MAS
        shares.append(flux[abs(radius - 3) < 1.5].sum() / flux.sum())
    assert shares[0] < 0.5 < 0.8 < shares[1]


def test_the_derivatives_are_the_finite_differences(results):
    moves = np.array([matches_of(results[:2])[0].jet, [0, 0]])
    bands, random = align_bands(results[:2], moves, polmem.Settings()), np.random.default_rng(0)
    mesh = SharedMesh.of(bands, 300)
    prior, models = SpectralPrior.of(bands, mesh), [BandModel(band, mesh) for band in bands]
    state = np.hstack([prior.mean, [model.own for model in models]])
    step = 1e-6 * random.normal(size=state.shape[1])
    change = (models[0].predict(state[0] + step) - models[0].predict(state[0] - step)) / 2
    np.testing.assert_allclose(models[0].jacobian(state[0]) @ step, change, atol=1e-12)
    posterior = LocalPosterior(models, prior, state, [band.gains for band in bands], 30.0)
    x, step = random.normal(size=(2, state.size)) * [[0.3], [1e-5]]
    change = (posterior(x + step)[0] - posterior(x - step)[0]) / 2
    assert posterior(x)[1] @ step == pytest.approx(change, rel=1e-4)


def test_a_restored_sky_has_the_visibilities_of_its_gaussians_times_the_beams(results):
    sky = Gaussians(np.array([[0, 1, -2, -3, 0, 0], [-1, -1, 0.5, -1, 0.7, -0.4]]), MAS)
    beam, data = polmem.Beam("0.9mas", "0.5mas", "30deg"), results[0].data
    grid = measures.field_of([sky], np.array([1e-3]), beam)
    drawn = data.predicted(polmem.Image(grid, measures.restored(sky, beam, grid))).stokes_i
    expected = sky.visibilities(data).sum(axis=1) * beam.taper(data.u, data.v)
    np.testing.assert_allclose(drawn, expected, atol=1e-5)


def test_the_files_read_back(found, tmp_path):
    found.write(path := tmp_path / "index.fits")
    again = analysis.read_spectral_index(path)
    assert again.summary() == found.summary()
    np.testing.assert_array_equal(again.restored(0).i, found.restored(0).i)
    with fits.open(path) as hdus:
        np.testing.assert_array_equal(hdus[0].data, found.index)
        source, grid = found.images[0].source, found.images[0].grid
        place = WCS(hdus["INDEX_ERROR"].header).wcs_world2pix(
            *np.degrees([source.ra, source.dec]), 0
        )
        assert place == pytest.approx([grid.x[0] / grid.pixel, -grid.y[0] / grid.pixel], abs=1e-3)
    found.write(tmp_path / "shift.ecsv")
    table = QTable.read(tmp_path / "shift.ecsv")
    assert table["north"].to_value("rad") == pytest.approx(found.cores[:, 1], abs=1e-18)
    assert table.meta["version"] == 1
    fits.setval(path, "PMSPEC", value=3)
    with pytest.raises(polmem.FileError, match="version 3 of the spectral-index format"):
        analysis.read_spectral_index(path)


@pytest.fixture
def ifs(tmp_path, monkeypatch):
    """One file of two IFs, of a ring with α = −1 and RM = 400,000 rad/m²."""
    monkeypatch.chdir(tmp_path)
    ring, names = simulation.model("crescent", field="uniform"), []
    for gigahertz in (213, 250):
        scale, turn = 230 / gigahertz, np.exp(2j * 4e5 * (0.299792458 / gigahertz) ** 2)
        sky = replace(ring, i=scale * ring.i, p=scale * turn * ring.p)
        options = {"ideal": True, "thermal_noise": True, "cadence": "40min", "seed": gigahertz}
        names.append(f"{gigahertz}.uvfits")
        polmem.simulate(sky, "EHT2017", frequency=gigahertz * 1e9, **options).write(names[-1])
    polmem.read_observation(names).write("ifs.uvfits")


@pytest.mark.usefixtures("ifs")
def test_the_command_takes_ifs_and_maps_the_rotation_measure_too(capsys, tmp_path):
    words = ["--rotation-measure", "--samples", "4", "--cells", "300", "--json"]
    assert main(["spectrum", "ifs.uvfits", "-o", "out.fits", *QUICK, *words]) == 0
    facts, found = json.loads(capsys.readouterr().out), analysis.read_spectral_index("out.fits")
    assert np.nanmedian(found.index) == pytest.approx(-1, abs=0.15)
    assert facts["rotation"]["median_rm"] == pytest.approx(4e5, rel=0.1)
    assert found.rotation.rm.shape == found.index.shape
    assert facts["core_shift"][0]["shift_mas"] < 0.002
    assert any("span only" in sentence for sentence in facts["warnings"])
    assert len(list(tmp_path.glob("out*"))) == 4


@pytest.mark.usefixtures("ifs")
def test_bad_requests_are_refused(capsys, tmp_path):
    for words, cause in [
        (["213.uvfits"], "213.uvfits: A spectral index needs at least two frequencies"),
        (["213.uvfits", "213.uvfits", "250.uvfits"], "Two of the bands are at 213 GHz"),
        (["ifs.uvfits", "--cells", "5"], "cells must be from 300"),
        (["ifs.uvfits", "--max-rm", "1e6"], "only with rotation_measure"),
        (["ifs.uvfits", "--rotation-measure", "--no-polarization"], "needs polarization"),
        (["ifs.uvfits", "--shift", "86GHz,1uas,0uas"], "No band is at 86GHz"),
        (["ifs.uvfits", "--shift", "213GHz,1uas"], "--shift must be like"),
        (["ifs.uvfits", "--shift", "213GHz,1,0"], "The shift at 213GHz must be"),
        (["ifs.uvfits", "--shift", "213GHz,0uas,0uas", "--reference", "0uas,0uas"], "not both"),
        (["213.uvfits", "250.uvfits", "--evpa-turn", "3deg"], "once for each file"),
        (["ifs.uvfits", "-o", "out.ecsv"], "would be named out.ecsv"),
    ]:
        assert main(["spectrum", "-o", "out.fits", *words]) == 2
        assert cause in capsys.readouterr().err
        assert not list(tmp_path.glob("out*"))


def test_ifs_in_clusters_are_parted_at_the_gap(observe):
    obs = observe(frequencies=[2.2e9, 2.25e9, 8.2e9, 8.3e9, 8.4e9, 8.5e9])
    parts = inputs.split_into_bands(obs, 2, 4, "It")
    assert [len(set(part.frequency)) for part in parts] == [2, 4]


def test_the_cores_index_is_read_at_the_core_and_the_map_is_dated(found, results, tmp_path):
    grid = found.images[0].grid
    sloping = replace(found, index=0.3 + (grid.x + 2 * grid.y[:, None]) / grid.pixel)
    assert sloping.core_and_jet()[0] == pytest.approx(0.3)
    found.write(tmp_path / "a.fits")
    assert fits.getheader(tmp_path / "a.fits")["DATE-OBS"] == results[0].image.date


def test_bands_of_different_epochs_are_named(results):
    late = replace(results[1], data=replace(results[1].data, time=results[1].data.time + 365))
    assert not list(inputs.far_dates(results))
    assert "365 days apart" in next(inputs.far_dates([results[0], late]))
