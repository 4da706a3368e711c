"""The field rotation of antennas that all turn alike, which RR·LL* cannot show."""

from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem.core.provenance import Provenance
from polmem.imaging.prepare.cleaning import prepare_data


def observed(mount="alt-az", **effects):
    places = np.random.default_rng(0).normal([-1601185.0, -5041977.0, 3554876.0], 1000, (8, 3))
    array = polmem.Array(
        polmem.Station(f"A{k}", p, sefd=300, mount=mount) for k, p in enumerate(places)
    )
    source, plane = polmem.Source("P", ra="187deg", dec="12deg"), np.ones((1, 1))
    sky = polmem.Image(polmem.Grid("10mas", 1), plane, 0.1j * plane, source=source)
    obs = polmem.simulate(sky, array, frequency="43GHz", ideal=True, cadence=1200, **effects)
    return replace(obs, provenance=Provenance())


def test_a_polarized_source_shows_that_it_is_still_in_the_data():
    data = prepare_data(
        observed(field_rotation=True),
        polmem.Settings(
            noise_scale=1,
        ),
    ).data
    assert data.correlations[:, 2] == pytest.approx(0.1j, abs=1e-6)


@pytest.mark.parametrize("leakage", [0, 0.2])
def test_otherwise_the_assumption_is_stated_until_the_user_settles_it(leakage):
    obs = observed(leakage=leakage)
    with pytest.warns(polmem.PolmemWarning, match="antennas all turn alike"):
        assert prepare_data(
            obs,
            polmem.Settings(
                noise_scale=1,
            ),
        ).calibration.feeds.derotated
    prepare_data(obs, polmem.Settings(noise_scale=1, derotated=True))
    prepare_data(obs, polmem.Settings(noise_scale=1, polarization=False))


def test_feeds_that_do_not_turn_draw_no_warning():
    assert prepare_data(
        observed("equatorial"),
        polmem.Settings(
            noise_scale=1,
        ),
    ).calibration.feeds.derotated
