import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import QTable

import polmem
from polmem import analysis, plots
from polmem.analysis import Component, Components
from polmem.analysis.components import finding
from polmem.analysis.components.pinned import Pinned
from polmem.cli.main import main
from polmem.core.units import MAS


def pulls(table, name, true):
    return (table[name].value - true) / table[f"{name}_error"].value


def test_the_components_and_their_shapes_are_found_through_random_gains(found, truth):
    table, (flux, east, north, major, *_) = found.table, np.real(truth).T
    assert list(table["shape"]) == ["round", "round", "elliptical"]
    assert not table.meta["absolute_positions"]
    for name, true in {"flux": flux, "east": east, "north": north, "major": major}.items():
        assert np.abs(pulls(table[1:], name, true[1:])).max() < 3.5, name
    assert abs(pulls(table[2:], "angle", 30)) < 3
    assert abs(pulls(table[2:], "minor", 0.16)) < 3
    assert np.abs(pulls(table, "polarization", [2, 10, 15])).max() < 3
    assert np.abs(pulls(table[:2], "evpa", [0, 45])).max() < 3
    assert table["east_error"][2].value < 0.01


def test_an_unresolved_component_has_limits(found):
    table = found.table
    assert np.isfinite(table["major_limit"]).tolist() == [False, True, False]
    assert np.isnan(table["brightness_temperature"][1])
    sizes = np.array([table["major"][0].value, table["major_limit"][1].value])
    usual = 1.222e12 * table["flux"][:2].value / (43 * sizes) ** 2
    ours = table["brightness_temperature"][0], table["brightness_temperature_limit"][1]
    assert [each.value for each in ours] == pytest.approx(usual, rel=0.1)
    assert ours[0].value == pytest.approx(usual[0], rel=1e-3)
    assert "< 0.0" in found.summary()


def test_the_errors_match_the_scatter_between_noises(see, truth, found):
    fits = [analysis.fit_components(see(truth, seed), start=found).table for seed in range(1, 13)]
    for name, column in {"flux": 0, "east": 1, "north": 2, "major": 3}.items():
        rms = np.std([pulls(table[2:], name, truth[2][column]) for table in fits])
        assert 0.45 < rms < 1.6, name


def test_calibrated_phases_give_absolute_positions(see):
    obs = see([(1.0, 0.7, -0.4, 0.1, 1, 0, 0)], random_phases=False)
    table = analysis.fit_components(obs, redshift=1).table
    assert table.meta["absolute_positions"]
    assert [table["east"][0].value, table["north"][0].value] == pytest.approx([0.7, -0.4], abs=2e-3)
    assert table["brightness_temperature"][0].value == pytest.approx(2 * 6.61e10, rel=0.05)


def test_a_count_a_shape_and_a_core_are_obeyed(obs):
    with pytest.warns(polmem.PolmemWarning, match="fit poorly"):
        found = analysis.fit_components(obs, 2, shape="point", core=2, polarization=False)
    assert list(found.table["shape"]) == ["point", "point"]
    assert found.table["distance"][1] == 0
    assert "polarization" not in found.table.colnames


def test_what_a_start_fixes_stays_fixed_and_more_can_be_added(obs):
    start = [
        Component(0.8, major="0.06mas", fixed=["distance", "major"]),
        Component(0.3, "1.1mas", "0.6mas", "0.3mas", 0.6, "30deg", fixed=["flux", "angle"]),
    ]
    core, ellipse, added = analysis.fit_components(obs, 3, start=start)
    assert (core.east, core.north, core.major / MAS) == pytest.approx((0, 0, 0.06), abs=1e-12)
    assert (ellipse.flux, np.degrees(ellipse.angle)) == pytest.approx((0.3, 30))
    assert ellipse.ratio == pytest.approx(0.4, abs=0.05)
    assert (added.east / MAS, added.north / MAS) == pytest.approx((0.5, 0.3), abs=0.01)


@pytest.mark.parametrize("fixed", [(), "distance", "direction", "major", "ratio", "angle"])
def test_derivatives_under_each_pin_match_finite_differences(obs, fixed):
    one = Component(0.5, "0.3mas", "-0.2mas", "0.2mas", 0.5, "70deg", fixed=fixed)
    sky, limits = Pinned.of([one], 0.1 * MAS), np.array([-9.0, 9])
    jacobian = sky.jacobian(obs, sky.visibilities(obs))
    for column, step in zip(jacobian.T, 1e-6 * np.eye(6), strict=True):
        up, down = (sky.stepped(sign * step, limits).visibilities(obs)[:, 0] for sign in (1, -1))
        assert (up - down) / 2e-6 == pytest.approx(column, abs=1e-6)


def test_the_image_has_the_datas_visibilities(see, truth, found):
    exact = see(truth, thermal_noise=False, gain_error=0, random_phases=False)
    model = exact.predicted(found.image())
    assert np.abs(model.correlations - exact.correlations).max() < 0.05


@pytest.mark.parametrize("name", ["a.mod", "a.ecsv"])
def test_files_keep_the_model(found, tmp_path, name):
    found.write(tmp_path / name)
    again = analysis.read_components(tmp_path / name)
    for column in ("flux", "east", "north", "major", "minor", "angle"):
        assert again.table[column].value == pytest.approx(
            found.table[column].value, abs=1e-6, nan_ok=True
        )
    assert [one.free for one in again] == [one.free for one in found]
    if name.endswith("ecsv"):
        assert again.summary() == found.summary()
        assert QTable.read(tmp_path / name)["flux"].unit == "Jy"


def test_difmaps_conventions_are_read(tmp_path):
    (tmp_path / "a.mfit").write_text("1v 0 0\n0.5v 2v 90v 0.3 1 45 1\n.1 1v 0v .2v 2v 10v 1\n")
    point, circle, ellipse = analysis.read_components(tmp_path / "a.mfit")
    assert (point.shape, point.free) == ("point", ("flux",))
    assert (circle.shape, circle.fixed, circle.east / MAS) == ("round", ("major",), 2)
    shape = ellipse.major / MAS, ellipse.ratio, np.degrees(ellipse.angle)
    assert shape == pytest.approx((0.4, 0.5, 100))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1v 0 0 1v 1 0 2", "component 1 is a disk"),
        ("1v 0 0\n-1v 1 0", "component 2 needs a positive flux"),
        ("1 0 0", "Everything in start is fixed"),
        ("1v 0 0\n" * 61, "CLEAN model"),
        ("# %ECSV 1.0\n# ---\n# datatype: [", "damaged"),
    ],
)
def test_a_start_that_cannot_be_used_is_refused(obs, tmp_path, text, cause):
    (tmp_path / "a.mod").write_text(text)
    with pytest.raises(polmem.PolmemError, match=cause):
        analysis.fit_components(obs, start=tmp_path / "a.mod")


def test_a_later_version_of_the_table_is_refused(found, tmp_path):
    found.write(path := tmp_path / "a.ecsv")
    path.write_text(path.read_text("utf-8").replace("version: 1", "version: 2"), "utf-8")
    with pytest.raises(polmem.FileError, match="upgrade polmem"):
        analysis.read_components(path)


@pytest.mark.parametrize(
    "slip", [{"components": 0}, {"shape": "disk"}, {"fov": "1mas"}, {"redshift": -1}, {"start": 3}]
)
def test_a_bad_argument_is_named(obs, slip):
    with pytest.raises(polmem.OptionError, match=next(iter(slip))):
        analysis.fit_components(obs, **slip)


def test_the_plot_lays_a_fit_on_an_image_with_another_origin(found):
    image = found.image()
    east, north = image.grid.centre
    centre = f"{east / MAS + 0.4}mas", f"{north / MAS}mas"
    moved = replace(image, grid=polmem.Grid(image.grid.fov, image.grid.shape, centre=centre))
    ax = plots.components(found, moved.restore(found.beam)).axes[0]
    marked = [text.xy[0] for text in ax.texts if text.get_text().isdigit()]
    assert marked == pytest.approx([0.4, 0.9, 1.6], abs=0.02)
    assert "<img" in found._repr_html_()
    assert "<table" in Components.of(found)._repr_html_()


def test_the_command_writes_a_model_and_json(obs, found, tmp_path, capsys):
    obs.write(tmp_path / "in.uvfits")
    found.write(tmp_path / "start.mod")
    words = ["fit", "in.uvfits", "-o", "out.mod", "--start", "start.mod", "--picture", "out.png"]
    words = [str(tmp_path / word) if "." in word else word for word in words]
    assert main([*words, "--json"]) == 0
    _, point, _ = json.loads(capsys.readouterr().out)["components"]
    assert point["east_mas"] == pytest.approx(0.5, abs=4 * point["east_mas_error"])
    assert point["major_mas_limit"] > 0
    assert point["brightness_temperature_k"] is None
    assert polmem.read_image(tmp_path / "out.mod").flux == pytest.approx(1.5, rel=0.03)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    assert main(words) == 2
    assert "already exists" in capsys.readouterr().err


def test_errors_of_single_baselines_do_not_become_specks(see):
    obs = see([(20, 0, 0, 0.06, 1, 0, 0), (3, 0.5, 0.3, 0.1, 1, 0, 0)], cadence="20min")
    errors = np.random.default_rng(0).normal(0, 0.004, (10, 10, 2)) @ [1, 1j]
    spoiled = obs.correlations * (1 + errors[obs.station1, obs.station2, None])
    with pytest.warns(polmem.PolmemWarning, match="fit poorly"):
        found = analysis.fit_components(replace(obs, correlations=spoiled), polarization=False)
    assert len(found) == 2
    assert found.table.meta["error_inflation"] > 2


@pytest.mark.parametrize("shape", ["auto", "round"])
def test_a_core_that_the_search_leaves_split_is_joined(see, shape, monkeypatch):
    obs = see([(2, 0, 0, 0.08, 1, 0, 0), (0.3, 1.0, 0.5, 0.1, 1, 0, 0)])
    halves = [Component(1, east, major="0.08mas") for east in ("-0.005mas", "0.005mas")]
    start = [*halves, Component(0.3, "1mas", "0.5mas", "0.1mas")]
    with pytest.warns(polmem.PolmemWarning, match="not to be told from a neighbour"):
        split = analysis.fit_components(obs, start=start, polarization=False).table
    assert np.max(split["flux_error"] / split["flux"]) > 1

    def search(data, count, shape, solver, watch):
        return finding.fit_from_start(data, start, shape, watch)

    monkeypatch.setattr(finding, "search_components", search)
    table = analysis.fit_components(obs, shape=shape, polarization=False).table
    assert list(table["shape"]) == ["round", "round"]
    assert np.abs(pulls(table, "flux", [2, 0.3])).max() < 3
    assert np.abs(pulls(table, "major", [0.08, 0.1])).max() < 3
    assert np.max(table["flux_error"] / table["flux"]) < 0.05


def test_flux_that_the_phases_make_from_noise_draws_a_warning(see):
    empty = see([(1e-9, 0, 0, 0, 1, 0, 0)])
    with pytest.warns(polmem.PolmemWarning, match="flux out of noise"):
        analysis.fit_components(empty, start=[Component(0.01)], polarization=False)
