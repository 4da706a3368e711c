"""Quantities, and the small objects that are made of them."""

import astropy.units as u
import numpy as np
import pytest

import polmem
from polmem import Array, Beam, Grid, Source, Station
from polmem.core import units


@pytest.mark.parametrize(
    ("convert", "forms", "expected"),
    [
        (
            units.to_radians,
            ["128uas", " 128 µas", ".128mas", 128 * u.uas],
            (128 * u.uas).to_value(u.rad),
        ),
        (units.to_jansky, [0.6, "0.6", "600mJy", 600 * u.mJy], 0.6),
        (units.to_seconds, [90, "1.5min", 0.025 * u.h], 90),
        (units.to_hertz, ["230GHz", "2.3e11", 230 * u.GHz], 230e9),
        (units.to_wavelengths, ["0.1Glambda", "100Mλ", np.int64(10**8)], 1e8),
    ],
)
def test_every_spelling_of_a_quantity(convert, forms, expected):
    assert [convert(form, "x") / expected for form in forms] == pytest.approx([1] * len(forms))


@pytest.mark.parametrize(
    "angle", [128, "128", "128Jy", 1 * u.m, [1, 2] * u.deg, None, "1e999deg", units.Radians("nan")]
)
def test_what_is_not_one_angle_is_refused_by_name(angle):
    with pytest.raises(polmem.OptionError, match="fov must be"):
        Grid(angle, 8)


def test_angles_are_written_exactly_and_briefly():
    random = np.random.default_rng(0)
    for angle in random.normal(size=50) * 10 ** random.uniform(-12, 1, 50):
        assert units.to_radians(units.exact_angle(angle), "x") == angle
    fov = Grid("128uas", 8).fov
    assert (repr(fov), f"{fov}") == ("'128uas'", "128 µas")


@pytest.mark.parametrize(
    "make",
    [
        lambda: Grid("-1mas", 8),
        lambda: Grid("1mas", 0),
        lambda: Grid("1mas", 8.5),
        lambda: Grid("1mas", (8, 8, 8)),
        lambda: Grid("1mas", 10**6),
        lambda: Beam("1mas", "2mas"),
        lambda: Source(dec="91deg"),
        lambda: Station("A", (1, 2)),
        lambda: Station("A", sefd=0),
        lambda: Station("A", mount="dobsonian"),
    ],
)
def test_impossible_objects(make):
    with pytest.raises(polmem.OptionError):
        make()


def test_an_array_is_kept_in_order_of_name_and_changed_by_copy():
    array = Array([Station("B", (1, 2, 3)), Station("A", sefd=5)])
    changed = array.add(Station("C")).drop("A").change("B", sefd="2Jy")
    assert (array.names, array["B"].sefd) == (("A", "B"), None)
    assert changed.stations == (Station("B", (1, 2, 3), sefd=2), Station("C"))
    with pytest.raises(polmem.DataError, match="two stations named 'A'"):
        array.add(Station("A"))
    with pytest.raises(polmem.DataError, match="No position is known for A"):
        _ = array.positions
