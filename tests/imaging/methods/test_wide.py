"""The default method on the VLBA: a bright core, a knot, and faint flow thirty beams away."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import polmem
from polmem import reconstruct
from polmem.analysis import compare
from polmem.core.units import MAS

PARTS = [(1, 1, -0.5, 0.08), (0.2, 2.5, 0.5, 0.3), (0.1, 11, 7, 0.9)]  # Jy, east, north, rms in mas
QUICK = {"polarization": False}


def near(grid, east, north, radius):
    return np.hypot(grid.x / MAS - east, grid.y[:, None] / MAS - north) < radius


def sky_of(parts, width=32):
    grid, planes = polmem.Grid(f"{width}mas", 640), []
    for flux, east, north, size in parts:
        plane = np.exp(
            -((grid.x / MAS - east) ** 2 + (grid.y[:, None] / MAS - north) ** 2) / 2 / size**2
        )
        planes.append(flux * plane / plane.sum())
    p = sum(0.2j**k * plane for k, plane in enumerate(planes[1:], 1)) + 0.4 * planes[-1]
    source = polmem.Source("Jet", ra="60deg", dec="35deg")
    return polmem.Image(grid, sum(planes), p, source=source, frequency=15e9)


@pytest.fixture(scope="module")
def jet():
    return sky_of(PARTS)


@pytest.fixture(scope="module")
def steady(jet):
    schedule = {"bandwidth": "16MHz", "cadence": "90min"}
    return polmem.simulate(jet, "VLBA", ideal=True, thermal_noise=True, **schedule)


@pytest.fixture(scope="module")
def raw(steady, with_station_errors):
    return with_station_errors(steady, log_amplitude=0.1)


@pytest.fixture(scope="module")
def found(steady):
    return reconstruct(steady)


def test_calibrated_data_give_the_whole_jet_in_its_place(found, jet):
    errors, image = compare(found.image, jet, beam=found.beam, slide=False), found.image
    assert errors.nrmse_i < 0.02
    assert errors.nrmse_p < 0.2
    flow = near(image.grid, 11, 7, 3)
    assert image.i[flow].sum() == pytest.approx(0.1, rel=0.15)
    assert image.p[flow].sum() == pytest.approx(jet.p[near(jet.grid, 11, 7, 3)].sum(), abs=0.012)
    assert image.flux == pytest.approx(jet.flux, rel=0.06)
    assert set(found.chi2) == {"amplitude", "closure_phase", "ratio"}


def test_raw_data_give_it_too_and_the_same_on_any_cores(raw, jet):
    one, many = (reconstruct(raw, workers=workers, **QUICK) for workers in (1, 3))
    np.testing.assert_array_equal(one.image.i, many.image.i)
    assert compare(one.image, replace(jet, p=None), beam=one.beam).nrmse_i < 0.05
    assert one.image.i[near(one.image.grid, 10, 7.5, 3)].sum() == pytest.approx(0.1, rel=0.2)
    assert np.median(list(one.settings.gain_scatter.values())) == pytest.approx(0.1, rel=0.35)


def test_the_residuals_are_noise_and_reach_the_summary_and_the_file(found, steady, tmp_path):
    left = found.residual_statistics
    assert left.thermal_rms == pytest.approx(np.sum(steady.sigma_i**-2) ** -0.5, rel=0.02)
    assert 0.4 < left.rms / left.thermal_rms < 1.1
    assert 0.7 < left.pol_rms / left.thermal_rms < 1.1
    assert left.dynamic_range == pytest.approx(1 / left.noise, rel=0.1)
    assert str(left) in found.summary()
    found.write(tmp_path / "r.fits")
    cube, header = fits.getdata(tmp_path / "r.fits", "RESIDUAL", header=True)
    assert (header["BUNIT"], header["DYNRANGE"]) == ("JY/BEAM", pytest.approx(left.dynamic_range))
    assert np.sqrt(np.mean(cube[0] ** 2)) == pytest.approx(header["RMS"])
    assert polmem.read_result(tmp_path / "r.fits").residual_statistics == left


def test_a_field_that_cuts_the_jet_off_says_where_the_rest_is(steady):
    with pytest.warns(polmem.PolmemWarning, match="residuals .* beyond the field") as caught:
        result = reconstruct(steady, fov="10mas", noise_floor=0.2, **QUICK)
    assert result.image.grid == polmem.Grid("10mas", result.settings.npix)
    assert max(result.chi2.values()) < 1 < min(result.chi2_file.values())
    east, north = (
        float(part.split()[0]) for part in str(caught[0].message).split(" at ")[2].split(", ")[:2]
    )
    assert (east, north) == pytest.approx((11, 7), abs=1)


def test_a_companion_beyond_the_first_search_is_found():
    pair = sky_of([(1, 0, 0, 0.2), (0.3, 38, -25, 0.2)], width=90)
    schedule = {"bandwidth": "16MHz", "cadence": "1h", "integration": "5s"}
    image = reconstruct(polmem.simulate(pair, "VLBA", **schedule), **QUICK).image
    assert image.i[near(image.grid, 38, -25, 1)].sum() == pytest.approx(0.3, rel=0.1)


def test_the_chosen_settings_can_be_given_back(found, steady, jet):
    again = reconstruct(steady, found.settings)
    assert compare(again.image, jet, beam=again.beam, slide=False).nrmse_i < 0.05


@pytest.mark.parametrize("word", ["errors", "amplitudes"])
def test_a_station_that_fails_for_a_scan_is_named_and_spoils_nothing(steady, jet, word):
    station, scan = steady.array.index("FD"), np.bincount(steady.scan).argmax()
    failed = (steady.scan == scan) & ((steady.station1 == station) | (steady.station2 == station))
    factor = np.where(failed, 0.01, 1)[:, None]
    sigma = steady.sigma * factor ** (word == "errors")
    broken = replace(steady, correlations=steady.correlations * factor, sigma=sigma)
    with pytest.warns(polmem.PolmemWarning, match=f"Station FD fails in 1 scan .* its {word}"):
        result = reconstruct(broken, **QUICK)
    assert len(result.warnings) == 1
    assert compare(result.image, replace(jet, p=None), beam=result.beam).nrmse_i < 0.02


def test_a_mask_places_raw_data_and_holds_with_the_flux_and_m_max(raw, quietly):
    grid = polmem.Grid("32mas", 160)
    inside = near(grid, -5, -3, 2.5) | near(grid, 4.5, 4, 3.5)
    options = {"mask": polmem.Image(grid, inside), "npix": 320, "flux": 1.25, "m_max": 0.05}
    image = quietly(raw, **options).image
    assert not image.i[
        ~inside.repeat(2, 0).repeat(2, 1)
        & ~near(image.grid, -5, -3, 2.8)
        & ~near(image.grid, 4.5, 4, 3.8)
    ].any()
    assert image.i[near(image.grid, 4.5, 4, 3.8)].sum() == pytest.approx(0.1, rel=0.4)
    assert image.flux == pytest.approx(1.25, rel=0.015)
    assert image.m.max() < 0.05


def test_windows_drawn_on_an_unmasked_image_leave_raw_data_where_that_had_them(raw, quietly):
    result = quietly(raw, windows="0mas,0mas,5mas;8mas,6mas,9mas", npix=320, **QUICK)
    assert result.image.i[near(result.image.grid, 0, 0, 0.5)].sum() == pytest.approx(1, rel=0.1)
    assert "0 µas,0 µas,5 mas;8 mas,6 mas,9 mas" in result.summary()


@pytest.mark.parametrize("name", ["start", "prior"])
def test_a_start_or_a_prior_places_raw_data(raw, jet, name):
    given = jet.restore(polmem.Beam("0.5mas"), grid=polmem.Grid("32mas", 200))
    result = reconstruct(raw, **{name: replace(given, beam=None)}, **QUICK)
    image = result.image
    assert image.i[near(image.grid, 1, -0.5, 0.5)].sum() == pytest.approx(1, rel=0.1)
    assert compare(image, replace(jet, p=None), beam=result.beam).nrmse_i < 0.05
    assert ("search" in {step.stage for step in result.history}) == (name == "prior")


def test_npix_alone_gives_that_many_pixels_round_the_emission(steady):
    image = reconstruct(steady, npix=200, **QUICK).image
    assert image.grid.shape == (200, 200)
    assert image.i[near(image.grid, 11, 7, 3)].sum() == pytest.approx(0.1, rel=0.2)


@pytest.mark.slow
def test_terms_of_ones_own_are_obeyed(steady, quietly):
    class NoFlowAndNoQ(polmem.imaging.Regularizer):
        def __init__(self, polarized):
            self.polarized, self.weight = polarized, 1e12 if polarized else 1e6

        def evaluate(self, planes, grid):
            gradient = np.zeros_like(planes)
            if self.polarized:
                gradient[1] = 2 * planes[1]
                return np.sum(planes[1] ** 2), gradient
            gradient[0] = near(grid, 11, 7, 3)
            return np.sum(gradient * planes), gradient

    terms = [NoFlowAndNoQ(False), NoFlowAndNoQ(True)]
    image = quietly(steady, terms=terms, iterations=150, optimizer="scipy").image
    assert image.i[near(image.grid, 11, 7, 2)].sum() < 0.02
    assert np.abs(image.p.real).sum() < 0.1 * np.abs(image.p.imag).sum()


def test_smoothness_stiffens_the_image(steady, found, quietly):
    stiff = quietly(steady, smoothness=30, **QUICK)
    assert stiff.image.i.max() < found.image.i.max()
    assert stiff.chi2_file["closure_phase"] > 1.1 * found.chi2_file["closure_phase"]


def test_samples_scatter_about_as_far_as_the_truth_lies(steady, jet):
    result = reconstruct(steady, samples=4)
    errors = result.errors(1)
    truth, bright = jet.restore(result.beam, grid=errors.image.grid), errors.significant()
    assert 0.3 < np.median(np.abs(errors.image.i - truth.i)[bright] / errors.i[bright]) < 1.5


@pytest.mark.parametrize("stage", ["search", "Stokes I", "polarization"])
def test_it_can_be_stopped_at_any_stage(steady, quietly, stage):
    result = quietly(steady, fov="30mas", callback=lambda progress: progress.stage == stage)
    assert result.stopped
    assert result.image.grid.fov == pytest.approx(30 * MAS)
    assert result.image.flux > 0.5


def test_calibrated_phases_keep_the_position_in_a_compact_field_too(crescent):
    moved = crescent.shift("14uas", "-9uas")
    obs = polmem.simulate(moved, "EHT2017", ideal=True, thermal_noise=True, cadence="40min")
    result = reconstruct(obs, fov="140uas", starts=24, **QUICK)
    found = compare(result.image, replace(moved, p=None), beam=result.beam.scaled(0.5), slide=False)
    assert found.nrmse_i < 0.1
