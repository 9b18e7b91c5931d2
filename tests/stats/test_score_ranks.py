"""The rank of a score among random data sets, against every possible data set."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import poisson

from paramhunt.stats.score_ranks import FittedCounts, Freedom, Rows, ScoreRanks, Subsets, Tosses

SHARES = np.array([[0.7], [0.3]]).repeat(3, axis=1)


def every_subset(size, n):
    return [np.isin(np.arange(size), chosen).astype(float) for chosen in itertools.combinations(range(size), n)]


@given(st.integers(0, 10**6))
def test_the_rank_in_two_channels_is_that_among_all_pairs_of_subsets(seed):
    rng = np.random.default_rng(seed)
    pooled = [Rows(np.ones(size), rng.exponential(1, (size, 3)) ** 2) for size in (7, 5)]
    pairs = list(itertools.product(every_subset(7, 3), every_subset(5, 1)))
    every = [ScoreRanks(list(map(Subsets, pair, pooled)), SHARES) for pair in pairs]
    statistics = np.array([ranks.statistic for ranks in every])
    for ranks in (every[rng.integers(len(every))], every[statistics.argmax()]):
        exact = np.mean(statistics >= ranks.statistic - 1e-9)
        drawn = np.mean(ranks.of_random_data(4000, seed)[0] >= ranks.statistic - 1e-9)
        assert drawn == pytest.approx(exact, abs=4.5 * np.sqrt(exact * (1 - exact) / 4000) + 1e-9)
        assert ranks.bound() >= exact


@given(st.integers(0, 10**6), st.integers(1, 9), st.floats(0.1, 5))
def test_the_generating_function_of_subsets_is_bounded_closely(seed, n, spread):
    terms = np.random.default_rng(seed).normal(0, spread, (10, 1))
    subsets = every_subset(10, n)
    exact = logsumexp(np.array(subsets) @ terms) - np.log(len(subsets))
    pooled = Rows(np.ones(10), np.ones((10, 1)))
    sharp, loose = (Subsets(subsets[0], pooled, is_sharp).log_generating(terms).item() for is_sharp in (True, False))
    assert exact <= sharp + 1e-9 <= loose + 2e-9


def test_a_fitted_background_with_a_known_rate_is_a_counting_experiment():
    rows = np.ones((1, 1))
    counts = FittedCounts(
        Rows(np.array([9.0]), rows), Rows(np.array([3.0]), rows), Freedom(rows, np.array([1e12])), False
    )
    ranks, exact = ScoreRanks([counts], rows), poisson.sf(8, 3)
    assert np.mean(ranks.of_random_data(200_000, 0)[0] >= ranks.statistic - 1e-3) == pytest.approx(exact, rel=0.15)
    assert exact < ranks.bound() < 8 * exact


def test_tosses_allow_for_a_slope_between_data_and_control_that_subsets_take_for_a_signal():
    rng, places = np.random.default_rng(0), np.linspace(-1, 1, 30)
    ratios = 8 * np.exp(-0.5 * ((places[:, None] - 0.8) / 0.1) ** 2)
    freedom, p_values = Freedom(np.column_stack([3 * places, np.ones(30)]), np.array([1.0, 0.0])), []
    for seed in range(200):
        data = rng.poisson(200 * np.exp(0.3 * places)).astype(float)
        pooled = Rows(data + rng.poisson(200, 30), ratios)
        every = [ScoreRanks([law], np.ones((1, 1))) for law in (Tosses(data, pooled, freedom), Subsets(data, pooled))]
        p_values.append([np.mean(ranks.of_random_data(200, seed)[0] >= ranks.statistic) for ranks in every])
    of_tosses, of_subsets = np.mean(np.array(p_values) < 0.1, axis=0)
    assert 0.05 < of_tosses < 0.16 and of_subsets > 0.9
