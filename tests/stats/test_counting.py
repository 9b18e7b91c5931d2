import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import paramhunt as ph
from paramhunt.stats import intervals, roc
from paramhunt.stats.bump import bin_numbers, bump_statistic, fullest_windows
from paramhunt.stats.calibration import Null, Scale, one_sided_z, two_sided_z
from paramhunt.stats.cleaning import cleaning_statistic, keep_compatible_many
from paramhunt.stats.separation import rejection_rate, separation, wasserstein
from paramhunt.stats.toys import Rate, Toys, draw_toys

seeds = st.integers(0, 2**31)


def test_cleaning_reproduces_every_released_histogram(shared):
    with np.load(shared / "reference/cleaning.npz") as reference:
        scores, pairs, thresholds, expected = (reference[k] for k in ("scores", "pairs", "thresholds", "histogram"))
    matrices = np.zeros((len(scores), 8, 8), scores.dtype)
    matrices[:, pairs[:, 0], pairs[:, 1]] = matrices[:, pairs[:, 1], pairs[:, 0]] = scores
    prefixes = Toys(np.tile(np.arange(8, dtype=np.int32), (7, 1)), np.arange(2, 9))
    found = np.array([cleaning_statistic(matrix, prefixes, thresholds) for matrix in matrices])
    histogram = (found[..., None] == np.arange(expected.shape[2])).sum(axis=0).swapaxes(0, 1)
    np.testing.assert_array_equal(histogram, expected[:, -7:])


def clean_by_hand(scores, threshold):
    left = list(range(len(scores)))
    while len(left) > 1:
        means = [np.mean([scores[i, j] for j in left if j != i]) for i in left]
        if min(means) > threshold:
            break
        left.pop(int(np.argmin(means)))
    return left


@given(st.integers(0, 12), st.lists(st.floats(0, 1), min_size=1, max_size=4), seeds)
def test_cleaning_against_brute_force(n, thresholds, seed):
    scores = np.random.default_rng(seed).random((n, n)) ** 0.5
    scores = np.minimum(scores, scores.T)
    expected = [clean_by_hand(scores, threshold) for threshold in thresholds]
    assert cleaning_statistic(scores, Toys.of_all(n), thresholds)[0].tolist() == list(map(len, expected))
    kept = ph.keep_compatible(scores, thresholds[0])
    assert kept.tolist() == keep_compatible_many(scores[None], thresholds[0])[0].tolist()
    assert np.flatnonzero(kept).tolist() == expected[0] or kept.sum() == len(expected[0]) == 1  # the last two tie


def test_a_mean_at_the_threshold_does_not_pass():
    assert ph.keep_compatible(np.full((3, 3), 0.5), 0.5).sum() == 1
    with pytest.raises(ph.InputError, match="symmetric"):
        ph.keep_compatible([[1, 0.2], [0.9, 1]])


@given(st.integers(0, 15), st.integers(4, 48), seeds)
def test_the_bump_hunt_against_numpys_histogram(n, edges, seed):
    values, bounds = np.random.default_rng(seed).uniform(-2, 1.2, n), (-1.5, 0.8)
    expected = np.convolve(np.histogram(values, np.linspace(*bounds, edges))[0], np.ones(3), "valid").max()
    assert bump_statistic(values, Toys.of_all(n), bounds, [edges]) == expected
    assert fullest_windows(values[None], bounds, edges)[0].sum() == expected


@given(st.floats(-100, 100), st.floats(0.01, 100), st.integers(4, 500))
def test_values_on_and_beside_the_edges_fall_in_numpys_bins(low, width, count):
    bounds = (low, low + width)
    edges = np.linspace(*bounds, count)
    values = np.concatenate([edges, np.nextafter(edges[1:], -np.inf), np.nextafter(edges[:-1], np.inf)])
    assert (bin_numbers(values, bounds, count) == np.digitize(values, edges[1:-1])).all()
    outside = np.array([np.nextafter(edges[0], -np.inf), np.nextafter(edges[-1], np.inf), np.inf, -np.inf, np.nan])
    assert (bin_numbers(outside, bounds, count) == -1).all()


@given(st.integers(0, 40), st.integers(0, 9), seeds)
def test_a_toy_never_holds_an_event_twice(background, signal, seed):
    toys = draw_toys([(np.full(50, background), range(41)), (np.full(50, signal), range(41, 60))], seed)
    assert all(len(set(toy)) == background + signal for toy in toys.members.tolist())
    assert (toys.members[:, :background] < 41).all() and (toys.members[:, background:] >= 41).all()


def test_toys_use_the_pool_evenly():
    toys = draw_toys([(np.full(20_000, 7), range(100))], 0)
    assert stats.chisquare(np.bincount(toys.members.ravel())).pvalue > 0.001


@given(st.floats(0.01, 500), st.floats(0.01, 1))
def test_the_background_count_is_poisson_or_negative_binomial(mu_b, relative):
    known, uncertain = Rate(mu_b).counts(0), Rate(mu_b, relative * mu_b).counts(0)
    np.testing.assert_allclose(known, stats.poisson.pmf(np.arange(len(known)), mu_b), atol=1e-10)
    n = np.arange(len(uncertain))
    assert (uncertain @ n, uncertain @ (n - mu_b) ** 2) == pytest.approx((mu_b, mu_b + (relative * mu_b) ** 2))


def test_a_toy_p_value_counts_the_data_and_marks_a_bound():
    scale = Scale(0, 1, 10)
    null = Null(scale, np.stack([scale.tally(np.array(block)) for block in ([1, 1, 2, 3], [1, 2, 2, 3])]), False)
    assert [null.p_value(t)[::2] for t in (1, 3, 4)] == [(1, False), (3 / 9, False), (1 / 9, True)]


def test_both_conventions_of_z():
    assert one_sided_z(stats.norm.sf(3)) == pytest.approx(3) and one_sided_z(1.0) == 0
    p = np.array([1, 0.3, 1e-5])
    np.testing.assert_allclose(two_sided_z(p), np.sqrt(2) * special.erfinv(1 - p), atol=1e-9)


def test_mean_z_of_a_counting_experiment_and_its_error():
    rng, n = np.random.default_rng(0), np.arange(40)
    p = stats.poisson.sf(n - 1, 3)
    results = [separation(np.sort(rng.poisson(3, (5, 50_000))), rng.poisson(5, (5, 1000))) for _ in range(20)]
    mean = {name: np.mean([result[name] for result in results]) for name in results[0]}
    assert mean["mean_z"] == pytest.approx(stats.poisson.pmf(n, 5) @ two_sided_z(p), abs=0.012)
    assert mean["mean_neg_log_p"] == pytest.approx(-stats.poisson.pmf(n, 5) @ np.log(p), abs=0.03)
    assert mean["mean_z_error"] == pytest.approx(np.std([result["mean_z"] for result in results]), rel=0.4)


def test_rejection_rates():
    rng = np.random.default_rng(0)
    rate, error = rejection_rate(rng.normal(0, 1, (5, 40_000)), rng.normal(1, 1, (5, 20_000)), 0.05)
    assert abs(rate - stats.norm.sf(stats.norm.isf(0.05) - 1)) < 3 * error < 0.012
    rate, error = rejection_rate(rng.poisson(3, (5, 40_000)), rng.poisson(4, (5, 20_000)), 0.05)
    assert abs(rate - stats.poisson.sf(6, 4)) < 3 * error < 0.006  # 7 is the lowest count with p below 0.05


@given(seeds)
def test_wasserstein_and_auc_against_scipy(seed):
    rng = np.random.default_rng(seed)
    first, second = rng.poisson(4, 70), rng.poisson(3, 90)
    assert wasserstein(first, second) == pytest.approx(stats.wasserstein_distance(first, second))
    assert roc.auc(first, second)[0] == pytest.approx(stats.mannwhitneyu(first, second).statistic / (70 * 90))


def test_rejection_between_two_gaussians():
    rng = np.random.default_rng(0)
    passing = roc.background_efficiency(rng.normal(2, 1, 100_000), rng.normal(0, 1, 100_000), 0.8)
    assert passing == pytest.approx(stats.norm.sf(2 + stats.norm.ppf(0.2)), rel=0.03)


def test_gaussian_posteriors_combine_and_cover():
    rng, grid = np.random.default_rng(0), np.linspace(-8, 8, 801)
    seen = rng.normal(size=(3000, 4))
    combined = intervals.combine(-0.5 * (grid - seen[..., None]) ** 2, grid)
    np.testing.assert_allclose(intervals.width(combined, grid), 0.5, rtol=1e-3)
    np.testing.assert_allclose(
        intervals.quantiles(combined[0], grid, [0.16, 0.975]),
        stats.norm.ppf([0.16, 0.975], seen[0].mean(), 0.5),
        atol=1e-3,
    )
    for region in ("highest", "central"):
        credibility = intervals.credibility(combined, grid, np.zeros(3000), region)
        np.testing.assert_allclose(credibility, 2 * stats.norm.cdf(2 * abs(seen.mean(axis=1))) - 1, atol=0.02)
