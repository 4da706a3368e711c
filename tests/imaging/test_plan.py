"""The plan: decided by the fits, or set by the user, and kept when a run is stopped."""

from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem.core.units import MAS, Radians
from polmem.imaging.prepare.coverage import sees_wide_fields
from polmem.imaging.solve import solver
from polmem.instrument.terms import Hands

STOKES_I = {"polarization": False}


@pytest.fixture(scope="module")
def jet():
    grid = polmem.Grid("60mas", 400)
    place = (grid.x + 1j * grid.y[:, None]) / MAS
    core, knot = (np.exp(-(abs(place - at) ** 2) / width) for at, width in [(0, 0.05), (9 + 8j, 2)])
    source = polmem.Source("Jet", ra="60deg", dec="35deg")
    return polmem.Image(
        grid, core / core.sum() + 0.03 * knot / knot.sum(), source=source, frequency=15e9
    )


@pytest.fixture(scope="module")
def whole(jet):
    return polmem.simulate(jet, "VLBA", cadence="90min", bandwidth="256MHz")


def outer_flux(result):
    grid, (row, column) = (
        result.image.grid,
        np.unravel_index(result.image.i.argmax(), result.image.i.shape),
    )
    east, north = (grid.x - grid.x[column]) / MAS, (grid.y[:, None] - grid.y[row]) / MAS
    return result.image.i[np.hypot(east - 9, north - 8) < 4].sum()


@pytest.mark.parametrize("options", [{}, {"smoothness": 1.5, "noise_floor": 0.005}])
def test_a_faint_jet_is_kept_on_an_array_that_has_lost_its_long_baselines(whole, options):
    short = whole.flag(stations=["MK", "SC", "HN", "PT"])
    assert not sees_wide_fields(short)
    result = polmem.reconstruct(short, **STOKES_I, **options)
    assert result.plan.sky == "wide"
    assert outer_flux(result) == pytest.approx(0.03, rel=0.3)


def test_a_ring_keeps_the_compact_sky_and_says_why(result):
    assert (result.plan.sky, result.plan.start, result.plan.terms) == ("compact", None, ("gains",))
    assert "a wide sky fits no better" in result.summary()


@pytest.mark.parametrize("name", ["crescent", "double"])
def test_a_resolved_source_that_gaussians_also_fit_keeps_the_compact_sky(name):
    obs = polmem.simulate(name, "EHT2017", cadence="40min")
    assert polmem.reconstruct(obs, **STOKES_I).plan.sky == "compact"


@pytest.mark.slow
def test_a_result_s_plan_repeats_its_image(obs, result):
    again = polmem.reconstruct(obs, plan=result.plan)
    np.testing.assert_array_equal(again.image.p, result.image.p)
    assert again.plan.reasons["sky"] == "given"


def test_a_plan_of_ones_own_is_followed(whole, quietly):
    plan = polmem.Plan(sky="compact", terms=())
    result = quietly(whole, plan=plan, starts=1, iterations=10, **STOKES_I)
    assert (result.plan.sky, result.plan.terms, result.gains) == ("compact", (), None)
    with pytest.raises(polmem.OptionError, match="sky must be one of"):
        polmem.reconstruct(whole, plan=replace(plan, sky="dense"))
    with pytest.raises(polmem.OptionError, match="cannot take a source that varies"):
        polmem.reconstruct(whole, sky="connected", variable=True)


@pytest.fixture(scope="module")
def finished(whole):
    return polmem.reconstruct(whole, **STOKES_I)


def test_a_faint_knot_is_not_pruned_by_taking_the_place_of_a_bright_core(finished):
    assert outer_flux(finished) > 0.02
    assert max(island.significance for island in finished.islands) > 10


@pytest.mark.parametrize("stage", ["search", "Stokes I"])
def test_a_stopped_run_goes_on_with_the_same_sky_field_and_position(
    whole, finished, stage, monkeypatch
):
    monkeypatch.setattr(solver, "_REPORT_SECONDS", 0)
    monkeypatch.setattr(solver, "_REST_PER_DRAWING", 0)
    stopped = polmem.reconstruct(whole, callback=lambda now: now.stage == stage, **STOKES_I)
    assert stopped.stopped
    again = polmem.reconstruct(whole, start=stopped, **STOKES_I)
    assert (again.plan.sky, again.image.grid) == ("wide", finished.image.grid)
    ours, theirs = (each.restored(1).i for each in (again, finished))
    assert np.linalg.norm(ours - theirs) < 0.03 * np.linalg.norm(theirs)
    assert {"gains"} <= set(stopped.plan.terms), "a run that follows its plan must solve them"


@pytest.mark.parametrize("east", [0, 20])
@pytest.mark.parametrize("stage", ["search", "Stokes I"])
def test_a_stopped_run_has_no_flux_outside_its_mask(whole, stage, east, monkeypatch):
    monkeypatch.setattr(solver, "_REPORT_SECONDS", 0)
    monkeypatch.setattr(solver, "_REST_PER_DRAWING", 0)
    beam = whole.beam.major
    grid = polmem.Grid(Radians(4 * beam), 40, centre=(Radians(east * beam), Radians(0)))
    mask = polmem.Image(grid, np.pad(np.ones((10, 10)), 15))
    image = polmem.reconstruct(
        whole, mask=mask, callback=lambda now: now.stage == stage, **STOKES_I
    ).image
    offsets = np.maximum(abs(image.grid.x - east * beam), abs(image.grid.y[:, None]))
    assert image.i[offsets > beam / 2 + image.grid.pixel].sum() < 1e-6 * image.flux
    assert image.flux > 0.2 * np.median(abs(whole.stokes_i))


def test_a_result_is_continued_with_its_own_settings(obs, quietly):
    first = quietly(obs, uv_max=6e9, npix=32, starts=2, iterations=20, leakage=False)
    again = quietly(obs, start=first, iterations=10)
    assert (again.settings.uv_max, again.settings.leakage, again.settings.iterations) == (
        6e9,
        False,
        10,
    )
    assert again.image.grid == first.image.grid


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"name": "hands"}, "another Jones term"),
        ({"compares": ("hand",)}, "may compare"),
        ({"parameters": ()}, "needs"),
    ],
)
def test_a_term_of_ones_own_is_checked_before_any_work(obs, fault, cause):
    with pytest.raises(polmem.OptionError, match=cause):
        polmem.reconstruct(obs, terms=[type("Own", (Hands,), {"name": "own"} | fault)()])
