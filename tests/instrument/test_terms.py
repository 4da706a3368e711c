"""The Jones terms, against finite differences and their definitions."""

from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem.imaging import check_derivatives
from polmem.instrument.terms import TERMS, Hands
from polmem.simulation import corrupt
from polmem.simulation.corruption import NO_CORRUPTION


@pytest.mark.parametrize("name", TERMS)
def test_each_term_is_the_identity_at_zero_and_has_its_derivatives(name):
    term, count = TERMS[name], len(TERMS[name].parameters)
    assert term.matrices(np.zeros((1, count)))[0] == pytest.approx(np.eye(2))
    assert check_derivatives(term, np.random.default_rng(0).normal(0, 0.5, count)) < 1e-6


def test_a_wrong_slope_is_named():
    class Wrong(Hands):
        def slopes(self, values):
            return super().slopes(values).conj()

    with pytest.raises(polmem.PolmemError, match="Wrong on its amplitude"):
        check_derivatives(Wrong(), [0.1, 0.7])


def test_a_hand_that_fails_leaves_the_other_its_gain():
    right, left = np.diagonal(
        Hands().matrices(np.array([[-6.0, 0.4], [0.1, 0]])), axis1=1, axis2=2
    ).T
    assert right / left == pytest.approx(np.exp([-6 + 0.4j, 0.1]))
    assert abs(left[0]) == pytest.approx(1, abs=0.1)
    assert abs(right[1] * left[1]) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("name", TERMS)
def test_a_solution_undoes_what_the_simulator_does_with_it(exact, name):
    columns = {
        k: np.concatenate([v] * 2)
        for k, v in vars(exact).items()
        if k in polmem.core.samples.COLUMNS
    }
    columns["frequency"][: len(exact)] *= 1.001
    sky = replace(exact, **columns)
    seen, instrument = corrupt(sky, **NO_CORRUPTION, jones={name: 0.2})
    assert np.abs(seen.correlations - sky.correlations).max() > 0.01
    assert instrument.jones[0].apply(seen).correlations == pytest.approx(sky.correlations)


def test_the_simulator_names_a_bad_term(exact):
    for jones, cause in [
        ({"ghost": 0.1}, "no Jones term"),
        ({"ifs": [0.1] * 3}, "2 parameters"),
        (0.1, "must map"),
    ]:
        with pytest.raises(polmem.OptionError, match=cause):
            corrupt(exact, jones=jones)
