"""Samples that share a time, frequency and baseline are left out only if they are at odds."""

from dataclasses import replace

import numpy as np
import pytest

from polmem.core.columns import ranks
from polmem.core.samples import COLUMNS
from polmem.data.failures import contradicted


def with_repeats(observe, share, factor):
    first, second = (observe(range(0, 600, 10), noise=seed) for seed in (0, 1))
    extra = replace(second, correlations=factor * second.correlations)
    extra = extra.take(second.time < np.quantile(second.time, share))
    both = {name: np.concatenate([getattr(first, name), getattr(extra, name)]) for name in COLUMNS}
    return replace(first, **both), extra


def test_repeats_of_other_values_are_found_with_their_twins(observe):
    obs, extra = with_repeats(observe, 0.2, 0.5j)
    ((found, sentence),) = contradicted(obs)
    np.testing.assert_array_equal(found, obs.time <= extra.time[-1])
    assert "mislabelled" in sentence


@pytest.mark.parametrize(("share", "factor"), [(0.2, 1), (0.9, 0.5j)])
def test_repeats_that_agree_or_are_most_of_the_data_stay(observe, share, factor):
    assert not list(contradicted(with_repeats(observe, share, factor)[0]))


@pytest.mark.parametrize("most", [30, 10**12])
def test_groups_are_numbered_as_a_sort_would_number_them(most):
    keys = np.random.default_rng(0).integers(most, size=(2, 20))
    np.testing.assert_array_equal(np.unique(keys)[ranks(keys)], keys)
