"""The permutation test."""

import itertools

import numpy as np
import pytest
from scipy import stats

from paramhunt.stats.calibration import PValue
from paramhunt.stats.permutation import random_subsets, with_count
from paramhunt.stats.toys import Rate


def test_random_subsets_are_uniform():
    members = np.sort(random_subsets(6, 3, 20_000, 0).members)
    subsets, counts = np.unique(members, axis=0, return_counts=True)
    assert subsets.tolist() == [list(subset) for subset in itertools.combinations(range(6), 3)]
    assert stats.chisquare(counts).pvalue > 0.01


@pytest.mark.parametrize("rate", [Rate(0.7), Rate(5.0, 2.0)])
def test_the_combination_with_a_count_is_exact(rate):
    rng, counts = np.random.default_rng(0), rate.counts(0)
    sizes = rng.choice(len(counts), 6000, p=counts / counts.sum())
    p = np.array([with_count(PValue(rng.random() if n > 1 else 1.0, 0.0, False), n, counts).value for n in sizes])
    for level in (0.01, 0.05, 0.15):
        assert np.mean(p <= level) == pytest.approx(level, abs=3.5 * np.sqrt(level / 6000))
