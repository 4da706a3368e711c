"""A solution is applied where it holds, and what it does not cover is left out and counted."""

from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem import DataError, OptionError, PolmemWarning, calibration, simulation

POINT = polmem.Image(polmem.Grid("1uas", 1), np.ones((1, 1)))


def seen(hertz=43e9, *, steady=False, rl=0.0, **schedule):
    """A point of 1 Jy behind random phases, and R/L phases of ``rl`` radians rms."""
    schedule = {"hours": (2, 10), "cadence": 1800, "bandwidth": 64e6} | schedule
    obs = simulation.tracks("VLBA", polmem.Source("P", ra="187deg", dec="12deg"), hertz, **schedule)
    random = np.random.default_rng(0)
    phases = random.uniform(0, 7, (obs.stamp[-1] + 1, len(obs.array)))[obs.stamp * (not steady)]
    hands, rows = random.normal(0, rl, len(obs.array)), np.arange(len(obs))
    turn = phases[rows, obs.station1] - phases[rows, obs.station2]
    apart = np.outer(hands[obs.station1] - hands[obs.station2], [0.5, -0.5, 0, 0])
    return replace(obs, correlations=np.exp(1j * (turn[:, None] + apart)) * [1, 1, 0, 0])


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ({"stations": ["LA"], "hours": (4, 8)}, "for LA"),
        ({"stations": ["MK"]}, "for MK"),
        ({"hours": (4, 6)}, "at MJD"),
    ],
)
def test_samples_with_no_gain_go_and_the_rest_are_right(flag, cause):
    obs = seen()
    gains = calibration.solve_gains(part := obs.flag(**flag), POINT)
    with pytest.warns(PolmemWarning, match=f"no solution {cause}.* {len(obs) - len(part)} of"):
        found = gains.apply(obs)
    assert dict(found.provenance.left_out) == {"no solution": len(obs) - len(part)}
    assert found.stokes_i == pytest.approx(np.ones(len(part)), abs=1e-3)


def test_every_kind_of_solution_knows_its_band():
    obs, other = seen(rl=0.3), seen(15e9, rl=0.3)
    result = polmem.reconstruct(obs, polarization=False, fov="2mas", iterations=20)
    hands = calibration.solve_rl_gains(obs)
    for solution in (calibration.solve_gains(obs, POINT), hands, result.gains, *result.jones):
        assert len(solution.apply(obs)) == len(obs)
        with pytest.raises(DataError, match="no solution at 15 GHz"):
            solution.apply(other)
    with pytest.warns(PolmemWarning, match="were not applied"):
        assert np.array_equal(result.calibrate(other).correlations, other.correlations)


def test_d_terms_say_that_they_are_of_another_band(exact):
    leakage = calibration.solve_leakage(exact, simulation.model("crescent", npix=64))
    with pytest.warns(PolmemWarning, match="230 and 345 GHz"):
        leakage.apply(replace(exact, frequency=1.5 * exact.frequency))


def test_hands_of_a_station_that_had_none_go():
    obs = seen(rl=0.3)
    hands = calibration.solve_rl_gains(part := obs.flag(stations=["PT"], hours=(4, 8)))
    with pytest.warns(PolmemWarning, match="R/L gains have no solution for PT"):
        found = hands.apply(obs)
    assert len(found) == len(part)
    assert found.correlations[:, 0] == pytest.approx(found.correlations[:, 1], abs=0.02)


@pytest.mark.parametrize("time", [60, "scan"])
def test_solutions_of_averages_hold_for_the_samples_in_them_and_no_others(time):
    obs = seen(steady=True, rl=0.1, hours=(4, 4.2), cadence=10, integration=10)
    part = obs.flag(hours=(4.15, 4.17))  # It leaves a long scan and a short one.
    gains = calibration.solve_gains(part.average(time), POINT)
    assert np.angle(gains.apply(part).stokes_i) == pytest.approx(0, abs=1e-3)
    assert len(calibration.solve_rl_gains(part.average(time)).apply(part)) == len(part)
    with pytest.warns(PolmemWarning, match="no solution at MJD"):
        assert len(gains.apply(obs)) == len(part)


@pytest.mark.parametrize("solve", [calibration.solve_gains, calibration.solve_leakage])
def test_a_solver_refuses_a_restored_image_and_doubts_one_of_another_band_or_year(solve, exact):
    truth = simulation.model("crescent", npix=64)
    with pytest.raises(OptionError, match="restored with a beam"):
        solve(exact, truth.restore(polmem.Beam("20uas")))
    with pytest.warns(PolmemWarning, match="86 and 230 GHz"):
        solve(exact, replace(truth, frequency=86e9))
    with pytest.warns(PolmemWarning, match="days apart"):
        solve(exact, replace(truth, date="2018-04-21"))
