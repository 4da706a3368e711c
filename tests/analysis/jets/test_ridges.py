from dataclasses import replace

import numpy as np
import pytest

from polmem import Beam, DataError, OptionError, PolmemWarning, analysis, plots
from polmem.analysis import RotationMap, SpectralMap


def between(table, near, far):
    return table[(table["distance"].value > near) & (table["distance"].value < far)]


def true_width(distance, index=1.0):
    return np.hypot(2 * (distance / 6) ** index, 0.3)


@pytest.mark.parametrize(("angle", "index"), [(120, 1.0), (180, 0.5), (-3, 1.0)])
def test_a_straight_jet_has_its_direction_width_and_polarization(skies, angle, index):
    jet = skies.jet(angle, core=(0.5, -0.3), index=index, evpa=angle + 30)
    table = analysis.measure_ridge(jet, beam="1mas").table
    core = table.meta["core_east_mas"], table.meta["core_north_mas"]
    assert core == pytest.approx((0.5, -0.3), abs=0.05)
    inner = between(table, 2, 12)
    assert len(inner) >= 39
    for name in ("position_angle", "direction"):
        assert inner[name].to_value("deg") == pytest.approx(angle, abs=0.3)
    assert inner["width"].value == pytest.approx(
        true_width(inner["distance"].value, index), rel=0.03
    )
    assert inner["m"].to_value("%") == pytest.approx(10, abs=0.01)
    assert inner["evpa_to_jet"].to_value("deg") == pytest.approx(30, abs=0.3)
    assert table.meta["width_law"]["index"] == pytest.approx(index, abs=0.06)


def test_an_elliptical_beam_bends_neither_the_ridge_nor_the_width(skies):
    restored = skies.jet(120).restore(Beam("1.3mas", "0.6mas", "0deg"))
    inner = between(analysis.measure_ridge(restored).table, 3, 12)
    assert inner["position_angle"].value == pytest.approx(120, abs=0.3)
    assert inner["width"].value == pytest.approx(true_width(inner["distance"].value), rel=0.03)
    with pytest.raises(OptionError, match="round beam"):
        analysis.measure_ridge(restored, beam=restored.beam)


def test_a_jet_that_bends_along_a_circle_is_cut_at_right_angles(skies):
    from_centre = 9 - skies.east + 1j * skies.north
    flow = skies.flow(9 * np.angle(from_centre), np.abs(from_centre) - 9, index=0, width=1.2)
    jet = skies.image(flow + skies.blob(1, width=0.4))
    inner = between(analysis.measure_ridge(jet, beam="1mas", core="0mas,0mas").table, 2, 11)
    found = 9 - inner["east"].value + 1j * inner["north"].value
    assert np.abs(found) == pytest.approx(9, abs=0.03)
    astray = np.abs(inner["direction"].value - np.angle(found, deg=True))
    assert astray[inner["distance"].value < 10.4].max() < 1  # The end, at 12.6, straightens it.
    assert astray.max() < 3
    assert inner["path"].value == pytest.approx(9 * np.angle(found), rel=0.01)
    assert inner["width"].value == pytest.approx(np.hypot(1.2, 0.3), rel=0.02)


def test_errors_from_the_noise_match_the_scatter(skies):
    jet, pulls = skies.jet().restore(skies.beam), []
    for seed in range(12):
        table = analysis.measure_ridge(skies.noisy(jet, 3e-4, seed)).table
        inner, law = between(table, 3, 12), table.meta["width_law"]
        truths = {"width": true_width(inner["distance"].value), "position_angle": 120}
        truths |= {"direction": 120, "m": 10, "evpa": -30}
        pulls.append(
            [
                np.nanmean(((inner[k].value - x) / inner[f"{k}_error"].value) ** 2)
                for k, x in truths.items()
            ]
        )
        assert table["distance"].value.max() < 15.5
        assert abs(law["index"] - 1) < 0.1
    assert np.sqrt(np.mean(pulls, axis=0)) == pytest.approx(1, abs=0.3)


def test_errors_come_from_the_samples(skies):
    samples = [skies.jet(122, width=2.2), skies.jet(118, width=1.8)]
    table = analysis.measure_ridge(skies.result(skies.jet(), samples=samples)).table
    inner = between(table, 4, 12)
    assert inner["position_angle_error"].value == pytest.approx(2, rel=0.05)
    assert (inner["width_error"] / inner["width"]).value == pytest.approx(0.1, rel=0.1)
    law = table.meta["width_law"]
    assert law["width_mas_error"] / law["width_mas"] == pytest.approx(0.1, rel=0.15)


def test_a_jet_narrower_than_the_noise_can_tell_has_limits_and_no_law(skies):
    found = analysis.measure_ridge(skies.noisy(skies.jet(width=0), 4e-3, 3))
    inner = between(found.table, 3, 9)
    limits = inner["width_limit"].value
    assert np.isfinite(limits).mean() > 0.7
    assert np.nanmin(limits) > 0.3
    assert "< " in found.summary()


def test_a_gap_is_crossed_and_either_side_can_be_chosen(skies):
    knots = skies.blob(1) + skies.blob(0.3, 2, 0) + skies.blob(0.1, 7, 0) + skies.blob(0.05, -3, 0)
    image = skies.noisy(skies.image(knots, 0j * knots, skies.beam), 1e-3, 0)
    east = analysis.measure_ridge(image).table["east"].value
    assert east.min() > 0
    assert east.max() > 7
    assert not np.any(np.abs(east - 4.5) < 0.8)
    assert analysis.measure_ridge(image, direction="-80deg").table["east"].value.max() < -1


def test_a_jump_between_features_is_reported_where_it_matters(skies):
    limbs = skies.flow(skies.east, skies.north, index=0, width=0.8) * (skies.east < 7)
    limbs += skies.flow(skies.east, skies.north - 2, index=0, width=0.8) * (skies.east > 7)
    image = skies.image(limbs + skies.blob(1)).restore(skies.beam)
    with pytest.warns(PolmemWarning, match="jumps from one feature to another at 7"):
        table = analysis.measure_ridge(image).table
    for clear in (between(table, 3, 5.5), between(table, 9, 12)):
        assert clear["direction"].value == pytest.approx(90, abs=1.5)
        assert clear["width"].value == pytest.approx(np.hypot(0.8, 0.3), rel=0.01)
    cut = analysis.measure_slice(image, across="11mas", core="0mas,0mas").table
    assert cut["east"].value == pytest.approx(np.sqrt(11**2 - 2**2), abs=0.02)
    with pytest.warns(PolmemWarning, match="jumps"):
        analysis.measure_slice(image, across="7mas")


def test_a_point_has_no_ridge_and_noise_no_core(skies):
    point = skies.image(skies.blob(1), 0j * skies.blob(1), skies.beam)
    for image in (point, skies.noisy(point, 1e-4, 0)):
        with pytest.raises(DataError, match="No jet"):
            analysis.measure_ridge(image)
    with pytest.raises(DataError, match="no core"):
        analysis.measure_ridge(skies.noisy(point, 1, 0))


def test_a_knot_that_rivals_the_core_is_pointed_out(skies):
    image = skies.image(skies.blob(0.8) + skies.blob(1, 3, 0), beam=skies.beam)
    with pytest.warns(PolmemWarning, match="give the core"):
        analysis.measure_ridge(image)
    assert analysis.measure_ridge(image, core=("0mas", "0mas")).table["east"].value.min() > 0


def test_a_slice_between_two_ends_is_the_closed_form(skies):
    blob = skies.blob(2, 1, -1, width=2)
    image = skies.image(blob, 0.2j * blob, skies.beam)
    table = analysis.measure_slice(image, ("-2mas", "-5mas"), "4mas,3mas").table
    offset = table["offset"].to_value("mas")
    assert offset[[0, -1]] == pytest.approx([0, 10])
    expected = 0.5 * np.exp(-np.log(2) * (offset - 5) ** 2)
    assert table["brightness"].to_value("Jy/beam") == pytest.approx(expected, abs=1e-5)
    assert table["m"].value == pytest.approx(20)
    assert table["evpa"].value == pytest.approx(45)
    with pytest.raises(OptionError, match="outside the map"):
        analysis.measure_slice(image, "0mas,0mas", "0mas,17mas")


def test_a_slice_across_the_jet_runs_towards_higher_position_angles(skies):
    image = skies.jet(90).restore(skies.beam)
    table = analysis.measure_slice(image, across="6.1mas", core="0mas,0mas").table
    offset, profile = table["offset"].value, table["brightness"].value
    assert table["east"].value == pytest.approx(6.1, abs=0.005)
    assert table["north"].value == pytest.approx(-offset, abs=0.005)
    expected = np.exp(-4 * np.log(2) * offset**2 / (true_width(6.1) ** 2 + 1))
    assert profile / profile.max() == pytest.approx(expected, abs=0.01)
    with pytest.raises(DataError, match="not seen 25 mas"):
        analysis.measure_slice(image, across="25mas")


def test_slices_of_the_spectral_index_and_the_rotation_measure(skies, tmp_path):
    image = skies.jet(90).restore(skies.beam)
    blank, ones = np.where(np.abs(skies.north) < 2, 0, np.nan), np.ones(skies.grid.shape)
    images, mask = (image, replace(image, frequency=22e9)), np.isnan(blank).astype(int)
    rotation = RotationMap(
        rm=100 * skies.north + blank, rm_error=7 + blank, evpa0=blank, evpa0_error=blank,
        mask=mask, images=images, evpa_errors=np.stack([ones, ones]), max_rm=1e4,
    )  # fmt: skip
    spectral = SpectralMap(
        index=-0.1 * skies.east + blank, index_error=0.05 + blank, mask=mask, images=images,
        noise=np.full(2, 1e-4), beams=(skies.beam,) * 2, cores=np.zeros((2, 2)),
        core_covariance=np.zeros((2, 2, 2)), gaussians=np.ones((2, 1, 6)), misfit=np.ones(2),
        rotation=rotation,
    )  # fmt: skip
    for name, found in (("rotation.fits", rotation), ("spectral.fits", spectral)):
        found.write(tmp_path / name)
        cut = analysis.measure_slice(tmp_path / name, across="6mas", core="0mas,0mas")
        north = cut.table["north"].value
        inside = np.abs(north) < 1.85
        assert cut.table["rm"].to_value("rad/m2")[inside] == pytest.approx(100 * north[inside])
        assert np.isnan(cut.table["rm"][np.abs(north) > 2]).all()
        assert cut.to_dict()["slice"][len(north) // 2]["rm_rad_per_m2_error"] == pytest.approx(7)
    assert np.array(cut.table["index"])[inside] == pytest.approx(-0.6, abs=1e-3)
    assert "-0.60 ± 0.05" in cut.summary()
    labels = [ax.get_ylabel() for ax in plots.measurement(cut).axes]
    assert {"Index α", "RM (10³ rad/m²)"} < set(labels)
    with pytest.raises(OptionError, match="own beam"):
        analysis.measure_slice(spectral, across="6mas", beam="2mas")
    with pytest.raises(OptionError, match="only be sliced"):
        analysis.measure_ridge(spectral)
