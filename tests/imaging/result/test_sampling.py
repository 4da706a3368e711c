import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import polmem
from polmem import analysis, simulation
from polmem.cli.main import main
from polmem.core.units import UAS
from polmem.imaging.result.sampling import perturbed

TRUTH = simulation.model("crescent")
SMALL = {"fov": "128uas", "npix": 32}


@pytest.fixture(scope="module")
def obs():
    return polmem.simulate(TRUTH, "EHT2017", cadence="40min")


@pytest.fixture(scope="module")
def result(obs):
    return polmem.reconstruct(obs, samples=8, workers=2, **SMALL)


def test_samples_change_neither_the_image_nor_with_their_number_or_the_workers(obs, result):
    plain, fewer = (polmem.reconstruct(obs, samples=n, workers=1, **SMALL) for n in (None, 2))
    assert (plain.image.p == result.image.p).all()
    assert (plain.samples, len(fewer.samples), len(result.samples)) == ((), 2, 8)
    for one, other in zip(fewer.samples, result.samples, strict=False):
        assert one.grid == other.grid
        assert (one.p == other.p).all()


def test_samples_have_single_precision(result):
    for sample in result.samples:
        assert (sample.i == sample.i.astype(np.float32)).all()
        assert (sample.p == sample.p.astype(np.complex64)).all()


@pytest.mark.slow
def test_samples_carry_stokes_v(quietly, tmp_path):
    truth = simulation.model("crescent", v=0.05, flux=2)
    obs = polmem.simulate(truth, "EHT2017", cadence="40min", rl_error=0.05)
    found = quietly(obs, circular=True, samples=6, **SMALL)
    errors, net = found.errors(), analysis.intervals(found)["v_net"]
    assert abs(net.value - truth.v.sum() / truth.flux) < 3 * net.error
    assert 0.5 < net.error / found.circular.net_sigma < 3
    true = analysis.align(truth, errors.image).restore(errors.image.beam, grid=errors.image.grid)
    bright = true.i > 0.1 * true.i.max()
    assert np.median(np.abs((true.v - errors.image.v) / errors.v)[bright]) < 2
    for sample in found.samples:
        varying = (each.v - each.i * each.v.sum() / each.flux for each in (sample, found.image))
        assert np.corrcoef([each.ravel() for each in varying])[0, 1] > 0.7

    found.write(tmp_path / "v.fits")
    assert (polmem.read_result(tmp_path / "v.fits").samples[0].v == found.samples[0].v).all()
    ratio = fits.getdata(tmp_path / "v.fits", "V_ERROR") / fits.getdata(
        tmp_path / "v.fits", "I_ERROR"
    )
    assert ratio[bright] == pytest.approx((errors.v / errors.i)[bright], rel=1e-5)
    older = replace(found, samples=tuple(replace(each, v=None) for each in found.samples))
    assert older.errors().v is None
    assert "v_net" not in analysis.intervals(older)


def test_samples_fit_the_real_data(result):
    ratios = result.data.ratios()
    for sample in result.samples:
        misfit = (result.data.predicted(sample).ratios().value - ratios.value) / ratios.sigma
        assert np.median(np.abs(misfit)) < 1.5  # It is 1.18 for the true image.


def test_the_errors_are_about_as_large_as_the_misses(result):
    errors = result.errors()
    seen = errors.image
    true = analysis.align(TRUTH, seen).restore(seen.beam, grid=seen.grid)
    bright = true.i > 0.1 * true.i.max()
    misses = true.i - seen.i, true.m - seen.m, np.angle(true.p * seen.p.conj()) / 2
    for miss, error in zip(misses, (errors.i, errors.m, errors.evpa), strict=True):
        assert 0.2 < np.median(np.abs(miss / error)[bright]) < 2
    assert errors.significant()[bright].mean() > 0.8


def test_an_unpolarized_source_has_few_significant_ticks():
    obs = polmem.simulate(simulation.model("crescent", m=0), "EHT2017", cadence="40min")
    errors = polmem.reconstruct(obs, samples=8, **SMALL).errors()
    assert errors.significant()[errors.image.i > 0.1 * errors.image.i.max()].mean() < 0.1


def test_the_perturbation_has_the_variance_of_the_errors_and_the_floor(obs):
    data = replace(obs, sigma=np.where(np.arange(4) == 3, np.inf, obs.sigma))
    settings, random = polmem.Settings(method="paper", noise_floor=0.1), np.random.default_rng(0)
    changes = [perturbed(data, settings, random).stokes_i - data.stokes_i for _ in range(20)]
    pulls = np.array(changes) / np.hypot(data.sigma_i, 0.1 * np.abs(data.stokes_i))
    assert (pulls.real.std(), pulls.imag.std()) == pytest.approx((1, 1), abs=0.04)


def test_maps_and_intervals_are_the_rms_distance_and_angles_wrap(result):
    image = replace(result.image, p=0.2 * result.image.i * np.exp(2j * np.radians(89)))
    samples = tuple(
        replace(image, i=gain * image.i, p=gain * image.p * np.exp(2j * np.radians(turn)))
        for gain, turn in ((1.1, 3), (0.9, -3))
    )
    known = replace(result, image=image, samples=samples)
    errors, found = known.errors(1), analysis.intervals(known)
    bright = errors.image.i > 0.01 * errors.image.i.max()
    assert errors.i[bright] == pytest.approx(0.1 * errors.image.i[bright])
    assert errors.m[bright] == pytest.approx(0, abs=1e-9)
    assert np.degrees(errors.evpa[bright]) == pytest.approx(3)
    assert errors.significant(9.5)[bright].all()
    assert not errors.significant(9.6).any()
    assert str(found["evpa_net_deg"]) == "89.0 ± 3.0"
    assert found["flux_jy"].error == pytest.approx(np.hypot(0.1, 0.1) * image.flux)  # and the pull


def test_a_ring_has_intervals_and_a_blob_or_a_double_has_no_ring(result):
    diameter = analysis.intervals(result)["ring_diameter_uas"]
    true = analysis.measure_ring(TRUTH).diameter / UAS
    assert abs(diameter.value - true) < 3 * diameter.error < 6
    for name in ("gaussian", "double"):
        sky = replace(simulation.model(name), p=None)
        assert list(analysis.intervals(replace(result, image=sky, samples=(sky,)))) == ["flux_jy"]


@pytest.mark.filterwarnings("ignore::polmem.PolmemWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"method": "closure"},
        {"method": "paper", "starts": 1, "rounds": 2},
        {"method": "clean", "polarization": False},
        {"polarization": False, "gain_scatter": {"LMT": 0.3}},
        {"leakage": True, "selfcal": True},
    ],
    ids=str,
)
def test_every_method_gives_samples(obs, options, tmp_path):
    found = polmem.reconstruct(obs, samples=2, iterations=40, **SMALL, **options)
    assert len(found.samples) == 2
    assert found.errors().i.max() > 0
    found.write(tmp_path / "r.fits")
    names = [row[1] for row in fits.info(tmp_path / "r.fits", False)]
    assert ("M_ERROR" in names) == (found.image.p is not None)


def test_stopping_among_the_samples_keeps_the_image(obs, result):
    stopped = polmem.reconstruct(obs, samples=500, callback=lambda p: p.stage == "samples", **SMALL)
    assert stopped.stopped
    assert len(stopped.samples) < 500
    assert (stopped.image.i == result.image.i).all()


def test_errors_need_samples_and_a_beam(result):
    for ask in (polmem.Result.errors, analysis.intervals, polmem.plots.errors):
        with pytest.raises(polmem.OptionError, match="no samples"):
            ask(replace(result, samples=()))
    with pytest.raises(polmem.OptionError, match="scale cannot be 0"):
        result.errors(0)


def test_the_command_writes_error_maps_and_prints_intervals(obs, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    obs.write("a.uvfits")
    words = "image a.uvfits -o a.fits --fov 128uas --npix 32 --samples 2 --json"
    assert main(words.split()) == 0
    printed, read = json.loads(capsys.readouterr().out)["intervals"], polmem.read_result("a.fits")
    assert printed["m_net"]["error"] == analysis.intervals(read)["m_net"].error
    errors = read.errors()
    errors.image.write("restored.fits")
    per_beam = fits.getdata("restored.fits")[0, 0].max() / errors.image.i.max()
    with fits.open("a.fits") as hdus:
        assert hdus["I_ERROR"].data == pytest.approx(errors.i * per_beam)
        assert hdus["M_ERROR"].data == pytest.approx(errors.m)
        assert hdus["EVPA_ERROR"].data == pytest.approx(np.degrees(errors.evpa))
        assert (hdus["SIGNIFICANT"].data == errors.significant()).all()
        assert hdus["I_ERROR"].header["BMAJ"] == pytest.approx(hdus[0].header["FITBMAJ"] / 2)
    assert (polmem.read_image("a.fits").i == read.image.i).all()
    assert (tmp_path / "a_errors.png").exists()


@pytest.mark.parametrize("method", ["robust", "closure", "paper", "clean"])
@pytest.mark.slow
def test_samples_differ_and_spread_with_the_noise(calibrated, quietly, method):
    def spread(noise_scale):
        floors = {"noise_floor": 0, "pol_noise_floor": 0, "noise_scale": noise_scale}
        known = {"data_term": "visibility", "data_weight": 10} if method == "paper" else {}
        found = quietly(calibrated, method=method, samples=3, **floors, **known, **SMALL)
        assert len({each.i.tobytes() for each in (found.image, *found.samples)}) == 4
        return np.linalg.norm(
            np.std([each.restore(found.beam).p for each in found.samples], axis=0)
        )

    assert spread(10) > 2 * spread(1) > 0
