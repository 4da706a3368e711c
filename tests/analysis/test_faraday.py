import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import polmem
from polmem import analysis, plots, simulation
from polmem.analysis.faraday_fit import fit_lines, search_range, wrapped
from polmem.analysis.spectra.matching import peak_of
from polmem.cli.main import main
from polmem.core.units import UAS
from polmem.imaging.sky.given import centroid

C = 299_792_458.0
TRUTH = simulation.model("crescent", field="uniform")
CLEAN = {"method": "clean", "fov": "128uas", "npix": 32, "samples": 4, "iterations": 300}
CALIBRATED = {"ideal": True, "thermal_noise": True}
# CLEAN is cut short here, to be quick, and so leaves flux in its residuals.
pytestmark = pytest.mark.filterwarnings("ignore:(At .* GHz|The residuals):polmem.PolmemWarning")


def observed(rm, gigahertz, *, sky=TRUTH, **options):
    turned = replace(sky, p=sky.p * np.exp(2j * rm * (C / gigahertz / 1e9) ** 2))
    options |= {"frequency": gigahertz * 1e9, "seed": gigahertz, "cadence": "30min"}
    return polmem.simulate(turned, "EHT2017", **options)


def noisy_lines(squares, rm, error, count=2000):
    angles = 0.4 + rm * squares[:, None] + np.random.default_rng(0).normal(0, error, (4, count))
    return wrapped(angles), np.full(angles.shape, error)


def test_the_fit_unwraps_many_turns_and_its_errors_are_the_scatter():
    squares = (C / np.array([8.1e9, 8.4e9, 12.1e9, 15.4e9])) ** 2
    line = fit_lines(squares, *noisy_lines(squares, -9000, 0.02), search_range(squares, None))
    assert np.ptp(9000 * squares) > 2 * np.pi
    for pulls in ((line.rm + 9000) / line.rm_error, (line.evpa0 - 0.4) / line.evpa0_error):
        assert (pulls.mean(), pulls.std()) == pytest.approx((0, 1), abs=0.07)
    assert line.chi2.mean() == pytest.approx(2, rel=0.1)
    assert (line.rival_chi2 > line.chi2 + 9).all()


def test_evenly_spaced_bands_have_a_rival_only_if_the_range_allows_one():
    squares = np.arange(1.0, 5)
    angles, errors = noisy_lines(squares, 0.3, 0.02, 10)
    wide, usual = (fit_lines(squares, angles, errors, most) for most in (4, np.pi / 2))
    assert wide.rival_chi2 == pytest.approx(wide.chi2)
    assert (usual.rival_chi2 > usual.chi2 + 100).all()
    assert usual.rm == pytest.approx(0.3, abs=0.03)


@pytest.mark.slow
def test_an_injected_gradient_comes_back_from_closure_imaging():
    def screen(grid):
        return 2e6 + 3e5 * grid.x / (20 * UAS) + np.zeros(grid.shape)

    bands = [observed(screen(TRUTH.grid), gigahertz) for gigahertz in (345, 213, 230)]
    found = analysis.rotation_measure(bands, fov="128uas", npix=32, samples=4)
    image = found.images[-1]
    assert {(each.grid, each.beam) for each in found.images} == {(image.grid, image.beam)}
    assert [each.frequency for each in found.images] == pytest.approx([213e9, 230e9, 345e9])

    # The beam mixes the screen, so the truth is what noiseless images at that beam would show.
    truth, angles = analysis.align(TRUTH, image, beam=image.beam), []
    squares = (C / np.array([213e9, 230e9, 345e9])) ** 2
    for square in squares:
        turned = replace(
            truth, p=np.abs(truth.p) * np.exp(2j * (screen(TRUTH.grid) - 2e6) * square)
        )
        angles.append(turned.restore(image.beam, grid=image.grid).evpa)
    bright = image.i > 0.3 * image.i.max()
    expected = 2e6 + np.polyfit(squares, np.array(angles)[:, bright], 1)[0]
    good = found.mask[bright] == 0
    assert good.mean() > 0.8
    assert np.ptp(expected) > 4e5
    assert np.sqrt(np.mean((found.rm[bright] - expected)[good] ** 2)) < 4e4
    assert np.median(np.abs(wrapped(found.evpa0 - np.angle(TRUTH.p.sum()) / 2)[bright][good])) < 0.1
    assert np.isnan(found.rm[image.i < 1e-4 * image.i.max()]).all()


@pytest.fixture(scope="module")
def results():
    bands = [observed(5e5, gigahertz, **CALIBRATED) for gigahertz in (213, 230, 260)]
    with pytest.warns(polmem.PolmemWarning, match="understate"):
        return [polmem.reconstruct(band, **CLEAN) for band in bands]


def test_bands_and_their_samples_are_aligned_whatever_their_flux(results):
    def displaced(image):
        grid = polmem.Grid(image.grid.fov, 32, centre=("9uas", "-6uas"))
        return replace(image, grid=grid, i=3 * image.i, p=3 * image.p)

    low, _, high = results
    low = replace(low, image=displaced(high.image), samples=tuple(map(displaced, high.samples)))
    slid = analysis.rotation_measure([low, high])
    with pytest.warns(polmem.PolmemWarning, match=r"lie 10\.8\d* µas from where they match"):
        left = analysis.rotation_measure([low, high], slide=False)
    assert slid.images[0].i == pytest.approx(
        3 * slid.images[1].i, abs=1e-3 * slid.images[0].i.max()
    )
    good = slid.mask == 0
    assert slid.evpa_errors[0, good] == pytest.approx(slid.evpa_errors[1, good], rel=0.02)
    offset = np.subtract(*(centroid(each.grid, each.i**2) for each in left.images))
    assert offset / UAS == pytest.approx((9, -6), abs=0.2)


@pytest.mark.slow
def test_what_means_nothing_is_masked_with_its_reason(results):
    def turned(image):
        return replace(image, p=image.p * np.exp(0.5j))

    low, middle, high = results
    wrong = replace(middle, image=turned(middle.image), samples=tuple(map(turned, middle.samples)))
    for bands, options, reason, advice in [
        ([low, wrong, high], {}, "misfit", "does not follow λ²"),
        ([low, high], {"max_rm": 3e7}, "ambiguous", "smaller max_rm"),
        (results, {"sigmas": 1e6}, "faint", "No pixel"),
    ]:
        with pytest.warns(polmem.PolmemWarning, match=advice):
            found = analysis.rotation_measure(bands, **options)
        peak = np.unravel_index(found.images[0].i.argmax(), found.rm.shape)
        assert list(found.counts())[found.mask[peak]] == reason
        assert np.isnan(found.rm[peak])
        assert found._repr_png_()[0].startswith(b"\x89PNG")
    allowed = analysis.rotation_measure([low, wrong, high], evpa_error="10deg")
    assert allowed.mask[peak] == 0
    assert abs(allowed.rm[peak] - 5e5) < allowed.rm_error[peak]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [f"{gigahertz}.uvfits" for gigahertz in (213, 221, 230, 240)]
    for name in names:
        observed(-8e5, int(name[:3]), **CALIBRATED).write(name)
    polmem.read_observation(names).write("ifs.uvfits")
    return names


def command(*words):
    flags = [word for name, value in CLEAN.items() for word in (f"--{name}", str(value))]
    return main(["faraday", *flags, "-o", "rm.fits", *words])


@pytest.mark.slow
def test_the_command_takes_files_or_ifs(files, capsys):
    for words, count in [(files[::3], 2), (["ifs.uvfits"], 4), (["ifs.uvfits", "--bands", "2"], 2)]:
        assert command(*words, "--json", "--overwrite", "--beam", "30uas") == 0
        facts = json.loads(capsys.readouterr().out)
        assert len(facts["frequencies_hz"]) == count
        assert facts["median_rm"] == pytest.approx(-8e5, rel=0.1)
    found = analysis.read_rotation_measure("rm.fits")
    with fits.open("rm.fits") as hdus:
        np.testing.assert_array_equal(hdus[0].data, found.rm)
        np.testing.assert_array_equal(hdus["RM_ERROR"].data, found.rm_error)
        for header in (hdus[0].header, hdus["RM_ERROR"].header):
            assert (header["BUNIT"], header["BMAJ"] * 3.6e9) == ("rad/m2", pytest.approx(30))
            centre = WCS(header).wcs_pix2world(15.5, 15.5, 0)
            assert np.radians(centre) == pytest.approx(
                [TRUTH.source.ra, TRUTH.source.dec], abs=1e-9
            )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["213.uvfits"], "at least two frequencies"),
        (["213.uvfits", "213.uvfits"], "at least two frequencies"),
        (["ifs.uvfits", "--bands", "5"], "5 bands cannot be made of 4"),
        (["ifs.uvfits", "--max-rm", "1e12"], "max_rm must be under"),
        (["ifs.uvfits", "--beam", "20"], "major must be"),
        (["ifs.uvfits", "--no-polarization"], "needs polarization"),
        (["ifs.uvfits", "-o", "ifs.uvfits", "--overwrite"], "also an input"),
    ],
)
def test_bad_requests_are_refused(files, words, cause, capsys, tmp_path):
    assert command(*words) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.glob("rm.*"))


def test_bands_that_are_not_slid_are_placed_by_their_phase_centres(results):
    low, _, high = results
    there = replace(high.image.source, dec=f"{high.image.source.dec + 8 * UAS!r}rad")
    low = replace(low, image=replace(high.image, source=there), samples=high.samples)
    with pytest.warns(polmem.PolmemWarning, match="lie 8 µas from where they match"):
        images = analysis.rotation_measure([low, high], slide=False).images
    offset = np.subtract(*(centroid(each.grid, each.i**2) for each in images))
    assert offset / UAS == pytest.approx((0, 8), abs=0.2)
    old = replace(low.data, source=replace(low.data.source, equinox=1950))
    with pytest.raises(polmem.DataError, match="norths of 1950 and 2000"):
        analysis.rotation_measure([old, high])


def test_given_shifts_move_the_bands_and_are_checked_against_them(results):
    low, _, high = results
    pair = [replace(low, image=high.image, samples=high.samples), high]
    with pytest.warns(polmem.PolmemWarning) as caught:
        found = analysis.rotation_measure(pair, shifts={"213GHz": ("-24uas", "20uas")})
    assert any("from where they match best" in str(each.message) for each in caught)
    peaks = [peak_of(each, each.beam) for each in found.images]
    assert np.subtract(*peaks) / UAS == pytest.approx((-24, 20), abs=4)
    assert "aligned by given shifts" in found.summary()


def test_the_command_matches_the_uv_ranges_and_turns_each_file(files, capsys):
    # The data have RM = −800,000 rad/m², and this turn of the lower band undoes that.
    undo = np.degrees(8e5 * C**2 * (213e9**-2 - 240e9**-2))
    turns = ["--evpa-turn", f"{undo}deg", "--evpa-turn", "0deg"]
    assert command(*files[::3], *turns, "--match-uv", "--json") == 0
    facts = json.loads(capsys.readouterr().out)
    assert abs(facts["median_rm"]) < 8e4
    longest = polmem.read_observation(files[0]).uv_distance.max()
    assert f"to {longest / 1e6:.4g} Mλ were used" in facts["notes"][1]
    assert facts["notes"][2].endswith(f"χ has been turned by {undo:+.2f}°.")


def test_the_faint_edge_does_not_set_the_colours(results):
    found = analysis.rotation_measure(results)
    edge = found.rm_error > np.nanquantile(found.rm_error, 0.8)
    wild = replace(
        found, rm=np.where(edge, 5e7, found.rm), rm_error=np.where(edge, 3e7, found.rm_error)
    )
    keys = [key for ax in plots.rotation_measure(wild).axes for key in ax.child_axes]
    (top,) = (key.get_xlim()[1] for key in keys if key.get_xlim()[0] < 0)
    assert top == pytest.approx(500, rel=0.2)  # in thousands


def test_bands_must_be_of_one_source_and_have_errors(results):
    other = observed(0, 345, source=simulation.SGRA)
    with pytest.raises(polmem.DataError, match="different sources"):
        analysis.rotation_measure([results[0], other])
    with pytest.raises(polmem.OptionError, match="needs polarization and samples"):
        analysis.rotation_measure([results[0], replace(results[1], samples=())])
