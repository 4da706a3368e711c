import json
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

import polmem
from polmem import analysis, plots
from polmem.cli.main import main
from polmem.core.units import MAS
from polmem.fourier.alignment import moved

DAYS = [date(2020, 1, 1) + timedelta(73 * k) for k in range(9)]
# Speed in mas/yr, ejection, direction, flux, and the last year in which it shines. The second
# overtakes the first at the sixth epoch, the third appears, and the last fades.
KNOTS = (
    (0.5, 2018.6, 60, 0.15, 2030),
    (1.0, 2019.8, 60, 0.4, 2030),
    (0.7, 2020.55, 66, 0.25, 2030),
    (0.8, 2017.9, 55, 0.1, 2020.9),
)


@pytest.fixture(scope="module")
def observations(see):
    def rows(year):
        yield 1.5, 0, 0, 0.04, 1, 0, 0
        for speed, birth, angle, flux, end in KNOTS:
            if birth + 0.1 < year < end:
                place = speed * (year - birth) * np.exp(1j * np.radians(angle))
                size = 0.05 + 0.05 * abs(place)
                yield flux * 0.8 ** (year - 2020), place.imag, place.real, size, 1, 0, 0

    return [see(rows(2020 + k / 5), k, str(day), "2h") for k, day in enumerate(DAYS)]


@pytest.fixture(scope="module")
def epochs(observations):
    return [analysis.fit_components(obs, shape="round", polarization=False) for obs in observations]


@pytest.fixture(scope="module")
def motion(epochs):
    return analysis.follow_components(epochs[::-1], redshift=0.0491)


def test_knots_that_appear_fade_and_pass_are_followed(motion):
    table = motion.table[np.argsort(motion.table["ejection"])]
    speed, birth, angle, *_ = np.transpose(sorted(KNOTS, key=lambda knot: knot[1]))
    assert list(table["epochs"]) == [5, 8, 8, 5], "the blend of the two is left out"
    for name, true in {"proper_motion": speed, "ejection": birth, "heading": angle}.items():
        assert (np.abs(table[name].value - true) < 4 * table[f"{name}_error"].value).all(), name
    assert table["proper_motion_error"].value.max() < 0.03
    # 1 mas is 0.99 pc at this redshift, and light goes 0.3066 pc in a year.
    assert table["apparent_speed"].value == pytest.approx(speed * 0.99 * 1.0491 / 0.3066, rel=0.04)


def test_a_correction_moves_only_what_it_names(motion):
    last = motion.matching[motion.matching["date"] == str(DAYS[-1])]
    one, other = last[-2:]
    keys = [(str(DAYS[-1]), row["component"]) for row in (one, other)]
    with pytest.warns(polmem.PolmemWarning, match="not straight"):
        swapped = motion.corrected({keys[0]: other["knot"], keys[1]: one["knot"]})
    assert np.sum(swapped.matching["knot"] != motion.matching["knot"]) == 2
    restored = swapped.corrected({keys[0]: one["knot"]})
    assert list(restored.matching["knot"]) == list(motion.matching["knot"])
    assert restored.table["apparent_speed"].value == pytest.approx(
        motion.table["apparent_speed"].value
    )


def test_one_name_spreads_along_its_knot(motion, epochs):
    named = analysis.follow_components(epochs, matching={(str(DAYS[1]), 2): "B"})
    assert named.table["knot"][0] == "B"
    assert named.table["proper_motion"][0].value == pytest.approx(1, abs=0.02)
    assert named.table["epochs"][0] == 8


def test_another_core_is_another_origin(motion):
    cores = motion.matching[motion.matching["knot"] == "core"]
    slow = motion.matching[motion.matching["knot"] == "K2"]
    names = {(row["date"], row["component"]): "core" for row in slow}
    names |= {(row["date"], 1): "old" for row in cores if row["date"] in slow["date"]}
    kept = [each for each in motion.epochs if each.table.meta["date"] in slow["date"]]
    table = analysis.follow_components(kept, matching=names).table
    assert table[table["knot"] == "old"]["heading"].value == pytest.approx(-120, abs=2)
    with pytest.warns(polmem.PolmemWarning) as caught:
        motion.corrected({(str(DAYS[0]), 2): "core"})
    assert any("behind the core on 2020-01-01" in str(each.message) for each in caught)


def test_the_plot_shows_every_knot_and_the_numbers(motion):
    ax = plots.motion(motion, numbers=True).axes[0]
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert sorted(label[:2] for label in labels) == ["K1", "K2", "K3", "K4", "in"]
    assert len(ax.texts) == len(motion.matching)
    assert "ejection" in motion._repr_html_()


def test_the_command_keeps_edited_names_and_adds_an_epoch(epochs, observations, tmp_path, capsys):
    files = [str(tmp_path / f"{k}.ecsv") for k in range(8)]
    for found, file in zip(epochs, files, strict=False):
        found.write(file)
    output, matching = ["-o", str(tmp_path / "out.ecsv")], tmp_path / "out_matching.ecsv"
    assert main(["motion", *files, *output]) == 0
    assert "4 knots in 8 epochs" in capsys.readouterr().out
    matching.write_text(matching.read_text().replace(" K3 ", " fast "))
    observations[-1].write(newest := tmp_path / "newest.uvfits")
    options = ["--matching", str(matching), "--overwrite", "--json"]
    assert main(["motion", *files, str(newest), *output, *options]) == 0
    (fast,) = (k for k in json.loads(capsys.readouterr().out)["knots"] if k["knot"] == "fast")
    assert (fast["epochs"], fast["proper_motion_mas_per_yr"]) == (8, pytest.approx(1, abs=0.02))

    refitted = epochs[0].table.copy()
    refitted["flux"] *= 1.1
    analysis.Components(refitted).write(files[0], overwrite=True)
    assert main(["motion", *files, *output, *options]) == 2
    assert "another fit of 2020-01-01" in capsys.readouterr().err


# A knot that leaves, one that stands, and one that falls back: mas from the core, and mas/yr.
SLOW = (0.6, 0.1), (1.3, 0.0), (2.2, -0.1)


@pytest.fixture(scope="module")
def slow(see):
    def rows(year):
        knots = [(0.2, start + speed * year, 0, 0.1, 1, 0, 0) for start, speed in SLOW]
        return [(1.5, 0, 0, 0.04, 1, 0, 0), *knots]

    return [see(rows(k), k, f"{2020 + k}-01-01", "2h") for k in range(4)]


@pytest.fixture(scope="module")
def carried(slow):
    knots = [analysis.Component(0.1, f"{start}mas", major="0.1mas") for start, _ in SLOW[::-1]]
    start = [*knots, analysis.Component(1, major="0.1mas")]
    return analysis.fit_epochs(slow[::-1], start=start, polarization=False)


@pytest.fixture(scope="module")
def numbered(carried):
    return analysis.follow_components(carried, redshift=0.3, by_number=True)


def test_carried_components_keep_their_numbers(numbered):
    table = numbered.table
    assert list(table["knot"]) == ["K1", "K2", "K3"]
    assert list(table["epochs"]) == [4, 4, 4]
    assert table["radial_motion"].value == pytest.approx([-0.1, 0, 0.1], abs=0.005)
    assert not numbered.warnings


def test_only_outward_motion_is_labelled_as_a_speed(numbered):
    table = numbered.table
    # At this redshift the comoving distance is 1232 Mpc, so 0.1 mas/yr is 1.95c.
    assert table["apparent_speed"][[0, 2]].value == pytest.approx([-1.95, 1.95], rel=0.05)
    assert np.isfinite(table["apparent_speed_limit"]).tolist() == [False, True, False]
    assert 0 < table["apparent_speed_limit"][1] < 0.2
    legend = plots.motion(numbered).axes[0].get_legend()
    inward, standing, outward = (text.get_text() for text in legend.get_texts())
    assert inward.endswith("mas/yr, inward")
    assert "no clear motion" in standing
    assert outward.endswith("c")
    assert "Moving inward: K1." in numbered.summary()


def test_numbers_that_change_hands_draw_a_warning_and_can_be_overruled(carried):
    swapped = carried[2].table.copy()
    swapped["component"] = [2, 1, 3, 4]
    epochs = [*carried[:2], analysis.Components(swapped), carried[3]]
    with pytest.warns(polmem.PolmemWarning) as caught:
        analysis.follow_components(epochs, by_number=True)
    assert any("K1, K2 seem to exchange" in str(each.message) for each in caught)
    names = {("2022-01-01", 2): "K1", ("2022-01-01", 1): "K2"}
    mended = analysis.follow_components(epochs, by_number=True, matching=names)
    assert mended.table["radial_motion"].value == pytest.approx([-0.1, 0, 0.1], abs=0.005)


def test_a_montage_puts_each_epochs_knots_on_its_image_from_the_core(numbered):
    images = []
    for k, found in enumerate(numbered.epochs):
        drawn = replace(found.image(), date=found.table.meta["date"])
        images.append(moved(drawn, np.array([0.3, -0.2]) * k * MAS).restore(polmem.Beam("0.4mas")))
    figure = plots.montage(images[::-1], numbered)
    for year, ax in enumerate(figure.axes[:4]):
        places = [line.get_xydata()[0] for line in ax.lines]
        true = [(start + speed * year, 0) for start, speed in SLOW[::-1]]
        assert np.array(places) == pytest.approx(np.array([*true, (0, 0)]), abs=0.01)
        highest = ax.collections[0].get_paths()[-1].vertices
        assert (highest.min(axis=0) + highest.max(axis=0)) / 2 == pytest.approx([0, 0], abs=0.02)
    assert [len(line.get_xdata()) for line in figure.artists] == [4, 4, 4]
    with pytest.raises(polmem.OptionError, match="None of the components are of 2021-06-01"):
        plots.montage([replace(images[0], date="2021-06-01")], numbered)


def test_the_command_carries_a_model_through_visibilities(slow, carried, tmp_path, capsys):
    files = [str(tmp_path / f"{k}.uvfits") for k in range(4)]
    for obs, file in zip(slow, files, strict=True):
        obs.write(file)
    carried[0].write(table := tmp_path / "first.ecsv")
    options = ["-o", str(tmp_path / "out.ecsv"), "--start", str(table), "--json"]
    assert main(["motion", str(table), *files[1:], *options]) == 2
    assert "first.ecsv is fitted already" in capsys.readouterr().err
    assert main(["motion", *files, *options]) == 0
    knots = json.loads(capsys.readouterr().out)["knots"]
    speeds = {knot["knot"]: knot["radial_motion_mas_per_yr"] for knot in knots}
    assert speeds == pytest.approx({"K1": -0.1, "K2": 0, "K3": 0.1}, abs=0.005)


def test_slips_are_named(epochs):
    day = str(DAYS[0])
    for cause, (given, options) in {
        "two epochs or more": (epochs[:1], {}),
        "both of 2020-01-01": (epochs[:1] * 2, {}),
        "Epoch 1 has no date": ([analysis.Components.of(epochs[0]), epochs[1]], {}),
        "There is no": (epochs, {"matching": {(day, 9): "A"}}),
        "both named A": (epochs, {"matching": {(day, 2): "A", (day, 3): "A"}}),
        "is named core": (epochs, {"matching": {(day, 1): "A"}}),
        "cosmology must be": (epochs, {"redshift": 1, "cosmology": "flat"}),
    }.items():
        with pytest.raises(polmem.PolmemError, match=cause):
            analysis.follow_components(given, **options)
    with pytest.warns(polmem.PolmemWarning, match="a guess"):
        assert len(analysis.follow_components(epochs[:2]).table) == 3


def test_an_epoch_of_another_source_at_the_same_declination_is_named(epochs):
    table = epochs[2].table.copy()
    table.meta |= {"source": "other", "ra_deg": table.meta["ra_deg"] + 2}
    with pytest.warns(polmem.PolmemWarning, match="sources of .* differ .jet and other"):
        analysis.follow_components([*epochs[:2], analysis.Components(table), *epochs[3:]])
