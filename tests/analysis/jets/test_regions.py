from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem import Beam, FileError, Grid, Image, PolmemWarning, Settings, analysis
from polmem.core.units import MAS, UAS


def values(table, *names):
    return [table[name].value for name in names]


@pytest.fixture(scope="module")
def double(skies):
    core, knot = skies.blob(1, 0.03, 0.07), skies.blob(0.2, 6, -4)
    return skies.image(core + knot, 0.3 * knot * np.exp(2j * np.radians(-40)), skies.beam)


@pytest.mark.parametrize("frame", ["fk5", "icrs", "j2000"])
def test_flux_peak_and_polarization_of_gaussians(skies, double, ds9, frame):
    half, knot = skies.circle(0.03, 0.07, 0.5), skies.circle(6, -4, 2) + " # text={knot}"
    table = analysis.measure_regions(double, ds9(half, knot, frame=frame)).table
    assert list(table["region"]) == ["1", "knot"]
    assert table["flux"].to_value("Jy") == pytest.approx([0.5, 0.2], rel=0.025)
    assert table["peak"].to_value("Jy/beam") == pytest.approx([1, 0.2], rel=1e-3)
    places = np.array(values(table, "peak_east", "peak_north"))
    assert places == pytest.approx(np.array([[0.03, 6], [0.07, -4]]), abs=0.003)
    assert values(table[1], "m", "evpa") == pytest.approx([30, -40])
    assert np.isnan(values(table[0], "evpa", "flux_error")).all()


def test_shapes_of_ds9_and_casa_have_their_areas_and_their_angles(skies, ds9, tmp_path):
    flat = skies.image(np.ones(skies.grid.shape), beam=skies.beam)
    centre = "{:.13f},{:.13f}".format(*skies.position(2, 1))
    corners = ",".join(
        "{:.13f},{:.13f}".format(*skies.position(*k)) for k in ((0, 0), (4, 0), (0, 3))
    )
    path = ds9(
        f'box({centre},0.008",0.002",30)', f'annulus({centre},0.001",0.003")', f"polygon({corners})"
    )
    found = analysis.measure_regions(flat, path)
    assert found.table["flux"].value * 0.2**2 == pytest.approx([16, 8 * np.pi, 6], rel=0.01)

    def long_axis(area):
        places = skies.north - 1 + 1j * (skies.east - 2)
        return np.angle(np.sum(area * places**2), deg=True) / 2

    assert long_axis(found.areas[0]) == pytest.approx(-60, abs=0.5)  # DS9 counts from the west.
    casa = tmp_path / "areas.crtf"
    casa.write_text(
        "#CRTFv0\nellipse [[{:.13f}deg, {:.13f}deg], [0.004arcsec, 0.001arcsec], 30deg] "
        "coord=J2000, label='lobe'\n".format(*skies.position(2, 1))
    )
    found = analysis.measure_regions(flat, casa)
    assert found.table["region"][0] == "lobe"
    assert found.table["flux"].value * 0.2**2 == pytest.approx([4 * np.pi], rel=0.01)
    assert long_axis(found.areas[0]) == pytest.approx(30, abs=0.5)


def test_an_excluded_region_is_taken_out(skies, double, ds9):
    path = ds9(skies.circle(0, 0, 12), "-" + skies.circle(0, 0, 3))
    assert analysis.measure_regions(double, path).table["flux"].value == pytest.approx([0.2])


def test_a_region_is_placed_to_a_microarcsecond(skies, ds9):
    grid = Grid("128uas", 64, centre=("10uas", "0uas"))
    image = Image(grid, np.ones(grid.shape), source=skies.source, beam=Beam("10uas"))
    (area,) = analysis.measure_regions(image, ds9(skies.circle(0.02, -0.013, 0.01))).areas
    middle = np.array([area.sum(0) @ grid.x, area.sum(1) @ grid.y]) / area.sum() / UAS
    assert middle == pytest.approx([20, -13], abs=0.05)


@pytest.mark.parametrize("beam", [None, "1.6mas"])
def test_errors_from_the_noise_match_the_scatter_and_p_is_unbiased(skies, double, ds9, beam):
    path, rows = ds9(skies.circle(6, -4, 3)), []
    for seed in range(60):
        rows.append(
            analysis.measure_regions(skies.noisy(double, 2e-3, seed), path, beam=beam).table
        )
    for name, truth in (("flux", 0.2), ("p", 0.06), ("evpa", -40), ("m", 30)):
        found, error = np.array([values(row[0], name, f"{name}_error") for row in rows]).T
        assert np.sqrt(np.mean(((found - truth) / error) ** 2)) == pytest.approx(1, abs=0.25), name
        assert abs(found.mean() - truth) < 0.45 * error.mean(), name


def test_polarization_that_is_noise_is_a_limit(skies, double, ds9):
    (row,) = analysis.measure_regions(
        skies.noisy(double, 1e-3, 1), ds9(skies.circle(0, 0, 2))
    ).table
    assert np.isnan(values(row, "p", "m", "evpa", "p_error", "m_error", "evpa_error")).all()
    assert 0.4 < row["m_limit"].to_value("%") < 1.5


def test_errors_come_from_the_samples(skies, ds9):
    knot = skies.blob(1, width=0.5)
    samples = [
        skies.image(k * knot, 0.2 * k * knot * np.exp(2j * t)) for k, t in ((1.1, 0.1), (0.9, -0.1))
    ]
    result = skies.result(skies.image(knot, 0.2 * knot), samples=samples)
    table = analysis.measure_regions(result, ds9(skies.circle(0, 0, 3))).table
    assert table.meta["errors"] == "samples"
    found = values(table[0], "flux_error", "evpa_error", "peak_error")
    assert found == pytest.approx([0.1, np.degrees(0.1), 0.1 / 1.25], rel=0.03)
    assert table["m_error"].value < 0.01


def test_a_results_flux_and_its_error_do_not_depend_on_the_beam(skies, ds9):
    result = skies.result(skies.image(skies.blob(1)), residual=skies.blob(0.1, width=3), noise=1e-3)
    path = ds9(skies.circle(0, 0, 8))
    for beam in ("0.5mas", None, "2mas"):
        (row,) = analysis.measure_regions(result, path, beam=beam).table
        assert row["flux"].value == pytest.approx(1.1, rel=1e-3)
        assert row["flux_error"].value == pytest.approx(1e-3 * np.sqrt(256 * np.log(2)), rel=0.08)


def test_nothing_in_a_file_is_passed_over_in_silence(skies, double, ds9):
    good = skies.circle(0, 0, 2)
    for lines, frame, cause in (
        ([good, "circel(1,2,3)"], "fk5", "not a sound DS9"),
        ([good, "circle(1,2)"], "fk5", "not a sound DS9"),
        (["circle(80,80,5)"], "image", "in pixels"),
        ([], "fk5", "no region"),
        ([skies.circle(60, 0, 2)], "fk5", "60 mas from the phase centre"),
        (['circle(257,-45,1")'], "fk5", "deg from the image"),
        ([good, "-" + skies.circle(0, 0, 3)], "fk5", "all excluded"),
    ):
        with pytest.raises(FileError, match=f"areas.reg.*{cause}"):
            analysis.measure_regions(double, ds9(*lines, frame=frame))
    with pytest.warns(PolmemWarning, match="no area"):
        analysis.measure_regions(double, ds9(good, "point(77.358,45.693)"))
    with pytest.warns(PolmemWarning, match="reaches beyond"):
        analysis.measure_regions(double, ds9(skies.circle(0, 0, 20)))


def test_a_region_file_is_a_mask_that_its_coordinates_place(skies, ds9):
    path = ds9(skies.circle(5, -3, 2), skies.circle(0, 0, 1), "-" + skies.circle(5, -3, 1))
    mask = Settings(mask=path).mask.referred_to(skies.source)
    x, y = np.meshgrid(mask.grid.x / MAS, mask.grid.y / MAS)
    expected = (np.abs(np.hypot(x - 5, y + 3) - 1.5) < 0.5) | (np.hypot(x, y) < 1)
    assert np.sum(expected != mask.i) < 0.01 * expected.sum()
    assert mask.flux * (mask.grid.pixel / MAS) ** 2 == pytest.approx(4 * np.pi, rel=0.01)


@pytest.mark.filterwarnings("ignore::polmem.PolmemWarning")
@pytest.mark.parametrize("method", ["robust", "closure", "paper", "clean"])
@pytest.mark.slow
def test_windows_and_regions_bind_every_method(skies, ds9, method):
    truth = polmem.simulation.model("gaussian", size="40uas", width="40uas")
    obs = polmem.simulate(
        replace(truth, source=skies.source), "EHT2017", ideal=True, cadence="30min"
    )
    options = {
        "method": method,
        "fov": "128uas",
        "npix": 32,
        "polarization": False,
        "iterations": 30,
    }
    for limit in ({"windows": "8uas,0uas,24uas"}, {"mask": ds9(skies.circle(0.008, 0, 0.024))}):
        image = polmem.reconstruct(obs, **options, **limit).image
        beyond = np.hypot(image.grid.x - 8 * UAS, image.grid.y[:, None]) > 28 * UAS
        assert np.abs(image.i[beyond]).sum() < 1e-3 * image.flux
