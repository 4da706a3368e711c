import json
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import polmem
from polmem import OptionError, analysis, plots
from polmem.cli.main import main
from polmem.plots.display import png_bytes
from polmem.simulation import corrupt


@pytest.fixture(scope="module")
def image(quietly):
    """Return `reconstruct` on a small grid, with its warnings left in the result."""
    return partial(quietly, fov="128uas", npix=32)


@pytest.fixture(scope="module")
def truth():
    return polmem.simulation.model("crescent", npix=64)


@pytest.fixture(scope="module")
def leaky(exact):
    return corrupt(exact, seed=1, leakage=0.05, field_rotation=True)


@pytest.fixture(scope="module")
def progress():
    return []


@pytest.fixture(scope="module")
def joint(leaky, image, progress):
    return image(leaky[0], leakage=True, selfcal=True, derotated=False, callback=progress.append)


def errors(result, truth, **options):
    return analysis.compare(result.image, truth, beam=result.beam.scaled(0.5), **options)


def test_d_terms_of_5_percent_come_back_within_1_percent(joint, leaky, columns):
    obs, injected = leaky
    assert joint.leakage.poorly_covered == ()
    assert np.abs(joint.leakage.d_terms - injected.d_terms[columns(obs)]).max() < 0.01


def test_solving_for_leakage_mends_the_polarization(joint, leaky, image, truth):
    ignored = image(leaky[0], derotated=False, leakage=False)
    assert errors(joint, truth).nrmse_p < 0.6 * errors(ignored, truth).nrmse_p


def test_calibrated_data_are_the_visibilities_of_the_image(joint, leaky):
    calibrated = joint.calibrate(leaky[0]).select(uv_min=1e8).with_noise_floor(0.01)
    misfit = calibrated.correlations - calibrated.predicted(joint.image).correlations
    assert np.mean(np.abs(misfit / calibrated.sigma) ** 2) / 2 < 1.3


def test_the_passes_read_as_one_run(joint, progress):
    for earlier, later in pairwise(progress):
        assert earlier.fraction <= later.fraction <= 1
        assert earlier.evaluations <= later.evaluations <= joint.evaluations
    counts = [step.evaluations for step in joint.history]
    assert counts == sorted(counts)
    assert counts[-1] == joint.evaluations


def test_a_saved_result_keeps_its_solutions(joint, leaky, tmp_path):
    joint.write(tmp_path / "a.fits")
    read = polmem.read_result(tmp_path / "a.fits")
    assert read.summary() == joint.summary()
    assert read.calibrate(leaky[0]).checksum == joint.calibrate(leaky[0]).checksum
    assert read.checksum == leaky[0].checksum
    assert "leakage=True" in read.code()
    assert "still in the data" in read.summary()


def test_field_rotation_can_be_removed_alone(exact, image):
    turned, still = (
        corrupt(exact, field_rotation=each, thermal_noise=False)[0] for each in (True, False)
    )
    result = image(turned, derotated=False, method="clean", iterations=1)
    assert result.calibrate(turned).correlations == pytest.approx(still.correlations)
    assert result.data.stokes_i == pytest.approx(
        image(still, method="clean", iterations=1).data.stokes_i
    )


@pytest.mark.parametrize(
    "method", [{"method": "clean"}, {"method": "paper", "data_term": "visibility"}]
)
def test_methods_that_need_phases_image_uncalibrated_data(exact, image, truth, method):
    obs, options = corrupt(exact)[0], method | {"polarization": False}
    perfect = image(corrupt(exact, gain_error=0, opacity=0, random_phases=False)[0], **options)
    result = image(obs, selfcal=True, selfcal_rounds=2, **options)
    assert errors(result, truth).nrmse_i < errors(perfect, truth).nrmse_i + 0.08
    assert errors(image(obs, **options), truth).nrmse_i > 0.5
    assert result.settings.method == method["method"]


def test_calibrated_phases_keep_the_source_in_its_place(exact, image, truth):
    moved = replace(truth, grid=polmem.Grid(truth.grid.fov, 64, centre=("13uas", "-7uas")))
    obs = corrupt(exact.predicted(moved), random_phases=False)[0]
    result = image(obs, method="clean", polarization=False, selfcal=True, selfcal_rounds=1)
    assert np.median(np.abs(np.angle(result.gains.value[result.gains.solved], deg=True))) < 3


def test_gains_of_a_deblurred_source_leave_the_scattering_in(image, columns):
    model = polmem.simulation.model("crescent", flux=3, source=polmem.simulation.SGRA)
    exact = polmem.simulate(model, "EHT2017", ideal=True, cadence="30min")
    obs, injected = corrupt(exact, gain_error=0.3)
    result = image(obs, deblur="sgra", selfcal=True, polarization=False, flux=3)
    calibrated = result.calibrate(obs).deblur("sgra").select(uv_min=1e8).with_noise_floor(0.01)
    misfit = calibrated.stokes_i - calibrated.predicted(result.image).stokes_i
    assert np.mean(np.abs(misfit / calibrated.sigma_i) ** 2) / 2 < 1.3
    # A station's mean gain trades against the image's size, so only its variation is compared.
    true = np.where(result.gains.solved, np.log(np.abs(injected.gains[:, columns(obs)])), np.nan)
    error = np.log(np.abs(result.gains.value)) - true
    assert np.nanstd(error, axis=0).mean() < 0.5 * np.nanstd(true, axis=0).mean()


def test_weak_solutions_are_named(truth, image):
    array = polmem.simulation.array("EHT2017").change("SMT", mount="equatorial", sefd=3e8)
    obs = polmem.simulate(truth, array, cadence="1h", leakage=0.05)
    said = " ".join(image(obs, leakage=True, selfcal=True, starts=4, iterations=60).warnings)
    assert "turns too little at SMT" in said
    assert "SMT is uncertain by over 1%" in said
    assert "longer solution_interval" in said


def test_a_stop_in_the_first_pass_returns_its_image(leaky, image):
    result = image(leaky[0], method="clean", selfcal=True, leakage=True, callback=lambda _: True)
    assert result.stopped
    assert (result.gains, result.leakage, result.requested.method) == (None, None, "clean")


def test_samples_are_drawn_with_the_leakage_free(leaky, image):
    result = image(leaky[0], leakage=True, derotated=False, samples=2, starts=4, iterations=60)
    assert len(result.samples) == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "paper", "solution_interval": 60}, "needs selfcal"),
        ({"solution_interval": 60, "amplitude_interval": 30}, "cannot be shorter"),
        ({"instrument": "gains,bandpass"}, "no Jones term 'bandpass'"),
        ({"method": "clean", "gain_scatter": 0.1}, "needs selfcal"),
        ({"leakage_scatter": 0.1}, "needs leakage"),
        ({"leakage": True, "polarization": False}, "needs polarization"),
        ({"leakage": True, "leakage_scatter": "Nowhere=0"}, "no station"),
        ({"method": "paper", "selfcal": True, "gain_scatter": "Nowhere=0"}, "no station"),
        ({"method": "paper", "selfcal": True, "selfcal_rounds": 2}, "visibility data term"),
    ],
)
def test_options_that_would_do_nothing_are_refused_before_any_work(exact, options, cause):
    with pytest.raises(OptionError, match=cause):
        polmem.reconstruct(exact, callback=lambda _: pytest.fail("it began"), **options)


def test_figures_show_the_solutions(joint):
    amplitudes = plots.gains(joint).axes[0].containers[0].lines[0].get_ydata()
    assert amplitudes == pytest.approx(np.abs(joint.gains.value[joint.gains.solved[:, 0], 0]))
    figure = plots.leakage(joint.leakage, reference={"PV": (0.03j, 0.2)})
    drawn = [complex(*xy) for line in figure.axes[1].lines for xy in line.get_xydata()]
    for expected in (20, *(100 * joint.leakage.d_terms[:, 1])):
        assert np.isclose(drawn, expected).any()
    assert png_bytes(figure).startswith(b"\x89PNG")
    for draw in plots.gains, plots.leakage:
        with pytest.raises(OptionError, match="reconstruct with"):
            draw(replace(joint, gains=None, leakage=None))


@pytest.fixture
def command(leaky, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    leaky[0].write("in.uvfits")
    quick = ["--fov", "128uas", "--npix", "32", "--starts", "4", "--iterations", "60"]
    return lambda *words: main(["image", "in.uvfits", "-o", "out.fits", *quick, *words])


@pytest.mark.filterwarnings("ignore::polmem.PolmemWarning")
def test_the_command_writes_plots_and_calibrated_data(command, leaky, capsys):
    assert not command(
        "--selfcal", "--leakage", "--no-derotated", "--calibrated", "c.uvf", "--json"
    )
    names = {"in.uvfits", "c.uvf", "out.fits", "out.png", "out_gains.png", "out_leakage.png"}
    assert {path.name for path in Path().iterdir()} == names
    result, shown = polmem.read_result("out.fits"), json.loads(capsys.readouterr().out)
    expected = result.calibrate(leaky[0]).correlations
    assert polmem.read_observation("c.uvf").correlations == pytest.approx(expected, abs=1e-4)
    assert complex(*shown["leakage"]["ALMA"]["d_r"]) == result.leakage.d_terms[0, 0]
    assert shown["gains"].keys() == set(leaky[0].stations)
    assert shown["settings"]["derotated"] is False


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--method paper --calibrated c.uvf", "needs --selfcal"),
        ("--selfcal --calibrated in.uvfits --overwrite", "also an input"),
        ("--selfcal --calibrated out.fits", "Two of the outputs"),
        ("--selfcal --calibrated nowhere/c.uvf", "does not exist"),
        ("--leakage", "out_leakage.png already exists"),
    ],
)
def test_the_command_checks_its_outputs_first(command, capsys, words, cause):
    Path("out_leakage.png").write_text("mine")
    assert command(*words.split()) == 2
    assert cause in capsys.readouterr().err
    assert {path.name for path in Path().iterdir()} == {"in.uvfits", "out_leakage.png"}


@pytest.mark.filterwarnings("ignore::polmem.PolmemWarning")
def test_a_failure_in_the_last_file_leaves_none(command, monkeypatch):
    def full(*_, **__):
        raise polmem.FileError("The disk is full.")

    monkeypatch.setattr("polmem.plots.figures.png_bytes", full)
    assert command("--selfcal", "--no-derotated", "--calibrated", "c.uvf") == 2
    assert [path.name for path in Path().iterdir()] == ["in.uvfits"]


def test_m87_leaks_where_the_release_says_and_gives_the_published_pattern(outside, image):
    obs = polmem.read_observation(outside("real/m87_2017_apr11_lo_leaky.uvfits"))
    result = image(obs, npix=64, leakage=True)
    sizes = dict(zip(obs.stations, np.abs(result.leakage.d_terms).max(axis=1), strict=True))
    assert max(sizes["AA"], sizes["AP"]) < 0.02 < min(sizes["AZ"], sizes["LM"], sizes["PV"])
    beta2 = analysis.measure_ring(result.image).beta2
    assert 0.04 < abs(beta2) < 0.07
    assert -163 < np.angle(beta2, deg=True) < -129
