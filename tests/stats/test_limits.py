"""CLs, the maximum gap and the profile likelihood against enumeration, toys and a grid."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from paramhunt.stats.cls_limit import upper_limit
from paramhunt.stats.maximum_gap import chance_of_smaller_gaps, maximum_gap_limit
from paramhunt.stats.profile import profile_likelihood
from paramhunt.stats.toys import Rate


@pytest.mark.parametrize("seen", [(0, 0, 0), (3, 1, 0), (5, 2, 3)])
@pytest.mark.parametrize("signal_error", [0.0, 0.3])
def test_cls_against_the_enumeration_of_three_bins(seen, signal_error):
    signal, background = np.array([1, 3, 6]), np.array([14, 5, 1])  # in proportion
    ratios, mu_b = signal / 10 / (background / 20), 4.0
    counts = np.array(list(itertools.product(range(22), range(18), range(26))))
    scales = (
        stats.gamma.ppf((np.arange(40) + 0.5) / 40, signal_error**-2, scale=signal_error**2) if signal_error else [1]
    )

    def cls(mu_s):
        terms = np.log1p(mu_s / mu_b * ratios)
        below = counts[counts @ terms <= terms @ seen + 1e-9]
        chance = lambda mean: stats.poisson.pmf(below, mu_b * background / 20 + mean * signal / 10).prod(axis=1).sum()  # noqa: E731
        return np.mean([chance(mu_s * scale) for scale in scales]) / chance(0)

    found = upper_limit(
        ratios.repeat(signal), ratios.repeat(background), ratios.repeat(seen), Rate(mu_b), 0.9, None, signal_error
    )
    assert found.observed == pytest.approx(optimize.brentq(lambda mu_s: cls(mu_s) - 0.1, 1, 30), rel=0.015)


@given(st.floats(0.1, 0.95), st.floats(1, 40))
def test_the_maximum_gap_against_toys(gap, mu):
    rng = np.random.default_rng(0)
    ends = rng.exponential(size=(4000, 100)).cumsum(axis=1).clip(max=mu)
    assert chance_of_smaller_gaps(gap, mu) == pytest.approx(
        np.mean(np.diff(ends, prepend=0).max(axis=1) < gap * mu), abs=0.03
    )


def test_the_limit_for_any_background_without_events():
    assert maximum_gap_limit(np.arange(1.0, 9), np.zeros(50), 0.9) == pytest.approx(2.303, abs=1e-3)
    assert maximum_gap_limit(np.ones(1), np.ones(0), 0.9, 0.3) == pytest.approx((10**0.09 - 1) / 0.09, rel=3e-3)


@pytest.mark.parametrize(("rate", "error"), [(Rate(), 0.0), (Rate(3.0), 0.3), (Rate(3.0, 1.5), 0.3)])
def test_the_profile_likelihood_against_a_grid(rate, error):
    ratios, events = np.array([0, 0.2, 8, 11, 30.0]), np.array([1.0, 4.0, 12.0])
    mu_b = np.geomspace(0.05, 15, 600)[:, None] if rate.error or not rate.mu_b else np.array([[3.0]])
    scale = np.geomspace(0.1, 3, 600) if error else np.ones(1)
    constraints = (rate.gamma[0] * (np.log(mu_b / 3) - mu_b / 3 + 1) if rate.error else 0) + (
        np.log(scale) - scale + 1
    ) / 0.09
    expected = [
        np.max(sum(np.log(mu_b + scale * n * r) for r in ratios) - mu_b - scale * n + constraints) for n in events
    ]
    np.testing.assert_allclose(
        profile_likelihood(ratios[:, None], np.zeros(3, int), events, rate, error), expected, atol=2e-3
    )
