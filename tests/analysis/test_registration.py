"""Bands laid on one another, for images whose true positions are known."""

from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem.analysis.spectra import inputs
from polmem.analysis.spectra.matching import matches_of
from polmem.analysis.spectra.registration import Registration, disagreements, lack_of_jet
from polmem.core.units import MAS

GRID = polmem.Grid("24mas", 400)
SOURCE = polmem.Source("Jet", ra="60deg", dec="35deg")
KNOTS = [(0.2, 2, 1), (0.1, 3.5, 1.5), (0.1, 5, 3), (0.05, 7, 3.2)]  # Jy, and mas east and north
LOST = np.array([0.37, -0.52])  # mas, by which the lower band's image is out of place


def sky(blobs, by=(0, 0), size=0.15):
    x, y = GRID.x / MAS - by[0], GRID.y[:, None] / MAS - by[1]
    shapes = [np.exp(-((x - e) ** 2 + (y - n) ** 2) / (2 * size**2)) for _, e, n in blobs]
    plane = sum(blob[0] * shape / shape.sum() for blob, shape in zip(blobs, shapes, strict=True))
    return polmem.Image(GRID, plane, source=SOURCE)


@pytest.fixture(scope="module")
def observations():
    options = {"ideal": True, "thermal_noise": True, "cadence": "2h"}
    return [polmem.simulate(sky([(1, 0, 0)]), "VLBA", frequency=f, **options) for f in (15e9, 24e9)]


@pytest.fixture(scope="module")
def bands(observations):
    """Return a maker of two results, with real coverage and noise, and any images."""
    with pytest.warns(polmem.PolmemWarning):  # They are cut short, since their images are replaced.
        results = [
            polmem.reconstruct(
                obs, method="clean", fov="4mas", npix=64, iterations=3, polarization=False
            )
            for obs in observations
        ]
    return lambda *images: [replace(r, image=i) for r, i in zip(results, images, strict=True)]


@pytest.fixture
def jet(bands):
    """Its lower core lies 0.2 mas east and 0.1 mas north of the higher."""
    return bands(sky([(1, 0.2, 0.1), *KNOTS], LOST), sky([(1, 0, 0), *KNOTS]))


def test_jets_are_matched_whatever_their_cores_do(jet):
    (match,) = matches_of(jet)
    by_jet, by_whole = (np.hypot(*(move + LOST * MAS)) for move in (match.jet, match.whole))
    assert by_jet < jet[0].beam.minor / 10 < by_whole / 2
    assert not list(lack_of_jet(jet, [match]))


def test_islands_in_the_noise_do_not_move_a_lone_core(bands):
    random = np.random.default_rng(0)
    for _ in range(4):
        islands = ([(3e-4, *at) for at in random.uniform(-4, 4, (15, 2))] for _ in range(2))
        pair = bands(
            *(sky([(1, 0, 0), *each], by) for each, by in zip(islands, (LOST, (0, 0)), strict=True))
        )
        (match,) = matches_of(pair)
        assert match.jet / MAS == pytest.approx(-LOST, abs=0.03)
        assert "too little jet" in next(lack_of_jet(pair, [match]))


def test_a_reference_component_aligns_the_bands(jet):
    def moves(*place):
        return Registration.of(jet, None, place).moves(jet, matches_of(jet))[0] / MAS

    assert moves("5.1mas", "2.8mas") == pytest.approx(-LOST, abs=0.005)
    assert moves("0mas", "0mas") == pytest.approx(-LOST - [0.2, 0.1], abs=0.005)
    with pytest.raises(polmem.DataError, match="At 24 GHz no peak stands clear"):
        moves("-5mas", "-5mas")


def test_a_registration_and_its_core_shift_are_checked_against_the_images(bands, jet):
    def said(pair, error, core):
        moves, cores = (MAS * np.array([each, (0, 0)]) for each in (error - LOST, core))
        return "".join(disagreements(pair, matches_of(pair), moves, cores))

    assert said(jet, np.zeros(2), (0.2, 0.1)) == ""
    assert "jets at 15 GHz and 24 GHz lie" in said(jet, np.array([0, 0.3]), (0.2, 0.4))
    lone = bands(sky([(1, 0, 0)], LOST), sky([(1, 0, 0)]))
    assert said(lone, np.array([0, 0.3]), (0, 0.3)) == ""
    assert "does not explain" in said(lone, np.array([0, 0.3]), (0, 0.05))
    assert "images at 15 GHz and 24 GHz lie 2 mas" in said(lone, np.array([0, 2]), (0, 2))


def test_matched_uv_ranges_are_those_that_all_bands_have(observations, jet):
    cut, (note,) = inputs.on_shared_baselines(observations, True)
    low, high = observations[1].uv_distance.min(), observations[0].uv_distance.max()
    for whole, part in zip(observations, cut, strict=True):
        assert len(part) == np.sum((low <= whole.uv_distance) & (whole.uv_distance <= high))
        assert len(part) < len(whole)
        assert f"{len(part) / len(whole):.0%}" in note
    with pytest.raises(polmem.OptionError, match="cannot cut the result at 15 GHz"):
        inputs.on_shared_baselines(jet, True)
    apart = [observations[0].select(uv_max=1e8), observations[1].select(uv_min=2e8)]
    with pytest.raises(polmem.DataError, match="share no lengths"):
        inputs.on_shared_baselines(apart, True)
